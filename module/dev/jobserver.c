// SPDX-License-Identifier: GPL-2.0
/* A semaphore's node as make's token pipe: read borrows, and write gives back. */
#include "core.h"

#define TOKEN ((char)'+')

ssize_t monsync_jobserver_read(struct file *file, char __user *buf, size_t len, loff_t *pos)
{
	struct monsync_handle *handle = file->private_data;
	struct monsync_client *client;
	ktime_t place = 0;
	int err;

	if (handle->obj->kind != MONSYNC_KIND_SEM)
		return -EINVAL;
	if (!handle->may_borrow)
		return -EACCES;
	if (!len)
		return 0;
	/* The byte goes first, so that a bad buffer costs no token. */
	if (put_user(TOKEN, buf))
		return -EFAULT;

	client = monsync_client_lock(handle);
	if (IS_ERR(client))
		return PTR_ERR(client);
	client->reads_tokens = true;
	err = monsync_acquire(client, MONSYNC_OP_BORROW, 1,
			      file->f_flags & O_NONBLOCK ? 0 : U64_MAX, &place);
	monsync_unlock(handle->obj);
	if (err)
		return err == -ETIMEDOUT ? -EAGAIN : err;
	return 1;
}

#define for_each_sibling(client, obj) \
	for (client = monsync_client_of_process(obj, NULL); client; \
	     client = monsync_client_sibling(client))

static u64 tokens_read(const struct monsync_client *client)
{
	return client->reads_tokens && !monsync_is_gone(client) ? client->held : 0;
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
		monsync_hold_release(client, some);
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
	monsync_lock(handle->obj);
	err = give_back(handle->obj, len);
	monsync_unlock(handle->obj);
	return err ?: (ssize_t)len;
}

static u64 on_offer(struct monsync_object *obj)
{
	return RB_EMPTY_ROOT(&obj->queues) ? obj->tokens : 0;
}

/* While anyone polls, the word stays closed, so that every change comes by here. */
void monsync_jobserver_offer(struct monsync_object *obj)
{
	u64 tokens = on_offer(obj);

	if (tokens > obj->offered)
		wake_up_interruptible_poll(&obj->pollers, EPOLLIN | EPOLLRDNORM);
	obj->offered = tokens;
}

__poll_t monsync_jobserver_poll(struct file *file, poll_table *table)
{
	struct monsync_handle *handle = file->private_data;
	struct monsync_object *obj = handle->obj;
	__poll_t events = EPOLLOUT | EPOLLWRNORM;

	/* Polling slows the object down, which one who may only inspect must not do. */
	if (obj->kind != MONSYNC_KIND_SEM || !handle->may_borrow)
		return EPOLLERR;
	poll_wait(file, &obj->pollers, table);
	monsync_lock(obj);
	if (on_offer(obj))
		events |= EPOLLIN | EPOLLRDNORM;
	monsync_unlock(obj);
	return events;
}
