// SPDX-License-Identifier: GPL-2.0
/*
 * Finding and breaking deadlocks.
 *
 * A wait that no deadline will end is watched. If it lasts long, the thread searches for cycles
 * through itself, once in that sleep (see sleep_watched() in core/wait.c). This finds every cycle,
 * since a cycle is complete when its last thread goes to sleep. One thread of the cycle, the
 * victim, then fails with -EDEADLK.
 *
 * A search sees each thread at a different moment. But a thread releases nothing while it sleeps,
 * and each thread counts its sleeps. So if every thread is afterwards still in the sleep that the
 * search saw, the cycle is real.
 */
#include "debug.h"

/* Makes checking a deadlock and marking its victim atomic, so that a cycle gets only one victim. */
static DEFINE_SPINLOCK(victims_lock);

static bool has_changed(const struct wait_node *node)
{
	const struct monsync_task *thread = node->thread;

	if (monsync_is_waking(thread))
		return true;
	/*
	 * Load woken before sleeps. The thread counts a sleep, and takes an object's spinlock, before
	 * it clears woken for the next. So a thread that has been woken shows one or the other.
	 */
	smp_rmb();
	/*
	 * Load is_victim before sleeps; pairs with the release of is_victim in
	 * monsync_deadlock_unwatch(). So a victim shows either its mark or its new count.
	 */
	return smp_load_acquire(&thread->is_victim) || READ_ONCE(thread->sleeps) != node->sleep;
}

/*
 * A suspended thread has to return inside its monitor, so it cannot be the victim. A writer that
 * blocks the cycle only by being ahead of a reader is the last resort, since another writer might
 * take its place.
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

/* Returns false, and marks nothing, if any deadlocked thread has changed since the search saw it. */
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

/* Breaks one cycle through the searching thread. Returns -EAGAIN if there may be another, else 0. */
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

/**
 * monsync_break_deadlocks() - find and break every deadlock that the calling thread is part of
 * @waiter: the caller's watched wait
 *
 * Each victim has a request failed with -EDEADLK, which wakes it. The victim may be the caller. The
 * search stops early if the caller is woken.
 *
 * Context: The waiting thread, with its wait watched and no object locked. May sleep.
 * Return: false if there was no memory for a search, so that the caller has to try again later.
 */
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

/**
 * monsync_deadlock_watch() - make the calling thread's wait visible to searches
 * @waiter: the wait, which must stay in place until monsync_deadlock_unwatch()
 *
 * Context: The waiting thread, just before it sleeps, with no object locked.
 */
void monsync_deadlock_watch(struct monsync_waiter *waiter)
{
	/*
	 * The xchg() orders the waiter's fields before the store to watched_wait, and that store
	 * before the reads of the clock and of the thread's holds. It pairs with the smp_mb() in
	 * monsync_search() and in monsync_request_hand_over().
	 */
	xchg(&waiter->sleeper->watched_wait, waiter);
	atomic64_set(&waiter->sleeper->asleep_at, ktime_get());
}

/**
 * monsync_deadlock_unwatch() - end a watched wait, and count the sleep
 * @thread: the calling thread
 *
 * Afterwards no search can reach the waiter through the thread, and a search that has seen this
 * sleep finds that it is over.
 *
 * Context: The waiting thread. Takes the thread's lock.
 */
void monsync_deadlock_unwatch(struct monsync_task *thread)
{
	spin_lock(&thread->lock);
	WRITE_ONCE(thread->watched_wait, NULL);
	/* Clear watched_wait before counting the sleep; pairs with note_if_asleep(). */
	smp_store_release(&thread->sleeps, thread->sleeps + 1);
	/* Count the sleep before clearing the mark; pairs with has_changed(). */
	smp_store_release(&thread->is_victim, false);
	spin_unlock(&thread->lock);
}
