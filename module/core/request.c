// SPDX-License-Identifier: GPL-2.0
/*
 * The life of a request, whatever it asks for and however it is waited on:
 *
 *   attach --> [queue] --> promise --> claim
 *                 |           |
 *                 +-----------+--> withdraw, detach or fail
 *
 * What a request is granted is only a promise until its waiter claims it, on the
 * way back to user space. Until then it can be passed on with no harm done.
 * Every step happens in a section.
 */
#include <linux/poll.h>

#include "client.h"
#include "lender.h"
#include "queue.h"
#include "request.h"
#include "trace.h"

/* A woken thread's first act is to take the spinlock, so it is woken once that is free. */
void monsync_wake_later(struct monsync_object *obj, wait_queue_head_t *wq)
{
	if (obj->nr_wakes < MONSYNC_BATCH)
		obj->wakes[obj->nr_wakes++] = wq;
	else
		wake_up_interruptible_poll(wq, EPOLLIN | EPOLLRDNORM);
}

static void wake_thread(struct monsync_object *obj, struct monsync_actor *thread)
{
	WRITE_ONCE(thread->woken_from_afar, task_cpu(thread->task) != raw_smp_processor_id());
	WRITE_ONCE(thread->woken, true);
	monsync_wake_later(obj, &thread->wq);
}

void monsync_request_wake(struct monsync_request *req)
{
	struct monsync_waiter *waiter = req->waiter;

	if (waiter->sleeper)
		wake_thread(req->obj, waiter->sleeper);
	else if (waiter->pollers)
		monsync_wake_later(req->obj, waiter->pollers);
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
	req->hold->lock->nr_requests += change;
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
	if (req->obj->flags & MONSYNC_F_PRIORITY)
		req->priority = monsync_priority_of(current);
	req->hold = hold;
	count_request(req, 1);
	if (req->waiter->pollers)
		list_add_tail(&req->of_client, &client->requests);
	else
		list_add(&req->of_client, &client->requests);
	return 0;
}

static __always_inline int set_aside(struct monsync_hold *hold, u32 op, u64 count)
{
	struct monsync_lock *lock = hold->lock;

	if (lock->obj->kind == MONSYNC_KIND_SEM)
		lock->tokens -= count;
	else if (op != MONSYNC_OP_READ)
		lock->owner = hold;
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

void monsync_request_promise(struct monsync_request *req)
{
	if (req->state == MONSYNC_QUEUED)
		monsync_queue_del(req);
	if (monsync_is_polled_wait(req)) {
		req->result = req->outcome;
		return;
	}
	req->result = set_aside(req->hold, req->op, req->count);
	req->state = MONSYNC_GRANTED;
	monsync_hold_adjust(req->hold, 0, req->count);
}

/* Promises, unless another request of its waiter has won. Either way it leaves its queue. */
bool monsync_request_take(struct monsync_request *req)
{
	if (!wins(req)) {
		monsync_request_withdraw(req);
		return false;
	}
	monsync_request_promise(req);
	return true;
}

/* The same, for a waiter that has to be told. */
void monsync_request_grant(struct monsync_request *req)
{
	struct monsync_actor *thread = req->hold->client->thread;

	if (!monsync_request_take(req))
		return;
	monsync_request_wake(req);
	/* What a thread is granted while it sleeps on something else can close a cycle. */
	if (req->waiter->pollers && thread && READ_ONCE(thread->suspect))
		wake_thread(req->obj, thread);
}

/* Turns the promise into a hold. A request that has failed gives its error. */
int monsync_request_claim(struct monsync_request *req)
{
	if (req->state == MONSYNC_GRANTED) {
		monsync_hold_adjust(req->hold, kept(req->op, req->count), -req->count);
		req->state = MONSYNC_IDLE;
	}
	monsync_request_detach(req);
	return req->result;
}

/* Leaves the queue, or gives the promise back. */
void monsync_request_withdraw(struct monsync_request *req)
{
	if (req->state == MONSYNC_QUEUED) {
		monsync_queue_del(req);
	} else if (req->state == MONSYNC_GRANTED) {
		if (req->obj->kind == MONSYNC_KIND_SEM)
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
	list_del(&req->of_client);
	count_request(req, -1);
	req->hold = NULL;
	monsync_hold_set_idle(hold);
	monsync_touch(hold->lock);
}

/* Ends it from outside, and passes on whatever it had been given. */
void monsync_request_fail(struct monsync_request *req, int error)
{
	struct monsync_lock *lock = req->hold ? req->hold->lock : NULL;

	monsync_request_detach(req);
	if (lock && monsync_op_suspends(req->op))
		req->obj->rules->abandon(lock, req);
	req->result = error;
	if (wins(req))
		monsync_request_wake(req);
}
