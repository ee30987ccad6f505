// SPDX-License-Identifier: GPL-2.0
/* One update over several objects. */
#include <linux/rtmutex.h>

#include "update.h"

/* Under it, spinlocks need no order. It passes on priorities, as a real-time thread may wait. */
static DEFINE_RT_MUTEX(several_lock);

/* Is it the first of the requests for its object? */
static bool leads(const struct monsync_request *requests, const struct monsync_request *req)
{
	while (requests->obj != req->obj)
		requests++;
	return requests == req;
}

void monsync_begin_several(struct monsync_request *requests, unsigned int count)
{
	struct monsync_request *req;

	rt_mutex_lock(&several_lock);
	for (req = requests; req < requests + count; req++) {
		if (leads(requests, req)) {
			spin_lock_nest_lock(&req->obj->spinlock, &several_lock);
			monsync_catch_up(req->obj);
		}
	}
}

void monsync_end_several(struct monsync_request *requests, unsigned int count)
{
	u64 unfinished = 0;
	unsigned int i;

	for (i = 0; i < count; i++)
		if (leads(requests, &requests[i]) &&
		    (!monsync_try_settle(requests[i].obj) ||
		     requests[i].obj->flags & MONSYNC_F_PRIORITY))
			unfinished |= BIT_ULL(i);
	rt_mutex_unlock(&several_lock);

	for (; unfinished; unfinished &= unfinished - 1) {
		monsync_begin(requests[__ffs64(unfinished)].obj);
		monsync_end(requests[__ffs64(unfinished)].obj);
	}
}
