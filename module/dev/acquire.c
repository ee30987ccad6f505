// SPDX-License-Identifier: GPL-2.0
/* Acquiring one lock, and waiting for it if need be. */
#include <linux/uaccess.h>

#include "acquire.h"
#include "caller.h"
#include "core/loan.h"
#include "core/serve.h"
#include "core/sleep.h"
#include "core/trace.h"
#include "kinds/kinds.h"
#include "watch/deadlock.h"

/* A reader that waits again this soon may be in a convoy. */
#define CONVOY_NS NSEC_PER_SEC

static void note_wait(struct monsync_request *req)
{
	if (!req->place)
		req->obj->contended++;
	trace_monsync_block(req->hold->client, req->op, req->count);
}

/* For a request that has not been admitted, and is not waited for by monsync_await(). */
void monsync_enqueue(struct monsync_request *req)
{
	note_wait(req);
	monsync_line_up(req);
}

/* The word can stay open for one that is not asleep, so the owner leaves with no system call. */
static bool should_spin_on_owner(struct monsync_request *req, ktime_t deadline, ktime_t *limit)
{
	struct monsync_lock *lock = req->hold->lock;

	if (req->obj->kind != MONSYNC_KIND_MONITOR || monsync_is_ordered(req->obj) || lock->heir)
		return false;
	if (req->queue < MONSYNC_Q_AWAKE || !monsync_owner_is_running(lock))
		return false;
	*limit = *limit ?: monsync_spin_limit(deadline);
	return ktime_get() < *limit;
}

/* Is it waiting for the lock itself, rather than for a signal or a hand-over? */
static bool competes(const struct monsync_request *req)
{
	return req->queue != MONSYNC_Q_URGENT && req->queue < MONSYNC_Q_COND;
}

/*
 * Will its signaller be free to enter again first, and is that likely to be of use?
 * A pair that has a monitor to itself is often taking turns anyway.
 */
static bool gives_head_start(const struct monsync_request *req)
{
	return req->queue >= MONSYNC_Q_COND && req->hold->lock->nr_requests > 2 &&
	       !monsync_is_ordered(req->obj) && !(req->obj->flags & MONSYNC_F_HOARE);
}

/* Only the first in a queue spins, since nobody behind it is served any sooner. */
static void sleep_in_queue(struct monsync_request *req, ktime_t deadline)
{
	struct monsync_actor *thread = req->waiter->sleeper;
	bool spins = monsync_spin_pays(thread) &&
		     monsync_queue_first(req->hold->lock, req->queue) == req;
	bool head_start = gives_head_start(req);
	ktime_t since = req->place;

	if (req->defers)
		deadline = min(deadline, monsync_defers_until(req));
	monsync_end(req->obj);
	if (spins)
		monsync_spin(thread, deadline, head_start);
	monsync_sleep_watched(req->waiter, since, deadline);
	monsync_begin(req->obj);
}

static int compete_and_sleep(struct monsync_request *req, ktime_t deadline)
{
	ktime_t spin_limit = 0;

	while (!monsync_is_interrupted()) {
		if (req->state != MONSYNC_QUEUED)
			return 0;
		if (req->loose && monsync_cond_may_go(req))
			return MONSYNC_RESULT_OUTSIDE;
		if (competes(req) && monsync_admitted(req)) {
			monsync_request_take(req);
			return 0;
		}
		if (monsync_has_passed(deadline))
			return -ETIMEDOUT;

		if (competes(req) && should_spin_on_owner(req, deadline, &spin_limit)) {
			monsync_end(req->obj);
			monsync_spin_on_owner(req->obj, spin_limit);
			monsync_begin(req->obj);
			continue;
		}
		if (competes(req))
			monsync_line_up(req);
		sleep_in_queue(req, deadline);
		spin_limit = 0;
	}
	return -ERESTARTSYS;
}

/*
 * Waits, in a section that it leaves meanwhile, until a queued request has been
 * granted or has failed (0), or for the deadline. A grant beats the deadline, but
 * not a signal (-ERESTARTSYS), after which the caller has to give it back.
 */
