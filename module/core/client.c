// SPDX-License-Identifier: GPL-2.0
/* Finding and making clients, and the one path by which they end. */
#include <linux/slab.h>

#include "core.h"
#include "core/trace.h"

/* Clients are sorted by process, handle and thread; a NULL matches all that follows. */
struct client_key {
	const void *process, *handle, *thread;
};

static struct monsync_client *client_at(const struct rb_node *node)
{
	return rb_entry_safe(node, struct monsync_client, by_key);
}

static __always_inline int compare_key(const void *data, const struct rb_node *node)
{
	const struct monsync_client *client = client_at(node);
	const struct client_key *key = data;

	if (key->process != client->process->key)
		return key->process < client->process->key ? -1 : 1;
	if (!key->handle)
		return 0;
	if (key->handle != client->handle)
		return key->handle < (void *)client->handle ? -1 : 1;
	if (!key->thread || key->thread == client->thread->key)
		return 0;
	return key->thread < client->thread->key ? -1 : 1;
}

static bool key_is_less(struct rb_node *a, const struct rb_node *b)
{
	const struct monsync_client *client = client_at(a);
	const struct client_key key = {
		client->process->key, client->handle, client->thread ? client->thread->key : NULL
	};

	return compare_key(&key, b) < 0;
}

static u32 id_at(const struct rb_node *node)
{
	return rb_entry(node, struct monsync_client, by_id)->id;
}

static int compare_id(const void *id, const struct rb_node *node)
{
	return (int)*(const u32 *)id - (int)id_at(node);
}

static bool id_is_less(struct rb_node *a, const struct rb_node *b)
{
	return id_at(a) < id_at(b);
}

struct monsync_client *monsync_client_by_id(struct monsync_object *obj, u32 id)
{
	return rb_entry_safe(rb_find(&id, &obj->ids, compare_id), struct monsync_client, by_id);
}

/* The calling process's first client on @handle or, if that is NULL, on any. */
struct monsync_client *monsync_client_of_process(struct monsync_object *obj,
						 struct monsync_handle *handle)
{
	const struct client_key key = { task_tgid(current), handle };

	lockdep_assert_held(&obj->lock);
	return client_at(rb_find_first(&key, &obj->clients, compare_key));
}

/* The next client of the same process. */
struct monsync_client *monsync_client_sibling(struct monsync_client *client)
{
	const struct client_key key = { client->process->key };

	return client_at(rb_next_match(&key, &client->by_key, compare_key));
}

/*
 * The news of a death comes through a workqueue, and pthread_join() returns even
 * before it is sent. Whoever could tell the difference ends the client itself.
 */
static __always_inline bool reap(struct monsync_client *client)
{
	if (!monsync_is_gone(client))
		return false;
	monsync_client_end(client);
	return true;
}

bool monsync_client_reap_holder(struct monsync_object *obj)
{
	return !list_empty(&obj->holders) &&
	       reap(list_first_entry(&obj->holders, struct monsync_client, of_holders));
}

void monsync_client_reap_all(struct monsync_object *obj)
{
	struct rb_node *node, *next;

	for (node = rb_first(&obj->clients); node; node = next) {
		next = rb_next(node);
		reap(client_at(node));
	}
}

/* The caller's client. One from before an exec has the same key, and is reaped. */
static __always_inline struct monsync_client *find(struct monsync_handle *handle)
{
	struct monsync_object *obj = handle->obj;
	const struct client_key key = {
		task_tgid(current), handle, obj->kind == MONSYNC_KIND_SEM ? NULL : current
	};
	struct monsync_client *client = client_at(rb_find(&key, &obj->clients, compare_key));

	return client && !reap(client) ? client : NULL;
}

static struct monsync_client *client_alloc(struct monsync_handle *handle)
{
	struct monsync_actor *process, *thread = NULL;
	struct monsync_client *client;

