/* SPDX-License-Identifier: GPL-2.0 */
/* The functions of core/, by file. task.h and waitlist.h have the rest. */
#ifndef MONSYNC_CORE_H
#define MONSYNC_CORE_H

#include <linux/poll.h>

#include "pi/pi.h"
#include "waitlist.h"

/* client.c */

struct monsync_client *monsync_client_by_id(struct monsync_object *obj, u32 id);
struct monsync_client *monsync_client_after(struct monsync_object *obj, u32 id);
struct monsync_client *monsync_client_find(struct monsync_handle *handle, bool by_process);
struct monsync_client *monsync_process_client(struct monsync_client *client);
struct monsync_client *monsync_client_of_process(struct monsync_handle *handle);
struct monsync_client *monsync_client_past(struct monsync_object *obj, const struct pid *process, const void *handle);
struct monsync_client *monsync_client_sibling(struct monsync_client *client);

int monsync_client_create(struct monsync_handle *handle, bool by_process);
void monsync_client_remove(struct monsync_client *client);
void monsync_client_put(struct monsync_client *client);
void monsync_client_set_unjoined(struct monsync_client *client, bool unjoined);

/**
 * monsync_is_suspended() - is a client in the middle of a condition wait or a Hoare signal?
 * @client: the client
 *
 * Context: The object is locked.
 * Return: true if it is, even while its thread runs a signal handler.
 */
static inline bool monsync_is_suspended(const struct monsync_client *client)
{
	return client->suspension.request.hold;
}

/**
 * monsync_is_gone() - has a client's task ended, so that its holds can be released?
 * @client: the client
 *
 * A thread that ends alone is gone as soon as it is exiting, which is before pthread_join() can
 * return. A thread that ends with its process is gone only when no thread of the process can write
 * to the data any more.
 *
 * Context: The object is locked.
 * Return: true if the client is gone.
 */
static inline bool monsync_is_gone(const struct monsync_client *client)
{
	const struct monsync_task *thread = client->thread;
	bool dead = READ_ONCE(client->process->dead);

	if (!dead && !(thread && task_is_exiting(thread->tsk)))
		return false;
	/*
	 * Orders the reads of dead and PF_EXITING before the next holder's accesses to the data, and
	 * before the reads of tsk->signal below. Pairs with the xchg() in declare_dead(), and with
	 * do_exit(), which takes siglock between the program's last access and setting PF_EXITING.
	 */
	smp_acquire__after_ctrl_dep();
	if (dead)
		return true;
	dead = !monsync_ends_with_others(thread->tsk);
	/* Orders the read of signal->live before reads of the data. Pairs with do_exit()'s decrement. */
	smp_rmb();
	return dead;
}

/* hold.c */

struct monsync_hold *monsync_hold_find(struct monsync_client *client, struct monsync_lock *lock);
struct monsync_hold *monsync_hold_find_or_add(struct monsync_client *client, struct monsync_lock *lock);
void monsync_hold_adjust(struct monsync_hold *hold, s64 held, s64 granted);
void monsync_hold_release(struct monsync_hold *hold, u64 count);
void monsync_hold_forget(struct monsync_hold *hold);

void monsync_pass_log_on(struct monsync_lock *lock);
void monsync_mark_owner_died(struct monsync_lock *lock);
void monsync_mark_consistent(struct monsync_lock *lock);

/**
 * monsync_hold_of() - monsync_hold_find_or_add(), with a fast path for a single lock
 * @client: the client
 * @lock: the lock
 *
 * Context: The object is locked.
 * Return: The client's hold of the lock.
 */
static inline struct monsync_hold *monsync_hold_of(struct monsync_client *client,
						   struct monsync_lock *lock)
{
	return client->only_hold.lock == lock ? &client->only_hold : monsync_hold_find_or_add(client, lock);
}

