// SPDX-License-Identifier: MIT
/*
 * writer NAME STEPS: built with the last release, which knows of no undo log.
 * Each letter is a step on the monitor or rwlock NAME; a digit is written to its
 * data. Exits with 1 at a step that has an unexpected result.
 */
#include <monsync.h>
#include <signal.h>
#include <stdio.h>

static int step(struct monsync *obj, int is_monitor, char letter)
{
	int (*acquire)(struct monsync *, uint64_t) = monsync_write_lock;

	if (is_monitor)
		acquire = monsync_enter;
	switch (letter) {
	case 'a':
		return acquire(obj, MONSYNC_FOREVER);
	case 'A':
		return acquire(obj, MONSYNC_FOREVER) != MONSYNC_OWNER_DIED;
	case 'c':
		return monsync_mark_consistent(obj);
	case 'r':
		return is_monitor ? monsync_leave(obj) : monsync_unlock(obj);
	case 'k':
		return raise(SIGKILL);
	}
	*(char *)monsync_data(obj, NULL) = letter;
	return 0;
}

int main(int argc, char **argv)
{
	struct monsync_info info;
	struct monsync *obj;

	if (argc != 3 || monsync_open(&obj, argv[1], 0) || monsync_inspect(obj, &info, NULL, 0))
		return 2;
	for (const char *next = argv[2]; *next; next++) {
		if (step(obj, info.kind == MONSYNC_MONITOR, *next)) {
			fprintf(stderr, "writer: failed at \"%s\"\n", next);
			return 1;
		}
	}
	return 0;
}
