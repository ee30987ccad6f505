// SPDX-License-Identifier: GPL-2.0
/*
 * Sleeping and waking.
 *
 * A waker holds the lock of the request's object, and a waiter takes the lock of
 * each of its requests before it goes away. So a waiter can live on the stack.
 * Only monsync_waiter_rouse() has no lock, and it touches the task alone.
 */
#include <linux/hrtimer.h>
#include <linux/sched/task.h>
#include <linux/time_namespace.h>

#include "core.h"

/* A user's deadline on the kernel's clock: 0 to never wait, KTIME_MAX for none. */
ktime_t monsync_deadline(u64 user_ns)
{
	struct timespec64 offset = {};
	s64 deadline;

	if (!user_ns || user_ns >= KTIME_MAX)
		return user_ns ? KTIME_MAX : 0;
	timens_add_monotonic(&offset);
	if (check_sub_overflow((s64)user_ns, timespec64_to_ns(&offset), &deadline))
		return KTIME_MAX;
	return max_t(s64, deadline, 1);
}

bool monsync_deadline_passed(ktime_t deadline)
{
	return !deadline || (deadline != KTIME_MAX && deadline <= ktime_get());
}

void monsync_waiter_wake(struct monsync_request *req)
{
	struct monsync_waiter *waiter = req->waiter;
	struct monsync_object *obj = req->obj;

	lockdep_assert_held(&obj->lock);
	if (waiter->pollers)
		wake_up_interruptible_poll(waiter->pollers, EPOLLIN | EPOLLRDNORM);
	/* Pairs with doze(): either it sees the news, or we see it asleep. */
	smp_mb();
	if (!READ_ONCE(waiter->asleep))
		return;
	WRITE_ONCE(obj->waking, true);
	/* Its first act is to take the lock, so it is best woken after that is free. */
	if (obj->to_wake)
		wake_up_process(waiter->task);
	else
		obj->to_wake = get_task_struct(waiter->task);
}

/* Wakes the nudged sleeper, if that was left to the lookouts. Needs no lock. */
void monsync_waiter_rouse(struct monsync_object *obj)
{
	struct task_struct *task;

	if (!READ_ONCE(obj->unroused))
		return;
	/* While the pointer is set its task is in the module. RCU covers an exit just after. */
	rcu_read_lock();
	task = xchg(&obj->unroused, NULL);
	if (task) {
		WRITE_ONCE(obj->waking, true);
		wake_up_process(task);
	}
	rcu_read_unlock();
}

/* Ends the wait with @req, unless another request, under another lock, was first. */
bool monsync_waiter_settle(struct monsync_request *req)
{
	if (cmpxchg(&req->waiter->winner, NULL, req))
		return false;
	monsync_waiter_wake(req);
	return true;
}

/* Returns false if @until has passed. */
static bool doze(struct monsync_waiter *waiter, ktime_t until)
{
	bool in_time = true;

	WRITE_ONCE(waiter->asleep, true);
	set_current_state(TASK_INTERRUPTIBLE);
	if (!READ_ONCE(waiter->winner) && !monsync_is_nudged(waiter) && !signal_pending(current))
		in_time = schedule_hrtimeout_range(until == KTIME_MAX ? NULL : &until,
						   current->timer_slack_ns, HRTIMER_MODE_ABS);
	__set_current_state(TASK_RUNNING);
	WRITE_ONCE(waiter->asleep, false);
	monsync_spin_note_wake(waiter->requests->obj);
	return in_time;
}

/*
 * Sleeps until a request has won (0), the deadline (-ETIMEDOUT) or a signal
 * (-ERESTARTSYS). The requests stay as they are, and one may still win.
 */
int monsync_waiter_sleep(struct monsync_waiter *waiter, ktime_t deadline)
{
	ktime_t look = monsync_deadlock_first_look(waiter);
	int err = 0;

	monsync_spin(waiter, deadline);
	while (!err && !READ_ONCE(waiter->winner)) {
		if (monsync_is_nudged(waiter))
			monsync_queue_compete(waiter->requests);
		else if (signal_pending(current))
			err = -ERESTARTSYS;
		else if (doze(waiter, min(deadline, look)) || monsync_is_nudged(waiter))
			continue; /* one who was left asleep gets its try before it times out */
		else if (deadline <= look)
			err = -ETIMEDOUT;
		else
			look = monsync_deadlock_look(waiter);
	}
	monsync_deadlock_forget(waiter);
	return err;
}
