/* SPDX-License-Identifier: GPL-2.0 */
#ifndef MONSYNC_CORE_HOLD_H
#define MONSYNC_CORE_HOLD_H

#include "table.h"

struct monsync_hold *monsync_hold_find(struct monsync_client *client, struct monsync_lock *lock);
struct monsync_hold *monsync_hold_find_or_add(struct monsync_client *client, struct monsync_lock *lock);
void monsync_hold_adjust(struct monsync_hold *hold, s64 held, s64 granted);
void monsync_hold_release(struct monsync_hold *hold, u64 count);
void monsync_hold_forget(struct monsync_hold *hold);
void monsync_hold_forget_idle(struct monsync_table *table);

void monsync_pass_log_on(struct monsync_lock *lock);
void monsync_mark_owner_died(struct monsync_lock *lock);
void monsync_mark_consistent(struct monsync_lock *lock);

static inline struct monsync_hold *monsync_hold_of(struct monsync_client *client,
						   struct monsync_lock *lock)
{
	return client->only_hold.lock == lock ? &client->only_hold : monsync_hold_find_or_add(client, lock);
}

static inline bool monsync_holds(const struct monsync_hold *hold)
{
	return hold->held || hold->granted;
}

/* For after any change that may have left it with nothing. */
static inline void monsync_hold_set_idle(struct monsync_hold *hold)
{
	struct monsync_table *table = hold->lock->obj->table;

	if (table && !monsync_holds(hold))
		list_move(&hold->lock_link, &table->idle_holds);
}

/*
 * For a live client that is about to give up its whole hold. The module commits
 * the undo log itself, since the client may not know that there is one.
 */
static inline void monsync_hold_commit(struct monsync_hold *hold)
{
	if (hold->lock->obj->undo_size && hold->lock->owner == hold)
		monsync_pass_log_on(hold->lock);
}

/* The arrears are paid first, so there are never both those and free tokens. */
static inline void monsync_add_tokens(struct monsync_lock *lock, u64 count)
{
	u32 paid = min_t(u64, lock->obj->arrears, count);

	lock->obj->arrears -= paid;
	lock->tokens += count - paid;
}

/* Takes a token out of the semaphore now, or else as soon as one is free. */
static inline void monsync_take_back_token(struct monsync_lock *lock)
{
	if (lock->tokens)
		lock->tokens--;
	else
		lock->obj->arrears++;
}

static inline u32 monsync_nr_holders(const struct monsync_lock *lock)
{
	return lock->owner ? 1 : lock->nr_sharers;
}

static inline struct monsync_hold *monsync_first_holder(struct monsync_lock *lock)
{
	return lock->owner ?: list_first_entry_or_null(&lock->sharers, struct monsync_hold, lock_link);
}

/* The same, but the next call gives the next, so that a walk can outlast an update. */
static inline struct monsync_hold *monsync_rotate_holders(struct monsync_lock *lock)
{
	struct monsync_hold *hold = monsync_first_holder(lock);

	list_rotate_left(&lock->sharers);
	return hold;
}

/* In a set: if its client dies, this is among the first to end. */
static inline void monsync_hold_set_awaited(struct monsync_hold *hold)
{
	list_move(&hold->awaited_link, &hold->client->awaited);
}

/* The way that it is held, as a MONSYNC_OP_*. */
static inline u32 monsync_holding_op(const struct monsync_hold *hold)
{
	if (monsync_has_readers(hold->lock->obj))
		return hold->lock->owner == hold ? MONSYNC_OP_WRITE : MONSYNC_OP_READ;
	return hold->lock->obj->kind == MONSYNC_KIND_SEM ? MONSYNC_OP_BORROW : MONSYNC_OP_ENTER;
}

#endif /* MONSYNC_CORE_HOLD_H */
