// SPDX-License-Identifier: GPL-2.0
/*
 * Applying stale boosts. If a boosted owner is itself waiting, its request gets the new priority,
 * which makes the boost of the next owner in the chain stale in turn.
 */
#include <linux/delay.h>
#include <linux/rtmutex.h>

#include "core/core.h"
#include "pi.h"

/* Long enough to create a spare donor, or for a new donor to go to sleep. */
#define SOON_NS (2 * NSEC_PER_MSEC)

/* Lets one thread at a time apply boosts. An rt_mutex, since real-time threads wait for it. */
static DEFINE_RT_MUTEX(chain_lock);

/*
 * Takes chain_lock if the caller has to. The holder may be applying boosts that the caller marked,
 * so a real-time caller waits for it, and thereby gives it the priority to finish. An ordinary
 * caller has no priority to give, and could wait for as long as a cgroup throttles the holder. So
 * it only tries the lock, and otherwise leaves its boosts to the holder, which checks the list
 * again after unlocking.
 */
static bool lock_if_pending(void)
{
	if (current->prio >= MAX_RT_PRIO) {
		/* Add to the list before reading the lock; pairs with monsync_apply_boosts(). */
		smp_mb();
		return monsync_boosts_are_stale() && rt_mutex_trylock(&chain_lock);
	}
	if (!monsync_boosts_are_stale()) {
		/* Read the list before the lock; pairs with apply_all(). A free lock means all is applied. */
		smp_rmb();
		if (!rt_mutex_base_is_locked(&chain_lock.rtmutex))
			return false;
	}
	rt_mutex_lock(&chain_lock);
	return true;
}

static void reorder_in(struct monsync_task *thread, struct monsync_object *obj)
{
	monsync_lock_object(obj);
	monsync_boost_reorder(thread, obj);
	monsync_unlock_without_boosts(obj);
	monsync_object_put_nowait(obj);
}

/* Returns true if the boost needs a new donor to run, whose priority is at least the caller's. */
static bool apply(struct monsync_task *thread)
{
	enum monsync_boost_result result = monsync_pi_mutex_boost(thread->pi_mutex, thread->boost);
	bool soon = result == MONSYNC_DONOR_NEW || result == MONSYNC_NO_SPARE;

	WRITE_ONCE(thread->urgency, monsync_above(thread->boost));
	WRITE_ONCE(thread->unfinished, result != MONSYNC_BOOST_APPLIED);
	if (result != MONSYNC_BOOST_APPLIED)
		monsync_task_review(thread, soon ? SOON_NS : MONSYNC_REVIEW_NS);
	return result == MONSYNC_DONOR_NEW && thread->boost >= monsync_priority_of(current);
}

/* Lets a new donor block, so that the boost is in effect before the waiter that caused it sleeps. */
static void wait_for_donor(struct monsync_task *thread)
{
	unsigned int tries = 100;

	while (tries-- && READ_ONCE(thread->boost) >= max(monsync_priority_of(current), 1U) &&
	       !monsync_pi_mutex_has_donor(thread->pi_mutex))
		usleep_range(50, 100);
}

/* Under chain_lock. @starting receives a reference to the last thread for which apply() was true. */
static void apply_all(struct monsync_task **starting)
{
	struct monsync_object *obj;
	struct monsync_task *thread;

	smp_wmb(); /* take chain_lock before emptying the list; pairs with lock_if_pending()'s smp_rmb() */
	while ((thread = monsync_boost_next_stale(&obj))) {
		bool is_new = apply(thread);

		if (obj)
			reorder_in(thread, obj);
		if (is_new)
			swap(thread, *starting);
		monsync_task_put(thread);
		cond_resched();
	}
}

/**
 * monsync_apply_boosts() - apply every stale boost, along whole chains of owners
 *
 * Call this after unlocking an object with MONSYNC_F_PRIORITY, as monsync_unlock_object() does. A
 * caller that is not real-time may leave the work to a thread that is doing it already.
 *
 * Context: Process context, with no object locked. May sleep.
 */
void monsync_apply_boosts(void)
{
	struct monsync_task *starting = NULL;

	while (lock_if_pending()) {
		apply_all(&starting);
		rt_mutex_unlock(&chain_lock);
		smp_mb(); /* unlock before reading the list; pairs with lock_if_pending()'s smp_mb() */
		if (!monsync_boosts_are_stale())
			break;
	}
	if (starting)
		wait_for_donor(starting);
	monsync_task_put(starting);
}

/**
 * monsync_review_boosts() - do one bounded step of the work that a thread's review timer has found
 * @thread: the thread
 *
 * The step lowers one request that has more priority than the thread. If there is none, it retries
 * a boost that was not fully applied.
 *
 * Context: Process context, with no object locked. May sleep.
 * Return: true if there was a request to lower, in which case the caller should call again.
 */
bool monsync_review_boosts(struct monsync_task *thread)
{
	struct monsync_object *obj = monsync_boost_next_to_lower(thread);

	if (obj)
		reorder_in(thread, obj);
	else if (READ_ONCE(thread->unfinished))
		monsync_boost_retry(thread);
	else
		return false;
	monsync_apply_boosts();
	return obj;
}
