/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Atomic operations on memory that clients can write. The kernel's usual ones may loop until they
 * succeed, and a client could keep such a loop going for ever.
 */
#ifndef MONSYNC_SHARED_H
#define MONSYNC_SHARED_H

#include <linux/atomic.h>
#include <linux/prefetch.h>

/* Honest swaps can make a try fail too, but only a hostile client plausibly wins this often in a row. */
#define MONSYNC_MAX_TRIES 16384

#ifdef CONFIG_ARM64
/**
 * monsync_shared_swap() - try once to compare and swap
 * @at: the shared memory
 * @old: the value that it must have
 * @new: its new value
 *
 * Without LSE, any store to the cache line makes the swap fail, even if the value is still @old.
 *
 * Context: Any context.
 * Return: true if the swap was made, in which case it is a full barrier.
 */
static inline bool monsync_shared_swap(atomic64_t *at, u64 old, u64 new)
{
	unsigned int failed = 1;
	u64 seen;

	if (cpus_have_final_cap(ARM64_HAS_LSE_ATOMICS))
		return atomic64_cmpxchg(at, old, new) == old;
	prefetchw(at);
	asm volatile("ldxr %0, %2\n cmp %0, %3\n b.ne 1f\n stlxr %w1, %4, %2\n 1:"
		     : "=&r" (seen), "+&r" (failed), "+Q" (at->counter)
		     : "r" (old), "r" (new) : "cc", "memory");
	smp_mb(); /* with the release above, this makes a full barrier */
	return !failed;
}

/**
 * monsync_shared_set_bit() - set a bit that makes every honest client's swap fail
 * @at: the shared memory
 * @bit: the bit's value
 *
 * This is a full barrier. If every try fails, a plain store may undo one swap, on an object that the
 * hostile client could break anyway.
 *
 * Context: Any context.
 * Return: The previous value.
 */
static inline u64 monsync_shared_set_bit(atomic64_t *at, u64 bit)
{
	unsigned int tries = MONSYNC_MAX_TRIES;
	u64 old;

	if (cpus_have_final_cap(ARM64_HAS_LSE_ATOMICS))
		return atomic64_fetch_or(bit, at);
	do {
		old = atomic64_read(at);
	} while (!monsync_shared_swap(at, old, old | bit) && --tries);
	if (!tries)
		atomic64_set(at, old | bit);
	return old;
}
#else
/**
 * monsync_shared_swap() - try once to compare and swap
 * @at: the shared memory
 * @old: the value that it must have
 * @new: its new value
 *
 * Context: Any context.
 * Return: true if the swap was made, in which case it is a full barrier.
 */
static inline bool monsync_shared_swap(atomic64_t *at, u64 old, u64 new)
{
	return atomic64_cmpxchg(at, old, new) == old;
}

/**
 * monsync_shared_set_bit() - set a bit that makes every honest client's swap fail
 * @at: the shared memory
 * @bit: the bit's value
 *
 * This is a full barrier. It avoids atomic64_fetch_or(), which on x86 is a loop.
 *
 * Context: Any context.
 * Return: The previous value.
 */
static inline u64 monsync_shared_set_bit(atomic64_t *at, u64 bit)
{
	u64 was_set = atomic64_read(at) & bit;

	atomic64_or(bit, at);
	/* No swap succeeds after the OR, so the read after this barrier gives what the OR saw. */
	smp_mb__after_atomic();
	return (atomic64_read(at) & ~bit) | was_set;
}
#endif

#endif /* MONSYNC_SHARED_H */
