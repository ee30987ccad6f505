// SPDX-License-Identifier: MIT
/* monsync's objects, with their results in the C library's terms. */
#include <errno.h>

#include "tools.h"

static int translate(int result)
{
	if (result == MONSYNC_OWNER_DIED)
		return -EOWNERDEAD;
	return result == -ETIMEDOUT ? -EBUSY : result;
}

static void *monitor_create(void)
{
	return new_monitor(0, 0);
}

static int monitor_take(void *lock)
{
	return translate(monsync_enter(lock, MONSYNC_FOREVER));
}

static int monitor_try(void *lock)
{
	return translate(monsync_enter(lock, MONSYNC_NOWAIT));
}

static int monitor_wait(void *lock)
{
	return translate(monsync_wait(lock, 0, MONSYNC_FOREVER) ?: monsync_leave(lock));
}

static int monitor_wake(void *lock, bool all)
{
	return (all ? monsync_broadcast(lock, 0) : monsync_signal(lock, 0)) ?: monsync_leave(lock);
}

static void *rwlock_create(void)
{
	return new_rwlock(0);
}

static int rwlock_read(void *lock)
{
	return translate(monsync_read_lock(lock, MONSYNC_NOWAIT));
}

static int rwlock_write(void *lock)
{
	return translate(monsync_write_lock(lock, MONSYNC_NOWAIT));
}

static void *semaphore_create(void)
{
	return new_semaphore(1, 1);
}

static int borrow(void *lock)
{
	return translate(monsync_borrow(lock, 1, MONSYNC_NOWAIT));
}

const struct tool monsync_reader = TOOL("rwlock", rwlock_create, rwlock_read, rwlock_write);
const struct tool monsync_writer = TOOL("rwlock", rwlock_create, rwlock_write, rwlock_write);
const struct tool monsync_semaphore = TOOL("semaphore", semaphore_create, borrow, borrow);
const struct tool monsync_monitor = {
	"monitor", monitor_create, monitor_take, monitor_try, monitor_wait, monitor_wake,
};
