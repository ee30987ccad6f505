// SPDX-License-Identifier: GPL-2.0
/* An object's clients, and the ids by which a word names them. */
#include <linux/mm.h>
#include <linux/module.h>
#include <linux/slab.h>

#include "core.h"

/* Without this parameter, a test would need 2^31 clients to make the ids wrap. */
static unsigned long long wrap_ids;
module_param(wrap_ids, ullong, 0600);
MODULE_PARM_DESC(wrap_ids, "For tests: the id of an object whose clients' ids are to start again from 1");

/* Clients are sorted by process, handle and thread. A key may give only the first @len. */
struct client_key {
	const void *parts[3];
	unsigned int len;
};

static struct monsync_client *client_at(const struct rb_node *node)
{
	return rb_entry_safe(node, struct monsync_client, by_key);
}

static __always_inline struct client_key key_of(const struct monsync_client *client)
{
	const void *thread = client->thread ? client->thread->key : NULL;

	return (struct client_key){ { client->process->key, client->handle, thread }, 3 };
}

static __always_inline int compare_key(const void *data, const struct rb_node *node)
{
	const struct client_key *key = data, other = key_of(client_at(node));
	unsigned int i;

	for (i = 0; i < key->len; i++)
		if (key->parts[i] != other.parts[i])
			return key->parts[i] < other.parts[i] ? -1 : 1;
	return 0;
}

static bool key_is_less(struct rb_node *a, const struct rb_node *b)
{
	const struct client_key key = key_of(client_at(a));

	return compare_key(&key, b) < 0;
}

/**
 * monsync_client_find() - find the caller's client on a handle
 * @handle: the handle
 * @by_process: find the client of the calling process, instead of the calling thread's
 *
 * After an exec this can find the old program's client, for which monsync_is_gone() is true.
 *
 * Context: The object's spinlock is held.
 * Return: The client, or NULL.
 */
struct monsync_client *monsync_client_find(struct monsync_handle *handle, bool by_process)
{
	const struct client_key key = {
		{ task_tgid(current), handle, by_process ? NULL : current }, 3
	};
	struct monsync_hold *owner = handle->obj->lock.owner;

	if (owner && !compare_key(&key, &owner->client->by_key))
		return owner->client;
	return client_at(rb_find(&key, &handle->obj->clients, compare_key));
}

/**
 * monsync_process_client() - find the client of a client's process, on the same handle
 * @client: the client
 *
 * Context: The object is locked.
 * Return: That client, which may be @client itself, or NULL.
 */
struct monsync_client *monsync_process_client(struct monsync_client *client)
{
	const struct client_key key = { { client->process->key, client->handle, NULL }, 3 };
	struct monsync_client *found = client_at(rb_find(&key, &client->obj->clients, compare_key));

	return found && found->process == client->process ? found : NULL;
}

/**
 * monsync_client_of_process() - find the calling process's first client on a handle
 * @handle: the handle
 *
 * monsync_client_sibling() gives the others.
 *
 * Context: The object is locked.
 * Return: The client, which may be a thread's, or NULL.
 */
struct monsync_client *monsync_client_of_process(struct monsync_handle *handle)
{
	const struct client_key key = { { task_tgid(current), handle }, 2 };

	lockdep_assert_held(&handle->obj->spinlock);
	return client_at(rb_find_first(&key, &handle->obj->clients, compare_key));
}

/* Matches the clients of the key's process on handles with greater addresses. */
static int compare_past(const void *data, const struct rb_node *node)
{
	const struct client_key *key = data, process = { { key->parts[0] }, 1 };

	return compare_key(&process, node) ?: compare_key(key, node) >= 0;
}

/**
 * monsync_client_past() - step through the handles on which a process has clients
 * @obj: the object
 * @process: the process's thread group id
 * @handle: the previous handle, or NULL to start; only its address is used, so it may be freed
 *
 * Context: The object is locked.
 * Return: The process's first client on the next handle, or NULL.
 */
struct monsync_client *monsync_client_past(struct monsync_object *obj, const struct pid *process, const void *handle)
{
	const struct client_key key = { { process, handle }, 2 };

