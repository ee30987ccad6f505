// SPDX-License-Identifier: GPL-2.0
/* Semaphores. */
#include "core/hold.h"
#include "core/waitlist.h"
#include "kinds.h"

/*
 * Small requests can keep a large one from ever having enough tokens to be woken
 * for. So that one becomes the heir in its sleep.
 */
static void protect_large_request(struct monsync_lock *lock)
{
	struct monsync_request *first = monsync_first(lock, MONSYNC_ENTRY);

	if (first && first->count > 1)
		monsync_consider_as_heir(first);
}

static void sem_client_ended(struct monsync_client *client)
{
	if (client->owes_token)
		monsync_take_back_token(&client->obj->lock);
}

bool monsync_sem_admits(struct monsync_lock *lock, const struct monsync_request *req)
{
	if (lock->tokens < req->count)
		return false;
	protect_large_request(lock);
	return lock->tokens - req->count >= monsync_reserved(lock, req) &&
	       !monsync_is_behind(lock, req);
}

/* Wakes as many as the tokens will do for. */
struct monsync_request *monsync_sem_next(struct monsync_lock *lock)
{
	struct monsync_request *req = monsync_first(lock, MONSYNC_ENTRY);

	return req && lock->expected + req->count <= lock->tokens ? req : NULL;
}

const struct monsync_rules monsync_sem_rules = {
	.name	= "sem",
	.ops	= BIT(MONSYNC_OP_DOWN) | BIT(MONSYNC_OP_BORROW),
	.admits	= monsync_sem_admits,
	.next	= monsync_sem_next,
	.client_ended = sem_client_ended,
};

const struct monsync_rules monsync_sem_set_rules = {
	.name	= "set",
	.flags	= MONSYNC_F_SEMAPHORES,
	.ops	= BIT(MONSYNC_OP_DOWN) | BIT(MONSYNC_OP_BORROW),
	.admits	= monsync_sem_admits,
	.next	= monsync_sem_next,
};

/* Tokens promised to a down count too: they come back if it dies or cancels. */
int monsync_sem_up(struct monsync_lock *lock, unsigned long count, u32 max)
{
	if (count > max || lock->tokens + lock->shares + count > max)
		return -EOVERFLOW;
	monsync_touch(lock);
	monsync_add_tokens(lock, count);
	return 0;
}
