// SPDX-License-Identifier: GPL-2.0
/*
 * A semaphore's node as make's jobserver pipe: read() borrows a token, and write() gives tokens
 * back. kinds/tokens.c accounts for a process that writes more tokens than it has read.
 */
#include <linux/uaccess.h>

#include "dev.h"
#include "kinds/kinds.h"

#define TOKEN ((char)'+')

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
		monsync_jobserver_repay(handle);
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

/* Gives back @len tokens, which is more than the caller holds. */
static ssize_t write_more_than_held(struct monsync_handle *handle, size_t len)
{
	struct monsync_hold *hold = monsync_lock_and_find_hold(handle, 0, MONSYNC_OP_BORROW);
	ssize_t given;

	if (IS_ERR(hold))
		return PTR_ERR(hold);
	given = monsync_jobserver_write_extra(handle, len);
	monsync_unlock_object(handle->obj);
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
	given = monsync_jobserver_write_own(handle->obj, len);
	monsync_unlock_object(handle->obj);
	if (given || !len)
		return given;
	return handle->may_acquire ? write_more_than_held(handle, len) : -EPERM;
}
