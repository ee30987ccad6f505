// SPDX-License-Identifier: GPL-2.0
/* Who holds what. */
#include "core.h"

static struct monsync_hold *hold_at(const struct rb_node *node)
{
	return rb_entry_safe(node, struct monsync_hold, client_node);
}

static int compare_lock(const void *lock, const struct rb_node *node)
{
	const void *other = hold_at(node)->lock;

	return lock < other ? -1 : lock > other;
}

static bool lock_is_less(struct rb_node *a, const struct rb_node *b)
{
	return compare_lock(hold_at(a)->lock, b) < 0;
}

struct monsync_hold *monsync_hold_find(struct monsync_client *client, struct monsync_lock *lock)
{
	return hold_at(rb_find(lock, &client->holds, compare_lock));
}

/* In a set, a hold that has nothing and no request lasts only until the update ends. */
struct monsync_hold *monsync_hold_find_or_add(struct monsync_client *client, struct monsync_lock *lock)
{
	struct monsync_hold *hold = monsync_hold_find(client, lock);
	const struct monsync_kind_ops *ops = lock->obj->ops;

	if (hold)
		return hold;
	hold = ops->alloc_hold ? ops->alloc_hold(client, lock) : &client->only_hold;
	*hold = (struct monsync_hold){ .client = client, .lock = lock };
	INIT_LIST_HEAD(&hold->lock_link);
	INIT_LIST_HEAD(&hold->awaited_link);
	INIT_LIST_HEAD(&hold->requests);
	rb_add(&hold->client_node, &client->holds, lock_is_less);
	WRITE_ONCE(client->nr_holds, client->nr_holds + 1);
	monsync_hold_set_idle(hold);
	return hold;
}

/* Frees a hold that has nothing, or that the word stands for from now on. */
void monsync_hold_forget(struct monsync_hold *hold)
{
	const struct monsync_kind_ops *ops = hold->client->obj->ops;

	rb_erase(&hold->client_node, &hold->client->holds);
	WRITE_ONCE(hold->client->nr_holds, hold->client->nr_holds - 1);
	list_del(&hold->lock_link);
	if (hold->lock->owner == hold)
		hold->lock->owner = NULL;
	if (ops->free_hold)
		ops->free_hold(hold);
	else
		hold->lock = NULL;
}

/* The word shows a client's first share by its seat, and one more reader by its id. */
static void show_shares(struct monsync_hold *hold)
{
	struct monsync_lock *lock = hold->lock;
	u32 seat = hold->client->seat;

	lock->seats = hold->held ? lock->seats | seat : lock->seats & ~seat;
	if (hold->held <= !!seat) {
		if (lock->named == hold)
			lock->named = NULL;
	} else if (!lock->named && lock->obj->ops->has_readers) {
		lock->named = hold;
	}
}

static noinline void adjust_shares(struct monsync_hold *hold, s64 held, s64 granted)
{
	struct monsync_lock *lock = hold->lock;
	bool had = monsync_holds(hold);

	hold->held += held;
	hold->granted += granted;
	lock->shares += held + granted;
	show_shares(hold);
	if (!had && monsync_holds(hold)) {
		list_move_tail(&hold->lock_link, &lock->sharers);
		lock->nr_sharers++;
	} else if (had && !monsync_holds(hold)) {
		list_del_init(&hold->lock_link);
		lock->nr_sharers--;
		monsync_hold_set_idle(hold);
	}
}

/*
 * Every change to a hold comes through here. It is exclusive if it is the lock's
 * owner, so a taker sets that first.
 */
inline void monsync_hold_adjust(struct monsync_hold *hold, s64 held, s64 granted)
{
	struct monsync_lock *lock = hold->lock;

	lockdep_assert_held(&lock->obj->spinlock);
	monsync_mark_dirty(lock);
	if (lock->owner != hold) {
		adjust_shares(hold, held, granted);
		return;
	}
	hold->held += held;
	hold->granted += granted;
	if (!monsync_holds(hold)) {
		lock->owner = NULL;
		lock->readers_turn = true;
		lock->obj->changed = true;
		monsync_hold_set_idle(hold);
	}
}

void monsync_hold_release(struct monsync_hold *hold, u64 count)
{
	if (hold->lock->obj->ops->has_tokens)
		hold->lock->tokens += count;
	monsync_hold_adjust(hold, -count, 0);
}

static void set_inconsistent(struct monsync_lock *lock, bool inconsistent)
{
	monsync_mark_dirty(lock);
	lock->inconsistent = inconsistent;
	if (lock == &lock->obj->lock)
		WRITE_ONCE(lock->obj->page->inconsistent, inconsistent);
}

/*
 * The owner is going. That commits the undo log of a consistent object. Otherwise the log
 * stays for the next owner, who may use it only if no save has been refused.
 */
void monsync_pass_log_on(struct monsync_lock *lock)
{
	struct monsync_page *page = lock->obj->page;
	u64 used = lock->inconsistent ? READ_ONCE(page->undo_used) : 0;

	WRITE_ONCE(page->undo_used, used & MONSYNC_UNDO_REFUSED ? used | MONSYNC_UNDO_UNUSABLE : used);
	WRITE_ONCE(page->repairing, 0);
}

void monsync_mark_owner_died(struct monsync_lock *lock)
{
	set_inconsistent(lock, true);
	if (lock->obj->undo_size)
		monsync_pass_log_on(lock);
	if (lock->obj->ops->owner_died)
		lock->obj->ops->owner_died(lock);
}

/* For the owner. */
void monsync_mark_consistent(struct monsync_lock *lock)
{
	set_inconsistent(lock, false);
	if (lock->obj->undo_size)
		WRITE_ONCE(lock->obj->page->undo_used, 0);
}
