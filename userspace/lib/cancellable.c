// SPDX-License-Identifier: MIT
/* A condition wait that a descriptor can cancel. It makes a pollable request, and polls both descriptors. */
#include <poll.h>
#include <pthread.h>
#include <sys/syscall.h>

#include "internal.h"

/* Leaves every level of a recursive hold, and returns how many there were. */
static uint64_t leave_all_levels(struct monsync *monitor)
{
	bool is_recursive = (monitor->flags & (MONSYNC_RECURSIVE | MONSYNC_ANY_THREAD)) == MONSYNC_RECURSIVE;
	uint64_t levels = 0;

	while ((is_recursive || !levels) && !monsync_leave(monitor))
		levels++;
	return levels;
}

/* A wait must return inside the monitor. Unlike an enter, REENTER is never a deadlock's victim. */
static int reenter(struct monsync *monitor, uint64_t levels)
{
	int ret;

	do {
		ret = monitor->flags & MONSYNC_ANY_THREAD ? monsync_enter(monitor, MONSYNC_FOREVER) :
							    monsync_call(monitor, MONSYNC_IOC_REENTER, 0);
	} while (ret == -EINTR);
	while (ret >= 0 && levels-- > 1)
		monsync_enter(monitor, MONSYNC_FOREVER);
	return ret;
}

/* Sleeps until either descriptor is readable. Returns the result for a wait that was not signalled. */
static int poll_both(int request, int cancel, uint64_t deadline)
{
	struct pollfd fds[] = { { request, POLLIN, 0 }, { cancel, POLLIN, 0 } };
	uint64_t now = monsync_after_ms(0), left = deadline > now ? deadline - now : 0;
	const struct timespec limit = { (time_t)(left / 1000000000), (long)(left % 1000000000) };
	int saved = errno, state, ret;

	pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &state);
	ret = ppoll(fds, 2, left / 1000000000 < INT32_MAX ? &limit : NULL, NULL);
	ret = ret < 0 ? -errno : ret ? -ECANCELED : -ETIMEDOUT;
	pthread_setcancelstate(state, NULL);
	errno = saved;
	return ret;
}

int monsync_wait_cancellable(struct monsync *monitor, unsigned int cond, int cancel, uint64_t deadline)
{
	uint32_t owner_deaths = READ_ONCE(monitor->page->owner_deaths);
	int request, unsignalled, ret;
	uint64_t levels;

	if (monitor->kind != MONSYNC_MONITOR)
		return monsync_wrong_kind(monitor);
	request = monsync_request_start(monitor, MONSYNC_WAIT, cond);
	if (request < 0)
		return request;
	levels = leave_all_levels(monitor);
	unsignalled = poll_both(request, cancel, deadline);
	ret = reenter(monitor, levels);
	if (ret >= 0) {
		bool died = ret || READ_ONCE(monitor->page->owner_deaths) != owner_deaths;

		ret = monsync_request_finish(request);
		ret = died ? MONSYNC_OWNER_DIED : ret == -EAGAIN ? unsignalled : ret;
	}
	monsync_syscall(SYS_close, request, 0, 0);
	return ret;
}
