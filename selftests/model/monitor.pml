/* SPDX-License-Identifier: MIT */
/*
 * A monitor with one condition: module/monitor.c and userspace/lib/monitor.c.
 * It is Mesa, unless HOARE is defined.
 */
#define KIND	MONITOR
#define TOKENS	0
#ifndef HOARE
#define HOARE	false
#endif

#include "object.pml"
#include "word.pml"

/* The module. */

mtype posted;			/* in the shared page: SIGNAL or BROADCAST */
mtype post;			/* taken from there, and about to be delivered */
#define awaited	first(COND)	/* also in the page */

/* A suspension. */
mtype = { SIGNALLED, HANDED };
mtype signalled[SLOTS], outcome[SLOTS];

#define next_in_line	(first(URGENT) -> first(URGENT) : first(ENTRY))
#define next(c)		c = (owner -> NOBODY : next_in_line)
#define admits(c)	(!owner && !(FIFO && next_in_line))
#define refuses(c)	else
#define yields(c)	(queue[c] != URGENT)

#define is_suspended(c)	(op[c] == WAIT || op[c] == SIGNAL)
#define is_away(c)	(doing[c] == IN_HANDLER || doing[c] == DEAD)

/* Moves an entrant between ENTRY and AWAY. It keeps its place. */
inline line_up(c)
{
	when(queue[c] == ENTRY || queue[c] == AWAY,
	     queue[c] = (is_away(c) -> AWAY : ENTRY); nudged = (nudged == c -> NOBODY : nudged))
}

inline dismiss(c)
{
	queue_del(c);
	queue_add(c, (is_away(c) -> AWAY : ENTRY))
}

inline signal()
{
	them = awaited;
	when(them, signalled[them] = SIGNALLED; dismiss(them))
}

inline broadcast()
{
	do
	:: them = awaited;
		if
		:: them -> dismiss(them)
		:: else -> break
		fi
	od;
	them = NOBODY
}

inline hand_over()
{
#ifdef BUG_HAND_OVER_ONLY_WAKES
	signal()
#else
	them = awaited;
	when(them, signalled[them] = HANDED; grant(them))
#endif
}

/* The module compares two counts of alarms, to the same effect. */
inline alarm()
{
	for (them : 1 .. 3) {
		when(is_suspended(them), outcome[them] = OWNER_DIED)
	}
#ifndef BUG_DEATH_WAKES_NOBODY
	broadcast()
#endif
}

inline abandon(c)
{
	if
	:: op[c] == SIGNAL ->
		withdraw(c);
		alarm()
	:: op[c] == WAIT ->
		withdraw(c);
#ifndef BUG_SIGNAL_DIES_WITH_WAITER
		when(signalled[c] == HANDED, hand_over());
		when(signalled[c] == SIGNALLED, signal())
#endif
	:: else
	fi;
	signalled[c] = 0;
	outcome[c] = 0
}

inline suspend(c, q)
{
	outcome[c] = OK;
	queue_add(c, q);
	hold_release(c, 1);
	doing[c] = ASLEEP
}

/* resume(). CANCEL_WAIT is a return from the handler, and then the same as a timeout. */
inline wake_suspended(c)
{
	if
	:: doing[c] == ASLEEP && promised[c] ->
		claim(c);
		result[c] = outcome[c];
		signalled[c] = 0;
		outcome[c] = 0
	:: doing[c] == ASLEEP && nudged == c ->
		queue_compete(c)
	:: doing[c] == ASLEEP && queue[c] == ENTRY && !FIFO && !HOARE && !owner && !calm ->
		grant(c)	/* a lookout, which any waiter may be */
	:: doing[c] == ASLEEP && !promised[c] && !calm ->
		if
		:: queue[c] == COND -> when(outcome[c] == OK, outcome[c] = TIMEDOUT); dismiss(c)
		:: doing[c] = IN_HANDLER; line_up(c)
		fi
	:: doing[c] == IN_HANDLER || doing[c] == EXITING ->
		doing[c] = (doing[c] == EXITING -> DEAD : ASLEEP);
		line_up(c)
	fi
}

#define page_is_in_use	(inside && inside != caller)
#define after_close()	post = posted; posted = 0

inline before_call()
{
	d_step {
		when(post == SIGNAL, signal());
		when(post == BROADCAST, broadcast());
		post = 0
	}
}

inline own_call(c)
{
	forbid(refused_release, !held[c]);
	if
	:: op[c] == WAIT -> suspend(c, COND)
	:: op[c] == BROADCAST -> broadcast()
	:: op[c] == SIGNAL_LEAVE -> hold_release(c, 1); hand_over()
	:: op[c] == SIGNAL && !HOARE -> signal()
	:: op[c] == SIGNAL && HOARE -> when(awaited, suspend(c, URGENT); hand_over())
	fi
}

#include "buffer.pml"
#include "world.pml"
