// SPDX-License-Identifier: MIT
#include <sys/eventfd.h>
#include <sys/syscall.h>
#include <sys/timerfd.h>

#include "buffer.h"

/* How long a try waits for another caller's copy, and an event loop until it tries again. */
#define MOMENT_MS 1

#define MOST_PAUSES 64

static enum attempt look_again(const struct acquisition *entry)
{
	return looks_free((const struct need *)entry) ? TAKEN : BUSY;
}

/* The other side is often a moment away on another CPU, and a wait would cost both a system call. */
void monsync_buffer_spin(struct need *need)
{
	if (monsync_may_spin(&need->entry))
		monsync_spin(&need->entry, look_again, MOST_PAUSES, need->backoff);
}

int monsync_buffer_fail(struct monsync *monitor, int err)
{
	for (unsigned int cond = MESSAGE; cond <= OVERFLOW_EMPTY; cond++)
		monsync_broadcast(monitor, cond);
	monsync_leave(monitor);
	return err;
}

/* Whether the need is met, after a repair if @entered calls for one. An error is outside. */
static inline int look(struct need *need, int entered)
{
	int ret = entered == MONSYNC_OWNER_DIED ? monsync_rollback(need->entry.obj) : 0;

	ret = ret ?: need->look(need);
	return ret < 0 ? monsync_buffer_fail(need->entry.obj, ret) : ret;
}

static struct pause plan_pause(struct need *need, bool polls)
{
	struct pause pause = { .cond = polls && need->cond == MESSAGE ? MESSAGE_POLLED : need->cond };

	if (need->prepare)
		need->prepare(need, polls, &pause);
	return pause;
}

/*
 * Unlike monsync_wait(), this does not come back inside only to give up, so an
 * owner that is stopped cannot keep it past the deadline, or after a handler.
 */
static slow_path int wait_until_met(struct need *need)
{
	struct monsync *monitor = need->entry.obj;
	uint64_t deadline = need->entry.deadline;
	int ending = -ETIMEDOUT, ret;

	while (deadline != MONSYNC_NOWAIT) {
		struct pause pause = plan_pause(need, false);
		uint64_t next_look = pause.ms ? monsync_after_ms(pause.ms) : MONSYNC_FOREVER;
		struct monsync_ioc_wait args = { .cond = pause.cond, .deadline = deadline };

		if (next_look < deadline)
			args.deadline = next_look;
		while ((ret = monsync_call(monitor, MONSYNC_IOC_WAIT_OR_LEAVE, (uintptr_t)&args)) == -EINTR) {
			ending = -EINTR;
			deadline = MONSYNC_NOWAIT;
			args.deadline = MONSYNC_NOWAIT;
		}
		if (ret == -ETIMEDOUT && next_look < deadline) {
			ret = monsync_enter(monitor, deadline);
			if (ret < 0)
				return ret;
		}
		if (ret < 0)
			return ret == -ETIMEDOUT ? ending : buffer_leave(monitor, ret);
		ret = look(need, ret);
		if (ret)
			return ret < 0 ? ret : 0;
	}
	return buffer_leave(monitor, ending);
}

/* Goes on from an enter. A call that finds what it came for should not fail because another is just copying. */
int monsync_buffer_settle(struct need *need, int entered)
{
	int ret = entered;

	if (ret == -ETIMEDOUT && looks_met(need))
		ret = monsync_enter(need->entry.obj, monsync_after_ms(MOMENT_MS));
	if (ret >= 0)
		ret = look(need, ret);
	return ret > 0 ? 0 : ret ?: wait_until_met(need);
}

/* Not a timer, since even one that is already due is readable only after its interrupt. */
int monsync_readable_now(void)
{
	return monsync_syscall(SYS_eventfd2, 1, EFD_CLOEXEC, 0);
}

static int readable_after(unsigned int ms)
{
	const struct itimerspec when = { .it_value.tv_nsec = ms * 1000000L };
	int saved = errno;
	int fd = monsync_syscall(SYS_timerfd_create, CLOCK_MONOTONIC, TFD_CLOEXEC, 0);

	if (fd >= 0)
		timerfd_settime(fd, 0, &when, NULL);
	errno = saved;
	return fd;
}

/* Not a request to enter, which would hold the monitor until the event loop came round to it. */
int monsync_buffer_poll(struct need *need)
{
	struct monsync *monitor = need->entry.obj;
	int ret = monsync_enter(monitor, need->entry.deadline);
	struct pause pause;

	if (ret < 0)
		return ret == -ETIMEDOUT ? readable_after(MOMENT_MS) : ret;
	ret = look(need, ret);
	if (ret)
		return ret < 0 ? ret : buffer_leave(monitor, 0) ?: monsync_readable_now();
	pause = plan_pause(need, true);
	ret = pause.ms ? readable_after(pause.ms) : monsync_request_start(monitor, MONSYNC_WAIT, pause.cond);
	monsync_leave(monitor);
	return ret;
}
