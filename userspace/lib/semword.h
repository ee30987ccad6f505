/* SPDX-License-Identifier: MIT */
/* The word of a semaphore, whether that is an object or one of a set. */
#ifndef MONSYNC_SEMWORD_H
#define MONSYNC_SEMWORD_H

#include "internal.h"

/* Takes @n tokens, and sets @seat, if that is not 0, to say that they are borrowed. */
static inline bool take_tokens(__u64 *word, uint32_t n, uint64_t seat)
{
	uint64_t value;

	do {
		value = word_read(word);
		if (value & (MONSYNC_WORD_CLOSED | seat) || (value & MONSYNC_WORD_VALUE) < n)
			return false;
	} while (!word_swap(word, value, value - n + seat));
	return true;
}

static inline enum attempt try_borrow(const struct acquisition *a)
{
	if (!a->me->seat || word_read(a->word) & a->me->seat)
		return NEEDS_MODULE;
	return take_tokens(a->word, 1, a->me->seat) ? SUCCEEDED : BUSY;
}

/* Only if the word shows every borrowed token can it tell that they all fit. */
static inline bool add_tokens(__u64 *word, uint32_t n, uint32_t max)
{
	uint64_t value;

	do {
		value = word_read(word);
		if (value & (MONSYNC_WORD_CLOSED | MONSYNC_WORD_UNSEATED) ||
		    (value & MONSYNC_WORD_VALUE) + n + __builtin_popcountll(value & MONSYNC_WORD_SEATS) > max)
			return false;
	} while (!word_swap(word, value, value + n));
	return true;
}

static inline bool give_back_token(__u64 *word, const struct client *me)
{
	uint64_t value;

	do {
		value = word_read(word);
		if (!likely(value & me->seat && !(value & MONSYNC_WORD_CLOSED)))
			return false;
	} while (!word_swap(word, value, value - me->seat + 1));
	return true;
}

#endif /* MONSYNC_SEMWORD_H */