	lockdep_assert_held(&obj->spinlock);
	return client_at(rb_find_first(&key, &obj->clients, compare_past));
}

/**
 * monsync_client_sibling() - find the next client of the same process on the same handle
 * @client: the client
 *
 * Context: The object is locked.
 * Return: The client, or NULL.
 */
struct monsync_client *monsync_client_sibling(struct monsync_client *client)
{
	const struct client_key key = { { client->process->key, client->handle }, 2 };

	return client_at(rb_next_match(&key, &client->by_key, compare_key));
}

static struct monsync_client *client_with_id(const struct rb_node *node)
{
	return rb_entry_safe(node, struct monsync_client, by_id);
}

static bool id_is_less(struct rb_node *a, const struct rb_node *b)
{
	return client_with_id(a)->id < client_with_id(b)->id;
}

/* Matches every greater id. */
static int compare_after(const void *id, const struct rb_node *node)
{
	return *(const u32 *)id >= client_with_id(node)->id;
}

/**
 * monsync_client_after() - step through an object's clients in the order of their ids
 * @obj: the object
 * @id: the previous id, or 0 to start
 *
 * Context: The object is locked.
 * Return: The client with the least id above @id, or NULL.
 */
struct monsync_client *monsync_client_after(struct monsync_object *obj, u32 id)
{
	return client_with_id(rb_find_first(&id, &obj->ids, compare_after));
}

/**
 * monsync_client_by_id() - find the client that has an id
 * @obj: the object
 * @id: the id, which may come from a word or from user space
 *
 * Context: The object's spinlock is held.
 * Return: The client, or NULL.
 */
struct monsync_client *monsync_client_by_id(struct monsync_object *obj, u32 id)
{
	struct monsync_client *client = monsync_client_after(obj, id - 1);

	return client && client->id == id ? client : NULL;
}

static void link_task(struct monsync_task *task, struct list_head *link)
{
	spin_lock(&task->lock);
	list_add_tail(link, &task->clients);
	spin_unlock(&task->lock);
}

static void unlink_task(struct monsync_task *task, struct list_head *link)
{
	spin_lock(&task->lock);
	list_del(link);
	spin_unlock(&task->lock);
}

/* Ids wrap around. Fails if the next id is in use, or if a set's words may still show it. */
static bool take_id(struct monsync_client *client)
{
	struct monsync_object *obj = client->obj;

	if (unlikely(READ_ONCE(wrap_ids) == obj->id)) {
		WRITE_ONCE(wrap_ids, 0);
		obj->last_id = MONSYNC_WORD_VALUE - 1;
	}
	if (obj->last_id == MONSYNC_WORD_VALUE - 1) {
		obj->last_id = 0;
		obj->first_stale_id = obj->words_size ? 1 : U32_MAX;
	}
	if (obj->last_id + 1 >= obj->first_stale_id)
		return false;
	client->id = ++obj->last_id;
	return !monsync_client_by_id(obj, client->id);
}

static void client_add(struct monsync_client *client)
{
	struct monsync_object *obj = client->obj;

	rb_add(&client->by_id, &obj->ids, id_is_less);
	rb_add(&client->by_key, &obj->clients, key_is_less);
	list_add(&client->handle_link, &client->handle->clients);
	link_task(client->process, &client->process_link);
	if (client->thread)
		link_task(client->thread, &client->thread_link);
	monsync_client_set_unjoined(client, client->thread);
}

/* Returns the calling thread, with a PI mutex if it could own a priority lock through @handle. */
static struct monsync_task *thread_for(struct monsync_handle *handle)
{
	struct monsync_task *thread = monsync_task_thread();

	if (IS_ERR(thread) || thread->pi_mutex || handle->by_process ||
	    !(handle->obj->flags & MONSYNC_F_PRIORITY))
		return thread;
	/*
	 * A corrupt word can name the thread as an owner at any time. So the release orders the
	 * mutex's setup before the pointer, and pairs with the dependent reads of it in pi/.
	 */
	smp_store_release(&thread->pi_mutex, monsync_pi_mutex_create(thread->quota));
	return thread->pi_mutex ? thread : ERR_PTR(-ENOMEM);
}

