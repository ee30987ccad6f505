// SPDX-License-Identifier: MIT
/* Take and release in a loop, with direct calls, since an indirect call would distort the time. */
#include <string.h>

#include "bench.h"

#define BATCH	1000
#define STRIDE	16	/* between two threads' locks, so that they share no cache line */

static long tally_batches(long rounds, int workers)
{
	return rounds * BATCH;
}

/* @take and @release are 0 on success. */
#define LOOP_IN(in_threads, name, source, take, release) \
static void name##_work(const struct side *side, struct worker *me) \
{ \
	__attribute__((unused)) uint32_t mine = (uint32_t)me->who * STRIDE; \
	__auto_type it = source; \
\
	do { \
		for (int i = 0; i < BATCH; i++) \
			check(!(take) && !(release)); \
		end_round(me); \
	} while (!shared->stop); \
} \
const struct workload name = { .work = name##_work, .tally = tally_batches, .threads = in_threads }

#define LOOP(...)	LOOP_IN(false, __VA_ARGS__)
#define THREADS(...)	LOOP_IN(true, __VA_ARGS__)

#define EVER MONSYNC_FOREVER

LOOP(loop_enter, object, monsync_enter(it, EVER), monsync_leave(it));
LOOP(loop_read, object, monsync_read_lock(it, EVER), monsync_unlock(it));
LOOP(loop_write, object, monsync_write_lock(it, EVER), monsync_unlock(it));
LOOP(loop_borrow, object, monsync_borrow(it, 1, EVER), monsync_give_back(it, 1));
LOOP(loop_down, object, monsync_down(it, 1, EVER), monsync_up(it, 1));
LOOP(loop_set_read, object, monsync_set_read_lock(it, mine, EVER), monsync_set_unlock(it, mine));
LOOP(loop_set_write, object, monsync_set_write_lock(it, mine, EVER), monsync_set_unlock(it, mine));
THREADS(threads_set_read, object, monsync_set_read_lock(it, mine, EVER),
	monsync_set_unlock(it, mine));

static inline int enter_and_change(void *data, int value)
{
	int err = monsync_enter(object, EVER) ?: monsync_save(object, data, SAVED_BYTES);

	memset(data, value, SAVED_BYTES);
	return err;
}

LOOP(loop_save, monsync_data(object, NULL), enter_and_change(it, i), monsync_leave(object));

static inline int lock_and_change(void *data, int value)
{
	int err = monsync_set_write_lock(object, 5, EVER) ?: monsync_set_save(object, 5, data, SAVED_BYTES);

	memset(data, value, SAVED_BYTES);
	return err;
}

LOOP(loop_set_save, monsync_data(object, NULL), lock_and_change(it, i), monsync_set_unlock(object, 5));

LOOP(loop_mutex, &shared->mutex, pthread_mutex_lock(it), pthread_mutex_unlock(it));
LOOP(loop_swaps, &shared->word, swap_fails(it, 0, 1), swap_fails(it, 1, 0));
LOOP(loop_rdlock, &shared->rwlock, pthread_rwlock_rdlock(it), pthread_rwlock_unlock(it));
LOOP(loop_wrlock, &shared->rwlock, pthread_rwlock_wrlock(it), pthread_rwlock_unlock(it));
LOOP(loop_sem, &shared->sem, sem_wait(it), sem_post(it));
THREADS(threads_rdlock, &rwlocks[mine], pthread_rwlock_rdlock(it), pthread_rwlock_unlock(it));

LOOP(loop_same_read, object, monsync_set_read_lock(it, 5, EVER), monsync_set_unlock(it, 5));
LOOP(loop_nested, object, monsync_read_lock(it, EVER) ?: monsync_read_lock(it, EVER),
	monsync_unlock(it) ?: monsync_unlock(it));
LOOP(loop_nested_rdlock, &shared->rwlock, pthread_rwlock_rdlock(it) ?: pthread_rwlock_rdlock(it),
	pthread_rwlock_unlock(it) ?: pthread_rwlock_unlock(it));

/* Writes about one time in @every. @lock gives -EAGAIN where a stand-in would have had to wait. */
#define MIXED(name, every, lock, unlock) \
static void name##_work(const struct side *side, struct worker *me) \
{ \
	uint32_t random = (uint32_t)me->who * 7919 + 1; \
	int err; \
\
	do { \
		for (int i = 0; i < BATCH; i++) { \
			bool writes = ((random = random * 69069 + 1) >> 8) % (every) == 0; \
\
			while ((err = (lock)) == -EAGAIN) \
				; \
			check(!err && shared->count == shared->copy); \
			if (writes) \
				shared->copy = ++shared->count; \
			check(!(unlock)); \
		} \
		end_round(me); \
	} while (!shared->stop); \
} \
const struct workload name = { .work = name##_work, .tally = tally_batches }

#define OUR_LOCK	(writes ? monsync_write_lock(object, EVER) : monsync_read_lock(object, EVER))
#define PTHREAD_LOCK	(writes ? pthread_rwlock_wrlock(&shared->rwlock) : pthread_rwlock_rdlock(&shared->rwlock))

MIXED(few_writes, 20, OUR_LOCK, monsync_unlock(object));
MIXED(half_writes, 2, OUR_LOCK, monsync_unlock(object));
MIXED(few_wrlocks, 20, PTHREAD_LOCK, pthread_rwlock_unlock(&shared->rwlock));
MIXED(half_wrlocks, 2, PTHREAD_LOCK, pthread_rwlock_unlock(&shared->rwlock));