/**
 * monsync_holds() - does a hold have anything?
 * @hold: the hold
 *
 * Context: The object is locked.
 * Return: true if it has any part of its lock, held or granted.
 */
static inline bool monsync_holds(const struct monsync_hold *hold)
{
	return hold->held || hold->granted;
}

/**
 * monsync_hold_set_idle() - offer a set's hold to be freed at the next unlock, if it has nothing
 * @hold: the hold
 *
 * Call this after any change that may have left the hold with nothing.
 *
 * Context: The object is locked.
 */
static inline void monsync_hold_set_idle(struct monsync_hold *hold)
{
	struct monsync_object *obj = hold->lock->obj;

	if (obj->ops->free_hold && !monsync_holds(hold))
		list_move(&hold->lock_link, &obj->idle_holds);
}

/**
 * monsync_hold_commit() - commit the undo log for an owner that is leaving
 * @hold: the hold of a live client, which is about to release all of it
 *
 * The module does this itself, since the client may not know that the object has a log.
 *
 * Context: The object is locked.
 */
static inline void monsync_hold_commit(struct monsync_hold *hold)
{
	if (hold->lock->obj->undo_size && hold->lock->owner == hold)
		monsync_pass_log_on(hold->lock);
}

/**
 * monsync_free_tokens() - count a semaphore's free tokens
 * @lock: the lock
 *
 * Context: The object is locked.
 * Return: The count, clamped to what a word can show.
 */
static inline u32 monsync_free_tokens(const struct monsync_lock *lock)
{
	return clamp_t(s64, lock->tokens, 0, MONSYNC_TOKENS_MAX);
}

/**
 * monsync_nr_holders() - count the clients that hold a lock or have been granted it
 * @lock: the lock
 *
 * Context: The object is locked.
 * Return: The count.
 */
static inline u32 monsync_nr_holders(const struct monsync_lock *lock)
{
	return lock->owner ? 1 : lock->nr_sharers;
}

/**
 * monsync_first_holder() - find a lock's owner, or else its first sharer
 * @lock: the lock
 *
 * Context: The object is locked.
 * Return: The hold, or NULL.
 */
static inline struct monsync_hold *monsync_first_holder(struct monsync_lock *lock)
{
	return lock->owner ?: list_first_entry_or_null(&lock->sharers, struct monsync_hold, lock_link);
}

/**
 * monsync_rotate_holders() - like monsync_first_holder(), but move that sharer to the back
 * @lock: the lock
 *
 * Each call gives the next holder, so a walk over them can unlock the object between its steps.
 *
 * Context: The object is locked.
 * Return: The hold, or NULL.
 */
static inline struct monsync_hold *monsync_rotate_holders(struct monsync_lock *lock)
{
	struct monsync_hold *hold = monsync_first_holder(lock);

	list_rotate_left(&lock->sharers);
	return hold;
}

/* request.c */

int monsync_request_attach(struct monsync_request *req, struct monsync_hold *hold);
bool monsync_request_nests(const struct monsync_request *req);
int monsync_take_idle(struct monsync_hold *hold, u32 op, u32 count);
void monsync_request_grant(struct monsync_request *req);
bool monsync_request_try_grant(struct monsync_request *req);
void monsync_request_hand_over(struct monsync_request *req);
int monsync_request_pickup(struct monsync_request *req);
void monsync_request_withdraw(struct monsync_request *req);
void monsync_request_detach(struct monsync_request *req);
void monsync_request_fail(struct monsync_request *req, int error);

void monsync_request_wake(struct monsync_request *req);
void monsync_arm_wake_timeout(struct monsync_lock *lock);
bool monsync_wake_waiters(struct monsync_lock *lock);
void monsync_enqueue_spinning(struct monsync_request *req);
void monsync_enqueue(struct monsync_request *req);
void monsync_reserve_for_restart(struct monsync_request *req);

