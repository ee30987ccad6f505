/* SPDX-License-Identifier: GPL-2.0 */
#ifndef MONSYNC_CORE_WORD_H
#define MONSYNC_CORE_WORD_H

#include "state.h"

void monsync_word_close(struct monsync_lock *lock);
void monsync_word_publish(struct monsync_lock *lock);
struct monsync_lock *monsync_word_expand(struct monsync_table *table, u32 index);
bool monsync_word_collapse(struct monsync_lock *lock);

/* A guess, made outside an update, at whether nobody is inside a monitor. */
static inline bool monsync_word_looks_free(const struct monsync_object *obj)
{
	return !(atomic64_read(obj->lock.word) & MONSYNC_WORD_VALUE);
}

#endif /* MONSYNC_CORE_WORD_H */
