/* SPDX-License-Identifier: MIT */
/*
 * What the three kinds share: holds, wait lists and requests, under the names that
 * they have in module/core/state.h, hold.c, waitlist.c and request.c.
 *
 * There are three clients, 1 to 3, and a client's number is its id in the word.
 * Each has one request at a time.
 */
#define NOBODY		0
#define SLOTS		4
#define WAKE_TIMEOUT	4	/* the process after the clients */
#define any_of(test)	(test(1) || test(2) || test(3))

#ifndef FIFO
#define FIFO		false
#endif
#ifndef PREFER_WRITERS
#define PREFER_WRITERS	false
#endif

mtype = {
	MONITOR, RWLOCK, SEM,				/* kinds */
	URGENT, WAKE_ALL, ENTRY, WOKEN, RUNNABLE, COND,	/* wait lists */
	OK, OWNER_DIED, TIMEDOUT,			/* results */
	ENTER, READ, WRITE, DOWN, BORROW,		/* calls that acquire */
	RELEASE, MARK_CONSISTENT, UP, DOWNGRADE, UPGRADE,
	WAIT, SIGNAL, BROADCAST, SIGNAL_LEAVE,
	RUNNING, CALLING, WAITING, IN_HANDLER, DEAD	/* what a client is doing */
};

/* The invariants. Spin prints a failed assertion, and so names the invariant that was broken. */
bit broken_exclusion = 1, torn_data = 1, lost_wakeup = 1, false_wakeup = 1;
bit futile_wakeup = 1, overtaking = 1, wrong_tokens = 1, refused_release = 1;
#define forbid(what, when)	assert(!(what && (when)))

/* The lock. */
byte owner, shares, tokens = TOKENS, handoff;
bool inconsistent, readers_turn;
byte arrivals[3];			/* the clients that have a request, in order of arrival time */

/* Its clients, and their requests. */
byte held[SLOTS], granted[SLOTS], count[SLOTS];
mtype op[SLOTS], list[SLOTS], result[SLOTS];
mtype doing[SLOTS] = RUNNING;
bool woken[SLOTS];		/* the client is waiting, and will retry without another wake-up */

/* Only for checking: the first tokens, plus every up, less every down. */
byte supply = TOKENS;

#define if_in(q, at, others)	(list[arrivals[at]] == q -> arrivals[at] : others)
#define first(q)		if_in(q, 0, if_in(q, 1, if_in(q, 2, NOBODY)))
#define either(a, b)		(a -> a : b)
#define precedes(a, b)		(a && a != b && (arrivals[0] == a || arrivals[1] == a && arrivals[2] == b))
#define is_behind(c)		(FIFO && precedes(first(ENTRY), c))
#define is_exclusive(c)		(op[c] != READ && op[c] != DOWN && op[c] != BORROW)

/* What woken threads are on their way to take. */
#define awaits(c)		(list[c] == WOKEN -> count[c] : 0)
#define woken_demand		(awaits(1) + awaits(2) + awaits(3))

#define has_sleepers		(first(WAKE_ALL) || first(ENTRY))
#define is_awake(c)		(list[c] == WOKEN || list[c] == RUNNABLE)
#define is_writer(c)		(list[c] && op[c] == WRITE)
#define has_writers		(is_writer(1) || is_writer(2) || is_writer(3))

/* How much is reserved for a handoff waiter that c would overtake. */
#ifdef BUG_HANDOFF_BLOCKS_EARLIER_WAITER
#define reserved(c)		(handoff != c -> count[handoff] : 0)
#else
#define reserved(c)		(precedes(handoff, c) -> count[handoff] : 0)
#endif

/* when() is an "if" with no "else". maybe() is the same, but may also skip the action. */
#define when(test, action)	if :: test -> action :: else fi
#define maybe(test, action)	if :: test -> action :: true fi

inline hold_adjust(c, more_held, more_granted)
{
	held[c] = held[c] + (more_held);
	granted[c] = granted[c] + (more_granted);
	if
	:: owner == c ->
		when(!held[c] && !granted[c], owner = NOBODY; readers_turn = (KIND == RWLOCK))
	:: else ->
		shares = shares + (more_held) + (more_granted)
	fi
}

inline hold_release(c, n)
{
	tokens = tokens + (KIND == SEM -> n : 0);
	hold_adjust(c, 0 - n, 0)
}

/* No computed index: Spin undoes a store wrongly if its index depends on the array. */
inline arrive_last(c)
{
	if
	:: !arrivals[0] -> arrivals[0] = c
	:: arrivals[0] && !arrivals[1] -> arrivals[1] = c
	:: arrivals[1] -> arrivals[2] = c
	fi
}

#define arrive_first(c)	arrivals[2] = arrivals[1]; arrivals[1] = arrivals[0]; arrivals[0] = c

/* Does nothing if c has no arrival time. */
inline drop_arrival(c)
{
	arrivals[0] = (arrivals[0] == c -> arrivals[1] : arrivals[0]);
	arrivals[1] = (arrivals[1] == c || arrivals[1] == arrivals[0] -> arrivals[2] : arrivals[1]);
	arrivals[2] = (arrivals[2] == c || arrivals[2] == arrivals[1] -> NOBODY : arrivals[2])
}

inline list_put(c, q)
{
	list[c] = q;
	handoff = (handoff == c && list[c] == RUNNABLE -> NOBODY : handoff);
#ifndef BUG_HANDOFF_BLOCKS_EARLIER_WAITER
	handoff = (handoff && list[c] == ENTRY && precedes(c, handoff) -> c : handoff)
#endif
}

inline list_del(c)
{
	list_put(c, 0);
	handoff = (handoff == c -> NOBODY : handoff)
}

#define wake(c)		woken[c] = (doing[c] == WAITING)
#define is_asleep(c)	(doing[c] == WAITING && !woken[c])

/* A grant becomes a hold only when the waiter picks it up. */
inline grant(c)
{
	list_del(c);
	owner = (is_exclusive(c) -> c : owner);
	tokens = tokens - (KIND == SEM -> count[c] : 0);
	hold_adjust(c, 0, count[c]);
	result[c] = (inconsistent -> OWNER_DIED : OK)
}

inline hand_over(c)
{
	grant(c);
#ifndef BUG_GRANT_WAKES_NOBODY
	wake(c)
#endif
}

inline pickup(c)
{
	supply = supply - (op[c] == DOWN -> count[c] : 0);
	hold_adjust(c, (op[c] == DOWN -> 0 : count[c]), 0 - count[c]);
	drop_arrival(c);
	doing[c] = RUNNING
}

/* Removes the request from its wait list, or gives its grant back. */
inline withdraw(c)
{
	list_del(c);
#ifndef BUG_GRANT_IS_NOT_RETURNED
	tokens = tokens + (KIND == SEM -> granted[c] : 0);
#endif
	when(granted[c], hold_adjust(c, 0, 0 - count[c]));
	result[c] = 0
}

/* Ends a call that has acquired nothing. */
inline detach(c)
{
	withdraw(c);
	drop_arrival(c);
	op[c] = 0;
	count[c] = 0;
	doing[c] = RUNNING
}

/* For the clients. */
#define me		_pid
#define can_step	(doing[me] == RUNNING)
#define can_call	(can_step && !caller)
#define ioctl(call, n)	op[me] = call; count[me] = n
byte caller;			/* who has the object's lock */
