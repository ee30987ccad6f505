/* SPDX-License-Identifier: MIT */
/*
 * Tracks which callers hold a taken message. After a shutdown, such a caller must not wait for the
 * end of the stream, since it would be waiting for itself.
 *
 * A caller is a thread, a task or a whole handle, and is identified by a number. Each process has a
 * hash table for each handle. An entry has a caller's number and a count of its messages. Any
 * thread may finish a message, so the message remembers its entry. An entry whose count is 0 is
 * free, so nothing has to be cleaned up when a thread or a task ends.
 */
#ifndef MONSYNC_SLOTS_TAKERS_H
#define MONSYNC_SLOTS_TAKERS_H

#include "slots.h"

#define TAKEN_COUNT	((UINT64_C(1) << 25) - 1)
#define FIRST_TAKERS	256

/* The number of the calling thread or of its task, in the bits above TAKEN_COUNT; 0 until it needs one. */
extern __thread fast_tls uint64_t monsync_caller;

uint32_t monsync_add_taker_slowly(const struct slots *q);
bool monsync_is_taker(const struct slots *q);

static inline uint64_t caller_of(const struct slots *q)
{
	return q->obj->flags & MONSYNC_ANY_THREAD ? TAKEN_COUNT + 1 : monsync_caller;
}

/* The upper half of a caller's number is its hash. */
static inline uint32_t first_entry(uint64_t caller)
{
	return (caller >> 32) % FIRST_TAKERS;
}

static inline bool try_entry(uint64_t *entry, uint64_t caller)
{
	uint64_t old = READ_ONCE(*entry), count = old & TAKEN_COUNT;

	return (!count || old - count == caller) && SWAP(*entry, old, caller + count + 1);
}

/* Counts a message that the caller has taken, and returns the entry that has the count. */
static inline uint32_t add_taker(const struct slots *q)
{
	uint64_t caller = caller_of(q);

	if (likely(caller && try_entry(&q->local->takers[first_entry(caller)], caller)))
		return first_entry(caller);
	return monsync_add_taker_slowly(q);
}

static inline void remove_taker(const struct slots *q, uint32_t entry)
{
	__atomic_sub_fetch(&q->local->takers[entry & (q->nr_takers - 1)], 1, __ATOMIC_RELAXED);
}

#endif /* MONSYNC_SLOTS_TAKERS_H */
