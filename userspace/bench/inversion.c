// SPDX-License-Identifier: MIT
/*
 * Priority inversion on one CPU: a low task holds the lock that a high one wants,
 * and a middle one would keep the low one from running.
 */
#include <unistd.h>

#include "bench.h"

#define HOLD_NS		5000000
#define PATIENCE_NS	100000000	/* how long the middle task goes on at most */
#define TRIALS		5

enum { LOW, MIDDLE, HIGH, NR_TASKS };

static struct cues {
	sem_t ready, go[NR_TASKS];
} *cues;

static void low(const struct lock *lock)
{
	uint64_t end;

	lock->enter();
	end = clock_ns(CLOCK_THREAD_CPUTIME_ID) + HOLD_NS;
	sem_post(&cues->go[HIGH]);
	while (clock_ns(CLOCK_THREAD_CPUTIME_ID) < end)
		burn_cpu(1000);
	shared->count = 1;
	lock->leave();
}

static void middle(const struct lock *lock)
{
	uint64_t end = now_ns() + PATIENCE_NS;

	while (!shared->stop && now_ns() < end)
		burn_cpu(1000);
}

static void high(const struct lock *lock)
{
	uint64_t start;

	sem_post(&cues->go[MIDDLE]);
	start = now_ns();
	lock->enter();
	shared->word = now_ns() - start;
	shared->stop = true;
	check(shared->count == 1);
	lock->leave();
}

static void start(int task, const struct lock *lock)
{
	static void (*const bodies[])(const struct lock *) = { low, middle, high };

	check(!sem_init(&cues->go[task], 1, 0));
	if (spawn()) {
		sem_wait(&cues->ready);
		return;
	}
	check(set_priority(1 + task));
	lock->enter();
	lock->leave();
	sem_post(&cues->ready);
	sem_wait(&cues->go[task]);
	bodies[task](lock);
	_exit(0);
}

static double invert_once(const struct side *side)
{
	side_create(side);
	check(!sem_init(&cues->ready, 1, 0));
	for (int task = 0; task < NR_TASKS; task++)
		start(task, side->lock);
	sem_post(&cues->go[LOW]);
	for (int task = 0; task < NR_TASKS; task++)
		reap(-1);
	side_destroy(side);
	return (double)shared->word;
}

static double measure(const struct side *side)
{
	double waits[TRIALS];

	cues = cues ?: map_shared(sizeof(*cues));
	confine(0, 1);
	for (int i = 0; i < TRIALS; i++)
		waits[i] = invert_once(side);
	return median(waits, TRIALS);
}

const struct workload inversion = { .measure = measure, .lacks = lacks_real_time };
