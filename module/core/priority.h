/* SPDX-License-Identifier: GPL-2.0 */
/* Priorities are those of SCHED_FIFO, 1 to 99, and 0 for a thread that is not real-time. */
#ifndef MONSYNC_CORE_PRIORITY_H
#define MONSYNC_CORE_PRIORITY_H

#include <linux/sched.h>
#include <uapi/linux/sched/types.h>

#define MONSYNC_TOP_PRIORITY (MAX_RT_PRIO - 1)

/* Its own, without any that it has inherited. */
static inline unsigned int monsync_priority_of(const struct task_struct *tsk)
{
	return READ_ONCE(tsk->policy) == SCHED_DEADLINE ? MONSYNC_TOP_PRIORITY :
							  READ_ONCE(tsk->rt_priority);
}

/* What it takes to get the CPU from a thread of this priority, if that is real-time. */
static inline unsigned int monsync_above(unsigned int priority)
{
	return priority && priority < MONSYNC_TOP_PRIORITY ? priority + 1 : priority;
}

/* May sleep. */
static inline void monsync_set_priority(struct task_struct *kthread, unsigned int priority, int nice)
{
	const struct sched_attr attr = {
		.sched_policy = priority ? SCHED_FIFO : SCHED_NORMAL,
		.sched_priority = priority,
		.sched_nice = nice,
	};

	sched_setattr_nocheck(kthread, &attr);
}

#endif /* MONSYNC_CORE_PRIORITY_H */
