// SPDX-License-Identifier: GPL-2.0
/*
 * A semaphore's node as make's jobserver pipe: read() borrows a token, and write() gives tokens
 * back.
 *
 * A jobserver client starts with one token that it has not read, and may give that token up while
 * it waits. So a process may write one more token than it has read. It then owes a token, until it
 * reads again or ends.
 */
#include <linux/uaccess.h>

#include "dev.h"
#include "kinds/kinds.h"
#include "lines/lines.h"

#define TOKEN ((char)'+')

/* A client from before an exec has the same process, but its debt is not the new program's. */
static bool owes_token(const struct monsync_client *client)
{
	return client->jobserver.owes_token && !monsync_is_gone(client);
}

/* The client by which the calling process owes a token, or NULL. May unlock the object for a moment. */
static struct monsync_client *find_debtor(struct monsync_object *obj)
{
	struct monsync_client *client;
	const void *handle = NULL;
	unsigned int steps = 0;

	while ((client = monsync_client_past(obj, handle)) && !owes_token(client)) {
		handle = client->handle;
		if (++steps % MONSYNC_BATCH == 0)
			monsync_relock_object(obj);
	}
	return client;
}

static u64 tokens_read(struct monsync_client *client)
{
	if (!client->jobserver.reads_tokens || monsync_is_gone(client))
		return 0;
	monsync_import_own(monsync_hold_of(client, &client->obj->lock), U64_MAX);
	return client->only_hold.held;
}

/*
 * Counts up to @wanted tokens that the calling process has read through any handle, and with
 * @give_back releases them. May unlock the object for a moment.
 */
static u64 collect(struct monsync_object *obj, u64 wanted, bool give_back)
{
	struct monsync_client *client;
	const void *handle = NULL;
	unsigned int steps = 0;
	u64 found = 0, some;

	while (found < wanted && (client = monsync_client_past(obj, handle))) {
		some = min(wanted - found, tokens_read(client));
		if (some && give_back)
			monsync_hold_release(&client->only_hold, some);
		found += some;
		handle = client->handle;
		if (++steps % MONSYNC_BATCH == 0)
			monsync_relock_object(obj);
	}
	return found;
}

/* If the process owes a token, the token that it has just read pays the debt. */
static void repay(struct monsync_object *obj)
{
	struct monsync_client *client = find_debtor(obj);

	if (!client)
		return;
	client->jobserver.owes_token = false;
	obj->lock.tokens--;
	collect(obj, 1, true);
}

static int borrow(struct monsync_handle *handle, struct monsync_task *thread, ktime_t deadline)
{
	struct monsync_request req = { .obj = handle->obj, .op = MONSYNC_OP_BORROW, .count = 1 };
	struct monsync_waiter waiter = { .deadline = deadline };
	struct monsync_hold *hold = monsync_lock_and_find_hold(handle, 0, MONSYNC_OP_BORROW);
	struct monsync_client *client;
	int err;

	if (IS_ERR(hold))
		return PTR_ERR(hold);
	hold->client->jobserver.reads_tokens = true;
	monsync_set_request(&waiter, &req);
	monsync_set_sleeper(&waiter, thread);
	/* A read() has no struct in which to keep its arrival time for a restart. */
	if (hold->client->jobserver.interrupted == current->pid) {
		hold->client->jobserver.interrupted = 0;
		waiter.old_arrival = hold->client->jobserver.arrival;
	}
	err = monsync_acquire(&req, hold);
	if (!err)
		repay(req.obj);
	client = err == -ERESTARTSYS ? monsync_client_find(handle, true) : NULL;
	if (client) {
		client->jobserver.interrupted = current->pid;
		client->jobserver.arrival = req.arrival;
	}
	monsync_unlock_object(req.obj);
	return err;
}

/**
 * monsync_jobserver_read() - the ->read of a handle: borrow one token of a semaphore
 * @file: the handle's file
 * @buf: gets one byte
 * @len: the size of @buf
 * @pos: unused
 *
 * Context: Process context, with no object locked. May sleep.
 * Return: 1, 0 if @len is 0, or a negative errno.
 */
ssize_t monsync_jobserver_read(struct file *file, char __user *buf, size_t len, loff_t *pos)
{
	struct monsync_handle *handle = file->private_data;
	struct monsync_task *thread;
	int err;

	if (handle->obj->ops->ioctl_class != MONSYNC_KIND_SEM)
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

/* Gives back @len - 1 tokens that were read, and one that was not. */
static ssize_t write_one_more(struct monsync_handle *handle, size_t len)
{
	struct monsync_hold *hold = monsync_lock_and_find_hold(handle, 0, MONSYNC_OP_BORROW);
	struct monsync_object *obj = handle->obj;
	struct monsync_client *client;
	ssize_t given = -EPERM;
	int err;

	if (IS_ERR(hold))
		return PTR_ERR(hold);
	if (!find_debtor(obj) && collect(obj, len - 1, false) == len - 1) {
		given = collect(obj, len - 1, true);
		/* The object may have been unlocked, and the handle closed meanwhile. */
		err = monsync_sem_check_room(&obj->lock, 1, MONSYNC_TOKENS_MAX, NULL);
		client = monsync_client_find(handle, true);
		if (!err && client && !client->jobserver.owes_token) {
			client->jobserver.owes_token = true;
			obj->lock.tokens += 1;
			given++;
		}
	}
	monsync_unlock_object(obj);
	return given ?: -EPERM;
}

/**
 * monsync_jobserver_write() - the ->write of a handle: give back a token for each byte
 * @file: the handle's file
 * @buf: not read, since all tokens are alike
 * @len: how many tokens
 * @pos: unused
 *
 * If the process has too few tokens, none is given back.
 *
 * Context: Process context, with no object locked. May sleep.
 * Return: The number of tokens given back, -EPERM if there are too few, or another negative errno.
 */
ssize_t monsync_jobserver_write(struct file *file, const char __user *buf, size_t len,
				loff_t *pos)
{
	struct monsync_handle *handle = file->private_data;
	ssize_t given;

	if (handle->obj->ops->ioctl_class != MONSYNC_KIND_SEM)
		return -EINVAL;
	monsync_lock_object(handle->obj);
	given = collect(handle->obj, len, false) == len ? collect(handle->obj, len, true) : 0;
	monsync_unlock_object(handle->obj);
	if (given || !len)
		return given;
	return handle->may_acquire ? write_one_more(handle, len) : -EPERM;
}
