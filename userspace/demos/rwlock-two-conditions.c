// SPDX-License-Identifier: MIT
/* A reader/writer lock that prefers writers, made from a Mesa monitor with two conditions. */
#include "support/cast.h"

enum { OK_TO_READ, OK_TO_WRITE };

static struct counts {
	int active_readers, waiting_readers;
	int active_writers, waiting_writers;
} *n;

static struct monsync *monitor;

static void start_read(void)
{
	enter(monitor);
	while (n->active_writers + n->waiting_writers > 0) {
		n->waiting_readers++;
		cond_wait(monitor, OK_TO_READ);
		n->waiting_readers--;
	}
	n->active_readers++;
	leave(monitor);
}

static void done_read(void)
{
	enter(monitor);
	n->active_readers--;
	if (n->active_readers == 0 && n->waiting_writers > 0)
		cond_signal(monitor, OK_TO_WRITE);
	leave(monitor);
}

static void start_write(void)
{
	enter(monitor);
	while (n->active_writers + n->active_readers > 0) {
		n->waiting_writers++;
		cond_wait(monitor, OK_TO_WRITE);
		n->waiting_writers--;
	}
	n->active_writers++;
	leave(monitor);
}

static void done_write(void)
{
	enter(monitor);
	n->active_writers--;
	if (n->waiting_writers > 0)
		cond_signal(monitor, OK_TO_WRITE);
	else if (n->waiting_readers > 0)
		cond_broadcast(monitor, OK_TO_READ);
	leave(monitor);
}

static void notes(void)
{
	printf("AR=%d WR=%d AW=%d WW=%d", n->active_readers, n->waiting_readers,
	       n->active_writers, n->waiting_writers);
}

int main(void)
{
	introduce("A reader/writer lock from a monitor, with a condition for readers and one for\n"
		  "writers. It counts active and waiting readers (AR, WR) and writers (AW, WW).\n");
	monitor = new_monitor(0, sizeof(*n));
	n = monsync_data(monitor, NULL);
	init_actors(monitor, notes);
	run_readers_and_writers(&(struct role){ start_read, done_read, .exclusive = false },
				&(struct role){ start_write, done_write, .exclusive = true });
}
