/* SPDX-License-Identifier: GPL-2.0 */
/* The functions of core/. */
#ifndef MONSYNC_CORE_H
#define MONSYNC_CORE_H

#include <linux/poll.h>

#include "pi/pi.h"
#include "waitlist.h"

struct monsync_client *monsync_client_by_id(struct monsync_object *obj, u32 id);
struct monsync_client *monsync_client_after(struct monsync_object *obj, u32 id);
struct monsync_client *monsync_client_find(struct monsync_handle *handle, bool by_process);
struct monsync_client *monsync_client_of_process(struct monsync_handle *handle);
struct monsync_client *monsync_client_past(struct monsync_object *obj, const void *handle);
struct monsync_client *monsync_client_sibling(struct monsync_client *client);

int monsync_client_create(struct monsync_handle *handle, bool by_process);
void monsync_client_remove(struct monsync_client *client);
void monsync_client_put(struct monsync_client *client);
void monsync_client_seat(struct monsync_client *client);
void monsync_free_seats(struct monsync_object *obj, u32 seats);

static inline bool monsync_is_suspended(const struct monsync_client *client)
{
	return client->suspension.request.hold;
}

/*
 * May what it has pass on? A thread that ends alone is gone from the moment that it
 * is exiting, which is before pthread_join() can return. One that ends with its
 * process is gone only when no thread of that can write any more.
 */
static inline bool monsync_is_gone(const struct monsync_client *client)
{
	const struct monsync_task *thread = client->thread;
	bool dead = READ_ONCE(client->process->dead);

	if (!dead && !(thread && READ_ONCE(thread->tsk->flags) & PF_EXITING))
		return false;
	/*
	 * So that whoever takes the lock over sees all that the dead holder wrote, and
	 * we see why it is exiting. It pairs with declare_dead(), and with do_exit(),
	 * which takes siglock between the program's last access and PF_EXITING.
	 */
	smp_acquire__after_ctrl_dep();
	if (dead)
		return true;
	dead = !monsync_ends_with_others(thread->tsk);
	smp_rmb(); /* likewise, for the other threads, who each leave signal->live */
	return dead;
}

struct monsync_hold *monsync_hold_find(struct monsync_client *client, struct monsync_lock *lock);
struct monsync_hold *monsync_hold_find_or_add(struct monsync_client *client, struct monsync_lock *lock);
void monsync_hold_adjust(struct monsync_hold *hold, s64 held, s64 granted);
void monsync_hold_release(struct monsync_hold *hold, u64 count);
void monsync_hold_forget(struct monsync_hold *hold);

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

