/* SPDX-License-Identifier: MIT */
/* userspace/lib/monitor.c, and clients that share a bounded buffer. */
#define CAPACITY 2

byte inside;			/* who believes that it has the monitor */
byte items;
bool torn;			/* true for as long as a client is inside */

/* How far the client inside the monitor has got. Between any two stages, the module can step in. */
mtype = {
	IDLE,
	OWES_SIGNAL,		/* it has put an item in */
	SAW_WAITER,		/* signal_quickly() has read the awaited bit */
	POSTING,		/* and found nothing posted */
	LEAVING			/* monsync_leave() has found nothing posted */
};
mtype stage = IDLE;

/* Two waiters are enough to pass a signal on, and a third multiplies the search. */
#define may_wait	(me != 3)
#define at(s)		(can_step && inside == me && stage == s)

inline come_in()
{
	forbid(broken_exclusion, inside);
	forbid(torn_data, torn && result[me] != OWNER_DIED);
	inside = me;
	torn = true
}

#define go_out()	inside = NOBODY; torn = false; stage = IDLE

#ifdef BUG_LEAVE_IGNORES_POST
#define nothing_posted	true
#else
#define nothing_posted	(!posted)
#endif

/* A signal-and-leave that finds no waiter is a signal and a leave. */
inline step()
{
	if
	:: can_step && inside != me && word_is(NOBODY) ->
		forbid(overtaking, handoff || first(URGENT) || FIFO && first(ENTRY));
		word.value = me;
		come_in()
	:: at(IDLE) && items -> items--
	:: at(IDLE) && items < CAPACITY -> items++; stage = OWES_SIGNAL
	:: at(OWES_SIGNAL) && !first_waiter -> stage = IDLE
	:: at(OWES_SIGNAL) && first_waiter && !HOARE -> stage = SAW_WAITER
	:: at(SAW_WAITER) && !posted -> stage = POSTING
	:: at(POSTING) -> posted = SIGNAL; stage = IDLE
	:: at(POSTING) -> posted = BROADCAST; stage = IDLE
	:: at(IDLE) && nothing_posted -> stage = LEAVING
	:: at(LEAVING) && word_is(me) -> word.value = NOBODY; go_out()
	fi
}

inline call()
{
	if
	:: can_call && inside != me -> ioctl(ENTER, 1)
	:: can_call && at(IDLE) && inconsistent -> ioctl(MARK_CONSISTENT, 0)
	:: can_call && at(IDLE) && !items && may_wait -> go_out(); ioctl(WAIT, 1)
	:: can_call && (at(IDLE) || at(LEAVING)) -> go_out(); ioctl(RELEASE, 1)
	:: can_call && (at(OWES_SIGNAL) || at(SAW_WAITER)) ->
		stage = IDLE;
		if
		:: go_out(); ioctl(SIGNAL_LEAVE, 1)
		:: HOARE -> go_out(); ioctl(SIGNAL, 1)
		:: !HOARE -> ioctl(SIGNAL, 1)
		:: !HOARE -> ioctl(BROADCAST, 1)
		fi
	fi
}

/* A client whose wait timed out need not look at the buffer, so it must not have used a signal up. */
inline returned()
{
	when(op[me] == ENTER || op[me] == WAIT || op[me] == SIGNAL && HOARE, come_in());
	forbid(false_wakeup, HOARE && op[me] == WAIT && result[me] == OK && !items);
	when(op[me] == WAIT && result[me] != TIMEDOUT && items, items--)
}

#define forget()	when(inside == me, inside = NOBODY; stage = IDLE)

/*
 * The reasons to sleep: somebody is inside, or keeps its turn in a handler; or there is
 * no item; or a thread that has been woken, or is in a handler, may have the signal for it.
 */
#define holds_up(c)	(inside == c || doing[c] == IN_HANDLER && keeps_its_turn(c))
#define may_come(c)	(woken[c] || doing[c] == IN_HANDLER)
#define wants_in(c)	(is_asleep(c) && list[c] != COND)
#define wants_item(c)	(is_asleep(c) && list[c] == COND)
#define is_stuck	(any_of(wants_in) || any_of(wants_item) && items && !any_of(may_come))
#define at_rest()	forbid(lost_wakeup, !any_of(holds_up) && is_stuck)
