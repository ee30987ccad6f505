// SPDX-License-Identifier: GPL-2.0
/*
 * Monitors: who may enter, and condition variables. A byte queue is a monitor too.
 *
 * A condition waiter gives up the monitor and queues on its condition. A signal moves it to a list
 * of waiters for the monitor itself. A Hoare signal instead hands it the monitor, and the signaller
 * waits in MONSYNC_URGENT to get the monitor back.
 */
#include <linux/file.h>

#include "debug/trace.h"
#include "exit/members.h"
#include "kinds.h"

/* The most waiters that a broadcast takes off their conditions before the object is unlocked. */
#define BROADCAST_BATCH 128

/* Values of lock->broadcast that cover every condition. The last two also report why, and the greater wins. */
#define EVERY_COND	(U32_MAX - 2)
#define AFTER_LOSS	(U32_MAX - 1)
#define AFTER_DEATH	U32_MAX

static bool monitor_can_acquire(struct monsync_lock *lock, const struct monsync_request *req)
{
	return !lock->owner && !lock->disowned && !monsync_handoff_demand(lock, req) &&
	       !monsync_is_behind(lock, req) && !monsync_first(lock, MONSYNC_URGENT);
}

/* Hoare signallers go first, then all signalled waiters, then one entering thread at a time. */
static struct monsync_request *monitor_next(struct monsync_lock *lock)
{
	if (lock->owner || lock->disowned)
		return NULL;
	return monsync_first(lock, MONSYNC_URGENT) ?:
	       monsync_first(lock, MONSYNC_WAKE_ALL) ?:
	       (lock->woken_demand ? NULL : monsync_first(lock, MONSYNC_ENTRY));
}

/* The list that a waiter joins when it leaves its condition. It is woken only at a release. */
static u32 list_after_cond(const struct monsync_request *req)
{
	if (req->waiter->is_polled)
		return MONSYNC_WAKE_ALL;
	if (!req->waiter->sleeper)
		return MONSYNC_RUNNABLE;
	return monsync_is_ordered(req->obj) ? MONSYNC_ENTRY : MONSYNC_WAKE_ALL;
}

/* Ends the wait for the condition. The waiter still has to get the monitor back. */
static void end_cond_wait(struct monsync_request *req, int outcome, bool read_clock)
{
	req->outcome = outcome;
	req->arrival = monsync_new_arrival(req->obj, read_clock);
	monsync_waitlist_put(req, list_after_cond(req));
}

/**
 * monsync_cond_give_up() - stop waiting for a signal
 * @req: a condition wait; nothing happens if it has left its condition already
 * @outcome: what the wait is to return once it has the monitor back
 *
 * Context: The object is locked.
 */
void monsync_cond_give_up(struct monsync_request *req, int outcome)
{
	if (monsync_is_on_cond(req))
		end_cond_wait(req, outcome, true);
}

/* Sets how many waiters a shared wait stands for. It stays on its condition unless @count is 0. */
static void set_nr_sharing(struct monsync_request *req, u64 count)
{
	req->count = count;
	if (count) {
		monsync_waitlist_put(req, MONSYNC_COND + req->index);
	} else if (req->state == MONSYNC_QUEUED) {
		monsync_waitlist_del(req, false);
		req->arrival = 0;
	}
}

/* Signals one waiter of a shared wait. The rest go to the back, so that other processes get a turn. */
static noinline void signal_shared(struct monsync_request *req)
{
	struct monsync_shared_wait *shared = req->waiter->shared;

	WRITE_ONCE(shared->signals, shared->signals + 1);
	shared->unused++;
	req->arrival = monsync_new_arrival(req->obj, true);
	set_nr_sharing(req, req->count - 1);
	monsync_request_wake(req);
}

static noinline void broadcast_shared(struct monsync_request *req, int outcome)
{
	WRITE_ONCE(req->waiter->shared->broadcast, true);
	req->waiter->shared->outcome = outcome;
	set_nr_sharing(req, 0);
	monsync_request_wake(req);
}

