/* SPDX-License-Identifier: MIT */
/*
 * What the three kinds share: holds, queues and requests, under the names that
 * they have in module/hold.c, queue.c and request.c.
 *
 * There are three clients, 1 to 3, and a client's number is its id in the word.
 * Each has one request at a time.
 */
#define NOBODY		0
#define SLOTS		4
#define any_of(test)	(test(1) || test(2) || test(3))

#ifndef FIFO
#define FIFO		false
#endif

mtype = {
	MONITOR, RWLOCK, SEM,				/* kinds */
	URGENT, ENTRY, READERS, AWAY, COND,		/* queues */
	OK, OWNER_DIED, TIMEDOUT,			/* results */
	ENTER, READ, WRITE, DOWN, BORROW,		/* calls that acquire */
	JOIN, RELEASE, MARK_CONSISTENT, UP, DOWNGRADE, UPGRADE,
	WAIT, SIGNAL, BROADCAST, SIGNAL_LEAVE,
	RUNNING, CALLING, ASLEEP, IN_HANDLER,		/* what a client is doing */
	EXITING, DEAD					/* killed in its sleep; awaiting burial */
};

/* The promises. Spin prints a failed assertion, and so names the one that was broken. */
bit broken_exclusion = 1, torn_data = 1, lost_wakeup = 1, false_wakeup = 1;
bit wrong_tokens = 1, refused_release = 1;
#define forbid(what, when)	assert(!(what && (when)))

/* The object. */
byte owner, shares, tokens = TOKENS, standing, seats_lent, seats_holding, nudged;
bool inconsistent, readers_turn;
byte line[3];			/* the queued clients, in order of arrival */

/* Its clients, and their requests. */
byte held[SLOTS], promised[SLOTS], seat[SLOTS], count[SLOTS];
mtype op[SLOTS], queue[SLOTS], result[SLOTS];
mtype doing[SLOTS] = RUNNING;

/* Only for checking: the first tokens, plus every up, less every down. */
byte supply = TOKENS;

#define if_in(q, at, others)	(queue[line[at]] == q -> line[at] : others)
#define first(q)		if_in(q, 0, if_in(q, 1, if_in(q, 2, NOBODY)))
#define is_exclusive(c)		(op[c] != READ && op[c] != DOWN && op[c] != BORROW)

/* An "if" with no "else". */
#define when(test, action)	if :: test -> action :: else fi

inline hold_adjust(c, more_held, more_promised)
{
	held[c] = held[c] + (more_held);
	promised[c] = promised[c] + (more_promised);
	if
	:: owner == c ->
		when(!held[c] && !promised[c], owner = NOBODY; readers_turn = (KIND == RWLOCK))
	:: else ->
		shares = shares + (more_held) + (more_promised);
		seats_holding = (held[c] -> seats_holding | seat[c] : seats_holding & ~seat[c]);
		when(standing == c && (!held[c] || seat[c]), standing = NOBODY)
	fi
}

inline hold_release(c, n)
{
	tokens = tokens + (KIND == SEM -> n : 0);
	hold_adjust(c, 0 - n, 0)
}

/* No computed index: Spin undoes a store wrongly if its index depends on the array. */
inline queue_add(c, q)
{
	if
	:: !line[0] -> line[0] = c
	:: line[0] && !line[1] -> line[1] = c
	:: line[1] -> line[2] = c
	fi;
	queue[c] = q
}

/* Harmless if it is not queued. */
inline queue_del(c)
{
	line[0] = (line[0] == c -> line[1] : line[0]);
	line[1] = (line[1] == c || line[1] == line[0] -> line[2] : line[1]);
	line[2] = (line[2] == c || line[2] == line[1] -> NOBODY : line[2]);
	queue[c] = 0;
	nudged = (nudged == c -> NOBODY : nudged)
}

/* Only a promise, until the waiter claims it. */
inline grant(c)
{
	queue_del(c);
	owner = (is_exclusive(c) -> c : owner);
	tokens = tokens - (KIND == SEM -> count[c] : 0);
	hold_adjust(c, 0, count[c]);
	result[c] = (inconsistent -> OWNER_DIED : OK)
}

inline claim(c)
{
	supply = supply - (op[c] == DOWN -> count[c] : 0);
	hold_adjust(c, (op[c] == DOWN -> 0 : count[c]), 0 - count[c]);
	doing[c] = RUNNING
}

/* Leaves the queue, or gives the promise back. The call has then come to nothing. */
inline withdraw(c)
{
	queue_del(c);
#ifndef BUG_PROMISE_IS_NOT_RETURNED
	tokens = tokens + (KIND == SEM -> promised[c] : 0);
#endif
	when(promised[c], hold_adjust(c, 0, 0 - count[c]));
	op[c] = 0;
	count[c] = 0
}

/* For the clients. */
#define me		_pid
#define can_step	(doing[me] == RUNNING)
#define can_call	(can_step && !caller)
#define ioctl(call, n)	op[me] = call; count[me] = n
byte caller;			/* who has the object's lock */
bool calm;			/* see world.pml */
