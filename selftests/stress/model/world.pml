/* SPDX-License-Identifier: MIT */
/*
 * The processes. The model of each kind includes this file last, and defines what its clients do:
 *
 *   step       one load, store or compare-and-swap in the library
 *   call       which ioctls a client may make now
 *   returned   how the client handles the result
 *   forget     clears what a dead client believed that it held
 *   at_rest    what must be true when no wake-up or death is pending
 *
 * Clients go on for ever, and a dead one is replaced, so the search covers runs of any length with any
 * number of deaths. Memory is sequentially consistent, nobody scribbles on the page, and a process has one
 * thread.
 *
 * Left out: sets, priorities and their boosts, ANY_THREAD, the undo log, pollable requests, ANY, ALL,
 * WAIT_OR_LEAVE, recursive monitors, the search for deadlocks, a contender that
 * reaps a dead holder itself, waking and broadcasting in batches, and reserving a lock for a thread that
 * is in a handler. With no clock, the search shows that a handoff waiter is not overtaken, but not how
 * soon a waiter gets the handoff.
 */
#include "module.pml"

/*
 * All that the module does with the object locked is one step, since a closed word fails every swap. It is
 * two steps if another client could use the rest of the page meanwhile. A waiter may retry at any time,
 * woken or not. A kill inside the module is modelled as a signal, followed by a death outside the module.
 * Any steps may come between a death and the exit work that ends the client.
 */
proctype client()
{
	byte them;		/* scratch */

	do
	:: atomic { step() }
	:: atomic {
		if
		:: call(); doing[me] = CALLING
		:: !caller && doing[me] != RUNNING
		fi;
		lock_object();
		when(!page_is_in_use, goto locked)
	   }
	   atomic {
		skip;
locked:		deliver();
		dispatch(me);
		unlock_object();
		d_step { when(doing[me] == RUNNING, returned(); ioctl(0, 0); result[me] = 0); skip }
	   }
	:: d_step {
		!caller && (doing[me] == RUNNING || doing[me] == IN_HANDLER) ->
		doing[me] = DEAD;
		forget();
		skip
	   }
	od
}

/* The wake timeout may fire at any time while it is armed, and may find any woken thread overdue. */
proctype wake_timeout()
{
	byte them;

	do
	:: atomic {
		!caller && timeout_is_armed;
		lock_object();
		deliver();
		if
		:: list[1] == WOKEN -> skip_overdue(1)
		:: list[2] == WOKEN -> skip_overdue(2)
		:: list[3] == WOKEN -> skip_overdue(3)
		fi;
		unlock_object()
	   }
	od
}

/*
 * The module may rely on three things: a woken thread that has a grant, a woken thread that the wake
 * timeout can skip, and the exit work of a dead client. When none of these is pending, every sleeper must
 * have a reason to sleep. So a lost wake-up shows at once, although a deadline or a new arrival might have
 * hidden it later. A sleeper that is blocked by a thread with no CPU also shows at once.
 */
#define is_due(c)	(woken[c] && (list[c] == WOKEN && timeout_is_armed || granted[c]) || \
			 doing[c] == DEAD)

init
{
	atomic { run client(); run client(); run client(); run wake_timeout() };
	do
	:: d_step { !caller && !any_of(is_due) -> at_rest() }
	od
}