	process = monsync_actor_process();
	if (IS_ERR(process))
		return ERR_CAST(process);
	if (handle->obj->kind != MONSYNC_KIND_SEM) {
		thread = monsync_actor_thread();
		if (IS_ERR(thread))
			return ERR_CAST(thread);
	}
	client = kzalloc(sizeof(*client), GFP_KERNEL_ACCOUNT);
	if (!client)
		return ERR_PTR(-ENOMEM);
	client->obj = handle->obj;
	client->handle = handle;
	client->process = process;
	client->thread = thread;
	INIT_LIST_HEAD(&client->of_holders);
	INIT_LIST_HEAD(&client->requests);
	refcount_set(&client->ref, 1);
	return client;
}

static void client_add(struct monsync_client *client)
{
	struct monsync_object *obj = client->obj;

	do {
		obj->last_id = obj->last_id % (u32)MONSYNC_WORD_VALUE + 1;
	} while (monsync_client_by_id(obj, obj->last_id));
	client->id = obj->last_id;
	rb_add(&client->by_id, &obj->ids, id_is_less);
	rb_add(&client->by_key, &obj->clients, key_is_less);
	list_add(&client->of_handle, &client->handle->clients);
	monsync_actor_link(client);
}

/* The caller's client, made if need be. Returns with the object locked, unless it fails. */
struct monsync_client *monsync_client_lock(struct monsync_handle *handle)
{
	struct monsync_client *client, *fresh;

	monsync_lock(handle->obj);
	client = find(handle);
	if (likely(client))
		return client;
	monsync_unlock(handle->obj);

	fresh = client_alloc(handle);
	if (IS_ERR(fresh))
		return fresh;

	/* Another thread may have made the process's client meanwhile. */
	monsync_lock(handle->obj);
	client = find(handle);
	if (client) {
		kfree(fresh);
		return client;
	}
	client_add(fresh);
	return fresh;
}

/*
 * As above, for a caller that must be a holder, or suspended in a monitor if
 * @or_suspended. It allocates nothing, so that a valid release cannot fail.
 */
struct monsync_client *monsync_client_lock_holder(struct monsync_handle *handle, bool or_suspended)
{
	struct monsync_client *client;
	int err = -EPERM;

	monsync_lock(handle->obj);
	client = find(handle);
	if (client && (client->held || (or_suspended && monsync_suspended(client))))
		return client;
	if (client && monsync_suspended(client))
		err = -EBUSY;
	monsync_unlock(handle->obj);
	return ERR_PTR(err);
}

void monsync_client_put(struct monsync_client *client)
{
	if (refcount_dec_and_test(&client->ref))
		kfree(client);
}

static void count_death(struct monsync_client *client, u32 op, u64 count)
{
	client->obj->deaths++;
	trace_monsync_death(client, op, count);
}

/*
 * The death path, for an exit, an exec and a close alike. The word is closed, so
 * the client's holds are known exactly, whichever instruction it stopped at.
 */
void monsync_client_end(struct monsync_client *client)
{
	struct monsync_request *req, *next, *suspended = &client->suspension.request;
	struct monsync_object *obj = client->obj;

	lockdep_assert_held(&obj->lock);
	if (monsync_suspended(client)) {
		if (suspended->op == MONSYNC_OP_SIGNAL)
			count_death(client, suspended->op, suspended->count);
		monsync_monitor_abandon(client);
	}
	list_for_each_entry_safe(req, next, &client->requests, of_client)
		monsync_request_fail(req, -EBADF);

	if (client->held) {
		count_death(client, monsync_holding_op(client), client->held);
		if (obj->owner == client)
			monsync_hold_owner_died(obj);
		monsync_hold_release(client, client->held);
	}

	monsync_word_unseat(client);
	rb_erase(&client->by_id, &obj->ids);
	rb_erase(&client->by_key, &obj->clients);
	list_del(&client->of_handle);
	monsync_actor_unlink(client);
	monsync_client_put(client);
}