/**
 * monsync_cond_signal() - signal the first waiter on a condition, if there is one
 * @lock: the monitor
 * @cond: the condition
 *
 * Context: The object is locked.
 */
void monsync_cond_signal(struct monsync_lock *lock, u32 cond)
{
	struct monsync_request *req = monsync_next_to_signal(lock, cond);

	if (req && req->waiter->shared) {
		signal_shared(req);
	} else if (req) {
		req->signal = MONSYNC_SIGNALLED;
		end_cond_wait(req, 0, true);
	}
}

/**
 * monsync_cond_share() - do one action of MONSYNC_IOC_SHARE
 * @req: a polled wait that is attached, and whose waiter has a shared wait
 * @action: MONSYNC_SHARE_*
 *
 * Context: The object is locked.
 * Return: 0 or -EINVAL. Adding a waiter gives -EPERM unless the client is the owner, and
 *	-ECONNRESET if a member is lost.
 */
int monsync_cond_share(struct monsync_request *req, u32 action)
{
	struct monsync_shared_wait *shared = req->waiter->shared;

	switch (action) {
	case MONSYNC_SHARE_LOOK:
		return 0;
	case MONSYNC_SHARE_ADD:
		/* The library relies on only the owner being able to add a waiter. */
		if (!req->hold->held)
			return -EPERM;
		if (monsync_wait_is_broken(req->obj, req->index))
			return -ECONNRESET;
		set_nr_sharing(req, req->count + 1);
		return 0;
	case MONSYNC_SHARE_DROP:
		set_nr_sharing(req, req->count - !!req->count);
		return 0;
	case MONSYNC_SHARE_USE:
	case MONSYNC_SHARE_PASS:
		if (!shared->unused)
			return -EINVAL;
		shared->unused--;
		if (action == MONSYNC_SHARE_PASS)
			monsync_cond_signal(req->hold->lock, req->index);
		return 0;
	}
	return -EINVAL;
}

static struct monsync_request *first_on_any_cond(struct monsync_lock *lock)
{
	struct monsync_request *req = NULL;
	u32 list;

	for (list = MONSYNC_COND; !req && list < MONSYNC_NR_PLAIN_LISTS; list++)
		req = monsync_first(lock, list);
	return req ?: monsync_first_in_tree(lock, list);
}

/* Does one batch. Nobody can join a condition until the broadcast ends: see monsync_lock_object(). */
static void continue_broadcast(struct monsync_lock *lock)
{
	u32 list = lock->broadcast, steps;
	int outcome = list == AFTER_DEATH ? MONSYNC_RESULT_OWNER_DIED : list == AFTER_LOSS ? -ECONNRESET : 0;
	struct monsync_request *req;

	for (steps = 0; steps < BROADCAST_BATCH; steps++) {
		req = list >= EVERY_COND ? first_on_any_cond(lock) :
					   monsync_first_on_cond(lock, list - MONSYNC_COND);
		if (!req) {
			lock->broadcast = 0;
			lock->obj->nr_broadcasts--;
			return;
		}
		if (req->waiter->shared)
			broadcast_shared(req, outcome);
		else
			end_cond_wait(req, outcome, !steps);
	}
}

/* Two broadcasts overlap only after a death or a close. They then merge into one for every condition. */
static void start_broadcast(struct monsync_lock *lock, u32 list)
{
	if (lock->broadcast && lock->broadcast != list)
		list = max3(lock->broadcast, list, EVERY_COND);
	lock->obj->nr_broadcasts += !lock->broadcast;
	lock->broadcast = list;
	continue_broadcast(lock);
}

/**
 * monsync_cond_broadcast() - signal every waiter on a condition
 * @lock: the monitor
 * @cond: the condition
 *
 * A long broadcast is only started here. It is finished in batches when the object is unlocked.
 *
 * Context: The object is locked.
 */
void monsync_cond_broadcast(struct monsync_lock *lock, u32 cond)
{
	start_broadcast(lock, MONSYNC_COND + cond);
}

