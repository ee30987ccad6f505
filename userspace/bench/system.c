// SPDX-License-Identifier: MIT
/* Clocks, memory, processes and medians, for the rest of the benchmark. */
#include <errno.h>
#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include "bench.h"

#define MANY_DESCRIPTORS 65536

static int depth;	/* 0 in the main process, 1 in a row's, 2 in its workers */

/* A worker that fails kills its row's process too, which might otherwise wait for it for ever. */
void fail(const char *what)
{
	fprintf(stderr, "monsync-bench: failed: %s (errno: %s)\n", what, strerror(errno));
	if (depth > 1)
		kill(getppid(), SIGKILL);
	_exit(1);
}

uint64_t clock_ns(clockid_t clock)
{
	struct timespec time;

	clock_gettime(clock, &time);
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
	if (!pid) {
		prctl(PR_SET_PDEATHSIG, SIGKILL);
		depth++;
	}
	return pid;
}

void reap(pid_t pid)
{
	int status;

	check(waitpid(pid, &status, 0) > 0 && status == 0);
}

void end_process(pid_t pid)
{
	kill(pid, SIGKILL);
	waitpid(pid, NULL, 0);
}

bool set_priority(int priority)
{
	return !sched_setscheduler(0, priority ? SCHED_FIFO : SCHED_OTHER,
				   &(struct sched_param){ .sched_priority = priority });
}

const char *lacks_real_time(void)
{
	return set_priority(50) && set_priority(0) ? NULL : "real-time priorities";
}

void allow_all_descriptors(void)
{
	struct rlimit files = { MANY_DESCRIPTORS, MANY_DESCRIPTORS };

	if (!setrlimit(RLIMIT_NOFILE, &files))
		return;
	check(!getrlimit(RLIMIT_NOFILE, &files));
	files.rlim_cur = files.rlim_max;
	check(!setrlimit(RLIMIT_NOFILE, &files));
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
