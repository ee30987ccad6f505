/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Helpers to check that a bad call fails with the exact errno and changes nothing. Each bad call is made
 * in a scene (see scene.h) where the well-formed call works, so its flaw is the only reason to refuse it.
 */
#ifndef SUPPORT_REFUSAL_H
#define SUPPORT_REFUSAL_H

#include "scene.h"
#include "suite.h"

#define LOG_SCENE(s) TH_LOG("%s on target %d", (s)->spec->name, (s)->target)

/* Checks that @result, from a call in the scene @s, is -@error, and that the call changed nothing. */
#define REFUSED(s, error, result) do {							\
	EXPECT_EQ(-(error), result)							\
		LOG_SCENE(s);								\
	ASSERT_TRUE(scene_is_unchanged(s))						\
		LOG_SCENE(s);								\
} while (0)

#define STILL_WORKS(s) do {								\
	int result = call(s);								\
											\
	ASSERT_TRUE(scene_worked(s, result))						\
		TH_LOG("%s on target %d: %d", (s)->spec->name, (s)->target, result);	\
} while (0)

static inline int call_with(const struct scene *s, uintptr_t arg)
{
	return raw_ioctl(s->fd, s->spec->cmd, arg);
}

static inline int call(const struct scene *s)
{
	return call_with(s, s->arg);
}

static inline bool is_many(const struct ioctl_spec *spec)
{
	return spec->cmd == MONSYNC_IOC_ANY || spec->cmd == MONSYNC_IOC_ALL;
}

static inline bool acquires(const struct ioctl_spec *spec)
{
	return is_many(spec) || spec->cmd == MONSYNC_IOC_ACQUIRE ||
	       spec->cmd == MONSYNC_IOC_REQUEST;
}

#endif
