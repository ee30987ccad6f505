/* SPDX-License-Identifier: GPL-2.0 */
#ifndef MONSYNC_CORE_HOLD_H
#define MONSYNC_CORE_HOLD_H

#include "object.h"

/* What one client has of one lock, which may be nothing yet. */
struct monsync_hold {
	struct monsync_client *client;
	struct monsync_lock *lock;
	u64 held;		/* tokens, or levels of nesting */
	u64 promised;		/* the same, granted to requests that have not claimed them */
	unsigned int nr_requests;	/* that could be granted the lock */
	struct list_head of_lock;
	struct rb_node of_client;
};

struct monsync_hold *monsync_hold_find_or_add(struct monsync_client *client, struct monsync_lock *lock);
void monsync_hold_adjust(struct monsync_hold *hold, s64 held, s64 promised);
void monsync_hold_release(struct monsync_hold *hold, u64 count);
void monsync_hold_commit(struct monsync_hold *hold);
void monsync_hold_set_idle(struct monsync_hold *hold);
void monsync_hold_forget(struct monsync_hold *hold);
void monsync_hold_forget_idle(struct monsync_table *table);

void monsync_mark_owner_died(struct monsync_lock *lock);
void monsync_mark_consistent(struct monsync_lock *lock);

static inline bool monsync_holds(const struct monsync_hold *hold)
{
	return hold->held || hold->promised;
}

static inline struct monsync_hold *monsync_first_holder(struct monsync_lock *lock)
{
	return list_first_entry_or_null(&lock->holders, struct monsync_hold, of_lock);
}

/* The way that it is held, as a MONSYNC_OP_*. */
static inline u32 monsync_holding_op(const struct monsync_hold *hold)
{
	if (monsync_has_readers(hold->lock->obj))
		return hold->lock->owner == hold ? MONSYNC_OP_WRITE : MONSYNC_OP_READ;
	return hold->lock->obj->kind == MONSYNC_KIND_SEM ? MONSYNC_OP_BORROW : MONSYNC_OP_ENTER;
}

#endif /* MONSYNC_CORE_HOLD_H */
