// SPDX-License-Identifier: GPL-2.0
/* The ioctls that wait at a barrier. kinds/barrier.c explains them. */
#include <linux/uaccess.h>

#include "dev.h"
#include "exit/members.h"
#include "kinds/kinds.h"

/* Enrolls the process if need be, and returns the thread's client. On success the object is left locked. */
static struct monsync_client *lock_as_member(struct monsync_handle *handle)
{
	struct monsync_client *client;
	int ret;

	do {
		client = monsync_lock_and_find_client(handle, false);
		if (IS_ERR(client) || monsync_member_of_caller(handle))
			return client;
		monsync_unlock_object(handle->obj);
		ret = monsync_ioctl_enroll(handle, 0);
	} while (ret >= 0);
	return ERR_PTR(ret);
}

/* A member hears of a loss even if the barrier has been reset since. */
static bool must_hear_of_loss(struct monsync_handle *handle)
{
	return handle->obj->broken || monsync_member_of_caller(handle)->losses_heard != handle->obj->members->losses;
}

/**
 * monsync_start_barrier_wait() - start a polled wait at a barrier
 * @req: a polled request that is not attached
 * @handle: the caller's handle
 *
 * Context: Process context, with no object locked. May sleep.
 * Return: 0, even if the wait has ended at once, or a negative errno.
 */
int monsync_start_barrier_wait(struct monsync_request *req, struct monsync_handle *handle)
{
	struct monsync_client *client = lock_as_member(handle);
	struct monsync_object *obj = handle->obj;
	int err = -ENOSPC;

	if (IS_ERR(client))
		return PTR_ERR(client);
	if (obj->nr_polled_waits < MONSYNC_NR_POLLED_WAITS)
		err = monsync_request_attach(req, monsync_hold_of(client, &obj->lock));
	if (!err && must_hear_of_loss(handle)) {
		req->outcome = -ECONNRESET;
		monsync_request_hand_over(req);
	} else if (!err) {
		err = monsync_barrier_arrive(req);
	}
	if (err)
		monsync_request_detach(req);
	monsync_unlock_object(obj);
	return err;
}

/**
 * monsync_ioctl_check_in() - MONSYNC_IOC_CHECK_IN: get a thread ready to arrive at a barrier
 * @handle: the caller's handle
 * @unused: 0
 *
 * Context: Process context, with no object locked. May sleep.
 * Return: The epoch during which the thread need not call this again, or a negative errno.
 */
long monsync_ioctl_check_in(struct monsync_handle *handle, unsigned long unused)
{
	struct monsync_client *client = lock_as_member(handle);
	struct monsync_object *obj = handle->obj;
	int ret;

	if (IS_ERR(client))
		return PTR_ERR(client);
	if (must_hear_of_loss(handle)) {
		ret = -ECONNRESET;
		monsync_note_loss_heard(handle);
	} else {
		ret = obj->members->epoch;
		monsync_barrier_check_in(client);
		WRITE_ONCE(obj->page->epoch, ret); /* in case it was overwritten */
	}
	monsync_unlock_object(obj);
	return ret;
}

static int sleep_in_round(struct monsync_client *client, const struct monsync_ioc_round *args)
{
	struct monsync_request req = { .obj = client->obj, .op = MONSYNC_OP_WAIT, .count = 1, .takes_nothing = true };
	struct monsync_waiter waiter = { .deadline = monsync_deadline(args->deadline) };
	int ret;

	monsync_set_request(&waiter, &req);
	monsync_set_sleeper(&waiter, client->thread);
	ret = monsync_request_attach(&req, monsync_hold_of(client, &client->obj->lock));
	if (ret)
		return ret;
	monsync_barrier_enqueue(&req, args->round);
	ret = monsync_wait(&waiter) ?: req.result;
	monsync_request_detach(&req);
	return ret;
}

/**
 * monsync_ioctl_await_round() - MONSYNC_IOC_AWAIT_ROUND: sleep until a barrier's round has ended
 * @handle: the caller's handle
 * @arg: user address of a struct monsync_ioc_round
 *
 * Context: Process context, with no object locked. May sleep.
 * Return: 0 if the round was completed, -ECONNRESET if it was broken, or another negative errno.
 */
long monsync_ioctl_await_round(struct monsync_handle *handle, unsigned long arg)
{
	struct monsync_client *client;
	struct monsync_ioc_round args;
	int ret;

	if (copy_from_user(&args, (void __user *)arg, sizeof(args)))
		return -EFAULT;
	if (args.pad)
		return -EINVAL;
	client = monsync_lock_and_find_client(handle, false);
	if (IS_ERR(client))
		return PTR_ERR(client);
	ret = monsync_barrier_outcome(client, args.round);
	if (ret == -EAGAIN)
		ret = sleep_in_round(client, &args);
	if (ret == -ECONNRESET)
		monsync_note_loss_heard(handle);
	monsync_unlock_object(handle->obj);
	return ret;
}

/**
 * monsync_ioctl_wake_parties() - MONSYNC_IOC_WAKE_PARTIES: wake the sleepers of completed rounds
 * @handle: the caller's handle
 * @unused: 0
 *
 * Every unlock of a barrier does that, so a party that dies before this call strands nobody.
 *
 * Context: Process context, with no object locked. May sleep.
 * Return: 0.
 */
long monsync_ioctl_wake_parties(struct monsync_handle *handle, unsigned long unused)
{
	monsync_lock_object(handle->obj);
	monsync_unlock_object(handle->obj);
	return 0;
}
