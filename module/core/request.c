// SPDX-License-Identifier: GPL-2.0
/*
 * The life of a request, whatever it asks for and however it is waited on:
 *
 *   attach --> [wait list] --> promise --> claim
 *                   |             |
 *                   +-------------+--> withdraw, detach, let out or fail
 *
 * What a request is granted is only a promise until its waiter claims it, on the
 * way back to user space. Until then it can be passed on with no harm done.
 * Every step happens in an update.
 */
#include "core.h"
#include "debug/trace.h"

/* The one way to wake a waiter, whether it sleeps or polls. @thread is NULL for a poller. */
static void wake(wait_queue_head_t *wq, struct monsync_task *thread)
{
	if (thread) {
		WRITE_ONCE(thread->woken_from_afar, task_cpu(thread->tsk) != raw_smp_processor_id());
		WRITE_ONCE(thread->woken, true);
	}
	wake_up_interruptible_poll(wq, EPOLLIN | EPOLLRDNORM);
}

/* A condition waiter that is in a signal handler has no wait queue. It looks again when it is back. */
void monsync_request_wake(struct monsync_request *req)
{
	if (req->waiter->wq)
		wake(req->waiter->wq, req->waiter->sleeper);
}

/* Ends the wait with @req, unless another request, under another spinlock, was first. */
static bool wins(struct monsync_request *req)
{
	return !cmpxchg(&req->waiter->winner, NULL, req);
}

static bool nests(const struct monsync_hold *hold, u32 op)
{
	if (!hold->client->thread)
		return false;
	if (op == MONSYNC_OP_READ)
		return hold->lock->owner != hold && monsync_holds(hold);
	return hold->lock->obj->flags & MONSYNC_F_RECURSIVE && hold->held;
}

/* Does a thread ask for one more level of what it has? */
bool monsync_request_nests(const struct monsync_request *req)
{
	return nests(req->hold, req->op);
}

static void count_request(struct monsync_request *req, int change)
{
	if (monsync_is_polled_wait(req))
		req->obj->nr_polled_waits += change;
	else
		req->hold->nr_requests += change;
}

/* Makes it a request of @hold's client, for @hold's lock. */
int monsync_request_attach(struct monsync_request *req, struct monsync_hold *hold)
{
	struct monsync_client *client = hold->client;

	if (monsync_is_suspended(client))
		return -EBUSY;
	if (client->thread && hold->held && !monsync_op_suspends(req->op) && !nests(hold, req->op))
		return -EDEADLK;
	req->hold = hold;
	if (req->obj->flags & MONSYNC_F_PRIORITY)
		monsync_boost_attach(req);
	count_request(req, 1);
	list_add_tail(&req->lock_link, &hold->lock->requests);
	if (req->waiter->is_polled)
		list_add_tail(&req->hold_link, &hold->requests);
	else
		list_add(&req->hold_link, &hold->requests);
	return 0;
}

static __always_inline int set_aside(struct monsync_hold *hold, u32 op, u64 count)
{
	struct monsync_lock *lock = hold->lock;

	if (lock->obj->ops->has_tokens)
		lock->tokens -= count;
	else if (op != MONSYNC_OP_READ)
		lock->owner = hold;
	if (!hold->held)
		lock->owned_since = jiffies;
	trace_monsync_grant(hold->client, op, count);
	return lock->inconsistent ? MONSYNC_RESULT_OWNER_DIED : 0;
}

/* A down leaves nothing to hold. */
static u64 amount_to_hold(u32 op, u64 count)
{
	return op == MONSYNC_OP_DOWN ? 0 : count;
}

/* Every step at once, with no request made, for a lock that nobody holds or wants. */
int monsync_take_idle(struct monsync_hold *hold, u32 op, u32 count)
{
	int result = set_aside(hold, op, count);

	monsync_hold_adjust(hold, amount_to_hold(op, count), 0);
	return result;
}

