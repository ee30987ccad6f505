// SPDX-License-Identifier: MIT
/* Counting the workers' system calls, which needs root and tracefs. */
#include <linux/perf_event.h>
#include <sched.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "bench.h"

static int counters[CPU_SETSIZE], nr_counters;

/*
 * A counter for each task would make the kernel patch its scheduler, and QEMU 7.2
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

/* Returns whether it can count. Every system call is slower until the process ends. */
bool syscalls_start(void)
{
	cpu_set_t cpus;

	check(!sched_getaffinity(0, sizeof(cpus), &cpus));
	for (int cpu = 0; cpu < CPU_SETSIZE; cpu++) {
		if (!CPU_ISSET(cpu, &cpus))
			continue;
		counters[nr_counters] = open_counter(cpu);
		if (counters[nr_counters] < 0)
			return false;
		nr_counters++;
	}
	return true;
}

uint64_t syscalls_so_far(void)
{
	uint64_t total = 0, count;

	for (int i = 0; i < nr_counters; i++)
		if (read(counters[i], &count, sizeof(count)) > 0)
			total += count;
	return total;
}
