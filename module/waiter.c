// SPDX-License-Identifier: GPL-2.0
/*
 * Sleeping and waking.
 *
 * A waker holds the lock of the request's object, and a waiter takes the lock of
 * each of its requests before it goes away. So a waiter can live on the stack.
 */
#include <linux/hrtimer.h>
#include <linux/module.h>
#include <linux/sched/stat.h>
#include <linux/sched/task.h>
#include <linux/time_namespace.h>

#include "core.h"

static unsigned short spin_us = 50;
module_param(spin_us, ushort, 0644);
MODULE_PARM_DESC(spin_us, "Microseconds that a waiter may spin on an idle CPU (default 50)");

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
	/* Its first act is to take the lock, so it is best woken after that is free. */
	if (obj->to_wake)
		wake_up_process(waiter->task);
	else
		obj->to_wake = get_task_struct(waiter->task);
}

/* Ends the wait with @req, unless another request, under another lock, was first. */
bool monsync_waiter_settle(struct monsync_request *req)
{
	if (cmpxchg(&req->waiter->winner, NULL, req))
		return false;
	monsync_waiter_wake(req);
	return true;
}

static bool is_nudged(const struct monsync_waiter *waiter)
{
	return READ_ONCE(waiter->requests->obj->nudged) == waiter->requests;
}

static bool has_news(const struct monsync_waiter *waiter)
{
	return READ_ONCE(waiter->winner) || is_nudged(waiter) || signal_pending(current);
}

/*
 * Putting a CPU to sleep and waking it again costs more than a short wait. So on
 * a brisk object, a waiter spins for as long as nobody else wants its CPU.
 */
static bool spin(struct monsync_waiter *waiter, ktime_t until)
{
	if (!READ_ONCE(waiter->requests->obj->brisk) || !single_task_running())
		return false;
	until = min(until, ktime_add_us(ktime_get(), READ_ONCE(spin_us)));
	while (!has_news(waiter)) {
		if (need_resched() || !single_task_running() || ktime_get() >= until)
			return false;
		cpu_relax();
	}
	return true;
}

static void note_pace(struct monsync_object *obj)
{
	ktime_t now = ktime_get();

	WRITE_ONCE(obj->brisk,
		   now - READ_ONCE(obj->last_wake) < 8 * NSEC_PER_USEC * READ_ONCE(spin_us));
	WRITE_ONCE(obj->last_wake, now);
}

/* Returns false if @until has passed. */
static bool doze(struct monsync_waiter *waiter, ktime_t until)
{
	bool in_time = true;

	WRITE_ONCE(waiter->asleep, true);
	set_current_state(TASK_INTERRUPTIBLE);
	if (!has_news(waiter))
		in_time = schedule_hrtimeout_range(until == KTIME_MAX ? NULL : &until,
						   current->timer_slack_ns, HRTIMER_MODE_ABS);
	__set_current_state(TASK_RUNNING);
	WRITE_ONCE(waiter->asleep, false);
	note_pace(waiter->requests->obj);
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

	while (!err && !READ_ONCE(waiter->winner)) {
		if (is_nudged(waiter))
			monsync_queue_compete(waiter->requests);
		else if (signal_pending(current))
			err = -ERESTARTSYS;
		else if (spin(waiter, deadline) || doze(waiter, min(deadline, look)))
			continue;
		else if (deadline <= look)
			err = -ETIMEDOUT;
		else
			look = monsync_deadlock_look(waiter);
	}
	monsync_deadlock_forget(waiter);
	return err;
}
