// SPDX-License-Identifier: GPL-2.0
/*
 * Finding and breaking deadlocks.
 *
 * A thread that has slept a while, with no deadline to get it out, becomes a
 * suspect. It cannot leave the module, and so can release nothing, without
 * taking search_lock. So whatever a search sees one suspect wait for another
 * for stays true until the search is over, though it locks one object at a
 * time: a cycle that it finds is there.
 *
 * A cycle is complete when its last thread becomes a suspect, so each looks
 * once, and only for cycles through itself.
 */
#include "core.h"

#define SUSPICION_NS (200 * NSEC_PER_MSEC)

static DEFINE_MUTEX(search_lock);

struct search {
	struct monsync_waiter *start;
	struct list_head reached;
	u64 id, pass;
	bool closed;	/* this pass came back to the start */
};

static u64 new_stamp(void)
{
	static u64 last;

	lockdep_assert_held(&search_lock);
	return ++last;
}

/* Notes that @thread keeps @req waiting. Returns whether it may be stuck itself. */
static bool reach(struct search *s, struct monsync_request *req, struct monsync_actor *thread,
		  bool by_holding)
{
	struct monsync_waiter *suspect = thread->suspect;
	struct monsync_trail *trail;

	if (!suspect || suspect->trail.acquitted == s->id)
		return false;
	trail = &suspect->trail;
	if (trail->seen == s->pass)
		return true;
	trail->seen = s->pass;
	trail->blocks = req;
	trail->by_holding = by_holding;
	if (suspect == s->start)
		s->closed = true;
	else
		list_add_tail(&trail->node, &s->reached);
	return true;
}

/* A reader that only the policy holds back waits for the sleeping writers ahead. */
static bool reach_writers(struct search *s, struct monsync_request *reader)
{
	struct monsync_request *req = monsync_queue_first(reader->obj, MONSYNC_Q_ENTRY);
	bool stuck = false;

	for (; req; req = monsync_queue_after(req)) {
		if (reader->obj->flags & MONSYNC_F_FIFO && req->place > reader->place)
			break;
		if (req->client->thread->suspect != req->waiter ||
		    !reach(s, reader, req->client->thread, false))
			continue;
		stuck = true;
		/* The others wait for the same holders, and can only be less stuck. */
		if (req->waiter->nr_requests == 1)
			break;
	}
	return stuck;
}

/* A condition waiter needs the monitor to return, so it too waits for the owner. */
static bool reach_blockers(struct search *s, struct monsync_request *req)
{
	struct monsync_object *obj = req->obj;
	struct monsync_client *holder;
	bool stuck = false;

	if (req->state != MONSYNC_QUEUED)
		return false;
	if (req->op == MONSYNC_OP_READ && !obj->owner)
		return reach_writers(s, req);
	/* Going through the holders once for each waiter would make a pass quadratic. */
	if (obj->stuck_in_pass == s->pass)
		return true;
	list_for_each_entry(holder, &obj->holders, of_holders)
		stuck |= reach(s, req, holder->thread, true);
	if (stuck)
		obj->stuck_in_pass = s->pass;
	return stuck;
}

/* One who waits for any of several objects is stuck only if all of them are. */
static bool may_be_stuck(struct search *s, struct monsync_waiter *waiter)
{
	struct monsync_request *req = waiter->requests;
	bool stuck = !signal_pending(waiter->task);

	for (; stuck && req < waiter->requests + waiter->nr_requests; req++) {
		monsync_lock(req->obj);
		stuck = !READ_ONCE(waiter->winner) && reach_blockers(s, req);
		monsync_unlock(req->obj);
	}
	return stuck;
}

/*
 * Each pass goes breadth first from the start, and acquits those who wait for
 * no suspect. When one acquits nobody, all that it reached are stuck, and their
 * trails lead from the start round to the start.
 */
static bool find_cycle(struct monsync_waiter *start)
{
	struct search s = { .start = start, .id = new_stamp() };
	struct monsync_waiter *waiter;
	bool acquittal;

	do {
		s.pass = new_stamp();
		s.closed = false;
		acquittal = false;
		INIT_LIST_HEAD(&s.reached);
		list_add(&start->trail.node, &s.reached);
		list_for_each_entry(waiter, &s.reached, trail.node) {
			if (!may_be_stuck(&s, waiter)) {
				waiter->trail.acquitted = s.id;
				acquittal = true;
			}
			cond_resched();
		}
	} while (s.closed && acquittal);
	return s.closed;
}

/*
 * A suspended thread has to return inside its monitor, so it cannot be the
 * victim. One that holds nothing of the cycle is a last resort, since another
 * might step into its place.
 */
static struct monsync_waiter *choose_victim(struct monsync_waiter *start)
{
	struct monsync_waiter *waiter = start, *victim = NULL;
	u32 op;

	do {
		op = waiter->requests->op;
		if (op != MONSYNC_OP_WAIT && op != MONSYNC_OP_SIGNAL) {
			if (waiter->trail.by_holding)
				return waiter;
			victim = waiter;
		}
		waiter = waiter->trail.blocks->waiter;
	} while (waiter != start);
	return victim;
}

static void break_cycles(struct monsync_waiter *start)
{
	struct monsync_waiter *victim;
	struct monsync_request *req;

	while (find_cycle(start) && (victim = choose_victim(start))) {
		monsync_cycle_record(victim);
		req = victim->requests;
		monsync_lock(req->obj);
		if (req->state == MONSYNC_QUEUED)
			monsync_request_fail(req, -EDEADLK);
		monsync_unlock(req->obj);
	}
}

ktime_t monsync_deadlock_first_look(const struct monsync_waiter *waiter)
{
	return waiter->thread ? waiter->since + SUSPICION_NS : KTIME_MAX;
}

/* Makes the caller a suspect, and returns when it should look again. */
ktime_t monsync_deadlock_look(struct monsync_waiter *waiter)
{
	mutex_lock(&search_lock);
	waiter->thread->suspect = waiter;
	break_cycles(waiter);
	mutex_unlock(&search_lock);

	/* A grant to its pollable request can complete a cycle while it sleeps. */
	return waiter->thread->polls ? ktime_get() + SUSPICION_NS : KTIME_MAX;
}

void monsync_deadlock_forget(struct monsync_waiter *waiter)
{
	/* Only the thread itself writes this. */
	if (!waiter->thread || !waiter->thread->suspect)
		return;
	mutex_lock(&search_lock);
	waiter->thread->suspect = NULL;
	mutex_unlock(&search_lock);
}
