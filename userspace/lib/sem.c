// SPDX-License-Identifier: MIT
/* Semaphores. */
#include "internal.h"

/* Takes @n tokens, and sets @seat, if that is not 0, to say that they are borrowed. */
static inline bool take(struct monsync *sem, uint32_t n, uint64_t seat)
{
	uint64_t word;

	do {
		word = word_read(word_of(sem));
		if (word & (MONSYNC_WORD_CLOSED | seat) || (word & MONSYNC_WORD_VALUE) < n)
			return false;
	} while (!word_swap(word_of(sem), word, word - n + seat));
	return true;
}

/* False for 0, and for any @n if it is not a semaphore. */
static bool is_in_range(const struct monsync *sem, uint32_t n)
{
	return n - 1 < sem->max;
}

static enum attempt try_down(const struct acquisition *a)
{
	return take(a->obj, a->n, 0) ? TAKEN : BUSY;
}

static slow_path int down_slowly(struct monsync *sem, uint32_t n, uint64_t deadline)
{
	const struct acquisition a = { sem, word_of(sem), NULL, MONSYNC_DOWN, n, deadline };

	return monsync_obtain(&a, is_in_range(sem, n) ? try_down : NULL);
}

int monsync_down(struct monsync *sem, uint32_t n, uint64_t deadline)
{
	if (likely(is_in_range(sem, n) && take(sem, n, 0)))
		return 0;
	return down_slowly(sem, n, deadline);
}

/* Only if the word shows every borrowed token can it tell that they all fit. */
static bool has_room(const struct monsync *sem, uint64_t word, uint32_t n)
{
	uint64_t borrowed = __builtin_popcountll(word & MONSYNC_WORD_SEATS);

	return !(word & (MONSYNC_WORD_CLOSED | MONSYNC_WORD_UNSEATED)) &&
	       (word & MONSYNC_WORD_VALUE) + n + borrowed <= sem->max;
}

static slow_path int up_slowly(struct monsync *sem, uint32_t n)
{
	uint64_t word;

	do {
		word = word_read(word_of(sem));
		if (!n || !has_room(sem, word, n))
			return monsync_call(sem, MONSYNC_IOC_UP, n);
	} while (!word_swap(word_of(sem), word, word + n));
	return 0;
}

/* A word that is no greater than the maximum is open, and shows nothing but free tokens. */
int monsync_up(struct monsync *sem, uint32_t n)
{
	uint64_t word = word_read(word_of(sem));

	if (likely(is_in_range(sem, n) && word <= sem->max - n &&
		   word_swap(word_of(sem), word, word + n)))
		return 0;
	return up_slowly(sem, n);
}

static enum attempt try_borrow(const struct acquisition *a)
{
	if (!a->me->seat || word_read(a->word) & a->me->seat)
		return HOPELESS;
	return take(a->obj, 1, a->me->seat) ? TAKEN : BUSY;
}

static slow_path int borrow_slowly(struct monsync *sem, uint32_t n, uint64_t deadline)
{
	const struct client *me = n == 1 ? monsync_join(sem, MONSYNC_SEM) : NULL;
	const struct acquisition a = { sem, word_of(sem), me, MONSYNC_BORROW, n, deadline };

	return monsync_obtain(&a, me ? try_borrow : NULL);
}

int monsync_borrow(struct monsync *sem, uint32_t n, uint64_t deadline)
{
	const struct client *me = client_guess(sem);

	if (likely(is_client(me, sem, MONSYNC_SEM) && me->seat && n == 1 && take(sem, 1, me->seat)))
		return 0;
	return borrow_slowly(sem, n, deadline);
}

static inline bool give_one(struct monsync *sem, const struct client *me)
{
	uint64_t word;

	do {
		word = word_read(word_of(sem));
		if (!likely(word & me->seat && !(word & MONSYNC_WORD_CLOSED)))
			return false;
	} while (!word_swap(word_of(sem), word, word - me->seat + 1));
	return true;
}

static slow_path int give_back_slowly(struct monsync *sem, uint32_t n)
{
	const struct client *me = n == 1 ? client_of(sem, MONSYNC_SEM) : NULL;

	return me && give_one(sem, me) ? 0 : monsync_call(sem, MONSYNC_IOC_GIVE_BACK, n);
}

int monsync_give_back(struct monsync *sem, uint32_t n)
{
	const struct client *me = client_guess(sem);

	if (likely(is_client(me, sem, MONSYNC_SEM) && n == 1 && give_one(sem, me)))
		return 0;
	return give_back_slowly(sem, n);
}
