// SPDX-License-Identifier: GPL-2.0
/*
 * Priority inheritance: which threads are boosted, and by how much.
 *
 * A lock boosts its owner to the priority of its most urgent waiter, and a thread's boost is the
 * greatest that its locks give it. Changing a priority may sleep, so with an object locked this
 * file only marks a thread's boost as stale. chain.c applies the stale boosts after the unlock.
 */
#include "core/core.h"
#include "pi.h"

/* Guards the stale list, and the fields that core/state.h and core/task.h list under boost.c. */
static DEFINE_SPINLOCK(boosts_lock);
static LIST_HEAD(stale);

/* The highest priority that waits for the lock. Waiters on a condition do not count. */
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
 * The list is last in, first out, so that one chain of owners is followed to its end before the
 * next. But the caller's own boost goes last, since the caller may lose its CPU once that is
 * lowered.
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

/**
 * monsync_boost_update() - recompute the boost that a lock gives its owner
 * @lock: a lock of an object with MONSYNC_F_PRIORITY
 *
 * Each thread whose boost may have changed is marked stale. The lock holds a reference to the
 * thread that it boosts, because the thread's client may have ended since the object was locked. An
 * owner without a PI mutex gets no boost; only a corrupted word can name such an owner.
 *
 * Context: The object is locked, and is about to be unlocked.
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
 * Gives @req the present priority of @thread, and moves it in its wait list to match. The thread's
 * boost counts only if the thread is blocked on @req. While any request carries the thread's own
 * priority, the review timer checks whether that has dropped. The caller has the object locked, and
 * holds boosts_lock.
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

/**
 * monsync_boost_attach() - give a new request the calling thread's priority
 * @req: the request, which has its hold
 *
 * The calling thread must have a struct monsync_task already.
 *
 * Context: The object is locked.
 */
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

/**
 * monsync_boost_detach() - unlink a request from the thread whose priority it carries
 * @req: a request whose source is set
 *
 * Context: The object is locked.
 */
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

/**
 * monsync_boost_next_to_lower() - find a request that may have more priority than its thread
 * @thread: the thread
 *
 * If the thread's own priority has dropped, all the requests that carry it are first marked as to
 * be lowered. The caller lowers the first of them with monsync_boost_reorder().
 *
 * Context: Process context. Takes boosts_lock.
 * Return: A reference to that request's object, or NULL if no request is to be lowered.
 */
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

/**
 * monsync_boost_block() - begin to pass the calling thread's boost on through a request
 * @req: the request that the thread is about to wait for
 *
 * Context: The object is locked.
 */
void monsync_boost_block(struct monsync_request *req)
{
	spin_lock(&boosts_lock);
	req->waiter->sleeper->blocked = req;
	reorder(req, req->waiter->sleeper);
	spin_unlock(&boosts_lock);
}

/**
 * monsync_boost_unblock() - stop passing the calling thread's boost on
 * @req: the request that was given to monsync_boost_block()
 *
 * Context: The object is locked.
 */
void monsync_boost_unblock(struct monsync_request *req)
{
	spin_lock(&boosts_lock);
	req->waiter->sleeper->blocked = NULL;
	reorder(req, req->waiter->sleeper);
	spin_unlock(&boosts_lock);
}

/**
 * monsync_boosts_are_stale() - test whether any boost has yet to be applied
 *
 * This takes no lock. The caller sees every boost that it has marked itself, unless another thread
 * has begun to apply that boost.
 *
 * Context: Any context.
 * Return: true if the stale list is not empty.
 */
bool monsync_boosts_are_stale(void)
{
	return !list_empty(&stale);
}

/**
 * monsync_boost_retry() - mark a boost as stale, because the last try did not finish applying it
 * @thread: the thread
 *
 * Context: Process context. Takes boosts_lock.
 */
void monsync_boost_retry(struct monsync_task *thread)
{
	spin_lock(&boosts_lock);
	mark_stale(thread);
	spin_unlock(&boosts_lock);
}

/**
 * monsync_boost_next_stale() - take a thread off the stale list, and recompute its boost
 * @blocked_on: receives a reference to the object that the thread is blocked on, if the boost has
 *   changed; otherwise NULL
 *
 * The caller must apply the boost with monsync_pi_mutex_boost(), and pass it on to @blocked_on with
 * monsync_boost_reorder().
 *
 * Context: chain_lock is held.
 * Return: A reference to the thread, or NULL if no boost is stale.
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

/**
 * monsync_boost_reorder() - bring the priority of a thread's requests on an object up to date
 * @thread: the thread
 * @obj: the object
 *
 * This covers the request that the thread is blocked on, and its first request to be lowered.
 * Either may have left @obj since the caller looked, and is then skipped.
 *
 * Context: The object is locked.
 */
void monsync_boost_reorder(struct monsync_task *thread, struct monsync_object *obj)
{
	spin_lock(&boosts_lock);
	if (thread->blocked && thread->blocked->obj == obj)
		reorder(thread->blocked, thread);
	if (first_to_lower(thread) && first_to_lower(thread)->obj == obj)
		reorder(first_to_lower(thread), thread);
	spin_unlock(&boosts_lock);
}
