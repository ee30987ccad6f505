/* SPDX-License-Identifier: GPL-2.0 */
/* The kinds of object: each kind's operations, and the functions that only that kind has. */
#ifndef MONSYNC_KINDS_H
#define MONSYNC_KINDS_H

#include "core/core.h"

/* Sets of monitors and sets of semaphores take different ioctls from every MONSYNC_KIND_*. */
enum { MONSYNC_CLASS_MONITORS = MONSYNC_KIND_BARRIER + 1, MONSYNC_CLASS_SEMAPHORES };

#define MONSYNC_QUEUE_ROLES (BIT(MONSYNC_ROLE_PRODUCER) | BIT(MONSYNC_ROLE_CONSUMER))

/**
 * monsync_nr_conds() - count the conditions of an object
 * @obj: a monitor, or a set of monitors
 *
 * Context: Any context.
 * Return: The number of conditions of all the object's monitors together.
 */
static inline u64 monsync_nr_conds(const struct monsync_object *obj)
{
	return (u64)(obj->count ?: 1) * MONSYNC_NR_CONDS;
}

/* monitor.c */
extern const struct monsync_kind_ops monsync_monitor_ops, monsync_monitor_set_ops, monsync_byte_queue_ops;
void monsync_cond_join(struct monsync_request *req);
void monsync_cond_suspend(struct monsync_request *req);
void monsync_cond_give_up(struct monsync_request *req, int outcome);
void monsync_cond_step_out(struct monsync_request *req);
void monsync_cond_step_in(struct monsync_request *req);
void monsync_cond_come_back(struct monsync_request *req);
int monsync_cond_resume(struct monsync_request *req);
void monsync_cond_signal(struct monsync_lock *lock, u32 cond);
void monsync_cond_broadcast(struct monsync_lock *lock, u32 cond);
void monsync_cond_hand_over(struct monsync_lock *lock, u32 cond);
int monsync_cond_share(struct monsync_request *req, u32 action);
int monsync_monitor_force_unlock(struct monsync_lock *lock);

/* tokens.c */
int monsync_sem_check_room(struct monsync_lock *lock, unsigned long count, u32 max, struct monsync_quota *payer);
int monsync_sem_up(struct monsync_lock *lock, unsigned long count, u32 max, struct monsync_quota *payer);
int monsync_sem_reduce(struct monsync_lock *lock, unsigned long count);
u64 monsync_jobserver_write_own(struct monsync_object *obj, size_t len);
u64 monsync_jobserver_write_extra(struct monsync_handle *handle, size_t len);
void monsync_jobserver_client_ended(struct monsync_client *client);
void monsync_jobserver_repay(struct monsync_handle *handle);
bool monsync_jobserver_has_records(const struct monsync_client *client);

/* sem.c */
extern const struct monsync_kind_ops monsync_sem_ops, monsync_sem_set_ops;
bool monsync_sem_can_acquire(struct monsync_lock *lock, const struct monsync_request *req);
struct monsync_request *monsync_sem_next(struct monsync_lock *lock);

/* barrier.c */
extern const struct monsync_kind_ops monsync_barrier_ops;
void monsync_barrier_check_in(struct monsync_client *client);
int monsync_barrier_outcome(const struct monsync_client *client, u32 round);
void monsync_barrier_enqueue(struct monsync_request *req, u32 round);
int monsync_barrier_arrive(struct monsync_request *req);
bool monsync_barrier_withdraw(struct monsync_lock *lock, const struct monsync_request *req);

/* rwlock.c */
extern const struct monsync_kind_ops monsync_rwlock_ops, monsync_rwlock_set_ops;
bool monsync_reader_outranks(const struct monsync_request *reader,
			     const struct monsync_request *writer);
int monsync_rwlock_downgrade(struct monsync_hold *hold);
int monsync_rwlock_upgrade(struct monsync_hold *hold);

/* slots.c */

