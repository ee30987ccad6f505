// SPDX-License-Identifier: GPL-2.0
/*
 * Priority inheritance: who is boosted, and by how much.
 *
 * A lock boosts its owner to the priority of its most urgent waiter, and a thread's
 * boost is the greatest that its locks give it. An update can only note that a boost
 * is stale, since changing a priority may sleep. chain.c applies those afterwards.
 */
#include "core/core.h"
#include "pi.h"

/* Guards the list, and the fields of locks, requests and tasks that are marked as this file's. */
static DEFINE_SPINLOCK(boosts_lock);
static LIST_HEAD(stale);

/* A thread that waits for a signal does not wait for the owner. */
static unsigned int most_urgent(struct monsync_lock *lock)
{
	static const u32 lists[] = { MONSYNC_URGENT, MONSYNC_WAKE_ALL, MONSYNC_ENTRY };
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
	if (list_empty(&thread->stale_link))
		refcount_inc(&thread->ref);
	if (thread->tsk == current)
		list_move_tail(&thread->stale_link, &stale);
	else
		list_move(&thread->stale_link, &stale);
}

static struct monsync_lock *lock_at(const struct rb_node *node)
{
	return rb_entry_safe(node, struct monsync_lock, boost_node);
}

static bool boosts_more(struct rb_node *a, const struct rb_node *b)
{
	return lock_at(a)->boost > lock_at(b)->boost;
}

/*
 * At the end of an update. A lock pins the thread that it boosts, which may have died
 * in this one. Only a scribbled word can name an owner that has no lever.
 */
void monsync_boost_update(struct monsync_lock *lock)
{
	struct monsync_task *old = lock->boosted;
	struct monsync_task *owner = lock->owner ? lock->owner->client->thread : NULL;
	unsigned int boost = owner && READ_ONCE(owner->pi_mutex) ? most_urgent(lock) : 0;
	struct monsync_task *boosted = boost ? owner : NULL;

	if (boosted == old && boost == lock->boost)
		return;
	spin_lock(&boosts_lock);
	if (old) {
		rb_erase(&lock->boost_node, &old->boosts);
		mark_stale(old);
		refcount_dec(&old->ref);
	}
	lock->boosted = boosted;
	lock->boost = boost;
	if (boosted) {
		refcount_inc(&boosted->ref);
		rb_add(&lock->boost_node, &boosted->boosts, boosts_more);
		mark_stale(boosted);
	}
	spin_unlock(&boosts_lock);
}

/*
 * Gives the request the priority that @thread has now, with a boost only while it
 * follows one. The thread's own priority is reviewed for as long as any request has it.
 */
static void reorder(struct monsync_request *req, struct monsync_task *thread)
{
	unsigned int own = monsync_task_priority(thread);
	unsigned int priority = max(own, thread->blocked == req ? thread->boost : 0);

	if (!req->hold)
		return;
	if (req->source) {
		list_move(&req->source_link, &thread->donating);
	} else if (own) {
		req->source = monsync_task_get(thread);
		list_add(&req->source_link, &thread->donating);
	}
	if (own > thread->donated) {
		WRITE_ONCE(thread->donated, own);
		monsync_task_review(thread, MONSYNC_REVIEW_NS);
	}
	if (req->priority == priority)
		return;
	req->priority = priority;
	if (req->state == MONSYNC_QUEUED)
		monsync_waitlist_put(req, req->list);
}

/* In an update: gives a new request the priority of the caller, which has a task by now. */
void monsync_boost_attach(struct monsync_request *req)
{
	struct monsync_task *thread;

	if (!monsync_priority_of(current))
		return;
	rcu_read_lock();
	thread = monsync_task_find(current);
	spin_lock(&boosts_lock);
	if (thread)
		reorder(req, thread);
	spin_unlock(&boosts_lock);
	rcu_read_unlock();
}

void monsync_boost_detach(struct monsync_request *req)
{
	struct monsync_task *source = req->source;

	spin_lock(&boosts_lock);
	list_del(&req->source_link);
	req->source = NULL;
	if (list_empty(&source->donating))
		WRITE_ONCE(source->donated, 0);
	spin_unlock(&boosts_lock);
	monsync_task_put(source);
}

static struct monsync_request *first_to_lower(struct monsync_task *thread)
{
	return list_first_entry_or_null(&thread->to_lower, struct monsync_request, source_link);
}

/* A reference to the object of a request that may have more priority than its thread now has. */
struct monsync_object *monsync_boost_next_to_lower(struct monsync_task *thread)
{
	struct monsync_object *obj = NULL;

	spin_lock(&boosts_lock);
	if (monsync_task_priority(thread) < thread->donated) {
		list_splice_init(&thread->donating, &thread->to_lower);
		WRITE_ONCE(thread->donated, 0);
	}
	if (first_to_lower(thread))
		obj = monsync_object_get(first_to_lower(thread)->obj);
	spin_unlock(&boosts_lock);
	return obj;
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

/* Has its boost applied again, since the last try left something to do. */
void monsync_boost_retry(struct monsync_task *thread)
{
	spin_lock(&boosts_lock);
	mark_stale(thread);
	spin_unlock(&boosts_lock);
}

/*
 * Brings one stale boost up to date. Returns the thread, or NULL if there was none. If
 * the change concerns an object that the thread waits for, that is in @blocked_on. The
 * caller gets a reference to each, and has to set the thread's lever.
 */
struct monsync_task *monsync_boost_next_stale(struct monsync_object **blocked_on)
{
	struct monsync_task *thread;
	struct monsync_lock *lock;

	*blocked_on = NULL;
	spin_lock(&boosts_lock);
	thread = list_first_entry_or_null(&stale, struct monsync_task, stale_link);
	if (thread) {
		list_del_init(&thread->stale_link);
		lock = lock_at(rb_first(&thread->boosts));
		if (thread->blocked && thread->boost != (lock ? lock->boost : 0))
			*blocked_on = monsync_object_get(thread->blocked->obj);
		WRITE_ONCE(thread->boost, lock ? lock->boost : 0);
	}
	spin_unlock(&boosts_lock);
	return thread;
}

/* In an update of @obj, with which the thread may have no more to do. */
void monsync_boost_reorder(struct monsync_task *thread, struct monsync_object *obj)
{
	spin_lock(&boosts_lock);
	if (thread->blocked && thread->blocked->obj == obj)
		reorder(thread->blocked, thread);
	if (first_to_lower(thread) && first_to_lower(thread)->obj == obj)
		reorder(first_to_lower(thread), thread);
	spin_unlock(&boosts_lock);
}
