/* SPDX-License-Identifier: MIT */
/* The clients' lines, and the fast paths that a single lock shares with a lock of a set. */
#ifndef MONSYNC_LINES_H
#define MONSYNC_LINES_H

#include "internal.h"

/* Lines: lines.c */

#define LINES_SIZE (MONSYNC_NR_LINES * sizeof(struct monsync_line))

/* Stands in for a line that cannot be had. No entry of it is free, and none is any lock's. */
extern struct monsync_line monsync_no_line;

/* Maps the lines beyond the page, if that has not been done yet. Returns NULL on failure. */
struct monsync_line *monsync_map_lines(struct monsync *obj);

/* Line number @nr, which is less than MONSYNC_NR_LINES. The thread has joined @obj. */
static inline struct monsync_line *line_at(struct monsync *obj, uint32_t nr)
{
	struct monsync_line *lines = (struct monsync_line *)obj->page;

	if (!likely(nr < MONSYNC_LINES_IN_PAGE))
		lines = READ_ONCE(obj->lines) ?: monsync_map_lines(obj);
	return lines ? &lines[nr] : &monsync_no_line;
}

static inline __u64 *word_at(const struct monsync *set, uint32_t index)
{
	return (__u64 *)set->annex + index;
}

/* An entry with no state, and with @count shares of lock @index. */
static inline uint64_t entry_of(uint32_t index, uint64_t count)
{
	return count ? (uint64_t)index << MONSYNC_KEY_SHIFT | count : 0;
}

/* Does @entry have shares of lock @index, and no state? */
static inline bool is_entry_of(uint64_t entry, uint32_t index)
{
	return entry >> MONSYNC_KEY_SHIFT == index && entry;
}

/* The entry that is tried @nth for lock @index. The usual one, at 0, is nearly always the right one. */
static inline __u64 *entry_at(struct monsync_line *line, uint32_t index, unsigned int nth)
{
	return &line->entries[(index + nth) % MONSYNC_NR_ENTRIES];
}

/* Why an attempt has failed */

/* A set's word goes on naming an owner that has ended, but that owner's line does not. */
static inline bool is_alive(struct monsync *set, uint64_t value)
{
	uint32_t nr = (value >> MONSYNC_HINT_SHIFT) % MONSYNC_NR_LINES, id = value & MONSYNC_WORD_VALUE;

	return id == MONSYNC_WORD_VALUE || (nr >= MONSYNC_FIRST_LINE && word_read(&line_at(set, nr)->id) == id);
}

/* The outcome for a word of @value, which is closed or has an owner or a claim. */
static inline enum attempt blocked_by_owner(const struct acquisition *a, uint64_t value)
{
	if (a->deadline != MONSYNC_NOWAIT || !(value & MONSYNC_WORD_VALUE) || value & MONSYNC_WORD_CLAIM)
		return BUSY;
	if ((uint32_t)value == id_of(a->me) && !(a->obj->flags & MONSYNC_ANY_THREAD))
		return NEEDS_MODULE;
	return a->obj->kind != MONSYNC_SET || is_alive(a->obj, value) ? HELD : NEEDS_MODULE;
}

/* The outcome for a semaphore whose word of @value has not given @n tokens. */
static inline enum attempt blocked_by_count(const struct acquisition *a, uint64_t value, uint32_t n)
{
	bool too_few = (value & MONSYNC_WORD_VALUE) < n && value != MONSYNC_WORD_REVOKED;

	return a->deadline == MONSYNC_NOWAIT && too_few ? HELD : BUSY;
}

/* Read and write locks: readers.c. A function that returns false leaves the job to the module. */

enum attempt monsync_try_read(const struct acquisition *a);
enum attempt monsync_try_write(const struct acquisition *a);
bool monsync_is_reading(const struct client *me, uint32_t index);
bool monsync_drop_read(const struct client *me, uint32_t index);
bool monsync_downgrade_quickly(const struct acquisition *a);
enum attempt monsync_upgrade_quickly(const struct acquisition *a);

/* Step R2 for the @entry that R1 has filled, and R3 if that fails. */
enum attempt monsync_confirm_read(__u64 *word, const struct client *me, uint32_t index, __u64 *entry);

static inline uint64_t hint_of(const struct client *me)
{
	return (uint64_t)me->hint << MONSYNC_HINT_SHIFT;
}

/* Step R1, if the usual entry is free or is this lock's. */
static inline bool begin_read(const struct client *me, uint32_t index)
{
	__u64 *entry = entry_at(me->line, index, 0);
	uint64_t old = word_read(entry), new = (old ?: (uint64_t)index << MONSYNC_KEY_SHIFT) + 1;

	return new >> MONSYNC_KEY_SHIFT == index && word_swap(entry, old, new);
}

