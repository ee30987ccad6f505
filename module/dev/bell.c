// SPDX-License-Identifier: GPL-2.0
/* The ioctls of a queue with slots. */
#include <linux/nospec.h>
#include <linux/uaccess.h>

#include "acquire.h"
#include "bell.h"
#include "caller.h"
#include "core/sleep.h"
#include "kinds/kinds.h"

static int listen(struct monsync_request *req, struct monsync_hold *hold, ktime_t deadline,
		  struct monsync_ioc_listen *args)
{
	struct monsync_lock *lock = hold->lock;
	int err;

	if (!monsync_bell_check_ticket(lock, args->ticket))
		return monsync_has_passed(deadline) ? -ETIMEDOUT : -EAGAIN;
	err = monsync_acquire(req, hold, deadline);
	if (!err)
		args->round = monsync_bell_take_wakeup(lock);
	args->place = req->place;
	return err;
}

long monsync_ioctl_listen(struct monsync_handle *handle, unsigned long arg)
{
	struct monsync_request req = { .obj = handle->obj, .op = MONSYNC_OP_WAIT, .count = 1 };
	struct monsync_waiter waiter = { .requests = &req, .nr_requests = 1 };
	struct monsync_ioc_listen __user *user = (void __user *)arg;
	struct monsync_ioc_listen args;
	struct monsync_hold *hold;
	ktime_t deadline;
	int err;

	if (copy_from_user(&args, user, sizeof(args)))
		return -EFAULT;
	if (args.bell >= MONSYNC_NR_BELLS)
		return -EINVAL;
	req.waiter = &waiter;
	req.index = array_index_nospec(args.bell, MONSYNC_NR_BELLS);
	req.place = monsync_place_from_user(args.place);
	deadline = monsync_deadline(args.deadline);
	waiter.sleeper = monsync_task_thread();
	if (IS_ERR(waiter.sleeper))
		return PTR_ERR(waiter.sleeper);

	hold = monsync_begin_as_acquirer(handle, req.index);
	if (IS_ERR(hold))
		return PTR_ERR(hold);
	err = listen(&req, hold, deadline, &args);
	monsync_end(req.obj);
	/* If this fails, the call only loses its place, and the bell is rung once more. */
	(void)put_user(args.place, &user->place);
	(void)put_user(args.round, &user->round);
	return err;
}

/* An inspection keeps a mark among the requests, which has no hold. */
static struct monsync_request *oldest_request(struct monsync_lock *lock)
{
	struct monsync_request *req;

	list_for_each_entry(req, &lock->requests, of_lock)
		if (req->hold)
			return req;
	return NULL;
}

/* Ends each wait directly, because a later sleeper could take a token that was meant for an earlier one. */
static void wake_all(struct monsync_lock *lock)
{
	struct monsync_request *req;
	u32 left = lock->nr_waiters, steps = 0;

	while (left && (req = oldest_request(lock))) {
		left -= req->state == MONSYNC_LISTED; /* a poller that has been told is not a waiter */
		monsync_request_fail(req, req->waiter->pollers ? 0 : -EAGAIN);
		if (++steps % MONSYNC_BATCH == 0)
			monsync_pause(lock->obj);
	}
}

static long ring(struct monsync_handle *handle, u32 nr, unsigned long count)
{
	struct monsync_lock *lock = &handle->obj->bells[nr].lock;

	monsync_begin(handle->obj);
	monsync_bell_ring(lock, min_t(unsigned long, count, MONSYNC_RING_ALL));
	if (count >= MONSYNC_RING_ALL)
		wake_all(lock);
	monsync_end(handle->obj);
	return 0;
}

long monsync_ioctl_ring_message(struct monsync_handle *handle, unsigned long count)
{
	return ring(handle, MONSYNC_BELL_MESSAGE, count);
}

long monsync_ioctl_ring_room(struct monsync_handle *handle, unsigned long count)
{
	return ring(handle, MONSYNC_BELL_ROOM, count);
}

long monsync_ioctl_who(struct monsync_handle *handle, unsigned long id)
{
	struct monsync_client *client;
	long pid;

	if (!id || id > MONSYNC_WORD_VALUE)
		return -EINVAL;
	monsync_begin(handle->obj);
	client = monsync_client_by_id(handle->obj, id);
	pid = client ? pid_vnr(client->process->pid) : -ESRCH;
	monsync_end(handle->obj);
	return pid;
}
