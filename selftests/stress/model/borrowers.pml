/* SPDX-License-Identifier: MIT */
/*
 * Transfers of borrowed tokens, one swap at a time: userspace/lib/borrowers.c and module/lines/shares.c.
 *
 * Threads 1 and 2 are one client, whose line has two entries, and thread 3 is another. Either client can
 * die between any two steps, and is replaced. The module can import, export and close the word at any
 * time. sem.pml has the waiting.
 */
#define TOKENS		2
#define client(t)	(t == 3 -> 1 : 0)
#define client_at(e)	(e == 3 -> 1 : 0)	/* the entries are 1, 2 and 3 too */
#define t		_pid
#define me		client(t)

bit wrong_tokens = 1, hidden_tokens = 1;
#define forbid(what, when)	assert(!(what && (when)))
#define when(test, action)	if :: test -> action :: else fi

mtype = { BORROWING, RETURNING, SETTLED, IDLE, T2, T3, T4, T5, GIVE_BACK };

/* Shared memory. While the word is closed, it stands for the module's copy too. */
byte value = TOKENS, transfer, count[4];
mtype state[4];
bool lent, closed;

/* The module. */
byte held[2], next_entry = 1;
bool found_transfer;

/* Each thread's next step and its entry, and how many tokens each client believes that it has. */
mtype at[4] = IDLE;
byte its[4], has[2];

#define on_the_way(e)	(state[e] == (transfer == e -> BORROWING : RETURNING))
#define owed(e)		(count[e] + on_the_way(e))
#define in_lines	(owed(1) + owed(2) + owed(3))
#define can_transfer	(!closed && !transfer)

inline finish()
{
	state[its[t]] = 0;
	its[t] = 0;
	at[t] = IDLE
}

inline import(e)
{
	held[client_at(e)] = held[client_at(e)] + count[e];
	count[e] = 0
}

inline end_entry(e)
{
#ifdef BUG_DEATH_IGNORES_TRANSFER
	value = value + count[e];
#else
	value = value + owed(e);
#endif
	transfer = (transfer == e -> 0 : transfer);
	count[e] = 0; state[e] = 0; its[e] = 0; at[e] = IDLE
}

inline mark(e)
{
	if
	:: client_at(e) == me && !state[e] -> state[e] = BORROWING
	:: client_at(e) == me && !state[e] && count[e] && has[me] -> state[e] = RETURNING; count[e]--; has[me]--
	fi;
	its[t] = e;
	at[t] = T2
}

proctype thread()
{
	do
	:: atomic { at[t] == IDLE && !state[t] -> mark(t) }			/* T1 */
	:: atomic { at[t] == IDLE && t == 2 && !state[1] -> mark(1) }
	:: d_step {
		if
		:: at[t] == T2 && state[its[t]] == BORROWING ->
			if
			:: can_transfer && value -> value--; transfer = its[t]; lent = true; at[t] = T3
			:: else -> finish()
			fi
		:: at[t] == T2 && state[its[t]] == RETURNING ->
			if
			:: can_transfer -> value++; transfer = its[t]; at[t] = T3
			:: else -> count[its[t]]++; finish(); at[t] = GIVE_BACK
			fi
		:: at[t] == T3 ->
			when(state[its[t]] == BORROWING, count[its[t]]++; has[me]++);
#ifdef BUG_ENTRY_IS_FREED_BEFORE_TRANSFER
			state[its[t]] = 0;
#else
			state[its[t]] = SETTLED;
#endif
			at[t] = T4
		:: at[t] == T4 -> transfer = 0; at[t] = T5			/* by a swap, or by END_TRANSFER */
		:: at[t] == T5 -> finish()
		:: at[t] == GIVE_BACK ->
			closed = true;
			if
			:: me -> import(3)
			:: else -> import(1); import(2)
			fi;
			forbid(wrong_tokens, !held[me]);
			held[me]--; value++; at[t] = IDLE
		fi
	   }
	:: d_step { at[t] == IDLE && has[me] -> has[me]--; at[t] = GIVE_BACK }
	:: d_step { at[t] == IDLE && value -> closed = true; value--; held[me]++; has[me]++ }
	:: d_step {								/* a death, and the end of the client */
		t != 2 -> closed = true;
		end_entry(t);
		when(t == 1, end_entry(2));
		value = value + held[me]; held[me] = 0; has[me] = 0
	   }
	od
}

proctype module()
{
	do
	:: d_step { closed = true }
	:: d_step {								/* one entry of a scan */
		closed && lent ->
		import(next_entry);
#ifndef BUG_SCAN_IGNORES_TRANSFER
		found_transfer = found_transfer || on_the_way(next_entry);
#endif
		when(next_entry == 3, lent = found_transfer; found_transfer = false);
		next_entry = next_entry % 3 + 1
	   }
	:: atomic {								/* open the word, and perhaps export */
		closed ->
		if
		:: held[0] && !state[2] -> count[2] = count[2] + held[0]; held[0] = 0; lent = true
		:: held[1] && !state[3] -> count[3] = count[3] + held[1]; held[1] = 0; lent = true
		:: true
		fi;
		lent = lent || held[0] || held[1];
		next_entry = 1; found_transfer = false; closed = false
	   }
	:: d_step {
		forbid(wrong_tokens, value + held[0] + held[1] + in_lines != TOKENS);
		forbid(hidden_tokens, !lent && in_lines)
	   }
	od
}

init
{
	atomic { run thread(); run thread(); run thread(); run module() }
}
