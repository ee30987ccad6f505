/* SPDX-License-Identifier: GPL-2.0 */
/* The functions of core/. */
#ifndef MONSYNC_CORE_H
#define MONSYNC_CORE_H

#include <linux/mutex.h>
#include <linux/poll.h>
#include <linux/xarray.h>

#include "pi/pi.h"
#include "state.h"

#define MONSYNC_WORDS_PER_PAGE (PAGE_SIZE / sizeof(u64))

/* What only a set has. But for the pages, the object's spinlock guards it. */
struct monsync_table {
	struct monsync_object *obj;
	struct xarray pages;		/* of words; each is made when first used, and stays */
	struct rb_root locks;		/* those that the module has business with */

	struct list_head spare_locks, spare_holds;
	unsigned int nr_spare_locks, nr_spare_holds;
	struct list_head idle_holds;	/* to be made spare when the update ends */

	/* What words may still show of clients that have ended. sweep.c */
	struct mutex reclaim_lock;
	u32 dead_seats, reclaiming_seats;	/* that the next sweep frees, and this one */
	unsigned long next_page;	/* of this one */
	u32 first_stale_id;		/* among those that are yet to be issued again */
	u32 next_stale_id;		/* the same, of those that ended after a sweep for ids began */
};

bool monsync_table_create(struct monsync_object *obj);
void monsync_table_free(struct monsync_table *table);
atomic64_t *monsync_table_page(struct monsync_table *table, unsigned long nr);

bool monsync_table_is_stocked(struct monsync_table *table, u32 index);
int monsync_table_stock(struct monsync_table *table, u32 index);

struct monsync_lock *monsync_table_find(struct monsync_table *table, u32 index);
struct monsync_lock *monsync_table_add(struct monsync_table *table, u32 index);
void monsync_table_remove(struct monsync_table *table, struct monsync_lock *lock);
struct monsync_hold *monsync_table_take_hold(struct monsync_table *table);
void monsync_table_give_hold(struct monsync_table *table, struct monsync_hold *hold);

/* Notes the seat of a client that has ended, and its id if that is yet to come round. */
static inline void monsync_table_bury(struct monsync_table *table, u32 seat, u32 id)
{
	table->dead_seats |= seat;
	table->first_stale_id = min(table->first_stale_id, id);
	table->next_stale_id = min(table->next_stale_id, id);
}

static inline bool monsync_table_has_dead_seats(const struct monsync_table *table)
{
	return table->dead_seats | table->reclaiming_seats;
}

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

/* The least time that running threads get between two heirs of one lock. */
#define MONSYNC_HANDOFF_INTERVAL_NS (4 * NSEC_PER_MSEC)

struct monsync_request *monsync_first_in_tree(struct monsync_lock *lock, u32 list);
ktime_t monsync_new_arrival(struct monsync_object *obj, bool read_clock);
void monsync_waitlist_put(struct monsync_request *req, u32 list);
void monsync_waitlist_del(struct monsync_request *req, bool served);
void monsync_consider_handoff(struct monsync_request *req);

/* The order of service: by priority, then by arrival. One that has no place yet comes last. */
static inline bool monsync_precedes(const struct monsync_request *a,
				    const struct monsync_request *b)
{
	if (a->priority != b->priority)
		return a->priority > b->priority;
	return (u64)a->arrival - 1 < (u64)b->arrival - 1;
}

/* Either may be NULL. */
static inline struct monsync_request *monsync_earlier(struct monsync_request *a,
						      struct monsync_request *b)
{
	return !a || (b && monsync_precedes(b, a)) ? b : a;
}

static inline struct monsync_request *monsync_first(struct monsync_lock *lock, u32 list)
{
	struct monsync_request *req;

	if (list < MONSYNC_NR_PLAIN_LISTS)
		return list_first_entry_or_null(&lock->lists[list], struct monsync_request, link);
	req = RB_EMPTY_ROOT(&lock->tree) ? NULL : monsync_first_in_tree(lock, list);
	return req && req->list == list ? req : NULL;
}

/* One that is stopped or in a handler gets a signal only if nobody else can use it. */
static inline struct monsync_request *monsync_next_to_signal(struct monsync_lock *lock, u32 cond)
{
	return monsync_first(lock, MONSYNC_COND + cond) ?: monsync_first(lock, MONSYNC_COND_INTERRUPTED + cond);
}

