/* SPDX-License-Identifier: MIT */
/*
 * A table of every ioctl, and a scene for each. A scene is an object in the right state, with arguments,
 * so that a well-formed call of the ioctl succeeds.
 */
#ifndef SUPPORT_SCENE_H
#define SUPPORT_SCENE_H

#include "system.h"

/* The target of an ioctl is a kind of object, the control node, or a request's descriptor. */
enum { CONTROL_NODE = 0, REQUEST_FILE = MONSYNC_BARRIER + 1, NR_TARGETS };

/* These objects cannot be named, so they have no scenes. Their own suites test their extra ioctls. */
enum { MONITOR_SET = NR_TARGETS, SEM_SET, UNBOUNDED_QUEUE };

#define ON(target)	(1U << (target))
#define ON_RWLOCKS	(ON(MONSYNC_RWLOCK) | ON(MONSYNC_SET))
#define ON_LOCKS	(ON(MONSYNC_MONITOR) | ON_RWLOCKS)
#define ON_HELD		(ON_LOCKS | ON(MONSYNC_SEM))
#define ON_ANONYMOUS	(ON(MONITOR_SET) | ON(SEM_SET) | ON(UNBOUNDED_QUEUE))
#define ON_OBJECTS	(ON_HELD | ON(MONSYNC_SLOTS) | ON(MONSYNC_BARRIER) | ON_ANONYMOUS)

struct ioctl_spec {
	const char *name;
	unsigned int cmd;
	unsigned int targets;
	enum { NEEDS_READ_WRITE, NEEDS_READ, NEEDS_NOTHING } access;
	bool takes_value;
	bool takes_index;	/* on a set, the argument is a lock's index */
	bool needs_hold;
	bool has_output;	/* when it succeeds */
	bool makes_descriptor;
	bool allocates;		/* although it has no struct and makes no descriptor */
	int result;		/* in its scene, unless it makes a descriptor */
};

#define NR_IOCTLS 54
extern const struct ioctl_spec ioctl_specs[NR_IOCTLS];
#define IOCTLS_END (ioctl_specs + NR_IOCTLS)

#define for_each_ioctl(spec) \
	for (const struct ioctl_spec *spec = ioctl_specs; spec < IOCTLS_END; spec++)

const struct ioctl_spec *spec_of(unsigned int cmd);

static inline bool takes_value_on(const struct ioctl_spec *spec, int target)
{
	return spec->takes_value || (spec->takes_index && target == MONSYNC_SET);
}

static inline bool inspects_a_holder(const struct ioctl_spec *spec, int target)
{
	return spec->cmd == MONSYNC_IOC_INSPECT && ON(target) & ON_HELD;
}

union ioctl_args {
	struct monsync_ioc_create create;
	struct monsync_ioc_unlink unlink;
	struct monsync_ioc_info info;
	struct monsync_ioc_inspect inspect;
	struct monsync_ioc_inconsistent inconsistent;
	struct monsync_ioc_cycle cycle;
	struct monsync_ioc_join join;
	struct monsync_ioc_acquire acquire;
	struct monsync_ioc_many many;
	struct monsync_ioc_request request;
	struct monsync_ioc_wait wait;
	struct monsync_ioc_event_wait event_wait;
	struct monsync_ioc_up up;
	struct monsync_ioc_members members;
	struct monsync_ioc_round round;
	struct monsync_ioc_share share;
	unsigned char bytes[sizeof(struct monsync_ioc_create)];
};

#define SCENE_TOKENS	2
#define SCENE_MAX	4
#define SCENE_UNDO	128	/* an rwlock has a log, and a monitor has none */
#define SCENE_LOCKS	3	/* of a set, whose scenes use lock 1 */
#define SCENE_SLOTS	4
#define SCENE_PARTIES	2

/* The state that a refused call must not change. */
struct scene_state {
	struct monsync_ioc_inspect counts[2];
	struct monsync_ioc_party parties[2][2];
	int free_fd, node_errors[2];
};

struct scene {
	const struct ioctl_spec *spec;
	int target;
	const char *name, *unused_name;
	int object;		/* temporary, called @name, with a page of data */
	int other;		/* an rwlock: the second item of ANY and ALL */

	int fd;			/* the well-formed call */
	uintptr_t arg;
	union ioctl_args args;
	struct monsync_ioc_item items[2];
	struct monsync_ioc_party parties[2];
	struct monsync_ioc_step steps[2];
	uint32_t indexes[2];
	struct monsync_ioc_member members[2];

	struct scene_state before;
};

void scene_begin(struct scene *s, const struct ioctl_spec *spec, int target);
void scene_end(struct scene *s);

/*
 * Runs its body once for each ioctl and each target of that ioctl for which @condition is true, with @s
 * pointing to the scene. The condition and the body can use the variables spec and target.
 */
#define for_each_scene(s, condition)						\
	for (const struct ioctl_spec *spec = ioctl_specs; spec < IOCTLS_END; spec++) \
		for_each_target(s, condition)

#define for_each_target(s, condition)						\
	for (int target = 0; target < NR_TARGETS; target++)			\
		once_in_scene(s, spec->targets & ON(target) && (condition))

#define once_in_scene(s, condition)						\
	for (struct scene scene_, *s = &scene_;					\
	     s && (condition) && (scene_begin(s, spec, target), true);		\
	     scene_end(s), s = NULL)

/* Another handle on the object, or on the control node if that is the target. */
int scene_reopen(const struct scene *s, int flags);

/*
 * Acquires the object through @fd: one token of a semaphore, lock 1 of a set, or the whole of any other
 * lock. On a queue or a barrier, it only joins.
 */
int scene_acquire(const struct scene *s, int fd, uint64_t deadline);

/*
 * These update the snapshot that scene_is_unchanged() compares with, the last two after changing the
 * scene. scene_deadlock() needs a scene whose lock is held.
 */
void scene_remember(struct scene *s);
void scene_interrupt_wait(struct scene *s);
void scene_deadlock(struct scene *s);

bool scene_is_unchanged(const struct scene *s);

/* Returns true if @result is what the well-formed call should return. Closes any descriptor that it made. */
bool scene_worked(const struct scene *s, int result);

#endif
