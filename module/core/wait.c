// SPDX-License-Identifier: GPL-2.0
/*
 * The wait loop, which is the same for every kind of lock and any number of requests.
 *
 * It is the textbook's loop: with the object locked, try; if that fails, join a wait list, unlock,
 * and sleep on a wait queue; then lock the object and try again. A sleep costs far more than most
 * holds last, so a thread first spins for a moment where that is likely to pay.
 */
#include <linux/hrtimer.h>
#include <linux/module.h>
#include <linux/sched/stat.h>
#include <linux/time_namespace.h>

#include "core.h"
#include "debug/debug.h"
#include "exit/exit.h"

/* How long a thread sleeps before it searches for a deadlock. */
#define SEARCH_AFTER_NS (200 * NSEC_PER_MSEC)

/* About what it costs to put a CPU to sleep and wake it again. */
static unsigned short spin_us = 30;
module_param(spin_us, ushort, 0644);
MODULE_PARM_DESC(spin_us, "Microseconds that a waiter may spin before it sleeps (default 30)");

/**
 * monsync_deadline() - convert a user's deadline to the kernel's clock
 * @user_ns: an absolute CLOCK_MONOTONIC time in the caller's time namespace, or 0
 *
 * Context: Process context. Does not sleep.
 * Return: 0 for a call that does not wait, KTIME_MAX for no deadline, or else the time.
 */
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

/* Under siglock: is a signal pending for the process that will stop or kill it? */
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

/**
 * monsync_is_interrupted() - will the caller take a signal before its program continues?
 *
 * The caller may then die, dump core or stop, even inside a handler, so it must not pick up a
 * grant.
 *
 * The kernel leaves a signal for the whole process to one thread, and the other threads hear of it
 * only once that thread has run. If such a signal will stop or kill the process, this function
 * makes it pending for the caller too.
 *
 * Context: Process context. Objects may be locked. Takes siglock.
 * Return: true if a signal is pending.
 */
