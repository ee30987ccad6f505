// SPDX-License-Identifier: MIT
/* What the survivors do and see. */
#include <pthread.h>
#include <stdio.h>
#include <unistd.h>

#include "step.h"

static pthread_t survivors[4];
unsigned int nr_survivors;

void expect(bool ok, const char *complaint)
{
	if (ok)
		return;
	printf("# with the victim %s after %u steps, %s\n", scene->company & RESUMED ? "stopped" : "killed",
	       steps, complaint);
	for (enum object o = 0; o < NR_OBJECTS; o++)
		show_object(names[o], objects[o]);
	_exit(1);
}

static void check_result(enum object o, int result)
{
	enum mark mark = o == SEM ? NO : board->marks[o];

	expect(result >= 0, "a survivor did not get the object");
	expect(result || mark != SURELY, "torn data was seen without MONSYNC_OWNER_DIED");
	expect(!result || mark != NO, "MONSYNC_OWNER_DIED came though no owner died");
	if (scene->company & LOGGED && o == scene->object)
		check_data(result);
}

void take(enum api api, enum object o, uint64_t deadline)
{
	check_result(o, perform(api, CALL(takes[o], objects[o], TOKENS, deadline)));
}

void release(enum api api, enum object o)
{
	expect(!perform(api, CALL(releases[o], objects[o], TOKENS)), "a survivor could not let go");
}

void *be_rival(void *unused)
{
	take(LIBRARY, scene->object, MONSYNC_FOREVER);
	release(LIBRARY, scene->object);
	return unused;
}

/* Waits on the condition once. The wait must end with the victim's signal or with the news of its death. */
void *be_sleeper(void *unused)
{
	int result;

	take(LIBRARY, MONITOR, MONSYNC_FOREVER);
	result = monsync_wait(objects[MONITOR], COND, MONSYNC_FOREVER);
	check_result(MONITOR, result);
	expect(result || board->ready, "a waiter woke with no signal");
	release(LIBRARY, MONITOR);
	return unused;
}

static unsigned int survivors_in(enum monsync_state state)
{
	struct monsync_party parties[ARRAY_SIZE(survivors) + 2];
	struct monsync_info info;
	unsigned int found = 0;

	must(!monsync_inspect(objects[scene->object], &info, parties, ARRAY_SIZE(parties)));
	for (uint32_t i = 0; i < info.holders + info.waiters; i++)
		found += parties[i].pid == getpid() && parties[i].state == state;
	return found;
}

void start_survivor(void *(*role)(void *))
{
	must(!pthread_create(&survivors[nr_survivors++], NULL, role, NULL));
}

/* Starts a survivor, and returns once @count survivors are in @state. */
void add_survivor(void *(*role)(void *), enum monsync_state state, unsigned int count)
{
	start_survivor(role);
	expect(eventually(survivors_in(state) == count), "a survivor did not have to wait");
}

void join_survivors(void)
{
	struct timespec limit;

	clock_gettime(CLOCK_REALTIME, &limit);
	limit.tv_sec += PATIENCE_MS / 1000;
	while (nr_survivors)
		expect(!pthread_timedjoin_np(survivors[--nr_survivors], NULL, &limit),
		       "a survivor was left waiting");
}
