// SPDX-License-Identifier: MIT
/*
 * Barriers. The word has the round's number and a count of its parties. A party arrives with one CAS,
 * which adds 1 to the count or, for the last party, starts the next round. The others spin briefly,
 * and then sleep in the module until the number changes.
 *
 * Only a member may arrive. So if a party is killed at any instruction, a member is lost, and the
 * module closes the word, which breaks the round.
 *
 * The page's epoch changes whenever a member resigns or is lost. A thread checks in with the module
 * once in each epoch, and so is sure to be a member and to have heard of every loss. If the epoch is
 * still the same when the number has changed, the round was completed. Otherwise the module is asked.
 */
#include "internal.h"

#define MAX_PAUSES 256	/* in all, about as long as a sleep and a wake-up take */

/* Set in a client's copy of the epoch, so that a thread that has never checked in matches no epoch. */
#define CHECKED_IN 0x80000000U

/*
 * The acquire orders the parties' accesses to the data, and the module's change of the epoch at a
 * loss, before the caller's next reads. It pairs with word_swap(), and with monsync_word_store().
 */
static inline uint64_t load_word(const struct monsync *barrier)
{
	return __atomic_load_n(word_of(barrier), __ATOMIC_ACQUIRE);
}

static inline bool is_current(const struct monsync *barrier, uint32_t epoch)
{
	return epoch == (READ_ONCE(barrier->page->epoch) | CHECKED_IN);
}

static inline bool is_in_round(uint64_t word, uint32_t round)
{
	return !(word & MONSYNC_WORD_CLOSED) && MONSYNC_ROUND_OF(word) == round;
}

static slow_path int check_in(struct monsync *barrier, uint32_t *epoch)
{
	struct client *me;
	int ret;

	if (barrier->kind != MONSYNC_BARRIER)
		return monsync_wrong_kind(barrier);
	me = (struct client *)monsync_join(barrier, barrier->path);
	/* A caller that did not find its client at once has not read its own epoch yet. */
	if (me && me->epoch != *epoch && is_current(barrier, me->epoch)) {
		*epoch = me->epoch;
		return 0;
	}
	ret = monsync_call(barrier, MONSYNC_IOC_CHECK_IN, 0);
	if (ret < 0)
		return ret == -ENOSPC ? monsync_fail(ret, TOO_MANY_MEMBERS) : ret;
	*epoch = (uint32_t)ret | CHECKED_IN;
	if (me)
		me->epoch = *epoch;
	return 0;
}

static enum attempt spin_check(const struct acquisition *a)
{
	return is_in_round(word_read(a->word), a->n) ? BUSY : SUCCEEDED;
}

/* Subtracts @parties from the word and sets @flags, unless the round has ended. */
static inline bool change_round(struct monsync *barrier, uint32_t round, uint32_t parties, uint64_t flags)
{
	uint64_t word, next;

	do {
		word = load_word(barrier);
		if (!is_in_round(word, round))
			return false;
		next = (word & MONSYNC_WORD_VALUE ? word - parties : word) | flags;
	} while (next != word && !word_swap(word_of(barrier), word, next));
	return true;
}

static inline int await_round(struct monsync *barrier, uint32_t round, uint32_t epoch, uint64_t deadline)
{
	const struct acquisition spin = { .word = word_of(barrier), .n = round };
	struct monsync_ioc_round args = { .round = round, .deadline = deadline };
	int err;

	monsync_spin(&spin, spin_check, MAX_PAUSES, &barrier->backoff);
	if (!change_round(barrier, round, 0, MONSYNC_WORD_SLEEPERS) && !(load_word(barrier) & MONSYNC_WORD_CLOSED) &&
	    is_current(barrier, epoch))
		return 0;
	err = monsync_call(barrier, MONSYNC_IOC_AWAIT_ROUND, (uintptr_t)&args);
	if (likely(!err) || err == -ECONNRESET || change_round(barrier, round, 1, 0))
		return err;
	/* It is too late to withdraw, so the round's outcome counts. */
	args.deadline = MONSYNC_NOWAIT;
	return monsync_call(barrier, MONSYNC_IOC_AWAIT_ROUND, (uintptr_t)&args);
}

static inline int arrive(struct monsync *barrier, uint32_t epoch, uint64_t deadline)
{
	uint64_t word;
	bool is_last;
	int err;

	for (;;) {
		word = load_word(barrier);
		is_last = (word & MONSYNC_WORD_VALUE) + 1 >= barrier->count;
		if (!likely(!(word & MONSYNC_WORD_CLOSED) && is_current(barrier, epoch))) {
			err = check_in(barrier, &epoch);
			if (err)
				return err;
		} else if (!is_last && deadline == MONSYNC_NOWAIT) {
			return -ETIMEDOUT;
		} else if (word_swap(word_of(barrier), word, is_last ? MONSYNC_NEXT_ROUND(word) : word + 1)) {
			break;
		}
	}
	if (!is_last)
		return await_round(barrier, MONSYNC_ROUND_OF(word), epoch, deadline);
	if (word & MONSYNC_WORD_SLEEPERS)
		monsync_call(barrier, MONSYNC_IOC_WAKE_PARTIES, 0);
	return MONSYNC_BARRIER_LAST;
}

static slow_path int wait_slowly(struct monsync *barrier, uint64_t deadline)
{
	int ret;

	monsync_note_release(barrier);
	ret = arrive(barrier, 0, deadline);
	monsync_note_acquire(barrier);
	return ret;
}

int monsync_barrier_wait(struct monsync *barrier, uint64_t deadline)
{
	const struct client *me = client_guess(barrier);

	return likely(is_client(me, barrier, MONSYNC_BARRIER)) ? arrive(barrier, me->epoch, deadline) :
								 wait_slowly(barrier, deadline);
}

int monsync_barrier_reset(struct monsync *barrier)
{
	return monsync_call(barrier, MONSYNC_IOC_RESET, 0);
}
