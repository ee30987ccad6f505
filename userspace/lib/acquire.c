// SPDX-License-Identifier: MIT
/* The slow path of an acquisition: try again, spin briefly, and then wait in the module. */
#include "lines.h"

#define LOCK_PAUSES	16
#define TOKEN_PAUSES	256	/* in all, about as long as a sleep and a wake-up take */

/* Reads the word before the CAS, so that retries do not take its cache line away from the owner. */
enum attempt monsync_try_enter(const struct acquisition *a)
{
	uint64_t value = word_read(a->word);

	if (value)
		return blocked_by_owner(a, value);
	return take_word(a->obj, a->word, 0, a->me) ? SUCCEEDED : BUSY;
}

enum attempt monsync_try_down(const struct acquisition *a)
{
	uint32_t n = tokens_of(a);

	return take_tokens(a->word, n) ? SUCCEEDED : blocked_by_count(a, word_read(a->word), n);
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
slow_path int monsync_spin_or_wait(const struct acquisition *a, attempt_fn *attempt)
{
	struct monsync_ioc_acquire args = { .op = a->op, .count = a->n, .deadline = a->deadline };
	bool wants_tokens = a->op == MONSYNC_DOWN || a->op == MONSYNC_BORROW;

	if (attempt && may_spin(a) &&
	    (wants_tokens ? monsync_spin(a, attempt, TOKEN_PAUSES, &a->obj->backoff) : spin(a, attempt, LOCK_PAUSES)))
		return 0;
	join_if_sanitized(a->obj);
	return monsync_call(a->obj, MONSYNC_IOC_ACQUIRE, (uintptr_t)&args);
}

int monsync_acquire_slowly(struct monsync *obj, enum monsync_op op, uint32_t n, uint64_t deadline)
{
	struct acquisition a = { .obj = obj, .op = op, .n = n, .deadline = deadline };
	attempt_fn *attempt = prepare(&a);

	return attempt ? acquire_by(&a, attempt) : monsync_spin_or_wait(&a, NULL);
}
