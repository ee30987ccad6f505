/* SPDX-License-Identifier: MIT */
/* Fast paths on the word of a semaphore, which is either an object or one semaphore of a set. */
#ifndef MONSYNC_SEMWORD_H
#define MONSYNC_SEMWORD_H

#include "internal.h"

/* Takes @n tokens. If @seat is not 0, also sets that bit to record that the token is borrowed. */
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

/*
 * Free and borrowed tokens together must not pass @max. With UNSEATED set, the word does not show
 * every borrowed token, so only the module can check that.
 */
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
