// SPDX-License-Identifier: MIT
/* Pollable requests. */
#include <sys/syscall.h>

#include "internal.h"

int monsync_request_start(struct monsync *obj, enum monsync_op op, uint32_t n)
{
	struct monsync_ioc_request args = { .op = op, .count = n };
	int first, fd;

	join_if_sanitized(obj);
	if (obj->kind == MONSYNC_BARRIER)
		monsync_note_release(obj);
	first = monsync_call(obj, MONSYNC_IOC_REQUEST, (uintptr_t)&args);
	fd = monsync_dup_off_stdio(first);
	if (fd != first)
		monsync_syscall(SYS_close, first, 0, 0);
	return fd;
}

static int request_ioctl(int request, unsigned int cmd, void *args)
{
	int ret = monsync_ioctl(request, cmd, (uintptr_t)args);

	return ret == -ENOTTY ? monsync_invalid("the descriptor is not that of a request") : ret;
}

int monsync_request_finish(int request)
{
	int ret = request_ioctl(request, MONSYNC_IOC_FINISH, NULL);

	if (ret >= 0)
		monsync_note_finish();
	return ret;
}

int monsync_request_cancel(int request)
{
	return request_ioctl(request, MONSYNC_IOC_CANCEL, NULL);
}

int monsync_request_share(int request, enum monsync_share action, struct monsync_wakeups *wakeups)
{
	struct monsync_ioc_share args = { .action = action };
	int err;

	if (!wakeups)
		return monsync_null_argument();
	err = request_ioctl(request, MONSYNC_IOC_SHARE, &args);
	if (err == -EINVAL)
		return monsync_invalid("the request is no condition wait, or has no signal, or the action is unknown");
	if (!err)
		*wakeups = (struct monsync_wakeups){
			args.signals, args.broadcast, args.outcome == MONSYNC_OWNER_DIED, args.outcome == -ECONNRESET
		};
	return err;
}
