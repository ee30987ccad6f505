// SPDX-License-Identifier: MIT
/*
 * Borrowed tokens. A semaphore's count and the record of who has borrowed must change as one step,
 * or a kill in between would lose tokens.
 *
 * The word has room for the record of one token, which one CAS can therefore borrow: see lines.h.
 * Every other token is recorded in its borrower's line, and gets there or back by a *transfer*:
 *
 *   T1 mark an entry as BORROWING or RETURNING; to return, also subtract from its count
 *   T2 change the word's count, and name the entry in the word's TRANSFER
 *   T3 mark the entry as SETTLED; to borrow, also add to its count
 *   T4 clear TRANSFER
 *   T5 clear the entry's mark
 *
 * If the process dies between T1 and T3, TRANSFER tells the module whether T2 has happened. A process
 * that stops between T2 and T4 blocks nobody, but others have to call the module for their transfers.
 *
 * The mark keeps the process's other threads off the entry. The module can still import its count at
 * any time, so every step is a CAS.
 */
#include "lines.h"

/* How long a return waits for another transfer to end, before it calls the module. */
#define TRANSFER_PAUSES 32

/* Moves @entry from state @from to @to, and adds @more to its count. Fails only if the line is revoked. */
static inline void advance(__u64 *entry, uint64_t from, uint64_t to, uint32_t index, uint32_t more)
{
	uint64_t old, count;

	do {
		old = word_read(entry);
		count = (old & MONSYNC_ENTRY_COUNT) + more;
	} while ((old & MONSYNC_ENTRY_STATE) == from && old != MONSYNC_WORD_REVOKED &&
		 !word_swap(entry, old, to ? to | (uint64_t)index << MONSYNC_KEY_SHIFT | count : entry_of(index, count)));
}

static inline uint64_t transfer_of(const struct acquisition *a, const __u64 *entry)
{
	return MONSYNC_TRANSFER_OF(a->me->mark, (uint64_t)(entry - a->me->line->entries));
}

/* Steps T3 to T5. If TRANSFER cannot be cleared, the entry has to keep its mark. */
static inline void settle(const struct acquisition *a, __u64 *entry, uint64_t state, uint32_t more)
{
	uint64_t value;

	advance(entry, state, MONSYNC_ENTRY_SETTLED, a->index, more);
	do {
		value = word_read(a->word);
	} while (!(value & MONSYNC_WORD_CLOSED) && !word_swap(a->word, value, value & ~MONSYNC_WORD_TRANSFER));
	if (!(value & MONSYNC_WORD_CLOSED) || !monsync_call(a->obj, MONSYNC_IOC_END_TRANSFER, a->index))
		advance(entry, MONSYNC_ENTRY_SETTLED, 0, a->index, 0);
}

/* Step T1, on an entry from which @less tokens can be taken. Returns the entry, or NULL. */
static inline __u64 *mark_entry(const struct acquisition *a, uint64_t state, uint32_t less)
{
	/* The key is the index in a set, and otherwise the number of tokens. */
	uint64_t mark = state | (uint64_t)a->n << MONSYNC_KEY_SHIFT, old;

	for (unsigned int nth = 0; nth < MONSYNC_NR_ENTRIES; nth++) {
		__u64 *entry = entry_at(a->me->line, a->index, nth);

		while (old = word_read(entry), (!old || is_entry_of(old, a->index)) && (old & MONSYNC_ENTRY_COUNT) >= less)
			if (word_swap(entry, old, mark | ((old & MONSYNC_ENTRY_COUNT) - less)))
				return entry;
	}
	return NULL;
}

static inline bool can_transfer(uint64_t value, uint32_t tokens_needed)
{
	return !(value & (MONSYNC_WORD_CLOSED | MONSYNC_WORD_TRANSFER)) && (value & MONSYNC_WORD_VALUE) >= tokens_needed;
}

/* What step T2 adds to the word, when @n tokens go to @entry. */
static inline uint64_t flags_to_borrow(const struct acquisition *a, const __u64 *entry, uint32_t n)
{
	bool is_many = (word_read(entry) & MONSYNC_ENTRY_COUNT) + n > MONSYNC_FEW_TOKENS;

	return transfer_of(a, entry) | MONSYNC_WORD_LENT | (is_many ? MONSYNC_WORD_MANY_LENT : 0);
}

enum attempt monsync_try_borrow(const struct acquisition *a)
{
	uint64_t value = word_read(a->word), flags;
	uint32_t n = tokens_of(a);
	__u64 *entry;

	if (n == 1 && a->obj->kind == MONSYNC_SEM && borrow_in_word(a->word, a->me))
		return SUCCEEDED;
	if (!can_transfer(value, n))
		return blocked_by_count(a, value, n);
	entry = mark_entry(a, MONSYNC_ENTRY_BORROWING, 0);
	if (!entry)
		return NEEDS_MODULE;

	flags = flags_to_borrow(a, entry, n);
	for (; can_transfer(value, n); value = word_read(a->word)) {
		if (word_swap(a->word, value, (value - n) | flags)) {
			settle(a, entry, MONSYNC_ENTRY_BORROWING, n);
			return SUCCEEDED;
		}
	}
	advance(entry, MONSYNC_ENTRY_BORROWING, 0, a->index, 0);
	return BUSY;
}

static inline bool give_back_from_line(const struct acquisition *a, uint32_t n)
{
	__u64 *entry = mark_entry(a, MONSYNC_ENTRY_RETURNING, n);
	uint64_t value;

	if (!entry)
		return false;
	for (int pauses = TRANSFER_PAUSES; pauses && !((value = word_read(a->word)) & MONSYNC_WORD_CLOSED); pauses--) {
		if (can_transfer(value, 0) && word_swap(a->word, value, (value + n) | transfer_of(a, entry))) {
			settle(a, entry, MONSYNC_ENTRY_RETURNING, 0);
			return true;
		}
		relax();
	}
	advance(entry, MONSYNC_ENTRY_RETURNING, 0, a->index, n);
	return false;
}

/* Moves the token that the word records into the line, for a return of several tokens at once. */
static slow_path bool move_to_line(const struct acquisition *a)
{
	struct acquisition one = *a;
	uint64_t value;
	__u64 *entry;

	one.n = 1;
	entry = mark_entry(&one, MONSYNC_ENTRY_BORROWING, 0);
	if (!entry)
		return false;
	value = word_read(a->word);
	if (can_transfer(value, 0) && (value & MONSYNC_WORD_BORROWER) == borrower_of(a->me) &&
	    word_swap(a->word, value, (value - borrower_of(a->me)) | flags_to_borrow(a, entry, 1))) {
		settle(a, entry, MONSYNC_ENTRY_BORROWING, 1);
		return true;
	}
	advance(entry, MONSYNC_ENTRY_BORROWING, 0, 0, 0);
	return false;
}

bool monsync_give_back_quickly(const struct acquisition *a)
{
	uint32_t n = tokens_of(a);

	do {
		if (word_read(a->word) & MONSYNC_WORD_CLOSED)
			return false;
		if (give_back_from_line(a, n))
			return true;
	} while (n > 1 && borrower_of(a->me) && move_to_line(a));
	return n == 1 && a->obj->kind == MONSYNC_SEM && give_back_from_word(a->word, a->me);
}
