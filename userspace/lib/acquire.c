// SPDX-License-Identifier: MIT
/*
 * Acquiring an object that the first try did not get.
 *
 * Queueing closes the word, and so sends everybody else to the module too. Most
 * holds are short, or only long because the holder has lost its CPU. So a
 * newcomer first lingers: it spins, and offers its CPU.
 */
#include <sched.h>
#include <sys/syscall.h>

#include "internal.h"

#define FIRST_PAUSE	100
#define LAST_PAUSE	800
#define YIELDS		8
#define LINGER_MS	20

/* Looks ever less often, which leaves the word's cache line to the holder. */
static bool spin(struct monsync *obj, const struct member *me, attempt_fn *attempt)
{
	for (int pause = FIRST_PAUSE; pause <= LAST_PAUSE; pause *= 2) {
		for (int i = 0; i < pause; i++)
			__asm__ volatile("");
		if (attempt(obj, me))
			return true;
	}
	return false;
}

/* A real-time thread that yields may never run again, and outside the queue nothing helps it. */
static bool may_yield(void)
{
	int policy = monsync_syscall(SYS_sched_getscheduler, 0, 0, 0) & ~SCHED_RESET_ON_FORK;

	return policy == SCHED_OTHER || policy == SCHED_BATCH;
}

static bool linger(struct monsync *obj, const struct member *me, attempt_fn *attempt,
		   uint64_t deadline)
{
	uint64_t until;

	if (deadline == MONSYNC_NOWAIT || obj->flags & MONSYNC_FIFO || is_inconsistent(obj))
		return false;
	if (spin(obj, me, attempt))
		return true;

	until = monsync_after_ms(LINGER_MS);
	if (deadline < until || !may_yield())
		return false;
	for (int i = 0; i < YIELDS && monsync_after_ms(0) < until; i++) {
		monsync_syscall(SYS_sched_yield, 0, 0, 0);
		if (spin(obj, me, attempt))
			return true;
	}
	return false;
}

int monsync_acquire(struct monsync *obj, const struct member *me, attempt_fn *attempt,
		    enum monsync_op op, uint32_t n, uint64_t deadline)
{
	struct monsync_ioc_acquire args = { .op = op, .count = n, .deadline = deadline };

	if (me && (attempt(obj, me) || linger(obj, me, attempt, deadline)))
		return 0;
	return monsync_ioctl(obj->fd, MONSYNC_IOC_ACQUIRE, (uintptr_t)&args);
}
