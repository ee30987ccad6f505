// SPDX-License-Identifier: GPL-2.0
/* Semaphores, alone or in a set. */
#include "exit/members.h"
#include "kinds.h"
#include "lines/lines.h"

/*
 * A stream of small requests can keep a large request from ever having enough tokens to be woken.
 * So a large request can become the handoff waiter while it sleeps.
 */
static void protect_large_request(struct monsync_lock *lock)
{
	struct monsync_request *first = monsync_first(lock, MONSYNC_ENTRY);

	if (first && first->count > 1)
		monsync_consider_handoff(first);
}

/* Cancels the record of one write of an ancestor's token. Returns that ancestor's client, or NULL. */
static struct monsync_client *cancel_write(struct monsync_client *client)
{
	struct monsync_client *ancestor = monsync_client_by_id(client->obj, client->jobserver.ancestor);

	client->jobserver.written_for_ancestors--;
	if (!ancestor || !ancestor->jobserver.written_by_descendants || monsync_is_gone(ancestor))
		return NULL;
	ancestor->jobserver.written_by_descendants--;
	return ancestor;
}

/**
 * monsync_sem_unwrite() - undo one jobserver write of an ancestor's token
 * @client: a client whose written_for_ancestors is not 0
 *
 * The ancestor holds the token again, and there is one free token fewer. If that ancestor has
 * meanwhile written a token of its own ancestor's, the token goes on up. See dev/jobserver.c.
 *
 * Context: The object is locked.
 * Return: false if the ancestor has ended or has written that token itself. No token moves then.
 */
bool monsync_sem_unwrite(struct monsync_client *client)
{
	struct monsync_lock *lock = &client->obj->lock;
	struct monsync_client *holder = cancel_write(client);
	unsigned int i;

	if (!holder)
		return false;
	for (i = 1; i < MONSYNC_MAX_ANCESTORS && holder->jobserver.written_for_ancestors; i++) {
		client = cancel_write(holder);
		if (!client)
			break;
		holder = client;
	}
	monsync_hold_adjust(monsync_hold_of(holder, lock), 1, 0);
	lock->tokens--;
	return true;
}

static bool was_killed(const struct monsync_task *process)
{
	int status = monsync_exit_status(process);

	return status > 0 && status & 0x7f;
}

/*
 * Takes back the token that a jobserver client started with, if it had given that up. A killed
 * client that has written exactly one of its ancestors' tokens is taken to have done so, because
 * its parent will write that token again.
 */
static void sem_client_ended(struct monsync_client *client)
{
	if (client->jobserver.owes_token)
		client->obj->lock.tokens--;
	if (client->jobserver.written_for_ancestors == 1 && was_killed(client->process))
		monsync_sem_unwrite(client);
}

/**
 * monsync_sem_can_acquire() - the can_acquire operation of a semaphore or an eventcount
 * @lock: the lock
 * @req: a request of the running thread
 *
 * Context: The object is locked.
 * Return: True if there are enough free tokens, and no waiter has to get them first.
 */
bool monsync_sem_can_acquire(struct monsync_lock *lock, const struct monsync_request *req)
{
	if (lock->tokens < req->count)
		return false;
	protect_large_request(lock);
	return lock->tokens - req->count >= monsync_handoff_demand(lock, req) &&
	       !monsync_is_behind(lock, req);
}

/**
 * monsync_sem_next() - the next_waiter operation of a semaphore or an eventcount
 * @lock: the lock
 *
 * Context: The object is locked.
 * Return: The first sleeper, if there are enough tokens for it and for all the woken waiters; else
 *	NULL.
 */
struct monsync_request *monsync_sem_next(struct monsync_lock *lock)
{
	struct monsync_request *req = monsync_first(lock, MONSYNC_ENTRY);

	return req && lock->woken_demand + req->count <= lock->tokens ? req : NULL;
}

/* The tokens that poll() reports: the free tokens that no waiter is queued for. */
static s64 tokens_on_offer(struct monsync_lock *lock)
{
	if (monsync_has_sleepers(lock) || lock->reserved_for)
		return 0;
	if (lock->woken_demand)
		monsync_arm_wake_timeout(lock);
	return max_t(s64, lock->tokens - lock->woken_demand, 0);
}

