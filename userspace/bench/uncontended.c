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

LOOP(loop_mutex, &shared->mutex, pthread_mutex_lock(it), pthread_mutex_unlock(it));
LOOP(loop_swaps, &shared->word, swap_fails(it, 0, 1), swap_fails(it, 1, 0));
LOOP(loop_called_swaps, &shared->word, call_fails(it, 0, 1), call_fails(it, 1, 0));
LOOP(loop_rdlock, &shared->rwlock, pthread_rwlock_rdlock(it), pthread_rwlock_unlock(it));
LOOP(loop_wrlock, &shared->rwlock, pthread_rwlock_wrlock(it), pthread_rwlock_unlock(it));
LOOP(loop_sem, &shared->sem, sem_wait(it), sem_post(it));
THREADS(threads_rdlock, &rwlocks[mine], pthread_rwlock_rdlock(it), pthread_rwlock_unlock(it));
