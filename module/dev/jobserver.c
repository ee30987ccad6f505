// SPDX-License-Identifier: GPL-2.0
/* A semaphore's node as make's token pipe: read borrows, and write gives back. */
#include <linux/uaccess.h>

#include "acquire.h"
#include "caller.h"
#include "jobserver.h"

#define TOKEN ((char)'+')

static int borrow(struct monsync_handle *handle, struct monsync_task *thread, ktime_t deadline)
{
	struct monsync_request req = { .obj = handle->obj, .op = MONSYNC_OP_BORROW, .count = 1 };
	struct monsync_waiter waiter = { .requests = &req, .nr_requests = 1, .sleeper = thread };
	struct monsync_hold *hold = monsync_begin_as_acquirer(handle, 0);
	int err;

	if (IS_ERR(hold))
		return PTR_ERR(hold);
	hold->client->reads_tokens = true;
	req.waiter = &waiter;
	req.place = thread->read_object == req.obj->id ? thread->read_place : 0;
	err = monsync_acquire(&req, hold, deadline);
	monsync_end(req.obj);

	thread->read_object = req.obj->id;
	thread->read_place = err == -ERESTARTSYS ? req.place : 0;
	return err;
}

ssize_t monsync_jobserver_read(struct file *file, char __user *buf, size_t len, loff_t *pos)
{
	struct monsync_handle *handle = file->private_data;
	struct monsync_task *thread;
	int err;

	if (handle->obj->kind != MONSYNC_KIND_SEM)
		return -EINVAL;
	if (!handle->may_acquire)
		return -EACCES;
	if (!len)
		return 0;
	/* The byte goes first, so that a bad buffer costs no token. */
	if (put_user(TOKEN, buf))
		return -EFAULT;

	thread = monsync_task_thread();
	err = PTR_ERR_OR_ZERO(thread) ?:
	      borrow(handle, thread, file->f_flags & O_NONBLOCK ? 0 : KTIME_MAX);
	if (err)
		return err == -ETIMEDOUT ? -EAGAIN : err;
	return 1;
}

#define for_each_sibling(client, obj) \
	for (client = monsync_client_of_process(obj, NULL); client; \
	     client = monsync_client_sibling(client))

static u64 tokens_read(const struct monsync_client *client)
{
	return client->reads_tokens && !monsync_is_gone(client) ? client->only_hold.held : 0;
}

/* All or nothing, out of what the process read through any handle. */
static int give_back(struct monsync_object *obj, u64 count)
{
	struct monsync_client *client;
	u64 total = 0, some;

	for_each_sibling(client, obj)
		total += tokens_read(client);
	if (total < count)
		return -EPERM;
	for_each_sibling(client, obj) {
		some = min(count, tokens_read(client));
		if (some)
			monsync_hold_release(&client->only_hold, some);
		count -= some;
	}
	return 0;
}

/* Tokens are all alike, so the bytes are not read. */
ssize_t monsync_jobserver_write(struct file *file, const char __user *buf, size_t len,
				loff_t *pos)
{
	struct monsync_handle *handle = file->private_data;
	int err;

	if (handle->obj->kind != MONSYNC_KIND_SEM)
		return -EINVAL;
	monsync_begin(handle->obj);
	err = give_back(handle->obj, len);
	monsync_end(handle->obj);
	return err ?: (ssize_t)len;
}

__poll_t monsync_jobserver_poll(struct file *file, poll_table *table)
{
	struct monsync_handle *handle = file->private_data;
	struct monsync_object *obj = handle->obj;
	__poll_t events = EPOLLOUT | EPOLLWRNORM;

	/* Polling slows the object down, which one who may only inspect must not do. */
	if (obj->kind != MONSYNC_KIND_SEM || !handle->may_acquire)
		return EPOLLERR;
	poll_wait(file, &obj->pollers, table);
	monsync_begin(obj);
	if (monsync_tokens_on_offer(obj))
		events |= EPOLLIN | EPOLLRDNORM;
	monsync_end(obj);
	return events;
}
