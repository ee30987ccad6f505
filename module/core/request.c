// SPDX-License-Identifier: GPL-2.0
/*
 * The life of a request, whatever it asks for and however it is waited for:
 *
 *   attach --> [wait list] --> grant --> pickup
 *                   |            |
 *                   +------------+--> withdraw, detach or fail
 *
 * A grant becomes the client's own only when the waiter picks it up, on the way back to user
 * space. Until then it can be withdrawn and given to another waiter, with no harm done. Every
 * step happens with the object locked.
 */
#include "core.h"
#include "debug/trace.h"

/* Every wake-up with an object locked comes through here. @thread is NULL if the waiter polls. */
static void wake(wait_queue_head_t *wq, struct monsync_task *thread)
{
	if (thread) {
		WRITE_ONCE(thread->woken_from_afar, task_cpu(thread->tsk) != raw_smp_processor_id());
		WRITE_ONCE(thread->woken, true);
	}
	wake_up_interruptible_poll(wq, EPOLLIN | EPOLLRDNORM);
}

/**
 * monsync_request_wake() - wake a request's waiter, so that it looks at its requests again
 * @req: the request
 *
 * A condition waiter that is in a signal handler has no wait queue. It looks when its call resumes.
 *
 * Context: The object is locked.
 */
void monsync_request_wake(struct monsync_request *req)
{
	if (req->waiter->wq)
		wake(req->waiter->wq, req->waiter->sleeper);
}

/* Makes @req its waiter's winner, unless another request was first, perhaps on another object. */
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

/**
 * monsync_request_nests() - does a thread ask for one more level of a lock that it holds?
 * @req: an attached request
 *
 * Context: The object is locked.
 * Return: true for a repeated read lock, or a repeated entry to a recursive monitor.
 */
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

/**
 * monsync_request_attach() - make a request belong to a client and a lock
 * @req: a request whose object, waiter and operation are set
 * @hold: the client's hold of the lock
 *
 * Context: The object is locked.
 * Return: 0, -EBUSY if the client is suspended, or -EDEADLK if a thread would wait for itself.
 */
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

/* Takes the lock or its tokens for @hold, which the caller then adjusts. Returns the grant's result. */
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

/* MONSYNC_OP_DOWN consumes its tokens, so the client holds nothing afterwards. */
static u64 amount_to_hold(u32 op, u64 count)
{
	return op == MONSYNC_OP_DOWN ? 0 : count;
}

static void count_granted_down(const struct monsync_request *req, int change)
{
	if (req->op == MONSYNC_OP_DOWN)
		req->hold->lock->granted_downs += change * req->count;
}

/**
 * monsync_take_idle() - acquire a lock that has no holder and no waiter, without a request
 * @hold: the caller's hold of the lock
 * @op: the MONSYNC_OP_* that acquires it
 * @count: the number of tokens, or 1
 *
 * Context: The object is locked.
 * Return: 0, or MONSYNC_RESULT_OWNER_DIED if the lock is inconsistent.
 */
int monsync_take_idle(struct monsync_hold *hold, u32 op, u32 count)
{
	int result = set_aside(hold, op, count);

	monsync_hold_adjust(hold, amount_to_hold(op, count), 0);
	return result;
}

/**
 * monsync_request_grant() - grant a request, and take it off its wait list
 * @req: an attached request that may have its lock now
 *
 * This neither sets the waiter's winner nor wakes the waiter.
 *
 * Context: The object is locked.
 */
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
	count_granted_down(req, 1);
	monsync_hold_adjust(req->hold, 0, req->count);
}

/**
 * monsync_request_try_grant() - grant a request, unless another request of its waiter has won
 * @req: an attached request that may have its lock now
 *
 * The request leaves its wait list in either case.
 *
 * Context: The object is locked.
 * Return: true if the request was granted.
 */
bool monsync_request_try_grant(struct monsync_request *req)
{
	if (!wins(req)) {
		monsync_request_withdraw(req);
		return false;
	}
	monsync_request_grant(req);
	return true;
}

/**
 * monsync_request_hand_over() - grant a request on its waiter's behalf, and wake the waiter
 * @req: an attached request that may have its lock now
 *
 * If another request of the waiter has won, @req only leaves its wait list.
 *
 * Context: The object is locked.
 */
void monsync_request_hand_over(struct monsync_request *req)
{
	struct monsync_task *thread = req->hold->client->thread;

	if (!monsync_request_try_grant(req))
		return;
	monsync_request_wake(req);
	/* The thread may be asleep on another lock. This grant can complete a deadlock, so wake it. */
	if (!req->waiter->is_polled || !thread)
		return;
	/*
	 * Orders the grant before the read of watched_wait. Pairs with the xchg() in
	 * monsync_deadlock_watch(): either the thread sees its grant, or we see it asleep.
	 */
	smp_mb();
	if (READ_ONCE(thread->watched_wait))
		wake(&thread->wq, thread);
}

/**
 * monsync_request_pickup() - turn a request's grant into a hold, and detach the request
 * @req: a request that has been granted or has failed
 *
 * Context: The object is locked.
 * Return: 0 or MONSYNC_RESULT_OWNER_DIED for a grant, or the error with which the request failed.
 */
