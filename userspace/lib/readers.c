// SPDX-License-Identifier: MIT
/*
 * Read locks and write locks. A reader writes only to its own cache line, so readers on different
 * CPUs do not slow each other down. The word has a hint for each group of lines in which a client has
 * read since the last write, and a writer looks only at those groups.
 *
 *   reader                                   writer, if there are hints
 *   R1 add 1 to an entry of its line         W1 put a claim in the word
 *   R2 read the word; if it is open and      W2 wait until no line of those groups
 *      has no writer, set the hint if           has an entry for the lock
 *      that is missing, and go in            W3 swap the claim for ownership, which
 *   R3 to leave, or if R2 fails, subtract 1     clears the hints
 *
 * All these accesses are sequentially consistent. So either R2 sees the claim, or W2 sees the entry.
 * R3 also orders the reader's accesses to the data before W2.
 *
 * Until W3 the writer holds nothing. A client that will not wait for the claim calls the module,
 * which cancels it, so that W3 fails. A writer that stops or dies in between thus delays nobody.
 *
 * The module may import an entry at any time after R1: see module/lines/shares.c. That grants the
 * lock, so a reader that finds nothing to subtract after a failed R2 has the lock after all.
 */
#include "lines.h"

/* How long a writer waits for the readers before it calls the module. */
#define CLAIM_PAUSES 64

static bool is_shared_by_threads(const struct monsync *obj)
{
	return obj->flags & MONSYNC_ANY_THREAD;
}

/* The hints that a read lock in @entry needs. */
static uint64_t hints_for(const struct client *me, uint32_t index, const __u64 *entry)
{
	return hint_of(me) | (entry == entry_at(me->line, index, 0) ? 0 : MONSYNC_WORD_DISPLACED);
}

/* Adds 1 to the client's entry for the lock, or else with @or_free to a free one. Returns that entry. */
static inline __u64 *add_read(const struct client *me, uint32_t index, bool or_free)
{
	for (unsigned int nth = 0; nth < MONSYNC_NR_ENTRIES; nth++) {
		__u64 *entry = entry_at(me->line, index, nth);
		uint64_t old;

		while (old = word_read(entry), old ? is_entry_of(old, index) && is_entry_of(old + 1, index) : or_free)
			if (word_swap(entry, old, old ? old + 1 : entry_of(index, 1)))
				return entry;
	}
	return NULL;
}

bool monsync_drop_read(const struct client *me, uint32_t index)
{
	for (unsigned int nth = 0; nth < MONSYNC_NR_ENTRIES; nth++) {
		__u64 *entry = entry_at(me->line, index, nth);
		uint64_t old;

		while (is_entry_of(old = word_read(entry), index))
			if (subtract_read(entry, old))
				return true;
	}
	return false;
}

/*
 * Step R3 after a failed R2. If threads share the line, an earlier entry may be all that a writer
 * sees of another thread's read lock, so this tries the @entry that R1 filled first.
 */
static bool take_back_read(const struct client *me, uint32_t index, __u64 *entry)
{
	uint64_t old;

	while (is_entry_of(old = word_read(entry), index))
		if (subtract_read(entry, old))
			return true;
	return monsync_drop_read(me, index);
}

/* The read locks that @line has of lock @index. */
static inline uint64_t reads_in(struct monsync_line *line, uint32_t index)
{
	uint64_t count = 0, entry;

#pragma GCC unroll 8
	for (unsigned int nr = 0; nr < MONSYNC_NR_ENTRIES; nr++) {
		entry = __atomic_load_n(&line->entries[nr], __ATOMIC_SEQ_CST);
		if (!likely(!entry) && is_entry_of(entry, index))
			count += entry & MONSYNC_ENTRY_COUNT;
	}
	return count;
}

bool monsync_is_reading(const struct client *me, uint32_t index)
{
	return reads_in(me->line, index);
}

enum attempt monsync_confirm_read(__u64 *word, const struct client *me, uint32_t index, __u64 *entry)
{
	while (!(word_read(word) & (MONSYNC_WORD_CLOSED | MONSYNC_WORD_VALUE)))
		if (admit_reader(word, hints_for(me, index, entry)))
			return SUCCEEDED;
	if (take_back_read(me, index, entry))
		return BUSY;
	/* Orders the load that found the entry gone before the data. Pairs with import_entry()'s swap. */
	fence(__ATOMIC_ACQUIRE);
	return word_read(word) == MONSYNC_WORD_REVOKED ? NEEDS_MODULE : SUCCEEDED;
}

enum attempt monsync_try_read(const struct acquisition *a)
{
	uint64_t value = word_read(a->word);
	__u64 *entry;

	/* A thread that is reading already goes ahead of any writer, or the two would deadlock. */
	if (value & (MONSYNC_WORD_CLOSED | MONSYNC_WORD_VALUE))
		return !is_shared_by_threads(a->obj) && value & (MONSYNC_WORD_CLOSED | MONSYNC_WORD_CLAIM) &&
		       add_read(a->me, a->index, false) ? SUCCEEDED : blocked_by_owner(a, value);
	entry = add_read(a->me, a->index, true);
	if (!entry)
		return NEEDS_MODULE;
	return monsync_confirm_read(a->word, a->me, a->index, entry);
}

