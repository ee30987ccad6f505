// SPDX-License-Identifier: GPL-2.0
/*
 * Accounting for a semaphore's tokens: adding and removing them, and the debts of a jobserver's
 * clients.
 *
 * A jobserver's pipe does not care who writes a token back, so a process may write more tokens than
 * it has read. The extra tokens are accounted for in this order:
 *
 * 1. Tokens that an ancestor has read. If the process reads again, the token is the ancestor's
 *    again, since the ancestor may still write it.
 * 2. One token that nobody has read: a jobserver client starts with a token, and may give it up
 *    while it waits. The process owes that token until it reads again or ends.
 * 3. Tokens that the process read and a descendant has already written. The write succeeds, but
 *    frees nothing.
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

/* Finding the tokens that a jobserver's clients have read */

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

static bool is_in_debt(const struct monsync_client *client)
{
	return client->jobserver.owes_token || client->jobserver.written_for_ancestors;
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

/**
 * monsync_jobserver_write_own() - give back tokens that the calling process has read
 * @obj: a semaphore
 * @len: how many tokens
 *
 * Context: The object is locked. May unlock it, sleep, and lock it again.
 * Return: How many were given back, which is 0 if the process has fewer than @len.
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
 * Return: How many were accepted, which is 0 if not all @len can be accounted for.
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

/* Paying debts */

/* Cancels the record of one write of an ancestor's token. Returns that ancestor's client, or NULL. */
static struct monsync_client *cancel_write(struct monsync_client *client)
{
	struct monsync_client *ancestor = monsync_client_by_id(client->obj, client->jobserver.ancestor);

	client->jobserver.written_for_ancestors--;
	if (!ancestor || !ancestor->jobserver.written_by_descendants || monsync_is_gone(ancestor))
		return NULL;
	ancestor->jobserver.written_by_descendants--;
	return ancestor;
}

/*
 * Undoes one write of an ancestor's token: the ancestor holds the token again, and there is one free
 * token fewer. If that ancestor has meanwhile written a token of its own ancestor's, the token goes
 * on up. Returns false, and moves no token, if the ancestor has ended or has written that token itself.
 */
static bool return_to_ancestor(struct monsync_client *client)
{
	struct monsync_lock *lock = &client->obj->lock;
	struct monsync_client *holder = cancel_write(client);
	unsigned int i;

	if (!holder)
		return false;
	for (i = 1; i < MAX_ANCESTORS && holder->jobserver.written_for_ancestors; i++) {
		client = cancel_write(holder);
		if (!client)
			break;
		holder = client;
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
 * This takes back the token that a jobserver client started with, if it had given that up. A killed
 * client that has written exactly one of its ancestors' tokens is taken to have done so, because
 * its parent will write that token again.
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
 * monsync_jobserver_repay() - pay one of the calling process's debts with the token that it has just read
 * @obj: a semaphore
 *
 * A process with no debt keeps the token.
 *
 * Context: The object is locked. May unlock it, sleep, and lock it again.
 */
void monsync_jobserver_repay(struct monsync_object *obj)
{
	struct monsync_client *client = find_own_client(obj, is_in_debt);

	if (!client)
		return;
	if (client->jobserver.owes_token) {
		client->jobserver.owes_token = false;
		obj->lock.tokens--;
	} else if (!return_to_ancestor(client)) {
		return;
	}
	collect_own(obj, 1, true);
}

/**
 * monsync_jobserver_has_account() - does a client have jobserver records that must not be dropped?
 * @client: a client of any object
 *
 * Context: The object is locked.
 * Return: True if the client is in debt, or a descendant has written a token that it read.
 */
bool monsync_jobserver_has_account(const struct monsync_client *client)
{
	return is_in_debt(client) || client->jobserver.written_by_descendants;
}
