// SPDX-License-Identifier: GPL-2.0
/* Monitors: the rules for entering, and conditions. */
#include "core/hold.h"
#include "core/request.h"
#include "core/trace.h"
#include "core/waitlist.h"
#include "kinds.h"

/* The most waiters that one update takes off their conditions. */
#define BROADCAST_BATCH 128

/* As the object's broadcast: that of a death, which is for every condition. */
#define ALARM U32_MAX

static bool monitor_admits(struct monsync_lock *lock, const struct monsync_request *req)
{
	return !lock->owner && !monsync_reserved(lock, req) && !monsync_is_behind(lock, req) &&
	       !monsync_first(lock, MONSYNC_URGENT);
}

/* Hoare signallers, then all who have been signalled, then one entrant at a time. */
static struct monsync_request *monitor_next(struct monsync_lock *lock)
{
	if (lock->owner)
		return NULL;
	return monsync_first(lock, MONSYNC_URGENT) ?:
	       monsync_first(lock, MONSYNC_GROUP) ?:
	       (lock->expected ? NULL : monsync_first(lock, MONSYNC_ENTRY));
}

/* Where a waiter goes from its condition. There is no point in waking it before a release. */
static u32 list_after_cond(const struct monsync_request *req)
{
	if (req->waiter->pollers)
		return MONSYNC_GROUP;
	if (!req->waiter->sleeper)
		return MONSYNC_AWAY;
	return monsync_is_ordered(req->obj) ? MONSYNC_ENTRY : MONSYNC_GROUP;
}

/* Ends the wait for the condition. What is left is to get back inside. */
static void dismiss(struct monsync_request *req, int outcome, bool read_clock)
{
	req->outcome = outcome;
	req->place = monsync_new_place(req->obj, read_clock);
	monsync_waitlist_put(req, list_after_cond(req));
}

void monsync_cond_give_up(struct monsync_request *req, int outcome)
{
	if (monsync_is_on_cond(req))
		dismiss(req, outcome, true);
}

void monsync_cond_signal(struct monsync_lock *lock, u32 cond)
{
	struct monsync_request *req = monsync_next_to_signal(lock, cond);

	if (req) {
		req->signal = MONSYNC_SIGNALLED;
		dismiss(req, 0, true);
	}
}

static struct monsync_request *first_on_any_cond(struct monsync_lock *lock)
{
	struct monsync_request *req = NULL;
	u32 list;

	for (list = MONSYNC_COND; !req && list < MONSYNC_NR_PLAIN_LISTS; list++)
		req = monsync_first(lock, list);
	return req ?: monsync_first_in_tree(lock, list);
}

/* Nobody can join a condition until this is done: see monsync_begin(). */
static void continue_broadcast(struct monsync_lock *lock)
{
	u32 list = lock->obj->broadcast, steps;
	struct monsync_request *req;

	for (steps = 0; steps < BROADCAST_BATCH; steps++) {
		req = list == ALARM ? first_on_any_cond(lock) :
				      monsync_first_on_cond(lock, list - MONSYNC_COND);
		if (!req) {
			lock->obj->broadcast = 0;
			return;
		}
		dismiss(req, list == ALARM ? MONSYNC_RESULT_OWNER_DIED : 0, !steps);
	}
}

void monsync_cond_broadcast(struct monsync_lock *lock, u32 cond)
{
	lock->obj->broadcast = lock->obj->broadcast ?: MONSYNC_COND + cond;
	continue_broadcast(lock);
}

/* Passes a monitor that has just been released to the condition's first waiter. */
void monsync_cond_hand_over(struct monsync_lock *lock, u32 cond)
{
	struct monsync_request *req = monsync_first_on_cond(lock, cond);

	if (req && !req->waiter->pollers) {
		req->signal = MONSYNC_HANDED;
		monsync_request_grant(req);
	} else {
		monsync_cond_signal(lock, cond);
	}
}

/* Lists an attached request: a wait on its condition, or a Hoare signaller as urgent. */
void monsync_cond_join(struct monsync_request *req)
{
	req->alarms = req->obj->alarms;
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

static bool monitor_overdue(struct monsync_lock *lock)
{
	struct monsync_request *req, *next;
	unsigned int steps = 0;

	if (!(lock->obj->flags & MONSYNC_F_QUEUE))
		return true;
	list_for_each_entry_safe(req, next, &lock->lists[MONSYNC_WOKEN], link) {
		if (req->signal != MONSYNC_SIGNALLED)
			continue;
		if (steps++ == MONSYNC_BATCH)
			return false;
		repeat_signal(req);
		monsync_waitlist_put(req, MONSYNC_AWAY);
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
		monsync_waitlist_put(req, MONSYNC_COND_AWAY + req->index);
	} else if (req->op != MONSYNC_OP_SIGNAL && req->signal != MONSYNC_HANDED) {
		monsync_request_withdraw(req);
		req->waiter->winner = NULL;
		monsync_waitlist_put(req, MONSYNC_AWAY);
		repeat_signal(req);
	}
}

void monsync_cond_step_in(struct monsync_request *req)
{
	if (monsync_is_in(req, MONSYNC_COND_AWAY + req->index))
		monsync_waitlist_put(req, MONSYNC_COND + req->index);
}

/* Lists a waiter that was let out. That was of a consistent monitor, so any death is news. */
void monsync_cond_come_back(struct monsync_request *req)
{
	req->count = 1;
	req->alarms = req->obj->alarms;
	req->outcome = req->hold->lock->inconsistent ? MONSYNC_RESULT_OWNER_DIED : 0;
	monsync_waitlist_put(req, MONSYNC_AWAY);
}

/* The result of a wait or a Hoare signal whose request has been granted, or has failed. */
int monsync_cond_resume(struct monsync_request *req)
{
	int err = monsync_request_claim(req);

	if (err < 0)
		return err;
	return req->alarms != req->obj->alarms ? MONSYNC_RESULT_OWNER_DIED : req->outcome;
}

/* What is posted in the shared page could be anything. It waits for a broadcast to end. */
static void monitor_deliver(struct monsync_lock *lock)
{
	struct monsync_object *obj = lock->obj;
	u32 posted;

	if (obj->broadcast)
		continue_broadcast(lock);
	posted = obj->broadcast ? 0 : READ_ONCE(obj->page->posted);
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

/* The dead may have owed a signal on any condition. The page tells those who were let out. */
static void raise_alarm(struct monsync_lock *lock)
{
	struct monsync_object *obj = lock->obj;

	WRITE_ONCE(obj->page->alarms, ++obj->alarms);
	obj->broadcast = ALARM;
	continue_broadcast(lock);
}

/* @req will never return inside. A signal that it never saw goes to the next waiter. */
static void monitor_abandon(struct monsync_lock *lock, const struct monsync_request *req)
{
	if (req->op == MONSYNC_OP_SIGNAL)
		raise_alarm(lock);
	else if (req->signal == MONSYNC_HANDED)
		monsync_cond_hand_over(lock, req->index);
	else if (req->signal == MONSYNC_SIGNALLED)
		monsync_cond_signal(lock, req->index);
}

const struct monsync_rules monsync_monitor_rules = {
	.name		= "monitor",
	.flags		= MONSYNC_F_HOARE | MONSYNC_F_RECURSIVE | MONSYNC_F_QUEUE | MONSYNC_F_PEEKABLE,
	.ops		= BIT(MONSYNC_OP_ENTER),
	.admits		= monitor_admits,
	.next		= monitor_next,
	.deliver	= monitor_deliver,
	.owner_died	= raise_alarm,
	.abandon	= monitor_abandon,
	.overdue	= monitor_overdue,
};
