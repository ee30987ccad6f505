// SPDX-License-Identifier: GPL-2.0
/*
 * Accounting for a semaphore's tokens: adding and removing them, and passing them through read()
 * and write() as make's jobserver does.
 *
 * A jobserver's pipe does not care who writes a token back, so a process may write more tokens than
 * it has read. The extra tokens are accounted for in this order:
 *
 * 1. Tokens that an ancestor has read. If the process reads again, the token is the ancestor's
 *    again, since the ancestor may still write it.
 * 2. One token that nobody has read: each job starts with an implicit token, and may give it up
 *    while it waits. The process owes that token until it reads again or ends.
 * 3. Tokens that the process read and a descendant has already written. The write succeeds, but
 *    frees nothing.
 *
 * These rules are about processes, but the records are in clients, and a process has a client for
 * each handle. It usually reads through one handle and writes through another.
 */
#include "exit/members.h"
#include "kinds.h"
#include "lines/lines.h"

/* How far up the process tree a jobserver's write looks for tokens. */
#define MAX_ANCESTORS 16

/* Adding and removing tokens */

/* The free tokens, and the borrowed ones that the module knows of. */
static s64 tokens_known(const struct monsync_lock *lock)
{
	return lock->tokens + lock->shares + lock->in_transfer;
}

/**
 * monsync_sem_check_room() - may tokens be added to a semaphore?
 * @lock: the semaphore
 * @count: how many tokens
 * @max: the most tokens that the semaphore may have
 * @payer: as for monsync_import_all()
 *
 * Borrowed tokens count toward @max. So do tokens that are granted to a down and not yet picked up,
 * because they come back if the waiter dies or cancels.
 *
 * Context: The object is locked. May unlock it, sleep, and lock it again.
 * Return: 0, -EOVERFLOW, or in a set -ENOMEM or -ENOSPC.
 */
int monsync_sem_check_room(struct monsync_lock *lock, unsigned long count, u32 max, struct monsync_quota *payer)
{
	int err = 0;

	if (count > max)
		return -EOVERFLOW;
	if (lock->hints & MONSYNC_WORD_MANY_LENT || tokens_known(lock) + count + MONSYNC_FEW_LENT > max)
		err = monsync_import_all(lock, payer);
	if (err < 0)
		return err;
	return tokens_known(lock) + (s64)count > max ? -EOVERFLOW : 0;
}

/**
 * monsync_sem_up() - add tokens to a semaphore
 * @lock: the semaphore
 * @count: how many tokens to add
 * @max: the most tokens that the semaphore may have
 * @payer: as for monsync_import_all()
 *
 * Context: The object is locked. May unlock it, sleep, and lock it again.
 * Return: As for monsync_sem_check_room().
 */
int monsync_sem_up(struct monsync_lock *lock, unsigned long count, u32 max, struct monsync_quota *payer)
{
	int err = monsync_sem_check_room(lock, count, max, payer);

	if (err)
		return err;
	monsync_mark_dirty(lock);
	lock->tokens += count;
	return 0;
}

/**
 * monsync_sem_reduce() - remove tokens from a semaphore, without waiting for borrowed ones
 * @lock: a semaphore that is not in a set
 * @count: how many tokens to remove
 *
 * The free tokens may become negative. The word then stays closed, so every token that comes back
 * or is added pays the debt before any waiter can have it.
 *
 * Context: The object is locked. May unlock it, sleep, and lock it again.
 * Return: 0, or -EINVAL if the semaphore has fewer tokens, free and borrowed together.
 */
int monsync_sem_reduce(struct monsync_lock *lock, unsigned long count)
{
	monsync_import_all(lock, NULL);
	if (count > MONSYNC_TOKENS_MAX || tokens_known(lock) - lock->granted_downs < (s64)count)
		return -EINVAL;
	lock->tokens -= count;
	return 0;
}

/* Finding the tokens that a process has read */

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

static bool wrote_extra(const struct monsync_client *client)
{
	return owes_token(client) || wrote_for_ancestor(client);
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

	/* Past a process's last client the cursor's handle is NULL, so it starts the next process afresh. */
	for (i = 0; i < MAX_ANCESTORS && found < wanted && (at.process = go_to_parent(at.process)); i++)
		found += collect(&at, wanted - found, give_back, ancestor);
	put_pid(at.process);
	return found;
}

/* Writing tokens */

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
 * Each of the next two returns how many tokens it has freed. Each looks the caller's client up
 * only after its walk, which may have unlocked the object and let another thread close the handle.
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

/**
 * monsync_jobserver_write_own() - give back tokens that the calling process has read
 * @obj: a semaphore
 * @len: how many tokens
 *
 * Context: The object is locked. May unlock it, sleep, and lock it again.
 * Return: How many were given back, which is 0 if the process has fewer than @len. The count is
 *	short if another thread writes while the object is unlocked.
 */
u64 monsync_jobserver_write_own(struct monsync_object *obj, size_t len)
{
	return collect_own(obj, len, false) == len ? collect_own(obj, len, true) : 0;
}

/**
 * monsync_jobserver_write_extra() - give back more tokens than the calling process holds
 * @handle: a semaphore's handle, on which the process has a client
 * @len: how many tokens
 *
 * Context: The object is locked. May unlock it, sleep, and lock it again.
 * Return: How many were accepted, which is 0 if not all @len can be accounted for. The count is
 *	short if another thread writes while the object is unlocked.
 */
