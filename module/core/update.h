/* SPDX-License-Identifier: GPL-2.0 */
/* An update of an object lasts from monsync_begin() to monsync_end(). settle.c says what they do. */
#ifndef MONSYNC_CORE_UPDATE_H
#define MONSYNC_CORE_UPDATE_H

#include "chain.h"
#include "settle.h"
#include "word.h"

void monsync_begin_several(struct monsync_request *requests, unsigned int count, struct mutex *nest);
void monsync_end_several(struct monsync_request *requests, unsigned int count, struct mutex *nest);

static inline void monsync_end(struct monsync_object *obj)
{
	monsync_settle(obj);
	if (obj->flags & MONSYNC_F_PRIORITY)
		monsync_apply_boosts();
}

/* NULL for a lock of a set that has never been used. One index in each update. */
static inline struct monsync_lock *monsync_lock_at(struct monsync_object *obj, u32 index)
{
	if (unlikely(obj->bells))
		return &obj->bells[index != MONSYNC_BELL_MESSAGE].lock;
	return obj->table ? monsync_word_expand(obj->table, index) : &obj->lock;
}

/* Lets others in, in the middle of long work. */
static inline void monsync_pause(struct monsync_object *obj)
{
	monsync_end(obj);
	cond_resched();
	monsync_begin(obj);
}

#endif /* MONSYNC_CORE_UPDATE_H */
