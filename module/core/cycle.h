/* SPDX-License-Identifier: GPL-2.0 */
/* The record of a deadlock, which each object in it keeps until its next one. */
#ifndef MONSYNC_CORE_CYCLE_H
#define MONSYNC_CORE_CYCLE_H

#include <linux/pid.h>
#include <linux/refcount.h>
#include <linux/slab.h>
#include <monsync_private.h>

struct monsync_cycle {
	refcount_t ref;
	u32 nr_steps;
	struct monsync_step {
		struct pid *process, *thread;
		struct monsync_ioc_step out;	/* but for pid and tid, which depend on who asks */
	} steps[];
};

/* May sleep. */
static inline void monsync_cycle_put(struct monsync_cycle *cycle)
{
	u32 i;

	if (!cycle || !refcount_dec_and_test(&cycle->ref))
		return;
	for (i = 0; i < cycle->nr_steps; i++) {
		put_pid(cycle->steps[i].process);
		put_pid(cycle->steps[i].thread);
	}
	kvfree(cycle);
}

#endif /* MONSYNC_CORE_CYCLE_H */
