// SPDX-License-Identifier: GPL-2.0
/*
 * Spinning before a sleep, since putting a CPU to sleep and waking it again
 * costs more than a short wait.
 *
 * A Mesa condition waiter that spins is a lookout. Once signalled it may enter
 * ahead of sleepers, like any running thread. And while there is a lookout, a
 * nudged sleeper is not woken until the monitor goes quiet. So a producer and a
 * consumer pass a monitor to and fro with no context switch, however many others
 * sleep beside them.
 *
 * All that is read here without the lock is a hint. Whatever the lookouts do,
 * the object's timer wakes the nudged sleeper when a hand-over is due.
 */
#include <linux/module.h>
#include <linux/sched/stat.h>

#include "core.h"

#define MAX_LUCK	64U
#define QUIET_PAUSES	32	/* longer than a busy thread takes to enter again */
#define ROUSE_PAUSES	96	/* and a signalled lookout to step in after that */
#define CLOCK_PAUSES	16	/* between two readings of the clock */
#define YIELD_NS	(20 * NSEC_PER_MSEC)	/* the most that a yield should take */

static unsigned short spin_us = 200;
module_param(spin_us, ushort, 0644);
MODULE_PARM_DESC(spin_us, "Microseconds that a waiter may spin on a busy object (default 200)");

static ktime_t spin_ns(void)
{
	return READ_ONCE(spin_us) * NSEC_PER_USEC;
}

/* A real-time thread is not made to share its CPU, and if it yields may not get it back. */
static bool shares_its_cpu(void)
{
	return current->policy == SCHED_NORMAL || current->policy == SCHED_BATCH;
}

/* No timer runs during a yield, so it must not be able to outlast @deadline. */
bool monsync_may_yield(ktime_t deadline)
{
	return shares_its_cpu() && !signal_pending(current) &&
	       (deadline == KTIME_MAX || deadline >= ktime_get() + YIELD_NS);
}

/* Sleeps that end in quick succession make a spin worth one try. */
void monsync_spin_note_wake(struct monsync_object *obj)
{
	ktime_t now = ktime_get();

	if (!READ_ONCE(obj->luck) && now - READ_ONCE(obj->last_wake) < 2 * spin_ns())
		WRITE_ONCE(obj->luck, 1);
	WRITE_ONCE(obj->last_wake, now);
	WRITE_ONCE(obj->waking, false);
}

static void note_outcome(struct monsync_object *obj, bool paid)
{
	unsigned int luck = READ_ONCE(obj->luck);

	WRITE_ONCE(obj->luck, paid ? min(luck + 1, MAX_LUCK) : luck * 3 / 4);
}

static bool has_been_paying(struct monsync_object *obj)
{
	return READ_ONCE(obj->luck) > 1;
}

/*
 * Since Linux 6.12, a task that has just gone to sleep can still count as
 * running. So while spins have been paying, the count only matters if one of the
 * object's own waiters needs a CPU. Strangers can rely on the scheduler.
 */
static bool cpu_is_wanted(struct monsync_object *obj)
{
	if (need_resched())
		return true;
	return !single_task_running() &&
	       (!has_been_paying(obj) || READ_ONCE(obj->waking) || !shares_its_cpu());
}

static bool is_worth_trying(struct monsync_object *obj)
{
	return READ_ONCE(obj->luck) && spin_ns() && !cpu_is_wanted(obj);
}

/* For a condition waiter, before it unlocks the monitor and so nudges the next sleeper. */
void monsync_spin_enlist(struct monsync_waiter *waiter)
{
	struct monsync_object *obj = waiter->requests->obj;

	waiter->looks_out = !(obj->flags & (MONSYNC_F_FIFO | MONSYNC_F_HOARE)) &&
			    is_worth_trying(obj);
	if (waiter->looks_out)
		atomic_inc(&obj->lookouts);
}

static void stand_down(struct monsync_object *obj)
{
	if (atomic_dec_and_test(&obj->lookouts))
		monsync_waiter_rouse(obj);
}

/* Leaves it to the lookouts to wake @req, which has just been nudged, if there are any. */
bool monsync_spin_delegate(struct monsync_request *req)
{
	struct monsync_object *obj = req->obj;

	lockdep_assert_held(&obj->lock);
	if (!atomic_read(&obj->lookouts) || !has_been_paying(obj) ||
	    !READ_ONCE(req->waiter->asleep))
		return false;
	/* Pairs with stand_down(): the last lookout sees the sleeper, or we see it gone. */
	smp_store_mb(obj->unroused, req->waiter->task);
	if (atomic_read(&obj->lookouts))
		monsync_word_arm_timer(obj);
	else
		monsync_waiter_rouse(obj);
	return true;
}

/*
 * One look at the monitor. Returns for how many in a row it has been free.
 *
 * Stepping in while the signaller still has work to do would make the two take
 * turns for each item. It has none if it has become a lookout itself.
 */
static unsigned int look_out(struct monsync_request *req, unsigned int quiet)
{
	struct monsync_object *obj = req->obj;

	if (!monsync_word_looks_free(obj))
		return 0;
	/* A stale queue only costs a look under the lock, or one more pause. */
	if (data_race(req->queue) != MONSYNC_Q_ENTRY) {
		if (quiet >= ROUSE_PAUSES)
			monsync_waiter_rouse(obj);
	} else if (quiet >= QUIET_PAUSES || atomic_read(&obj->lookouts) > 1) {
		monsync_queue_compete(req);
		return 0;
	}
	return quiet + 1;
}

/*
 * A sleeper that is woken onto a lookout's CPU often finds nothing to do. If the
 * lookout stays runnable, it can carry on afterwards without being woken.
 */
static void step_aside(struct monsync_object *obj)
{
	stand_down(obj);
	yield();
	atomic_inc(&obj->lookouts);
}

static void spin(struct monsync_waiter *waiter, ktime_t deadline)
{
	struct monsync_request *req = waiter->requests;
	struct monsync_object *obj = req->obj;
	ktime_t until = min(deadline, ktime_get() + spin_ns());
	bool may_step_aside = waiter->looks_out && has_been_paying(obj);
	unsigned long switches = current->nivcsw;
	unsigned int pauses = 0, quiet = 0;

	while (!READ_ONCE(waiter->winner) && !signal_pending(current)) {
		if (++pauses % CLOCK_PAUSES == 0 && ktime_get() >= until)
			break;
		if (cpu_is_wanted(obj)) {
			if (!may_step_aside || !READ_ONCE(obj->waking) ||
			    !monsync_may_yield(deadline))
				break;
			may_step_aside = false;
			step_aside(obj);
			until = min(deadline, ktime_get() + spin_ns());
		}
		if (waiter->looks_out)
			quiet = look_out(req, quiet);
		else if (monsync_is_nudged(waiter))
			monsync_queue_compete(req);
		cpu_relax();
	}
	/* What came while another had this CPU says nothing for spinning. */
	if (pauses)
		note_outcome(obj, READ_ONCE(waiter->winner) && current->nivcsw == switches);
}

/* Spins for a while, if that is likely to end the wait. */
void monsync_spin(struct monsync_waiter *waiter, ktime_t deadline)
{
	struct monsync_object *obj = waiter->requests->obj;

	if (waiter->looks_out) {
		spin(waiter, deadline);
		waiter->looks_out = false;
		stand_down(obj);
	} else if (is_worth_trying(obj)) {
		spin(waiter, deadline);
	}
}
