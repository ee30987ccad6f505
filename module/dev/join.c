// SPDX-License-Identifier: GPL-2.0
/* The ioctls that the library's fast paths depend on. */
#include <linux/mm.h>
#include <linux/uaccess.h>

#include "dev.h"
#include "lines/lines.h"

/* Gives a queue's client its page of counters. Returns @counters, unused, if it has a page already. */
static struct page *join_queue(struct monsync_client *client, struct page *counters)
{
	client->joins++;
	if (client->counters)
		return counters;
	client->counters = counters;
	monsync_quota_record(client->quota, PAGE_SIZE);
	return NULL;
}

static int join(struct monsync_handle *handle, struct monsync_ioc_join *out, struct page **counters)
{
	u32 line = handle->obj->ops->has_lines ? monsync_line_reserve(handle->obj) : 0;
	struct monsync_client *client = monsync_lock_and_find_client(handle, handle->by_process);

	if (line)
		monsync_line_assign(handle->obj, line, IS_ERR(client) ? NULL : client);
	if (IS_ERR(client))
		return PTR_ERR(client);
	if (*counters)
		*counters = join_queue(client, *counters);
	monsync_client_set_unjoined(client, false);
	out->id = client->id;
	out->line = client->line_nr;
	monsync_unlock_object(handle->obj);
	return 0;
}

/**
 * monsync_ioctl_join() - MONSYNC_IOC_JOIN: report the caller's id and line
 * @handle: the caller's handle
 * @arg: user address of a struct monsync_ioc_join
 *
 * The caller first gets a client, and a line if its kind of object has any. On a queue with slots it
 * gets a page of counters instead.
 *
 * Context: Process context, with no object locked. May sleep.
 * Return: 0, or a negative errno.
 */
long monsync_ioctl_join(struct monsync_handle *handle, unsigned long arg)
{
	struct monsync_ioc_join out = { .lines_offset = monsync_lines_offset(handle->obj) };
	struct page *counters = NULL;
	int err;

	if (handle->obj->slots) {
		counters = alloc_page(GFP_KERNEL_ACCOUNT | __GFP_ZERO);
		if (!counters)
			return -ENOMEM;
	}
	err = join(handle, &out, &counters);
	if (counters)
		put_page(counters);
	return err ?: copy_to_user((void __user *)arg, &out, sizeof(out)) ? -EFAULT : 0;
}

/* Moves the first client of @list back to the thread. Returns it with references to it and its object. */
static struct monsync_client *next_client(struct monsync_task *thread, struct list_head *list)
{
	struct monsync_client *client;

	spin_lock(&thread->lock);
	client = list_first_entry_or_null(list, struct monsync_client, thread_link);
	if (client) {
		list_move_tail(&client->thread_link, &thread->clients);
		refcount_inc(&client->ref);
		monsync_object_get(client->obj);
	}
	spin_unlock(&thread->lock);
	return client;
}

/**
 * monsync_ioctl_thread_ends() - MONSYNC_IOC_THREAD_ENDS: the calling thread is about to end
 * @handle: any handle
 * @unused: 0
 *
 * Nothing is released yet, since the thread may still run other destructors. But until each of its
 * clients has ended, a call that finds that object busy has to ask the module.
 *
 * Context: Process context, with no object locked. May sleep.
 * Return: 0.
 */
long monsync_ioctl_thread_ends(struct monsync_handle *handle, unsigned long unused)
{
	struct monsync_client *client;
	struct monsync_object *obj;
	struct monsync_task *thread;
	LIST_HEAD(clients);

	rcu_read_lock();
	thread = monsync_task_find(current);
	rcu_read_unlock();
	if (!thread)
		return 0;
	spin_lock(&thread->lock);
	list_splice_init(&thread->clients, &clients);
	spin_unlock(&thread->lock);

	while ((client = next_client(thread, &clients))) {
		obj = client->obj;
		spin_lock(&obj->spinlock);
		/* Another thread may have ended the client by closing its handle. */
		monsync_client_set_unjoined(client, monsync_client_by_id(obj, client->id) == client);
		WRITE_ONCE(obj->page->unjoined, obj->nr_unjoined);
		spin_unlock(&obj->spinlock);
		monsync_client_put(client);
		monsync_object_put(obj);
		cond_resched();
	}
	return 0;
}

/**
 * monsync_ioctl_end_transfer() - MONSYNC_IOC_END_TRANSFER: clear the caller's transfer from a closed word
 * @handle: the caller's handle
 * @index: the semaphore's index in a set, else 0
 *
 * Context: Process context, with no object locked. May sleep.
 * Return: 0, or -EINVAL for a bad index.
 */
long monsync_ioctl_end_transfer(struct monsync_handle *handle, unsigned long index)
{
	struct monsync_client *client;
	struct monsync_lock *lock;

	if (index && index >= handle->obj->count)
		return -EINVAL;
	monsync_lock_object(handle->obj);
	client = monsync_caller(handle, true);
	lock = client ? monsync_get_lock(handle->obj, index) : NULL;
	if (lock && (lock->transfer >> MONSYNC_TRANSFER_SHIFT) / MONSYNC_NR_ENTRIES == client->line_nr) {
		lock->transfer = 0;
		monsync_mark_dirty(lock);
	}
	monsync_unlock_object(handle->obj);
	return 0;
}
