// SPDX-License-Identifier: GPL-2.0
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
#include "request.h"
#include "serve.h"
#include "waitlist.h"

static bool is_handed_over(const struct monsync_request *req)
{
	return req->waiter->pollers || monsync_is_ordered(req->obj) || req->list == MONSYNC_URGENT;
}

/* Only if there is nothing to remember for it: no signal to pass on, and no death to tell of. */
static bool may_be_let_out(const struct monsync_request *req)
{
	return req->loose && req->list == MONSYNC_WAKE_ALL && req->signal == MONSYNC_UNSIGNALLED &&
	       !req->outcome && req->owner_deaths == req->hold->lock->owner_deaths && !req->hold->lock->inconsistent;
}

/* Has it the signal for a byte queue's message, which another consumer could take instead? */
static bool has_stand_in(const struct monsync_request *req)
{
	return req->obj->flags & MONSYNC_F_QUEUE && req->signal == MONSYNC_SIGNALLED &&
	       monsync_first(req->hold->lock, MONSYNC_COND + req->index);
}

/* Nobody counts on any other signalled waiter, so that it and the entrants are woken side by side. */
static void wake_to_compete(struct monsync_request *req)
{
	bool signalled = req->list == MONSYNC_WAKE_ALL && req->op == MONSYNC_OP_WAIT;
	bool replaceable = has_stand_in(req);

	monsync_waitlist_put(req, signalled && !replaceable ? MONSYNC_RUNNABLE : MONSYNC_WOKEN);
	if (replaceable)
		monsync_arm_wake_timeout(req->hold->lock);
	if (!READ_ONCE(req->waiter->called))
		WRITE_ONCE(req->waiter->called, req);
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

	while (!lock->reserved_for && (req = lock->obj->ops->next(lock))) {
		if (lock->obj->nr_woken++ >= MONSYNC_BATCH)
			return false;
		if (is_handed_over(req))
			monsync_request_hand_over(req);
		else if (may_be_let_out(req))
			monsync_request_let_out(req);
		else
			wake_to_compete(req);
	}
	if (lock->woken_demand && (lock->handoff || monsync_has_sleepers(lock)))
		monsync_arm_wake_timeout(lock);
	return true;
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

	if (req->state == MONSYNC_QUEUED && !monsync_is_awake(req))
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