void monsync_request_grant(struct monsync_request *req)
{
	if (req->state == MONSYNC_QUEUED)
		monsync_waitlist_del(req, true);
	if (req->takes_nothing) {
		req->result = req->outcome;
		return;
	}
	req->result = set_aside(req->hold, req->op, req->count);
	req->state = MONSYNC_GRANTED;
	monsync_hold_adjust(req->hold, 0, req->count);
}

/* Promises, unless another request of its waiter has won. Either way it leaves its list. */
bool monsync_request_try_grant(struct monsync_request *req)
{
	if (!wins(req)) {
		monsync_request_withdraw(req);
		return false;
	}
	monsync_request_grant(req);
	return true;
}

/* The same, for a waiter that has to be told. */
void monsync_request_hand_over(struct monsync_request *req)
{
	struct monsync_task *thread = req->hold->client->thread;

	if (!monsync_request_try_grant(req))
		return;
	monsync_request_wake(req);
	/* What a thread is granted while it sleeps on something else can close a cycle. */
	if (!req->waiter->is_polled || !thread)
		return;
	smp_mb(); /* pairs with monsync_deadlock_watch(): the thread sees its new hold, or we see it asleep */
	if (READ_ONCE(thread->watched_wait))
		wake(&thread->wq, thread);
}

/* Turns the promise into a hold. A request that has failed gives its error. */
int monsync_request_pickup(struct monsync_request *req)
{
	if (req->state == MONSYNC_GRANTED) {
		monsync_hold_adjust(req->hold, amount_to_hold(req->op, req->count), -req->count);
		req->state = MONSYNC_IDLE;
	}
	monsync_request_detach(req);
	return req->result;
}

/* Leaves its list, or gives the promise back. */
inline void monsync_request_withdraw(struct monsync_request *req)
{
	if (req->state == MONSYNC_QUEUED) {
		struct monsync_lock *lock = req->hold->lock;
		bool was_first = monsync_first(lock, MONSYNC_ENTRY) == req;

		monsync_waitlist_del(req, false);
		if (was_first && req->obj->ops->first_waiter_left)
			req->obj->ops->first_waiter_left(lock);
	} else if (req->state == MONSYNC_GRANTED) {
		if (req->obj->ops->has_tokens)
			req->hold->lock->tokens += req->count;
		monsync_hold_adjust(req->hold, 0, -req->count);
		req->state = MONSYNC_IDLE;
	}
}

/* Afterwards nothing in the object points to the request. Harmless twice. */
void monsync_request_detach(struct monsync_request *req)
{
	struct monsync_hold *hold = req->hold;

	lockdep_assert_held(&req->obj->spinlock);
	if (!hold)
		return;
	monsync_request_withdraw(req);
	if (req->source)
		monsync_boost_detach(req);
	list_del(&req->hold_link);
	list_del(&req->lock_link);
	count_request(req, -1);
	req->hold = NULL;
	monsync_hold_set_idle(hold);
	monsync_mark_dirty(hold->lock);
}

/* Ends it from outside, and passes on whatever it had been given. */
void monsync_request_fail(struct monsync_request *req, int error)
{
	struct monsync_lock *lock = req->hold ? req->hold->lock : NULL;

	monsync_request_detach(req);
	if (lock && monsync_op_suspends(req->op) && req->obj->ops->wait_abandoned)
		req->obj->ops->wait_abandoned(lock, req);
	req->result = error;
	if (wins(req))
		monsync_request_wake(req);
}

/*
 * The rule of waiting, for every kind of lock:
 *
 *   Sleepers are woken in order. A woken thread competes with those that are
 *   running. One that keeps losing is served next, and one that gets no CPU is
 *   passed over (rescue.c).
 *
 * A lock that is handed to a sleeper stays idle until that gets a CPU, so this is
 * done only where an order demands it. The kernel's own mutex has the same rule.
 */

static bool is_handed_over(const struct monsync_request *req)
{
	return req->waiter->is_polled || monsync_is_ordered(req->obj) || req->list == MONSYNC_URGENT;
}

