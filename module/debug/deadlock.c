// SPDX-License-Identifier: GPL-2.0
/*
 * Finding and breaking deadlocks.
 *
 * A thread that sleeps with no deadline to get it out is a suspect. If its wait is long, it
 * searches once in that sleep, and only for cycles through itself. That finds every cycle,
 * since a cycle is complete when its last thread goes to sleep.
 *
 * A search sees each thread at another moment. But a thread can release nothing while it sleeps,
 * and each counts its sleeps. So if all of them are afterwards still in the sleep that was seen,
 * the cycle is there.
 */
#include "debug.h"

/* Makes checking a deadlock and choosing its victim one step, so that it gets only one victim. */
static DEFINE_SPINLOCK(victims_lock);

static bool has_changed(const struct wait_node *node)
{
	const struct monsync_task *thread = node->thread;

	/* In this order, which pairs with monsync_deadlock_unwatch(), so that a victim never looks untouched. */
	return smp_load_acquire(&thread->is_victim) || READ_ONCE(thread->sleeps) != node->sleep ||
	       monsync_is_waking(thread);
}

/*
 * A suspended thread has to return inside its monitor, so it cannot be the
 * victim. One that holds nothing of the cycle is a last resort, since another
 * might step into its place.
 */
static struct wait_node *choose_victim(struct wait_node *start)
{
	struct wait_node *node = start, *victim = NULL;

	do {
		if (node->can_fail) {
			if (node->before->from->are_holders)
				return node;
			victim = node;
		}
		node = monsync_cycle_prev(node);
		cond_resched();
	} while (node != start);
	return victim;
}

/* Returns false if a thread of the deadlock has changed. The check only reads, a few words for each. */
static bool mark_victim(struct wait_graph *graph, struct wait_node *victim)
{
	struct wait_node *node;
	bool unchanged = true;

	spin_lock(&victims_lock);
	list_for_each_entry(node, &graph->nodes, link)
		unchanged &= node->is_free || !node->thread || !has_changed(node);
	spin_lock(&victim->thread->lock);
	unchanged &= victim->thread->sleeps == victim->sleep;
	if (unchanged)
		WRITE_ONCE(victim->thread->is_victim, true);
	spin_unlock(&victim->thread->lock);
	spin_unlock(&victims_lock);
	return unchanged;
}

static void fail_request(const struct wait_node *victim)
{
	struct monsync_request *req = monsync_lock_and_find_request(victim, 0);
	struct monsync_object *obj = req ? req->obj : NULL;

	if (!req)
		return;
	monsync_request_fail(req, -EDEADLK);
	monsync_unlock_object(obj);
	monsync_object_put(obj);
}

/* Breaks one cycle through the graph's first node. Gives -EAGAIN if there may be another. */
static int break_cycle(struct wait_graph *graph)
{
	struct wait_node *start = list_first_entry(&graph->nodes, struct wait_node, link), *node;

	/* A thread that has woken will make a search of its own, if it sleeps again. */
	list_for_each_entry(node, &graph->nodes, link)
		if (node->thread && !node->is_free && has_changed(node))
			monsync_graph_set_free(node);
	node = monsync_graph_find_cycle(start) ? choose_victim(start) : NULL;
	if (!node)
		return 0;
	if (mark_victim(graph, node)) {
		monsync_cycle_record(node);
		fail_request(node);
	}
	return -EAGAIN;
}

/* Returns false if there was no memory for a search. */
bool monsync_break_deadlocks(struct monsync_waiter *waiter)
{
	struct wait_graph graph;
	int err = -EAGAIN;

	while (err == -EAGAIN && monsync_needs_search(waiter)) {
		err = monsync_search(&graph, waiter) ?: break_cycle(&graph);
		monsync_graph_destroy(&graph);
	}
	return err != -ENOMEM;
}

void monsync_deadlock_watch(struct monsync_waiter *waiter)
{
	/* A full barrier: a search sees the waiter filled in, and sees it if it begins after the time below. */
	xchg(&waiter->sleeper->watched_wait, waiter);
	atomic64_set(&waiter->sleeper->asleep_at, ktime_get());
}

void monsync_deadlock_unwatch(struct monsync_task *thread)
{
	spin_lock(&thread->lock);
	WRITE_ONCE(thread->watched_wait, NULL);
	smp_store_release(&thread->sleeps, thread->sleeps + 1); /* whoever reads this finds no old suspect */
	smp_store_release(&thread->is_victim, false); /* pairs with has_changed() */
	spin_unlock(&thread->lock);
}
