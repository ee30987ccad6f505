// SPDX-License-Identifier: GPL-2.0
/*
 * What the wait loop needs for several requests: locking all their objects, and waiting for all.
 *
 * A caller that wants all its locks holds nothing while it waits, so their order cannot cause a
 * deadlock. It waits for one lock that it cannot have, its obstacle, and then tries them all again.
 * A rival is another such caller, which has been granted one of its locks and still lacks others.
 */
#include "core.h"

/* The most holds and requests of one lock that are searched for rivals. */
#define MAX_STEPS 256

/* Locking several objects */

static bool is_first_for_object(const struct monsync_request *requests, const struct monsync_request *req)
{
	while (requests->obj != req->obj)
		requests++;
	return requests == req;
}

static struct monsync_object *object_after(const struct monsync_request *requests,
					   unsigned int count, const struct monsync_object *last)
{
	struct monsync_object *next = NULL;

	for (; count--; requests++)
		if (requests->obj > last && (!next || requests->obj < next))
			next = requests->obj;
	return next;
}

/**
 * monsync_lock_objects() - lock the objects of all of a waiter's requests
 * @multi: the waiter
 *
 * The spinlocks are taken in the order of their addresses. The waiter's mutex only tells lockdep
 * that they have an order. Unlike monsync_lock_object(), this does not wait for a broadcast to end.
 *
 * Context: Process context, with no object locked. May sleep. The objects are locked on return.
 */
void monsync_lock_objects(struct monsync_multi_waiter *multi)
{
	struct monsync_request *requests = multi->waiter.requests;
	unsigned int count = multi->waiter.nr_requests;
	struct monsync_object *obj = NULL;

	mutex_lock(&multi->nest);
	while ((obj = object_after(requests, count, obj))) {
		spin_lock_nest_lock(&obj->spinlock, &multi->nest);
		__release(&obj->spinlock); /* sparse cannot count locks that are taken in a loop */
		monsync_after_lock(obj);
	}
}

/**
 * monsync_unlock_objects() - undo monsync_lock_objects()
 * @multi: the waiter
 *
 * An object with more waiters to wake, or with boosts to apply, is then locked and unlocked alone.
 *
 * Context: The objects are locked on entry, and unlocked on return. May sleep.
 */
void monsync_unlock_objects(struct monsync_multi_waiter *multi)
{
	struct monsync_request *requests = multi->waiter.requests;
	u64 unfinished = 0;
	unsigned int i;

	for (i = 0; i < multi->waiter.nr_requests; i++)
		if (is_first_for_object(requests, &requests[i]) &&
		    (!monsync_unlock_one_batch(requests[i].obj) ||
		     requests[i].obj->flags & MONSYNC_F_PRIORITY))
			unfinished |= BIT_ULL(i);
	mutex_unlock(&multi->nest);

	for (; unfinished; unfinished &= unfinished - 1) {
		monsync_lock_object(requests[__ffs64(unfinished)].obj);
		monsync_unlock_object(requests[__ffs64(unfinished)].obj);
	}
}

/* Waiting for all */

static struct monsync_request *rival_grant_in(struct monsync_hold *hold, unsigned int *steps)
{
	struct monsync_request *req;

	list_for_each_entry(req, &hold->requests, hold_link) {
		if (req->waiter->is_polled || ++*steps > MAX_STEPS)
			break;
		if (req->state == MONSYNC_GRANTED && req->waiter->wants_more)
			return req;
	}
	return NULL;
}

/* A grant is usually recent, so the newest sharers are searched first. */
static struct monsync_request *granted_to_rival(struct monsync_lock *lock, unsigned int *steps)
{
	struct monsync_request *req = lock->owner ? rival_grant_in(lock->owner, steps) : NULL;
	struct monsync_hold *sharer;

	list_for_each_entry_reverse(sharer, &lock->sharers, lock_link) {
		req = rival_grant_in(sharer, steps);
		if (req || ++*steps > MAX_STEPS)
			break;
	}
	return req;
}

/*
 * Can @req be granted now? Where locks are granted to sleepers, rivals that each have one grant
 * could pass the locks round for ever. So the first of them to run, if it @has_part, withdraws the
 * grants of its rivals. They are already awake, and will try again.
 */
static bool make_way(struct monsync_request *req, bool has_part)
{
	struct monsync_request *rival;
	unsigned int steps = 0;

	while (req->state != MONSYNC_GRANTED && !monsync_can_acquire(req)) {
		rival = has_part ? granted_to_rival(req->hold->lock, &steps) : NULL;
		if (!rival || rival->priority > req->priority)
			return false;
		monsync_request_withdraw(rival);
		monsync_wake_waiters(req->hold->lock);
	}
	return true;
}

/* Returns a request that cannot be granted now, or NULL. The awaited request is checked first. */
static struct monsync_request *find_obstacle(struct monsync_waiter *waiter)
{
	bool has_part = waiter->winner && waiter->winner->state == MONSYNC_GRANTED;
	struct monsync_request *req = waiter->awaited;

	if (req->state == MONSYNC_QUEUED && !monsync_can_acquire(req))
		return req;
	monsync_for_each_request(req, waiter)
		if (!make_way(req, has_part))
			return req;
	return NULL;
}

/**
 * monsync_try_all() - grant every request of a waiter, or none
 * @multi: a waiter with MONSYNC_WAIT_ALL
 *
 * Context: The objects of all the requests are locked.
 * Return: 0 if all are granted, -EAGAIN with @multi->obstacle set, or the error of a failed
 * request.
 */
int monsync_try_all(struct monsync_multi_waiter *multi)
{
	struct monsync_waiter *waiter = &multi->waiter;
	struct monsync_request *req;

	monsync_for_each_request(req, waiter)
		if (req->result < 0)
			return req->result;
	multi->obstacle = find_obstacle(waiter);
	if (multi->obstacle)
		return -EAGAIN;
	waiter->wants_more = false;
	monsync_for_each_request(req, waiter)
		if (req->state != MONSYNC_GRANTED)
			monsync_request_grant(req);
	return 0;
}

/**
 * monsync_enqueue_obstacle() - withdraw the other requests, and enqueue the obstacle alone
 * @multi: a waiter for which monsync_try_all() has just returned -EAGAIN
 *
 * Context: The objects of all the requests are locked.
 */
void monsync_enqueue_obstacle(struct monsync_multi_waiter *multi)
{
	struct monsync_waiter *waiter = &multi->waiter;
	struct monsync_request *obstacle = multi->obstacle, *req;

	monsync_for_each_request(req, waiter)
		if (req != obstacle)
			monsync_request_withdraw(req);
	/*
	 * A request whose grant a rival has taken keeps its arrival time. A different request starts
	 * afresh: with the old time the caller could be first in both lists, and bounce between them.
	 */
	if (!waiter->has_slept)
		obstacle->arrival = waiter->old_arrival;
	else if (obstacle != waiter->awaited)
		obstacle->arrival = 0;
	waiter->awaited = obstacle;
	waiter->nr_awaited = 1;
	waiter->winner = NULL;
	waiter->wants_more = true;
	waiter->watched = monsync_can_deadlock(obstacle);
	monsync_enqueue(obstacle);
}
