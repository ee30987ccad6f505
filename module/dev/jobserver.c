// SPDX-License-Identifier: GPL-2.0
/*
 * A semaphore's node as make's jobserver pipe: read() borrows a token, and write() gives tokens
 * back.
 *
 * A pipe does not care who writes a token back, so a process may write more tokens than it has
 * read. The extra tokens are accounted for in this order:
 *
 * 1. Tokens that an ancestor has read. If the process reads again, the token is the ancestor's
 *    again, since the ancestor may still write it.
 * 2. One token that nobody has read: a jobserver client starts with a token, and may give it up
 *    while it waits. The process owes that token until it reads again or ends.
 * 3. Tokens that the process read and a descendant has already written. The write succeeds, but
 *    frees nothing.
 */
#include <linux/uaccess.h>

#include "dev.h"
#include "kinds/kinds.h"
#include "lines/lines.h"

#define TOKEN ((char)'+')

/* A position among the clients of one process. */
struct cursor {
	struct monsync_object *obj;
	struct pid *process;
	const void *handle;
	unsigned int steps;
};

/*
 * Returns the process's client on its next handle, or NULL. It skips a client from before an exec,
 * whose tokens are not the new program's. May unlock the object for a moment.
 */
static struct monsync_client *next_client(struct cursor *at)
{
	struct monsync_client *client;

	do {
		if (++at->steps % MONSYNC_BATCH == 0)
			monsync_relock_object(at->obj);
		client = monsync_client_past(at->obj, at->process, at->handle);
		at->handle = client ? client->handle : NULL;
	} while (client && monsync_is_gone(client));
	return client;
}

/* Returns a client of the calling process that passes @test, or NULL. May unlock the object for a moment. */
static struct monsync_client *find_own_client(struct monsync_object *obj,
					      bool (*test)(const struct monsync_client *client))
{
	struct cursor at = { obj, task_tgid(current) };
	struct monsync_client *client;

	do
		client = next_client(&at);
	while (client && !test(client));
	return client;
}

static bool owes_token(const struct monsync_client *client)
{
	return client->jobserver.owes_token;
}

static bool wrote_for_ancestor(const struct monsync_client *client)
{
	return client->jobserver.written_for_ancestors;
}

/* Drops the reference to @process, and returns a reference to its parent, or NULL. */
static struct pid *go_to_parent(struct pid *process)
{
	struct task_struct *tsk;
	struct pid *parent;

	rcu_read_lock();
	tsk = pid_task(process, PIDTYPE_TGID);
	parent = tsk ? get_task_pid(rcu_dereference(tsk->real_parent), PIDTYPE_TGID) : NULL;
	rcu_read_unlock();
	put_pid(process);
	return parent;
}

static u64 tokens_read(struct monsync_client *client)
{
	if (!client->jobserver.reads_tokens)
		return 0;
	monsync_import_own(monsync_hold_of(client, &client->obj->lock), U64_MAX);
	return client->only_hold.held;
}

/*
 * Counts up to @wanted tokens that a process has read through any handle, and with @give_back
 * releases them. For an ancestor, *@ancestor then receives the id of the client that had them; for
 * the caller, @ancestor is NULL. May unlock the object for a moment.
 */
static u64 collect(struct cursor *at, u64 wanted, bool give_back, u32 *ancestor)
{
	struct monsync_client *client;
	u64 found = 0, some;

	while (found < wanted && (client = next_client(at))) {
		some = min(wanted - found, tokens_read(client));
		found += some;
		if (!some || !give_back)
			continue;
		monsync_hold_release(&client->only_hold, some);
		if (ancestor) {
			client->jobserver.written_by_descendants += some;
			*ancestor = client->id;
		}
	}
	return found;
}

static u64 collect_own(struct monsync_object *obj, u64 wanted, bool give_back)
{
	struct cursor at = { obj, task_tgid(current) };

	return collect(&at, wanted, give_back, NULL);
}

