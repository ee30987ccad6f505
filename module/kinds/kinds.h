/* SPDX-License-Identifier: GPL-2.0 */
/* The functions of kinds/. */
#ifndef MONSYNC_KINDS_H
#define MONSYNC_KINDS_H

#include <linux/poll.h>

#include "core/core.h"

/* Each kind's rules, and the operations that only it has. All are called in an update. */

extern const struct monsync_kind_ops monsync_monitor_ops, monsync_monitor_set_ops;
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

extern const struct monsync_kind_ops monsync_sem_ops, monsync_sem_set_ops;
bool monsync_sem_can_acquire(struct monsync_lock *lock, const struct monsync_request *req);
struct monsync_request *monsync_sem_next(struct monsync_lock *lock);
int monsync_sem_up(struct monsync_lock *lock, unsigned long count, u32 max);

extern const struct monsync_kind_ops monsync_rwlock_ops, monsync_rwlock_set_ops;
bool monsync_reader_outranks(const struct monsync_request *reader,
			     const struct monsync_request *writer);
int monsync_rwlock_downgrade(struct monsync_hold *hold);
int monsync_rwlock_upgrade(struct monsync_hold *hold);

extern const struct monsync_kind_ops monsync_slots_ops;
void monsync_event_notify(struct monsync_lock *lock, u32 count);
bool monsync_event_check_ticket(struct monsync_lock *lock, u32 ticket);
u32 monsync_event_take_wakeup(struct monsync_lock *lock);
void monsync_event_poll(struct monsync_request *req);
bool monsync_slots_is_busy(const struct monsync_client *client);

bool monsync_next_in_use(struct monsync_object *set, u32 *index);
void monsync_reclaim_seats(struct monsync_object *set);
int monsync_reclaim_ids(struct monsync_object *set);

/* Outside an update: each index of a set whose lock may be held, awaited or inconsistent. */
#define monsync_for_each_in_use(set, index) \
	for (index = 0; monsync_next_in_use(set, &(index)); (index)++)

__poll_t monsync_queue_poll(struct file *file, struct poll_table_struct *table);
long monsync_ioctl_overflow(struct monsync_handle *handle, unsigned long arg);

#endif /* MONSYNC_KINDS_H */
