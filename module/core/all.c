// SPDX-License-Identifier: GPL-2.0
/* Getting promises of any, or of all, of several locks. */
#include "core.h"
#include "debug/debug.h"
#include "dev/dev.h"

/* The most holds and requests of one lock that are searched for rivals. */
#define MAX_STEPS 256

static void start_waiting(struct monsync_many *m, struct monsync_request *req)
{
	req->arrival = m->old_arrival;
	monsync_start_waiting(req);
	m->arrival = m->arrival ?: req->arrival;
}

/* A thread that may yet time out, or be served by anybody's release, is in no deadlock. */
static bool can_deadlock(const struct monsync_many *m, const struct monsync_request *req)
{
	return m->deadline == KTIME_MAX && req->hold->client->thread;
}

static void compete(struct monsync_many *m, struct monsync_request *req, bool or_wait)
{
	m->waiter.watched &= can_deadlock(m, req);
	monsync_end_reservation(req->hold->lock, m->old_arrival);
	if (monsync_can_acquire(req))
		monsync_request_try_grant(req);
	else if (req->state == MONSYNC_QUEUED)
		monsync_enqueue(req);
	else if (or_wait)
		start_waiting(m, req);
}

/* Returns whether this or another request has won. */
static bool try_one(struct monsync_many *m, struct monsync_request *req, bool or_wait)
{
	monsync_lock_object(req->obj);
	if (!READ_ONCE(m->waiter.winner))
		compete(m, req, or_wait);
	monsync_unlock_object(req->obj);
	return READ_ONCE(m->waiter.winner);
}

/* Tries the one that came free first, if any has, and then each in turn. */
static bool try_any(struct monsync_many *m, bool or_wait)
{
	struct monsync_request *req = xchg(&m->waiter.called, NULL);

	if (req && try_one(m, req, or_wait))
		return true;
	monsync_for_each_request(req, m)
		if (try_one(m, req, or_wait))
			return true;
	return false;
}

static int await_any(struct monsync_many *m)
{
	while (!monsync_has_passed(m->deadline)) {
		if (try_any(m, true))
			return 0;
		monsync_sleep_watched(&m->waiter, m->arrival, m->deadline);
		if (signal_pending(current))
			return -ERESTARTSYS;
	}
	if (m->arrival || m->old_arrival)
		try_any(m, false);
	return -ETIMEDOUT;
}

int monsync_wait_for_any(struct monsync_many *m)
{
	struct monsync_request *req;
	int err;

	m->waiter.requests = m->requests;
	m->waiter.nr_requests = m->nr;
	m->waiter.watched = true;
	err = !m->old_arrival && try_any(m, false) ? 0 : await_any(m);

	monsync_for_each_request(req, m) {
		monsync_lock_object(req->obj);
		if (req == READ_ONCE(m->waiter.winner)) {
			err = min(req->result, 0);
			m->acquired = BIT_ULL(req - m->requests);
			m->died = req->result > 0 ? m->acquired : 0;
		} else {
			monsync_step_away(req, m->old_arrival, err);
			monsync_request_detach(req);
		}
		monsync_unlock_object(req->obj);
	}
	return err;
}

static struct monsync_request *grant_in(struct monsync_hold *hold, unsigned int *steps)
{
	struct monsync_request *req;

	list_for_each_entry(req, &hold->requests, hold_link) {
		if (req->waiter->pollers || ++*steps > MAX_STEPS)
			break;
		if (req->state == MONSYNC_GRANTED && req->waiter->wants_more)
			return req;
	}
	return NULL;
}

/* A promise is seldom old, so the latest sharers are looked at first. */
static struct monsync_request *granted_to_rival(struct monsync_lock *lock, unsigned int *steps)
{
	struct monsync_request *req = lock->owner ? grant_in(lock->owner, steps) : NULL;
	struct monsync_hold *sharer;

	list_for_each_entry_reverse(sharer, &lock->sharers, lock_link) {
		req = grant_in(sharer, steps);
		if (req || ++*steps > MAX_STEPS)
			break;
	}
	return req;
}

/*
 * Where an order demands hand-overs, callers who have each been granted a part
 * could pass the parts round for ever. So the first of them to run takes from the
 * others, who are awake and try again.
 */
static bool make_way(struct monsync_request *req, bool has_part)
{
	struct monsync_request *rival;
	unsigned int steps = 0;

	while (req->state != MONSYNC_GRANTED && !monsync_can_acquire(req)) {
		rival = has_part ? granted_to_rival(req->hold->lock, &steps) : NULL;
		if (!rival || rival->priority > req->priority)
			return false;
		monsync_request_withdraw(rival);
		monsync_wake_waiters(req->hold->lock);
	}
	return true;
}

/* The first request that cannot be granted now, beginning with the one that was waited for. */
static struct monsync_request *find_obstacle(struct monsync_many *m, bool has_part)
{
	struct monsync_request *req = m->waiter.requests;

	if (req && req->state == MONSYNC_QUEUED && !monsync_can_acquire(req))
		return req;
	monsync_for_each_request(req, m)
		if (!make_way(req, has_part))
			return req;
	return NULL;
}

static void grant_all(struct monsync_many *m)
{
	struct monsync_request *req;

	m->waiter.wants_more = false;
	monsync_for_each_request(req, m) {
		if (req->state != MONSYNC_GRANTED)
			monsync_request_grant(req);
		m->acquired |= BIT_ULL(req - m->requests);
		m->died |= (u64)req->result << (req - m->requests);
	}
}

/* Holds nothing, and waits in the list of @obstacle alone. */
static void wait_for(struct monsync_many *m, struct monsync_request *obstacle)
{
	struct monsync_request *last = m->waiter.requests, *req;

	monsync_for_each_request(req, m)
		if (req != obstacle)
			monsync_request_withdraw(req);
	m->waiter.requests = obstacle;
	m->waiter.nr_requests = 1;
	m->waiter.winner = NULL;
	m->waiter.wants_more = true;
	m->waiter.watched = can_deadlock(m, obstacle);
	if (obstacle->state == MONSYNC_QUEUED) {
		monsync_enqueue(obstacle);
		return;
	}
	/*
	 * If a rival took its grant, it gets its place back. But with an old place in
	 * a new list it could be first in both, and go to and fro.
	 */
	if (last)
		m->old_arrival = obstacle == last ? last->arrival : 0;
	m->arrival = 0;
	start_waiting(m, obstacle);
}

/* In an update of all the objects. -EAGAIN if the caller is listed, and is to sleep. */
static int try_all(struct monsync_many *m)
{
	struct monsync_request *won = m->waiter.winner, *req;

	monsync_for_each_request(req, m)
		if (req->result < 0)
			return req->result;
	req = find_obstacle(m, won && won->state == MONSYNC_GRANTED);
	if (!req) {
		grant_all(m);
		return 0;
	}
	if (monsync_has_passed(m->deadline))
		return -ETIMEDOUT;
	wait_for(m, req);
	return -EAGAIN;
}

int monsync_wait_for_all(struct monsync_many *m)
{
	int err;

	for (;;) {
		monsync_lock_objects(m->requests, m->nr, &m->nest);
		err = try_all(m);
		monsync_unlock_objects(m->requests, m->nr, &m->nest);
		if (err != -EAGAIN)
			return err;
		monsync_sleep_watched(&m->waiter, m->arrival, m->deadline);
		if (signal_pending(current))
			return -ERESTARTSYS;
	}
}