static __poll_t sem_poll(struct monsync_object *obj, __poll_t wanted)
{
	__poll_t events = EPOLLOUT | EPOLLWRNORM;

	monsync_lock_object(obj);
	if (tokens_on_offer(&obj->lock))
		events |= EPOLLIN | EPOLLRDNORM;
	monsync_unlock_object(obj);
	return events;
}

static void sem_wake_pollers(struct monsync_object *obj)
{
	s64 tokens = tokens_on_offer(&obj->lock);

	if (tokens > obj->offered)
		wake_up_interruptible_poll(&obj->pollers, EPOLLIN | EPOLLRDNORM);
	obj->offered = tokens;
}

#define SEM_OPS									\
	.acquire_ops	= BIT(MONSYNC_OP_DOWN) | BIT(MONSYNC_OP_BORROW),	\
	.shared_op	= MONSYNC_OP_BORROW,					\
	.has_tokens	= true,							\
	.by_process	= true,							\
	.can_acquire	= monsync_sem_can_acquire,				\
	.next_waiter	= monsync_sem_next

const struct monsync_kind_ops monsync_sem_ops = {
	SEM_OPS,
	.name		= "sem",
	.has_lines	= true,
	.kind		= MONSYNC_KIND_SEM,
	.ioctl_class	= MONSYNC_KIND_SEM,
	.client_ended	= sem_client_ended,
	.poll		= sem_poll,
	.wake_pollers	= sem_wake_pollers,
};

const struct monsync_kind_ops monsync_sem_set_ops = {
	SEM_OPS,
	MONSYNC_SET_OPS,
	.ioctl_class	= MONSYNC_CLASS_SEMAPHORES,
	.flags		= MONSYNC_F_SEMAPHORES,
};

/* The free tokens, and the borrowed ones that the module knows of. */
static s64 tokens_known(const struct monsync_lock *lock)
{
	return lock->tokens + lock->shares + lock->in_transfer;
}

/**
 * monsync_sem_check_room() - may tokens be added to a semaphore?
 * @lock: the semaphore
 * @count: how many tokens
 * @max: the most tokens that the semaphore may have
 * @payer: as for monsync_import_all()
 *
 * Borrowed tokens count toward @max. So do tokens that are granted to a down and not yet picked up,
 * because they come back if the waiter dies or cancels.
 *
 * Context: The object is locked. May unlock it, sleep, and lock it again.
 * Return: 0, -EOVERFLOW, or in a set -ENOMEM or -ENOSPC.
 */
int monsync_sem_check_room(struct monsync_lock *lock, unsigned long count, u32 max, struct monsync_quota *payer)
{
	int err = 0;

	if (count > max)
		return -EOVERFLOW;
	if (lock->hints & MONSYNC_WORD_MANY_LENT || tokens_known(lock) + count + MONSYNC_FEW_LENT > max)
		err = monsync_import_all(lock, payer);
	if (err < 0)
		return err;
	return tokens_known(lock) + (s64)count > max ? -EOVERFLOW : 0;
}

/**
 * monsync_sem_up() - add tokens to a semaphore
 * @lock: the semaphore
 * @count: how many tokens to add
 * @max: the most tokens that the semaphore may have
 * @payer: as for monsync_import_all()
 *
 * Context: The object is locked. May unlock it, sleep, and lock it again.
 * Return: As for monsync_sem_check_room().
 */
int monsync_sem_up(struct monsync_lock *lock, unsigned long count, u32 max, struct monsync_quota *payer)
{
	int err = monsync_sem_check_room(lock, count, max, payer);

	if (err)
		return err;
	monsync_mark_dirty(lock);
	lock->tokens += count;
	return 0;
}

/**
 * monsync_sem_reduce() - remove tokens from a semaphore, without waiting for borrowed ones
 * @lock: a semaphore that is not in a set
 * @count: how many tokens to remove
 *
 * The free tokens may become negative. The word then stays closed, so every token that comes back
 * or is added pays the debt before any waiter can have it.
 *
 * Context: The object is locked. May unlock it, sleep, and lock it again.
 * Return: 0, or -EINVAL if the semaphore has fewer tokens, free and borrowed together.
 */
int monsync_sem_reduce(struct monsync_lock *lock, unsigned long count)
{
	monsync_import_all(lock, NULL);
	if (count > MONSYNC_TOKENS_MAX || tokens_known(lock) - lock->granted_downs < (s64)count)
		return -EINVAL;
	lock->tokens -= count;
	return 0;
}
