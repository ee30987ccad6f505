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
 * once in each sleep, and only for cycles through itself.
 */
#include <linux/rtmutex.h>

#include "core/client.h"
#include "core/lender.h"
#include "core/queue.h"
#include "core/section.h"
#include "core/sleep.h"
#include "deadlock.h"
#include "record.h"

#define SUSPICION_NS	(200 * NSEC_PER_MSEC)
#define MOST_WRITERS	1024	/* that one section looks through */

/* It passes on priorities, since a real-time thread takes it on its way out. */
static DEFINE_RT_MUTEX(search_lock);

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
	struct monsync_waiter *suspect = thread ? thread->suspect : NULL;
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

static bool would_pass(const struct monsync_request *reader, const struct monsync_request *writer)
{
	if (reader->priority != writer->priority || reader->obj->flags & MONSYNC_F_FIFO)
		return monsync_precedes(reader, writer);
	return reader->obj->flags & MONSYNC_F_PREFER_READERS;
}

/* A reader that only the policy holds back waits for the sleeping writers ahead. */
static bool reach_writers(struct search *s, struct monsync_request *reader)
{
	struct monsync_request *req = monsync_queue_first(reader->hold->lock, MONSYNC_Q_ENTRY);
	unsigned int steps = MOST_WRITERS;
	struct monsync_actor *thread;
	bool stuck = false;

	for (; req && req->queue == MONSYNC_Q_ENTRY && steps--; req = monsync_queue_next(req)) {
		if (would_pass(reader, req))
			break;
		thread = req->waiter->sleeper;
		if (!thread || thread->suspect != req->waiter || !reach(s, reader, thread, false))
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
	struct monsync_hold *holder;
	struct monsync_lock *lock;
	bool stuck = false;

	if (req->state != MONSYNC_QUEUED)
		return false;
	lock = req->hold->lock;
	if (req->op == MONSYNC_OP_READ && !lock->owner)
		return reach_writers(s, req);
	/* Going through the holders once for each waiter would make a pass quadratic. */
	if (lock->stuck_in_pass == s->pass)
		return true;
	list_for_each_entry(holder, &lock->holders, of_lock)
		stuck |= reach(s, req, holder->client->thread, true);
	if (stuck)
		lock->stuck_in_pass = s->pass;
	return stuck;
}

/* One who waits for any of several objects is stuck only if all of them are. */
static bool may_be_stuck(struct search *s, struct monsync_waiter *waiter)
{
	struct monsync_request *req = waiter->requests;
	bool stuck = !signal_pending(waiter->sleeper->task);

	for (; stuck && req < waiter->requests + waiter->nr_requests; req++) {
		monsync_begin(req->obj);
		stuck = !READ_ONCE(waiter->winner) && reach_blockers(s, req);
		monsync_end(req->obj);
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

	do {
		if (!monsync_op_suspends(waiter->requests->op)) {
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
		monsync_begin(req->obj);
		if (req->state == MONSYNC_QUEUED)
			monsync_request_fail(req, -EDEADLK);
		monsync_end(req->obj);
	}
}

static void set_suspect(struct monsync_actor *thread, struct monsync_waiter *waiter)
{
	rt_mutex_lock(&search_lock);
	WRITE_ONCE(thread->suspect, waiter);
	if (waiter)
		break_cycles(waiter);
	rt_mutex_unlock(&search_lock);
}

/*
 * Sleeps as monsync_sleep() does, as a suspect if the wait that began at @since has
 * been long. Breaking a deadlock fails a request of the victim, and so wakes it.
 */
void monsync_sleep_watched(struct monsync_waiter *waiter, ktime_t since, ktime_t until)
{
	struct monsync_actor *thread = waiter->sleeper;
	ktime_t suspicion = since + SUSPICION_NS;
	bool suspect = waiter->watched && ktime_get() >= suspicion;

	if (suspect)
		set_suspect(thread, waiter);
	else if (waiter->watched && monsync_priority_of(current))
		until = min(until, suspicion); /* on PREEMPT_RT, a reminder waits for lesser work */
	else if (waiter->watched)
		monsync_actor_remind(thread, suspicion);
	monsync_sleep(thread, until);
	if (suspect)
		set_suspect(thread, NULL);
}
