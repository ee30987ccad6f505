/* SPDX-License-Identifier: MIT */
/*
 * The processes. A kind includes this last, and says what its clients do:
 *
 *   step       one load, store or compare-and-swap in the library
 *   call       which ioctls it may make now
 *   returned   what it makes of the result
 *   forget     what it no longer believes, once dead
 *   at_rest    what must be true when nothing can move
 *
 * Clients go on for ever, and a dead one is replaced, so the search covers runs
 * of any length with any number of deaths. Memory is sequentially consistent,
 * nobody scribbles on the page, and a process has one thread. Pollable requests,
 * ANY, ALL, recursive monitors and the search for deadlocks are left out.
 */
#include "module.pml"

#define has_news	(promised[me] || nudged == me || !calm)
#define wakes		(doing[me] == ASLEEP -> has_news : doing[me] != RUNNING)
#define is_alive	(doing[me] != EXITING && doing[me] != DEAD)

/*
 * Any steps may come between a client's death and its burial. A critical section
 * is one step, as a closed word fails every swap, unless somebody could use the
 * rest of the page in the middle of it. A kill waits for the section to end.
 */
proctype client()
{
	byte them;		/* scratch */

	do
	:: atomic { step() }
	:: atomic {
		if
		:: call(); doing[me] = CALLING
		:: !caller && wakes
		fi;
		monsync_lock();
		when(!page_is_in_use, goto locked)
	   }
	   atomic {
		skip;
locked:		before_call();
		dispatch(me);
		monsync_unlock();
		when(doing[me] == RUNNING, returned(); ioctl(0, 0); result[me] = 0)
	   }
	:: atomic {
		!calm && !caller && is_alive ->
		doing[me] = (doing[me] == ASLEEP -> EXITING : DEAD);
		forget()
	   }
	od
}

/*
 * At any moment there may come a calm: no more kills, timeouts, signals or new
 * work. Whoever still sleeps once nothing can move must have a reason to.
 */
init
{
	atomic { run client(); run client(); run client() };
	do
	:: atomic { close_for_handover() }
	:: atomic { !caller -> calm = true }
		break
	od;
	timeout;
	assert(!caller);
	at_rest()
}
