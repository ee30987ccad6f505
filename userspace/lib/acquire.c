// SPDX-License-Identifier: MIT
/* The slow path of an acquisition: spin briefly, and then wait in the module. */
#include "internal.h"

#define LOCK_PAUSES	16
#define TOKEN_PAUSES	256	/* in all, about as long as a sleep and a wake-up take */

/* A spinning thread could overtake a waiter, or keep a holder of lower priority off the CPU. */
bool monsync_may_spin(const struct acquisition *a)
{
	return a->deadline != MONSYNC_NOWAIT &&
	       !(a->obj->flags & (MONSYNC_FIFO | MONSYNC_PRIORITY));
}

/* Reads the word before the CAS, so that retries do not take its cache line away from the owner. */
enum attempt monsync_take_exclusive(const struct acquisition *a)
{
	return !word_read(a->word) && take_word(a->obj, a->word, a->me) ? SUCCEEDED : BUSY;
}

/* Backs off exponentially, to leave the word's cache line to the threads that are using it. */
static bool spin(const struct acquisition *a, attempt_fn *attempt, int max_pauses)
{
	enum attempt outcome = BUSY;

	for (int pauses = 2; outcome == BUSY && pauses <= max_pauses; pauses *= 2) {
		for (int i = 0; i < pauses; i++)
			relax();
		outcome = attempt(a);
	}
	return outcome == SUCCEEDED;
}

/* Tokens and messages arrive only while their producer is running, so spin less often after failures. */
bool monsync_spin(const struct acquisition *a, attempt_fn *attempt, int pauses,
		  struct backoff *backoff)
{
	uint8_t skips = READ_ONCE(backoff->skips), next = READ_ONCE(backoff->next);
	bool taken;

	if (skips) {
		WRITE_ONCE(backoff->skips, skips - 1);
		return false;
	}
	taken = spin(a, attempt, pauses);
	/* After each failure in a row, skip 0, 3, 15, 63 and then 255 spins. */
	WRITE_ONCE(backoff->skips, taken ? 0 : next);
	WRITE_ONCE(backoff->next, taken ? 0 : (uint8_t)(4 * next + 3));
	return taken;
}

/* Spinning pays because most critical sections are shorter than a system call. */
static bool try_and_spin(const struct acquisition *a, attempt_fn *attempt)
{
	enum attempt outcome = attempt(a);

	if (outcome != BUSY || !monsync_may_spin(a))
		return outcome == SUCCEEDED;
	if (a->op == MONSYNC_DOWN || a->op == MONSYNC_BORROW)
		return monsync_spin(a, attempt, TOKEN_PAUSES, &a->obj->backoff);
	return spin(a, attempt, LOCK_PAUSES);
}

int monsync_spin_or_wait(const struct acquisition *a, attempt_fn *attempt)
{
	struct monsync_ioc_acquire args = { .op = a->op, .count = a->n, .deadline = a->deadline };

	if (attempt && try_and_spin(a, attempt))
		return 0;
	join_if_sanitized(a->obj);
	return monsync_call(a->obj, MONSYNC_IOC_ACQUIRE, (uintptr_t)&args);
}
