// SPDX-License-Identifier: MIT
/*
 * Readers peek at a writer's latest value, and the writer is killed in the middle of an update.
 *
 * With a plain seqlock the readers would spin for ever. Here they are told of the death and keep
 * the last good value. They continue once a new writer has rolled the partial update back.
 */
#include <signal.h>
#include <sys/wait.h>

#include "support/demo.h"

#define READERS		2
#define FATAL_STEP	1000
#define LAST_STEP	2000

/* x + y is always 0 outside an update. */
static struct position {
	long x, y;
} *latest;

static struct monsync *monitor, *told;

static void writer(void)
{
	if (enter(monitor) == MONSYNC_OWNER_DIED) {
		must(monsync_rollback(monitor));
		say("rolls back to (%ld, %ld), and goes on", latest->x, latest->y);
	}
	while (latest->x < LAST_STEP) {
		save(monitor, *latest);
		if (++latest->x == FATAL_STEP && me == 1) {
			say("is killed between x and y");
			raise(SIGKILL);
		}
		latest->y--;
		leave(monitor);
		enter(monitor);
	}
	leave(monitor);
}

static void reader(void)
{
	struct position seen, good = { 0, 0 };
	bool knows = false;

	for (; good.x < LAST_STEP; relax()) {
		if (must(monsync_peek(monitor, latest, &seen, sizeof(seen), MONSYNC_FOREVER)) == 0) {
			check(seen.x + seen.y == 0 && seen.x >= good.x, "saw (%ld, %ld)", seen.x, seen.y);
			good = seen;
		} else if (!knows) {
			say("is told not to trust (%ld, %ld), and keeps (%ld, %ld)", seen.x, seen.y, good.x, good.y);
			knows = true;
			V(told);
		}
	}
	say("sees the last value, (%ld, %ld)", good.x, good.y);
}

int main(void)
{
	struct monsync_attr attr = { .data_size = sizeof(*latest), .undo_size = sizeof(*latest) };
	int status;

	created(monsync_monitor_open(&monitor, NULL, MONSYNC_PEEKABLE, &attr));
	latest = monsync_data(monitor, NULL);
	told = new_semaphore(0, READERS);
	introduce("A writer publishes a position, whose x and y add up to 0. Two readers peek at it.\n");

	for (int i = 1; i <= READERS; i++)
		spawn("reader", reader, i);
	check(waitpid(spawn("writer", writer, 1), &status, 0) > 0 && status == SIGKILL, "the writer lived");
	for (int i = 0; i < READERS; i++)
		P(told);
	spawn("writer", writer, 2);
	conclude("no reader hung, and none took a half-written value for a whole one.");
}
