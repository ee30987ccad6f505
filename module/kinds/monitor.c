// SPDX-License-Identifier: GPL-2.0
/* Monitors: the rules for entering, and conditions. */
#include "core/client.h"
#include "core/queue.h"
#include "core/trace.h"
#include "kinds.h"

static bool monitor_admits(struct monsync_lock *lock, const struct monsync_request *req)
{
	return !lock->owner && !monsync_reserved(lock, req) && !monsync_is_behind(lock, req) &&
	       !monsync_queue_first(lock, MONSYNC_Q_URGENT);
}

/* Hoare signallers, then all who have been signalled, then one entrant at a time. */
static struct monsync_request *monitor_next(struct monsync_lock *lock)
{
	if (lock->owner)
		return NULL;
	return monsync_queue_first(lock, MONSYNC_Q_URGENT) ?:
	       monsync_queue_first(lock, MONSYNC_Q_DEFERRED) ?:
	       (lock->awaited ? NULL : monsync_queue_first(lock, MONSYNC_Q_ENTRY));
}

static struct monsync_request *first_waiter(struct monsync_lock *lock, u32 cond)
{
	return monsync_queue_first(lock, MONSYNC_Q_COND + cond);
}

bool monsync_cond_is_awaited(struct monsync_lock *lock, u32 cond)
{
	return first_waiter(lock, cond);
}

/* Where a waiter goes from its condition. There is no point in waking it before a release. */
static u32 queue_after_cond(const struct monsync_request *req)
{
	if (req->waiter->pollers)
		return MONSYNC_Q_DEFERRED;
	if (!req->waiter->sleeper)
		return MONSYNC_Q_AWAY;
	return monsync_is_ordered(req->obj) ? MONSYNC_Q_ENTRY : MONSYNC_Q_DEFERRED;
}

/* Ends the wait for the condition. What is left is to get back inside. */
static void dismiss(struct monsync_request *req, int outcome)
{
	req->outcome = outcome;
	req->place = 0;
	monsync_queue_put(req, queue_after_cond(req));
}

void monsync_cond_give_up(struct monsync_request *req, int outcome)
{
	if (monsync_is_in(req, MONSYNC_Q_COND + req->index))
		dismiss(req, outcome);
}

void monsync_cond_signal(struct monsync_lock *lock, u32 cond)
{
	struct monsync_request *req = first_waiter(lock, cond);

	if (req) {
		req->signal = MONSYNC_SIGNALLED;
		dismiss(req, 0);
	}
}

void monsync_cond_broadcast(struct monsync_lock *lock, u32 cond)
{
	struct monsync_request *req;

	while ((req = first_waiter(lock, cond)))
		dismiss(req, 0);
}

/* Passes a monitor that has just been released to the condition's first waiter. */
void monsync_cond_hand_over(struct monsync_lock *lock, u32 cond)
{
	struct monsync_request *req = first_waiter(lock, cond);

	if (req && !req->waiter->pollers) {
		req->signal = MONSYNC_HANDED;
		monsync_request_grant(req);
	} else {
		monsync_cond_signal(lock, cond);
	}
}

/* Queues an attached request: a wait on its condition, or a Hoare signaller as urgent. */
void monsync_cond_join(struct monsync_request *req)
{
	req->alarms = req->obj->alarms;
	trace_monsync_block(req->hold->client, req->op, req->count);
	monsync_queue_put(req, req->op == MONSYNC_OP_WAIT ? MONSYNC_Q_COND + req->index :
							    MONSYNC_Q_URGENT);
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
 * The thread is leaving for a handler or a stop. It stays queued, so that it
 * misses no signal, but holds nobody up unless a hand-over's order demands it.
 */
void monsync_cond_step_out(struct monsync_request *req)
{
	if (req->op == MONSYNC_OP_SIGNAL || req->signal == MONSYNC_HANDED ||
	    monsync_is_in(req, MONSYNC_Q_COND + req->index))
		return;
	monsync_request_withdraw(req);
	req->waiter->winner = NULL;
	monsync_queue_put(req, MONSYNC_Q_AWAY);
}

/*
 * May a loose waiter that has been woken return outside? Only if the module then
 * has nothing to remember: no signal to pass on, and no death to tell of.
 */
bool monsync_cond_may_go(const struct monsync_request *req)
{
	return monsync_is_in(req, MONSYNC_Q_AWAY) && req->signal == MONSYNC_UNSIGNALLED &&
	       !req->outcome && req->alarms == req->obj->alarms && !req->hold->lock->inconsistent;
}

/* Queues such a waiter again. It went from a consistent monitor, so any death is news. */
void monsync_cond_come_back(struct monsync_request *req)
{
	req->count = 1;
	req->alarms = req->obj->alarms;
	req->outcome = req->hold->lock->inconsistent ? MONSYNC_RESULT_OWNER_DIED : 0;
	monsync_queue_put(req, MONSYNC_Q_AWAY);
}

/* The result of a wait or a Hoare signal whose request has been granted, or has failed. */
int monsync_cond_resume(struct monsync_request *req)
{
	int err = monsync_request_claim(req);

	if (err < 0)
		return err;
	return req->alarms != req->obj->alarms ? MONSYNC_RESULT_OWNER_DIED : req->outcome;
}

/* @posted comes from the shared page, and could be anything. */
static void monitor_deliver(struct monsync_lock *lock, u32 posted)
{
	if (lock->obj->flags & MONSYNC_F_HOARE)
		return;
	if (posted & MONSYNC_POST_BROADCAST)
		monsync_cond_broadcast(lock, posted & MONSYNC_POST_COND);
	else if (posted & MONSYNC_POST_SIGNAL)
		monsync_cond_signal(lock, posted & MONSYNC_POST_COND);
}

/* The dead may have owed a signal on any condition. */
static void raise_alarm(struct monsync_lock *lock)
{
	struct monsync_request *req;

	lock->obj->alarms++;
	while ((req = monsync_queue_from(lock, MONSYNC_Q_COND)))
		dismiss(req, MONSYNC_RESULT_OWNER_DIED);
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
	.flags		= MONSYNC_F_HOARE | MONSYNC_F_RECURSIVE | MONSYNC_F_QUEUE,
	.ops		= BIT(MONSYNC_OP_ENTER),
	.admits		= monitor_admits,
	.next		= monitor_next,
	.deliver	= monitor_deliver,
	.owner_died	= raise_alarm,
	.abandon	= monitor_abandon,
};
