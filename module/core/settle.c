// SPDX-License-Identifier: GPL-2.0
/*
 * Every operation on an object happens in an update, under its spinlock.
 *
 * The beginning closes the word, so that the module's own fields are the truth.
 * The end serves whoever can now be served, so that no caller can forget to,
 * writes the word back, and with the spinlock free, wakes them. Both may sleep.
 */
#include "boost.h"
#include "hold.h"
#include "reap.h"
#include "serve.h"
#include "settle.h"
#include "sleep.h"
#include "waitlist.h"
#include "word.h"

/*
 * With the spinlock just taken: learns what the library has done. The owner posts
 * only where it has read 0, and what it posted is cleared after the word is closed.
 * So an owner that reads that 0 cannot leave until the update has ended.
 */
inline void monsync_after_lock(struct monsync_object *obj)
{
	/* sparse cannot follow "in an update, unless it fails"; lockdep can. */
	__release(&obj->spinlock);
	obj->nr_woken = 0;
	obj->nr_ended = 0;
	if (obj->mapped)
		monsync_word_close(&obj->lock);
	if ((obj->nr_broadcasts || READ_ONCE(obj->page->posted)) && obj->ops->deliver)
		obj->ops->deliver(obj);
}

/* Returns false if there are more waiters to serve than this update has room for. */
static __always_inline bool settle_lock(struct monsync_lock *lock)
{
	bool done = !lock->nr_waiters || monsync_wake_waiters(lock);

	/* The reaper sees to an awaited owner, but a dead holder can come to be first later. */
	if (lock->nr_waiters && (lock->nr_sharers || lock->obj->table) && monsync_reap_holders(lock))
		done = false;
	if (lock->obj->flags & MONSYNC_F_PRIORITY)
		monsync_boost_update(lock);
	return done && !lock->broadcast;
}

/* A lock that is not done stays on the list, and so expanded, for the next update. */
static noinline bool settle_set(struct monsync_object *set)
{
	struct monsync_lock *lock, *next;

	monsync_hold_forget_idle(set->table);
	list_for_each_entry_safe(lock, next, &set->dirty_locks, dirty_link) {
		if (settle_lock(lock))
			list_del_init(&lock->dirty_link);
		if (lock->nr_waiters && monsync_first_holder(lock))
			monsync_hold_set_awaited(monsync_first_holder(lock));
		if (!list_empty(&lock->dirty_link) || !monsync_word_collapse(lock))
			monsync_word_publish(lock);
	}
	return list_empty(&set->dirty_locks);
}

/* What poll() on a semaphore's node reports. */
u64 monsync_tokens_on_offer(struct monsync_object *obj)
{
	struct monsync_lock *lock = &obj->lock;

	if (monsync_has_sleepers(lock) || lock->reserved_for)
		return 0;
	if (lock->woken_demand)
		monsync_arm_wake_timeout(lock);
	return lock->tokens - min(lock->tokens, lock->woken_demand);
}

/* While anyone polls, the word stays closed or the bell stays wanted, so that every change comes by here. */
static void tell_pollers(struct monsync_object *obj)
{
	u64 tokens = obj->kind == MONSYNC_KIND_SEM ? monsync_tokens_on_offer(obj) : 0;

	if (tokens > obj->offered)
		monsync_wake_pollers(&obj->pollers);
	else if (obj->changed)
		wake_up_interruptible(&obj->pollers);
	obj->offered = tokens;
	obj->changed = false;
}

/* Ends an update without sleeping. Returns false if it has left work for another. */
inline bool monsync_unlock_once(struct monsync_object *obj)
{
	bool done;

	__acquire(&obj->spinlock);
	if (unlikely(obj->ops->settle))
		done = obj->ops->settle(obj);
	else
		done = obj->table ? settle_set(obj) : settle_lock(&obj->lock);
	if (obj->mapped)
		monsync_word_publish(&obj->lock);
	if (monsync_is_polled(obj))
		tell_pollers(obj);
	if (obj->first_to_wake)
		monsync_unlock_and_wake(obj);
	else
		spin_unlock(&obj->spinlock);
	return done;
}

/* Begins an update. Returns false if a broadcast is half done, and it is good for nothing else. */
inline bool monsync_lock_once(struct monsync_object *obj)
{
	spin_lock(&obj->spinlock);
	monsync_after_lock(obj);
	return !obj->nr_broadcasts;
}

/* Whoever comes during a long broadcast helps it along, and so never sees half of one. */
void monsync_lock_object(struct monsync_object *obj)
{
	while (unlikely(!monsync_lock_once(obj))) {
		monsync_unlock_once(obj);
		cond_resched();
	}
}

/* Ends an update, but for the boosts that it has made stale. */
void monsync_unlock_without_boosts(struct monsync_object *obj)
{
	while (!monsync_unlock_once(obj)) {
		cond_resched();
		monsync_lock_object(obj);
	}
}
