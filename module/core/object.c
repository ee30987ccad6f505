// SPDX-License-Identifier: GPL-2.0
/* An object's life, and the lock that every operation goes through. */
#include <linux/file.h>
#include <linux/sched/task.h>
#include <linux/shmem_fs.h>
#include <linux/slab.h>

#include "core.h"

static const struct monsync_rules *rules_of(u32 kind)
{
	switch (kind) {
	case MONSYNC_KIND_MONITOR:
		return &monsync_monitor_rules;
	case MONSYNC_KIND_SEM:
		return &monsync_sem_rules;
	case MONSYNC_KIND_RWLOCK:
		return &monsync_rwlock_rules;
	}
	return NULL;
}

static u32 max_of(const struct monsync_ioc_create *args)
{
	if (args->kind != MONSYNC_KIND_SEM)
		return 0;
	return args->max ?: MONSYNC_TOKENS_MAX;
}

bool monsync_object_args_are_valid(const struct monsync_ioc_create *args)
{
	const u32 orders = MONSYNC_F_FIFO | MONSYNC_F_PREFER_READERS | MONSYNC_F_PREFER_WRITERS;
	const struct monsync_rules *rules = rules_of(args->kind);

	if (!rules || args->pad || memchr_inv(args->reserved, 0, sizeof(args->reserved)))
		return false;
	if (args->flags & ~(MONSYNC_F_TEMPORARY | MONSYNC_F_FIFO | rules->flags))
		return false;
	if (hweight32(args->flags & orders) > 1 || args->mode & ~0777)
		return false;
	if (args->max > (args->kind == MONSYNC_KIND_SEM ? MONSYNC_TOKENS_MAX : 0))
		return false;
	return args->value <= max_of(args);
}

static void object_free(struct kref *ref)
{
	struct monsync_object *obj = container_of(ref, struct monsync_object, ref);

	hrtimer_cancel(&obj->closer);
	if (obj->data)
		fput(obj->data);
	free_page((unsigned long)obj->page);
	monsync_cycle_put(obj->cycle);
	monsync_quota_refund(obj->quota, obj->data_size);
	kfree(obj);
}

/* May sleep. */
void monsync_object_put(struct monsync_object *obj)
{
	kref_put(&obj->ref, object_free);
}

static int alloc_memory(struct monsync_object *obj)
{
	struct file *data;

	obj->page = (void *)get_zeroed_page(GFP_KERNEL_ACCOUNT);
	if (!obj->page)
		return -ENOMEM;
	if (!obj->data_size)
		return 0;

	/* Ordinary shared memory: it can be swapped, and whoever touches a page pays. */
	data = shmem_file_setup("monsync", round_up(obj->data_size, PAGE_SIZE), SHMEM_NO_FLAGS);
	if (IS_ERR(data))
		return monsync_shmem_error(PTR_ERR(data));
	obj->data = data;
	return 0;
}

struct monsync_object *monsync_object_create(const struct monsync_ioc_create *args)
{
	static atomic64_t last_id;
	struct monsync_quota *quota;
	struct monsync_object *obj;
	int err;

	quota = monsync_quota_charge(args->data_size);
	if (IS_ERR(quota))
		return ERR_CAST(quota);
	obj = kzalloc(sizeof(*obj), GFP_KERNEL_ACCOUNT);
	if (!obj) {
		monsync_quota_refund(quota, args->data_size);
		return ERR_PTR(-ENOMEM);
	}

	obj->rules = rules_of(args->kind);
	obj->kind = args->kind;
	obj->flags = args->flags;
	obj->max = max_of(args);
	obj->id = atomic64_inc_return(&last_id);
	obj->data_size = args->data_size;
	obj->quota = quota;
	obj->creator = current_fsuid();
	memcpy(obj->name, args->name, sizeof(obj->name));
	kref_init(&obj->ref);
	RB_CLEAR_NODE(&obj->by_name);
	spin_lock_init(&obj->lock);
	monsync_word_init(obj);
	obj->tokens = args->value;
	INIT_LIST_HEAD(&obj->holders);
	init_waitqueue_head(&obj->pollers);

	err = alloc_memory(obj);
	if (err) {
		monsync_object_put(obj);
		return ERR_PTR(err);
	}
	return obj;
}

/* Serves whoever can be served now, so that no caller can forget to. */
void monsync_unlock(struct monsync_object *obj)
	__releases(&obj->lock)
{
	struct task_struct *task;

	if (!RB_EMPTY_ROOT(&obj->queues))
		monsync_queue_serve(obj);
	if (monsync_is_polled(obj))
		monsync_jobserver_offer(obj);
	if (obj->mapped)
		monsync_word_publish(obj);
	task = obj->to_wake;
	obj->to_wake = NULL;
	spin_unlock(&obj->lock);

	if (task) {
		wake_up_process(task);
		put_task_struct(task);
	}
}
