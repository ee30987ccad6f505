// SPDX-License-Identifier: GPL-2.0
/* Monitors: the rules for entering, and conditions. */
#include <linux/file.h>

#include "debug/trace.h"
#include "kinds.h"

/* The most waiters that one update takes off their conditions. */
#define BROADCAST_BATCH 128

/* As a lock's broadcast: for every condition, and for every condition because of a death. */
#define EVERY_COND	(U32_MAX - 1)
#define AFTER_DEATH		U32_MAX

static bool monitor_can_acquire(struct monsync_lock *lock, const struct monsync_request *req)
{
	return !lock->owner && !lock->disowned && !monsync_handoff_demand(lock, req) && !monsync_is_behind(lock, req) &&
	       !monsync_first(lock, MONSYNC_URGENT);
}

/* Hoare signallers, then all who have been signalled, then one entrant at a time. */
static struct monsync_request *monitor_next(struct monsync_lock *lock)
{
	if (lock->owner || lock->disowned)
		return NULL;
	return monsync_first(lock, MONSYNC_URGENT) ?:
	       monsync_first(lock, MONSYNC_WAKE_ALL) ?:
	       (lock->woken_demand ? NULL : monsync_first(lock, MONSYNC_ENTRY));
}

/* Where a waiter goes from its condition. There is no point in waking it before a release. */
static u32 list_after_cond(const struct monsync_request *req)
{
	if (req->waiter->is_polled)
		return MONSYNC_WAKE_ALL;
	if (!req->waiter->sleeper)
		return MONSYNC_RUNNABLE;
	return monsync_is_ordered(req->obj) ? MONSYNC_ENTRY : MONSYNC_WAKE_ALL;
}

/* Ends the wait for the condition. What is left is to get back inside. */
static void end_cond_wait(struct monsync_request *req, int outcome, bool read_clock)
{
	req->outcome = outcome;
	req->arrival = monsync_new_arrival(req->obj, read_clock);
	monsync_waitlist_put(req, list_after_cond(req));
}

void monsync_cond_give_up(struct monsync_request *req, int outcome)
{
	if (monsync_is_on_cond(req))
		end_cond_wait(req, outcome, true);
}

/* Sets how many waiters a shared wait stands for. It is on its condition unless that is 0. */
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

/* Its other waiters go to the back, so that one process does not get every signal. */
static noinline void signal_shared(struct monsync_request *req)
{
	struct monsync_shared_wait *shared = req->waiter->shared;

	WRITE_ONCE(shared->signals, shared->signals + 1);
	shared->unused++;
	req->arrival = monsync_new_arrival(req->obj, true);
	set_nr_sharing(req, req->count - 1);
	monsync_request_wake(req);
}

static noinline void broadcast_shared(struct monsync_request *req, bool owner_died)
{
	WRITE_ONCE(req->waiter->shared->broadcast, true);
	req->waiter->shared->owner_died = owner_died;
	set_nr_sharing(req, 0);
	monsync_request_wake(req);
}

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

