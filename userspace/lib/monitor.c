// SPDX-License-Identifier: MIT
/* Monitors. */
#include "internal.h"

static bool is_inside(const struct monsync *monitor, const struct member *me)
{
	return me && (word_read(monitor) & MONSYNC_WORD_VALUE) == me->id;
}

static uint32_t posted(const struct monsync *monitor)
{
	return __atomic_load_n(&monitor->page->posted, __ATOMIC_RELAXED);
}

/* Only the owner can add a waiter, so to the owner a "no" stays true. */
static bool is_awaited(const struct monsync *monitor, unsigned int cond)
{
	return __atomic_load_n(&monitor->page->awaited[cond / 32], __ATOMIC_RELAXED) &
	       1U << cond % 32;
}

static slow_path int enter_slowly(struct monsync *monitor, uint64_t deadline)
{
	struct member *me = monsync_join(monitor, MONSYNC_MONITOR);

	if (monitor->flags & MONSYNC_RECURSIVE && is_inside(monitor, me))
		return nest(monitor, me);
	return monsync_acquire(monitor, me, take_exclusive, MONSYNC_ENTER, 1, deadline);
}

int monsync_enter(struct monsync *monitor, uint64_t deadline)
{
	const struct member *me = member_of(monitor, MONSYNC_MONITOR);

	if (likely(me && word_swap(monitor, 0, me->id)))
		return 0;
	return enter_slowly(monitor, deadline);
}

static slow_path int leave_slowly(struct monsync *monitor)
{
	struct member *me = member_of(monitor, MONSYNC_MONITOR);

	if (!me || !me->nested)
		return monsync_ioctl(monitor->fd, MONSYNC_IOC_LEAVE, 0);
	me->nested--;
	return 0;
}

int monsync_leave(struct monsync *monitor)
{
	const struct member *me = member_of(monitor, MONSYNC_MONITOR);

	if (likely(me && !(me->nested | posted(monitor)) && word_swap(monitor, me->id, 0)))
		return 0;
	return leave_slowly(monitor);
}

/* A handler ends only the wait for the condition; getting back inside takes what it takes. */
static int cancel_wait(struct monsync *monitor)
{
	int ret;

	do {
		ret = monsync_ioctl(monitor->fd, MONSYNC_IOC_CANCEL_WAIT, 0);
	} while (ret == -EINTR);
	return ret == -ECANCELED ? -EINTR : ret;
}

int monsync_wait(struct monsync *monitor, unsigned int cond, uint64_t deadline)
{
	struct monsync_ioc_wait args = { .cond = cond, .deadline = deadline };
	int ret = monsync_ioctl(monitor->fd, MONSYNC_IOC_WAIT, (uintptr_t)&args);

	return ret == -EINTR ? cancel_wait(monitor) : ret;
}

/*
 * A Mesa waiter cannot run until the signaller leaves or waits, which is then a
 * system call anyway. So the signal is only posted, to ride along with that.
 */
static bool signal_quickly(struct monsync *monitor, unsigned int cond, uint32_t how)
{
	if (cond >= MONSYNC_NR_CONDS || !is_inside(monitor, member_of(monitor, MONSYNC_MONITOR)))
		return false;
	if (!is_awaited(monitor, cond))
		return true;
	if (monitor->flags & MONSYNC_HOARE || posted(monitor))
		return false;
	__atomic_store_n(&monitor->page->posted, how | cond, __ATOMIC_RELAXED);
	return true;
}

int monsync_signal(struct monsync *monitor, unsigned int cond)
{
	int ret;

	if (signal_quickly(monitor, cond, MONSYNC_POST_SIGNAL))
		return 0;
	ret = monsync_ioctl(monitor->fd, MONSYNC_IOC_SIGNAL, cond);
	return ret == -EINTR ? cancel_wait(monitor) : ret;
}

int monsync_broadcast(struct monsync *monitor, unsigned int cond)
{
	if (!(monitor->flags & MONSYNC_HOARE) &&
	    signal_quickly(monitor, cond, MONSYNC_POST_BROADCAST))
		return 0;
	return monsync_ioctl(monitor->fd, MONSYNC_IOC_BROADCAST, cond);
}

int monsync_signal_leave(struct monsync *monitor, unsigned int cond)
{
	struct member *me = member_of(monitor, MONSYNC_MONITOR);
	int err = 0;

	if (!me || cond >= MONSYNC_NR_CONDS || is_awaited(monitor, cond) || posted(monitor) ||
	    !word_swap(monitor, me->id, 0))
		err = monsync_ioctl(monitor->fd, MONSYNC_IOC_SIGNAL_LEAVE, cond);
	if (me && !err)
		me->nested = 0;
	return err;
}
