// SPDX-License-Identifier: MIT
/* Acquiring an object that the first try did not get. */
#include "internal.h"

#define MOST_PAUSES 16

/* One who spins could overtake a waiter, or keep a holder of lower priority off the CPU. */
bool monsync_may_spin(const struct acquisition *a)
{
	return a->deadline != MONSYNC_NOWAIT &&
	       !(a->obj->flags & (MONSYNC_FIFO | MONSYNC_PRIORITY));
}

/* Looks first, so that trying again and again does not fight the owner for the word. */
enum attempt monsync_take_exclusive(const struct acquisition *a)
{
	return !word_read(a->word) && word_swap(a->word, 0, a->me->id) ? TAKEN : BUSY;
}

/*
 * Most holds are over sooner than a system call. Looking ever less often leaves
 * the word's cache line to the holder.
 */
static bool spin(const struct acquisition *a, attempt_fn *attempt)
{
	enum attempt outcome = attempt(a);

	if (!monsync_may_spin(a))
		return outcome == TAKEN;
	for (int pauses = 2; outcome == BUSY && pauses <= MOST_PAUSES; pauses *= 2) {
		for (int i = 0; i < pauses; i++)
			relax();
		outcome = attempt(a);
	}
	return outcome == TAKEN;
}

int monsync_acquire(const struct acquisition *a, attempt_fn *attempt)
{
	struct monsync_ioc_acquire args = { .op = a->op, .count = a->n, .deadline = a->deadline };

	if (attempt && spin(a, attempt))
		return 0;
	return monsync_call(a->obj, MONSYNC_IOC_ACQUIRE, (uintptr_t)&args);
}