/* Does one MONSYNC_SHARE_* for a polled wait that is attached, and has a tally. */
int monsync_cond_share(struct monsync_request *req, u32 action)
{
	struct monsync_shared_wait *shared = req->waiter->shared;

	switch (action) {
	case MONSYNC_SHARE_LOOK:
		return 0;
	case MONSYNC_SHARE_ADD:
		/* The library relies on it that only the owner adds a waiter. */
		if (!req->hold->held)
			return -EPERM;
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

/* Nobody can join a condition until this is done: see monsync_lock_object(). */
static void continue_broadcast(struct monsync_lock *lock)
{
	u32 list = lock->broadcast, steps;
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
			broadcast_shared(req, list == AFTER_DEATH);
		else
			end_cond_wait(req, list == AFTER_DEATH ? MONSYNC_RESULT_OWNER_DIED : 0, !steps);
	}
}

/* Two broadcasts meet only after a death or a close. One for every condition then does for both. */
static void start_broadcast(struct monsync_lock *lock, u32 list)
{
	if (lock->broadcast && lock->broadcast != list)
		list = max3(lock->broadcast, list, EVERY_COND);
	lock->obj->nr_broadcasts += !lock->broadcast;
	lock->broadcast = list;
	continue_broadcast(lock);
}

void monsync_cond_broadcast(struct monsync_lock *lock, u32 cond)
{
	start_broadcast(lock, MONSYNC_COND + cond);
}

/* Passes a monitor that has just been released to the condition's first waiter. */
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

/* Lists an attached request: a wait on its condition, or a Hoare signaller as urgent. */
void monsync_cond_join(struct monsync_request *req)
{
	req->owner_deaths = req->hold->lock->owner_deaths;
	trace_monsync_block(req->hold->client, req->op, req->count);
	monsync_waitlist_put(req, req->op == MONSYNC_OP_WAIT ? MONSYNC_COND + req->index :
							       MONSYNC_URGENT);
}

/* The same, giving up every level of the monitor in order to get them all back. */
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
 * Any consumer of a byte queue can take any message, and one that is woken in vain waits
 * again. So a consumer that is held up keeps its signal, and the next gets one too.
 */
static void repeat_signal(struct monsync_request *req)
{
	if (!(req->obj->flags & MONSYNC_F_QUEUE) || req->signal != MONSYNC_SIGNALLED)
		return;
	req->signal = MONSYNC_UNSIGNALLED;
	monsync_cond_signal(req->hold->lock, req->index);
}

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

/*
 * The thread is leaving for a handler or a stop. It stays listed, so that it
 * misses no signal, but holds nobody up unless a hand-over's order demands it.
 */
void monsync_cond_step_out(struct monsync_request *req)
{
	/* A byte queue keeps nothing for a waiter that is not on its condition. */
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

void monsync_cond_step_in(struct monsync_request *req)
{
	if (monsync_is_in(req, MONSYNC_COND_INTERRUPTED + req->index))
		monsync_waitlist_put(req, MONSYNC_COND + req->index);
}

/* Queues a thread whose polled condition wait has ended, to get back inside. */
void monsync_cond_come_back(struct monsync_request *req)
{
	req->count = 1;
	req->owner_deaths = req->hold->lock->owner_deaths;
	req->outcome = req->hold->lock->inconsistent ? MONSYNC_RESULT_OWNER_DIED : 0;
	monsync_waitlist_put(req, MONSYNC_RUNNABLE);
}

/* The result of a wait or a Hoare signal whose request has been granted, or has failed. */
int monsync_cond_resume(struct monsync_request *req)
{
	bool owner_died = req->hold && req->owner_deaths != req->hold->lock->owner_deaths;
	int err = monsync_request_pickup(req);

	if (err < 0)
		return err;
	return owner_died ? MONSYNC_RESULT_OWNER_DIED : req->outcome;
}

/* What is posted in the shared page could be anything. It waits for a broadcast to end. */
static void monitor_deliver(struct monsync_object *obj)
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

/* Nothing is posted in a set. A lock stays on the list of touched ones until its broadcast is done. */
static void monitor_set_deliver(struct monsync_object *set)
{
	struct monsync_lock *lock;

	list_for_each_entry(lock, &set->dirty_locks, dirty_link) {
		if (lock->broadcast) {
			continue_broadcast(lock);
			return;
		}
	}
}

/* The dead may have owed a signal on any condition. The page tells polled waiters of the death. */
static void broadcast_death(struct monsync_lock *lock)
{
	WRITE_ONCE(lock->obj->page->owner_deaths, ++lock->owner_deaths);
	start_broadcast(lock, AFTER_DEATH);
}

/* A broadcast does for more signals than one update should send. */
static void pass_signals_on(struct monsync_lock *lock, u32 cond, u32 count)
{
	if (count > MONSYNC_BATCH)
		monsync_cond_broadcast(lock, cond);
	else
		while (count--)
			monsync_cond_signal(lock, cond);
}

/* @req will never return inside. A signal that it never saw goes to the next waiter. */
static void monitor_abandon(struct monsync_lock *lock, const struct monsync_request *req)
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

/*
 * Unlocks a set's monitor, whoever has it. If its owner has died, the caller may have meant to
 * unlock that owner's hold, so a new owner keeps its own.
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

/* Has it the signal for a byte queue's message, which another consumer could take instead? */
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
	.wait_abandoned	= monitor_abandon

const struct monsync_kind_ops monsync_monitor_ops = {
	MONITOR_OPS,
	.name		= "monitor",
	.kind		= MONSYNC_KIND_MONITOR,
	.ioctl_class	= MONSYNC_KIND_MONITOR,
	.flags		= MONSYNC_F_HOARE | MONSYNC_F_RECURSIVE | MONSYNC_F_PEEKABLE,
	.spins_on_owner	= true,
	.deliver_signals = monitor_deliver,
};

const struct monsync_kind_ops monsync_byte_queue_ops = {
	MONITOR_OPS,
	.name		= "monitor",
	.kind		= MONSYNC_KIND_MONITOR,
	.ioctl_class	= MONSYNC_KIND_MONITOR,
	.flags		= MONSYNC_F_HOARE | MONSYNC_F_RECURSIVE | MONSYNC_F_PEEKABLE | MONSYNC_F_QUEUE |
			  MONSYNC_F_UNBOUNDED,
	.spins_on_owner	= true,
	.destroy	= queue_destroy,
	.deliver_signals = monitor_deliver,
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
	.deliver_signals = monitor_set_deliver,
};