u64 monsync_jobserver_write_extra(struct monsync_handle *handle, size_t len)
{
	struct monsync_object *obj = handle->obj;
	u64 given;

	if (!has_enough(obj, len))
		return 0;
	given = collect_own(obj, len, true);
	given += write_for_ancestors(handle, len - given);
	given += given < len ? write_owed_token(handle) : 0;
	return given + count_written(obj, len - given, true);
}

/* Taking extra tokens back */

/*
 * Drops @writer's record of one ancestor's token. If that ancestor still counts on the token, this
 * drops its record too and returns its client; else it returns NULL.
 *
 * @origin is the client whose write is being undone, and it may be ending. It is never returned,
 * although the recorded id can be its own once ids have been reused.
 */
static struct monsync_client *drop_records(struct monsync_client *writer, const struct monsync_client *origin)
{
	struct monsync_client *ancestor = monsync_client_by_id(writer->obj, writer->jobserver.ancestor);

	writer->jobserver.written_for_ancestors--;
	if (!ancestor || ancestor == origin || !ancestor->jobserver.written_by_descendants || monsync_is_gone(ancestor))
		return NULL;
	ancestor->jobserver.written_by_descendants--;
	return ancestor;
}

/*
 * Returns a client through which @reader's process has written an ancestor's token, or NULL. The
 * object must stay locked, so this gives up after the process's first MONSYNC_BATCH handles.
 */
static struct monsync_client *find_writer(const struct monsync_client *reader)
{
	struct monsync_client *client = NULL;
	unsigned int i;

	for (i = 0; i < MONSYNC_BATCH; i++) {
		client = monsync_client_past(reader->obj, reader->process->key, client ? client->handle : NULL);
		if (!client || (wrote_for_ancestor(client) && !monsync_is_gone(client)))
			return client;
	}
	return NULL;
}

/*
 * Undoes one write of an ancestor's token: the ancestor holds the token again, and there is one free
 * token fewer. Returns false, and moves no token, if the ancestor has ended or no longer counts on it.
 *
 * Suppose that a job writes its parent's token, and the parent then writes too. The parent holds
 * nothing, so its write releases the grandparent's token. The job's token then goes back to the
 * grandparent, and so on upwards.
 */
static bool return_to_ancestor(struct monsync_client *client)
{
	struct monsync_client *holder = drop_records(client, client), *writer, *higher;
	struct monsync_lock *lock = &client->obj->lock;
	unsigned int i;

	if (!holder)
		return false;
	for (i = 1; i < MAX_ANCESTORS; i++) {
		writer = find_writer(holder);
		higher = writer ? drop_records(writer, client) : NULL;
		if (!higher)
			break;
		holder = higher;
	}
	monsync_hold_adjust(monsync_hold_of(holder, lock), 1, 0);
	lock->tokens--;
	return true;
}

static bool was_killed(const struct monsync_task *process)
{
	int status = monsync_exit_status(process);

	return status > 0 && status & 0x7f;
}

/**
 * monsync_jobserver_client_ended() - the client_ended operation of a semaphore
 * @client: the client
 *
 * This takes back a job's implicit token, if the job had given that up. Such a write looks the same
 * as giving back one of an ancestor's tokens for good. If the job is killed, and has written exactly
 * one ancestor's token through this client, that is assumed to have been its implicit token. The
 * ancestor then holds the token again, since it will write it when it reaps the job.
 *
 * Context: The object is locked.
 */
void monsync_jobserver_client_ended(struct monsync_client *client)
{
	if (client->jobserver.owes_token)
		client->obj->lock.tokens--;
	if (client->jobserver.written_for_ancestors == 1 && was_killed(client->process))
		return_to_ancestor(client);
}

/**
 * monsync_jobserver_repay() - let a token that was just read make up for an extra one that was written
 * @handle: the handle through which the calling process has read the token
 *
 * If the process has written an extra token, it stops holding the one that it has read, which is
 * removed or goes to the ancestor. Otherwise nothing changes.
 *
 * Context: The object is locked. May unlock it, sleep, and lock it again.
 */
void monsync_jobserver_repay(struct monsync_handle *handle)
{
	struct monsync_object *obj = handle->obj;
	struct monsync_client *writer, *reader;

	if (!find_own_client(obj, wrote_extra))
		return;
	writer = find_own_client(obj, owes_token) ?: find_own_client(obj, wrote_for_ancestor);
	/* If a walk has unlocked the object, another thread may have written the token meanwhile. */
	reader = monsync_client_find(handle, true);
	if (!writer || !reader || !tokens_read(reader))
		return;
	if (owes_token(writer)) {
		writer->jobserver.owes_token = false;
		obj->lock.tokens--;
	} else if (!return_to_ancestor(writer)) {
		return;
	}
	monsync_hold_release(&reader->only_hold, 1);
}

/**
 * monsync_jobserver_has_records() - would ending a client lose track of a jobserver token?
 * @client: a client of any object
 *
 * Context: The object is locked.
 * Return: True if the client has written an extra token, or a descendant has written one that it read.
 */
bool monsync_jobserver_has_records(const struct monsync_client *client)
{
	return wrote_extra(client) || client->jobserver.written_by_descendants;
}
