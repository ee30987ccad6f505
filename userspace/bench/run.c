// SPDX-License-Identifier: MIT
/* Running one side once: the workers, the clock and the counters. */
#include <errno.h>
#include <linux/perf_event.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#include "bench.h"

#define RUN_NS 250e6

struct shared *shared;
struct monsync *object;

static struct track {
	pthread_barrier_t gate, finish;
	struct lap {
		uint64_t start, end, switches;
	} laps[MAX_WORKERS];
} *track;

void fail(const char *what)
{
	fprintf(stderr, "monsync-bench: failed: %s (errno: %s)\n", what, strerror(errno));
	exit(1);
}

uint64_t now_ns(void)
{
	struct timespec time;

	clock_gettime(CLOCK_MONOTONIC, &time);
	return (uint64_t)time.tv_sec * 1000000000 + (uint64_t)time.tv_nsec;
}

void *map_shared(size_t size)
{
	void *memory = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);

	check(memory != MAP_FAILED);
	return memory;
}

pid_t spawn(void)
{
	pid_t pid;

	fflush(stdout);
	pid = fork();
	check(pid >= 0);
	if (!pid)
		prctl(PR_SET_PDEATHSIG, SIGKILL);
	return pid;
}

void reap(pid_t pid)
{
	int status;

	check(waitpid(pid, &status, 0) > 0 && status == 0);
}

void side_create(const struct side *side)
{
	shared = shared ?: map_shared(sizeof(*shared));
	memset(shared, 0, sizeof(*shared));
	side->lock->create();
}

void side_destroy(const struct side *side)
{
	if (side->lock->destroy)
		side->lock->destroy();
	monsync_close(object);
	object = NULL;
}

static uint64_t switches(void)
{
	struct rusage usage;

	getrusage(RUSAGE_SELF, &usage);
	return (uint64_t)(usage.ru_nvcsw + usage.ru_nivcsw);
}

/*
 * Counts this program's system calls on @cpu; -1 without root and tracefs. A
 * counter for each task would make the kernel patch its scheduler, and QEMU 7.2
 * can crash when one CPU patches code that another is running.
 */
static int open_counter(int cpu)
{
	struct perf_event_attr attr = { .type = PERF_TYPE_TRACEPOINT, .size = sizeof(attr) };
	FILE *id = fopen("/sys/kernel/tracing/events/raw_syscalls/sys_enter/id", "re");
	int found = id && fscanf(id, "%llu", &attr.config) == 1;
	int fd = found ? (int)syscall(SYS_perf_event_open, &attr, -1, cpu, -1, 0) : -1;

	if (id)
		fclose(id);
	if (fd >= 0)
		ioctl(fd, PERF_EVENT_IOC_SET_FILTER, "comm == \"monsync-bench\"");
	return fd;
}

static uint64_t read_counters(const int *fds, int cpus)
{
	uint64_t total = 0, count;

	for (int cpu = 0; cpu < cpus; cpu++)
		if (read(fds[cpu], &count, sizeof(count)) > 0)
			total += count;
	return total;
}

static void run_lap(const struct side *side, int who, int workers, long n)
{
	struct lap *lap = &track->laps[who];

	if (side->lock->attach)
		side->lock->attach();
	pthread_barrier_wait(&track->gate);
	lap->switches = switches();
	lap->start = now_ns();
	side->workload->work(side, who, workers, n);
	lap->end = now_ns();
	lap->switches = switches() - lap->switches;
	/* Exiting costs time, which must not be taken from those still at work. */
	pthread_barrier_wait(&track->finish);
}

static struct cost add_up(int workers, long operations)
{
	struct lap all = { .start = UINT64_MAX };

	for (const struct lap *lap = track->laps; lap < track->laps + workers; lap++) {
		all.start = lap->start < all.start ? lap->start : all.start;
		all.end = lap->end > all.end ? lap->end : all.end;
		all.switches += lap->switches;
	}
	return (struct cost){
		.ns = (double)(all.end - all.start) / operations,
		.switches = (double)all.switches / operations,
		.operations = operations,
	};
}

struct cost run(const struct side *side, int workers, long n)
{
	pthread_barrierattr_t attr;
	long operations;

	if (side->workload->measure)
		return (struct cost){ side->workload->measure(side), -1, 1 };

	track = track ?: map_shared(sizeof(*track));
	pthread_barrierattr_init(&attr);
	pthread_barrierattr_setpshared(&attr, PTHREAD_PROCESS_SHARED);
	pthread_barrier_init(&track->gate, &attr, (unsigned int)workers + 1);
	pthread_barrier_init(&track->finish, &attr, (unsigned int)workers);
	side_create(side);
	for (int who = 0; who < workers; who++) {
		if (!spawn()) {
			run_lap(side, who, workers, n);
			_exit(0);
		}
	}
	pthread_barrier_wait(&track->gate);
	if (side->workload->open_ended) {
		usleep(RUN_NS / 1000);
		shared->stop = true;
	}
	for (int who = 0; who < workers; who++)
		reap(-1);
	operations = side->workload->tally(side, workers, n);
	side_destroy(side);
	return add_up(workers, operations);
}

/*
 * For each operation, or -1. Counting slows the calls down, so it gets a run of
 * its own, long enough for those that start and end the workers not to matter.
 */
double count_syscalls(const struct side *side, int workers, long n)
{
	int cpus = (int)sysconf(_SC_NPROCESSORS_CONF), fds[cpus];
	double count = -1;
	long operations;

	if (side->workload->measure)
		return -1;
	fds[0] = open_counter(0);
	for (int cpu = 1; cpu < cpus; cpu++)
		fds[cpu] = open_counter(cpu);
	if (fds[0] >= 0) {
		operations = run(side, workers, 4 * n).operations;
		count = (double)read_counters(fds, cpus) / operations;
	}
	for (int cpu = 0; cpu < cpus; cpu++)
		close(fds[cpu]);
	return count;
}

static double duration(int workers)
{
	return add_up(workers, 1).ns;
}

/* The rounds that take about RUN_NS. This also warms the side up. */
long calibrate(const struct side *side, int workers)
{
	long n = 4;

	if (side->workload->measure || side->workload->open_ended)
		return 1;
	for (;;) {
		run(side, workers, n);
		if (duration(workers) > RUN_NS / 3)
			return 1 + (long)(n * RUN_NS / duration(workers));
		n *= duration(workers) < RUN_NS / 30 ? 10 : 3;
	}
}

static int by_value(const void *a, const void *b)
{
	double x = *(const double *)a, y = *(const double *)b;

	return (x > y) - (x < y);
}

/* Sorts @values. */
double median(double *values, int count)
{
	qsort(values, (size_t)count, sizeof(*values), by_value);
	return (values[(count - 1) / 2] + values[count / 2]) / 2;
}
