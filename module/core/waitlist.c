// SPDX-License-Identifier: GPL-2.0
/*
 * A lock's wait lists, each in the order of service, and its heir.
 *
 * Nearly every request belongs at one end of its list, so a plain list will do. The
 * rest share a tree: those on the conditions that are seldom used, and those whose
 * place or priority is in the middle, until they come to be first.
 */
#include <linux/jiffies.h>

#include "core.h"

/* How long running threads may overtake a waiter before it can insist on its turn. */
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

/* The tree's first request in @list or, if it has none, in any later one. */
struct monsync_request *monsync_first_in_tree(struct monsync_lock *lock, u32 list)
{
	return request_at(rb_find_first(&list, &lock->tree, compare_from));
}

static noinline void add_to_tree(struct monsync_lock *lock, struct monsync_request *req)
{
	req->in_tree = true;
	rb_add(&req->node, &lock->tree, is_less);
}

/* The woken are in order of their waking. */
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

/* Keeps the first of a plain list out of the tree, so that finding it takes one look. */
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
 * Tells the library whether a signal would find a waiter. The owner looks with no
 * update, so this comes only after a move is complete, and never in the middle.
 */
static __always_inline void advertise_cond(struct monsync_lock *lock, u32 cond)
{
	u32 *bits = &lock->obj->page->awaited[cond / 32], bit = BIT(cond % 32);

	WRITE_ONCE(*bits, (READ_ONCE(*bits) & ~bit) | (monsync_next_to_signal(lock, cond) ? bit : 0));
}

/* A coarse clock must not blur the order of arrival, and those who arrive together need none. */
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

/* Adds it, or moves it from another list. It keeps its place, if it has one. */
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
	/* Only the first in ENTRY is woken, so the heir must not come to be behind another. */
	if (list == MONSYNC_ENTRY && lock->handoff && monsync_precedes(req, lock->handoff))
		lock->handoff = req;
}

/* An heir that leaves unserved, as for a signal handler, can be one again at once. */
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

/* For a sleeper that has lost. Heirs are spaced out, since each leaves the lock idle for a while. */
void monsync_consider_handoff(struct monsync_request *req)
{
	struct monsync_lock *lock = req->hold->lock;

	if (lock->handoff || monsync_is_ordered(req->obj) || monsync_first(lock, req->list) != req)
		return;
	if (ktime_get() >= max(req->arrival + HANDOFF_AFTER_NS, lock->last_handoff + MONSYNC_HANDOFF_INTERVAL_NS))
		lock->handoff = req;
}
