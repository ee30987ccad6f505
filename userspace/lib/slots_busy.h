/* SPDX-License-Identifier: MIT */
/*
 * A process is busy from before it claims a slot until it has let go of it and rung the bell.
 * Only the end of a busy process makes the others look at the slots. The module adds up the
 * counters then, when no thread is running, so they need no barrier but the compiler's.
 */
#ifndef MONSYNC_SLOTS_BUSY_H
#define MONSYNC_SLOTS_BUSY_H

#include "slots_takers.h"

/* A thread is known by the address of its storage, so a later thread can inherit a counter. */
static inline void count_busy(const struct slots *q, uint32_t change)
{
	uintptr_t thread = (uintptr_t)&monsync_caller;
	uint32_t nr = (uint32_t)thread * UINT32_C(0x9e3779b1) / (UINT32_MAX / MONSYNC_NR_COUNTERS + 1);
	struct monsync_counter *counter = &q->local->counters[nr];

	__atomic_signal_fence(__ATOMIC_SEQ_CST);
	if (likely(READ_ONCE(counter->thread) == thread) ||
	    (!READ_ONCE(counter->thread) && SWAP(counter->thread, 0, thread)))
		WRITE_ONCE(counter->own, READ_ONCE(counter->own) + change);
	else
		__atomic_add_fetch(&counter->shared, change, __ATOMIC_RELAXED);
	__atomic_signal_fence(__ATOMIC_SEQ_CST);
}

static inline void begin_busy(const struct slots *q)
{
	count_busy(q, 1);
}

static inline void end_busy(const struct slots *q)
{
	count_busy(q, (uint32_t)-1);
}

#endif /* MONSYNC_SLOTS_BUSY_H */
