// SPDX-License-Identifier: MIT
/*
 * Conditional critical sections: "once this condition is true, do that, as one atomic action".
 * A reader/writer lock is four of them:
 *
 *	start to read:   <await writers == 0; readers++>
 *	start to write:  <await readers == 0 && writers == 0; writers++>
 *	finish:          <readers-->  or  <writers-->
 *
 * Here they are written in three ways, and the same processes run each.
 */
#include <stdatomic.h>
#include <sys/resource.h>
#include <unistd.h>

#include "support/demo.h"

#define READERS		3
#define WRITERS		3
#define ROUNDS		30
#define HOLD_US		1000

enum role { READER, WRITER };

static struct state {
	int active[2];		/* of each role */
	int waiting[2];		/* at each gate */
	atomic_int inside[2];	/* only to check the lock */
	atomic_long failed_tests, wakeups;
} *state;

static struct monsync *mutex, *gates[2], *monitor;

static bool may_start(enum role role)
{
	return !state->active[WRITER] && (role == READER || !state->active[READER]);
}

/* As may_start(), for a process that asks on its own behalf. */
static bool test(enum role role)
{
	state->failed_tests += !may_start(role);
	return may_start(role);
}

/* Busy waiting: release the mutex, take it again, and test again. */

static void busy_start(enum role role)
{
	P(mutex);
	while (!test(role)) {
		V(mutex);
		P(mutex);
	}
	state->active[role]++;
	V(mutex);
}

static void busy_finish(enum role role)
{
	P(mutex);
	state->active[role]--;
	V(mutex);
}

/*
 * Split binary semaphores: the mutex and the gates together have at most one token, the baton. Whoever
 * leaves a critical section passes it to a waiter whose condition is true, or else to the mutex. So a
 * waiter that wakes need not test again.
 */

static void pass_the_baton(void)
{
	for (enum role role = READER; role <= WRITER; role++) {
		if (state->waiting[role] && may_start(role)) {
			state->waiting[role]--;
			V(gates[role]);
			return;
		}
	}
	V(mutex);
}

static void baton_start(enum role role)
{
	P(mutex);
	if (!test(role)) {
		state->waiting[role]++;
		V(mutex);
		P(gates[role]);
		state->wakeups++;
	}
	state->active[role]++;
	pass_the_baton();
}

static void baton_finish(enum role role)
{
	P(mutex);
	state->active[role]--;
	pass_the_baton();
}

/* A Mesa monitor, with a condition for each role. Another process can get in first, so a waiter tests again. */

static void monitor_start(enum role role)
{
	enter(monitor);
	while (!test(role)) {
		cond_wait(monitor, role);
		state->wakeups++;
	}
	state->active[role]++;
	leave(monitor);
}

static void monitor_finish(enum role role)
{
	enter(monitor);
	state->active[role]--;
	if (may_start(READER))
		cond_broadcast(monitor, READER);
	if (may_start(WRITER))
		cond_signal(monitor, WRITER);
	leave(monitor);
}

static const struct way {
	const char *name;
	void (*start)(enum role role), (*finish)(enum role role);
} ways[] = {
	{ "busy waiting", busy_start, busy_finish },
	{ "split binary semaphores", baton_start, baton_finish },
	{ "a monitor", monitor_start, monitor_finish },
}, *way;

static void use_the_lock(void)
{
	enum role role = me <= READERS ? READER : WRITER;

	for (int round = 0; round < ROUNDS; round++) {
		way->start(role);
		state->inside[role]++;
		usleep(HOLD_US);
		check(role == READER ? !state->inside[WRITER] : state->inside[WRITER] == 1 && !state->inside[READER],
		      "a writer was not alone");
		state->inside[role]--;
		way->finish(role);
		usleep(HOLD_US);
	}
}

static double childrens_cpu_ms(void)
{
	struct rusage used;

	getrusage(RUSAGE_CHILDREN, &used);
	return (used.ru_utime.tv_sec + used.ru_stime.tv_sec) * 1e3 + (used.ru_utime.tv_usec + used.ru_stime.tv_usec) / 1e3;
}

int main(void)
{
	introduce("Three readers and three writers each take a reader/writer lock 30 times, and hold\n"
		  "it for a millisecond. The lock is written in three ways.\n");
	state = shared(sizeof(*state));
	mutex = new_semaphore(1, 1);
	gates[READER] = new_semaphore(0, 1);
	gates[WRITER] = new_semaphore(0, 1);
	monitor = new_monitor(0, 0);

	printf("%-24s %12s %14s %10s\n", "", "CPU time", "failed tests", "wake-ups");
	for (way = ways; way < ways + ARRAY_SIZE(ways); way++) {
		double before = childrens_cpu_ms();

		state->failed_tests = 0;
		state->wakeups = 0;
		for (int i = 1; i <= READERS + WRITERS; i++)
			spawn(i <= READERS ? "reader" : "writer", use_the_lock, i);
		join_all();
		printf("%-24s %9.0f ms %14ld %10ld\n", way->name, childrens_cpu_ms() - before,
		       (long)state->failed_tests, (long)state->wakeups);
	}
	printf("\nA busy waiter never sleeps on its condition, and pays in tests and CPU time. The baton\n"
	       "wakes only a process that can go on. A monitor is simpler, and wakes some in vain.\n");
	conclude("in each of the three, a writer was always alone.");
}
