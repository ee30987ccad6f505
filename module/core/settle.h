/* SPDX-License-Identifier: GPL-2.0 */
#ifndef MONSYNC_CORE_SETTLE_H
#define MONSYNC_CORE_SETTLE_H

#include "state.h"

void monsync_catch_up(struct monsync_object *obj);
bool monsync_try_settle(struct monsync_object *obj);
void monsync_begin(struct monsync_object *obj);
void monsync_settle(struct monsync_object *obj);
u64 monsync_tokens_on_offer(struct monsync_object *obj);

/* Tokens that were owed are taken as they become free, before anybody can see them. */
static inline void monsync_collect_arrears(struct monsync_object *obj)
{
	u32 some;

	if (likely(!obj->arrears))
		return;
	some = min_t(u64, obj->arrears, obj->lock.tokens);
	obj->arrears -= some;
	obj->lock.tokens -= some;
}

#endif /* MONSYNC_CORE_SETTLE_H */
