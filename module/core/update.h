/* SPDX-License-Identifier: GPL-2.0 */
/* An update of an object lasts from monsync_lock_object() to monsync_unlock_object(). settle.c says what they do. */
#ifndef MONSYNC_CORE_UPDATE_H
#define MONSYNC_CORE_UPDATE_H

#include "chain.h"
#include "settle.h"
#include "word.h"

void monsync_lock_objects(struct monsync_request *requests, unsigned int count, struct mutex *nest);
void monsync_unlock_objects(struct monsync_request *requests, unsigned int count, struct mutex *nest);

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

#endif /* MONSYNC_CORE_UPDATE_H */
