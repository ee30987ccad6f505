/* SPDX-License-Identifier: GPL-2.0 */
/*
 * An object has a name, data and clients, and one lock or, if it is a set, many.
 *
 * Lock order, outermost first:
 *
 *   registry_lock (dev/registry.c), then the VFS's locks, or the table of minors
 *   search_lock (watch/deadlock.c), or the caller's mmap_lock
 *   chain_lock (section.c), or several_lock (section.c)
 *   monsync_object.spinlock: one at a time, or several under several_lock
 *   loans_lock (loan.c), monsync_actor.lock, the caller's siglock, or a wait queue's
 *
 * User memory is never touched under any of them.
 */
#ifndef MONSYNC_CORE_OBJECT_H
#define MONSYNC_CORE_OBJECT_H

#include <linux/hrtimer.h>
#include <linux/monsync.h>
#include <linux/refcount.h>
#include <linux/spinlock.h>
#include <linux/wait.h>
#include <linux/workqueue.h>

#include "compat.h"
#include "lock.h"
#include "work.h"

/* The most wake-ups, and so about the most work, in one hold of the spinlock. */
#define MONSYNC_BATCH 32

struct monsync_client;
struct monsync_cycle;
struct monsync_quota;
struct monsync_table;

/* All that differs between the kinds, and the core's only way up. Called in a section. */
struct monsync_rules {
	const char *name;
	u32 flags;	/* the MONSYNC_F_* that it allows */
	u32 ops;	/* a bit for each MONSYNC_OP_* that acquires it */

	/* May this running thread have it now? Its request may or may not be queued. */
	bool (*admits)(struct monsync_lock *lock, const struct monsync_request *req);
	/* The queued request to wake or grant now, if any. */
	struct monsync_request *(*next)(struct monsync_lock *lock);

	/* Only for a kind that has conditions. */
	void (*deliver)(struct monsync_lock *lock, u32 posted);
	void (*owner_died)(struct monsync_lock *lock);
	void (*abandon)(struct monsync_lock *lock, const struct monsync_request *req);
};

struct monsync_object {
	/* Constant. */
	const struct monsync_rules *rules;
	struct monsync_page *page;
	struct monsync_table *table;	/* a set's locks, else NULL */
	u32 kind, flags, max, count;
	u64 id, data_size, undo_size;
	struct file *data;		/* and after it, the undo log */
	struct monsync_quota *quota;
	kuid_t creator;
	char name[MONSYNC_NAME_SIZE];

	refcount_t ref;
	struct work_struct free;
	struct page *revoked;		/* dev/mmap.c's */

	/* dev/registry.c's. */
	struct rb_node by_name;
	struct dentry *node;
	u32 minor;
	atomic_t nr_handles, nr_acquirers;

	/*
	 * Guards all that follows, and the object's clients, locks, holds and
	 * requests. Take it through section.h, which makes them the truth.
	 */
	spinlock_t spinlock;
	bool mapped;			/* the page's word is in use; never for a set */
	struct monsync_lock lock;	/* unless it is a set */
	struct list_head touched;	/* a set's locks to settle when the section ends */

	/* Whom a word can name. A seat that is lent to nobody is a dead client's. */
	struct monsync_client *seats[MONSYNC_NR_SEATS];
	u32 seats_lent;
	struct rb_root clients, ids;
	u32 last_id;

	/* To be woken once the spinlock is free. */
	unsigned int nr_wakes;
	wait_queue_head_t *wakes[MONSYNC_BATCH];

	struct list_head awaiting;	/* the locks that count on a woken thread */
	struct work_struct rescue;	/* in case that gets no CPU */
	struct hrtimer rescue_timer;

	wait_queue_head_t pollers;	/* of a semaphore's node */
	u64 offered;			/* the tokens that they were told of */

	ktime_t last_place;
	u32 nr_polled_waits;
	u64 alarms;			/* deaths that woke every condition waiter */
	u64 contended, deaths, deadlocks;
	struct monsync_cycle *cycle;
};

struct monsync_object *monsync_object_create(const struct monsync_ioc_create *args,
					     const struct monsync_rules *rules);
void monsync_object_put(struct monsync_object *obj);

static inline struct monsync_object *monsync_object_get(struct monsync_object *obj)
{
	refcount_inc(&obj->ref);
	return obj;
}

/* For a caller that must not wait for an ordinary worker, as freeing an object can. */
static inline void monsync_object_put_nowait(struct monsync_object *obj)
{
	if (refcount_dec_and_test(&obj->ref))
		queue_work(monsync_wq, &obj->free);
}

/* Is every waiter served in its turn, even if that leaves the lock idle until it runs? */
static inline bool monsync_is_ordered(const struct monsync_object *obj)
{
	return obj->flags & (MONSYNC_F_FIFO | MONSYNC_F_PRIORITY);
}

static inline bool monsync_has_readers(const struct monsync_object *obj)
{
	return obj->kind == MONSYNC_KIND_RWLOCK || obj->kind == MONSYNC_KIND_SET;
}

static inline bool monsync_is_polled(struct monsync_object *obj)
{
	/* No barrier is needed: a poller joins the queue before it takes the spinlock. */
	return waitqueue_active(&obj->pollers);
}

/* The bytes of the undo log, or of a set's words. */
static inline u64 monsync_annex_size(const struct monsync_object *obj)
{
	return obj->undo_size ? MONSYNC_UNDO_HEADER + obj->undo_size : obj->count * sizeof(u64);
}

/* Has a set's lock settled when the section ends. Every change to a lock comes with this. */
static inline void monsync_touch(struct monsync_lock *lock)
{
	if (lock->obj->table && list_empty(&lock->of_touched))
		list_add_tail(&lock->of_touched, &lock->obj->touched);
}

#endif /* MONSYNC_CORE_OBJECT_H */