/**
 * monsync_cond_hand_over() - grant a monitor to the first waiter on a condition
 * @lock: the monitor, which has just been released
 * @cond: the condition
 *
 * A polled wait cannot take the monitor, so it gets an ordinary signal instead.
 *
 * Context: The object is locked.
 */
void monsync_cond_hand_over(struct monsync_lock *lock, u32 cond)
{
	struct monsync_request *req = monsync_first_on_cond(lock, cond);

	if (req && !req->waiter->is_polled) {
		req->signal = MONSYNC_HANDED;
		monsync_request_hand_over(req);
	} else {
		monsync_cond_signal(lock, cond);
	}
}

/**
 * monsync_cond_join() - enqueue a condition wait or a Hoare signaller
 * @req: an attached request
 *
 * A wait joins its condition, and a Hoare signaller joins MONSYNC_URGENT.
 *
 * Context: The object is locked.
 */
void monsync_cond_join(struct monsync_request *req)
{
	req->owner_deaths = req->hold->lock->owner_deaths;
	trace_monsync_block(req->hold->client, req->op, req->count);
	monsync_waitlist_put(req, req->op == MONSYNC_OP_WAIT ? MONSYNC_COND + req->index :
							       MONSYNC_URGENT);
}

/**
 * monsync_cond_suspend() - give up a monitor, for a condition wait or a Hoare signal
 * @req: an attached request of the owner
 *
 * Enqueues @req and releases every level of the monitor. The request asks for all the levels back.
 * A Hoare signal then hands the monitor to the condition's first waiter.
 *
 * Context: The object is locked.
 */
void monsync_cond_suspend(struct monsync_request *req)
{
	struct monsync_hold *hold = req->hold;

	req->count = hold->held;
	monsync_cond_join(req);
	monsync_hold_commit(hold);
	monsync_hold_release(hold, hold->held);
	if (req->op == MONSYNC_OP_SIGNAL)
		monsync_cond_hand_over(hold->lock, req->index);
}

/*
 * Any consumer of a byte queue can take any message, and a consumer that is woken in vain just
 * waits again. So if a signalled consumer is delayed, signal the next consumer as well.
 */
static void repeat_signal(struct monsync_request *req)
{
	if (!(req->obj->flags & MONSYNC_F_QUEUE) || req->signal != MONSYNC_SIGNALLED)
		return;
	req->signal = MONSYNC_UNSIGNALLED;
	monsync_cond_signal(req->hold->lock, req->index);
}

/* Repeats the signals of woken waiters that have not run yet. Returns false if there are more. */
static bool queue_wake_timed_out(struct monsync_lock *lock)
{
	struct monsync_request *req, *next;
	unsigned int steps = 0;

	list_for_each_entry_safe(req, next, &lock->lists[MONSYNC_WOKEN], link) {
		if (req->signal != MONSYNC_SIGNALLED)
			continue;
		if (steps++ == MONSYNC_BATCH)
			return false;
		repeat_signal(req);
		monsync_waitlist_put(req, MONSYNC_RUNNABLE);
	}
	return true;
}

/**
 * monsync_cond_step_out() - set a suspension aside for a signal handler or a stop
 * @req: the request of the thread's suspension
 *
 * The request stays queued, so that it misses no signal, but it blocks no other waiter. The
 * exceptions are a Hoare signaller and a waiter that was handed the monitor, which keep their turn.
 *
 * Context: The object is locked.
 */
void monsync_cond_step_out(struct monsync_request *req)
{
	/* End the wait of a byte queue's longest waiter, so that nothing stays reserved for it. */
	if (req->obj->flags & MONSYNC_F_QUEUE && req->index >= MONSYNC_COND_LONGEST)
		monsync_cond_give_up(req, 0);
	if (monsync_is_on_cond(req)) {
		monsync_waitlist_put(req, MONSYNC_COND_INTERRUPTED + req->index);
	} else if (req->op != MONSYNC_OP_SIGNAL && req->signal != MONSYNC_HANDED) {
		monsync_request_withdraw(req);
		req->waiter->winner = NULL;
		monsync_waitlist_put(req, MONSYNC_RUNNABLE);
		repeat_signal(req);
	}
}

