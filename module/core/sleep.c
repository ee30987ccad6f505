// SPDX-License-Identifier: GPL-2.0
/* Passing the time outside a section: spinning, sleeping, and what cuts them short. */
#include <linux/hrtimer.h>
#include <linux/module.h>
#include <linux/sched/stat.h>
#include <linux/time_namespace.h>

#include "client.h"
#include "sleep.h"
#include "word.h"

/* Time for a few dozen uncontended operations. */
#define HEAD_START_NS 2000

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

/* When a spin that starts now has to end. */
ktime_t monsync_spin_limit(ktime_t deadline)
{
	return min(deadline, ktime_get() + READ_ONCE(spin_us) * NSEC_PER_USEC);
}

static bool keep_spinning(ktime_t until)
{
	cpu_relax();
	return !need_resched() && !signal_pending(current) && ktime_get() < until;
}

/* In a section. If so, it will probably leave sooner than we could sleep. */
bool monsync_owner_is_running(struct monsync_lock *lock)
{
	struct monsync_actor *owner = lock->owner ? lock->owner->client->thread : NULL;

	return owner && owner->task != current && owner_on_cpu(owner->task) && !need_resched();
}

void monsync_spin_on_owner(struct monsync_object *obj, ktime_t until)
{
	while (keep_spinning(until) && !monsync_word_looks_free(obj))
		;
}

static bool has_news(struct monsync_actor *thread)
{
	return READ_ONCE(thread->woken) || signal_pending(current);
}

/*
 * Spinning for a wake-up costs nobody anything on a CPU with nothing else to run.
 * On a busy one it still pays if the waker runs elsewhere, since a sleep there can
 * last a stranger's whole time slice.
 */
bool monsync_spin_pays(struct monsync_actor *thread)
{
	return READ_ONCE(thread->woken_from_afar) || (single_task_running() && num_online_cpus() > 1);
}

/*
 * Spins for a moment, or until the thread is woken. A waiter that stepped in the
 * instant that it was signalled would take turns with its signaller for every
 * item, at two system calls each. So it can give the signaller a head start.
 */
void monsync_spin(struct monsync_actor *thread, ktime_t deadline, bool head_start)
{
	ktime_t until = monsync_spin_limit(deadline);

	while (!has_news(thread) && monsync_spin_pays(thread) && keep_spinning(until))
		;
	if (!head_start || !READ_ONCE(thread->woken))
		return;
	until = min(until, ktime_get() + HEAD_START_NS);
	while (keep_spinning(until))
		;
}

/* Returns once the thread is woken or has a signal, or at @until. */
void monsync_sleep(struct monsync_actor *thread, ktime_t until)
{
	bool in_time = true;

	WRITE_ONCE(thread->asleep, true);
	while (in_time && !has_news(thread)) {
		/* Its barrier pairs with the one in wake_all_of(). */
		set_current_state(TASK_INTERRUPTIBLE);
		if (!has_news(thread))
			in_time = schedule_hrtimeout_range(until == KTIME_MAX ? NULL : &until,
							   current->timer_slack_ns,
							   HRTIMER_MODE_ABS);
		__set_current_state(TASK_RUNNING);
	}
	WRITE_ONCE(thread->asleep, false);
	/*
	 * A waker's news is read in the caller's next section, and a later waker comes
	 * after this by the order of the spinlock. The exchange pairs with on_reminder().
	 */
	xchg(&thread->woken, false);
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