bool monsync_is_interrupted(void)
{
	/* If this unlocked read misses a signal, the signal counts as sent after the grant. */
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

static void lock_objects(struct monsync_waiter *waiter)
{
	if (waiter->mode == MONSYNC_WAIT_ONE)
		monsync_lock_object(waiter->requests->obj);
	else
		monsync_lock_objects(monsync_multi(waiter));
}

static void unlock_objects(struct monsync_waiter *waiter)
{
	if (waiter->mode == MONSYNC_WAIT_ONE)
		monsync_unlock_object(waiter->requests->obj);
	else
		monsync_unlock_objects(monsync_multi(waiter));
}

/* Does the request compete for the lock? Not while it waits on a condition, or in URGENT. */
static bool competes(const struct monsync_request *req)
{
	return req->state != MONSYNC_QUEUED || (req->list != MONSYNC_URGENT && req->list < MONSYNC_COND);
}

/* Spinning */

static ktime_t spin_limit(ktime_t start, ktime_t deadline)
{
	return min(deadline, start + READ_ONCE(spin_us) * NSEC_PER_USEC);
}

static bool keep_spinning(ktime_t until)
{
	cpu_relax();
	return !need_resched() && !signal_pending(current) && ktime_get() < until;
}

static bool owner_is_running(const struct monsync_lock *lock)
{
	const struct monsync_task *owner = lock->owner ? lock->owner->client->thread : NULL;

	return owner && owner->tsk != current && owner_on_cpu(owner->tsk);
}

/*
 * An owner that is running will probably release the lock sooner than the caller could sleep. The
 * word stays open meanwhile, unless a sleeper needs waking, so the owner needs no system call for
 * that. Returns whether the caller spun.
 */
static bool spin_on_owner(struct monsync_waiter *waiter, ktime_t *limit)
{
	struct monsync_request *req = waiter->requests;
	struct monsync_object *obj = req->obj;

	if (waiter->mode != MONSYNC_WAIT_ONE || !obj->ops->spins_on_owner || monsync_is_ordered(obj))
		return false;
	if (req->state == MONSYNC_QUEUED && !monsync_is_awake(req))
		return false;
	if (obj->lock.handoff || !owner_is_running(&obj->lock) || need_resched())
		return false;
	*limit = *limit ?: spin_limit(ktime_get(), waiter->deadline);
	if (ktime_get() >= *limit)
		return false;

	if (req->state != MONSYNC_QUEUED)
		monsync_enqueue_spinning(req);
	monsync_unlock_object(obj);
	while (keep_spinning(*limit) && atomic64_read(obj->lock.word) & MONSYNC_WORD_VALUE)
		;
	monsync_lock_object(obj);
	return true;
}

/*
 * Spinning for a wake-up is free on a CPU with nothing else to run. On a busy CPU it still pays if
 * the waker runs elsewhere, since a sleep can last another task's whole time slice.
 */
static bool spinning_pays(struct monsync_task *thread)
{
	return READ_ONCE(thread->woken_from_afar) || (num_online_cpus() > 1 && single_task_running());
}

/*
 * Spins until the thread is woken. A signalled waiter that entered at once would alternate with its
 * signaller, at two system calls for each item. So if @others_wait, it then spins for as long
 * again.
 */
static void spin_for_wakeup(struct monsync_waiter *waiter, bool others_wait)
{
	ktime_t start = ktime_get(), until = spin_limit(start, waiter->deadline);
	struct monsync_task *thread = waiter->sleeper;

	while (!READ_ONCE(thread->woken) && spinning_pays(thread) && keep_spinning(until))
		;
	/* A signalled waiter is in RUNNABLE. If this unlocked read is wrong, it costs only a moment. */
	if (!others_wait || data_race(waiter->requests->list) != MONSYNC_RUNNABLE)
		return;
	until = min(until, 2 * ktime_get() - start);
	while (keep_spinning(until))
		;
}

/* Sleeping */

static void sleep_until(ktime_t until)
{
	if (until == KTIME_MAX)
		schedule();
	else
		schedule_hrtimeout_range(&until, current->timer_slack_ns, HRTIMER_MODE_ABS);
}

/*
 * Returns after a wake-up or a signal, at @until, or for no reason. With @or_timer, it also returns
 * once the thread's search timer has fired. The thread is on its wait queue already.
 *
 * A waker sets thread->woken, or the timer expires, before the wake-up reads the thread's state. That
 * pairs with the barrier in set_current_state(): either the test below sees the change, or the waker
 * sees the state.
 */
static void sleep_once(struct monsync_task *thread, ktime_t until, bool or_timer)
{
	set_current_state(TASK_INTERRUPTIBLE);
	if (!READ_ONCE(thread->woken) && (!or_timer || hrtimer_is_queued(&thread->search_timer)))
		sleep_until(until);
	__set_current_state(TASK_RUNNING);
}

/* The search timer is left running after a sleep, so that most sleeps need not start or stop it. */
static bool search_timer_fires_by(struct monsync_task *thread, ktime_t when)
{
	return hrtimer_is_queued(&thread->search_timer) && hrtimer_get_expires(&thread->search_timer) <= when;
}

/* Returns true once @due has come, or false if the sleep has ended for another reason. */
static bool sleep_until_search(struct monsync_task *thread, ktime_t due, ktime_t deadline)
{
	/* On PREEMPT_RT the timer runs at a low priority, so real-time threads use a timeout. */
	bool real_time = monsync_priority_of(current);

	do {
		if (real_time || !search_timer_fires_by(thread, due)) {
			if (ktime_get() >= due)
				return true;
			if (!real_time)
				hrtimer_start(&thread->search_timer, due, HRTIMER_MODE_ABS);
		}
		sleep_once(thread, real_time ? min(deadline, due) : deadline, !real_time);
	} while (!monsync_is_waking(thread) && !monsync_has_passed(deadline));
	return false;
}

/* Sleeps, and searches for a deadlock if the wait that began at @since gets long. */
static void sleep_watched(struct monsync_waiter *waiter, ktime_t since, bool in_crowd)
{
	struct monsync_task *thread = waiter->sleeper;
	ktime_t due = since + SEARCH_AFTER_NS;
	bool search_settled;

	monsync_deadlock_watch(waiter);
	/* Among many waiters a wait tends to be long, so checking now can save a needless wake-up. */
	search_settled = in_crowd && !monsync_needs_search(waiter);
	while (!search_settled && sleep_until_search(thread, due, waiter->deadline)) {
		search_settled = monsync_break_deadlocks(waiter);
		due = ktime_get() + SEARCH_AFTER_NS;
	}
	if (search_settled)
		sleep_once(thread, waiter->deadline, false);
	monsync_deadlock_unwatch(thread);
}

/*
 * If a holder died just before the enqueue, the reaper may have seen no waiter and put it off, so
 * release that hold now. A later death wakes the first sleeper to do the same at its own priority.
 */
static void watch_holder(struct monsync_lock *lock, bool is_first)
{
	struct monsync_hold *hold = monsync_first_holder(lock);

	if (!hold || monsync_reap_holders(lock) || !is_first)
		return;
	WRITE_ONCE(hold->client->process->held_up, current);
	if (hold->client->thread)
		WRITE_ONCE(hold->client->thread->held_up, current);
}

/*
 * A thread that a broadcast has woken must not take the monitor if it is about to lose its CPU to
 * the other waiters, because they would all go back to sleep behind it. That is so if the waker has
 * put some of them on this CPU already, or has left a batch for the next unlock to wake.
 */
static bool would_be_preempted(struct monsync_object *obj)
{
	return obj->ops->spins_on_owner && !obj->lock.owner &&
	       (need_resched() || monsync_first(&obj->lock, MONSYNC_WAKE_ALL));
}

/* Unlocks the objects, sleeps, and locks them again. Only the first waiter of a list spins. */
static void sleep_unlocked(struct monsync_waiter *waiter)
{
	struct monsync_request *req = waiter->awaited;
	struct monsync_lock *lock = req->hold->lock;
	struct monsync_task *thread = waiter->sleeper;
	bool is_first = waiter->mode == MONSYNC_WAIT_ONE && monsync_first(lock, req->list) == req;
	u32 nr_waiters = lock->nr_waiters;
	ktime_t since = req->arrival;

	WRITE_ONCE(thread->woken, false);
	waiter->has_slept = true;
	for (; req < waiter->awaited + waiter->nr_awaited; req++)
		if (req->hold && competes(req))
			watch_holder(req->hold->lock, is_first);
	unlock_objects(waiter);
	if (is_first && spinning_pays(thread))
		spin_for_wakeup(waiter, nr_waiters > 2);
	if (waiter->watched)
		sleep_watched(waiter, since, nr_waiters > MONSYNC_BATCH);
	else
		sleep_once(thread, waiter->deadline, false);
	WRITE_ONCE(thread->woken, true);
	lock_objects(waiter);
	if (waiter->mode == MONSYNC_WAIT_ONE && would_be_preempted(waiter->requests->obj)) {
		unlock_objects(waiter);
		cond_resched();
		lock_objects(waiter);
	}
}

/* The loop */

static __always_inline bool try_request(struct monsync_request *req)
{
	return competes(req) && monsync_can_acquire(req) && monsync_request_try_grant(req);
}

/* Returns 0 once a request has won, or -EAGAIN. The lock that came free first is tried first. */
static int try_any(struct monsync_waiter *waiter)
{
	struct monsync_request *req = waiter->woken_for;

	waiter->woken_for = NULL;
	if (waiter->winner || (req && try_request(req)))
		return 0;
	monsync_for_each_request(req, waiter)
		if (try_request(req))
			return 0;
	return -EAGAIN;
}

static void enqueue(struct monsync_waiter *waiter)
{
	struct monsync_request *req;

	if (waiter->mode == MONSYNC_WAIT_ALL) {
		monsync_enqueue_obstacle(monsync_multi(waiter));
		return;
	}
	monsync_for_each_request(req, waiter)
		if (competes(req))
			monsync_enqueue(req);
}

static int wait_loop(struct monsync_waiter *waiter)
{
	ktime_t limit = 0;
	int err;

	for (;;) {
		err = waiter->mode == MONSYNC_WAIT_ALL ? monsync_try_all(monsync_multi(waiter)) : try_any(waiter);
		if (err != -EAGAIN)
			return err;
		if (monsync_has_passed(waiter->deadline))
			return -ETIMEDOUT;
		if (!spin_on_owner(waiter, &limit)) {
			enqueue(waiter);
			sleep_unlocked(waiter);
			limit = 0;
		}
		if (monsync_is_interrupted())
			return -ERESTARTSYS;
	}
}

/**
 * monsync_wait() - wait until a waiter's requests are granted
 * @waiter: a waiter of the calling thread, whose requests are attached
 *
 * The wait ends when one request has been granted or has failed. With MONSYNC_WAIT_ALL it ends when
 * every request has been granted, or when one has failed.
 *
 * A grant beats the deadline, but a signal beats a grant. After -ERESTARTSYS the caller has to
 * withdraw whatever has been granted.
 *
 * Context: The requests' objects are locked on entry and on return. Unlocks them to sleep.
 * Return: 0 if the wait has ended, in which case each request has its own result; -ETIMEDOUT; or
 * -ERESTARTSYS. With MONSYNC_WAIT_ALL, a failed request's error is returned directly.
 */
int monsync_wait(struct monsync_waiter *waiter)
{
	struct monsync_request *req = waiter->requests;
	bool boosts = waiter->mode == MONSYNC_WAIT_ONE && req->obj->flags & MONSYNC_F_PRIORITY;
	int err;

	if (boosts)
		monsync_boost_block(req);
	err = wait_loop(waiter);
	if (boosts)
		monsync_boost_unblock(req);
	return err;
}

/**
 * monsync_wait_to_acquire() - monsync_wait() for new requests to acquire a lock
 * @waiter: a waiter with MONSYNC_WAIT_ONE or MONSYNC_WAIT_ANY
 *
 * If the call is restarting after a signal handler, its requests get their old arrival time back,
 * and its reservations end. If it is interrupted again, it may reserve its locks.
 *
 * Context: The requests' objects are locked on entry and on return. Unlocks them to sleep.
 * Return: As for monsync_wait().
 */
int monsync_wait_to_acquire(struct monsync_waiter *waiter)
{
	struct monsync_request *req;
	int err;

	if (waiter->winner)
		return 0;
	waiter->only_tries = monsync_has_passed(waiter->deadline);
	waiter->watched = true;
	monsync_for_each_request(req, waiter) {
		waiter->watched &= monsync_can_deadlock(req);
		req->arrival = waiter->old_arrival;
		if (req->hold->lock->reserved_for == req->arrival)
			req->hold->lock->reserved_for = 0;
	}
	err = monsync_wait(waiter);
	if (err == -ERESTARTSYS && waiter->old_arrival)
		monsync_for_each_request(req, waiter)
			if (req->hold)
				monsync_reserve_for_restart(req);
	return err;
}

/**
 * monsync_acquire() - acquire one lock: attach a request, wait, and pick up the grant
 * @req: the only request of its waiter; it is detached on return
 * @hold: the caller's hold of the lock
 *
 * Context: The object is locked on entry and on return. Unlocks it to sleep.
 * Return: 0, MONSYNC_RESULT_OWNER_DIED, or a negative errno.
 */
int monsync_acquire(struct monsync_request *req, struct monsync_hold *hold)
{
	int ret = monsync_request_attach(req, hold) ?: monsync_wait_to_acquire(req->waiter) ?:
		  monsync_request_pickup(req);

	monsync_request_detach(req);
	return ret;
}
