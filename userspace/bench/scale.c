// SPDX-License-Identifier: MIT
/* What an operation costs among many objects or waiters, and how much memory an object takes. */
#include <stdio.h>
#include <stdlib.h>
#include <sys/sysinfo.h>
#include <unistd.h>

#include "bench.h"

#define ROUNDS		500
#define NR_MEASURED	10000

static const char *name_of(long number)
{
	static char name[48];

	snprintf(name, sizeof(name), "bench-%d-%ld", getpid(), number);
	return name;
}

static void create_idle(long first, long count)
{
	struct monsync *obj;

	for (long i = first; i < first + count; i++) {
		check(!monsync_monitor_open(&obj, name_of(i), MONSYNC_CREATE | MONSYNC_EXCL, NULL));
		monsync_close(obj);
	}
}

static void unlink_idle(long first, long count)
{
	for (long i = first; i < first + count; i++)
		check(!monsync_unlink(name_of(i)));
}

/* Times an object's whole life, among side->size idle objects. */
static double time_objects(const struct side *side)
{
	double times[ROUNDS];
	struct monsync *obj;

	create_idle(0, side->size);
	for (long i = 0; i < ROUNDS; i++) {
		uint64_t start = now_ns();

		create_idle(side->size + i, 1);
		check(!monsync_open(&obj, name_of(side->size + i), 0));
		check(!monsync_enter(obj, MONSYNC_FOREVER) && !monsync_leave(obj));
		monsync_close(obj);
		unlink_idle(side->size + i, 1);
		times[i] = (double)(now_ns() - start);
	}
	unlink_idle(0, side->size);
	return median(times, ROUNDS);
}

const struct workload among_objects = { .measure = time_objects };

static int join_queue(void)
{
	int request = monsync_request_start(object, MONSYNC_DOWN, 1);

	check(request >= 0);
	return request;
}

/* The first of side->size waiters is served, and joins the end of the queue again. */
static double time_waiters(const struct side *side)
{
	int *queue = calloc((size_t)side->size, sizeof(*queue));
	double times[10 * ROUNDS];

	check(queue);
	allow_all_descriptors();
	side_create(side);
	check(!monsync_down(object, 1, MONSYNC_NOWAIT));
	for (long i = 0; i < side->size; i++)
		queue[i] = join_queue();

	for (long i = 0; i < 10 * ROUNDS; i++) {
		int *first = &queue[i % side->size];
		uint64_t start = now_ns();

		check(!monsync_up(object, 1) && !monsync_request_finish(*first));
		close(*first);
		*first = join_queue();
		times[i] = (double)(now_ns() - start);
	}

	for (long i = 0; i < side->size; i++)
		close(queue[i]);
	side_destroy(side);
	free(queue);
	return median(times, 10 * ROUNDS);
}

const struct workload among_waiters = { .measure = time_waiters };

static double free_kib(void)
{
	struct sysinfo info;

	check(!sysinfo(&info));
	return (double)info.freeram * info.mem_unit / 1024;
}

/* The first batch uses up the free memory that the kernel's caches were holding. */
void report_memory(void)
{
	double before;

	create_idle(0, NR_MEASURED / 2);
	before = free_kib();
	create_idle(NR_MEASURED / 2, NR_MEASURED);
	printf("An idle named object takes %.1f KiB of kernel memory (target: 12).\n",
	       (before - free_kib()) / NR_MEASURED);
	unlink_idle(0, NR_MEASURED / 2 + NR_MEASURED);
}