static struct monsync_client *client_alloc(void)
{
	struct monsync_quota *quota = monsync_quota_get();
	struct monsync_client *client = NULL;
	bool full;

	if (quota)
		monsync_reaper_help(quota);
	full = quota && !monsync_quota_has_room(quota);
	if (quota && !full)
		client = kzalloc(sizeof(*client), GFP_KERNEL_ACCOUNT);
	if (!client) {
		monsync_quota_put(quota);
		return ERR_PTR(full ? -ENOSPC : -ENOMEM);
	}
	monsync_quota_record(quota, MONSYNC_RECORD(*client));
	client->quota = quota;
	INIT_LIST_HEAD(&client->awaited);
	seqcount_init(&client->moves);
	refcount_set(&client->ref, 1);
	return client;
}

/**
 * monsync_client_create() - try to give the caller a client on a handle
 * @handle: the handle
 * @by_process: make a client for the calling process, instead of the calling thread
 *
 * Success does not ensure a client, since the next id may be unavailable. The caller locks the
 * object, looks for its client, and calls this again if there is none.
 *
 * Context: Process context, with no object locked. May sleep.
 * Return: 0, -ENOSPC if the user's quota is used up, -ENOMEM, or -EPERM if the caller is a kernel
 * thread or is exiting.
 */
int monsync_client_create(struct monsync_handle *handle, bool by_process)
{
	struct monsync_task *thread = by_process ? NULL : thread_for(handle);
	struct monsync_task *process = IS_ERR(thread) ? thread : monsync_task_get_process();
	struct monsync_client *client;
	bool added;

	if (IS_ERR(process))
		return PTR_ERR(process);
	client = client_alloc();
	if (IS_ERR(client)) {
		monsync_task_put(process);
		return PTR_ERR(client);
	}
	client->obj = handle->obj;
	client->handle = handle;
	client->process = process;
	client->thread = monsync_task_get(thread);

	spin_lock(&handle->obj->spinlock);
	added = !monsync_client_find(handle, by_process) && take_id(client);
	if (added)
		client_add(client);
	spin_unlock(&handle->obj->spinlock);
	if (!added)
		monsync_client_put(client);
	cond_resched();
	return 0;
}

/**
 * monsync_client_put() - drop a reference to a client, and free it with the last
 * @client: the client
 *
 * Context: Process context. The object may be locked.
 */
void monsync_client_put(struct monsync_client *client)
{
	if (!refcount_dec_and_test(&client->ref))
		return;
	if (client->counters) {
		monsync_quota_record(client->quota, -PAGE_SIZE);
		put_page(client->counters);
	}
	monsync_quota_record(client->quota, -MONSYNC_RECORD(*client));
	monsync_quota_put(client->quota);
	monsync_task_put(client->thread);
	monsync_task_put(client->process);
	kfree(client);
}

/**
 * monsync_client_set_unjoined() - say whether a client's thread may end without warning the module
 * @client: the client
 * @unjoined: true if it may
 *
 * The count reaches the page when the object is unlocked.
 *
 * Context: The object's spinlock is held.
 */
void monsync_client_set_unjoined(struct monsync_client *client, bool unjoined)
{
	client->obj->nr_unjoined += (int)unjoined - (int)client->is_unjoined;
	client->is_unjoined = unjoined;
}

/**
 * monsync_client_remove() - take a client out of its object, its handle and its tasks
 * @client: a client with no hold, no request and no line in use, which this may free
 *
 * Context: The object is locked.
 */
void monsync_client_remove(struct monsync_client *client)
{
	struct monsync_object *obj = client->obj;

	monsync_client_set_unjoined(client, false);
	rb_erase(&client->by_id, &obj->ids);
	rb_erase(&client->by_key, &obj->clients);
	list_del(&client->handle_link);
	unlink_task(client->process, &client->process_link);
	if (client->thread)
		unlink_task(client->thread, &client->thread_link);
	monsync_client_put(client);
}
