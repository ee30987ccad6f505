// SPDX-License-Identifier: GPL-2.0
/*
 * Priority inheritance: who is boosted, and by how much.
 *
 * A lock boosts its owner to the priority of its most urgent waiter, and a thread's
 * boost is the greatest that its locks give it. An update can only note that a boost
 * is stale, since changing a priority may sleep. chain.c applies those afterwards.
 */
#include "boost.h"
#include "lender.h"
#include "request.h"
#include "waitlist.h"

/* Guards the list, and the fields of locks and tasks that are marked as this file's. */
static DEFINE_SPINLOCK(boosts_lock);
static LIST_HEAD(stale);

/* A thread that waits for a signal does not wait for the owner. */
static unsigned int most_urgent(struct monsync_lock *lock)
{
	static const u32 lists[] = { MONSYNC_URGENT, MONSYNC_GROUP, MONSYNC_ENTRY };
	const struct monsync_request *req;
	unsigned int i, priority = 0;

	for (i = 0; i < ARRAY_SIZE(lists); i++) {
		req = monsync_first(lock, lists[i]);
		if (req && !monsync_is_polled_wait(req))
			priority = max(priority, req->priority);
	}
	return priority;
}

/*
 * Last in, first out, so that a chain is followed to its end before the next is
 * begun. But the caller's own boost goes last: without it, the caller may lose its CPU.
 */
static void mark_stale(struct monsync_task *thread)
{
	if (list_empty(&thread->of_stale))
		refcount_inc(&thread->ref);
	if (thread->tsk == current)
		list_move_tail(&thread->of_stale, &stale);
	else
		list_move(&thread->of_stale, &stale);
}

/*
 * At the end of an update. A lock pins the thread that it boosts, which may have died
 * in this one. Only a scribbled word can name an owner that has no lender.
 */
void monsync_boost_update(struct monsync_lock *lock)
{
	struct monsync_task *old = lock->boosted;
	struct monsync_task *owner = lock->owner ? lock->owner->client->thread : NULL;
	unsigned int boost = owner && owner->lender ? most_urgent(lock) : 0;
	struct monsync_task *boosted = boost ? owner : NULL;

	if (boosted == old && boost == lock->boost)
		return;
	spin_lock(&boosts_lock);
	if (old) {
		list_del(&lock->of_boosted);
		mark_stale(old);
		refcount_dec(&old->ref);
	}
	lock->boosted = boosted;
	lock->boost = boost;
	if (boosted) {
		refcount_inc(&boosted->ref);
		list_add(&lock->of_boosted, &boosted->boosts);
		mark_stale(boosted);
	}
	spin_unlock(&boosts_lock);
}

/* Gives the request the priority that its thread has now, with a boost only while it follows one. */
static void reorder(struct monsync_request *req, const struct monsync_task *thread)
{
	unsigned int boost = thread->blocked == req ? thread->boost : 0;
	unsigned int priority = max(boost, monsync_priority_of(thread->tsk));

	if (req->state != MONSYNC_LISTED || req->priority == priority)
		return;
	req->priority = priority;
	monsync_waitlist_put(req, req->list);
}

/* In an update: from now on, the caller passes its boost on through @req. */
void monsync_boost_block(struct monsync_request *req)
{
	spin_lock(&boosts_lock);
	req->waiter->sleeper->blocked = req;
	reorder(req, req->waiter->sleeper);
	spin_unlock(&boosts_lock);
}

void monsync_boost_unblock(struct monsync_request *req)
{
	spin_lock(&boosts_lock);
	req->waiter->sleeper->blocked = NULL;
	reorder(req, req->waiter->sleeper);
	spin_unlock(&boosts_lock);
}

/* A caller sees what its own update has marked, unless another is applying it. */
bool monsync_boosts_are_stale(void)
{
	return !list_empty(&stale);
}

static unsigned int boost_of(const struct monsync_task *thread)
{
	const struct monsync_lock *lock;
	unsigned int boost = 0;

	list_for_each_entry(lock, &thread->boosts, of_boosted)
		boost = max(boost, lock->boost);
	return boost;
}

/*
 * Brings one stale boost up to date; one caller at a time. Returns the thread, or
 * NULL if there was none. If the change concerns an object that the thread waits
 * for, that is in @blocked_on. The caller gets a reference to each.
 */
struct monsync_task *monsync_boost_apply_next(struct monsync_object **blocked_on)
{
	struct monsync_task *thread;
	bool changed = false;
	unsigned int boost;

	*blocked_on = NULL;
	spin_lock(&boosts_lock);
	thread = list_first_entry_or_null(&stale, struct monsync_task, of_stale);
	if (thread) {
		list_del_init(&thread->of_stale);
		boost = boost_of(thread);
		changed = boost != thread->boost;
		thread->boost = boost;
		if (changed && thread->blocked)
			*blocked_on = monsync_object_get(thread->blocked->obj);
	}
	spin_unlock(&boosts_lock);
	if (changed)
		monsync_lender_lend(thread->lender, boost);
	return thread;
}

/* In an update of @obj, which the thread may have stopped waiting for. */
void monsync_boost_reorder(struct monsync_task *thread, struct monsync_object *obj)
{
	spin_lock(&boosts_lock);
	if (thread->blocked && thread->blocked->obj == obj)
		reorder(thread->blocked, thread);
	spin_unlock(&boosts_lock);
}
