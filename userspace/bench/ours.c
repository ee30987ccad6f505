// SPDX-License-Identifier: MIT
/* monsync's objects, behind the benchmark's interface. */
#include <fcntl.h>
#include <monsync_private.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "bench.h"

#define MAX_IDLE_CLIENTS 4096

void create_object(enum monsync_kind kind, unsigned int flags, const struct monsync_attr *attr)
{
	if (options.stand_in)
		check(!monsync_from_fd(&object, stand_in_create(kind, flags, attr)));
	else
		check(!monsync_open_kind(&object, kind, NULL, flags, attr));
}

static void create_mesa(const struct side *side)
{
	create_object(MONSYNC_MONITOR, 0, &(struct monsync_attr){ 0 });
}

static void create_hoare(const struct side *side)
{
	check(!monsync_monitor_open(&object, NULL, MONSYNC_HOARE, NULL));
}

static void create_fifo(const struct side *side)
{
	check(!monsync_monitor_open(&object, NULL, MONSYNC_FIFO, NULL));
}

static void create_priority(const struct side *side)
{
	check(!monsync_monitor_open(&object, NULL, MONSYNC_PRIORITY, NULL));
}

static void create_logged(const struct side *side)
{
	struct monsync_attr attr = { .data_size = SAVED_BYTES, .undo_size = 4096 };

	create_object(MONSYNC_MONITOR, 0, &attr);
}

static void create_logged_set(const struct side *side)
{
	struct monsync_attr attr = { .data_size = SAVED_BYTES, .undo_size = 4096, .count = 16 };

	create_object(MONSYNC_SET, 0, &attr);
}

const struct lock our_logged_set = { .create = create_logged_set };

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
const struct lock our_priority = MONITOR(create_priority);
const struct lock our_logged = MONITOR(create_logged);

static int idle_clients[MAX_IDLE_CLIENTS], nr_idle_clients;

void add_idle_clients(long count)
{
	struct monsync_ioc_join join;

	if (options.stand_in)
		return stand_in_add_clients(count);
	allow_all_descriptors();
	for (; nr_idle_clients < count; nr_idle_clients++) {
		idle_clients[nr_idle_clients] = ioctl(monsync_fd(object), MONSYNC_IOC_REOPEN, 0);
		check(!ioctl(idle_clients[nr_idle_clients], MONSYNC_IOC_JOIN, &join));
	}
}

static void close_idle_clients(void)
{
	while (nr_idle_clients)
		close(idle_clients[--nr_idle_clients]);
}

static void create_rwlock(const struct side *side)
{
	create_object(MONSYNC_RWLOCK, 0, &(struct monsync_attr){ 0 });
}

static void create_crowded(const struct side *side)
{
	create_rwlock(side);
	add_idle_clients(side->size);
}

static void create_any_thread(const struct side *side)
{
	create_object(MONSYNC_RWLOCK, MONSYNC_ANY_THREAD, &(struct monsync_attr){ 0 });
}

const struct lock our_crowded = { .create = create_crowded, .destroy = close_idle_clients };
const struct lock our_any_thread = { .create = create_any_thread };

static void read_lock(void)
{
	check(!monsync_read_lock(object, MONSYNC_FOREVER));
}

static bool write_lock(void)
{
	int result = monsync_write_lock(object, MONSYNC_FOREVER);

	check(result >= 0);
	return result;
}

static void unlock(void)
{
	check(!monsync_unlock(object));
}

const struct lock our_rwlock = {
	.create = create_rwlock, .enter = write_lock, .leave = unlock, .read_lock = read_lock,
};

static void create_sem(const struct side *side)
{
	create_object(MONSYNC_SEM, 0, &(struct monsync_attr){ .value = 1 });
}

const struct lock our_sem = { .create = create_sem };

static struct monsync *sems[NR_SEMS];

static void create_sems(const struct side *side)
{
	for (int i = 0; i < NR_SEMS; i++)
		check(!monsync_sem_open(&sems[i], NULL, 0,
					&(struct monsync_attr){ .value = first_tokens(i) }));
}

static void destroy_sems(void)
{
	for (int i = 0; i < NR_SEMS; i++)
		monsync_close(sems[i]);
}

static void down(int sem)
{
	check(!monsync_down(sems[sem], 1, MONSYNC_FOREVER));
}

static void up(int sem)
{
	check(!monsync_up(sems[sem], 1));
}

static void warm_up_sems(void)
{
	for (int i = 0; i < NR_SEMS; i++) {
		up(i);
		down(i);
	}
}

const struct lock our_sems = {
	.create = create_sems, .attach = warm_up_sems, .destroy = destroy_sems, .down = down, .up = up,
};

static int raw_fd;

static void create_raw(const struct side *side)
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