/**
 * monsync_op_suspends() - does an operation give up a monitor in order to get it back?
 * @op: a MONSYNC_OP_*
 *
 * Context: Any context.
 * Return: true for a condition wait or a Hoare signal.
 */
static inline bool monsync_op_suspends(u32 op)
{
	return op == MONSYNC_OP_WAIT || op == MONSYNC_OP_SIGNAL;
}

/**
 * monsync_is_reserved() - does a reservation keep a request from a lock?
 * @lock: the lock
 * @req: the request
 *
 * The waiter that the lock is reserved for may never come back from its signal handler. So a call
 * that does not wait can still take the lock if it has no holder and no waiter.
 *
 * Context: The object is locked.
 * Return: true if @req may not have the lock.
 */
static inline bool monsync_is_reserved(const struct monsync_lock *lock, const struct monsync_request *req)
{
	return lock->reserved_for && (!req->waiter->only_tries || monsync_nr_holders(lock) || lock->nr_waiters);
}

/**
 * monsync_can_acquire() - may a running thread's request be granted now?
 * @req: an attached request
 *
 * Context: The object is locked.
 * Return: true if it may.
 */
static inline bool monsync_can_acquire(const struct monsync_request *req)
{
	struct monsync_lock *lock = req->hold->lock;

	return (!monsync_is_reserved(lock, req) && req->obj->ops->can_acquire(lock, req)) ||
	       monsync_request_nests(req);
}

/* lock.c. "The object is locked" means: between monsync_lock_object() and monsync_unlock_object(). */

u64 monsync_word_close(atomic64_t *word);
void monsync_word_decode(struct monsync_lock *lock, u64 word);
u64 monsync_word_encode(const struct monsync_lock *lock);
void monsync_word_store(struct monsync_lock *lock, u64 word);
bool monsync_update_lock(struct monsync_lock *lock, bool owner_may_be_dead);

bool monsync_unlock_one_batch(struct monsync_object *obj);
bool monsync_lock_one_batch(struct monsync_object *obj);
void monsync_lock_object(struct monsync_object *obj);
void monsync_unlock_without_boosts(struct monsync_object *obj);
void monsync_after_lock(struct monsync_object *obj);

/**
 * monsync_unlock_object() - wake the waiters, publish the word, unlock, and apply stale boosts
 * @obj: the object
 *
 * Context: The object is locked on entry, and unlocked on return. May sleep.
 */
static inline void monsync_unlock_object(struct monsync_object *obj)
{
	monsync_unlock_without_boosts(obj);
	if (obj->flags & MONSYNC_F_PRIORITY)
		monsync_apply_boosts();
}

/**
 * monsync_get_lock() - find one of an object's locks
 * @obj: the object
 * @index: the number of a set's lock or of an eventcount; ignored otherwise
 *
 * In a set this expands the word into a lock. The spare parts are only sure to be enough for one
 * index until the object is unlocked.
 *
 * Context: The object is locked.
 * Return: The lock, or NULL if the page of a set's word has never been used.
 */
static inline struct monsync_lock *monsync_get_lock(struct monsync_object *obj, u32 index)
{
	return likely(!obj->ops->get_lock) ? &obj->lock : obj->ops->get_lock(obj, index);
}

/**
 * monsync_holding_op() - say how a hold is held
 * @hold: the hold
 *
 * Context: The object is locked.
 * Return: The kind's MONSYNC_OP_* for an exclusive or a shared hold.
 */
static inline u32 monsync_holding_op(const struct monsync_hold *hold)
{
	const struct monsync_kind_ops *ops = hold->lock->obj->ops;

	return hold->lock->owner == hold ? ops->exclusive_op : ops->shared_op;
}

/**
 * monsync_relock_object() - unlock an object and lock it again, to let other threads in
 * @obj: the object
 *
 * Anything that the spinlock guards may change meanwhile.
 *
 * Context: The object is locked on entry and on return. May sleep.
 */
