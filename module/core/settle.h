/* SPDX-License-Identifier: GPL-2.0 */
#ifndef MONSYNC_CORE_SETTLE_H
#define MONSYNC_CORE_SETTLE_H

#include "state.h"

void monsync_catch_up(struct monsync_object *obj);
bool monsync_try_settle(struct monsync_object *obj);
bool monsync_try_begin(struct monsync_object *obj);
void monsync_begin(struct monsync_object *obj);
void monsync_settle(struct monsync_object *obj);
u64 monsync_tokens_on_offer(struct monsync_object *obj);

#endif /* MONSYNC_CORE_SETTLE_H */
