/* SPDX-License-Identifier: GPL-2.0 */
#ifndef MONSYNC_CORE_SERVE_H
#define MONSYNC_CORE_SERVE_H

#include "hold.h"
#include "request.h"

void monsync_insure(struct monsync_lock *lock);
bool monsync_serve(struct monsync_lock *lock);
void monsync_line_up(struct monsync_request *req);
void monsync_keep_turn(struct monsync_request *req);

/* For one that is back from a handler with its @place, in the update that lists it again. */
static inline void monsync_resume_turn(struct monsync_lock *lock, ktime_t place)
{
	if (lock->kept_for == place)
		lock->kept_for = 0;
}

/* For a call that ends with @err. It has an @old_place if a handler has interrupted it before. */
static inline void monsync_step_away(struct monsync_request *req, ktime_t old_place, int err)
{
	if (!old_place || !req->hold)
		return;
	monsync_resume_turn(req->hold->lock, old_place);
	if (err == -ERESTARTSYS)
		monsync_keep_turn(req);
}

/* The one that a lock is kept for may never come back, and so fails no try of an idle lock. */
static inline bool monsync_is_kept_from(const struct monsync_lock *lock, const struct monsync_request *req)
{
	return lock->kept_for && (!req->waiter->only_tries || monsync_nr_holders(lock) || lock->nr_waiters);
}

/* May the caller have the lock now? */
static inline bool monsync_admitted(const struct monsync_request *req)
{
	struct monsync_lock *lock = req->hold->lock;

	return (!monsync_is_kept_from(lock, req) && req->obj->rules->admits(lock, req)) ||
	       monsync_request_nests(req);
}

#endif /* MONSYNC_CORE_SERVE_H */
