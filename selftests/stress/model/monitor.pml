/* SPDX-License-Identifier: MIT */
/*
 * A monitor with one condition: module/kinds/monitor.c and module/dev/condition.c.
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
#define first_waiter	first(COND)	/* the page says whether there is one */

/* A suspension. */
mtype = { SIGNALLED, HANDED };
mtype signalled[SLOTS], outcome[SLOTS];

#define admits(c)	(!owner && !reserved(c) && !is_behind(c) && !first(URGENT))

/* Hoare signallers, then all who have been signalled, then one entrant at a time. */
inline next(c)
{
	c = first(URGENT);
	c = either(c, first(WAKE_ALL));
	c = either(c, (woken_demand -> NOBODY : first(ENTRY)));
	c = (owner -> NOBODY : c)
}

#define is_suspended(c)	(op[c] == WAIT || op[c] == SIGNAL)

/* Ends the wait for the condition. The waiter is not woken until the monitor is released. */
inline end_cond_wait(c)
{
	drop_arrival(c);
	arrive_last(c);
	list_put(c, (doing[c] != WAITING -> RUNNABLE : (FIFO -> ENTRY : WAKE_ALL)))
}

#define give_up(c)	when(outcome[c] == OK, outcome[c] = TIMEDOUT); end_cond_wait(c)

/* A waiter that is stopped or in a handler gets the signal only if no other waiter can use it. */
#define if_present(at, others)	(list[arrivals[at]] == COND && doing[arrivals[at]] == WAITING -> arrivals[at] : others)

inline signal()
{
	them = if_present(0, if_present(1, if_present(2, first_waiter)));
	when(them, signalled[them] = SIGNALLED; end_cond_wait(them))
}

inline broadcast()
{
	do
	:: them = first_waiter;
		if
		:: them -> end_cond_wait(them)
		:: else -> break
		fi
	od;
	them = NOBODY
}

inline cond_hand_over()
{
#ifdef BUG_HAND_OVER_ONLY_WAKES
	signal()
#else
	them = first_waiter;
	when(them, signalled[them] = HANDED; hand_over(them))
#endif
}

/* The module compares two counts of owner deaths, to the same effect. */
inline broadcast_death()
{
	for (them : 1 .. 3) {
		when(is_suspended(them), outcome[them] = OWNER_DIED)
	}
#ifndef BUG_DEATH_WAKES_NOBODY
	broadcast()
#endif
}

#define end_suspension(c)	signalled[c] = 0; outcome[c] = 0

inline abandon(c)
{
	if
	:: op[c] == SIGNAL ->
		detach(c);
		broadcast_death()
	:: op[c] == WAIT ->
		detach(c);
#ifndef BUG_SIGNAL_DIES_WITH_WAITER
		when(signalled[c] == HANDED, cond_hand_over());
		when(signalled[c] == SIGNALLED, signal())
#endif
	:: else
	fi;
	end_suspension(c)
}

inline suspend(c, q)
{
	outcome[c] = OK;
	arrive_last(c);
	list_put(c, q);
	hold_release(c, 1)
}

#define resume(c)	result[c] = outcome[c]; end_suspension(c)

/*
 * The thread leaves the module for a handler or a stop. It blocks no other waiter, unless it is part of a
 * Hoare hand-over, whose order is fixed. CANCEL_WAIT is modelled as a return to the module, followed by a
 * timeout.
 */
#define keeps_its_turn(c)	(op[c] == SIGNAL || signalled[c] == HANDED)

inline step_out(c)
{
#if defined(BUG_GRANT_BEATS_SIGNAL)
	when(!keeps_its_turn(c) && list[c] != COND && !granted[c], list_put(c, RUNNABLE));
#elif !defined(BUG_HANDLER_KEEPS_ITS_TURN)
	when(!keeps_its_turn(c) && list[c] != COND, withdraw(c); list_put(c, RUNNABLE));
#endif
	doing[c] = IN_HANDLER
}

#define page_is_in_use	(inside && inside != caller)
#define after_close()	post = posted; posted = 0

inline deliver()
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
	:: op[c] == SIGNAL_LEAVE -> hold_release(c, 1); cond_hand_over()
	:: op[c] == SIGNAL && !HOARE -> signal()
	:: op[c] == SIGNAL && HOARE -> when(first_waiter, suspend(c, URGENT); cond_hand_over())
	fi
}

#include "buffer.pml"
#include "world.pml"