/**
 * monsync_cond_step_in() - undo monsync_cond_step_out() when the thread is back
 * @req: the request of the thread's suspension
 *
 * Context: The object is locked.
 */
void monsync_cond_step_in(struct monsync_request *req)
{
	if (monsync_is_in(req, MONSYNC_COND_INTERRUPTED + req->index))
		monsync_waitlist_put(req, MONSYNC_COND + req->index);
}

/**
 * monsync_cond_come_back() - enqueue a thread to enter again after a polled condition wait
 * @req: an attached request of the thread's new suspension
 *
 * Context: The object is locked.
 */
void monsync_cond_come_back(struct monsync_request *req)
{
	req->count = 1;
	req->owner_deaths = req->hold->lock->owner_deaths;
	req->outcome = req->hold->lock->inconsistent ? MONSYNC_RESULT_OWNER_DIED : 0;
	monsync_waitlist_put(req, MONSYNC_RUNNABLE);
}

/**
 * monsync_cond_resume() - finish a condition wait or a Hoare signal
 * @req: a request that has been granted, or has failed
 *
 * Picks up the grant, and detaches the request.
 *
 * Context: The object is locked.
 * Return: The request's error if it has failed, MONSYNC_RESULT_OWNER_DIED if an owner has died
 *	since the wait began, or else the outcome of the wait for the condition.
 */
int monsync_cond_resume(struct monsync_request *req)
{
	bool owner_died = req->hold && req->owner_deaths != req->hold->lock->owner_deaths;
	int err = monsync_request_pickup(req);

	if (err < 0)
		return err;
	return owner_died ? MONSYNC_RESULT_OWNER_DIED : req->outcome;
}

/*
 * Continues any broadcast, and once that has ended, delivers the signal that the library has posted
 * in the shared page. A client can write any value there.
 */
static void monitor_deliver_signals(struct monsync_object *obj)
{
	struct monsync_lock *lock = &obj->lock;
	u32 posted;

	if (lock->broadcast)
		continue_broadcast(lock);
	posted = lock->broadcast ? 0 : READ_ONCE(obj->page->posted);
	if (!posted)
		return;
	WRITE_ONCE(obj->page->posted, 0);
	if (obj->flags & MONSYNC_F_HOARE)
		return;
	if (posted & MONSYNC_POST_BROADCAST)
		monsync_cond_broadcast(lock, posted & MONSYNC_POST_COND);
	else if (posted & MONSYNC_POST_SIGNAL)
		monsync_cond_signal(lock, posted & MONSYNC_POST_COND);
}

/* The library posts no signals in a set. A lock stays dirty until its broadcast has ended. */
static void monitor_set_deliver_signals(struct monsync_object *set)
{
	struct monsync_lock *lock;

	list_for_each_entry(lock, &set->dirty_locks, dirty_link) {
		if (lock->broadcast) {
			continue_broadcast(lock);
			return;
		}
	}
}

/* A dead owner may have owed a signal on any condition. Polled waiters see the count in the page. */
static void broadcast_death(struct monsync_lock *lock)
{
	WRITE_ONCE(lock->obj->page->owner_deaths, ++lock->owner_deaths);
	start_broadcast(lock, AFTER_DEATH);
}

static void monitor_broken_changed(struct monsync_object *obj, u32 added)
{
	if (added)
		start_broadcast(&obj->lock, AFTER_LOSS);
}

/* A queue's waiters look at it once more, and hear of the loss only if they would wait again. */
static void queue_broken_changed(struct monsync_object *obj, u32 added)
{
	obj->changed = true;
	if (added)
		start_broadcast(&obj->lock, EVERY_COND);
}

/* If there are too many signals to send in one batch, a broadcast replaces them. */
static void pass_signals_on(struct monsync_lock *lock, u32 cond, u32 count)
{
	if (count > MONSYNC_BATCH)
		monsync_cond_broadcast(lock, cond);
	else
		while (count--)
			monsync_cond_signal(lock, cond);
}

