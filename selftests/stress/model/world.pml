/* SPDX-License-Identifier: MIT */
/*
 * The processes. A kind includes this last, and says what its clients do:
 *
 *   step       one load, store or compare-and-swap in the library
 *   call       which ioctls it may make now
 *   returned   what it makes of the result
 *   forget     what it no longer believes, once dead
 *   at_rest    what must be true when the module counts on nobody
 *
 * Clients go on for ever, and a dead one is replaced, so the search covers runs
 * of any length with any number of deaths. Memory is sequentially consistent,
 * nobody scribbles on the page, and a process has one thread.
 *
 * Left out: sets, priorities and their boosts, ANY_THREAD, the undo log, pollable
 * requests, ANY, ALL, WAIT_OR_LEAVE, recursive monitors, the search for deadlocks,
 * the writer_spins hint, a contender that reaps a dead holder itself, serving and
 * broadcasting in batches, and reserving a lock for a thread that
 * is in a handler. With no clock, the search shows
 * that an heir is not overtaken, but not how soon a waiter becomes one.
 */
#include "module.pml"

/*
 * An update is one step, as a closed word fails every swap, unless somebody could
 * use the rest of the page in the middle of it. A waiter may look again at any time,
 * woken or not. A kill in the module is a signal, and then a death outside it. Any
 * steps may come between a death and the update that ends the client.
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

/* It may come whenever its timer runs, however soon, and find any woken thread late. */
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
 * The module counts on a woken thread that it has made a promise to or can pass over, and
 * on hearing of a death. At all other times, whoever sleeps must have a reason to. So a
 * lost wake-up shows at once, although a deadline or a newcomer might have made up for it
 * later. So does a sleeper held up by a thread that gets no CPU.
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
