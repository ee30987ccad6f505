// SPDX-License-Identifier: MIT
/* Calling the module. */
#include <sys/syscall.h>
#include <unistd.h>

#include "internal.h"

#define SPINS 100

int monsync_syscall(long number, long a, long b, long c)
{
	int saved = errno;
	int ret = (int)syscall(number, a, b, c);

	if (ret < 0)
		ret = -errno;
	errno = saved;
	return ret;
}

int monsync_ioctl(int fd, unsigned int cmd, uintptr_t arg)
{
	return monsync_syscall(SYS_ioctl, fd, (long)cmd, (long)arg);
}

/* Most holds are over sooner than a sleep could begin. */
static bool spin(struct monsync *obj, const struct member *me, attempt_fn *attempt,
		 uint64_t deadline)
{
	int spins = deadline == MONSYNC_NOWAIT || obj->flags & MONSYNC_FIFO ? 0 : SPINS;

	while (!attempt(obj, me))
		if (!spins-- || word_read(obj) & MONSYNC_WORD_CLOSED)
			return false;
	return true;
}

int monsync_acquire(struct monsync *obj, const struct member *me, attempt_fn *attempt,
		    enum monsync_op op, uint32_t n, uint64_t deadline)
{
	struct monsync_ioc_acquire args = { .op = op, .count = n, .deadline = deadline };

	if (me && spin(obj, me, attempt, deadline))
		return 0;
	return monsync_ioctl(obj->fd, MONSYNC_IOC_ACQUIRE, (uintptr_t)&args);
}

int monsync_mark_consistent(struct monsync *obj)
{
	return monsync_ioctl(obj->fd, MONSYNC_IOC_MARK_CONSISTENT, 0);
}
