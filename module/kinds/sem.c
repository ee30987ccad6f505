// SPDX-License-Identifier: GPL-2.0
/* Semaphores, alone or in a set: who may take tokens, and who is next. */
#include "kinds.h"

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
	.client_ended	= monsync_jobserver_client_ended,
	.poll		= sem_poll,
	.wake_pollers	= sem_wake_pollers,
};

const struct monsync_kind_ops monsync_sem_set_ops = {
	SEM_OPS,
	MONSYNC_SET_OPS,
	.ioctl_class	= MONSYNC_CLASS_SEMAPHORES,
	.flags		= MONSYNC_F_SEMAPHORES,
};