/* Waits for at most *@pauses until @line has no read lock, or only @own. Returns false if it still has more. */
static slow_path bool has_left(struct monsync_line *line, uint32_t index, uint64_t own, int *pauses)
{
	for (; reads_in(line, index) > own; relax())
		if ((*pauses)-- <= 0)
			return false;
	return true;
}

/*
 * Step W2, for at most @pauses. The caller's own line may have @own read locks. Returns a line that
 * has more, or monsync_no_line if a line cannot be seen, or NULL.
 */
static inline struct monsync_line *find_reader(const struct acquisition *a, uint64_t hints, uint64_t own, int pauses)
{
	uint32_t groups = (uint32_t)((hints & ~MONSYNC_WORD_DISPLACED) >> MONSYNC_HINT_SHIFT);
	size_t end = __atomic_load_n(&a->obj->page->nr_lines, __ATOMIC_SEQ_CST), usual = a->index % MONSYNC_NR_ENTRIES;
	struct monsync_line *first = (struct monsync_line *)a->obj->page, *rest = first, *line;

	if (!likely(end <= MONSYNC_LINES_IN_PAGE))
		rest = end > MONSYNC_NR_LINES ? NULL : READ_ONCE(a->obj->lines) ?: monsync_map_lines(a->obj);
	if (!rest)
		return &monsync_no_line;
	for (; groups; groups &= groups - 1) {
		for (size_t nr = MONSYNC_FIRST_LINE + (size_t)__builtin_ctz(groups); nr < end; nr += MONSYNC_NR_GROUPS) {
			line = (nr < MONSYNC_LINES_IN_PAGE ? first : rest) + nr;
			if (!likely(!(__atomic_load_n(&line->entries[usual], __ATOMIC_SEQ_CST) |
				      (hints & MONSYNC_WORD_DISPLACED))) &&
			    !has_left(line, a->index, line == a->me->line ? own : 0, &pauses))
				return line;
		}
	}
	return NULL;
}

/* Steps W1 to W3. A claim that fails is left for the module to cancel. */
static inline enum attempt claim(const struct acquisition *a, uint64_t hints, uint64_t own, int pauses)
{
	uint64_t claimed = hints | MONSYNC_WORD_CLAIM | id_of(a->me);

	if (!word_swap(a->word, hints, claimed))
		return BUSY;
	if (find_reader(a, hints, own, pauses))
		return NEEDS_MODULE;
	return take_word(a->obj, a->word, claimed, a->me) ? SUCCEEDED : NEEDS_MODULE;
}

/* The threads have one id. After a cancelled claim, one must not take another's new claim for its own. */
static slow_path enum attempt claim_for_process(const struct acquisition *a, uint64_t hints, uint64_t own, int pauses)
{
	enum attempt outcome;

	if (!word_swap(&a->me->line->claiming, 0, 1))
		return BUSY;
	outcome = claim(a, hints, own, pauses);
	word_swap(&a->me->line->claiming, 1, 0);
	return outcome;
}

/* A writer that will not wait for the readers should not disturb them either, so it looks first. */
static slow_path flattened enum attempt claim_if_unread(const struct acquisition *a, uint64_t hints, uint64_t own)
{
	const struct monsync_line *reader = find_reader(a, hints, own, 0);

	if (!reader)
		return is_shared_by_threads(a->obj) ? claim_for_process(a, hints, own, 0) : claim(a, hints, own, 0);
	if (a->deadline != MONSYNC_NOWAIT || reader == &monsync_no_line)
		return NEEDS_MODULE;
	/* Only the module says -EDEADLK. */
	return hints & hint_of(a->me) && !is_shared_by_threads(a->obj) && reads_in(a->me->line, a->index) > own ?
	       NEEDS_MODULE : HELD;
}

flattened enum attempt monsync_try_write(const struct acquisition *a)
{
	uint64_t value = word_read(a->word);

	if (!value)
		return take_word(a->obj, a->word, 0, a->me) ? SUCCEEDED : BUSY;
	if (value & ~MONSYNC_WORD_HINTS)
		return blocked_by_owner(a, value);
	if (!likely(may_spin(a) && !(a->obj->flags & MONSYNC_PREFER_READERS)))
		return claim_if_unread(a, value, 0);
	return is_shared_by_threads(a->obj) ? claim_for_process(a, value, 0, CLAIM_PAUSES) :
					      claim(a, value, 0, CLAIM_PAUSES);
}

/* The module imports nothing while there is an owner, so the new entry stays until the word is swapped. */
bool monsync_downgrade_quickly(const struct acquisition *a)
{
	__u64 *entry = word_read(a->word) == a->me->mark ? add_read(a->me, a->index, true) : NULL;

	if (!entry)
		return false;
	if (has_log(a->obj))
		commit(undo_used_of(a->obj, a->index));
	if (word_swap(a->word, a->me->mark, hints_for(a->me, a->index, entry)))
		return true;
	take_back_read(a->me, a->index, entry);
	return false;
}

enum attempt monsync_upgrade_quickly(const struct acquisition *a)
{
	uint64_t value = word_read(a->word);
	enum attempt outcome;

	if (!(value & hint_of(a->me)) || value & ~MONSYNC_WORD_HINTS || reads_in(a->me->line, a->index) != 1)
		return NEEDS_MODULE;
	outcome = claim_if_unread(a, value, 1);
	if (outcome == SUCCEEDED)
		monsync_drop_read(a->me, a->index);
	return outcome;
}
