// SPDX-License-Identifier: MIT
/* Making objects, and asking them who waits. */
#include <unistd.h>

#include "demo.h"

#define MAX_PARTIES 32

void created(int result)
{
	check(result >= 0, "cannot create an object: %s", monsync_strerror(result));
}

struct monsync *new_monitor(unsigned int flags, size_t data_size)
{
	struct monsync_attr attr = { .data_size = data_size };
	struct monsync *monitor;

	created(monsync_monitor_open(&monitor, NULL, MONSYNC_CREATE | flags, &attr));
	return monitor;
}

struct monsync *new_semaphore(unsigned int value, unsigned int max)
{
	struct monsync_attr attr = { .value = value, .max = max };
	struct monsync *sem;

	created(monsync_sem_open(&sem, NULL, MONSYNC_CREATE, &attr));
	return sem;
}

struct monsync *new_rwlock(unsigned int flags)
{
	struct monsync *rwlock;

	created(monsync_rwlock_open(&rwlock, NULL, MONSYNC_CREATE | flags, NULL));
	return rwlock;
}

struct monsync_info inspect(struct monsync *obj)
{
	struct monsync_info info;

	must(monsync_inspect(obj, &info, NULL, 0));
	return info;
}

struct monsync_party party_of(struct monsync *obj, pid_t pid)
{
	struct monsync_party parties[MAX_PARTIES];
	struct monsync_info info;

	must(monsync_inspect(obj, &info, parties, MAX_PARTIES));
	for (unsigned int i = 0; i < info.holders + info.waiters; i++)
		if (parties[i].pid == pid)
			return parties[i];
	return (struct monsync_party){ 0 };
}

int sleepers(struct monsync *obj)
{
	struct monsync_party parties[MAX_PARTIES];
	struct monsync_info info;
	int count = 0;

	must(monsync_inspect(obj, &info, parties, MAX_PARTIES));

	/* If the object is free, a queued waiter has already been woken and is about to take it. */
	if (info.kind == MONSYNC_SEM)
		return info.value ? 0 : info.waiters;
	if (info.kind == MONSYNC_RWLOCK)
		return info.holders ? info.waiters : 0;

	for (unsigned int i = 0; i < info.holders + info.waiters; i++)
		count += parties[i].state == MONSYNC_ON_CONDITION;
	return count;
}

void relax(void)
{
	usleep(500);
}

void await_sleepers(struct monsync *obj, int count)
{
	while (sleepers(obj) < count)
		relax();
}

void await_state(struct monsync *obj, pid_t pid, enum monsync_state state)
{
	while (party_of(obj, pid).state != state)
		relax();
}
