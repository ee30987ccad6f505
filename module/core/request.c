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
#include "boost.h"
#include "client.h"
#include "hold.h"
#include "request.h"
#include "sleep.h"
#include "trace.h"
#include "waitlist.h"

void monsync_request_wake(struct monsync_request *req)
{
	struct monsync_waiter *waiter = req->waiter;

	if (waiter->sleeper)
		monsync_wake_thread(req->obj, waiter->sleeper);
	else if (waiter->pollers)
		monsync_wake_pollers(waiter->pollers);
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
	if (req->waiter->pollers)
		list_add_tail(&req->hold_link, &hold->requests);
	else
		list_add(&req->hold_link, &hold->requests);
	return 0;
}

static __always_inline int set_aside(struct monsync_hold *hold, u32 op, u64 count)
{
	struct monsync_lock *lock = hold->lock;

	if (lock->obj->kind == MONSYNC_KIND_SEM)
		lock->tokens -= count;
	else if (op != MONSYNC_OP_READ)
		lock->owner = hold;
	if (!hold->held)
		lock->owned_since = jiffies;
	trace_monsync_grant(hold->client, op, count);
	return lock->inconsistent ? MONSYNC_RESULT_OWNER_DIED : 0;
}

/* A down leaves nothing to hold. */
static u64 kept(u32 op, u64 count)
{
	return op == MONSYNC_OP_DOWN ? 0 : count;
}

/* Every step at once, with no request made, for a lock that nobody holds or wants. */
int monsync_take_idle(struct monsync_hold *hold, u32 op, u32 count)
{
	int result = set_aside(hold, op, count);

	monsync_hold_adjust(hold, kept(op, count), 0);
	return result;
}

void monsync_request_grant(struct monsync_request *req)
{
	if (req->state == MONSYNC_QUEUED)
		monsync_waitlist_del(req, true);
	if (monsync_is_polled_wait(req) || req->obj->slots) {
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
	if (!req->waiter->pollers || !thread)
		return;
	smp_mb(); /* pairs with begin_sleep(): the thread sees its new hold, or we see it asleep */
	if (READ_ONCE(thread->watched_wait))
		monsync_wake_thread(req->obj, thread);
}

/* Turns the promise into a hold. A request that has failed gives its error. */
int monsync_request_pickup(struct monsync_request *req)
{
	if (req->state == MONSYNC_GRANTED) {
		monsync_hold_adjust(req->hold, kept(req->op, req->count), -req->count);
		req->state = MONSYNC_IDLE;
	}
	monsync_request_detach(req);
	return req->result;
}

/* A search for deadlocks takes the first writer to stand for those behind it, so the next must make its own. */
static noinline void wake_next_writer(struct monsync_lock *lock)
{
	unsigned int steps = MONSYNC_BATCH;
	struct monsync_request *req;

	list_for_each_entry(req, &lock->lists[MONSYNC_ENTRY], link) {
		if (req->waiter->watched)
			monsync_request_wake(req);
		if ((req->waiter->watched && req->waiter->nr_requests == 1) || !--steps)
			return;
	}
}

/* Leaves its list, or gives the promise back. */
inline void monsync_request_withdraw(struct monsync_request *req)
{
	if (req->state == MONSYNC_QUEUED) {
		struct monsync_lock *lock = req->hold->lock;
		bool was_first_writer = req->op == MONSYNC_OP_WRITE && monsync_first(lock, MONSYNC_ENTRY) == req;

		monsync_waitlist_del(req, false);
		if (was_first_writer && monsync_first(lock, MONSYNC_WAKE_ALL))
			wake_next_writer(lock);
	} else if (req->state == MONSYNC_GRANTED) {
		if (req->obj->kind == MONSYNC_KIND_SEM)
			monsync_add_tokens(req->hold->lock, req->count);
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

/*
 * Ends a sleeper's request on its behalf, so that it need not take the spinlock to
 * leave. The release pairs with its acquire of that flag, after which it reuses the
 * request. Its task stays until its client has been ended, which takes the spinlock.
 */
void monsync_request_let_out(struct monsync_request *req)
{
	struct monsync_task *thread = req->waiter->sleeper;
	struct monsync_object *obj = req->obj;

	monsync_request_detach(req);
	smp_store_release(&req->outside, true); /* see above */
	monsync_wake_thread(obj, thread);
}

/* Ends it from outside, and passes on whatever it had been given. */
void monsync_request_fail(struct monsync_request *req, int error)
{
	struct monsync_lock *lock = req->hold ? req->hold->lock : NULL;

	monsync_request_detach(req);
	if (lock && monsync_op_suspends(req->op) && req->obj->ops->abandon)
		req->obj->ops->abandon(lock, req);
	req->result = error;
	if (wins(req))
		monsync_request_wake(req);
}
