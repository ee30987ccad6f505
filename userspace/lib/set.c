// SPDX-License-Identifier: MIT
/*
 * Sets of reader/writer locks, whose words fill the annex. The library keeps
 * nothing for each lock, so it leaves nested read locks to the module.
 */
#include "rwword.h"

static inline __u64 *word_at(const struct monsync *set, uint32_t index)
{
	return (__u64 *)set->annex + index;
}

static inline bool has_word(const struct monsync *set, const struct client *me, uint32_t index)
{
	return is_client(me, set, MONSYNC_SET) && index < set->count;
}

/* Rejects a plain rwlock here, because the module would accept an index of 0 or 1 for it. */
static int call(struct monsync *set, unsigned int cmd, uint32_t index)
{
	return set->kind == MONSYNC_SET ? monsync_call(set, cmd, index) : monsync_wrong_kind(set);
}

/* A set's lock has no writer_spins flag, so a writer can stop new readers only by queueing in the module. */
static enum attempt take_unless_read(const struct acquisition *a)
{
	uint64_t readers = MONSYNC_WORD_READING | MONSYNC_WORD_SEATS | MONSYNC_WORD_UNSEATED;

	return word_read(a->word) & readers ? NEEDS_MODULE : monsync_take_exclusive(a);
}

static slow_path int lock_slowly(struct monsync *set, uint32_t index, uint64_t deadline,
				 enum monsync_op op)
{
	struct acquisition a = { set, NULL, NULL, op, index, deadline };

	if (set->kind != MONSYNC_SET)
		return monsync_wrong_kind(set);
	a.me = monsync_join(set, MONSYNC_SET);
	if (!a.me || index >= set->count)
		return monsync_spin_or_wait(&a, NULL);
	a.word = word_at(set, index);
	return monsync_spin_or_wait(&a, op == MONSYNC_READ ? take_shared : take_unless_read);
}

/* Most locks of a set are free, and reading the word before the CAS would fetch the cache line twice. */
int monsync_set_read_lock(struct monsync *set, uint32_t index, uint64_t deadline)
{
	const struct client *me = client_guess(set);

	if (likely(has_word(set, me, index) && word_swap(word_at(set, index), 0, me->mark)))
		return 0;
	return lock_slowly(set, index, deadline, MONSYNC_READ);
}

int monsync_set_write_lock(struct monsync *set, uint32_t index, uint64_t deadline)
{
	const struct client *me = client_guess(set);

	if (likely(has_word(set, me, index) && word_swap(word_at(set, index), 0, me->id)))
		return 0;
	return lock_slowly(set, index, deadline, MONSYNC_WRITE);
}

static slow_path int unlock_slowly(struct monsync *set, uint32_t index)
{
	const struct client *me = client_of(set, MONSYNC_SET);

	if (me && index < set->count && unlock_quickly(word_at(set, index), me))
		return 0;
	return call(set, MONSYNC_IOC_UNLOCK, index);
}

int monsync_set_unlock(struct monsync *set, uint32_t index)
{
	const struct client *me = client_guess(set);

	if (likely(has_word(set, me, index) && unlock_quickly(word_at(set, index), me)))
		return 0;
	return unlock_slowly(set, index);
}

int monsync_set_downgrade(struct monsync *set, uint32_t index)
{
	return call(set, MONSYNC_IOC_DOWNGRADE, index);
}

int monsync_set_try_upgrade(struct monsync *set, uint32_t index)
{
	return call(set, MONSYNC_IOC_TRY_UPGRADE, index);
}

int monsync_set_mark_consistent(struct monsync *set, uint32_t index)
{
	return call(set, MONSYNC_IOC_MARK_CONSISTENT, index);
}
