// SPDX-License-Identifier: MIT
/* Semaphores. borrowers.c has the protocol for borrowed tokens. */
#include "lines.h"

/* False if @n is 0 or above the max, and for every @n if the handle has no semaphore fast path. */
static bool is_in_range(const struct monsync *sem, uint32_t n)
{
	return n - 1 < sem->max;
}

int monsync_down(struct monsync *sem, uint32_t n, uint64_t deadline)
{
	if (likely(is_in_range(sem, n) && take_tokens(word_of(sem), n)))
		return 0;
	return monsync_acquire_slowly(sem, MONSYNC_DOWN, n, deadline);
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

static slow_path int borrow_slowly(struct monsync *sem, uint32_t n, uint64_t deadline, const struct client *me)
{
	const struct acquisition a = { sem, word_of(sem), me, MONSYNC_BORROW, n, deadline, 0 };

	return acquire_by(&a, monsync_try_borrow);
}

int monsync_borrow(struct monsync *sem, uint32_t n, uint64_t deadline)
{
	const struct client *me = client_guess(sem);

	if (!likely(is_client(me, sem, MONSYNC_SEM) && is_in_range(sem, n)))
		return monsync_acquire_slowly(sem, MONSYNC_BORROW, n, deadline);
	return likely(n == 1 && borrow_in_word(word_of(sem), me)) ? 0 : borrow_slowly(sem, n, deadline, me);
}

static slow_path int give_back_slowly(struct monsync *sem, uint32_t n)
{
	const struct client *me = is_in_range(sem, n) ? client_of(sem, MONSYNC_SEM) : NULL;
	const struct acquisition a = { .obj = sem, .word = word_of(sem), .me = me, .n = n };

	return me && monsync_give_back_quickly(&a) ? 0 : monsync_call(sem, MONSYNC_IOC_GIVE_BACK, n);
}

int monsync_give_back(struct monsync *sem, uint32_t n)
{
	const struct client *me = client_guess(sem);

	if (likely(is_client(me, sem, MONSYNC_SEM) && n == 1 && give_back_from_word(word_of(sem), me)))
		return 0;
	return give_back_slowly(sem, n);
}

/* The word shows the free tokens even while it is closed. */
int monsync_sem_value(struct monsync *sem)
{
	uint64_t word = word_read(word_of(sem));

	if (word == MONSYNC_WORD_REVOKED || READ_ONCE(sem->fd) < 0)
		return -EBADF;
	return sem->kind == MONSYNC_SEM ? (int)(word & MONSYNC_WORD_VALUE) : monsync_wrong_kind(sem);
}

int monsync_sem_reduce(struct monsync *sem, uint32_t n)
{
	return monsync_call(sem, MONSYNC_IOC_REDUCE, n);
}
