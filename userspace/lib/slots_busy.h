/* SPDX-License-Identifier: MIT */
/*
 * A process is busy from just before it acquires a slot until it has released the slot and notified
 * the waiters. Other clients scan the slots only if a process ends while it is busy. The module
 * adds up the counters at that point, when none of the process's threads is running, so the
 * counters need only compiler barriers.
 */
#ifndef MONSYNC_SLOTS_BUSY_H
#define MONSYNC_SLOTS_BUSY_H

#include "slots_takers.h"

/*
 * A thread is identified by the address of its thread-local storage, so a later thread can inherit
 * a counter.
 *
 * The compiler barriers keep an increment before the CAS that acquires a slot, and a decrement
 * after the release and the notification. The reader is monsync_slots_is_busy() in
 * module/kinds/slots.c.
 */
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
