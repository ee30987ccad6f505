// SPDX-License-Identifier: MIT
/* Semaphores. */
#include "semword.h"

/* False if @n is 0 or above the max, and for every @n if the handle has no semaphore fast path. */
static bool is_in_range(const struct monsync *sem, uint32_t n)
{
	return n - 1 < sem->max;
}

static enum attempt try_down(const struct acquisition *a)
{
	return take_tokens(a->word, a->n, 0) ? SUCCEEDED : BUSY;
}

static slow_path int down_slowly(struct monsync *sem, uint32_t n, uint64_t deadline)
{
	const struct acquisition a = { sem, word_of(sem), NULL, MONSYNC_DOWN, n, deadline };

	return monsync_spin_or_wait(&a, is_in_range(sem, n) ? try_down : NULL);
}

int monsync_down(struct monsync *sem, uint32_t n, uint64_t deadline)
{
	if (likely(is_in_range(sem, n) && take_tokens(word_of(sem), n, 0)))
		return 0;
	return down_slowly(sem, n, deadline);
}

static slow_path int up_slowly(struct monsync *sem, uint32_t n)
{
	return n && add_tokens(word_of(sem), n, sem->max) ? 0 : monsync_call(sem, MONSYNC_IOC_UP, n);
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

static slow_path int borrow_slowly(struct monsync *sem, uint32_t n, uint64_t deadline)
{
	const struct client *me = n == 1 ? monsync_join(sem, MONSYNC_SEM) : NULL;
	const struct acquisition a = { sem, word_of(sem), me, MONSYNC_BORROW, n, deadline };

	return monsync_spin_or_wait(&a, me ? try_borrow : NULL);
}

int monsync_borrow(struct monsync *sem, uint32_t n, uint64_t deadline)
{
	const struct client *me = client_guess(sem);

	if (likely(is_client(me, sem, MONSYNC_SEM) && me->seat && n == 1 && take_tokens(word_of(sem), 1, me->seat)))
		return 0;
	return borrow_slowly(sem, n, deadline);
}

static slow_path int give_back_slowly(struct monsync *sem, uint32_t n)
{
	const struct client *me = n == 1 ? client_of(sem, MONSYNC_SEM) : NULL;

	return me && give_back_token(word_of(sem), me) ? 0 : monsync_call(sem, MONSYNC_IOC_GIVE_BACK, n);
}

int monsync_give_back(struct monsync *sem, uint32_t n)
{
	const struct client *me = client_guess(sem);

	if (likely(is_client(me, sem, MONSYNC_SEM) && n == 1 && give_back_token(word_of(sem), me)))
		return 0;
	return give_back_slowly(sem, n);
}
