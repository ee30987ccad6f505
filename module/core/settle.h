/* SPDX-License-Identifier: GPL-2.0 */
#ifndef MONSYNC_CORE_SETTLE_H
#define MONSYNC_CORE_SETTLE_H

#include "state.h"

void monsync_after_lock(struct monsync_object *obj);
bool monsync_unlock_once(struct monsync_object *obj);
bool monsync_lock_once(struct monsync_object *obj);
void monsync_lock_object(struct monsync_object *obj);
void monsync_unlock_without_boosts(struct monsync_object *obj);
u64 monsync_tokens_on_offer(struct monsync_object *obj);

#endif /* MONSYNC_CORE_SETTLE_H */
