// SPDX-License-Identifier: GPL-2.0
/*
 * An object's queues, and who is served when.
 *
 * All queues share one tree, so that 1,024 conditions cost nothing until they
 * are used, and an interrupted waiter finds its old place quickly.
 */
#include "core.h"

static struct monsync_request *request_at(const struct rb_node *node)
{
	return rb_entry_safe(node, struct monsync_request, in_queue);
}

static bool is_before(struct rb_node *a, const struct rb_node *b)
{
	const struct monsync_request *x = request_at(a), *y = request_at(b);

	return x->queue != y->queue ? x->queue < y->queue : x->place < y->place;
}

/* The first request in @queue or in any later one. */
struct monsync_request *monsync_queue_from(struct monsync_object *obj, u32 queue)
{
	struct rb_node *node = obj->queues.rb_node, *found = NULL;

	lockdep_assert_held(&obj->lock);
	while (node) {
		if (request_at(node)->queue >= queue) {
			found = node;
			node = node->rb_left;
		} else {
			node = node->rb_right;
		}
	}
	return request_at(found);
}

struct monsync_request *monsync_queue_first(struct monsync_object *obj, u32 queue)
{
	struct monsync_request *req = monsync_queue_from(obj, queue);

	return req && req->queue == queue ? req : NULL;
}

/* The next in the same queue. */
struct monsync_request *monsync_queue_after(struct monsync_request *req)
{
	struct monsync_request *next = request_at(rb_next(&req->in_queue));

	return next && next->queue == req->queue ? next : NULL;
}

/* Tells the library whether a signal would find a waiter. */
static void advertise(struct monsync_object *obj, u32 queue)
{
	u32 cond = queue - MONSYNC_Q_COND, bit = BIT(cond % 32);
	u32 *awaited;

	if (queue < MONSYNC_Q_COND)
		return;
	awaited = &obj->page->awaited[cond / 32];
	WRITE_ONCE(*awaited, (READ_ONCE(*awaited) & ~bit) |
			     (monsync_queue_first(obj, queue) ? bit : 0));
}

/* A request that has no place yet goes to the end. */
void monsync_queue_add(struct monsync_request *req, u32 queue)
{
	struct monsync_object *obj = req->obj;

	lockdep_assert_held(&obj->lock);
	if (!req->place) {
		/* A coarse clock must not blur the order of arrival. */
		obj->last_place = max(ktime_get(), obj->last_place + 1);
		req->place = obj->last_place;
	}
	if (!req->waiter->since)
		req->waiter->since = req->place;
	req->state = MONSYNC_QUEUED;
	req->queue = queue;
	rb_add(&req->in_queue, &obj->queues, is_before);
	advertise(obj, queue);
}

static void forget_nudge(struct monsync_request *req)
{
	if (req->obj->nudged != req)
		return;
	WRITE_ONCE(req->obj->nudged, NULL);
	WRITE_ONCE(req->obj->unroused, NULL);
}

void monsync_queue_del(struct monsync_request *req)
{
	struct monsync_object *obj = req->obj;

	lockdep_assert_held(&obj->lock);
	rb_erase(&req->in_queue, &obj->queues);
	req->state = MONSYNC_IDLE;
	advertise(obj, req->queue);
	forget_nudge(req);
}

/*
 * Handing an object to a sleeper leaves it idle until the sleeper runs. So it is
 * usually only nudged: told to compete with the threads that are running. One
 * hand-over in each MONSYNC_PATIENCE_NS keeps its wait bounded.
 */
void monsync_queue_serve(struct monsync_object *obj)
{
	struct monsync_request *req;
	ktime_t now = 0;

	while ((req = obj->rules->next(obj))) {
		if (!req->waiter->competes || obj->flags & MONSYNC_F_FIFO) {
			monsync_request_grant(req);
			continue;
		}
		now = now ?: ktime_get();
		if (obj->rules->yields(req, now)) {
			if (now - obj->last_handover < MONSYNC_PATIENCE_NS &&
			    now != obj->last_handover)
				break;
			obj->last_handover = now;
		}
		monsync_request_grant(req);
	}
	if (req && !obj->nudged) {
		WRITE_ONCE(obj->nudged, req);
		if (!monsync_spin_delegate(req))
			monsync_waiter_wake(req);
	}
}

/* A lookout that has been signalled is a running thread, and enters as a newcomer would. */
static bool may_overtake(const struct monsync_request *req)
{
	return req->waiter->looks_out && req->state == MONSYNC_QUEUED &&
	       req->queue == MONSYNC_Q_ENTRY && req->obj->rules->admits(req->obj, req);
}

/* A waiter that is awake takes the object if it can, and otherwise keeps its place. */
void monsync_queue_compete(struct monsync_request *req)
{
	struct monsync_object *obj = req->obj;

	monsync_lock(obj);
	forget_nudge(req);
	if (obj->rules->next(obj) == req || may_overtake(req))
		monsync_request_grant(req);
	monsync_unlock(obj);
}
