// SPDX-License-Identifier: MIT
/*
 * Peeking: an optimistic read, as with a seqlock. The lock word says whether a writer is inside.
 * Two counts in the page say how many writers there have been: the library increments page->takes,
 * and the module increments page->grants.
 *
 *   writer                              peeker
 *   W1 store its id in the word         P1 read the counts (acquire)
 *   W2 increment a count (release)      P2 read the word (acquire), and find no writer
 *   W3 release fence                    P3 copy the data
 *   W4 write the data                   P4 acquire fence
 *   W5 clear the word (release)         P5 read the counts, and find them unchanged
 *
 * Steps W1 to W3 are in take_word(), or in module/core/lock.c if the module grants the lock. For
 * any one writer, there are two cases:
 *
 * - P1 sees W2. These two pair, so P2 sees W1 or a later value. If P2 sees W1, the peek fails. If
 *   P2 sees W5, these two pair as well, and the copy has all of W4.
 * - P1 does not see W2. If the copy has any byte of W4, then W3 pairs with P4, so P5 sees W2 and
 *   the peek fails. On arm64, the two fences are DMB ISH and DMB ISHLD.
 *
 * If a writer dies, the module sets page->inconsistent and then does W5 for it.
 */
#include <pthread.h>
#include <time.h>

#include "internal.h"

#define SPIN_NS		2000
#define MIN_SLEEP_NS	50000
#define MAX_SLEEP_NS	1000000

/* The copy races with writers by design. It avoids memcpy(), which ThreadSanitizer would intercept. */
#define unsanitized __attribute__((no_sanitize("thread")))

/* Copies backwards, so that size is both the offset and the number of bytes left. */
#define COPY_IN_PIECES_OF(bytes) do {						\
	struct __attribute__((may_alias)) piece { char all[bytes]; };		\
										\
	while (size >= (bytes)) {						\
		size -= (bytes);						\
		*(struct piece *)(to + size) = *(const struct piece *)(from + size); \
		__asm__ volatile("" : : : "memory");				\
	}									\
} while (0)

static inline unsanitized void copy_racily(char *to, const char *from, size_t size)
{
	COPY_IN_PIECES_OF(32);
	if (!size)
		return;
	COPY_IN_PIECES_OF(8);
	COPY_IN_PIECES_OF(1);
}

/*
 * Steps P1 and P5. Both counts only grow, so the sum changes if either does. The acquires order the
 * counts before the read of the word, and pair with the releases of step W2.
 */
static inline uint64_t write_sequence(const struct monsync_page *page)
{
	return __atomic_load_n(&page->takes, __ATOMIC_ACQUIRE) + __atomic_load_n(&page->grants, __ATOMIC_ACQUIRE);
}

static inline unsanitized int try_peek(const struct monsync *obj, const void *at, void *copy, size_t size)
{
	const struct monsync_page *page = obj->page;
	uint64_t before = write_sequence(page), word = __atomic_load_n(&page->word, __ATOMIC_ACQUIRE);
	uint32_t inconsistent = READ_ONCE(page->inconsistent);

	if (word & MONSYNC_WORD_VALUE && !(word & MONSYNC_WORD_CLAIM))
		return -ETIMEDOUT;
	copy_racily(copy, at, size);
	/* Orders the copy before the second read of the counts. Pairs with the writer's fence, W3. */
	fence(__ATOMIC_ACQUIRE);
	if (write_sequence(page) != before)
		return -ETIMEDOUT;
	return likely(!inconsistent) ? 0 : is_revoked(obj) ? -EBADF : MONSYNC_OWNER_DIED;
}

/* A signal handler only shortens the sleep. No call of the library is a cancellation point. */
static void sleep_ns(uint64_t ns)
{
	int state;

	pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &state);
	clock_nanosleep(CLOCK_MONOTONIC, 0, &(struct timespec){ .tv_nsec = (long)ns }, NULL);
	pthread_setcancelstate(state, NULL);
}

static bool is_writer(struct monsync *obj)
{
	return !(obj->flags & MONSYNC_ANY_THREAD) && is_owner(obj, monsync_join(obj, obj->path));
}

/*
 * Spins first, since most writes are short, and then polls with growing sleeps. A writer never
 * wakes a peeker, because that would slow the writer down.
 */
static int keep_trying(struct monsync *obj, const void *at, void *copy, size_t size, uint64_t deadline)
{
	uint64_t now = monsync_after_ms(0), sleep_at = now + SPIN_NS, length = MIN_SLEEP_NS;
	int result;

	while ((result = try_peek(obj, at, copy, size)) == -ETIMEDOUT) {
		now = monsync_after_ms(0);
		if (now < sleep_at && now < deadline)
			continue;
		if (is_writer(obj))
			return -EDEADLK;
		if (now >= deadline)
			break;
		sleep_ns(length < deadline - now ? length : deadline - now);
		length = 2 * length < MAX_SLEEP_NS ? 2 * length : MAX_SLEEP_NS;
		sleep_at = monsync_after_ms(0) + SPIN_NS;
	}
	return result;
}

static inline bool is_valid(const struct monsync *obj, const void *at, const void *copy, size_t size)
{
	return is_peekable(obj) && is_in_data(obj, (uintptr_t)at - (uintptr_t)obj->data, size) && (copy || !size);
}

static slow_path int peek_slowly(struct monsync *obj, const void *at, void *copy, size_t size,
				 uint64_t deadline)
{
	int result;

	if (!is_peekable(obj))
		return monsync_invalid("the object was not created as peekable");
	if (size && !copy)
		return monsync_null_argument();
	if (!is_valid(obj, at, copy, size))
		return monsync_invalid("the range is not inside the object's data");
	result = try_peek(obj, at, copy, size);
	if (result == -ETIMEDOUT)
		result = keep_trying(obj, at, copy, size, deadline);
	if (result >= 0)
		monsync_note_acquire(obj);
	return result;
}

int monsync_peek(struct monsync *obj, const void *at, void *copy, size_t size, uint64_t deadline)
{
	if (likely(obj->path == obj->kind && is_valid(obj, at, copy, size) &&
		   !try_peek(obj, at, copy, size)))
		return 0;
	return peek_slowly(obj, at, copy, size, deadline);
}