/* Nobody counts on any other signalled waiter, so that it and the entrants are woken side by side. */
static void wake_to_compete(struct monsync_request *req)
{
	bool signalled = req->list == MONSYNC_WAKE_ALL && req->op == MONSYNC_OP_WAIT;
	bool replaceable = req->obj->ops->signal_can_move && req->obj->ops->signal_can_move(req);

	monsync_waitlist_put(req, signalled && !replaceable ? MONSYNC_RUNNABLE : MONSYNC_WOKEN);
	if (replaceable)
		monsync_arm_wake_timeout(req->hold->lock);
	if (!READ_ONCE(req->waiter->woken_for))
		WRITE_ONCE(req->waiter->woken_for, req);
	monsync_request_wake(req);
}

/* Has the rescue look in, since others are held up until a thread comes. */
void monsync_arm_wake_timeout(struct monsync_lock *lock)
{
	struct monsync_object *obj = lock->obj;

	if (!list_empty(&lock->timeout_link))
		return;
	list_add_tail(&lock->timeout_link, &obj->timeout_locks);
	if (!hrtimer_is_queued(&obj->wake_timer))
		hrtimer_start(&obj->wake_timer, 2 * MONSYNC_HANDOFF_INTERVAL_NS, HRTIMER_MODE_REL_HARD);
}

/* Serves whoever can be served now. Returns false if that takes another update. */
bool monsync_wake_waiters(struct monsync_lock *lock)
{
	struct monsync_request *req;

	while (!lock->reserved_for && (req = lock->obj->ops->next_waiter(lock))) {
		if (lock->obj->nr_woken++ >= MONSYNC_BATCH)
			return false;
		if (is_handed_over(req))
			monsync_request_hand_over(req);
		else
			wake_to_compete(req);
	}
	if (lock->woken_demand && (lock->handoff || monsync_has_sleepers(lock)))
		monsync_arm_wake_timeout(lock);
	return true;
}

static void note_block(struct monsync_request *req)
{
	if (!req->arrival)
		req->obj->contended++;
	trace_monsync_block(req->hold->client, req->op, req->count);
}

/* Gives a new request its arrival time while its thread spins. Nobody has to wake it. */
void monsync_enqueue_spinning(struct monsync_request *req)
{
	note_block(req);
	monsync_waitlist_put(req, MONSYNC_RUNNABLE);
}

/*
 * Puts a request that has just found the lock busy where a release will serve it.
 * One that has a place has lost a race, or its turn to a signal handler. But a
 * reader that only the policy holds back must not jump ahead for that.
 */
void monsync_enqueue(struct monsync_request *req)
{
	struct monsync_lock *lock = req->hold->lock;
	bool reads = req->op == MONSYNC_OP_READ, has_lost = req->arrival;

	if (req->state != MONSYNC_QUEUED)
		note_block(req);
	else if (!monsync_is_awake(req))
		return;
	monsync_waitlist_put(req, reads ? MONSYNC_WAKE_ALL : MONSYNC_ENTRY);
	if (!has_lost || (reads && (!lock->owner || req->obj->flags & MONSYNC_F_PREFER_WRITERS)))
		return;
	monsync_consider_handoff(req);
}

/*
 * For one that leaves for yet another signal handler. If it waits for several others to
 * release, each handler would let new ones in. So nobody is served until it is back.
 */
void monsync_reserve_for_restart(struct monsync_request *req)
{
	struct monsync_lock *lock = req->hold->lock;

	if (monsync_first(lock, MONSYNC_ENTRY) != req || fatal_signal_pending(current) ||
	    req->obj->flags & (MONSYNC_F_PRIORITY | MONSYNC_F_PREFER_READERS))
		return;
	if (req->op == MONSYNC_OP_WRITE ? lock->shares : req->count > 1) {
		lock->reserved_for = req->arrival;
		monsync_arm_wake_timeout(lock);
	}
}
