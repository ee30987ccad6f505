// SPDX-License-Identifier: MIT
/*
 * Peeking: an optimistic read, as with a seqlock. The word says whether a writer is inside,
 * and the page counts the writers that have been: the library its own, and the module the rest.
 *
 *   writer                         peeker
 *   name itself in the word        read the counts (acquire)
 *   raise a count (release)        read the word (acquire), and find no writer
 *   release fence                  copy the data
 *   write the data                 acquire fence
 *   clear the word (release)       read the counts, and find them the same
 *
 * If the first read has a writer's count, the second has that writer's name, or else its
 * release and so all that it wrote. If not, and the copy has any of its bytes, the fences
 * make the last read see its count. On arm64 they are DMB ISH and DMB ISHLD. A writer that
 * dies is cleared from the word by the module, with a release, after it has set the flag.
 */
#include <pthread.h>
#include <time.h>

#include "internal.h"

#define SPIN_NS		2000
#define MIN_SLEEP_NS	50000
#define MAX_SLEEP_NS	1000000

/* It races with writers by design, so ThreadSanitizer must not see it, as it would memcpy(). */
#define unsanitized __attribute__((no_sanitize("thread")))

/* From the end, so that one number does for both the place and what is left. */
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

/* Both only ever grow, so the sum changes if either does. */
static inline uint64_t write_sequence(const struct monsync_page *page)
{
	return __atomic_load_n(&page->takes, __ATOMIC_ACQUIRE) + __atomic_load_n(&page->grants, __ATOMIC_ACQUIRE);
}

static inline unsanitized int try_peek(const struct monsync *obj, const void *at, void *copy, size_t size)
{
	const struct monsync_page *page = obj->page;
	uint64_t before = write_sequence(page), word = __atomic_load_n(&page->word, __ATOMIC_ACQUIRE);
	uint32_t inconsistent = READ_ONCE(page->inconsistent);

	if (word & MONSYNC_WORD_VALUE && !(word & MONSYNC_WORD_READING))
		return -ETIMEDOUT;
	copy_racily(copy, at, size);
	fence(__ATOMIC_ACQUIRE);
	if (write_sequence(page) != before)
		return -ETIMEDOUT;
	return likely(!inconsistent) ? 0 : is_revoked(obj) ? -EBADF : MONSYNC_OWNER_DIED;
}

/* A signal handler only cuts it short. No call of the library is a cancellation point. */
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

/* Most writes are over in a moment. Nobody wakes a peeker, since that would cost the writer. */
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
