/* SPDX-License-Identifier: MIT */
/*
 * A reader/writer lock: module/kinds/rwlock.c and userspace/lib/rwlock.c.
 * It is phase-fair, unless FIFO, PREFER_READERS or PREFER_WRITERS is defined.
 */
#define KIND	RWLOCK
#define TOKENS	0

#include "object.pml"
#include "word.pml"
#include "unconditional.pml"

/* The module. */

/* "writer" is the first sleeping writer, a newly arrived writer, or NOBODY. */
#if defined(PREFER_READERS)
#define policy(reader, writer)	true
#else
#define by_turns(writer)	(handoff && !readers_turn -> op[handoff] == READ : !writer || readers_turn)
#define policy(reader, writer)	(FIFO && writer -> precedes(reader, writer) : \
				 (PREFER_WRITERS -> !writer && !has_writers : by_turns(writer)))
#endif
#define reader_goes_first(reader, writer)	(reader && policy(reader, writer))
#define slips_past(c)		(!PREFER_WRITERS && (is_awake(c) || woken_demand && !handoff))

#define admits_reader(c)	(held[c] || reader_goes_first(c, first(ENTRY)) || slips_past(c))
#define admits_writer(c)	(!shares && !reserved(c) && !is_behind(c) && \
				 !reader_goes_first(first(WAKE_ALL), c))
#define admits(c)		(!owner && (op[c] == READ -> admits_reader(c) : admits_writer(c)))

/* All the sleeping readers and one writer take turns at being woken. */
inline next(c)
{
	c = first(WAKE_ALL);
	if
	:: owner ->
		c = NOBODY
	:: else ->
		readers_turn = reader_goes_first(c, first(ENTRY)) && (readers_turn || !woken_demand);
#ifndef PREFER_READERS
		maybe(readers_turn && !FIFO && !handoff, handoff = first(ENTRY));
#endif
		c = (readers_turn -> c : (shares || woken_demand -> NOBODY : first(ENTRY)))
	fi
}

#define after_close()	skip

inline own_call(c)
{
	if
	:: op[c] == DOWNGRADE ->
		forbid(refused_release, owner != c);
		hold_adjust(c, -1, 0);
		hold_adjust(c, 1, 0)
	:: op[c] == UPGRADE && shares > 1 ->
		op[c] = 0
	:: op[c] == UPGRADE && shares <= 1 ->
		hold_adjust(c, -1, 0);
		owner = c;
		hold_adjust(c, 1, 0);
		result[c] = (inconsistent -> OWNER_DIED : OK)
	fi
}

/* The library and its clients. */

byte reads[SLOTS], writer;	/* what the clients believe that they hold */
bool torn;			/* true for as long as a writer is at work */

#define reads_too(c)	(c != me && reads[c])

inline start_reading()
{
	forbid(broken_exclusion, writer);
	forbid(torn_data, torn && result[me] != OWNER_DIED);
	reads[me]++
}

inline start_writing()
{
	forbid(broken_exclusion, writer || any_of(reads_too));
	forbid(torn_data, torn && result[me] != OWNER_DIED);
	reads[me] = 0;
	writer = me;
	torn = true
}

#define stop_writing()	writer = NOBODY; torn = false

/* One client also takes a second read lock, which shows every way of holding two. */
#define wants_read	(writer != me && reads[me] < (me == 1 -> 2 : 1))
#define wants_write	(writer != me && !reads[me])

#define is_open		(can_step && !word.closed)

#define readers_must_wait (handoff || first(ENTRY) && !woken_demand || PREFER_WRITERS && has_writers)

inline step()
{
	if
	:: is_open && wants_read && has_line(me) && !word.value ->
		forbid(overtaking, readers_must_wait);
		line[me]++;
		start_reading()
	:: is_open && wants_write && word_is(NOBODY) ->
		forbid(overtaking, handoff || FIFO && has_sleepers);
		word.value = me;
		start_writing()
	:: is_open && line[me] ->
		line[me]--;
		reads[me]--
	:: is_open && word_is(me) ->
		word.value = NOBODY;
		stop_writing()
	fi
}

inline call()
{
	if
	:: can_call && wants_read -> ioctl(READ, 1)
	:: can_call && wants_write -> ioctl(WRITE, 1)
	:: can_call && reads[me] == 1 -> ioctl(UPGRADE, 0)
	:: can_call && reads[me] -> reads[me]--; ioctl(RELEASE, 1)
	:: can_call && writer == me ->
		if
		:: inconsistent -> ioctl(MARK_CONSISTENT, 0)
		:: stop_writing(); reads[me] = 1; ioctl(DOWNGRADE, 0)
		:: stop_writing(); ioctl(RELEASE, 1)
		fi
	fi
}

inline returned()
{
	when(op[me] == READ, start_reading());
	when(op[me] == WRITE || op[me] == UPGRADE, start_writing())
}

#define forget()	reads[me] = 0; writer = (writer == me -> NOBODY : writer)

/* Unless a writer is at work, a reader sleeps only behind a writer, and a writer only behind readers. */
#define is_read		(reads[1] || reads[2] || reads[3])
#define stops_readers	(PREFER_WRITERS -> has_writers : first(ENTRY))
#define is_stuck(c)	(is_asleep(c) && (op[c] == READ -> !stops_readers : !is_read))
#define at_rest()	forbid(lost_wakeup, !writer && any_of(is_stuck))

#include "world.pml"
