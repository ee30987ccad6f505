// SPDX-License-Identifier: GPL-2.0
/* Acquiring one object, and sleeping if need be. */
#include "core.h"

static int queue_and_sleep(struct monsync_request *req, ktime_t deadline)
{
	struct monsync_waiter waiter = {
		.requests = req,
		.nr_requests = 1,
		.task = current,
		.competes = true,
		.thread = deadline == KTIME_MAX ? req->client->thread : NULL,
	};
	int ret;

	req->waiter = &waiter;
	monsync_request_enqueue(req);
	monsync_unlock(req->obj);
	ret = monsync_waiter_sleep(&waiter, deadline);
	monsync_lock(req->obj);

	/* A grant beats a timeout or a signal, unless the caller will never see it. */
	if (fatal_signal_pending(current))
		ret = -ERESTARTSYS;
	else if (waiter.winner)
		ret = monsync_request_claim(req);
	monsync_request_detach(req);
	req->waiter = NULL;
	return ret;
}

/* Takes an attached request to its end, and unlocks the object. */
int monsync_acquire(struct monsync_request *req, ktime_t deadline)
{
	int ret;

	if (monsync_request_admitted(req)) {
		monsync_request_promise(req);
		ret = monsync_request_claim(req);
	} else if (monsync_deadline_passed(deadline)) {
		monsync_request_detach(req);
		ret = -ETIMEDOUT;
	} else {
		ret = queue_and_sleep(req, deadline);
	}
	monsync_unlock(req->obj);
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

long monsync_ioctl_acquire(struct monsync_handle *handle, unsigned long arg)
{
	struct monsync_ioc_acquire __user *user = (void __user *)arg;
	struct monsync_ioc_acquire args;
	struct monsync_request req;
	int ret;

	if (copy_from_user(&args, user, sizeof(args)))
		return -EFAULT;
	if (args.reserved)
		return -EINVAL;
	ret = monsync_request_init(&req, handle->obj, args.op, args.count);
	if (ret)
		return ret;
	req.place = monsync_place_from_user(args.place);

	ret = monsync_request_attach(&req, handle) ?:
	      monsync_acquire(&req, monsync_deadline(args.deadline));
	monsync_place_to_user(&user->place, args.place, req.place, ret);
	return ret;
}
