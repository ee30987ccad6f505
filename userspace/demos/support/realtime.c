// SPDX-License-Identifier: MIT
#include <sched.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <time.h>

#include "realtime.h"

#define MAX_NOTES 16

static struct note_log {
	atomic_int count;
	struct note {
		const char *role;
		double ms;
		char text[64];
	} notes[MAX_NOTES];
} *note_log;

static const char *my_role;

static double ms_on(clockid_t clock)
{
	struct timespec time;

	clock_gettime(clock, &time);
	return time.tv_sec * 1e3 + time.tv_nsec / 1e6;
}

void use_one_cpu(void)
{
	cpu_set_t cpus;

	CPU_ZERO(&cpus);
	CPU_SET(sched_getcpu(), &cpus);
	check(!sched_setaffinity(0, sizeof(cpus), &cpus), "cannot keep to one CPU: %m");
	note_log = shared(sizeof(*note_log));
}

void spawn_task(const char *role, void (*body)(void), int priority)
{
	struct sched_param param = { .sched_priority = priority };

	my_role = role;
	check(!sched_setscheduler(spawn(role, body, 0), SCHED_FIFO, &param),
	      "real-time priorities need root, or \"ulimit -r\": %m");
}

/* Field 18 of stat is the effective priority: -1 - PRIORITY for a real-time task. */
int running_priority(void)
{
	FILE *stat = fopen("/proc/self/stat", "r");
	long long field;

	check(stat && fscanf(stat, "%*d (%*[^)]) %*c") != EOF, "cannot read /proc/self/stat");
	for (int number = 4; number <= 18; number++)
		check(fscanf(stat, "%lld", &field) == 1, "/proc/self/stat is too short");
	fclose(stat);
	return -1 - field;
}

void compute(int ms)
{
	double end = ms_on(CLOCK_THREAD_CPUTIME_ID) + ms;

	while (ms_on(CLOCK_THREAD_CPUTIME_ID) < end)
		;
}

void note(const char *format, ...)
{
	int number = note_log->count++;
	struct note *note = &note_log->notes[number];
	va_list args;

	check(number < MAX_NOTES, "too many notes");
	note->role = my_role;
	note->ms = ms_on(CLOCK_MONOTONIC);
	va_start(args, format);
	vsnprintf(note->text, sizeof(note->text), format, args);
	va_end(args);
}

void print_notes(void)
{
	const struct note *first = note_log->notes;

	for (const struct note *note = first; note < first + note_log->count; note++)
		printf("  %-13s %4.0f ms: %s\n", note->role, note->ms - first->ms, note->text);
	note_log->count = 0;
}
