// SPDX-License-Identifier: GPL-2.0
/*
 * Passing over a woken thread that gets no CPU. It may still come, but others go
 * ahead of it. The sleepers cannot see to this themselves: one that polls has no
 * sleep to time out.
 */
#include "request.h"
#include "rescue.h"
#include "update.h"
#include "waitlist.h"

/* How long sleepers wait for a woken thread. An heir holds up everybody, and gets only a turn. */
#define LATE_NS (20 * NSEC_PER_MSEC)

static struct monsync_request *first_latecomer(struct monsync_lock *lock)
{
	struct monsync_request *req = monsync_first(lock, MONSYNC_WOKEN);
	u64 allowed = lock->heir ? MONSYNC_TURN_NS : LATE_NS;

	return req && (u64)(jiffies - req->woken_at) * TICK_NSEC > allowed ? req : NULL;
}

/* Returns false if there are more than one update should go through. */
static bool pass_over_latecomers(struct monsync_lock *lock)
{
	struct monsync_request *req;
	unsigned int steps = 0;

	while (steps++ < MONSYNC_BATCH && (req = first_latecomer(lock))) {
		monsync_waitlist_put(req, MONSYNC_AWAY);
		monsync_request_wake(req); /* in case it was the waker that got no CPU */
	}
	return !req;
}

/* Serving a lock at the end of the update insures it again, if it still needs that. */
static void rescue(struct work_struct *work)
{
	struct monsync_object *obj = container_of(work, struct monsync_object, rescue);
	struct monsync_lock *lock;
	LIST_HEAD(locks);

	monsync_begin(obj);
	list_splice_init(&obj->expecting, &locks);
	while ((lock = list_first_entry_or_null(&locks, struct monsync_lock, of_expecting))) {
		monsync_touch(lock);
		lock->kept_for = 0;
		if ((!obj->rules->overdue || obj->rules->overdue(lock)) && pass_over_latecomers(lock))
			list_del_init(&lock->of_expecting);
		if (!list_empty(&locks))
			monsync_pause(obj);
	}
	monsync_end(obj);
}

/* A hard timer, since on PREEMPT_RT whatever starves the woken thread starves soft ones too. */
static enum hrtimer_restart start_rescue(struct hrtimer *timer)
{
	queue_work(monsync_wq, &container_of(timer, struct monsync_object, rescue_timer)->rescue);
	return HRTIMER_NORESTART;
}

void monsync_rescue_init(struct monsync_object *obj)
{
	INIT_LIST_HEAD(&obj->expecting);
	INIT_WORK(&obj->rescue, rescue);
	hrtimer_setup(&obj->rescue_timer, start_rescue, CLOCK_MONOTONIC, HRTIMER_MODE_REL_HARD);
}

/* With no waiter left, a rescue that is under way starts no timer. */
void monsync_rescue_exit(struct monsync_object *obj)
{
	hrtimer_cancel(&obj->rescue_timer);
	cancel_work_sync(&obj->rescue);
}
