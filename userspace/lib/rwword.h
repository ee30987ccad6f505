/* SPDX-License-Identifier: MIT */
/* Fast paths on the word of a reader/writer lock, which is either an object or one lock of a set. */
#ifndef MONSYNC_RWWORD_H
#define MONSYNC_RWWORD_H

#include "internal.h"

/* The bits of @value that show this thread's read lock; 0 if none do. */
static inline uint64_t my_read_bits(const struct client *me, uint64_t value)
{
	if (value & me->seat)
		return me->seat;
	return (value & WORD_NAMED) == (MONSYNC_WORD_READING | me->id) ? value & WORD_NAMED : 0;
}

/* A reader with no seat stores its id in the word instead. The word has room for only one id. */
static inline enum attempt take_shared(const struct acquisition *a)
{
	const struct client *me = a->me;
	uint64_t value;

	do {
		value = word_read(a->word);
		if (my_read_bits(me, value))
			return NEEDS_MODULE;
		if (value & MONSYNC_WORD_CLOSED || READ_ONCE(a->obj->page->writer_spins))
			return BUSY;
		if (value & WORD_NAMED && !(me->seat && value & MONSYNC_WORD_READING))
			return BUSY;
	} while (!word_swap(a->word, value, value | me->mark));
	return SUCCEEDED;
}

/* Gives up the read lock or the write lock. */
static inline bool unlock_quickly(__u64 *word, const struct client *me)
{
	uint64_t value, mine;

	do {
		value = word_read(word);
		mine = (value & WORD_NAMED) == me->id ? me->id : my_read_bits(me, value);
		if (!likely(mine && !(value & MONSYNC_WORD_CLOSED)))
			return false;
	} while (!likely(word_swap(word, value, value & ~mine)));
	return true;
}

#endif /* MONSYNC_RWWORD_H */
