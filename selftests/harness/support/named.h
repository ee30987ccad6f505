/* SPDX-License-Identifier: GPL-2.0 */
/* Helpers for tests that create and open one named object through the library. */
#ifndef SUPPORT_NAMED_H
#define SUPPORT_NAMED_H

#include <sys/stat.h>

#include "suite.h"
#include "system.h"

#define ATTR(...) (&(struct monsync_attr){ __VA_ARGS__ })
#define CREATE_NEW (MONSYNC_CREATE | MONSYNC_EXCL)

static const char *name, *path;

/* Each test starts as ROOT, with a name that no object has. */
#define NAMED_FIXTURE(fixture)						\
	FIXTURE(fixture) {};						\
	FIXTURE_SETUP(fixture)						\
	{								\
		name = own_name();					\
		path = node_path(name);					\
	}								\
	FIXTURE_TEARDOWN(fixture)					\
	{								\
		act_as(ROOT);						\
		puppets_end();						\
		monsync_unlink(name);					\
	}								\
	struct needs_a_semicolon

static inline struct monsync *create_sem(unsigned int flags, const struct monsync_attr *attr)
{
	struct monsync *sem;

	errno = -monsync_sem_open(&sem, name, flags | CREATE_NEW, attr);
	must(!errno);
	return sem;
}

/* Opens an object, closes it again, and returns the result. Checks that a failed open stores no handle. */
static inline int try_object(typeof(monsync_sem_open) *open, const char *what, unsigned int flags,
			     const struct monsync_attr *attr)
{
	struct monsync *poison = (void *)(uintptr_t)POISON, *obj = poison;
	int err = open(&obj, what, flags, attr);

	must(!err == (obj != poison));
	if (!err)
		monsync_close(obj);
	return err;
}

#define TRY_SEM(...)		try_object(monsync_sem_open, __VA_ARGS__)
#define TRY_MONITOR(...)	try_object(monsync_monitor_open, __VA_ARGS__)
#define TRY_RWLOCK(...)		try_object(monsync_rwlock_open, __VA_ARGS__)

static inline struct stat status_of(const char *file)
{
	struct stat status;

	must(!stat(file, &status));
	return status;
}

#endif
