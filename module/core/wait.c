// SPDX-License-Identifier: GPL-2.0
/* Spinning, sleeping, and what cuts them short: wake-ups, deadlines and signals. */
#include <linux/hrtimer.h>
#include <linux/module.h>
#include <linux/sched/stat.h>
#include <linux/time_namespace.h>

#include "core.h"

/* About what it costs to put a CPU to sleep and wake it again. */
static unsigned short spin_us = 30;
module_param(spin_us, ushort, 0644);
MODULE_PARM_DESC(spin_us, "Microseconds that a waiter may spin before it sleeps (default 30)");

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

ktime_t monsync_spin_limit(ktime_t start, ktime_t deadline)
{
	return min(deadline, start + READ_ONCE(spin_us) * NSEC_PER_USEC);
}

bool monsync_keep_spinning(ktime_t until)
{
	cpu_relax();
	return !need_resched() && !signal_pending(current) && ktime_get() < until;
}

static bool has_news(struct monsync_task *thread)
{
	return READ_ONCE(thread->state) == MONSYNC_HAS_NEWS || signal_pending(current);
}

/*
 * Spinning for a wake-up costs nobody anything on a CPU with nothing else to run.
 * On a busy one it still pays if the waker runs elsewhere, since a sleep there can
 * last a stranger's whole time slice.
 */
bool monsync_spin_pays(struct monsync_task *thread)
{
	return READ_ONCE(thread->woken_from_afar) || (single_task_running() && num_online_cpus() > 1);
}

/* Spins until the thread is woken, if that is soon. */
void monsync_spin(struct monsync_task *thread, ktime_t until)
{
	while (!has_news(thread) && monsync_spin_pays(thread) && monsync_keep_spinning(until))
		;
}

/* Spins on for as long again as it has since @start, which so suits any machine and any pace. */
void monsync_back_off(ktime_t start, ktime_t until)
{
	ktime_t now = ktime_get();

	until = min(until, now + (now - start));
	while (monsync_keep_spinning(until))
		;
}

/*
 * Returns once the thread is woken or has a signal, or at @until, or for no reason; and with
 * @or_reminder, once its reminder has fired. The result says whether it was woken.
 */
bool monsync_sleep(struct monsync_task *thread, ktime_t until, bool or_reminder)
{
	bool had_news;

	__set_current_state(TASK_INTERRUPTIBLE);
	had_news = xchg(&thread->state, MONSYNC_ASLEEP) == MONSYNC_HAS_NEWS;
	if (!had_news && (!or_reminder || hrtimer_is_queued(&thread->search_timer)))
		schedule_hrtimeout_range(until == KTIME_MAX ? NULL : &until, current->timer_slack_ns,
					 HRTIMER_MODE_ABS);
	__set_current_state(TASK_RUNNING);
	/* The caller then sees all that any waker did before the news that this takes away. */
	return xchg(&thread->state, MONSYNC_RUNNING) == MONSYNC_HAS_NEWS || had_news;
}

/*
 * A woken thread's first act is to take the spinlock, so it is woken once that is
 * free, from a list like the kernel's wake_q. One that still spins needs only the
 * news. But none waits for an earlier waker, which may have lost its CPU, and
 * real-time work does not wait for a caller that is about to lose its boost.
 */
void monsync_wake_thread(struct monsync_object *obj, struct monsync_task *thread)
{
	bool asleep;

	WRITE_ONCE(thread->woken_from_afar, task_cpu(thread->tsk) != raw_smp_processor_id());
	asleep = monsync_task_notify(thread);
	if (obj->flags & MONSYNC_F_PRIORITY || READ_ONCE(thread->next_to_wake)) {
		wake_up_process(thread->tsk);
	} else if (asleep && !cmpxchg(&thread->next_to_wake, NULL, thread)) {
		if (obj->first_to_wake)
			WRITE_ONCE(obj->last_to_wake->next_to_wake, thread);
		else
			obj->first_to_wake = thread;
		obj->last_to_wake = thread;
	}
}

/* A thread can leave, and even end, as soon as the spinlock is free, but its task lasts for RCU. */
void monsync_unlock_and_wake(struct monsync_object *obj)
	__releases(&obj->spinlock)
{
	struct monsync_task *thread, *next = obj->first_to_wake;

	obj->first_to_wake = NULL;
	rcu_read_lock();
	spin_unlock(&obj->spinlock);
	do {
		thread = next;
		next = READ_ONCE(thread->next_to_wake);
		/* The wake-up's barrier orders this, so it serves all who found the thread listed. */
		WRITE_ONCE(thread->next_to_wake, NULL);
		wake_up_process(thread->tsk);
	} while (next != thread);
	rcu_read_unlock();
}

static bool has_default_signal(const struct sighand_struct *sighand)
{
	sigset_t *shared = &current->signal->shared_pending.signal;
	int sig;

	for (sig = 1; sig <= _NSIG; sig++)
		if (sigismember(shared, sig) && !sigismember(&current->blocked, sig) &&
		    sighand->action[sig - 1].sa.sa_handler == SIG_DFL &&
		    !sig_kernel_ignore(sig))
			return true;
	return false;
}

/*
 * Will a signal come between the caller and its program? It may then die, dump
 * core or stop, in a handler too, so it must take nothing along.
 *
 * A signal for the whole process is left to one thread, and the others hear of it
 * only once that has run. If it is going to stop or end them, the caller takes it on.
 */
bool monsync_is_interrupted(void)
{
	/* A signal that this misses was sent too late to come before the grant. */
	bool none_shared = data_race(sigisemptyset(&current->signal->shared_pending.signal));

	if (unlikely(!none_shared) && !signal_pending(current)) {
		/* Only the caller itself can change this pointer. */
		struct sighand_struct *sighand = rcu_dereference_protected(current->sighand, true);

		spin_lock_irq(&sighand->siglock);
		if (has_default_signal(sighand))
			recalc_sigpending();
		spin_unlock_irq(&sighand->siglock);
	}
	return signal_pending(current);
}
