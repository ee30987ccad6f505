// SPDX-License-Identifier: GPL-2.0
/*
 * Finding and breaking deadlocks.
 *
 * A thread that has slept a while, with no deadline to get it out, becomes a
 * suspect. Once a search has come across a suspect, that cannot leave the module,
 * and so can release nothing, until the search is over. So whatever a search sees
 * one suspect wait for another for stays true, though it locks one object at a
 * time: a cycle that it finds is there. No other thread waits for a search.
 *
 * A cycle is complete when its last thread becomes a suspect, so each looks
 * once in each sleep, and only for cycles through itself.
 */
#include <linux/rtmutex.h>

#include "core/hold.h"
#include "core/request.h"
#include "core/sleep.h"
#include "core/update.h"
#include "core/waitlist.h"
#include "deadlock.h"
#include "kinds/kinds.h"
#include "record.h"

#define SUSPICION_NS	(200 * NSEC_PER_MSEC)
#define RETRY_NS	(10 * NSEC_PER_MSEC)	/* while another searches */
#define MOST_REQUESTS	1024	/* or holders, that one update looks through */

/* It passes on priorities, since a real-time thread takes it on its way out. */
static DEFINE_RT_MUTEX(search_lock);
static u64 under_way;	/* a stamp for each time that it is held for a search, else 0 */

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

static struct monsync_waiter *detain(struct monsync_task *thread)
{
	struct monsync_waiter *suspect;

	spin_lock(&thread->lock);
	suspect = thread->suspect;
	if (suspect)
		thread->detained_by = under_way;
	spin_unlock(&thread->lock);
	return suspect;
}

/* Notes that @thread keeps @req waiting. Returns whether it may be stuck itself. */
static bool reach(struct search *s, struct monsync_request *req, struct monsync_task *thread,
		  bool by_holding)
{
	struct monsync_waiter *suspect = thread ? detain(thread) : NULL;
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

static bool reach_writer(struct search *s, struct monsync_request *reader,
			 struct monsync_request *req)
{
	struct monsync_task *thread;

	if (!req || !monsync_is_in(req, MONSYNC_ENTRY) || monsync_reader_outranks(reader, req))
		return false;
	thread = req->waiter->sleeper;
	return thread && READ_ONCE(thread->suspect) == req->waiter && reach(s, reader, thread, false);
}

/*
 * A reader that only the policy holds back waits for the sleeping writers ahead. Once
 * one is found that wants nothing else, the others can only be less stuck.
 */
static bool reach_writers(struct search *s, struct monsync_request *reader)
{
	struct monsync_request *req = monsync_first(reader->hold->lock, MONSYNC_ENTRY);
	bool stuck = reach_writer(s, reader, req);
	unsigned int steps = MOST_REQUESTS;

	if (stuck && req->waiter->nr_requests == 1)
		return true;
	list_for_each_entry(req, &reader->hold->lock->requests, of_lock) {
		if (!steps--)
			break;
		if (!reach_writer(s, reader, req))
			continue;
		stuck = true;
		if (req->waiter->nr_requests == 1)
			break;
	}
	return stuck;
}

/* A condition waiter needs the monitor to return, so it too waits for the owner. */
static bool reach_blockers(struct search *s, struct monsync_request *req)
{
	struct monsync_lock *lock;
	bool stuck = false;
	u32 left;

	if (req->state != MONSYNC_LISTED)
		return false;
	lock = req->hold->lock;
	if (req->op == MONSYNC_OP_READ && !lock->owner)
		return !monsync_is_awake(req) && reach_writers(s, req);
	/* Going through the holders once for each waiter would make a pass quadratic. */
	if (lock->stuck_in_pass == s->pass)
		return true;
	for (left = monsync_nr_holders(lock); left && monsync_nr_holders(lock); left--) {
		stuck |= reach(s, req, monsync_rotate_holders(lock)->client->thread, true);
		if (left % MOST_REQUESTS)
			continue;
		monsync_pause(req->obj);
		if (req->state != MONSYNC_LISTED)
			return false;
	}
	if (stuck)
		lock->stuck_in_pass = s->pass;
	return stuck;
}

/* One who waits for any of several objects is stuck only if all of them are. */
static bool may_be_stuck(struct search *s, struct monsync_waiter *waiter)
{
	struct monsync_request *req = waiter->requests;
	bool stuck = !signal_pending(waiter->sleeper->tsk);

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
		cond_resched();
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
		if (req->state == MONSYNC_LISTED)
			monsync_request_fail(req, -EDEADLK);
		monsync_end(req->obj);
	}
}

/* Returns false if another thread is searching. */
static bool become_suspect(struct monsync_task *thread, struct monsync_waiter *waiter)
{
	if (!rt_mutex_trylock(&search_lock))
		return false;
	WRITE_ONCE(under_way, new_stamp());
	WRITE_ONCE(thread->suspect, waiter);
	break_cycles(waiter);
	smp_store_release(&under_way, 0); /* after it, those that were detained may reuse their waiters */
	rt_mutex_unlock(&search_lock);
	return true;
}

static void end_suspicion(struct monsync_task *thread)
{
	bool detained;

	spin_lock(&thread->lock);
	/* Pairs with become_suspect(). */
	detained = thread->detained_by && thread->detained_by == smp_load_acquire(&under_way);
	if (!detained)
		WRITE_ONCE(thread->suspect, NULL);
	spin_unlock(&thread->lock);
	if (!detained)
		return;
	rt_mutex_lock(&search_lock);
	WRITE_ONCE(thread->suspect, NULL);
	rt_mutex_unlock(&search_lock);
}

static void sleep_as_suspect(struct monsync_waiter *waiter, ktime_t until)
{
	struct monsync_task *thread = waiter->sleeper;

	if (become_suspect(thread, waiter)) {
		monsync_sleep(thread, until);
		end_suspicion(thread);
	} else {
		monsync_sleep(thread, min(until, ktime_get() + RETRY_NS));
	}
}

/* A reminder is left to run, so most sleeps are spared starting and stopping a timer. */
static bool is_reminded_by(struct monsync_task *thread, ktime_t when)
{
	return hrtimer_is_queued(&thread->reminder) && hrtimer_get_expires(&thread->reminder) <= when;
}

/*
 * Sleeps as monsync_sleep() does, as a suspect if the wait that began at @since has
 * been long. Breaking a deadlock fails a request of the victim, and so wakes it.
 */
void monsync_sleep_watched(struct monsync_waiter *waiter, ktime_t since, ktime_t until)
{
	struct monsync_task *thread = waiter->sleeper;
	ktime_t suspicion = since + SUSPICION_NS;
	/* On PREEMPT_RT, a reminder waits for lesser work. */
	bool real_time = monsync_priority_of(current);

	if (!waiter->watched || (!real_time && is_reminded_by(thread, suspicion))) {
		monsync_sleep(thread, until);
	} else if (ktime_get() >= suspicion) {
		sleep_as_suspect(waiter, until);
	} else if (real_time) {
		monsync_sleep(thread, min(until, suspicion));
	} else {
		hrtimer_start(&thread->reminder, suspicion, HRTIMER_MODE_ABS);
		monsync_sleep(thread, until);
	}
}
