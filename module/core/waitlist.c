// SPDX-License-Identifier: GPL-2.0
/*
 * A lock's wait lists, each sorted by priority and arrival time, and its handoff waiter.
 *
 * Nearly every request belongs at one end of its list, so a plain list will do. The other requests
 * share one tree for the lock. They are the waiters on the conditions that have no plain list, and
 * the requests that belong in the middle of a list, until they become its first.
 */
#include <linux/jiffies.h>

#include "core.h"

/* How long running threads may overtake a waiter before it can become the handoff waiter. */
#define HANDOFF_AFTER_NS NSEC_PER_MSEC

static struct monsync_request *request_at(const struct rb_node *node)
{
	return rb_entry_safe(node, struct monsync_request, node);
}

static bool is_less(struct rb_node *left, const struct rb_node *right)
{
	const struct monsync_request *a = request_at(left), *b = request_at(right);

	return a->list != b->list ? a->list < b->list : monsync_precedes(a, b);
}

/* Matches every request from this list on. */
static int compare_from(const void *list, const struct rb_node *node)
{
	return request_at(node)->list < *(const u32 *)list;
}

/**
 * monsync_first_in_tree() - search the tree that a lock's wait lists share
 * @lock: the lock
 * @list: the wait list to start from
 *
 * Context: The object is locked.
 * Return: The tree's first request in @list or else in a later list, or NULL.
 */
struct monsync_request *monsync_first_in_tree(struct monsync_lock *lock, u32 list)
{
	return request_at(rb_find_first(&list, &lock->tree, compare_from));
}

static noinline void add_to_tree(struct monsync_lock *lock, struct monsync_request *req)
{
	req->in_tree = true;
	rb_add(&req->node, &lock->tree, is_less);
}

/* WOKEN is in the order of waking, so that the wake timeout finds the slowest waiter first. */
static __always_inline void link(struct monsync_lock *lock, struct monsync_request *req, u32 list)
{
	struct list_head *head = list < MONSYNC_NR_PLAIN_LISTS ? &lock->lists[list] : NULL;

	if (list == MONSYNC_WOKEN) {
		lock->woken_demand += req->count;
		req->woken_at = jiffies;
	}
	if (head && (list_empty(head) || list == MONSYNC_WOKEN ||
		     !monsync_precedes(req, list_last_entry(head, typeof(*req), link))))
		list_add_tail(&req->link, head);
	else if (head && monsync_precedes(req, list_first_entry(head, typeof(*req), link)))
		list_add(&req->link, head);
	else
		add_to_tree(lock, req);
}

/* Moves a plain list's first request out of the tree, so that monsync_first() need not search. */
static noinline void refill(struct monsync_lock *lock, u32 list)
{
	struct monsync_request *req = monsync_first_in_tree(lock, list);

	if (!req || req->list != list || monsync_earlier(monsync_first(lock, list), req) != req)
		return;
	rb_erase(&req->node, &lock->tree);
	req->in_tree = false;
	list_add(&req->link, &lock->lists[list]);
}

static __always_inline void unlink(struct monsync_lock *lock, struct monsync_request *req)
{
	if (req->list == MONSYNC_WOKEN)
		lock->woken_demand -= req->count;
	if (req->in_tree) {
		rb_erase(&req->node, &lock->tree);
		req->in_tree = false;
	} else if (req->list != MONSYNC_RUNNABLE) {
		list_del(&req->link);
		if (!RB_EMPTY_ROOT(&lock->tree))
			refill(lock, req->list);
	}
}

/*
 * Tells the library whether a signal would find a waiter. The owner reads the bit without locking
 * the object, so call this only after a move between lists is complete.
 */
static __always_inline void advertise_cond(struct monsync_lock *lock, u32 cond)
{
	u32 *bits = &lock->obj->page->awaited[cond / 32], bit = BIT(cond % 32);

	WRITE_ONCE(*bits, (READ_ONCE(*bits) & ~bit) | (monsync_next_to_signal(lock, cond) ? bit : 0));
}

/**
 * monsync_new_arrival() - issue an arrival time that is later than all the object's others
 * @obj: the object
 * @read_clock: false if the request arrives together with the previous one, as in a broadcast
 *
 * The times are distinct even if the clock is coarse.
 *
 * Context: The object is locked.
 * Return: The time.
 */
ktime_t monsync_new_arrival(struct monsync_object *obj, bool read_clock)
{
	obj->last_arrival = max(read_clock ? ktime_get() : 0, obj->last_arrival + 1);
	return obj->last_arrival;
}

static void count(struct monsync_lock *lock, const struct monsync_request *req, int change)
{
	lock->nr_waiters += change;
	if (req->op == MONSYNC_OP_WRITE)
		lock->nr_writers += change;
}

/**
 * monsync_waitlist_put() - add a request to a wait list, or move it from another
 * @req: an attached request
 * @list: the wait list
 *
 * The request keeps its arrival time, or gets one if it has none.
 *
 * Context: The object is locked.
 */
void monsync_waitlist_put(struct monsync_request *req, u32 list)
{
	struct monsync_lock *lock = req->hold->lock;
	bool was_on_cond = monsync_is_on_cond(req);

	lockdep_assert_held(&req->obj->spinlock);
	monsync_mark_dirty(lock);
	if (req->state == MONSYNC_QUEUED)
		unlink(lock, req);
	else
		count(lock, req, 1);
	req->arrival = req->arrival ?: monsync_new_arrival(req->obj, true);
	req->state = MONSYNC_QUEUED;
	req->list = list;
	if (list != MONSYNC_RUNNABLE)
		link(lock, req, list);
	else if (lock->handoff == req)
		lock->handoff = NULL;
	if (was_on_cond != (list >= MONSYNC_COND))
		advertise_cond(lock, req->index);
	/* Only the first in ENTRY is woken, so a request that goes ahead takes the handoff over. */
	if (list == MONSYNC_ENTRY && lock->handoff && monsync_precedes(req, lock->handoff))
		lock->handoff = req;
}

/**
 * monsync_waitlist_del() - take a request off its wait list
 * @req: a queued request
 * @granted: it leaves because it has been granted
 *
 * Only a completed handoff delays the next. So a handoff waiter that leaves without a grant, as for
 * a signal handler, can be the handoff waiter again at once.
 *
 * Context: The object is locked.
 */
void monsync_waitlist_del(struct monsync_request *req, bool granted)
{
	struct monsync_lock *lock = req->hold->lock;

	lockdep_assert_held(&req->obj->spinlock);
	monsync_mark_dirty(lock);
	unlink(lock, req);
	count(lock, req, -1);
	req->state = MONSYNC_IDLE;
	if (req->list >= MONSYNC_COND)
		advertise_cond(lock, req->index);
	if (lock->handoff != req)
		return;
	lock->handoff = NULL;
	if (granted)
		lock->last_handoff = ktime_get();
}

/**
 * monsync_consider_handoff() - make a request the handoff waiter, if it has waited long enough
 * @req: a queued request that has been overtaken
 *
 * Only the first request of a list qualifies. Handoffs are spaced out, because each leaves the lock
 * idle until the waiter runs.
 *
 * Context: The object is locked.
 */
void monsync_consider_handoff(struct monsync_request *req)
{
	struct monsync_lock *lock = req->hold->lock;

	if (lock->handoff || monsync_is_ordered(req->obj) || monsync_first(lock, req->list) != req)
		return;
	if (ktime_get() >= max(req->arrival + HANDOFF_AFTER_NS, lock->last_handoff + MONSYNC_HANDOFF_INTERVAL_NS))
		lock->handoff = req;
}
