/* SPDX-License-Identifier: GPL-2.0 */
/* Deadlock detection and inspection. */
#ifndef MONSYNC_DEBUG_H
#define MONSYNC_DEBUG_H

#include <linux/pid.h>
#include <linux/refcount.h>
#include <linux/slab.h>
#include <monsync_private.h>

#include "core/core.h"

/* The record of a deadlock, which each object in it keeps until its next one. */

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

/* A sleeping thread, or a group of threads that keeps a request waiting. */
struct wait_node {
	struct rb_node by_key;
	struct list_head link;		/* in the graph, in the order of discovery */
	const void *key;
	u32 subkey;
	unsigned int depth;		/* how many threads the search has passed to get here */

	struct monsync_task *thread;	/* with a reference; NULL for a group */
	u64 sleep;			/* which of its sleeps this is */
	bool can_fail;			/* it need not get a monitor back */

	struct monsync_object *obj;	/* of a group, with a reference */
	u32 index;			/* of its lock, in a set */
	bool are_holders;		/* of that lock; or else the writers ahead of one reader */
	bool only_owner;		/* of those holders, as readers wait for no other */

	bool is_free;			/* it is in no deadlock */
	ktime_t cleared;		/* that holds for threads that fell asleep before this time */
	unsigned int nr_stuck;		/* of the nodes that a group has edges to */
	struct wait_edge *in, *out;
	struct wait_edge *before, *after;	/* on a cycle */
	struct wait_node *next;			/* in a queue of work */
};

/* From a thread to the group that it waits for in @op, or from a group to a member. */
struct wait_edge {
	struct wait_node *from, *to;
	struct wait_edge *next_in, *next_out;
	u32 op;
};

struct wait_graph {
	struct rb_root by_key;
	struct list_head nodes;
	ktime_t began;		/* when the search for it did */
};

struct wait_node *monsync_graph_node(struct wait_graph *graph, const void *key, u32 subkey);
int monsync_graph_edge(struct wait_node *from, struct wait_node *to, u32 op);
void monsync_graph_set_free(struct wait_node *node);
bool monsync_graph_find_cycle(struct wait_node *start);
void monsync_graph_destroy(struct wait_graph *graph);

/* The threads before and after one on a cycle. */
static inline struct wait_node *monsync_cycle_prev(const struct wait_node *thread)
{
	return thread->before->from->before->from;
}

static inline struct wait_node *monsync_cycle_next(const struct wait_node *thread)
{
	return thread->after->to->after->to;
}

bool monsync_needs_search(struct monsync_waiter *waiter);
int monsync_search(struct wait_graph *graph, struct monsync_waiter *waiter);
struct monsync_request *monsync_lock_and_find_request(const struct wait_node *node, unsigned int nr);

/* Has the thread been told to look again, or will it leave for a signal? */
static inline bool monsync_is_waking(const struct monsync_task *thread)
{
	return READ_ONCE(thread->woken) || signal_pending(thread->tsk);
}

void monsync_cycle_record(const struct wait_node *victim);
int monsync_cycle_report(struct monsync_object *obj, struct monsync_ioc_cycle __user *user);

void monsync_deadlock_watch(struct monsync_waiter *waiter);
void monsync_deadlock_unwatch(struct monsync_task *thread);
bool monsync_break_deadlocks(struct monsync_waiter *waiter);

void monsync_inspect_counts(struct monsync_object *obj, struct monsync_ioc_inspect *out);
int monsync_inspect_parties(struct monsync_object *obj, struct monsync_ioc_inspect *args);
int monsync_inspect_inconsistent(struct monsync_object *set, struct monsync_ioc_inconsistent *args);

#endif /* MONSYNC_DEBUG_H */
