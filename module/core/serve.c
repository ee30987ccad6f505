// SPDX-License-Identifier: GPL-2.0
/*
 * Who is served when.
 *
 * A lock that is handed to a sleeper stays idle until that gets a CPU. So unless
 * an order demands it, a release only wakes the first sleeper, who then competes
 * with the threads that are running. One that has waited long, has run and has
 * lost becomes the heir, and nobody overtakes the heir. The kernel's own mutex
 * has the same rule, and calls it hand-off.
 */
#include "client.h"
#include "reap.h"
#include "serve.h"

/* How long a lock waits for a woken thread to get a CPU. */
#define HEIR_MS		4
#define WOKEN_MS	20

/* How long a reader defers for each request on its lock, up to a limit. */
#define DEFER_EACH_NS	NSEC_PER_MSEC
#define DEFER_MOST_NS	(100 * NSEC_PER_MSEC)

static bool is_handed_over(const struct monsync_request *req)
{
	if (req->waiter->pollers)
		return true;
	return monsync_is_ordered(req->obj) || req->queue == MONSYNC_Q_URGENT ||
	       req->queue == MONSYNC_Q_READERS;
}

static void wake_to_compete(struct monsync_request *req)
{
	bool entrant = req->queue == MONSYNC_Q_ENTRY;

	monsync_queue_put(req, entrant ? MONSYNC_Q_AWAKE : MONSYNC_Q_AWAY);
	monsync_queue_await(req, entrant);
	if (!READ_ONCE(req->waiter->called))
		WRITE_ONCE(req->waiter->called, req);
	monsync_request_wake(req);
}

/* Serves whoever can be served now. Returns false if that takes another section. */
bool monsync_serve(struct monsync_lock *lock)
{
	struct monsync_request *req;

	while ((req = lock->obj->rules->next(lock))) {
		if (lock->obj->nr_wakes == MONSYNC_BATCH)
			return false;
		if (is_handed_over(req))
			monsync_request_grant(req);
		else
			wake_to_compete(req);
	}
	return true;
}

/* May the caller have the lock now, once dead holders are out of the way? */
bool monsync_admitted(struct monsync_request *req)
{
	struct monsync_lock *lock = req->hold->lock;

	while (!lock->obj->rules->admits(lock, req) && !monsync_request_nests(req)) {
		if (!monsync_reap_holder(lock))
			return false;
		/* Those who were waiting come before a newcomer. */
		if (req->state != MONSYNC_QUEUED)
			monsync_serve(lock);
	}
	return true;
}

/* Heirs are spaced out, since each leaves the lock idle for as long as it takes to wake. */
static void consider_as_heir(struct monsync_lock *lock, struct monsync_request *req)
{
	ktime_t now = ktime_get();

	if (lock->heir || now - req->place < MONSYNC_PATIENCE_NS ||
	    now - lock->last_heir < MONSYNC_TURN_NS)
		return;
	if (monsync_queue_first(lock, MONSYNC_Q_ENTRY) != req)
		return;
	lock->heir = req;
	lock->last_heir = now;
}

/*
 * Readers that are handed a lock in their sleep hold up the next writer, who holds
 * up the next readers, and such a convoy feeds itself. So a reader that has had to
 * wait before defers: for a while it is only woken, when no writer is left. The
 * while has to be long enough for everybody who is waiting to have had a CPU.
 */
ktime_t monsync_defers_until(const struct monsync_request *req)
{
	s64 wanted = (s64)req->hold->lock->nr_requests * DEFER_EACH_NS;

	return req->place + clamp_t(s64, wanted, MONSYNC_TURN_NS, DEFER_MOST_NS);
}

static u32 queue_for_reader(struct monsync_request *req)
{
	if (req->place && req->defers && ktime_get() >= monsync_defers_until(req))
		req->defers = false;
	return req->defers ? MONSYNC_Q_DEFERRED : MONSYNC_Q_READERS;
}

/* Puts a request that has just found the lock busy where a release will serve it. */
void monsync_line_up(struct monsync_request *req)
{
	bool lost = req->state == MONSYNC_QUEUED && req->queue >= MONSYNC_Q_AWAKE;

	if (req->op == MONSYNC_OP_READ) {
		monsync_queue_put(req, queue_for_reader(req));
	} else if (lost || req->state != MONSYNC_QUEUED) {
		monsync_queue_put(req, MONSYNC_Q_ENTRY);
		if (lost && !monsync_is_ordered(req->obj))
			consider_as_heir(req->hold->lock, req);
	}
}

/*
 * Woken threads that have had no CPU may still come, but others go ahead of them.
 * That is more urgent with an heir, who holds up the running threads too.
 */
void monsync_pass_over_latecomers(struct monsync_lock *lock)
{
	struct monsync_request *req = monsync_queue_first(lock, MONSYNC_Q_AWAKE);

	if (jiffies_to_msecs(jiffies - lock->awaited_since) <= (lock->heir ? HEIR_MS : WOKEN_MS))
		return;
	for (; req && req->queue == MONSYNC_Q_AWAKE; req = monsync_queue_next(req)) {
		monsync_queue_await(req, false);
		if (lock->heir == req)
			lock->heir = NULL;
	}
}
