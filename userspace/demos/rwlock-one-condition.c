// SPDX-License-Identifier: MIT
/*
 * A reader/writer lock that prefers writers, made from a Mesa monitor with one condition. A signal
 * could wake a reader when only a writer may proceed, and the wake-up would be lost. So a broadcast
 * wakes every waiter, and each one tests its condition again in its "while" loop.
 */
#include "support/cast.h"

enum { CHANGED };

static struct state {
	int readers, waiting_writers;
	bool writing;
	int wakeups;
} *s;

static struct monsync *monitor;

static void wait_for_change(void)
{
	cond_wait(monitor, CHANGED);
	s->wakeups++;
}

static void start_read(void)
{
	enter(monitor);
	while (s->writing || s->waiting_writers > 0)
		wait_for_change();
	s->readers++;
	leave(monitor);
}

static void done_read(void)
{
	enter(monitor);
	if (--s->readers == 0)
		cond_broadcast(monitor, CHANGED);
	leave(monitor);
}

static void start_write(void)
{
	enter(monitor);
	s->waiting_writers++;
	while (s->writing || s->readers > 0)
		wait_for_change();
	s->waiting_writers--;
	s->writing = true;
	leave(monitor);
}

static void done_write(void)
{
	enter(monitor);
	s->writing = false;
	cond_broadcast(monitor, CHANGED);
	leave(monitor);
}

static void notes(void)
{
	printf("wake-ups so far: %d", s->wakeups);
}

int main(void)
{
	introduce("A reader/writer lock from a monitor with one condition, which must be\n"
		  "broadcast. The price: when R1 leaves, R3 wakes up only to wait again.\n");
	monitor = new_monitor(0, sizeof(*s));
	s = monsync_data(monitor, NULL);
	init_actors(monitor, notes);
	run_readers_and_writers(&(struct role){ start_read, done_read, .exclusive = false },
				&(struct role){ start_write, done_write, .exclusive = true });
}
