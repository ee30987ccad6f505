// SPDX-License-Identifier: MIT
#include <errno.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "objects.h"
#include "ops.h"

void give_up(const char *file, int line, const char *what)
{
	fprintf(stderr, "# %s:%d: failed: %s (errno: %s)\n", file, line, what, strerror(errno));
	abort();
}

/*
 * A real-time caller sleeps for longer. On a slow machine a short sleep expires before the thread has
 * blocked, so the caller would never give up its CPU.
 */
bool pause_before(uint64_t deadline)
{
	struct sched_param param;

	must(!sched_getparam(0, &param));
	usleep(param.sched_priority ? 2000 : 100);
	return monsync_after_ms(0) < deadline;
}

const char *own_name(void)
{
	static char name[32];

	if (!name[0])
		snprintf(name, sizeof(name), "selftest-%d", getpid());
	return name;
}

void *shared_memory(size_t size)
{
	void *memory = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);

	must(memory != MAP_FAILED);
	return memory;
}

static struct monsync *new_object(typeof(monsync_sem_open) *open, unsigned int flags,
				  const struct monsync_attr *attr)
{
	struct monsync *obj;

	errno = -open(&obj, NULL, flags | MONSYNC_CREATE, attr);
	must(!errno);
	return obj;
}

struct monsync *new_monitor(unsigned int flags)
{
	return new_object(monsync_monitor_open, flags, NULL);
}

struct monsync *new_sem(unsigned int flags, uint32_t value, uint32_t max)
{
	struct monsync_attr attr = { .value = value, .max = max };

	return new_object(monsync_sem_open, flags, &attr);
}

struct monsync *new_rwlock(unsigned int flags)
{
	return new_object(monsync_rwlock_open, flags, NULL);
}

struct monsync *new_set(unsigned int flags, uint32_t count)
{
	return new_object(monsync_set_open, flags, &(struct monsync_attr){ .count = count });
}

struct monsync *new_barrier(uint32_t parties)
{
	return new_object(monsync_barrier_open, 0, &(struct monsync_attr){ .count = parties });
}

struct monsync *open_named(const char *name, unsigned int flags)
{
	struct monsync *obj;

	errno = -monsync_open(&obj, name, flags);
	must(!errno);
	return obj;
}

struct monsync_info info_of(struct monsync *obj)
{
	struct monsync_info info;

	memset(&info, POISON_BYTE, sizeof(info));
	must(monsync_inspect(obj, &info, NULL, 0) == 0);
	return info;
}

bool await_holders(struct monsync *obj, uint32_t count)
{
	return eventually(info_of(obj).holders == count);
}

bool await_waiters(struct monsync *obj, uint32_t count)
{
	return eventually(info_of(obj).waiters == count);
}