/* One try at step R2. */
static inline bool admit_reader(__u64 *word, uint64_t hints)
{
	uint64_t value = __atomic_load_n(word, __ATOMIC_SEQ_CST);

	return !(value & (MONSYNC_WORD_CLOSED | MONSYNC_WORD_VALUE)) &&
	       (likely((value | hints) == value) || word_swap(word, value, value | hints));
}

/* One try at step R3, on an entry that has been read as @old. */
static inline bool subtract_read(__u64 *entry, uint64_t old)
{
	return word_swap(entry, old, (old - 1) & MONSYNC_ENTRY_COUNT ? old - 1 : 0);
}

/* Releases a write lock with no undo log, or a read lock in the usual entry. */
static inline bool unlock_quickly(const struct monsync *obj, __u64 *word, const struct client *me, uint32_t index)
{
	__u64 *entry;
	uint64_t old;

	if ((uint32_t)word_read(word) == id_of(me))
		return !READ_ONCE(obj->slow_flags) && word_swap(word, me->mark, 0);
	entry = entry_at(me->line, index, 0);
	old = word_read(entry);
	return is_entry_of(old, index) && subtract_read(entry, old);
}

/* Tokens: borrowers.c */

enum attempt monsync_try_borrow(const struct acquisition *a);
bool monsync_give_back_quickly(const struct acquisition *a);

static inline uint32_t tokens_of(const struct acquisition *a)
{
	return a->obj->kind == MONSYNC_SET ? 1 : a->n;
}

static inline bool take_tokens(__u64 *word, uint32_t n)
{
	uint64_t value;

	do {
		value = word_read(word);
		if (value & MONSYNC_WORD_CLOSED || (value & MONSYNC_WORD_VALUE) < n)
			return false;
	} while (!word_swap(word, value, value - n));
	return true;
}

/* Free and borrowed tokens together must not pass @max. The word has only a bound on the borrowed ones. */
static inline bool add_tokens(__u64 *word, uint32_t n, uint32_t max)
{
	uint64_t value, borrowed;

	do {
		value = word_read(word);
		borrowed = value & MONSYNC_WORD_LENT ? MONSYNC_FEW_LENT : !!(value & MONSYNC_WORD_BORROWER);
		if (value & (MONSYNC_WORD_CLOSED | MONSYNC_WORD_MANY_LENT) ||
		    (value & MONSYNC_WORD_VALUE) + borrowed + n > max)
			return false;
	} while (!word_swap(word, value, value + n));
	return true;
}

/* The client's value of BORROWER in a single semaphore, or 0 if its line's number is too high for that. */
static inline uint64_t borrower_of(const struct client *me)
{
	return me->mark <= MONSYNC_WORD_BORROWER >> MONSYNC_BORROWER_SHIFT ? me->mark << MONSYNC_BORROWER_SHIFT : 0;
}

/* Borrows one token and records that in the word, unless another borrower is recorded there. */
static inline bool borrow_in_word(__u64 *word, const struct client *me)
{
	uint64_t value = word_read(word);

	return borrower_of(me) && !(value & (MONSYNC_WORD_CLOSED | MONSYNC_WORD_BORROWER)) &&
	       value & MONSYNC_WORD_VALUE && word_swap(word, value, value - 1 + borrower_of(me));
}

static inline bool give_back_from_word(__u64 *word, const struct client *me)
{
	uint64_t value;

	do {
		value = word_read(word);
		if (!borrower_of(me) || (value & (MONSYNC_WORD_CLOSED | MONSYNC_WORD_BORROWER)) != borrower_of(me))
			return false;
	} while (!word_swap(word, value, value + 1 - borrower_of(me)));
	return true;
}

/* Any acquisition */

/* Fills in the rest of @a from its object, op and n. Returns its attempt, or NULL if only the module will do. */
static inline attempt_fn *prepare(struct acquisition *a)
{
	static attempt_fn *const attempts[] = {
		[MONSYNC_ENTER] = monsync_try_enter,
		[MONSYNC_BORROW] = monsync_try_borrow,
		[MONSYNC_READ] = monsync_try_read,
		[MONSYNC_WRITE] = monsync_try_write,
	};
	struct monsync *obj = a->obj;

	if ((unsigned int)a->op > MONSYNC_WRITE || !(READ_ONCE(obj->fast_ops) >> a->op & 1))
		return NULL;
	if (obj->kind == MONSYNC_SET ? a->n >= obj->nr_words : a->n - 1 >= (obj->max ?: 1))
		return NULL;
	a->index = obj->kind == MONSYNC_SET ? a->n : 0;
	a->word = obj->kind == MONSYNC_SET ? word_at(obj, a->n) : word_of(obj);
	/* A down leaves no record, so it needs no client. */
	if (a->op == MONSYNC_DOWN)
		return monsync_try_down;
	a->me = client_of(obj, obj->kind);
	return a->me ? attempts[a->op] : NULL;
}

#endif /* MONSYNC_LINES_H */
