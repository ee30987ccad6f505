// SPDX-License-Identifier: GPL-2.0
/* The ioctls of a queue with slots. kinds/slots.c explains the eventcounts. */
#include <linux/nospec.h>
#include <linux/uaccess.h>

#include "dev.h"
#include "kinds/kinds.h"

static int wait_for_event(struct monsync_request *req, struct monsync_hold *hold,
			  struct monsync_ioc_event_wait *args)
{
	struct monsync_lock *lock = hold->lock;
	int err;

	if (!monsync_event_check_ticket(lock, args->ticket))
		return monsync_has_passed(req->waiter->deadline) ? -ETIMEDOUT : -EAGAIN;
	err = monsync_acquire(req, hold);
	if (!err)
		args->round = monsync_event_take_wakeup(lock);
	args->place = req->arrival;
	return err;
}

/**
 * monsync_ioctl_event_wait() - MONSYNC_IOC_EVENT_WAIT: sleep until an eventcount is notified
 * @handle: the caller's handle
 * @arg: user address of a struct monsync_ioc_event_wait
 *
 * Context: Process context, with no object locked. May sleep.
 * Return: 0 for a wake-up, which the caller has to acknowledge; -EAGAIN if the caller is to look at
 *	the queue again; or another negative errno.
 */
long monsync_ioctl_event_wait(struct monsync_handle *handle, unsigned long arg)
{
	struct monsync_request req = { .obj = handle->obj, .op = MONSYNC_OP_WAIT, .count = 1, .takes_nothing = true };
	struct monsync_ioc_event_wait __user *user = (void __user *)arg;
	struct monsync_ioc_event_wait args;
	struct monsync_hold *hold;
	struct monsync_waiter waiter = {};
	struct monsync_task *thread;
	int err;

	if (copy_from_user(&args, user, sizeof(args)))
		return -EFAULT;
	if (args.event >= MONSYNC_NR_EVENTS)
		return -EINVAL;
	req.index = array_index_nospec(args.event, MONSYNC_NR_EVENTS);
	thread = monsync_task_thread();
	if (IS_ERR(thread))
		return PTR_ERR(thread);
	monsync_set_request(&waiter, &req);
	monsync_set_sleeper(&waiter, thread);
	waiter.deadline = monsync_deadline(args.deadline);
	waiter.old_arrival = monsync_arrival_from_user(args.place);

	hold = monsync_lock_and_find_hold(handle, req.index, req.op);
	if (IS_ERR(hold))
		return PTR_ERR(hold);
	err = wait_for_event(&req, hold, &args);
	monsync_unlock_object(req.obj);
	/* After a fault here the call only loses its arrival time, and the wake-up is repeated. */
	(void)put_user(args.place, &user->place);
	(void)put_user(args.round, &user->round);
	return err;
}

/* An inspection keeps a cursor in the list of requests. The cursor has no hold. */
static struct monsync_request *oldest_request(struct monsync_lock *lock)
{
	struct monsync_request *req;

	list_for_each_entry(req, &lock->requests, lock_link)
		if (req->hold)
			return req;
	return NULL;
}

/* Ends each wait directly. With tokens, a later sleeper could take the token meant for an earlier one. */
static void wake_all(struct monsync_lock *lock)
{
	struct monsync_request *req;
	u32 left = lock->nr_waiters, steps = 0;

	while (left && (req = oldest_request(lock))) {
		left -= req->state == MONSYNC_QUEUED; /* a notified poller is no longer a waiter */
		monsync_request_fail(req, req->waiter->is_polled ? 0 : -EAGAIN);
		if (++steps % MONSYNC_BATCH == 0)
			monsync_relock_object(lock->obj);
	}
}

static long notify(struct monsync_handle *handle, u32 nr, unsigned long count)
{
	struct monsync_lock *lock = &handle->obj->eventcounts[nr].lock;

	monsync_lock_object(handle->obj);
	monsync_event_notify(lock, min_t(unsigned long, count, MONSYNC_NOTIFY_ALL));
	if (count >= MONSYNC_NOTIFY_ALL)
		wake_all(lock);
	monsync_unlock_object(handle->obj);
	return 0;
}

/**
 * monsync_ioctl_notify_message() - MONSYNC_IOC_NOTIFY_MESSAGE: wake those who wait for a message
 * @handle: the caller's handle
 * @count: how many sleepers to wake, or MONSYNC_NOTIFY_ALL
 *
 * Context: Process context, with no object locked. May sleep.
 * Return: 0.
 */
long monsync_ioctl_notify_message(struct monsync_handle *handle, unsigned long count)
{
	return notify(handle, MONSYNC_EVENT_MESSAGE, count);
}

/**
 * monsync_ioctl_notify_room() - MONSYNC_IOC_NOTIFY_ROOM: wake those who wait for a free slot
 * @handle: the caller's handle
 * @count: how many sleepers to wake, or MONSYNC_NOTIFY_ALL
 *
 * Context: Process context, with no object locked. May sleep.
 * Return: 0.
 */
long monsync_ioctl_notify_room(struct monsync_handle *handle, unsigned long count)
{
	return notify(handle, MONSYNC_EVENT_ROOM, count);
}

/**
 * monsync_ioctl_who() - MONSYNC_IOC_WHO: find the process of a client
 * @handle: the caller's handle
 * @id: the client's id
 *
 * Context: Process context, with no object locked. May sleep.
 * Return: The PID, 0 if it is outside the caller's namespace, -ESRCH if the client has ended, or
 *	-EINVAL.
 */
long monsync_ioctl_who(struct monsync_handle *handle, unsigned long id)
{
	struct monsync_client *client;
	long pid;

	if (!id || id > MONSYNC_WORD_VALUE)
		return -EINVAL;
	monsync_lock_object(handle->obj);
	client = monsync_client_by_id(handle->obj, id);
	pid = client ? pid_vnr(client->process->pid) : -ESRCH;
	monsync_unlock_object(handle->obj);
	return pid;
}
