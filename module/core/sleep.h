/* SPDX-License-Identifier: GPL-2.0 */
#ifndef MONSYNC_CORE_SLEEP_H
#define MONSYNC_CORE_SLEEP_H

#include <linux/poll.h>

#include "state.h"

ktime_t monsync_deadline(u64 user_ns);
bool monsync_is_interrupted(void);

ktime_t monsync_spin_limit(ktime_t start, ktime_t deadline);
bool monsync_keep_spinning(ktime_t until);
bool monsync_spin_pays(struct monsync_task *thread);
void monsync_spin(struct monsync_task *thread, ktime_t until);
void monsync_back_off(ktime_t start, ktime_t until);
bool monsync_sleep(struct monsync_task *thread, ktime_t until, bool or_reminder);

void monsync_wake_thread(struct monsync_object *obj, struct monsync_task *thread);
void monsync_unlock_and_wake(struct monsync_object *obj) __releases(&obj->spinlock);

static inline void monsync_wake_pollers(wait_queue_head_t *pollers)
{
	wake_up_interruptible_poll(pollers, EPOLLIN | EPOLLRDNORM);
}

static inline bool monsync_has_passed(ktime_t deadline)
{
	return !deadline || (deadline != KTIME_MAX && deadline <= ktime_get());
}

#endif /* MONSYNC_CORE_SLEEP_H */
