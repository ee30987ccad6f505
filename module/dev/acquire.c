// SPDX-License-Identifier: GPL-2.0
/* Acquiring one object, and sleeping if need be. */
#include "core.h"

#define MAX_YIELDS 8

/*
 * Hoare signals make a convoy whatever a newcomer does, and a yield can cost it a
 * time slice. Any waiter, or a hand-over under way, is taken as a sign of them.
 */
static bool expects_hoare_signals(const struct monsync_object *obj)
{
	return obj->flags & MONSYNC_F_HOARE &&
	       (!RB_EMPTY_ROOT(&obj->queues) || (obj->owner && obj->owner->promised));
}

/*
 * One queued waiter closes the word, which makes everybody queue, and such a
 * convoy feeds itself. It starts with a holder that has lost its CPU, so while a
 * holder can run, a newcomer offers its own CPU a few times before it queues.
 * That is only a courtesy: nothing depends on what yield() does.
 */
static bool should_yield(const struct monsync_request *req, ktime_t deadline)
{
	struct monsync_object *obj = req->obj;
	const struct monsync_client *holder;

	if (obj->flags & MONSYNC_F_FIFO || obj->kind == MONSYNC_KIND_SEM || req->place)
		return false;
	if (expects_hoare_signals(obj) || !monsync_may_yield(deadline))
		return false;
	holder = list_first_entry_or_null(&obj->holders, struct monsync_client, of_holders);
	return !holder || task_is_running(holder->thread->task);
}

static int queue_and_sleep(struct monsync_request *req, ktime_t deadline)
{
	struct monsync_waiter *waiter = req->waiter;
	int err;

	waiter->thread = deadline == KTIME_MAX ? req->client->thread : NULL;
	monsync_request_enqueue(req);
	monsync_unlock(req->obj);
	err = monsync_waiter_sleep(waiter, deadline);
	monsync_lock(req->obj);

	/* A grant beats a timeout or a signal, unless the caller will never see it. */
	if (fatal_signal_pending(current))
		return -ERESTARTSYS;
	return waiter->winner ? monsync_request_claim(req) : err;
}

static int obtain(struct monsync_request *req, ktime_t deadline)
{
	unsigned int yields;

	for (yields = 0; !monsync_request_admitted(req); yields++) {
		if (monsync_deadline_passed(deadline))
			return -ETIMEDOUT;
		if (yields == MAX_YIELDS || !should_yield(req, deadline))
			return queue_and_sleep(req, deadline);

		monsync_unlock(req->obj);
		yield();
		monsync_lock(req->obj);
		if (fatal_signal_pending(current))
			return -ERESTARTSYS;
		if (req->result)
			return req->result;
	}
	monsync_request_promise(req);
	return monsync_request_claim(req);
}

/*
 * Called with the object locked, though waiting drops the lock. @place is the
 * caller's place in the queue, or 0 while it has none.
 */
int monsync_acquire(struct monsync_client *client, u32 op, u32 count, u64 user_deadline,
		    ktime_t *place)
{
	struct monsync_request req = {
		.obj = client->obj, .op = op, .count = count, .place = *place
	};
	struct monsync_waiter waiter = {
		.requests = &req, .nr_requests = 1, .task = current, .competes = true
	};
	int ret;

	req.waiter = &waiter;
	ret = monsync_request_attach(&req, client) ?: obtain(&req, monsync_deadline(user_deadline));
	monsync_request_detach(&req);
	*place = req.place;
	return ret;
}

/* No rule of any kind has a say then. */
static bool is_idle(const struct monsync_object *obj, u32 count)
{
	return list_empty(&obj->holders) && RB_EMPTY_ROOT(&obj->queues) &&
	       (obj->kind != MONSYNC_KIND_SEM || obj->tokens >= count);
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

long monsync_ioctl_acquire(struct monsync_handle *handle, unsigned long arg)
{
	struct monsync_ioc_acquire __user *user = (void __user *)arg;
	struct monsync_ioc_acquire args;
	struct monsync_object *obj = handle->obj;
	struct monsync_client *client;
	ktime_t place;
	int ret;

	if (copy_from_user(&args, user, sizeof(args)))
		return -EFAULT;
	if (args.reserved || !monsync_op_is_valid(obj, args.op, args.count))
		return -EINVAL;
	place = monsync_place_from_user(args.place);

	client = monsync_client_lock(handle);
	if (IS_ERR(client))
		return PTR_ERR(client);
	if (is_idle(obj, args.count))
		ret = monsync_request_shortcut(client, args.op, args.count);
	else
		ret = monsync_acquire(client, args.op, args.count, args.deadline, &place);
	monsync_unlock(obj);
	monsync_place_to_user(&user->place, args.place, place, ret);
	return ret;
}
