/* SPDX-License-Identifier: MIT */
/*
 * Read locks in lines, one load or swap at a time: userspace/lib/readers.c and module/lines/shares.c.
 *
 * There are three threads and two groups. With ANY_THREAD, threads 1 and 2 are one client. Any client
 * can die between any two steps, and is replaced. The module scans one line at a time, and can abandon a
 * scan. A call that would have to wait fails instead, since rwlock.pml has the waiting.
 */
#ifdef ANY_THREAD
#define client(t)	(t == 2 -> 1 : t)
#else
#define client(t)	t
#endif
#define hint(c)		(c == 3 -> 2 : 1)
#define t		_pid
#define me		client(t)

bit broken_exclusion = 1, leaked_share = 1;
#define forbid(what, when)	assert(!(what && (when)))
#define when(test, action)	if :: test -> action :: else fi

/* Shared memory. */
byte value, hints, entry[4];
bool claim, unlisted, closed, claiming[4];

/* The module, which has the word closed whenever it uses these. */
byte owner, held[4], known_hints, next_line;

/* Each thread's next step, the hints that it has claimed with, and the line that it looks at. */
mtype = { IDLE, R1, R2, RETRACT, READING, UNLOCK, W2, W3, WRITING };
mtype at[4] = IDLE;
byte seen[4], line[4];

#define is_inside(u)	(at[u] == READING || at[u] == WRITING)
#define any_thread(test) (test(1) || test(2) || test(3))
#define writes(u)	(at[u] == WRITING)
#define is_busy(u)	(at[u] != IDLE)
#define shares		(held[1] + held[2] + held[3])
#define admits_readers	(!closed && !value)

inline start_reading()
{
	forbid(broken_exclusion, any_thread(writes));
	at[t] = READING
}

inline start_writing()
{
	forbid(broken_exclusion, any_thread(is_inside));
	at[t] = WRITING
}

inline end_claim()
{
	claiming[me] = false;
	seen[t] = 0;
	line[t] = 0;
	at[t] = IDLE
}

/* A claim is cancelled here. */
inline close_word()
{
	when(!closed, owner = (claim -> 0 : value); known_hints = (owner -> 0 : hints); closed = true)
}

inline import(c)
{
	held[c] = held[c] + entry[c];
	entry[c] = 0
}

inline import_own()
{
#ifdef BUG_IMPORT_BESIDE_AN_OWNER
	import(me)
#else
	when(known_hints & hint(me), import(me))
#endif
}

#if defined(ANY_THREAD) && !defined(BUG_THREADS_SHARE_A_CLAIM)
#define may_claim	!claiming[me]
#else
#define may_claim	true
#endif

#ifdef BUG_CLAIM_IS_NOT_CONFIRMED
#define has_claim	(!closed && (claim || !value))
#else
#define has_claim	(!closed && claim && value == me && hints == seen[t] && !unlisted)
#endif

proctype thread()
{
	do
	:: d_step {
		if
#ifdef BUG_READER_LOOKS_FIRST
		:: at[t] == R1 -> entry[me]++; start_reading()
#else
		:: at[t] == R1 -> entry[me]++; at[t] = R2
#endif
		:: at[t] == R2 && admits_readers -> hints = hints | hint(me); start_reading()
		:: at[t] == R2 && !admits_readers -> at[t] = RETRACT
		:: at[t] == RETRACT && entry[me] -> entry[me]--; at[t] = IDLE
#ifdef BUG_IMPORTED_READER_GIVES_UP
		:: at[t] == RETRACT && !entry[me] -> at[t] = IDLE
#else
		:: at[t] == RETRACT && !entry[me] -> start_reading()
#endif
		:: at[t] == READING && entry[me] -> entry[me]--; at[t] = IDLE
		:: at[t] == READING && !entry[me] -> at[t] = UNLOCK
		:: at[t] == W2 && (seen[t] & hint(line[t])) && entry[line[t]] -> end_claim()
		:: at[t] == W2 && !((seen[t] & hint(line[t])) && entry[line[t]]) ->
			at[t] = (line[t] == 3 -> W3 : W2);
			line[t] = (line[t] + 1) % 4
		:: at[t] == W3 && has_claim -> end_claim(); value = me; claim = false; hints = 0; start_writing()
		:: at[t] == W3 && !has_claim -> end_claim()
		:: at[t] == WRITING && !closed -> value = 0; at[t] = IDLE
		fi
	   }
#ifdef BUG_READER_LOOKS_FIRST
	:: d_step { at[t] == IDLE && admits_readers -> hints = hints | hint(me); at[t] = R1 }
#else
	:: d_step { at[t] == IDLE -> at[t] = R1 }
#endif
	:: d_step { at[t] == IDLE && admits_readers && !unlisted && !hints -> value = me; start_writing() }
	:: d_step {								/* W1 */
		at[t] == IDLE && admits_readers && !unlisted && hints && may_claim ->
		claiming[me] = true; claim = true; value = me; seen[t] = hints; line[t] = 1; at[t] = W2
	   }

	/* The ioctls. */
	:: d_step { at[t] == IDLE -> close_word(); import_own(); when(!owner, held[me]++; start_reading()) }
	:: d_step {
		at[t] == IDLE && closed && !owner && !known_hints && !shares -> owner = me; start_writing()
	   }
	:: d_step {
		at[t] == UNLOCK -> close_word(); import_own();
		forbid(leaked_share, !held[me]);
		held[me]--; at[t] = IDLE
	   }
	:: d_step { at[t] == WRITING -> close_word(); owner = 0; at[t] = IDLE }

	/* A death, and the end of the client. A dead writer's mark is in rwlock.pml. */
	:: d_step {
		t == me -> close_word();
		entry[me] = 0; held[me] = 0; owner = (owner == me -> 0 : owner);
		end_claim();
		when(t == 1 && client(2) == 1, at[2] = IDLE; seen[2] = 0; line[2] = 0)
	   }
	od
}

proctype module()
{
	do
	:: d_step { close_word() }
	:: d_step {								/* one line of a scan */
		closed && known_hints ->
		next_line++;
		when(known_hints & hint(next_line), import(next_line));
		when(next_line >= 2, known_hints = known_hints & ~hint(next_line));
		next_line = (known_hints -> next_line : 0)
	   }
	:: atomic {								/* open the word, and perhaps export */
		closed ->
		if
		:: held[1] -> known_hints = known_hints | hint(1); entry[1] = entry[1] + held[1]; held[1] = 0
		:: held[3] -> known_hints = known_hints | hint(3); entry[3] = entry[3] + held[3]; held[3] = 0
		:: true
		fi;
		value = owner; claim = false; hints = known_hints; unlisted = shares > 0; closed = false;
		owner = 0; known_hints = 0; next_line = 0
	   }
	:: d_step { !any_thread(is_busy) -> forbid(leaked_share, shares || entry[1] || entry[2] || entry[3]) }
	od
}

init
{
	atomic { run thread(); run thread(); run thread(); run module() }
}
