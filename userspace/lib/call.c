// SPDX-License-Identifier: MIT
/*
 * Calling the module, but never through a descriptor that a handle has lost to
 * close() or dup2().
 *
 * If the lost descriptor was the process's last one for the handle, the module revokes the page, so
 * the loss is certain to be seen. If a duplicate is still open, there are only two symptoms:
 * another handle gets the same number, or the file rejects our ioctls. After either,
 * monsync_owns_fd() asks the module.
 */
#include <fcntl.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "internal.h"

#define NR_FD_SERIALS 1024

/* The serial of the latest handle to get each descriptor, modulo NR_FD_SERIALS. A close adds 1. */
static _Alignas(8) uint64_t fd_serials[NR_FD_SERIALS];
static bool fds_may_collide;

int monsync_syscall(long number, long a, long b, long c)
{
	int saved = errno;
	int ret = (int)syscall(number, a, b, c);

	if (ret < 0)
		ret = monsync_fail(-errno, NULL);
	errno = saved;
	return ret;
}

int monsync_ioctl(int fd, unsigned int cmd, uintptr_t arg)
{
	return monsync_syscall(SYS_ioctl, fd, (long)cmd, (long)arg);
}

/* Keeps handles off descriptors 0 to 2, which programs redirect without checking who uses them. */
int monsync_dup_off_stdio(int fd)
{
	bool inherited;
	int copy;

	if (fd < 0 || fd > STDERR_FILENO)
		return fd;
	inherited = !monsync_syscall(SYS_fcntl, fd, F_GETFD, 0);
	copy = monsync_syscall(SYS_fcntl, fd, inherited ? F_DUPFD : F_DUPFD_CLOEXEC,
			       STDERR_FILENO + 1);
	return copy == -EINVAL ? -EMFILE : copy;
}

void monsync_register_fd(struct monsync *obj)
{
	obj->checked_serial = obj->serial;
	WRITE_ONCE(fd_serials[obj->fd % NR_FD_SERIALS], obj->serial);
	if (obj->fd >= NR_FD_SERIALS)
		WRITE_ONCE(fds_may_collide, true);
}

void monsync_unregister_fd(struct monsync *obj)
{
	WRITE_ONCE(fd_serials[obj->fd % NR_FD_SERIALS], obj->serial + 1);
}

/* An entry of 0 means that another copy of the library has opened the handle. */
bool monsync_fd_may_be_open(int fd, uint64_t serial)
{
	uint64_t latest = READ_ONCE(fd_serials[(unsigned int)fd % NR_FD_SERIALS]);

	return !latest || latest == serial || (READ_ONCE(fds_may_collide) && latest != serial + 1);
}

bool monsync_owns_fd(struct monsync *obj)
{
	struct monsync_ioc_info info = { 0 };

	if (is_revoked(obj))
		return false;
	if (!monsync_ioctl(READ_ONCE(obj->fd), MONSYNC_IOC_INFO, (uintptr_t)&info) &&
	    info.id == obj->id && info.flags == obj->flags)
		return true;
	WRITE_ONCE(obj->fd, -EBADF);
	WRITE_ONCE(obj->serial, 0);
	WRITE_ONCE(obj->max, 0);
	WRITE_ONCE(obj->fast_ops, 0);
	return false;
}

static inline int checked_fd(struct monsync *obj)
{
	int fd = READ_ONCE(obj->fd);
	uint64_t latest;

	if (fd < 0 || is_revoked(obj))
		return -EBADF;
	latest = READ_ONCE(fd_serials[fd % NR_FD_SERIALS]);
	if (!latest || latest == READ_ONCE(obj->checked_serial))
		return fd;
	if (!monsync_owns_fd(obj))
		return -EBADF;
	WRITE_ONCE(obj->checked_serial, latest);
	return fd;
}

int monsync_fd(const struct monsync *obj)
{
	return checked_fd((struct monsync *)obj);
}

int monsync_call(struct monsync *obj, unsigned int cmd, uintptr_t arg)
{
	int fd = checked_fd(obj);
	int ret;

	if (fd < 0)
		return fd;
	monsync_note_call(obj, cmd);
	ret = monsync_ioctl(fd, cmd, arg);
	monsync_note_result(obj, cmd, ret);
	if (likely(ret >= 0))
		return ret;
	if ((ret == -ENOTTY || ret == -EBADF) && !monsync_owns_fd(obj))
		return -EBADF;
	if (ret == -ENOSPC)
		return monsync_fail(ret, "past the user's limit on records, or an object's on pollable waits");
	return ret == -EINVAL ? monsync_invalid(monsync_ioctl_fault(obj, cmd, arg)) : ret;
}