/* The longest waiter on a condition, whether or not it is in the module. */
static inline struct monsync_request *monsync_first_on_cond(struct monsync_lock *lock, u32 cond)
{
	return monsync_earlier(monsync_first(lock, MONSYNC_COND + cond),
			       monsync_first(lock, MONSYNC_COND_INTERRUPTED + cond));
}

static inline bool monsync_is_in(const struct monsync_request *req, u32 list)
{
	return req->state == MONSYNC_QUEUED && req->list == list;
}

static inline bool monsync_is_on_cond(const struct monsync_request *req)
{
	return req->state == MONSYNC_QUEUED && req->list >= MONSYNC_COND;
}

/* Will it come to compete for the lock, with no further wake-up? */
static inline bool monsync_is_awake(const struct monsync_request *req)
{
	return monsync_is_in(req, MONSYNC_WOKEN) || monsync_is_in(req, MONSYNC_RUNNABLE);
}

/* Is anybody asleep who wants the lock itself, and is not handed it in any case? */
static inline bool monsync_has_sleepers(struct monsync_lock *lock)
{
	return monsync_first(lock, MONSYNC_WAKE_ALL) || monsync_first(lock, MONSYNC_ENTRY);
}

/* Must @req let a sleeper in ENTRY go first, because the object keeps strict order? */
static inline bool monsync_is_behind(struct monsync_lock *lock, const struct monsync_request *req)
{
	const struct monsync_request *first;

	if (!monsync_is_ordered(lock->obj))
		return false;
	first = monsync_first(lock, MONSYNC_ENTRY);
	return first && monsync_precedes(first, req);
}

/* How much of the lock is kept for an heir that @req would overtake. */
static inline u64 monsync_handoff_demand(const struct monsync_lock *lock,
				   const struct monsync_request *req)
{
	return lock->handoff && monsync_precedes(lock->handoff, req) ? lock->handoff->count : 0;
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

void monsync_word_close(struct monsync_lock *lock);
void monsync_word_publish(struct monsync_lock *lock);
struct monsync_lock *monsync_word_expand(struct monsync_table *table, u32 index);
bool monsync_word_collapse(struct monsync_lock *lock);

void monsync_arm_wake_timeout(struct monsync_lock *lock);
bool monsync_wake_waiters(struct monsync_lock *lock);
void monsync_enqueue_spinning(struct monsync_request *req);
void monsync_enqueue(struct monsync_request *req);
void monsync_reserve_for_restart(struct monsync_request *req);

/* The one that a lock is kept for may never come back, and so fails no try of an idle lock. */
static inline bool monsync_is_kept_from(const struct monsync_lock *lock, const struct monsync_request *req)
{
	return lock->reserved_for && (!req->waiter->only_tries || monsync_nr_holders(lock) || lock->nr_waiters);
}

/* May the caller have the lock now? */
static inline bool monsync_can_acquire(const struct monsync_request *req)
{
	struct monsync_lock *lock = req->hold->lock;

	return (!monsync_is_kept_from(lock, req) && req->obj->ops->can_acquire(lock, req)) ||
	       monsync_request_nests(req);
}

void monsync_after_lock(struct monsync_object *obj);
bool monsync_unlock_once(struct monsync_object *obj);
bool monsync_lock_once(struct monsync_object *obj);
void monsync_lock_object(struct monsync_object *obj);
void monsync_unlock_without_boosts(struct monsync_object *obj);
u64 monsync_tokens_on_offer(struct monsync_object *obj);

/* An update of an object lasts from monsync_lock_object() to monsync_unlock_object(). settle.c says what they do. */

void monsync_lock_objects(struct monsync_multi_waiter *multi);
void monsync_unlock_objects(struct monsync_multi_waiter *multi);

static inline void monsync_unlock_object(struct monsync_object *obj)
{
	monsync_unlock_without_boosts(obj);
	if (obj->flags & MONSYNC_F_PRIORITY)
		monsync_apply_boosts();
}

/* NULL for a lock of a set that has never been used. One index in each update. */
static inline struct monsync_lock *monsync_get_lock(struct monsync_object *obj, u32 index)
{
	if (unlikely(obj->eventcounts))
		return &obj->eventcounts[index != MONSYNC_EVENT_MESSAGE].lock;
	return obj->table ? monsync_word_expand(obj->table, index) : &obj->lock;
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