int monsync_request_pickup(struct monsync_request *req)
{
	if (req->state == MONSYNC_GRANTED) {
		count_granted_down(req, -1);
		monsync_hold_adjust(req->hold, amount_to_hold(req->op, req->count), -req->count);
		req->state = MONSYNC_IDLE;
	}
	monsync_request_detach(req);
	return req->result;
}

/**
 * monsync_request_withdraw() - take a request off its wait list, or give its grant back
 * @req: the request
 *
 * The request stays attached.
 *
 * Context: The object is locked.
 */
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
		count_granted_down(req, -1);
		monsync_hold_adjust(req->hold, 0, -req->count);
		req->state = MONSYNC_IDLE;
	}
}

/**
 * monsync_request_detach() - withdraw a request, and make the object forget it
 * @req: the request
 *
 * Does nothing if the request is not attached.
 *
 * Context: The object is locked.
 */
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

/**
 * monsync_request_fail() - end a request without a grant, and wake its waiter
 * @req: the request
 * @error: the result that the waiter gets
 *
 * A grant or a condition's signal that the request had been given goes to the next waiter.
 *
 * Context: The object is locked.
 */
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
 *   Sleepers are woken in order. A woken waiter competes with running threads. A waiter that
 *   keeps losing becomes the handoff waiter, and a waiter that gets no CPU is skipped (timeout.c).
 *
 * A lock that is granted to a sleeper stays idle until the sleeper gets a CPU, so that is done
 * only where an order demands it. The kernel's own mutex has the same rule.
 */

/* Only a barrier wakes a sleeper straight from a condition's list. There is nothing to compete for. */
static bool is_handed_over(const struct monsync_request *req)
{
	return req->waiter->is_polled || monsync_is_ordered(req->obj) || req->list == MONSYNC_URGENT ||
	       req->list >= MONSYNC_COND;
}

/*
 * A signalled waiter goes to RUNNABLE, so that an entrant can be woken beside it. The exception is
 * a waiter whose signal another waiter could use: it goes to WOKEN, where the wake timeout finds
 * it.
 */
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

/**
 * monsync_arm_wake_timeout() - make sure that the wake timeout will look at a lock
 * @lock: the lock
 *
 * Call this when other waiters are blocked until some thread runs.
 *
 * Context: The object is locked.
 */
void monsync_arm_wake_timeout(struct monsync_lock *lock)
{
	struct monsync_object *obj = lock->obj;

	if (!list_empty(&lock->timeout_link))
		return;
	list_add_tail(&lock->timeout_link, &obj->timeout_locks);
	if (!hrtimer_is_queued(&obj->wake_timer))
		hrtimer_start(&obj->wake_timer, 2 * MONSYNC_HANDOFF_INTERVAL_NS, HRTIMER_MODE_REL_HARD);
}

/**
 * monsync_wake_waiters() - wake every waiter that can make progress now
 * @lock: the lock
 *
 * The kind's next_waiter() chooses them. No waiter is woken while the lock is reserved.
 *
 * Context: The object is locked.
 * Return: false if MONSYNC_BATCH wake-ups were not enough, so that more are left for the next
 * unlock.
 */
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

/**
 * monsync_enqueue_spinning() - enqueue a request whose thread is about to spin on the owner
 * @req: an attached request that is not queued
 *
 * The request gets its arrival time, and goes to RUNNABLE because it needs no wake-up.
 *
 * Context: The object is locked.
 */
void monsync_enqueue_spinning(struct monsync_request *req)
{
	note_block(req);
	monsync_waitlist_put(req, MONSYNC_RUNNABLE);
}

/**
 * monsync_enqueue() - put a request in the wait list from which a release will wake it
 * @req: an attached request that has just found its lock busy
 *
 * Does nothing if the request is already asleep in a wait list.
 *
 * A request that already has an arrival time has spun, lost a race, or lost its turn to a signal
 * handler, so it may become the handoff waiter. A reader that only the rwlock's policy holds back
 * may not.
 *
 * Context: The object is locked.
 */
void monsync_enqueue(struct monsync_request *req)
{
	struct monsync_lock *lock = req->hold->lock;
	bool reads = req->op == MONSYNC_OP_READ, has_waited = req->arrival;

	if (req->state != MONSYNC_QUEUED)
		note_block(req);
	else if (!monsync_is_awake(req))
		return;
	monsync_waitlist_put(req, reads ? MONSYNC_WAKE_ALL : MONSYNC_ENTRY);
	if (!has_waited || (reads && (!lock->owner || req->obj->flags & MONSYNC_F_PREFER_WRITERS)))
		return;
	monsync_consider_handoff(req);
}

/**
 * monsync_reserve_for_restart() - keep a lock for a waiter that leaves for a signal handler
 * @req: an attached request whose call has been interrupted more than once
 *
 * If the first waiter needs several holders to release, each of its handlers would let new holders
 * in, and it could starve. So the lock is reserved until the call restarts, or until the next wake
 * timeout.
 *
 * Context: The object is locked.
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
