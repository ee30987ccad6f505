// SPDX-License-Identifier: GPL-2.0
/* The ioctls of a queue with slots. */
#include <linux/nospec.h>
#include <linux/uaccess.h>

#include "acquire.h"
#include "bell.h"
#include "caller.h"
#include "core/sleep.h"
#include "kinds/kinds.h"

/* One that was woken, but leaves for a signal, passes its wake-up on. */
static int listen(struct monsync_request *req, struct monsync_hold *hold, ktime_t deadline)
{
	int err = monsync_request_attach(req, hold);
	bool was_rung;

	if (err)
		return err;
	monsync_slots_join(req);
	err = monsync_await(req, deadline);
	was_rung = req->state == MONSYNC_LISTED ? req->list == MONSYNC_GROUP : !req->result;
	monsync_request_detach(req);
	if (err)
		monsync_slots_ring(req->obj, req->index, was_rung);
	return err ?: req->result;
}

long monsync_ioctl_listen(struct monsync_handle *handle, unsigned long arg)
{
	struct monsync_request req = { .obj = handle->obj, .op = MONSYNC_OP_WAIT, .count = 1 };
	struct monsync_waiter waiter = { .requests = &req, .nr_requests = 1 };
	struct monsync_ioc_listen args;
	struct monsync_hold *hold;
	ktime_t deadline;
	int err = 0;

	if (copy_from_user(&args, (void __user *)arg, sizeof(args)))
		return -EFAULT;
	if (args.bell >= MONSYNC_NR_BELLS)
		return -EINVAL;
	req.waiter = &waiter;
	req.index = array_index_nospec(args.bell, MONSYNC_NR_BELLS);
	deadline = monsync_deadline(args.deadline);
	waiter.sleeper = monsync_task_thread();
	if (IS_ERR(waiter.sleeper))
		return PTR_ERR(waiter.sleeper);

	hold = monsync_begin_as_acquirer(handle, 0);
	if (IS_ERR(hold))
		return PTR_ERR(hold);
	if (monsync_slots_is_current(req.obj, req.index, args.ticket))
		err = listen(&req, hold, deadline);
	else if (monsync_has_passed(deadline))
		err = -ETIMEDOUT;
	monsync_end(req.obj);
	return err;
}

static long ring(struct monsync_handle *handle, u32 nr, unsigned long count)
{
	if (!count)
		return -EINVAL;
	monsync_begin(handle->obj);
	monsync_slots_ring(handle->obj, nr, min_t(unsigned long, count, U32_MAX));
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

long monsync_ioctl_part(struct monsync_handle *handle, unsigned long arg)
{
	struct monsync_client *client;
	int err = -EPERM;

	monsync_begin(handle->obj);
	client = monsync_caller(handle, true);
	if (client && client->joins) {
		client->joins--;
		err = 0;
	}
	monsync_end(handle->obj);
	return err;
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
