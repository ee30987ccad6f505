// SPDX-License-Identifier: GPL-2.0
/* Applying stale boosts. An owner that waits passes its boost on, which makes the next stale. */
#include <linux/delay.h>
#include <linux/rtmutex.h>

#include "core/core.h"
#include "pi.h"

/* Enough to make a spare lender, and for a new one to go to sleep. */
#define SOON_NS (2 * NSEC_PER_MSEC)

/* It passes on priorities, since a real-time thread may wait for it. */
static DEFINE_RT_MUTEX(chain_lock);

/*
 * If another thread has taken over our stale boosts, it needs our priority to finish. An
 * ordinary thread has none to give, and could wait for as long as a cgroup throttles the
 * holder. So it leaves its boosts to that one, which looks again once it has unlocked.
 */
static bool lock_if_pending(void)
{
	if (current->prio >= MAX_RT_PRIO) {
		smp_mb(); /* either the holder sees our marks, or we see the lock free */
		return monsync_boosts_are_stale() && rt_mutex_trylock(&chain_lock);
	}
	if (!monsync_boosts_are_stale()) {
		/* Whoever emptied the list took chain_lock first, so we see that held, or the work done. */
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

/* Returns whether the boost rests on a new lender, which is no less urgent than the caller. */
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

/* So that a first boost, like any other, is in force by the time that its source sleeps. */
static void wait_for_donor(struct monsync_task *thread)
{
	unsigned int tries = 100;

	while (tries-- && READ_ONCE(thread->boost) >= max(monsync_priority_of(current), 1U) &&
	       !monsync_pi_mutex_has_donor(thread->pi_mutex))
		usleep_range(50, 100);
}

/* Under chain_lock. Keeps a reference to the last thread whose lender is new, in @starting. */
static void apply_all(struct monsync_task **starting)
{
	struct monsync_object *obj;
	struct monsync_task *thread;

	smp_wmb(); /* pairs with lock_if_pending() */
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

/* Outside any update. */
void monsync_apply_boosts(void)
{
	struct monsync_task *starting = NULL;

	while (lock_if_pending()) {
		apply_all(&starting);
		rt_mutex_unlock(&chain_lock);
		smp_mb(); /* pairs with lock_if_pending() */
		if (!monsync_boosts_are_stale())
			break;
	}
	if (starting)
		wait_for_donor(starting);
	monsync_task_put(starting);
}

/* For the reaper: does a piece of what the thread's review has found. False if there is none. */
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
