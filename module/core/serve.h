/* SPDX-License-Identifier: GPL-2.0 */
#ifndef MONSYNC_CORE_SERVE_H
#define MONSYNC_CORE_SERVE_H

#include "hold.h"
#include "request.h"

void monsync_arm_wake_timeout(struct monsync_lock *lock);
bool monsync_wake_waiters(struct monsync_lock *lock);
void monsync_enqueue(struct monsync_request *req);
void monsync_reserve_for_restart(struct monsync_request *req);

/* For one that is back from a handler with its @place, in the update that lists it again. */
static inline void monsync_end_reservation(struct monsync_lock *lock, ktime_t arrival)
{
	if (lock->reserved_for == arrival)
		lock->reserved_for = 0;
}

/* For a call that ends with @err. It has an @old_arrival if a handler has interrupted it before. */
static inline void monsync_step_away(struct monsync_request *req, ktime_t old_arrival, int err)
{
	if (!old_arrival || !req->hold)
		return;
	monsync_end_reservation(req->hold->lock, old_arrival);
	if (err == -ERESTARTSYS)
		monsync_reserve_for_restart(req);
}

/* The one that a lock is kept for may never come back, and so fails no try of an idle lock. */
static inline bool monsync_is_kept_from(const struct monsync_lock *lock, const struct monsync_request *req)
{
	return lock->reserved_for && (!req->waiter->only_tries || monsync_nr_holders(lock) || lock->nr_waiters);
}

/* May the caller have the lock now? */
static inline bool monsync_can_acquire(const struct monsync_request *req)
{
	struct monsync_lock *lock = req->hold->lock;

	return (!monsync_is_kept_from(lock, req) && req->obj->ops->can_acquire(lock, req)) ||
	       monsync_request_nests(req);
}

#endif /* MONSYNC_CORE_SERVE_H */
