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

/* One transfer of tokens between a word and an entry. */
struct transfer {
	__u64 *word, *entry;
	uint64_t key;		/* of the entry while it has no mark */
	uint64_t name;		/* its value of TRANSFER */
};

/* Step T1, on an entry from which @less tokens can be taken. The mark's key is @n: see struct monsync_line. */
static inline bool mark_entry(struct transfer *t, const struct acquisition *a, uint64_t state, uint32_t n, uint32_t less)
{
	uint64_t mark = state | (uint64_t)n << MONSYNC_KEY_SHIFT, old, count;
	unsigned int nr = a->index % MONSYNC_NR_ENTRIES;

	t->word = a->word;
	t->key = (uint64_t)a->index << MONSYNC_KEY_SHIFT;
	for (unsigned int left = MONSYNC_NR_ENTRIES; left; left--, nr = (nr + 1) % MONSYNC_NR_ENTRIES) {
		t->entry = &a->me->line->entries[nr];
		t->name = MONSYNC_TRANSFER_OF(a->me->mark, nr);
		old = word_read(t->entry);
		count = old ? old ^ t->key : 0;
		if (likely(count <= MONSYNC_ENTRY_COUNT && count >= less && word_swap(t->entry, old, mark | (count - less))))
			return true;
	}
	return false;
}

/* Steps T3 and T5: gives the entry @state, and adds @more to its count. A revoked line is left alone. */
static inline void update_entry(const struct transfer *t, uint64_t state, uint32_t more)
{
	uint64_t old, count;

	do {
		old = word_read(t->entry);
		count = (old & MONSYNC_ENTRY_COUNT) + more;
	} while (likely(old != MONSYNC_WORD_REVOKED) &&
		 !likely(word_swap(t->entry, old, state || count ? state | t->key | count : 0)));
}

/* Steps T3 to T5. If TRANSFER cannot be cleared, the entry has to keep its mark. */
static inline void settle(const struct transfer *t, const struct acquisition *a, uint32_t more)
{
	uint64_t value;

	update_entry(t, MONSYNC_ENTRY_SETTLED, more);
	do {
		value = word_read(t->word);
	} while (likely(!(value & MONSYNC_WORD_CLOSED)) && !likely(word_swap(t->word, value, value & ~t->name)));
	if (likely(!(value & MONSYNC_WORD_CLOSED)) || !monsync_call(a->obj, MONSYNC_IOC_END_TRANSFER, a->index))
		update_entry(t, 0, 0);
}

static inline bool can_transfer(uint64_t value, uint32_t tokens_needed)
{
	return !(value & (MONSYNC_WORD_CLOSED | MONSYNC_WORD_TRANSFER)) && (value & MONSYNC_WORD_VALUE) >= tokens_needed;
}

/* What step T2 sets in the word, when @n tokens go to the entry. */
static inline uint64_t flags_to_borrow(const struct transfer *t, uint32_t n)
{
	bool is_many = (word_read(t->entry) & MONSYNC_ENTRY_COUNT) + n > MONSYNC_FEW_TOKENS;

	return t->name | MONSYNC_WORD_LENT | (is_many ? MONSYNC_WORD_MANY_LENT : 0);
}

enum attempt monsync_try_borrow(const struct acquisition *a)
{
	uint64_t value = word_read(a->word);
	uint32_t n = tokens_of(a);
	struct transfer t;

	if (!(value & MONSYNC_WORD_BORROWER) && n == 1 && a->obj->kind == MONSYNC_SEM && borrow_in_word(a->word, a->me))
		return SUCCEEDED;
	if (!likely(can_transfer(value, n)))
		return blocked_by_count(a, value, n);
	if (!likely(mark_entry(&t, a, MONSYNC_ENTRY_BORROWING, a->n, 0)))
		return NEEDS_MODULE;
	while (!likely(word_swap(t.word, value, (value - n) | flags_to_borrow(&t, n)))) {
		value = word_read(t.word);
		if (!can_transfer(value, n)) {
			update_entry(&t, 0, 0);
			return BUSY;
		}
	}
	settle(&t, a, n);
	return SUCCEEDED;
}

static inline bool give_back_from_line(const struct acquisition *a, uint32_t n)
{
	int pauses = TRANSFER_PAUSES;
	struct transfer t;
	uint64_t value;

	if (!likely(mark_entry(&t, a, MONSYNC_ENTRY_RETURNING, a->n, n)))
		return false;
	while (value = word_read(t.word), !likely(can_transfer(value, 0) && word_swap(t.word, value, (value + n) | t.name))) {
		if (value & MONSYNC_WORD_CLOSED || !pauses--) {
			update_entry(&t, 0, n);
			return false;
		}
		relax();
	}
	settle(&t, a, 0);
	return true;
}

/* Moves the token that the word records into the line, for a return of several tokens at once. */
static bool move_to_line(const struct acquisition *a)
{
	uint64_t value = word_read(a->word), mine = borrower_of(a->me);
	struct transfer t;

	if (!mine || (value & MONSYNC_WORD_BORROWER) != mine || !can_transfer(value, 0) ||
	    !mark_entry(&t, a, MONSYNC_ENTRY_BORROWING, 1, 0))
		return false;
	if (!word_swap(t.word, value, (value - mine) | flags_to_borrow(&t, 1))) {
		update_entry(&t, 0, 0);
		return false;
	}
	settle(&t, a, 1);
	return true;
}

static slow_path bool give_back_with_word(const struct acquisition *a)
{
	return a->n == 1 ? give_back_from_word(a->word, a->me) : move_to_line(a) && give_back_from_line(a, a->n);
}

flattened bool monsync_give_back_quickly(const struct acquisition *a)
{
	if (!likely(!(word_read(a->word) & MONSYNC_WORD_CLOSED)))
		return false;
	return likely(give_back_from_line(a, tokens_of(a))) || (a->obj->kind == MONSYNC_SEM && give_back_with_word(a));
}
