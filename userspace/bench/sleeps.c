// SPDX-License-Identifier: MIT
/* How often a thread sleeps in one acquire_all, in a crowd and among a few. */
#include <stdio.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <unistd.h>

#include "bench.h"

#define NR_MONITORS	4
#define FEW		8
#define HOLD_US		100

enum { ALL_OF_THEM, RANDOM_PAIR };

static struct monsync *monitors[NR_MONITORS];
static atomic_long sleeps;
static double sleeps_each;

static void create_monitors(const struct side *side)
{
	for (int i = 0; i < NR_MONITORS; i++)
		check(!monsync_monitor_open(&monitors[i], NULL, 0, NULL));
}

static void warm_up_monitors(void)
{
	for (int i = 0; i < NR_MONITORS; i++)
		check(!monsync_enter(monitors[i], MONSYNC_FOREVER) && !monsync_leave(monitors[i]));
}

static void destroy_monitors(void)
{
	for (int i = 0; i < NR_MONITORS; i++)
		monsync_close(monitors[i]);
}

static const struct lock our_monitors = {
	.create = create_monitors, .attach = warm_up_monitors, .destroy = destroy_monitors,
};

static long own_sleeps(void)
{
	struct rusage usage;

	getrusage(RUSAGE_THREAD, &usage);
	return usage.ru_nvcsw;
}

static size_t choose(struct monsync_item *items, long wanted, unsigned int *seed)
{
	int first = 0, step = 1, count = NR_MONITORS;

	if (wanted == RANDOM_PAIR) {
		first = rand_r(seed) % NR_MONITORS;
		step += rand_r(seed) % (NR_MONITORS - 1);
		count = 2;
	}
	for (int i = 0; i < count; i++)
		items[i] = (struct monsync_item){
			monitors[(first + i * step) % NR_MONITORS], MONSYNC_ENTER, 1 };
	return (size_t)count;
}

/*
 * A worker sleeps while it holds the monitors, so that all the others queue. It also sleeps after
 * it leaves, so that another worker gets in.
 */
static void all_work(const struct side *side, struct worker *me)
{
	struct monsync_item items[NR_MONITORS];
	unsigned int seed = (unsigned int)me->who;

	do {
		size_t count = choose(items, side->size, &seed);
		long before = own_sleeps();

		check(!monsync_acquire_all(items, count, MONSYNC_FOREVER, NULL));
		sleeps += own_sleeps() - before;
		usleep(HOLD_US);
		while (count--)
			check(!monsync_leave(items[count].obj));
		usleep(HOLD_US);
		end_round(me);
	} while (!shared->stop);
}

static long all_tally(long rounds, int workers)
{
	sleeps_each = (double)atomic_exchange(&sleeps, 0) / rounds;
	return rounds;
}

static double count_sleeps(long wanted, int workers)
{
	static const struct workload all = { .work = all_work, .tally = all_tally, .threads = true };

	run(&(struct side){ &all, &our_monitors, wanted }, workers, true);
	return sleeps_each;
}

static void print_sleeps(const char *what, long wanted)
{
	double crowd = count_sleeps(wanted, MAX_WORKERS), few = count_sleeps(wanted, FEW);

	printf("| %s of %d monitors | %.2f | %.2f | %.2f | 1.25%s |\n", what, NR_MONITORS, crowd,
	       few, crowd / few, miss_if(crowd > 1.25 * few));
}

void report_sleeps(void)
{
	printf("| Sleeps in one acquire_all | Among %d | Among %d | Ratio | Target |\n",
	       MAX_WORKERS, FEW);
	puts("| --- | ---: | ---: | ---: | ---: |");
	print_sleeps("all", ALL_OF_THEM);
	print_sleeps("a random pair", RANDOM_PAIR);
}
