// SPDX-License-Identifier: MIT
#include <sys/eventfd.h>
#include <sys/syscall.h>
#include <sys/timerfd.h>

#include "buffer.h"

/*
 * How long a call with MONSYNC_NOWAIT waits for another caller to finish its copy, and how long an
 * event loop waits before it retries a busy monitor.
 */
#define RETRY_MS 1

#define MAX_PAUSES 64

static enum attempt spin_check(const struct acquisition *entry)
{
	return seems_ready_and_unlocked((const struct buffer_wait *)entry) ? SUCCEEDED : BUSY;
}

/*
 * The producer or consumer on another CPU is often nearly done, and sleeping would cost both
 * processes a system call.
 */
void monsync_buffer_spin(struct buffer_wait *wait)
{
	if (may_spin(&wait->entry))
		monsync_spin(&wait->entry, spin_check, MAX_PAUSES, wait->backoff);
}

int monsync_buffer_fail(struct monsync *monitor, int err)
{
	for (unsigned int cond = MESSAGE; cond <= OVERFLOW_EMPTY; cond++)
		monsync_broadcast(monitor, cond);
	monsync_leave(monitor);
	return err;
}

/* What a wait that has run out of time returns. A call that does not wait has to hear of a loss too. */
static int give_up(const struct buffer_wait *wait, int err)
{
	unsigned int depends_on = wait->cond == MESSAGE ? MONSYNC_PRODUCER : MONSYNC_CONSUMER;

	return err == -ETIMEDOUT && is_broken(wait->entry.obj, depends_on) && !seems_ready(wait) ? -ECONNRESET : err;
}

/*
 * Rolls back if @entered says that an owner died, and then returns whether the caller can go on. On
 * an error, it has left the monitor.
 */
static inline int repair_and_check(struct buffer_wait *wait, int entered)
{
	int ret = entered == MONSYNC_OWNER_DIED ? monsync_rollback(wait->entry.obj) : 0;

	ret = ret ?: wait->check_ready(wait);
	return ret < 0 ? monsync_buffer_fail(wait->entry.obj, ret) : ret;
}

static struct wait_plan plan_wait(struct buffer_wait *wait, bool polls)
{
	struct wait_plan plan = { .cond = polls && wait->cond == MESSAGE ? MESSAGE_POLLED : wait->cond };

	if (wait->prepare)
		wait->prepare(wait, polls, &plan);
	return plan;
}

/*
 * Unlike monsync_wait(), this does not re-enter the monitor when it gives up. So an owner that is
 * stopped cannot delay the caller past its deadline, or after a signal handler has run.
 */
static slow_path int wait_until_ready(struct buffer_wait *wait)
{
	struct monsync *monitor = wait->entry.obj;
	uint64_t deadline = wait->entry.deadline;
	int give_up_err = -ETIMEDOUT, ret;

	while (deadline != MONSYNC_NOWAIT) {
		struct wait_plan plan = plan_wait(wait, false);
		uint64_t next_check = plan.ms ? monsync_after_ms(plan.ms) : MONSYNC_FOREVER;
		struct monsync_ioc_wait args = { .cond = plan.cond, .deadline = deadline };

		if (next_check < deadline)
			args.deadline = next_check;
		while ((ret = monsync_call(monitor, MONSYNC_IOC_WAIT_OR_LEAVE, (uintptr_t)&args)) == -EINTR) {
			give_up_err = -EINTR;
			deadline = MONSYNC_NOWAIT;
			args.deadline = MONSYNC_NOWAIT;
		}
		if (ret == -ETIMEDOUT && next_check < deadline) {
			ret = monsync_enter(monitor, deadline);
			if (ret < 0)
				return ret;
		}
		if (ret < 0)
			return ret == -ETIMEDOUT ? give_up_err : buffer_leave(monitor, ret);
		ret = repair_and_check(wait, ret);
		if (ret)
			return ret < 0 ? ret : 0;
	}
	return buffer_leave(monitor, give_up(wait, give_up_err));
}

/*
 * Continues after a monsync_enter() that returned @entered. If the enter timed out although the
 * queue seems ready, it retries briefly: a call should not fail only because another is copying.
 */
int monsync_buffer_await(struct buffer_wait *wait, int entered)
{
	int ret = entered;

	if (ret == -ETIMEDOUT && seems_ready(wait))
		ret = monsync_enter(wait->entry.obj, monsync_after_ms(RETRY_MS));
	if (ret >= 0)
		ret = repair_and_check(wait, ret);
	return ret > 0 ? 0 : ret ? give_up(wait, ret) : wait_until_ready(wait);
}

/* Uses an eventfd, because even a timer that is already due becomes readable only after its interrupt. */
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

/*
 * A busy monitor is retried after a timer. A request to enter would not do: once granted, it would
 * hold the monitor until the event loop got round to it.
 */
int monsync_buffer_poll(struct buffer_wait *wait)
{
	struct monsync *monitor = wait->entry.obj;
	int ret = monsync_enter(monitor, wait->entry.deadline);
	struct wait_plan plan;

	if (ret < 0)
		return ret == -ETIMEDOUT ? readable_after(RETRY_MS) : ret;
	ret = repair_and_check(wait, ret);
	if (ret)
		return ret < 0 ? ret : buffer_leave(monitor, 0) ?: monsync_readable_now();
	plan = plan_wait(wait, true);
	ret = plan.ms ? readable_after(plan.ms) : monsync_request_start(monitor, MONSYNC_WAIT, plan.cond);
	monsync_leave(monitor);
	return ret;
}
