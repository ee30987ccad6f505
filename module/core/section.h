/* SPDX-License-Identifier: GPL-2.0 */
#ifndef MONSYNC_CORE_SECTION_H
#define MONSYNC_CORE_SECTION_H

#include "request.h"
#include "word.h"

void monsync_begin(struct monsync_object *obj);
void monsync_end(struct monsync_object *obj);
void monsync_begin_several(struct monsync_request *requests, unsigned int count);
void monsync_end_several(struct monsync_request *requests, unsigned int count);
u64 monsync_tokens_on_offer(struct monsync_object *obj);
void monsync_rescue_init(struct monsync_object *obj);

/* NULL for a lock of a set that has never been used. One index in each section. */
static inline struct monsync_lock *monsync_lock_at(struct monsync_object *obj, u32 index)
{
	return obj->table ? monsync_word_expand(obj->table, index) : &obj->lock;
}

/* Lets others in, in the middle of long work. */
static inline void monsync_pause(struct monsync_object *obj)
{
	monsync_end(obj);
	cond_resched();
	monsync_begin(obj);
}

#endif /* MONSYNC_CORE_SECTION_H */
