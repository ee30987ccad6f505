// SPDX-License-Identifier: GPL-2.0
/* An object's life. */
#include <linux/cred.h>
#include <linux/file.h>
#include <linux/shmem_fs.h>
#include <linux/slab.h>

#include "core.h"
#include "debug/debug.h"

static u64 pages_of(u64 bytes)
{
	return (bytes >> PAGE_SHIFT) + !!offset_in_page(bytes);
}

static u64 charge_for(const struct monsync_object *obj)
{
	return pages_of(obj->data_size) + pages_of(monsync_annex_size(obj));
}

static void object_free(struct monsync_object *obj)
{
	monsync_wake_timeout_exit(obj);
	if (obj->table)
		monsync_table_free(obj->table);
	if (obj->data)
		fput(obj->data);
	if (obj->overflow)
		fput(obj->overflow);
	if (obj->revoked)
		__free_page(obj->revoked);
	kfree(obj->eventcounts);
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

/* May sleep. */
void monsync_object_put(struct monsync_object *obj)
{
	if (refcount_dec_and_test(&obj->ref))
		object_free(obj);
}

/* A page fault that finds no memory calls the OOM killer. This does not. */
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

/* Ordinary shared memory: it can be swapped, and whoever touches a page pays. */
static int alloc_data(struct monsync_object *obj, bool populates)
{
	u64 pages = obj->count ? pages_of(obj->data_size) : charge_for(obj);
	struct file *data;

	if (!pages)
		return 0;
	data = shmem_file_setup("monsync", pages << PAGE_SHIFT, SHMEM_NO_FLAGS);
	if (IS_ERR(data))
		return PTR_ERR(data) == -ENOSPC ? -ENOMEM : PTR_ERR(data); /* not our quota */
	obj->data = data;
	return populates ? populate(data->f_mapping, pages) : 0;
}

static bool alloc_eventcounts(struct monsync_object *obj)
{
	u32 nr;

	obj->eventcounts = kcalloc(MONSYNC_NR_EVENTS, sizeof(*obj->eventcounts), GFP_KERNEL_ACCOUNT);
	for (nr = 0; obj->eventcounts && nr < MONSYNC_NR_EVENTS; nr++) {
		monsync_init_lock(&obj->eventcounts[nr].lock, obj, NULL);
		obj->eventcounts[nr].lock.index = nr;
	}
	return obj->eventcounts;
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
	if (obj->count && !monsync_table_create(obj))
		return -ENOMEM;
	if (obj->slots && !alloc_eventcounts(obj))
		return -ENOMEM;
	return alloc_data(obj, populates);
}

static void set_kind(struct monsync_object *obj, const struct monsync_ioc_create *args)
{
	obj->kind = args->kind;
	obj->ioctl_class = args->kind;
	if (args->flags & MONSYNC_F_MONITORS) {
		obj->kind = MONSYNC_KIND_MONITOR;
		obj->ioctl_class = MONSYNC_CLASS_MONITORS;
	} else if (args->flags & MONSYNC_F_SEMAPHORES) {
		obj->kind = MONSYNC_KIND_SEM;
		obj->ioctl_class = MONSYNC_CLASS_SEMAPHORES;
	}
}

/* @args are valid for @rules, and a semaphore's max is filled in. */
struct monsync_object *monsync_object_create(const struct monsync_ioc_create *args,
					     const struct monsync_kind_ops *ops)
{
	struct monsync_object *obj = kzalloc(sizeof(*obj), GFP_KERNEL_ACCOUNT);
	static atomic64_t last_id;
	int err;

	if (!obj)
		return ERR_PTR(-ENOMEM);
	obj->ops = ops;
	set_kind(obj, args);
	obj->flags = args->flags & ~MONSYNC_F_POPULATE;
	obj->max = args->max;
	obj->message_size = args->message_size;
	obj->slots = obj->message_size ? args->count : 0;
	obj->count = obj->message_size ? 0 : args->count;
	obj->id = atomic64_inc_return(&last_id);
	obj->data_size = args->data_size ?: obj->slots * MONSYNC_SLOT_STRIDE(obj->message_size);
	obj->undo_size = args->undo_size;
	obj->creator = current_fsuid();
	memcpy(obj->name, args->name, sizeof(obj->name));
	refcount_set(&obj->ref, 1);
	INIT_WORK(&obj->free, free_work);
	RB_CLEAR_NODE(&obj->by_name);
	spin_lock_init(&obj->spinlock);
	INIT_LIST_HEAD(&obj->dirty_locks);
	monsync_wake_timeout_init(obj);
	init_waitqueue_head(&obj->pollers);

	err = alloc_memory(obj, args->flags & MONSYNC_F_POPULATE);
	if (err) {
		object_free(obj);
		return ERR_PTR(err);
	}
	monsync_init_lock(&obj->lock, obj, (atomic64_t *)&obj->page->word);
	obj->lock.published = MONSYNC_WORD_CLOSED;
	obj->lock.tokens = args->value;
	return obj;
}
