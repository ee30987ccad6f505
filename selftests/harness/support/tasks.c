// SPDX-License-Identifier: MIT
#include <fcntl.h>
#include <sched.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "objects.h"
#include "tasks.h"

void set_priority(pid_t tid, int priority)
{
	struct sched_param param = { .sched_priority = priority };

	must(!sched_setscheduler(tid, priority ? SCHED_FIFO : SCHED_OTHER, &param));
}

/* The next call overwrites the text. */
static const char *proc_file(const struct puppet *p, const char *name)
{
	static char text[4096];
	ssize_t length;
	int fd;

	snprintf(text, sizeof(text), "/proc/%d/task/%d/%s", p->pid, p->tid, name);
	fd = open(text, O_RDONLY);
	length = read(fd, text, sizeof(text) - 1);
	must(length > 0 && !close(fd));
	text[length] = '\0';
	return text;
}

/* Numbered as in proc(5). The second, the name, may have spaces. */
static const char *stat_field(const struct puppet *p, int number)
{
	const char *field = strrchr(proc_file(p, "stat"), ')');

	for (int i = 2; i < number; i++)
		field = strchr(field, ' ') + 1;
	return field;
}

int effective_priority(const struct puppet *p)
{
	int shown = atoi(stat_field(p, 18));

	return shown < 0 ? -1 - shown : 0;
}

long sleeps_of(const struct puppet *p)
{
	static const char label[] = "\nvoluntary_ctxt_switches:";

	return atol(strstr(proc_file(p, "status"), label) + strlen(label));
}

bool await_sleep(const struct puppet *p)
{
	return eventually(*stat_field(p, 3) == 'S');
}

/* Each CPU has a hog, and below it an ordinary witness that runs whenever it is let. */
static pthread_t spinners[2 * CPU_SETSIZE];
static int nr_spinners;
static atomic_int nr_hogs;
static atomic_bool starving, witness_ran;

static void *hog(void *unused)
{
	nr_hogs++;
	while (starving)
		;
	return unused;
}

static void *witness(void *unused)
{
	while (starving)
		witness_ran = true;
	return unused;
}

static void start_spinner(void *(*spin)(void *), int cpu, int policy)
{
	struct sched_param param = { .sched_priority = policy == SCHED_FIFO };
	pthread_attr_t attr;
	cpu_set_t one;

	CPU_ZERO(&one);
	CPU_SET(cpu, &one);
	pthread_attr_init(&attr);
	pthread_attr_setaffinity_np(&attr, sizeof(one), &one);
	pthread_attr_setinheritsched(&attr, PTHREAD_EXPLICIT_SCHED);
	pthread_attr_setschedpolicy(&attr, policy);
	pthread_attr_setschedparam(&attr, &param);
	must(!pthread_create(&spinners[nr_spinners++], &attr, spin, NULL));
	pthread_attr_destroy(&attr);
}

static void start_on_each_cpu(void *(*spin)(void *), int policy)
{
	cpu_set_t cpus;

	must(!sched_getaffinity(0, sizeof(cpus), &cpus));
	for (int cpu = 0; cpu < CPU_SETSIZE; cpu++)
		if (CPU_ISSET(cpu, &cpus))
			start_spinner(spin, cpu, policy);
}

void starve_ordinary_threads(void)
{
	starving = true;
	start_on_each_cpu(witness, SCHED_OTHER);
	start_on_each_cpu(hog, SCHED_FIFO);
	must(eventually(2 * nr_hogs == nr_spinners));
	witness_ran = false;
}

bool end_starvation(void)
{
	bool starved = !witness_ran;

	starving = false;
	while (nr_spinners)
		must(!pthread_join(spinners[--nr_spinners], NULL));
	nr_hogs = 0;
	return starved;
}