static inline void monsync_relock_object(struct monsync_object *obj)
{
	monsync_unlock_object(obj);
	cond_resched();
	monsync_lock_object(obj);
}

/* timeout.c */

void monsync_wake_timeout_init(struct monsync_object *obj);
void monsync_wake_timeout_exit(struct monsync_object *obj);

/* object.c */

struct monsync_object *monsync_object_create(const struct monsync_ioc_create *args,
					     const struct monsync_kind_ops *ops);
void monsync_object_put(struct monsync_object *obj);

/**
 * monsync_shmem_error() - translate an error from shmem or devtmpfs
 * @err: 0, or a negative errno
 *
 * shmem returns ENOSPC when it cannot allocate an inode, but to our callers ENOSPC means their quota.
 *
 * Context: Any context.
 * Return: -ENOMEM in place of -ENOSPC, and otherwise @err.
 */
static inline int monsync_shmem_error(int err)
{
	return err == -ENOSPC ? -ENOMEM : err;
}

/* multi.c */

void monsync_lock_objects(struct monsync_multi_waiter *multi);
void monsync_unlock_objects(struct monsync_multi_waiter *multi);
int monsync_try_all(struct monsync_multi_waiter *multi);
void monsync_enqueue_obstacle(struct monsync_multi_waiter *multi);

/* wait.c */

ktime_t monsync_deadline(u64 user_ns);
bool monsync_is_interrupted(void);
int monsync_wait(struct monsync_waiter *waiter);
int monsync_wait_to_acquire(struct monsync_waiter *waiter);
int monsync_acquire(struct monsync_request *req, struct monsync_hold *hold);

/**
 * monsync_has_passed() - has a deadline passed?
 * @deadline: a result of monsync_deadline()
 *
 * Context: Any context.
 * Return: true if it has, and always for 0.
 */
static inline bool monsync_has_passed(ktime_t deadline)
{
	return !deadline || (deadline != KTIME_MAX && deadline <= ktime_get());
}

#define monsync_for_each_request(req, waiter) \
	for (req = (waiter)->requests; req < (waiter)->requests + (waiter)->nr_requests; req++)

/**
 * monsync_multi() - find the struct monsync_multi_waiter around a waiter
 * @waiter: a waiter with MONSYNC_WAIT_ANY or MONSYNC_WAIT_ALL
 *
 * Context: Any context.
 * Return: The enclosing struct.
 */
static inline struct monsync_multi_waiter *monsync_multi(struct monsync_waiter *waiter)
{
	return container_of(waiter, struct monsync_multi_waiter, waiter);
}

/**
 * monsync_set_request() - make a request the only request of a waiter
 * @waiter: the waiter
 * @req: a request that is not attached yet
 *
 * Context: Any context.
 */
static inline void monsync_set_request(struct monsync_waiter *waiter, struct monsync_request *req)
{
	waiter->requests = req;
	waiter->awaited = req;
	waiter->nr_requests = 1;
	waiter->nr_awaited = 1;
	req->waiter = waiter;
}

/**
 * monsync_set_sleeper() - say which thread to wake for a waiter
 * @waiter: the waiter
 * @thread: the calling thread's task, or NULL when the thread leaves the module
 *
 * Context: The object is locked, unless the waiter has no attached request.
 */
static inline void monsync_set_sleeper(struct monsync_waiter *waiter, struct monsync_task *thread)
{
	waiter->sleeper = thread;
	waiter->wq = thread ? &thread->wq : NULL;
}

/**
 * monsync_can_deadlock() - could the wait for a request be part of a deadlock?
 * @req: an attached request
 *
 * Context: The object is locked.
 * Return: false if the wait has a deadline, or if the client is a process, whose holds any of its
 * threads could release.
 */
static inline bool monsync_can_deadlock(const struct monsync_request *req)
{
	return req->waiter->deadline == KTIME_MAX && req->hold->client->thread;
}

#endif /* MONSYNC_CORE_H */
