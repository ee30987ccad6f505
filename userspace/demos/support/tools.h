/* SPDX-License-Identifier: MIT */
/* One interface to pthread, POSIX and monsync locks, so that the same kills can be tried on each. */
#ifndef TOOLS_H
#define TOOLS_H

#include "demo.h"

/* Functions return 0 or a negative errno: -EBUSY if the lock is held, -EOWNERDEAD if its owner died. */
struct tool {
	const char *name;
	void *(*create)(void);
	int (*take)(void *lock);
	int (*try_exclusive)(void *lock);

	/* Only for a tool with a condition. Both are called with the lock held, and release it. */
	int (*wait)(void *lock);
	int (*wake)(void *lock, bool all);
};

/* A tool with no condition. */
#define TOOL(name, create, take, try_exclusive) { name, create, take, try_exclusive, NULL, NULL }

/* tools-libc.c */
extern const struct tool robust_mutex, pthread_condition, pthread_reader, pthread_writer;
extern const struct tool posix_semaphore, fcntl_reader, fcntl_writer, flock_owner;

/* tools-monsync.c */
extern const struct tool monsync_monitor, monsync_reader, monsync_writer, monsync_semaphore;

#endif /* TOOLS_H */
