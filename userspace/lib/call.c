// SPDX-License-Identifier: MIT
/* Calling the module. */
#include <sys/syscall.h>
#include <unistd.h>

#include "internal.h"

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

int monsync_mark_consistent(struct monsync *obj)
{
	return monsync_ioctl(obj->fd, MONSYNC_IOC_MARK_CONSISTENT, 0);
}