/* What the users of a queue with slots wait on: there is one for messages and one for room. */
struct monsync_eventcount {
	struct monsync_lock lock;	/* its tokens are wake-ups */
	u32 count;			/* of notifications, in steps of MONSYNC_EVENT_STEP */
	u32 published;			/* its word in the page, as the module last wrote it */
	u32 round, wakeups;		/* a round ends at a wake timeout; wakeups are counted per round */
	bool handed_off;		/* a waiter has taken a wake-up during the present handoff */
	ktime_t notified_at;		/* pollers that arrived by this time are to be woken */
};

extern const struct monsync_kind_ops monsync_slots_ops;
void monsync_event_notify(struct monsync_lock *lock, u32 count);
bool monsync_event_check_ticket(struct monsync_lock *lock, u32 ticket);
u32 monsync_event_take_wakeup(struct monsync_lock *lock);
void monsync_event_poll(struct monsync_request *req);
bool monsync_slots_is_busy(const struct monsync_client *client);

/* set.c */
#define MONSYNC_WORDS_PER_PAGE (PAGE_SIZE / sizeof(u64))

/* The state that only a set has. The object's spinlock guards all but @pages. */
struct monsync_set {
	struct xarray pages;		/* of words; each is allocated when first used, and stays */
	struct rb_root locks;		/* the expanded locks, by index */

	struct list_head spare_locks, spare_holds;
	unsigned int nr_spare_locks, nr_spare_holds;

	/* reclaim.c */
	struct mutex reclaim_lock;
	u32 next_stale_id;		/* the lowest id that went stale since the last pass began */
};

int monsync_set_create(struct monsync_object *obj, const struct monsync_ioc_create *args);
void monsync_set_destroy(struct monsync_object *obj);
struct monsync_lock *monsync_set_expand(struct monsync_object *obj, u32 index);
struct monsync_hold *monsync_set_alloc_hold(struct monsync_client *client, struct monsync_lock *lock);
void monsync_set_free_hold(struct monsync_hold *hold);
bool monsync_set_has_spare_hold(struct monsync_object *obj);
int monsync_set_add_spare_holds(struct monsync_object *obj);
u64 *monsync_set_undo_used(struct monsync_lock *lock);
bool monsync_set_before_unlock(struct monsync_object *obj);
void monsync_set_client_ended(struct monsync_client *client);

/* These turn the operations of a kind of lock into those of a set of such locks. */
#define MONSYNC_SET_OPS					\
	.name		= "set",			\
	.kind		= MONSYNC_KIND_SET,		\
	.has_lines	= true,				\
	.create		= monsync_set_create,		\
	.destroy	= monsync_set_destroy,		\
	.get_lock	= monsync_set_expand,		\
	.alloc_hold	= monsync_set_alloc_hold,	\
	.free_hold	= monsync_set_free_hold,	\
	.has_spare_hold	= monsync_set_has_spare_hold,	\
	.add_spare_holds = monsync_set_add_spare_holds,	\
	.undo_used	= monsync_set_undo_used,	\
	.before_unlock	= monsync_set_before_unlock,	\
	.client_ended	= monsync_set_client_ended

atomic64_t *monsync_set_page(struct monsync_set *set, unsigned long nr);
atomic64_t *monsync_set_word(struct monsync_set *set, u32 index);
bool monsync_set_is_prepared(struct monsync_set *set, u32 index);
int monsync_set_prepare(struct monsync_object *obj, u32 index);
struct monsync_lock *monsync_set_find(struct monsync_set *set, u32 index);

/* reclaim.c */
bool monsync_next_in_use(struct monsync_object *obj, u32 *index);
int monsync_reclaim_ids(struct monsync_object *obj);

/* Visits each index whose lock may be owned, expanded or inconsistent. No object may be locked. */
#define monsync_for_each_in_use(set, index) \
	for (index = 0; monsync_next_in_use(set, &(index)); (index)++)

/* queue.c */
__poll_t monsync_byte_queue_poll(struct monsync_object *obj, __poll_t wanted);
__poll_t monsync_slots_poll(struct monsync_object *obj, __poll_t wanted);
void monsync_queue_wake_pollers(struct monsync_object *obj);
struct file *monsync_get_overflow(struct monsync_object *obj);

#endif /* MONSYNC_KINDS_H */
