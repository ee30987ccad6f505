// SPDX-License-Identifier: MIT
/* monsync's objects, behind the benchmark's interface. */
#include <fcntl.h>
#include <linux/monsync.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "bench.h"

static void create_mesa(void)
{
	check(!monsync_monitor_open(&object, NULL, 0, NULL));
}

static void create_hoare(void)
{
	check(!monsync_monitor_open(&object, NULL, MONSYNC_HOARE, NULL));
}

static void create_fifo(void)
{
	check(!monsync_monitor_open(&object, NULL, MONSYNC_FIFO, NULL));
}

static bool enter(void)
{
	int result = monsync_enter(object, MONSYNC_FOREVER);

	check(result >= 0);
	return result;
}

static void leave(void)
{
	check(!monsync_leave(object));
}

static void await(int cond)
{
	check(!monsync_wait(object, cond, MONSYNC_FOREVER));
}

static void signal_and_go(int cond)
{
	check(!monsync_signal(object, cond) && !monsync_leave(object));
}

static void broadcast_and_go(int cond)
{
	check(!monsync_broadcast(object, cond) && !monsync_leave(object));
}

#define MONITOR(how) { \
	.create = how, .enter = enter, .leave = leave, .wait = await, \
	.signal_and_go = signal_and_go, .broadcast_and_go = broadcast_and_go, \
}

const struct lock our_mesa = MONITOR(create_mesa);
const struct lock our_hoare = MONITOR(create_hoare);
const struct lock our_fifo = MONITOR(create_fifo);

static void create_rwlock(void)
{
	check(!monsync_rwlock_open(&object, NULL, 0, NULL));
}

static void read_lock(void)
{
	check(!monsync_read_lock(object, MONSYNC_FOREVER));
}

static bool write_lock(void)
{
	check(!monsync_write_lock(object, MONSYNC_FOREVER));
	return false;
}

static void unlock(void)
{
	check(!monsync_unlock(object));
}

const struct lock our_rwlock = {
	.create = create_rwlock, .enter = write_lock, .leave = unlock, .read_lock = read_lock,
};

static void create_sem(void)
{
	check(!monsync_sem_open(&object, NULL, 0, &(struct monsync_attr){ .value = 1 }));
}

const struct lock our_sem = { .create = create_sem };

static int raw_fd;

static void create_raw(void)
{
	struct monsync_ioc_create args = { .kind = MONSYNC_KIND_MONITOR };
	int control = open(MONSYNC_CONTROL, O_RDWR);

	raw_fd = ioctl(control, MONSYNC_IOC_CREATE, &args);
	check(raw_fd >= 0);
	close(control);
}

static void destroy_raw(void)
{
	close(raw_fd);
}

static bool raw_enter(void)
{
	struct monsync_ioc_acquire args = {
		.op = MONSYNC_OP_ENTER, .count = 1, .deadline = MONSYNC_FOREVER
	};

	check(!ioctl(raw_fd, MONSYNC_IOC_ACQUIRE, &args));
	return false;
}

static void raw_leave(void)
{
	check(!ioctl(raw_fd, MONSYNC_IOC_LEAVE, 0));
}

const struct lock our_ioctls = {
	.create = create_raw, .destroy = destroy_raw, .enter = raw_enter, .leave = raw_leave,
};