/* @req will never get the monitor back. A signal that it never saw goes to the next waiter. */
static void monitor_wait_abandoned(struct monsync_lock *lock, const struct monsync_request *req)
{
	if (req->op == MONSYNC_OP_SIGNAL)
		broadcast_death(lock);
	else if (req->signal == MONSYNC_HANDED)
		monsync_cond_hand_over(lock, req->index);
	else if (req->signal == MONSYNC_SIGNALLED)
		monsync_cond_signal(lock, req->index);
	else if (req->waiter->shared)
		pass_signals_on(lock, req->index, req->waiter->shared->unused);
}

/**
 * monsync_monitor_force_unlock() - unlock a monitor of a set, whoever holds it
 * @lock: the monitor
 *
 * An inconsistent monitor is left as it is. The caller may have meant to end the dead owner's hold,
 * so a new owner keeps its own.
 *
 * Context: The object is locked.
 * Return: 0, MONSYNC_RESULT_OWNER_DIED if the monitor is inconsistent, or -EPERM if it is not held.
 */
int monsync_monitor_force_unlock(struct monsync_lock *lock)
{
	if (lock->inconsistent)
		return MONSYNC_RESULT_OWNER_DIED;
	if (lock->owner && lock->owner->held)
		monsync_hold_release(lock->owner, lock->owner->held);
	else if (!lock->disowned)
		return -EPERM;
	lock->disowned = false;
	monsync_mark_dirty(lock);
	return 0;
}

/* Has @req been signalled, while another waiter on its condition could use the signal instead? */
static bool queue_signal_can_move(const struct monsync_request *req)
{
	return req->signal == MONSYNC_SIGNALLED && monsync_first(req->hold->lock, MONSYNC_COND + req->index);
}

static void queue_destroy(struct monsync_object *obj)
{
	if (obj->overflow)
		fput(obj->overflow);
}

#define MONITOR_OPS					\
	.acquire_ops	= BIT(MONSYNC_OP_ENTER),	\
	.exclusive_op	= MONSYNC_OP_ENTER,		\
	.can_acquire	= monitor_can_acquire,		\
	.next_waiter	= monitor_next,			\
	.owner_died	= broadcast_death,		\
	.wait_abandoned	= monitor_wait_abandoned

const struct monsync_kind_ops monsync_monitor_ops = {
	MONITOR_OPS,
	.name		= "monitor",
	.kind		= MONSYNC_KIND_MONITOR,
	.ioctl_class	= MONSYNC_KIND_MONITOR,
	.flags		= MONSYNC_F_HOARE | MONSYNC_F_RECURSIVE | MONSYNC_F_PEEKABLE,
	.roles		= BIT(0),
	.spins_on_owner	= true,
	.deliver_signals = monitor_deliver_signals,
	.broken_changed	= monitor_broken_changed,
};

const struct monsync_kind_ops monsync_byte_queue_ops = {
	MONITOR_OPS,
	.name		= "monitor",
	.kind		= MONSYNC_KIND_MONITOR,
	.ioctl_class	= MONSYNC_KIND_MONITOR,
	.flags		= MONSYNC_F_HOARE | MONSYNC_F_RECURSIVE | MONSYNC_F_PEEKABLE | MONSYNC_F_QUEUE |
			  MONSYNC_F_UNBOUNDED,
	.roles		= MONSYNC_QUEUE_ROLES,
	.spins_on_owner	= true,
	.destroy	= queue_destroy,
	.broken_changed	= queue_broken_changed,
	.deliver_signals = monitor_deliver_signals,
	.signal_can_move = queue_signal_can_move,
	.wake_timed_out	= queue_wake_timed_out,
	.poll		= monsync_byte_queue_poll,
	.wake_pollers	= monsync_queue_wake_pollers,
};

const struct monsync_kind_ops monsync_monitor_set_ops = {
	MONITOR_OPS,
	MONSYNC_SET_OPS,
	.ioctl_class	= MONSYNC_CLASS_MONITORS,
	.flags		= MONSYNC_F_MONITORS,
	.can_disown	= true,
	.deliver_signals = monitor_set_deliver_signals,
};
