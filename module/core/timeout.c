// SPDX-License-Identifier: GPL-2.0
/*
 * The wake timeout, which skips a woken waiter that gets no CPU. The skipped waiter may still take
 * the lock, but the sleepers behind it no longer wait for it. This needs a timer, because a waiter
 * that polls has no sleep to time out.
 */
#include "core.h"

/* How long sleepers wait for a woken waiter. A handoff blocks every thread, so it gets less time. */
#define WAKE_TIMEOUT_NS (20 * NSEC_PER_MSEC)

static struct monsync_request *first_overdue(struct monsync_lock *lock)
{
	struct monsync_request *req = monsync_first(lock, MONSYNC_WOKEN);
	u64 allowed = lock->handoff ? MONSYNC_HANDOFF_INTERVAL_NS : WAKE_TIMEOUT_NS;

	return req && (u64)(jiffies - req->woken_at) * TICK_NSEC > allowed ? req : NULL;
}

/* Returns false if more overdue waiters may be left for another batch. */
static bool skip_overdue(struct monsync_lock *lock)
{
	struct monsync_request *req;
	unsigned int steps = 0;

	while (steps++ < MONSYNC_BATCH && (req = first_overdue(lock))) {
		monsync_waitlist_put(req, MONSYNC_RUNNABLE);
		monsync_request_wake(req); /* in case it was the waker that got no CPU */
	}
	return !req;
}

/* Unlocking the object arms the timeout again for each dirty lock that still needs it. */
static void wake_timeout(struct work_struct *work)
{
	struct monsync_object *obj = container_of(work, struct monsync_object, wake_timeout);
	struct monsync_lock *lock;
	LIST_HEAD(locks);

	monsync_lock_object(obj);
	list_splice_init(&obj->timeout_locks, &locks);
	while ((lock = list_first_entry_or_null(&locks, struct monsync_lock, timeout_link))) {
		monsync_mark_dirty(lock);
		lock->reserved_for = 0;
		if ((!obj->ops->wake_timed_out || obj->ops->wake_timed_out(lock)) && skip_overdue(lock))
			list_del_init(&lock->timeout_link);
		if (!list_empty(&locks))
			monsync_relock_object(obj);
	}
	monsync_unlock_object(obj);
}

/* A hard timer, since on PREEMPT_RT whatever starves the woken waiter starves soft timers too. */
static enum hrtimer_restart on_wake_timer(struct hrtimer *timer)
{
	queue_work(monsync_wq, &container_of(timer, struct monsync_object, wake_timer)->wake_timeout);
	return HRTIMER_NORESTART;
}

/**
 * monsync_wake_timeout_init() - set up a new object's wake timeout
 * @obj: the object
 *
 * Context: Any context. No other thread can reach the object yet.
 */
void monsync_wake_timeout_init(struct monsync_object *obj)
{
	INIT_LIST_HEAD(&obj->timeout_locks);
	INIT_WORK(&obj->wake_timeout, wake_timeout);
	hrtimer_setup(&obj->wake_timer, on_wake_timer, CLOCK_MONOTONIC, HRTIMER_MODE_REL_HARD);
}

/**
 * monsync_wake_timeout_exit() - stop an object's wake timeout for good
 * @obj: an object that is being freed
 *
 * The object has no waiters left, so a running work item cannot restart the timer.
 *
 * Context: Process context, with no object locked. May sleep.
 */
void monsync_wake_timeout_exit(struct monsync_object *obj)
{
	hrtimer_cancel(&obj->wake_timer);
	cancel_work_sync(&obj->wake_timeout);
}