/* For after any change that may have left the hold with nothing. */
static inline void monsync_hold_set_idle(struct monsync_hold *hold)
{
	struct monsync_object *obj = hold->lock->obj;

	if (obj->ops->free_hold && !monsync_holds(hold))
		list_move(&hold->lock_link, &obj->idle_holds);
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

static inline u32 monsync_free_tokens(const struct monsync_lock *lock)
{
	return clamp_t(s64, lock->tokens, 0, MONSYNC_TOKENS_MAX);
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

/* Is it a condition wait or a Hoare signal? */
static inline bool monsync_op_suspends(u32 op)
{
	return op == MONSYNC_OP_WAIT || op == MONSYNC_OP_SIGNAL;
}

u64 monsync_word_close(atomic64_t *word);
void monsync_word_decode(struct monsync_lock *lock, u64 word);
u64 monsync_word_encode(const struct monsync_lock *lock);
void monsync_word_store(struct monsync_lock *lock, u64 word);
bool monsync_update_lock(struct monsync_lock *lock, bool owner_may_be_dead);

void monsync_arm_wake_timeout(struct monsync_lock *lock);
bool monsync_wake_waiters(struct monsync_lock *lock);
void monsync_enqueue_spinning(struct monsync_request *req);
void monsync_enqueue(struct monsync_request *req);
void monsync_reserve_for_restart(struct monsync_request *req);

/* The one that a lock is kept for may never come back, and so fails no try of an idle lock. */
static inline bool monsync_is_reserved(const struct monsync_lock *lock, const struct monsync_request *req)
{
	return lock->reserved_for && (!req->waiter->only_tries || monsync_nr_holders(lock) || lock->nr_waiters);
}

/* May the caller have the lock now? */
static inline bool monsync_can_acquire(const struct monsync_request *req)
{
	struct monsync_lock *lock = req->hold->lock;

	return (!monsync_is_reserved(lock, req) && req->obj->ops->can_acquire(lock, req)) ||
	       monsync_request_nests(req);
}

bool monsync_unlock_once(struct monsync_object *obj);
bool monsync_lock_once(struct monsync_object *obj);
void monsync_lock_object(struct monsync_object *obj);
void monsync_unlock_without_boosts(struct monsync_object *obj);

/* An update of an object lasts from monsync_lock_object() to monsync_unlock_object(). settle.c says what they do. */

void monsync_lock_objects(struct monsync_multi_waiter *multi);
void monsync_unlock_objects(struct monsync_multi_waiter *multi);

static inline void monsync_unlock_object(struct monsync_object *obj)
{
	monsync_unlock_without_boosts(obj);
	if (obj->flags & MONSYNC_F_PRIORITY)
		monsync_apply_boosts();
}

/* NULL for a lock of a set that has never been used. Only one index until the object is unlocked. */
static inline struct monsync_lock *monsync_get_lock(struct monsync_object *obj, u32 index)
{
	return likely(!obj->ops->get_lock) ? &obj->lock : obj->ops->get_lock(obj, index);
}

/* How a hold is held, as a MONSYNC_OP_*. */
static inline u32 monsync_holding_op(const struct monsync_hold *hold)
{
	const struct monsync_kind_ops *ops = hold->lock->obj->ops;

	return hold->lock->owner == hold ? ops->exclusive_op : ops->shared_op;
}

/* Lets others in, in the middle of long work. */
static inline void monsync_relock_object(struct monsync_object *obj)
{
	monsync_unlock_object(obj);
	cond_resched();
	monsync_lock_object(obj);
}

ktime_t monsync_deadline(u64 user_ns);
bool monsync_is_interrupted(void);



static inline bool monsync_has_passed(ktime_t deadline)
{
	return !deadline || (deadline != KTIME_MAX && deadline <= ktime_get());
}

void monsync_wake_timeout_init(struct monsync_object *obj);
void monsync_wake_timeout_exit(struct monsync_object *obj);

struct monsync_object *monsync_object_create(const struct monsync_ioc_create *args,
					     const struct monsync_kind_ops *ops);
void monsync_object_put(struct monsync_object *obj);

int monsync_wait(struct monsync_waiter *waiter);
int monsync_wait_to_acquire(struct monsync_waiter *waiter);
int monsync_acquire(struct monsync_request *req, struct monsync_hold *hold);

int monsync_try_all(struct monsync_multi_waiter *multi);
void monsync_enqueue_obstacle(struct monsync_multi_waiter *multi);

#define monsync_for_each_request(req, waiter) \
	for (req = (waiter)->requests; req < (waiter)->requests + (waiter)->nr_requests; req++)

static inline struct monsync_multi_waiter *monsync_multi(struct monsync_waiter *waiter)
{
	return container_of(waiter, struct monsync_multi_waiter, waiter);
}

/* Makes @req the only request of @waiter. */
static inline void monsync_set_request(struct monsync_waiter *waiter, struct monsync_request *req)
{
	waiter->requests = req;
	waiter->awaited = req;
	waiter->nr_requests = 1;
	waiter->nr_awaited = 1;
	req->waiter = waiter;
}

/* @thread is the caller's own, or NULL when it leaves for a signal handler. */
static inline void monsync_set_sleeper(struct monsync_waiter *waiter, struct monsync_task *thread)
{
	waiter->sleeper = thread;
	waiter->wq = thread ? &thread->wq : NULL;
}

/* A thread that may yet time out, or whose hold any thread could release, is in no deadlock. */
static inline bool monsync_can_deadlock(const struct monsync_request *req)
{
	return req->waiter->deadline == KTIME_MAX && req->hold->client->thread;
}

#endif /* MONSYNC_CORE_H */
