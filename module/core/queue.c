// SPDX-License-Identifier: GPL-2.0
/*
 * A lock's queues. They share one tree, so that 1,024 conditions cost nothing
 * until they are used, and a waiter finds its old place quickly.
 */
#include <linux/jiffies.h>

#include "queue.h"

static struct monsync_request *request_at(const struct rb_node *node)
{
	return rb_entry_safe(node, struct monsync_request, in_queue);
}

static bool comes_before(const struct monsync_request *a, const struct monsync_request *b)
{
	return a->queue != b->queue ? a->queue < b->queue : monsync_precedes(a, b);
}

static __always_inline bool is_less(struct rb_node *a, const struct rb_node *b)
{
	return comes_before(request_at(a), request_at(b));
}

/* These two match every request from some point on. */
static __always_inline int compare_from(const void *queue, const struct rb_node *node)
{
	return request_at(node)->queue < *(const u32 *)queue;
}

static int compare_after(const void *req, const struct rb_node *node)
{
	return !comes_before(req, request_at(node));
}

/* The first request in @queue or in any later one. */
struct monsync_request *monsync_queue_from(struct monsync_lock *lock, u32 queue)
{
	lockdep_assert_held(&lock->obj->spinlock);
	return request_at(rb_find_first(&queue, &lock->queues, compare_from));
}

/* The first request, in any queue, past where @req is or was. */
struct monsync_request *monsync_queue_after(struct monsync_lock *lock,
					    const struct monsync_request *req)
{
	return request_at(rb_find_first(req, &lock->queues, compare_after));
}

/* The next request, in the same queue or a later one. */
struct monsync_request *monsync_queue_next(struct monsync_request *req)
{
	return request_at(rb_next(&req->in_queue));
}

/* Tells the library whether a signal would find a waiter. */
static void advertise(struct monsync_lock *lock, u32 queue, bool awaited)
{
	u32 cond = queue - MONSYNC_Q_COND, bit = BIT(cond % 32);
	u32 *bits = &lock->obj->page->awaited[cond / 32];

	WRITE_ONCE(*bits, (READ_ONCE(*bits) & ~bit) | (awaited ? bit : 0));
}

/* Says whether the lock counts on @req, which is in AWAKE, to come and take it. */
void monsync_queue_await(struct monsync_request *req, bool awaited)
{
	struct monsync_lock *lock = req->hold->lock;

	if (req->awaited == awaited)
		return;
	req->awaited = awaited;
	lock->awaited += awaited ? req->count : -req->count;
	if (awaited)
		lock->awaited_since = jiffies;
}

static __always_inline void erase(struct monsync_lock *lock, struct monsync_request *req)
{
	struct monsync_request *next;

	if (req->queue < MONSYNC_Q_COND && lock->first[req->queue] == req) {
		next = monsync_queue_next(req);
		lock->first[req->queue] = next && next->queue == req->queue ? next : NULL;
	}
	rb_erase(&req->in_queue, &lock->queues);
	lock->nr_waiters -= monsync_is_listed(req);
	if (req->awaited)
		monsync_queue_await(req, false);
	if (req->queue >= MONSYNC_Q_COND)
		advertise(lock, req->queue, monsync_queue_first(lock, req->queue));
}

/* Adds it, or moves it from another queue. It keeps its place, if it has one. */
void monsync_queue_put(struct monsync_request *req, u32 queue)
{
	struct monsync_lock *lock = req->hold->lock;
	struct monsync_object *obj = req->obj;

	lockdep_assert_held(&obj->spinlock);
	monsync_touch(lock);
	if (req->state == MONSYNC_QUEUED)
		erase(lock, req);
	if (!req->place) {
		/* A coarse clock must not blur the order of arrival. */
		obj->last_place = max(ktime_get(), obj->last_place + 1);
		req->place = obj->last_place;
	}
	req->state = MONSYNC_QUEUED;
	req->queue = queue;
	rb_add(&req->in_queue, &lock->queues, is_less);
	lock->nr_waiters += monsync_is_listed(req);
	if (queue >= MONSYNC_Q_COND)
		advertise(lock, queue, true);
	else if (!lock->first[queue] || monsync_precedes(req, lock->first[queue]))
		lock->first[queue] = req;
	if (queue == MONSYNC_Q_AWAY && lock->heir == req)
		lock->heir = NULL;
	/* Only the first in ENTRY is woken, so the heir must not come to be behind another. */
	if (queue == MONSYNC_Q_ENTRY && lock->heir && monsync_precedes(req, lock->heir))
		lock->heir = req;
}

void monsync_queue_del(struct monsync_request *req)
{
	struct monsync_lock *lock = req->hold->lock;

	lockdep_assert_held(&req->obj->spinlock);
	monsync_touch(lock);
	erase(lock, req);
	req->state = MONSYNC_IDLE;
	if (lock->heir == req)
		lock->heir = NULL;
}
