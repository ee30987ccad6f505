// SPDX-License-Identifier: GPL-2.0
/* From a call on a handle to the caller's client, hold and request. */
#include "dev.h"
#include "exit/exit.h"
#include "kinds/kinds.h"

/*
 * In an update, which it may pause: the caller's client, or NULL. One from before
 * an exec has the same key, and has to go first.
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

/* Outside an update: tries to give the caller a client. */
int monsync_make_client(struct monsync_handle *handle, bool by_process)
{
	return (handle->obj->set ? monsync_reclaim_ids(handle->obj) : 0) ?:
	       monsync_client_create(handle, by_process);
}

/* Begins an update, unless it fails, and returns the caller's client, made if need be. */
inline struct monsync_client *monsync_lock_and_find_client(struct monsync_handle *handle)
{
	struct monsync_client *client;
	int err;

	do {
		monsync_lock_object(handle->obj);
		client = monsync_caller(handle, handle->by_process);
		if (likely(client))
			return client;
		monsync_unlock_object(handle->obj);
		err = monsync_make_client(handle, handle->by_process);
	} while (!err);
	return ERR_PTR(err);
}

/*
 * The same, with all that the caller needs to acquire lock @index. The reaper learns of
 * a death only a moment after pthread_join() can return, and may be less urgent than the
 * caller. So that ends the holds in its way itself, and lets those who were waiting go first.
 */
struct monsync_hold *monsync_lock_and_find_hold(struct monsync_handle *handle, u32 index)
{
	struct monsync_object *obj = handle->obj;
	struct monsync_client *client;
	struct monsync_lock *lock;
	bool prepared;
	int err;

	do {
		client = monsync_lock_and_find_client(handle);
		if (IS_ERR(client))
			return ERR_CAST(client);
		err = obj->set && !monsync_quota_has_room(client->quota) ? -ENOSPC : 0;
		prepared = !obj->set || monsync_set_is_prepared(obj->set, index);
		lock = prepared && !err ? monsync_get_lock(obj, index) : NULL;
		if (lock && !monsync_reap_holders(lock))
			return monsync_hold_of(client, lock);
		monsync_unlock_object(obj);
		cond_resched();
		if (!prepared && !err)
			err = monsync_set_prepare(obj, index);
	} while (!err);
	return ERR_PTR(err);
}

/*
 * In an update: the hold of a caller that must be a holder. It allocates nothing,
 * so that a valid release cannot fail.
 */
struct monsync_hold *monsync_hold_of_caller(struct monsync_handle *handle, unsigned long index)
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
	return hold && hold->held ? hold : ERR_PTR(-EPERM);
}
