// SPDX-License-Identifier: GPL-2.0
/* One update over several objects. */
#include "update.h"

/* Is it the first of the requests for its object? */
static bool leads(const struct monsync_request *requests, const struct monsync_request *req)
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

/* @nest is the caller's own. It only tells lockdep that the spinlocks have an order. */
void monsync_lock_objects(struct monsync_request *requests, unsigned int count, struct mutex *nest)
{
	struct monsync_object *obj = NULL;

	mutex_lock(nest);
	while ((obj = object_after(requests, count, obj))) {
		spin_lock_nest_lock(&obj->spinlock, nest);
		__release(&obj->spinlock);	/* sparse cannot count locks taken in a loop */
		monsync_after_lock(obj);
	}
}

void monsync_unlock_objects(struct monsync_request *requests, unsigned int count, struct mutex *nest)
{
	u64 unfinished = 0;
	unsigned int i;

	for (i = 0; i < count; i++)
		if (leads(requests, &requests[i]) &&
		    (!monsync_unlock_once(requests[i].obj) ||
		     requests[i].obj->flags & MONSYNC_F_PRIORITY))
			unfinished |= BIT_ULL(i);
	mutex_unlock(nest);

	for (; unfinished; unfinished &= unfinished - 1) {
		monsync_lock_object(requests[__ffs64(unfinished)].obj);
		monsync_unlock_object(requests[__ffs64(unfinished)].obj);
	}
}
