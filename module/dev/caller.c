// SPDX-License-Identifier: GPL-2.0
/* Finding or creating the calling task's client on a handle, and that client's hold. */
#include "dev.h"
#include "exit/exit.h"
#include "kinds/kinds.h"
#include "lines/lines.h"

/**
 * monsync_caller() - find the caller's client
 * @handle: the caller's handle
 * @by_process: find the process's client instead of the thread's
 *
 * A client from before an exec has the same key as the caller, so it is ended first.
 *
 * Context: The object is locked. May unlock it, sleep, and lock it again.
 * Return: The client, or NULL if the caller has none.
 */
inline struct monsync_client *monsync_caller(struct monsync_handle *handle, bool by_process)
{
	struct monsync_client *client;

	while ((client = monsync_client_find(handle, by_process)) && monsync_is_gone(client)) {
		monsync_client_end(client);
		monsync_relock_object(handle->obj);
	}
	return client;
}

/**
 * monsync_make_client() - try to create a client for the caller
 * @handle: the caller's handle
 * @by_process: create the process's client instead of the thread's
 *
 * Even after success the caller may have no client, and then has to call this again.
 *
 * Context: Process context, with no object locked. May sleep.
 * Return: 0, or a negative errno.
 */
int monsync_make_client(struct monsync_handle *handle, bool by_process)
{
	return (handle->obj->set ? monsync_reclaim_ids(handle->obj) : 0) ?:
	       monsync_client_create(handle, by_process);
}

/**
 * monsync_lock_and_find_client() - lock the object, and find or create the caller's client
 * @handle: the caller's handle
 * @by_process: use the process's client instead of the thread's
 *
 * Context: Process context, with no object locked. May sleep. On success the object is left locked.
 * Return: The client, or an ERR_PTR().
 */
inline struct monsync_client *monsync_lock_and_find_client(struct monsync_handle *handle, bool by_process)
{
	struct monsync_client *client;
	int err;

	do {
		monsync_lock_object(handle->obj);
		client = monsync_caller(handle, by_process);
		if (likely(client))
			return client;
		monsync_unlock_object(handle->obj);
		err = monsync_make_client(handle, by_process);
	} while (!err);
	return ERR_PTR(err);
}

/* Returns the caller's hold, or NULL if the object has to be unlocked before another try. */
static struct monsync_hold *find_hold(struct monsync_client *client, struct monsync_lock *lock, u32 op)
{
	struct monsync_handle *handle = client->handle;
	struct monsync_hold *hold;
	int relocked = op == MONSYNC_OP_WRITE ? monsync_import_all(lock, lock->obj->set ? client->quota : NULL) : 0;

	if (relocked < 0)
		return ERR_PTR(relocked);
	if (relocked) {
		client = monsync_client_find(handle, handle->by_process);
		if (!client || (lock->obj->set && !monsync_set_is_prepared(lock->obj->set, lock->index)))
			return NULL;
	}
	if (monsync_reap_holders(lock))
		return NULL;
	hold = monsync_hold_of(client, lock);
	if (op == MONSYNC_OP_READ)
		monsync_import_own(hold, 1);
	return hold;
}

/**
 * monsync_lock_and_find_hold() - lock the object, and get the caller ready to acquire a lock
 * @handle: the caller's handle
 * @index: the index of a set's lock or of an eventcount, else 0
 * @op: the MONSYNC_OP_* that the caller is about to ask for
 *
 * Finds or creates the caller's client, and its hold on the lock. Imports every read lock for a
 * writer, and the caller's own for a reader, who may be nesting.
 *
 * The reaper learns of a death a moment after pthread_join() can return, and may have a lower
 * priority than the caller. So this function itself ends the holds of dead clients, and then
 * unlocks the object once, so that the threads that were already waiting go first.
 *
 * Context: Process context, with no object locked. May sleep. On success the object is left locked.
 * Return: The hold, which may be empty, or an ERR_PTR().
 */
struct monsync_hold *monsync_lock_and_find_hold(struct monsync_handle *handle, u32 index, u32 op)
{
	struct monsync_object *obj = handle->obj;
	struct monsync_client *client;
	struct monsync_lock *lock;
	struct monsync_hold *hold;
	bool prepared;
	int err;

	do {
		client = monsync_lock_and_find_client(handle, handle->by_process);
		if (IS_ERR(client))
			return ERR_CAST(client);
		err = obj->set && !monsync_quota_has_room(client->quota) ? -ENOSPC : 0;
		prepared = !obj->set || monsync_set_is_prepared(obj->set, index);
		lock = prepared && !err ? monsync_get_lock(obj, index) : NULL;
		hold = lock ? find_hold(client, lock, op) : NULL;
		if (!IS_ERR_OR_NULL(hold))
			return hold;
		monsync_unlock_object(obj);
		cond_resched();
		err = err ?: PTR_ERR_OR_ZERO(hold) ?: prepared ? 0 : monsync_set_prepare(obj, index);
	} while (!err);
	return ERR_PTR(err);
}

/**
 * monsync_hold_of_caller() - find the hold of a caller that must be a holder
 * @handle: the caller's handle
 * @index: the lock's index in a set, else 0
 * @releases: how many shares the caller is about to release, which are imported from its line
 *
 * This allocates no memory, so that a valid release cannot fail.
 *
 * Context: The object is locked. May unlock it, sleep, and lock it again.
 * Return: The hold, or an ERR_PTR(): -EINVAL for a bad index, -EBUSY if the caller is suspended, or
 *	-EPERM if it does not hold the lock.
 */
struct monsync_hold *monsync_hold_of_caller(struct monsync_handle *handle, unsigned long index, u64 releases)
{
	struct monsync_client *client;
	struct monsync_lock *lock;
	struct monsync_hold *hold;

	if (index && index >= handle->obj->count)
		return ERR_PTR(-EINVAL);
	client = monsync_caller(handle, handle->by_process);
	if (client && monsync_is_suspended(client))
		return ERR_PTR(-EBUSY);
	lock = client ? monsync_get_lock(handle->obj, index) : NULL;
	hold = lock ? monsync_hold_of(client, lock) : NULL;
	if (hold && hold->held < releases)
		monsync_import_own(hold, releases);
	return hold && hold->held ? hold : ERR_PTR(-EPERM);
}
