// SPDX-License-Identifier: GPL-2.0
/* Semaphores. */
#include "kinds.h"

/*
 * Small requests can keep a large one from ever having enough tokens to be woken
 * for. So that one becomes the heir in its sleep.
 */
static void protect_large_request(struct monsync_lock *lock)
{
	struct monsync_request *first = monsync_first(lock, MONSYNC_ENTRY);

	if (first && first->count > 1)
		monsync_consider_handoff(first);
}

static void sem_client_ended(struct monsync_client *client)
{
	if (client->owes_token)
		monsync_take_back_token(&client->obj->lock);
}

bool monsync_sem_can_acquire(struct monsync_lock *lock, const struct monsync_request *req)
{
	if (lock->tokens < req->count)
		return false;
	protect_large_request(lock);
	return lock->tokens - req->count >= monsync_handoff_demand(lock, req) &&
	       !monsync_is_behind(lock, req);
}

/* Wakes as many as the tokens will do for. */
struct monsync_request *monsync_sem_next(struct monsync_lock *lock)
{
	struct monsync_request *req = monsync_first(lock, MONSYNC_ENTRY);

	return req && lock->woken_demand + req->count <= lock->tokens ? req : NULL;
}

const struct monsync_kind_ops monsync_sem_ops = {
	.name	= "sem",
	.acquire_ops	= BIT(MONSYNC_OP_DOWN) | BIT(MONSYNC_OP_BORROW),
	.can_acquire	= monsync_sem_can_acquire,
	.next	= monsync_sem_next,
	.client_ended = sem_client_ended,
};

const struct monsync_kind_ops monsync_sem_set_ops = {
	.name	= "set",
	.flags	= MONSYNC_F_SEMAPHORES,
	.acquire_ops	= BIT(MONSYNC_OP_DOWN) | BIT(MONSYNC_OP_BORROW),
	.can_acquire	= monsync_sem_can_acquire,
	.next	= monsync_sem_next,
};

/* Tokens promised to a down count too: they come back if it dies or cancels. */
int monsync_sem_up(struct monsync_lock *lock, unsigned long count, u32 max)
{
	if (count > max || lock->tokens + lock->shares + count > max)
		return -EOVERFLOW;
	monsync_mark_dirty(lock);
	monsync_add_tokens(lock, count);
	return 0;
}