int monsync_await(struct monsync_request *req, ktime_t deadline)
{
	bool lends = req->obj->flags & MONSYNC_F_PRIORITY;
	int err;

	if (lends)
		monsync_loan_block(req);
	err = compete_and_sleep(req, deadline);
	if (lends)
		monsync_loan_unblock(req);
	return err;
}

/* Only where the policy lets a reader wait its turn at all. See monsync_defers_until(). */
static bool should_defer(struct monsync_request *req)
{
	struct monsync_client *client = req->hold->client;
	ktime_t last = client->last_read_wait;

	if (monsync_is_ordered(req->obj) || req->obj->flags & MONSYNC_F_PREFER_READERS)
		return false;
	client->last_read_wait = ktime_get();
	return last && client->last_read_wait - last < CONVOY_NS;
}

static int obtain(struct monsync_request *req, ktime_t deadline)
{
	if (monsync_admitted(req)) {
		monsync_request_promise(req);
		return 0;
	}
	if (monsync_has_passed(deadline))
		return -ETIMEDOUT;

	req->waiter->watched = deadline == KTIME_MAX && req->hold->client->thread;
	req->defers = req->op == MONSYNC_OP_READ && deadline == KTIME_MAX && should_defer(req);
	note_wait(req);
	if (req->obj->kind == MONSYNC_KIND_MONITOR)
		monsync_queue_put(req, MONSYNC_Q_AWAY);
	else
		monsync_line_up(req);
	return monsync_await(req, deadline);
}

/* In a section, which it may leave for a while. The request's waiter has a sleeper. */
int monsync_acquire(struct monsync_request *req, struct monsync_hold *hold, ktime_t deadline)
{
	int ret = monsync_request_attach(req, hold) ?: obtain(req, deadline) ?:
		  monsync_request_claim(req);

	monsync_request_detach(req);
	return ret;
}

/*
 * An interrupted call leaves the queue, since nobody knows whether it will come
 * back, and its place waits in user memory. A forged place only jumps the queue
 * of an object that the forger could wedge anyway.
 */
ktime_t monsync_place_from_user(u64 place)
{
	return place ? min_t(u64, place, ktime_get()) : 0;
}

/* If the note cannot be written, the call only loses its place. */
void monsync_place_to_user(__u64 __user *user, u64 was, ktime_t place, int result)
{
	u64 note = result == -ERESTARTSYS ? place : 0;

	if (note != was)
		(void)put_user(note, user);
}

/* No rule of any kind has a say then. */
static bool is_idle(const struct monsync_lock *lock, u64 count)
{
	return !lock->nr_holders && RB_EMPTY_ROOT(&lock->queues) &&
	       (lock->obj->kind != MONSYNC_KIND_SEM || lock->tokens >= count);
}

long monsync_ioctl_acquire(struct monsync_handle *handle, unsigned long arg)
{
	struct monsync_ioc_acquire __user *user = (void __user *)arg;
	struct monsync_waiter waiter = { .nr_requests = 1 };
	struct monsync_request req = { .waiter = &waiter };
	struct monsync_ioc_acquire args;
	struct monsync_hold *hold;
	int ret;

	if (copy_from_user(&args, user, sizeof(args)))
		return -EFAULT;
	if (args.reserved || monsync_request_init(&req, handle->obj, args.op, args.count))
		return -EINVAL;
	req.place = monsync_place_from_user(args.place);
	waiter.requests = &req;
	if (handle->by_process) {
		waiter.sleeper = monsync_actor_thread();
		if (IS_ERR(waiter.sleeper))
			return PTR_ERR(waiter.sleeper);
	}

	hold = monsync_begin_as_acquirer(handle, req.index);
	if (IS_ERR(hold))
		return PTR_ERR(hold);
	waiter.sleeper = waiter.sleeper ?: hold->client->thread;
	if (is_idle(hold->lock, req.count))
		ret = monsync_take_idle(hold, req.op, req.count);
	else
		ret = monsync_acquire(&req, hold, monsync_deadline(args.deadline));
	monsync_end(handle->obj);
	monsync_place_to_user(&user->place, args.place, req.place, ret);
	return ret;
}
