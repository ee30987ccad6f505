// SPDX-License-Identifier: MIT
/* Many locks under one name: a set, its two peers, and what is done with them. */
#include <fcntl.h>
#include <stdio.h>
#include <sys/mman.h>
#include <unistd.h>

#include "bench.h"

#define WRITE_EVERY	10
#define PER_PAGE	64	/* touching every 64th lock or bucket touches every page */
#define REQUESTS	1000
#define CREATIONS	15

static struct bucket {
	long count, copy;
} *buckets;

static void create_buckets(void)
{
	if (buckets)
		munmap(buckets, NR_BUCKETS * sizeof(*buckets));
	buckets = map_shared(NR_BUCKETS * sizeof(*buckets));
}

static void use_bucket(const struct lock *lock, uint32_t index, bool to_write)
{
	struct bucket *bucket = &buckets[index];

	lock->lock_at(index, to_write);
	check(bucket->count == bucket->copy);
	if (to_write) {
		bucket->count++;
		bucket->copy++;
	}
	lock->unlock_at(index);
}

/* Page faults would weigh most on the side whose locks are largest. */
static void touch_pages(const struct side *side)
{
	for (uint32_t index = 0; index < NR_BUCKETS; index += PER_PAGE)
		use_bucket(side->lock, index, false);
}

static void hash_work(const struct side *side, struct worker *me)
{
	uint32_t key = (uint32_t)me->who * 0x9e3779b9;

	do {
		for (int i = 0; i < WRITE_EVERY; i++) {
			key = key * 1664525 + 1013904223;
			use_bucket(side->lock, (key >> 16) % NR_BUCKETS, !i);
		}
		end_round(me);
	} while (!shared->stop);
}

static long hash_tally(long rounds, int workers)
{
	long writes = 0;

	for (int i = 0; i < NR_BUCKETS; i++)
		writes += buckets[i].count;
	check(writes == rounds);
	return rounds * WRITE_EVERY;
}

const struct workload hash_table = {
	.prepare = touch_pages, .work = hash_work, .tally = hash_tally
};

static void create_set_of(long count)
{
	create_object(MONSYNC_SET, 0, &(struct monsync_attr){ .count = (uint32_t)count });
}

static void create_set(const struct side *side)
{
	create_buckets();
	create_set_of(NR_BUCKETS);
}

static void set_lock(uint32_t index, bool to_write)
{
	/* A stand-in gives -EAGAIN where the module would wait. */
	while (to_write ? monsync_set_write_lock(object, index, MONSYNC_FOREVER) :
			  monsync_set_read_lock(object, index, MONSYNC_FOREVER))
		check(options.stand_in);
}

static void set_unlock(uint32_t index)
{
	check(!monsync_set_unlock(object, index));
}

static void warm_up_set(void)
{
	set_lock(0, false);
	set_unlock(0);
}

const struct lock our_set = {
	.create = create_set, .attach = warm_up_set, .lock_at = set_lock, .unlock_at = set_unlock,
};

static void create_hoard(const struct side *side)
{
	create_set_of(NR_HOARDED);
}

static void hoard(void)
{
	for (uint32_t index = 0; index < NR_HOARDED - 1; index++)
		set_lock(index, true);
}

/* A scan for the dead owner's locks would reach this lock last. */
static bool lock_last(void)
{
	int result = monsync_set_write_lock(object, NR_HOARDED - 1, MONSYNC_FOREVER);

	check(result >= 0);
	return result;
}

const struct lock our_hoard = { .create = create_hoard, .hoard = hoard, .enter = lock_last };

pthread_rwlock_t *rwlocks;

static void create_array(const struct side *side)
{
	create_buckets();
	rwlocks = map_shared(NR_BUCKETS * sizeof(*rwlocks));
	for (int i = 0; i < NR_BUCKETS; i++)
		init_rwlock(&rwlocks[i], PTHREAD_RWLOCK_DEFAULT_NP);
}

static void destroy_array(void)
{
	munmap(rwlocks, NR_BUCKETS * sizeof(*rwlocks));
}

static void array_lock(uint32_t index, bool to_write)
{
	check(!(to_write ? pthread_rwlock_wrlock(&rwlocks[index]) :
			   pthread_rwlock_rdlock(&rwlocks[index])));
}

static void array_unlock(uint32_t index)
{
	check(!pthread_rwlock_unlock(&rwlocks[index]));
}

const struct lock rwlock_array = {
	.create = create_array, .destroy = destroy_array, .lock_at = array_lock,
	.unlock_at = array_unlock,
};

static int file_fd;

static void create_file(const struct side *side)
{
	create_buckets();
	file_fd = memfd_create("ranges", 0);
	check(file_fd >= 0);
}

static void destroy_file(void)
{
	close(file_fd);
}

static void set_range(uint32_t index, short type)
{
	struct flock range = { .l_type = type, .l_start = index, .l_len = 1 };

	check(!fcntl(file_fd, F_SETLKW, &range));
}

static void range_lock(uint32_t index, bool to_write)
{
	set_range(index, to_write ? F_WRLCK : F_RDLCK);
}

static void range_unlock(uint32_t index)
{
	set_range(index, F_UNLCK);
}

const struct lock file_ranges = {
	.create = create_file, .destroy = destroy_file, .lock_at = range_lock,
	.unlock_at = range_unlock,
};

/* A request goes through the module. The set has side->size locks, and the odd ones are held. */
static double time_requests(const struct side *side)
{
	double times[REQUESTS];

	create_set_of(side->size);
	for (uint32_t index = 1; index < side->size; index += 2)
		set_lock(index, true);
	for (int i = 0; i < REQUESTS; i++) {
		uint32_t index = (uint32_t)(side->size / REQUESTS * i) & ~1U;
		uint64_t start = now_ns();
		int request = monsync_request_start(object, MONSYNC_WRITE, index);

		check(request >= 0 && !monsync_request_finish(request));
		close(request);
		set_unlock(index);
		times[i] = (double)(now_ns() - start);
	}
	for (uint32_t index = 1; index < side->size; index += 2)
		set_unlock(index);
	side_destroy(side);
	return median(times, REQUESTS);
}

const struct workload among_locks = { .measure = time_requests };

void report_creation(void)
{
	double ms[CREATIONS], typical;

	for (int i = 0; i < CREATIONS; i++) {
		uint64_t start = now_ns();

		create_set_of(1000000);
		warm_up_set();
		ms[i] = (double)(now_ns() - start) / 1e6;
		monsync_close(object);
	}
	typical = median(ms, CREATIONS);
	printf("Creating a set of a million locks, and using one, takes %.2f ms (target: 10%s).\n",
	       typical, miss_if(typical > 10));
}
