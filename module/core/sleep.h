/* SPDX-License-Identifier: GPL-2.0 */
#ifndef MONSYNC_CORE_SLEEP_H
#define MONSYNC_CORE_SLEEP_H

#include "actor.h"
#include "object.h"

ktime_t monsync_deadline(u64 user_ns);
ktime_t monsync_spin_limit(ktime_t deadline);
bool monsync_owner_is_running(struct monsync_lock *lock);
void monsync_spin_on_owner(struct monsync_object *obj, ktime_t until);
bool monsync_spin_pays(struct monsync_actor *thread);
void monsync_spin(struct monsync_actor *thread, ktime_t deadline, bool head_start);
void monsync_sleep(struct monsync_actor *thread, ktime_t until);
bool monsync_is_interrupted(void);

static inline bool monsync_has_passed(ktime_t deadline)
{
	return !deadline || (deadline != KTIME_MAX && deadline <= ktime_get());
}

#endif /* MONSYNC_CORE_SLEEP_H */
