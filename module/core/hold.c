// SPDX-License-Identifier: GPL-2.0
/* Holds, which record what each client has of each lock, and what an owner's death leaves behind. */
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

/**
 * monsync_hold_find() - find a client's hold of a lock
 * @client: the client
 * @lock: the lock
 *
 * Context: The object is locked.
 * Return: The hold, or NULL.
 */
struct monsync_hold *monsync_hold_find(struct monsync_client *client, struct monsync_lock *lock)
{
	return hold_at(rb_find(lock, &client->holds, compare_lock));
}

/**
 * monsync_hold_find_or_add() - find a client's hold of a lock, or make an empty one
 * @client: the client
 * @lock: the lock
 *
 * This cannot fail, because a set keeps spare parts. In a set, a hold that has nothing and no
 * request lasts only until the object is unlocked.
 *
 * Context: The object is locked.
 * Return: The hold.
 */
struct monsync_hold *monsync_hold_find_or_add(struct monsync_client *client, struct monsync_lock *lock)
{
	struct monsync_hold *hold = monsync_hold_find(client, lock);
	const struct monsync_kind_ops *ops = lock->obj->ops;

	if (hold)
		return hold;
	hold = ops->alloc_hold ? ops->alloc_hold(client, lock) : &client->only_hold;
	*hold = (struct monsync_hold){ .client = client, .lock = lock, .quota = hold->quota, .is_imported = lock->payer };
	INIT_LIST_HEAD(&hold->lock_link);
	INIT_LIST_HEAD(&hold->awaited_link);
	INIT_LIST_HEAD(&hold->requests);
	rb_add(&hold->client_node, &client->holds, lock_is_less);
	WRITE_ONCE(client->nr_holds, client->nr_holds + 1);
	monsync_hold_set_idle(hold);
	return hold;
}

/**
 * monsync_hold_forget() - free a hold
 * @hold: a hold with no request, which has nothing or which the word alone records from now on
 *
 * Context: The object is locked.
 */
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

static noinline void adjust_shares(struct monsync_hold *hold, s64 held, s64 granted)
{
	struct monsync_lock *lock = hold->lock;
	bool had = monsync_holds(hold);

	hold->held += held;
	hold->granted += granted;
	lock->shares += held + granted;
	if (!had && monsync_holds(hold)) {
		list_move_tail(&hold->lock_link, &lock->sharers);
		lock->nr_sharers++;
	} else if (had && !monsync_holds(hold)) {
		list_del_init(&hold->lock_link);
		lock->nr_sharers--;
		monsync_hold_set_idle(hold);
	}
}

/**
 * monsync_hold_adjust() - change how much a hold has
 * @hold: the hold
 * @held: what to add to @hold->held; may be negative
 * @granted: what to add to @hold->granted; may be negative
 *
 * Every change to those counts comes through here. The hold is exclusive if it is the lock's owner,
 * so a caller that takes the lock exclusively sets the owner first. An owner that is left with
 * nothing stops being the owner.
 *
 * Context: The object is locked.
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

/**
 * monsync_hold_release() - release part or all of a hold
 * @hold: the hold
 * @count: how many tokens or levels; a semaphore gets the tokens back
 *
 * Context: The object is locked.
 */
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

static u64 *undo_used_of(struct monsync_lock *lock)
{
	return lock->obj->ops->undo_used ? lock->obj->ops->undo_used(lock) : &lock->obj->page->undo_used;
}

/**
 * monsync_pass_log_on() - commit the undo log, or leave it to the next owner
 * @lock: a lock whose owner is leaving or has died
 *
 * If the lock is consistent, the log is committed. Otherwise it stays for the next owner, who may
 * roll back only if no save has been refused.
 *
 * Context: The object is locked.
 */
void monsync_pass_log_on(struct monsync_lock *lock)
{
	u64 *at = undo_used_of(lock), used;

	if (!at)
		return;
	used = lock->inconsistent ? READ_ONCE(*at) & ~MONSYNC_UNDO_REPAIRING : 0;
	WRITE_ONCE(*at, used & MONSYNC_UNDO_REFUSED ? used | MONSYNC_UNDO_UNUSABLE : used);
}

/**
 * monsync_mark_owner_died() - mark a lock as inconsistent
 * @lock: the lock
 *
 * This passes the undo log on and, in a monitor, wakes every condition waiter. It does not release
 * the owner's hold.
 *
 * Context: The object is locked.
 */
void monsync_mark_owner_died(struct monsync_lock *lock)
{
	set_inconsistent(lock, true);
	if (lock->obj->undo_size)
		monsync_pass_log_on(lock);
	if (lock->obj->ops->owner_died)
		lock->obj->ops->owner_died(lock);
}

/**
 * monsync_mark_consistent() - mark a lock as repaired, and commit the undo log
 * @lock: a lock that the caller owns
 *
 * Context: The object is locked.
 */
void monsync_mark_consistent(struct monsync_lock *lock)
{
	u64 *used = lock->obj->undo_size ? undo_used_of(lock) : NULL;

	set_inconsistent(lock, false);
	if (used)
		WRITE_ONCE(*used, READ_ONCE(*used) & MONSYNC_UNDO_REPAIRING);
}
