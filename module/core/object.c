// SPDX-License-Identifier: GPL-2.0
/* Creating and freeing objects. */
#include <linux/cred.h>
#include <linux/file.h>
#include <linux/shmem_fs.h>
#include <linux/slab.h>

#include "core.h"
#include "debug/debug.h"
#include "exit/members.h"
#include "lines/lines.h"

static u64 pages_of(u64 bytes)
{
	return (bytes >> PAGE_SHIFT) + !!offset_in_page(bytes);
}

static u64 charge_for(const struct monsync_object *obj)
{
	return pages_of(obj->data_size) + pages_of(obj->annex_size) + pages_of(obj->words_size);
}

static void object_free(struct monsync_object *obj)
{
	monsync_wake_timeout_exit(obj);
	if (obj->ops->destroy)
		obj->ops->destroy(obj);
	monsync_lines_exit(obj);
	monsync_members_exit(obj);
	if (obj->data)
		fput(obj->data);
	if (obj->revoked)
		__free_page(obj->revoked);
	free_page((unsigned long)obj->page);
	monsync_cycle_put(obj->cycle);
	if (obj->quota)
		monsync_quota_refund(obj->quota, charge_for(obj));
	monsync_quota_put(obj->quota);
	kfree(obj);
}

static void free_work(struct work_struct *work)
{
	object_free(container_of(work, struct monsync_object, free));
}

/**
 * monsync_object_put() - drop a reference to an object, and free it with the last
 * @obj: the object
 *
 * Context: Process context, with no object locked. May sleep.
 */
void monsync_object_put(struct monsync_object *obj)
{
	if (refcount_dec_and_test(&obj->ref))
		object_free(obj);
}

/* Allocates the pages now. Unlike a page fault, this fails instead of calling the OOM killer. */
static int populate(struct address_space *mapping, u64 pages)
{
	gfp_t gfp = mapping_gfp_mask(mapping) | __GFP_RETRY_MAYFAIL | __GFP_NOWARN;
	struct page *page;
	pgoff_t nr;

	for (nr = 0; nr < pages; nr++) {
		if (fatal_signal_pending(current))
			return -EINTR;
		page = shmem_read_mapping_page_gfp(mapping, nr, gfp);
		if (IS_ERR(page))
			return -ENOMEM;
		set_page_dirty_lock(page);
		put_page(page);
		cond_resched();
	}
	return 0;
}

/* The data is ordinary shared memory: it can be swapped, and a page is charged to its first user. */
static int alloc_data(struct monsync_object *obj, bool populates)
{
	u64 pages = pages_of(obj->data_size) + pages_of(obj->annex_size);
	struct file *data;

	if (!pages)
		return 0;
	data = shmem_file_setup("monsync", pages << PAGE_SHIFT, SHMEM_NO_FLAGS);
	if (IS_ERR(data))
		return monsync_shmem_error(PTR_ERR(data));
	obj->data = data;
	return populates ? populate(data->f_mapping, pages) : 0;
}

static int alloc_memory(struct monsync_object *obj, bool populates)
{
	struct monsync_quota *quota = monsync_quota_get();
	int err = quota ? monsync_quota_charge(quota, charge_for(obj)) : -ENOMEM;

	if (err) {
		monsync_quota_put(quota);
		return err;
	}
	obj->quota = quota;
	obj->page = (void *)get_zeroed_page(GFP_KERNEL_ACCOUNT);
	if (!obj->page)
		return -ENOMEM;
	return alloc_data(obj, populates);
}

/**
 * monsync_object_create() - allocate an object, and charge it to the caller's quota
 * @args: arguments that are valid for @ops, with a semaphore's max filled in
 * @ops: the operations of the object's kind
 *
 * Context: Process context, with no object locked. May sleep.
 * Return: The object, with one reference, or an ERR_PTR().
 */
struct monsync_object *monsync_object_create(const struct monsync_ioc_create *args,
					     const struct monsync_kind_ops *ops)
{
	struct monsync_object *obj = kzalloc(sizeof(*obj), GFP_KERNEL_ACCOUNT);
	static atomic64_t last_id;
	int err;

	if (!obj)
		return ERR_PTR(-ENOMEM);
	obj->ops = ops;
	obj->flags = args->flags & ~MONSYNC_F_POPULATE;
	obj->max = args->max;
	obj->id = atomic64_inc_return(&last_id);
	obj->data_size = args->data_size;
	obj->undo_size = args->undo_size;
	obj->annex_size = obj->undo_size ? MONSYNC_UNDO_HEADER + obj->undo_size : 0;
	obj->first_stale_id = U32_MAX;
	obj->creator = current_fsuid();
	memcpy(obj->name, args->name, sizeof(obj->name));
	refcount_set(&obj->ref, 1);
	INIT_WORK(&obj->free, free_work);
	RB_CLEAR_NODE(&obj->by_name);
	spin_lock_init(&obj->spinlock);
	INIT_LIST_HEAD(&obj->dirty_locks);
	INIT_LIST_HEAD(&obj->idle_holds);
	monsync_lines_init(obj);
	monsync_wake_timeout_init(obj);
	init_waitqueue_head(&obj->pollers);

	err = ops->create ? ops->create(obj, args) : 0;
	err = err ?: alloc_memory(obj, args->flags & MONSYNC_F_POPULATE);
	if (err) {
		object_free(obj);
		return ERR_PTR(err);
	}
	monsync_init_lock(&obj->lock, obj, (atomic64_t *)&obj->page->word);
	if (ops->get_lock)
		list_del_init(&obj->lock.dirty_link); /* its word is no lock word */
	obj->lock.published = MONSYNC_WORD_CLOSED;
	obj->lock.tokens = args->value;
	return obj;
}
