// SPDX-License-Identifier: MIT
/* Monitors. */
#include "internal.h"

static uint32_t posted(const struct monsync *monitor)
{
	return READ_ONCE(monitor->page->posted);
}

/*
 * The levels of a recursive hold beyond the first are counted in the handle, where every copy of the
 * library sees them. Only the owner uses that count. If it has another thread's id, it was left by a
 * thread that ended, or by the parent of a fork.
 */
static bool is_nested(const struct monsync *monitor)
{
	return READ_ONCE(monitor->slow_flags) & SLOW_NESTED;
}

static uint32_t levels_of(const struct monsync *monitor, const struct client *me)
{
	return is_nested(monitor) && monitor->nest_id == id_of(me) ? monitor->nest_depth : 0;
}

static void set_levels(struct monsync *monitor, const struct client *me, uint32_t levels)
{
	monitor->nest_id = id_of(me);
	monitor->nest_depth = levels;
	WRITE_ONCE(monitor->slow_flags, (READ_ONCE(monitor->slow_flags) & ~SLOW_NESTED) | (levels ? SLOW_NESTED : 0));
}

static slow_path int enter_slowly(struct monsync *monitor, uint64_t deadline)
{
	bool nests = (monitor->flags & (MONSYNC_RECURSIVE | MONSYNC_ANY_THREAD)) == MONSYNC_RECURSIVE;
	const struct client *me = nests ? client_of(monitor, MONSYNC_MONITOR) : NULL;

	if (!is_owner(monitor, me) || levels_of(monitor, me) == UINT32_MAX)
		return monsync_acquire_slowly(monitor, MONSYNC_ENTER, 1, deadline);
	set_levels(monitor, me, levels_of(monitor, me) + 1);
	return READ_ONCE(monitor->page->inconsistent) ? MONSYNC_OWNER_DIED : 0;
}

int monsync_enter(struct monsync *monitor, uint64_t deadline)
{
	const struct client *me = client_guess(monitor);

	if (likely(is_client(me, monitor, MONSYNC_MONITOR) && take_word(monitor, word_of(monitor), 0, me)))
		return 0;
	return enter_slowly(monitor, deadline);
}

static slow_path int leave_slowly(struct monsync *monitor)
{
	const struct client *me = client_of(monitor, MONSYNC_MONITOR);

	if (is_nested(monitor) && is_owner(monitor, me)) {
		uint32_t levels = levels_of(monitor, me);

		set_levels(monitor, me, levels - !!levels);
		if (levels)
			return 0;
	}
	if (me && !posted(monitor) && release_exclusive(monitor, me))
		return 0;
	return monsync_call(monitor, MONSYNC_IOC_LEAVE, 0);
}

int monsync_leave(struct monsync *monitor)
{
	const struct client *me = client_guess(monitor);

	if (likely(is_client(me, monitor, MONSYNC_MONITOR) &&
		   !(READ_ONCE(monitor->slow_flags) | posted(monitor)) && release_word(monitor, me)))
		return 0;
	return leave_slowly(monitor);
}

/*
 * Before a wait or a signal lets other threads in, the owner moves its nested levels out of the
 * handle. restore_levels() puts them back.
 */
static uint32_t take_levels(struct monsync *monitor)
{
	const struct client *me = is_nested(monitor) ? client_of(monitor, MONSYNC_MONITOR) : NULL;
	uint32_t levels;

	if (!is_owner(monitor, me))
		return 0;
	levels = levels_of(monitor, me);
	set_levels(monitor, me, 0);
	return levels;
}

static void restore_levels(struct monsync *monitor, uint32_t levels)
{
	const struct client *me = levels ? client_of(monitor, MONSYNC_MONITOR) : NULL;

	if (is_owner(monitor, me))
		set_levels(monitor, me, levels_of(monitor, me) + levels);
}

/* A signal handler ends only the wait for the condition. Re-entering the monitor cannot be interrupted. */
static int suspend(struct monsync *monitor, unsigned int cmd, uintptr_t arg)
{
	uint32_t levels = take_levels(monitor);
	int ret = monsync_call(monitor, cmd, arg);

	while (ret == -EINTR)
		ret = monsync_call(monitor, MONSYNC_IOC_CANCEL_WAIT, 0);
	restore_levels(monitor, levels);
	return ret == -ECANCELED ? -EINTR : ret;
}

int monsync_wait(struct monsync *monitor, unsigned int cond, uint64_t deadline)
{
	struct monsync_ioc_wait args = { .cond = cond, .deadline = deadline };

	return suspend(monitor, MONSYNC_IOC_WAIT, (uintptr_t)&args);
}

/* The page has room for one signal. With MONSYNC_ANY_THREAD, several threads may post at once. */
static bool post(struct monsync *monitor, uint32_t signal)
{
	uint32_t none = 0;

	if (monitor->flags & MONSYNC_ANY_THREAD)
		return __atomic_compare_exchange_n(&monitor->page->posted, &none, signal, false,
						   __ATOMIC_RELAXED, __ATOMIC_RELAXED);
	if (posted(monitor))
		return false;
	WRITE_ONCE(monitor->page->posted, signal);
	return true;
}

/*
 * A Mesa waiter cannot run until the signaller leaves or waits, which is then a system call anyway.
 * So the signal is only posted in the page, and the module delivers it during that system call.
 */
static bool signal_quickly(struct monsync *monitor, unsigned int cond, uint32_t how)
{
	if (monitor->flags & MONSYNC_MONITORS)
		return monsync_set_is_alone(monitor, cond);
	if (cond >= MONSYNC_NR_CONDS || !is_owner(monitor, client_of(monitor, MONSYNC_MONITOR)))
		return false;
	if (!is_awaited(monitor, cond))
		return true;
	/* With MONSYNC_PRIORITY, a waiter boosts the owner as soon as it is signalled, so do not defer. */
	return !(monitor->flags & (MONSYNC_HOARE | MONSYNC_PRIORITY)) && post(monitor, how | cond);
}

int monsync_signal(struct monsync *monitor, unsigned int cond)
{
	if (signal_quickly(monitor, cond, MONSYNC_POST_SIGNAL))
		return 0;
	return suspend(monitor, MONSYNC_IOC_SIGNAL, cond);
}

int monsync_broadcast(struct monsync *monitor, unsigned int cond)
{
	if (!(monitor->flags & MONSYNC_HOARE) &&
	    signal_quickly(monitor, cond, MONSYNC_POST_BROADCAST))
		return 0;
	return monsync_call(monitor, MONSYNC_IOC_BROADCAST, cond);
}

int monsync_signal_leave(struct monsync *monitor, unsigned int cond)
{
	uint32_t levels = take_levels(monitor);
	const struct client *me = client_of(monitor, MONSYNC_MONITOR);
	int err;

	if (me && cond < MONSYNC_NR_CONDS && !is_awaited(monitor, cond) && !posted(monitor) &&
	    release_exclusive(monitor, me))
		return 0;
	err = monsync_call(monitor, MONSYNC_IOC_SIGNAL_LEAVE, cond);
	if (err)
		restore_levels(monitor, levels);
	return err;
}