/* Counts up to @wanted of the caller's tokens that descendants have written, and with @forget forgets them. */
static u64 count_written(struct monsync_object *obj, u64 wanted, bool forget)
{
	struct cursor at = { obj, task_tgid(current) };
	struct monsync_client *client;
	u64 found = 0, some;

	while (found < wanted && (client = next_client(&at))) {
		some = min(wanted - found, client->jobserver.written_by_descendants);
		found += some;
		if (forget)
			client->jobserver.written_by_descendants -= some;
	}
	return found;
}

/* As collect(), for the caller's ancestors, nearest first. */
static u64 collect_from_ancestors(struct monsync_object *obj, u64 wanted, bool give_back, u32 *ancestor)
{
	struct cursor at = { obj, get_pid(task_tgid(current)) };
	unsigned int i;
	u64 found = 0;

	/* A cursor that has passed a process's last client is ready for the next process. */
	for (i = 0; i < MONSYNC_MAX_ANCESTORS && found < wanted && (at.process = go_to_parent(at.process)); i++)
		found += collect(&at, wanted - found, give_back, ancestor);
	put_pid(at.process);
	return found;
}

/* If the caller has written more tokens than it read, the token that it has just read makes up for one. */
static void repay(struct monsync_object *obj)
{
	struct monsync_client *client = find_own_client(obj, owes_token);

	if (client) {
		client->jobserver.owes_token = false;
		obj->lock.tokens--;
	} else {
		client = find_own_client(obj, wrote_for_ancestor);
		if (!client || !monsync_sem_unwrite(client))
			return;
	}
	collect_own(obj, 1, true);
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

/* Could the caller write @len tokens? */
static bool has_enough(struct monsync_object *obj, size_t len)
{
	bool may_owe_one = !find_own_client(obj, owes_token);
	u64 found = may_owe_one;

	found += collect_own(obj, len - found, false);
	found += collect_from_ancestors(obj, len - found, false, NULL);
	return found + count_written(obj, len - found, false) == len;
}

/*
 * Each of the next two returns how many tokens it has freed. Each finds the caller's client last,
 * because the object may have been unlocked, and the handle closed meanwhile.
 */
static u64 write_for_ancestors(struct monsync_handle *handle, u64 wanted)
{
	u32 ancestor = 0;
	u64 given = collect_from_ancestors(handle->obj, wanted, true, &ancestor);
	struct monsync_client *client = monsync_client_find(handle, true);

	if (given && client) {
		client->jobserver.written_for_ancestors += given;
		client->jobserver.ancestor = ancestor;
	}
	return given;
}

static u64 write_owed_token(struct monsync_handle *handle)
{
	struct monsync_object *obj = handle->obj;
	struct monsync_client *client;

	if (find_own_client(obj, owes_token) || monsync_sem_check_room(&obj->lock, 1, MONSYNC_TOKENS_MAX, NULL))
		return 0;
	client = monsync_client_find(handle, true);
	if (!client || client->jobserver.owes_token)
		return 0;
	client->jobserver.owes_token = true;
	obj->lock.tokens++;
	return 1;
}

/* Gives back @len tokens, which is more than the caller holds. */
static ssize_t write_more_than_held(struct monsync_handle *handle, size_t len)
{
	struct monsync_hold *hold = monsync_lock_and_find_hold(handle, 0, MONSYNC_OP_BORROW);
	struct monsync_object *obj = handle->obj;
	ssize_t given = 0;

	if (IS_ERR(hold))
		return PTR_ERR(hold);
	if (has_enough(obj, len)) {
		given = collect_own(obj, len, true);
		given += write_for_ancestors(handle, len - given);
		given += given < len ? write_owed_token(handle) : 0;
		given += count_written(obj, len - given, true);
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
	given = collect_own(handle->obj, len, false) == len ? collect_own(handle->obj, len, true) : 0;
	monsync_unlock_object(handle->obj);
	if (given || !len)
		return given;
	return handle->may_acquire ? write_more_than_held(handle, len) : -EPERM;
}
