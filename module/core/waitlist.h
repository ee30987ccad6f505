/* SPDX-License-Identifier: GPL-2.0 */
/* Looking at the wait lists of a lock. */
#ifndef MONSYNC_WAITLIST_H
#define MONSYNC_WAITLIST_H

#include "state.h"

/* The least time that running threads get between two handoffs of one lock. */
#define MONSYNC_HANDOFF_INTERVAL_NS (4 * NSEC_PER_MSEC)

struct monsync_request *monsync_first_in_tree(struct monsync_lock *lock, u32 list);
ktime_t monsync_new_arrival(struct monsync_object *obj, bool read_clock);
void monsync_waitlist_put(struct monsync_request *req, u32 list);
void monsync_waitlist_del(struct monsync_request *req, bool granted);
void monsync_consider_handoff(struct monsync_request *req);

/**
 * monsync_precedes() - compare two requests by priority, and then by arrival time
 * @a: a request
 * @b: another request of the same object
 *
 * A request that has no arrival time yet comes last among its priority.
 *
 * Context: The object is locked.
 * Return: true if @a goes before @b.
 */
static inline bool monsync_precedes(const struct monsync_request *a,
				    const struct monsync_request *b)
{
	if (a->priority != b->priority)
		return a->priority > b->priority;
	return (u64)a->arrival - 1 < (u64)b->arrival - 1;
}

/**
 * monsync_earlier() - choose the request that goes first
 * @a: a request, or NULL
 * @b: another request of the same object, or NULL
 *
 * Context: The object is locked.
 * Return: That request, or NULL if both are NULL.
 */
static inline struct monsync_request *monsync_earlier(struct monsync_request *a,
						      struct monsync_request *b)
{
	return !a || (b && monsync_precedes(b, a)) ? b : a;
}

/**
 * monsync_first() - find the first request of a wait list
 * @lock: the lock
 * @list: the wait list
 *
 * Context: The object is locked.
 * Return: The request, or NULL.
 */
static inline struct monsync_request *monsync_first(struct monsync_lock *lock, u32 list)
{
	struct monsync_request *req;

	if (list < MONSYNC_NR_PLAIN_LISTS)
		return list_first_entry_or_null(&lock->lists[list], struct monsync_request, link);
	req = RB_EMPTY_ROOT(&lock->tree) ? NULL : monsync_first_in_tree(lock, list);
	return req && req->list == list ? req : NULL;
}

/**
 * monsync_next_to_signal() - find the waiter that a signal would go to
 * @lock: a monitor
 * @cond: the condition's number
 *
 * A waiter that is stopped or in a signal handler is chosen only if there is no other.
 *
 * Context: The object is locked.
 * Return: Its request, or NULL.
 */
static inline struct monsync_request *monsync_next_to_signal(struct monsync_lock *lock, u32 cond)
{
	return monsync_first(lock, MONSYNC_COND + cond) ?: monsync_first(lock, MONSYNC_COND_INTERRUPTED + cond);
}

/**
 * monsync_first_on_cond() - find a condition's first waiter, even if it is stopped or in a handler
 * @lock: a monitor
 * @cond: the condition's number
 *
 * Context: The object is locked.
 * Return: Its request, or NULL.
 */
static inline struct monsync_request *monsync_first_on_cond(struct monsync_lock *lock, u32 cond)
{
	return monsync_earlier(monsync_first(lock, MONSYNC_COND + cond),
			       monsync_first(lock, MONSYNC_COND_INTERRUPTED + cond));
}

/**
 * monsync_is_in() - is a request in a given wait list?
 * @req: the request
 * @list: the wait list
 *
 * Context: The object is locked.
 * Return: true if it is.
 */
static inline bool monsync_is_in(const struct monsync_request *req, u32 list)
{
	return req->state == MONSYNC_QUEUED && req->list == list;
}

/**
 * monsync_is_on_cond() - does a request wait on a condition?
 * @req: the request
 *
 * Context: The object is locked.
 * Return: true if it does.
 */
static inline bool monsync_is_on_cond(const struct monsync_request *req)
{
	return req->state == MONSYNC_QUEUED && req->list >= MONSYNC_COND;
}

/**
 * monsync_is_awake() - will a queued request compete for its lock with no further wake-up?
 * @req: the request
 *
 * Context: The object is locked.
 * Return: true if it is in WOKEN or RUNNABLE.
 */
static inline bool monsync_is_awake(const struct monsync_request *req)
{
	return monsync_is_in(req, MONSYNC_WOKEN) || monsync_is_in(req, MONSYNC_RUNNABLE);
}

/**
 * monsync_has_sleepers() - does any waiter need a wake-up to compete for a lock?
 * @lock: the lock
 *
 * Context: The object is locked.
 * Return: true if WAKE_ALL or ENTRY has a request. URGENT and the conditions do not count.
 */
static inline bool monsync_has_sleepers(struct monsync_lock *lock)
{
	return monsync_first(lock, MONSYNC_WAKE_ALL) || monsync_first(lock, MONSYNC_ENTRY);
}

/**
 * monsync_is_behind() - must a request let a sleeper go first?
 * @lock: the lock
 * @req: the request
 *
 * Context: The object is locked.
 * Return: true if the object keeps strict order, and the first request in ENTRY precedes @req.
 */
static inline bool monsync_is_behind(struct monsync_lock *lock, const struct monsync_request *req)
{
	const struct monsync_request *first;

	if (!monsync_is_ordered(lock->obj))
		return false;
	first = monsync_first(lock, MONSYNC_ENTRY);
	return first && monsync_precedes(first, req);
}

/**
 * monsync_handoff_demand() - how much of a lock must a request leave for the handoff waiter?
 * @lock: the lock
 * @req: the request
 *
 * Context: The object is locked.
 * Return: The handoff waiter's count if that waiter precedes @req, or else 0.
 */
static inline s64 monsync_handoff_demand(const struct monsync_lock *lock,
					 const struct monsync_request *req)
{
	return lock->handoff && monsync_precedes(lock->handoff, req) ? lock->handoff->count : 0;
}

#endif /* MONSYNC_WAITLIST_H */
