/* SPDX-License-Identifier: GPL-2.0 */
#ifndef MONSYNC_CORE_QUEUE_H
#define MONSYNC_CORE_QUEUE_H

#include "request.h"

/* How long running threads may overtake a waiter before it can insist on its turn. */
#define MONSYNC_PATIENCE_NS NSEC_PER_MSEC

struct monsync_request *monsync_queue_from(struct monsync_lock *lock, u32 queue);
struct monsync_request *monsync_queue_after(struct monsync_lock *lock,
					    const struct monsync_request *req);
struct monsync_request *monsync_queue_next(struct monsync_request *req);
void monsync_queue_put(struct monsync_request *req, u32 queue);
void monsync_queue_del(struct monsync_request *req);
void monsync_queue_await(struct monsync_request *req, bool awaited);

static inline struct monsync_request *monsync_queue_first(struct monsync_lock *lock, u32 queue)
{
	struct monsync_request *req;

	if (queue < MONSYNC_Q_COND)
		return lock->first[queue];
	req = monsync_queue_from(lock, queue);
	return req && req->queue == queue ? req : NULL;
}

static inline bool monsync_is_in(const struct monsync_request *req, u32 queue)
{
	return req->state == MONSYNC_QUEUED && req->queue == queue;
}

/* The order of service: by priority, then by arrival. One that has no place yet comes last. */
static inline bool monsync_precedes(const struct monsync_request *a,
				    const struct monsync_request *b)
{
	if (a->priority != b->priority)
		return a->priority > b->priority;
	return (u64)a->place - 1 < (u64)b->place - 1;
}

/* A reader counts as waiting from when it is owed its turn. */
static inline bool monsync_is_listed(const struct monsync_request *req)
{
	return req->op != MONSYNC_OP_READ || req->queue == MONSYNC_Q_READERS;
}

/* Must @req let a sleeper in ENTRY go first, because the object keeps strict order? */
static inline bool monsync_is_behind(struct monsync_lock *lock, const struct monsync_request *req)
{
	const struct monsync_request *first;

	if (!monsync_is_ordered(lock->obj))
		return false;
	first = monsync_queue_first(lock, MONSYNC_Q_ENTRY);
	return first && monsync_precedes(first, req);
}

/* How much of the lock is kept for an heir that @req would overtake. */
static inline u64 monsync_reserved(const struct monsync_lock *lock,
				   const struct monsync_request *req)
{
	return lock->heir && monsync_precedes(lock->heir, req) ? lock->heir->count : 0;
}

#endif /* MONSYNC_CORE_QUEUE_H */
