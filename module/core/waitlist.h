/* SPDX-License-Identifier: GPL-2.0 */
/* Looking at the wait lists of a lock. */
#ifndef MONSYNC_WAITLIST_H
#define MONSYNC_WAITLIST_H

#include "state.h"

/* The least time that running threads get between two heirs of one lock. */
#define MONSYNC_HANDOFF_INTERVAL_NS (4 * NSEC_PER_MSEC)

struct monsync_request *monsync_first_in_tree(struct monsync_lock *lock, u32 list);
ktime_t monsync_new_arrival(struct monsync_object *obj, bool read_clock);
void monsync_waitlist_put(struct monsync_request *req, u32 list);
void monsync_waitlist_del(struct monsync_request *req, bool granted);
void monsync_consider_handoff(struct monsync_request *req);

/* The order of service: by priority, then by arrival. One that has no place yet comes last. */
static inline bool monsync_precedes(const struct monsync_request *a,
				    const struct monsync_request *b)
{
	if (a->priority != b->priority)
		return a->priority > b->priority;
	return (u64)a->arrival - 1 < (u64)b->arrival - 1;
}

/* Either may be NULL. */
static inline struct monsync_request *monsync_earlier(struct monsync_request *a,
						      struct monsync_request *b)
{
	return !a || (b && monsync_precedes(b, a)) ? b : a;
}

static inline struct monsync_request *monsync_first(struct monsync_lock *lock, u32 list)
{
	struct monsync_request *req;

	if (list < MONSYNC_NR_PLAIN_LISTS)
		return list_first_entry_or_null(&lock->lists[list], struct monsync_request, link);
	req = RB_EMPTY_ROOT(&lock->tree) ? NULL : monsync_first_in_tree(lock, list);
	return req && req->list == list ? req : NULL;
}

/* One that is stopped or in a handler gets a signal only if nobody else can use it. */
static inline struct monsync_request *monsync_next_to_signal(struct monsync_lock *lock, u32 cond)
{
	return monsync_first(lock, MONSYNC_COND + cond) ?: monsync_first(lock, MONSYNC_COND_INTERRUPTED + cond);
}

/* The longest waiter on a condition, whether or not it is in the module. */
static inline struct monsync_request *monsync_first_on_cond(struct monsync_lock *lock, u32 cond)
{
	return monsync_earlier(monsync_first(lock, MONSYNC_COND + cond),
			       monsync_first(lock, MONSYNC_COND_INTERRUPTED + cond));
}

static inline bool monsync_is_in(const struct monsync_request *req, u32 list)
{
	return req->state == MONSYNC_QUEUED && req->list == list;
}

static inline bool monsync_is_on_cond(const struct monsync_request *req)
{
	return req->state == MONSYNC_QUEUED && req->list >= MONSYNC_COND;
}

/* Will it come to compete for the lock, with no further wake-up? */
static inline bool monsync_is_awake(const struct monsync_request *req)
{
	return monsync_is_in(req, MONSYNC_WOKEN) || monsync_is_in(req, MONSYNC_RUNNABLE);
}

/* Is anybody asleep who wants the lock itself, and is not handed it in any case? */
static inline bool monsync_has_sleepers(struct monsync_lock *lock)
{
	return monsync_first(lock, MONSYNC_WAKE_ALL) || monsync_first(lock, MONSYNC_ENTRY);
}

/* Must @req let a sleeper in ENTRY go first, because the object keeps strict order? */
static inline bool monsync_is_behind(struct monsync_lock *lock, const struct monsync_request *req)
{
	const struct monsync_request *first;

	if (!monsync_is_ordered(lock->obj))
		return false;
	first = monsync_first(lock, MONSYNC_ENTRY);
	return first && monsync_precedes(first, req);
}

/* How much of the lock is kept for an heir that @req would overtake. */
static inline s64 monsync_handoff_demand(const struct monsync_lock *lock,
					 const struct monsync_request *req)
{
	return lock->handoff && monsync_precedes(lock->handoff, req) ? lock->handoff->count : 0;
}

#endif /* MONSYNC_WAITLIST_H */
