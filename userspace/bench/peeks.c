// SPDX-License-Identifier: MIT
/* Copying a value out of shared memory: by a peek, under a read lock, and by a bare seqlock. */
#include <string.h>

#include "bench.h"

#define BATCH		100
#define WRITE_PAUSE	2000	/* multiply-adds between two writes */

static char *value;
static size_t value_size;

static void create_peekable(const struct side *side)
{
	const struct monsync_attr attr = { .data_size = (size_t)side->size ?: SAVED_BYTES };

	create_object(MONSYNC_RWLOCK, MONSYNC_PEEKABLE, &attr);
	value = monsync_data(object, &value_size);
}

static void create_peekable_monitor(const struct side *side)
{
	create_object(MONSYNC_MONITOR, MONSYNC_PEEKABLE, &(struct monsync_attr){ .data_size = SAVED_BYTES });
}

static void create_bare(const struct side *side)
{
	static char *memory;

	memory = memory ?: map_shared(MAX_MESSAGE);
	value = memset(memory, 0, MAX_MESSAGE);
	value_size = (size_t)side->size;
	init_rwlock(&shared->rwlock, PTHREAD_RWLOCK_PREFER_WRITER_NONRECURSIVE_NP);
}

static void peek(void *copy, size_t size)
{
	check(!monsync_peek(object, value, copy, size, MONSYNC_FOREVER));
}

static void read_ours(void *copy, size_t size)
{
	check(!monsync_read_lock(object, MONSYNC_FOREVER));
	memcpy(copy, value, size);
	check(!monsync_unlock(object));
}

static void write_ours(const void *from, size_t size)
{
	check(!monsync_write_lock(object, MONSYNC_FOREVER));
	memcpy(value, from, size);
	check(!monsync_unlock(object));
}

static void read_pthread(void *copy, size_t size)
{
	check(!pthread_rwlock_rdlock(&shared->rwlock));
	memcpy(copy, value, size);
	check(!pthread_rwlock_unlock(&shared->rwlock));
}

static void write_pthread(const void *from, size_t size)
{
	check(!pthread_rwlock_wrlock(&shared->rwlock));
	memcpy(value, from, size);
	check(!pthread_rwlock_unlock(&shared->rwlock));
}

/*
 * A textbook seqlock reader. The acquire load orders the first read of the sequence before the
 * copy, and the fence orders the copy before the second read. They would pair with a writer's
 * releases, but this row has no writer and measures only their cost.
 */
static void read_seqlock(void *copy, size_t size)
{
	uint64_t before;

	do {
		before = __atomic_load_n(&shared->word, __ATOMIC_ACQUIRE);
		memcpy(copy, value, size);
		__atomic_thread_fence(__ATOMIC_ACQUIRE);
	} while (before & 1 || before != __atomic_load_n(&shared->word, __ATOMIC_RELAXED));
}

const struct lock our_peeks = { .create = create_peekable, .put = write_ours, .get = peek };
const struct lock our_copies = { .create = create_peekable, .put = write_ours, .get = read_ours };
const struct lock our_peekable_monitor = { .create = create_peekable_monitor };
const struct lock pthread_copies = { .create = create_bare, .put = write_pthread, .get = read_pthread };
const struct lock bare_seqlock = { .create = create_bare, .get = read_seqlock };

static void read_on(const struct side *side, struct worker *me)
{
	static own_line char copy[MAX_MESSAGE];

	do {
		for (int i = 0; i < BATCH; i++) {
			side->lock->get(copy, value_size);
			check(copy[0] == copy[value_size - 1]);
		}
		end_round(me);
	} while (!shared->stop);
}

static void read_on_one_cpu(const struct side *side, struct worker *me)
{
	if (!me->who)
		read_on(side, me);
}

static void write_or_read_on(const struct side *side, struct worker *me)
{
	static own_line char next[MAX_MESSAGE];

	if (me->who)
		return read_on(side, me);
	while (!shared->stop) {
		side->lock->put(memset(next, next[0] + 1, value_size), value_size);
		burn_cpu(WRITE_PAUSE);
	}
}

static long tally_reads(long rounds, int workers)
{
	return rounds * BATCH;
}

const struct workload reads = { .work = read_on, .tally = tally_reads };
const struct workload lone_reads = { .work = read_on_one_cpu, .tally = tally_reads };
const struct workload reads_beside_a_writer = { .work = write_or_read_on, .tally = tally_reads };
