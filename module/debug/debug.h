/* SPDX-License-Identifier: GPL-2.0 */
/* Deadlock detection and inspection. */
#ifndef MONSYNC_DEBUG_H
#define MONSYNC_DEBUG_H

#include <linux/pid.h>
#include <linux/refcount.h>
#include <linux/slab.h>
#include <monsync_private.h>

#include "core/core.h"

/* The record of a deadlock. Each object on the cycle keeps it until that object's next deadlock. */
struct monsync_cycle {
	refcount_t ref;
	u32 nr_steps;
	struct monsync_step {
		struct pid *process, *thread;
		struct monsync_ioc_step out;	/* except pid and tid, which depend on the reader's namespace */
	} steps[];
};

/**
 * monsync_cycle_put() - drop a reference to the record of a deadlock
 * @cycle: the record, or NULL
 *
 * Context: Process context, with no object locked. May sleep.
 */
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

/* A node of a wait-for graph: a sleeping thread, or a group of threads that blocks a request. */
struct wait_node {
	struct rb_node by_key;
	struct list_head link;		/* in the graph, in the order of discovery */
	const void *key;
	u32 subkey;
	unsigned int depth;		/* how many threads the search has passed to get here */

	struct monsync_task *thread;	/* with a reference; NULL for a group */
	u64 sleep;			/* thread->sleeps when the search found it */
	bool can_fail;			/* it may be the victim: it is not suspended */

	struct monsync_object *obj;	/* a group's object, with a reference */
	u32 index;			/* of the group's lock, in a set */
	bool are_holders;		/* the lock's holders; if false, the writers ahead of one reader */
	bool only_owner;		/* only an exclusive holder counts, as the waiters are readers */

	bool is_free;			/* shown not to be deadlocked */
	ktime_t cleared;		/* is_free is valid for searchers that fell asleep before this */
	unsigned int nr_stuck;		/* outgoing edges; for a group, only those to nodes not yet free */
	struct wait_edge *in, *out;
	struct wait_edge *before, *after;	/* its edges on the cycle that was found */
	struct wait_node *next;			/* in graph.c's list of nodes to visit */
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
	ktime_t began;		/* when the search began */
};

/* graph.c */
struct wait_node *monsync_graph_node(struct wait_graph *graph, const void *key, u32 subkey);
int monsync_graph_edge(struct wait_node *from, struct wait_node *to, u32 op);
void monsync_graph_set_free(struct wait_node *node);
bool monsync_graph_find_cycle(struct wait_node *start);
void monsync_graph_destroy(struct wait_graph *graph);

/**
 * monsync_cycle_prev() - step backwards along a cycle
 * @thread: a thread's node on the cycle that monsync_graph_find_cycle() has found
 *
 * Context: Any context.
 * Return: The node of the thread that waits for @thread.
 */
static inline struct wait_node *monsync_cycle_prev(const struct wait_node *thread)
{
	return thread->before->from->before->from;
}

/**
 * monsync_cycle_next() - step forwards along a cycle
 * @thread: a thread's node on the cycle that monsync_graph_find_cycle() has found
 *
 * Context: Any context.
 * Return: The node of the thread that @thread waits for.
 */
static inline struct wait_node *monsync_cycle_next(const struct wait_node *thread)
{
	return thread->after->to->after->to;
}

/* search.c */
bool monsync_needs_search(struct monsync_waiter *waiter);
int monsync_search(struct wait_graph *graph, struct monsync_waiter *waiter);
struct monsync_request *monsync_lock_and_find_request(const struct wait_node *node, unsigned int nr);

/**
 * monsync_is_waking() - test whether a sleeping thread is about to leave its sleep
 * @thread: the thread
 *
 * Context: Any context.
 * Return: true if the thread has been woken, or has a signal pending.
 */
static inline bool monsync_is_waking(const struct monsync_task *thread)
{
	return READ_ONCE(thread->woken) || signal_pending(thread->tsk);
}

/* record.c */
void monsync_cycle_record(const struct wait_node *victim);
int monsync_cycle_report(struct monsync_object *obj, struct monsync_ioc_cycle __user *user);

/* deadlock.c */
void monsync_deadlock_watch(struct monsync_waiter *waiter);
void monsync_deadlock_unwatch(struct monsync_task *thread);
bool monsync_break_deadlocks(struct monsync_waiter *waiter);

/* inspect.c */
void monsync_inspect_counts(struct monsync_object *obj, struct monsync_ioc_inspect *out);
int monsync_inspect_parties(struct monsync_object *obj, struct monsync_ioc_inspect *args);
int monsync_inspect_inconsistent(struct monsync_object *set, struct monsync_ioc_inconsistent *args);

#endif /* MONSYNC_DEBUG_H */
