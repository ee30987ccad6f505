// SPDX-License-Identifier: MIT
#include <fcntl.h>
#include <glob.h>
#include <sched.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#include "objects.h"
#include "system.h"
#include "tasks.h"

#define HOG_MS 10000

static cpu_set_t first_cpus;

static struct hog {
	pthread_t thread;
	atomic_bool stop;
	bool gave_up;
} hogs[CPU_SETSIZE];

static int nr_hogs;

void set_priority(pid_t tid, int priority)
{
	struct sched_param param = { .sched_priority = priority };

	must(!sched_setscheduler(tid, priority ? SCHED_FIFO : SCHED_OTHER, &param));
}

static __attribute__((constructor)) void note_first_cpus(void)
{
	must(!sched_getaffinity(0, sizeof(first_cpus), &first_cpus));
}

static cpu_set_t nth_cpu(int nth)
{
	cpu_set_t one;
	int cpu = -1;

	must(nth < CPU_COUNT(&first_cpus));
	while (nth >= 0)
		nth -= !!CPU_ISSET(++cpu, &first_cpus);
	CPU_ZERO(&one);
	CPU_SET(cpu, &one);
	return one;
}

void pin(pid_t tid, int nth)
{
	cpu_set_t one = nth_cpu(nth);

	must(!sched_setaffinity(tid, sizeof(one), &one));
}

void unpin(pid_t tid)
{
	must(!sched_setaffinity(tid, sizeof(first_cpus), &first_cpus));
}

static void *spin(void *arg)
{
	uint64_t limit = monsync_after_ms(HOG_MS);
	struct hog *me = arg;

	while (!me->stop && !me->gave_up)
		me->gave_up = monsync_after_ms(0) > limit;
	return NULL;
}

/* The hog is runnable when this returns, so it already keeps threads of lower priority off its CPU. */
void start_hog(int nth, int priority)
{
	struct hog *hog = &hogs[nr_hogs++];
	cpu_set_t cpu = nth_cpu(nth);
	pthread_attr_t attr;

	*hog = (struct hog){};
	must(!pthread_attr_init(&attr) && !pthread_attr_setaffinity_np(&attr, sizeof(cpu), &cpu));
	must(!pthread_attr_setinheritsched(&attr, PTHREAD_EXPLICIT_SCHED));
	must(!pthread_attr_setschedpolicy(&attr, SCHED_FIFO));
	must(!pthread_attr_setschedparam(&attr, &(struct sched_param){ priority }));
	must(!pthread_create(&hog->thread, &attr, spin, hog));
}

void start_hog_on_every_cpu(int priority)
{
	for (int nth = 0; nth < CPU_COUNT(&first_cpus); nth++)
		start_hog(nth, priority);
}

bool stop_hog(int number)
{
	struct hog *hog = &hogs[number];

	if (!atomic_exchange(&hog->stop, true))
		must(!pthread_join(hog->thread, NULL));
	return !hog->gave_up;
}

bool stop_hogs(void)
{
	bool in_time = true;

	for (int number = 0; number < nr_hogs; number++)
		in_time &= stop_hog(number);
	nr_hogs = 0;
	return in_time;
}

/* Returns an empty string if the task no longer exists. */
static const char *task_file(pid_t pid, pid_t tid, const char *name, char text[256])
{
	int fd;

	snprintf(text, 256, "/proc/%d/task/%d/%s", pid, tid, name);
	fd = open(text, O_RDONLY | O_CLOEXEC);
	memset(text, 0, 256);
	if (fd >= 0 && read(fd, text, 255) < 0)
		*text = '\0';
	close(fd);
	return text;
}

long long cpu_ns_of(pid_t pid)
{
	struct timespec time;
	clockid_t clock;

	if (clock_getcpuclockid(pid, &clock) || clock_gettime(clock, &time))
		return 0;
	return time.tv_sec * 1000000000LL + time.tv_nsec;
}

/* Fields are numbered as in proc(5). Field 2, the name, may contain spaces. Returns NULL if the task has gone. */
static const char *stat_field(pid_t pid, pid_t tid, int number, char stat[256])
{
	const char *field = strrchr(task_file(pid, tid, "stat", stat), ')');

	for (int i = 2; field && i < number; i++)
		field = strchr(field, ' ') + 1;
	return field;
}

/* Returns 'X' if the task no longer exists. */
static char run_state(pid_t pid, pid_t tid)
{
	char stat[256];
	const char *state = stat_field(pid, tid, 3, stat);

	return state ? *state : 'X';
}

struct kernel_threads kernel_threads(const char *prefix)
{
	struct kernel_threads found = {};
	char name[256];
	glob_t all;

	must(!glob("/proc/[0-9]*", 0, NULL, &all));
	for (char **path = all.gl_pathv; *path; path++) {
		pid_t pid = atoi(*path + strlen("/proc/"));

		if (strncmp(task_file(pid, pid, "comm", name), prefix, strlen(prefix)))
			continue;
		found.count++;
		found.runnable += run_state(pid, pid) == 'R';
		found.pid = pid;
		found.cpu_ns += cpu_ns_of(pid);
	}
	globfree(&all);
	return found;
}

int priority_once_donors_sleep(const struct puppet *p, int expected)
{
	must(eventually(priority_of(p->pid, p->tid) >= expected || !kernel_threads("monsync-lender").runnable));
	return priority_of(p->pid, p->tid);
}

char run_state_of(const struct puppet *p)
{
	return run_state(p->pid, p->tid);
}

bool is_being_killed(const struct puppet *p)
{
	static const char label[] = "\nSigPnd:";
	const char *status = text_of("/proc/%d/task/%d/status", p->pid, p->tid);

	return strtoull(strstr(status, label) + strlen(label), NULL, 16) & 1 << (SIGKILL - 1);
}

/* For a real-time task, the stat file shows -1 minus the priority. */
int priority_of(pid_t pid, pid_t tid)
{
	char stat[256];
	const char *shown = stat_field(pid, tid, 18, stat);

	must(shown);
	return atoi(shown) < 0 ? -1 - atoi(shown) : 0;
}

long sleeps_of(const struct puppet *p)
{
	static const char label[] = "\nvoluntary_ctxt_switches:";
	const char *status = text_of("/proc/%d/task/%d/status", p->pid, p->tid);

	return atol(strstr(status, label) + strlen(label));
}

bool await_sleep(const struct puppet *p)
{
	return eventually(run_state_of(p) == 'S');
}
