// SPDX-License-Identifier: MIT
/* Semaphores. */
#include "internal.h"

/* Takes @n tokens, and sets @seat, if that is not 0, to say that they are borrowed. */
static inline bool take(struct monsync *sem, uint32_t n, uint64_t seat)
{
	uint64_t word;

	do {
		word = word_read(sem);
		if (word & (MONSYNC_WORD_CLOSED | seat) || (word & MONSYNC_WORD_VALUE) < n)
			return false;
	} while (!word_swap(sem, word, word - n + seat));
	return true;
}

/* False for 0, and for any @n if it is not a semaphore. */
static bool is_in_range(const struct monsync *sem, uint32_t n)
{
	return n - 1 < sem->max;
}

int monsync_down(struct monsync *sem, uint32_t n, uint64_t deadline)
{
	if (likely(is_in_range(sem, n) && take(sem, n, 0)))
		return 0;
	return monsync_acquire(sem, NULL, NULL, MONSYNC_DOWN, n, deadline);
}

/* Only if the word shows every borrowed token can it tell that they all fit. */
static inline bool has_room(const struct monsync *sem, uint64_t word, uint32_t n)
{
	uint64_t tokens = (word & MONSYNC_WORD_VALUE) + n;

	if (likely(word <= MONSYNC_WORD_VALUE))
		return tokens <= sem->max;
	return !(word & (MONSYNC_WORD_CLOSED | MONSYNC_WORD_UNSEATED)) &&
	       tokens + __builtin_popcountll(word & MONSYNC_WORD_SEATS) <= sem->max;
}

int monsync_up(struct monsync *sem, uint32_t n)
{
	uint64_t word;

	do {
		word = word_read(sem);
		if (!likely(n && has_room(sem, word, n)))
			return monsync_ioctl(sem->fd, MONSYNC_IOC_UP, n);
	} while (!word_swap(sem, word, word + n));
	return 0;
}

static bool borrow_one(struct monsync *sem, const struct member *me)
{
	return take(sem, 1, me->seat);
}

static slow_path int borrow_slowly(struct monsync *sem, uint32_t n, uint64_t deadline)
{
	const struct member *me = n == 1 ? monsync_join(sem, MONSYNC_SEM) : NULL;

	if (me && (!me->seat || word_read(sem) & me->seat))
		me = NULL;
	return monsync_acquire(sem, me, borrow_one, MONSYNC_BORROW, n, deadline);
}

int monsync_borrow(struct monsync *sem, uint32_t n, uint64_t deadline)
{
	const struct member *me = member_of(sem, MONSYNC_SEM);

	if (likely(me && me->seat && n == 1 && take(sem, 1, me->seat)))
		return 0;
	return borrow_slowly(sem, n, deadline);
}

int monsync_give_back(struct monsync *sem, uint32_t n)
{
	const struct member *me = member_of(sem, MONSYNC_SEM);
	uint64_t word;

	do {
		word = word_read(sem);
		if (!likely(me && n == 1 && word & me->seat && !(word & MONSYNC_WORD_CLOSED)))
			return monsync_ioctl(sem->fd, MONSYNC_IOC_GIVE_BACK, n);
	} while (!word_swap(sem, word, word - me->seat + 1));
	return 0;
}
