// SPDX-License-Identifier: MIT
/* Acquiring an object that the first try did not get. */
#include "internal.h"

#define MOST_PAUSES 16

static void relax(void)
{
#if defined(__x86_64__) || defined(__i386__)
	__builtin_ia32_pause();
#elif defined(__aarch64__)
	__asm__ volatile("isb");
#endif
}

/*
 * Most holds are over sooner than a system call. Looking ever less often leaves
 * the word's cache line to the holder.
 */
static bool spin(struct monsync *obj, const struct member *me, attempt_fn *attempt,
		 uint64_t deadline)
{
	if (deadline == MONSYNC_NOWAIT || obj->flags & MONSYNC_FIFO)
		return false;
	for (int pauses = 2; pauses <= MOST_PAUSES; pauses *= 2) {
		for (int i = 0; i < pauses; i++)
			relax();
		if (attempt(obj, me))
			return true;
	}
	return false;
}

int monsync_acquire(struct monsync *obj, const struct member *me, attempt_fn *attempt,
		    enum monsync_op op, uint32_t n, uint64_t deadline)
{
	struct monsync_ioc_acquire args = { .op = op, .count = n, .deadline = deadline };

	if (me && (attempt(obj, me) || spin(obj, me, attempt, deadline)))
		return 0;
	return monsync_ioctl(obj->fd, MONSYNC_IOC_ACQUIRE, (uintptr_t)&args);
}
