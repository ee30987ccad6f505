// SPDX-License-Identifier: MIT
/*
 * A shared cache: a hash table that uses a set of locks, one for each bucket. A killed writer
 * tears only its own bucket, and only that bucket's lock reports the death. Each lock has an undo
 * log, so the repair is a rollback, and the bucket loses no entry.
 */
#include <stdatomic.h>
#include <stdlib.h>

#include "support/killer.h"

#define BUCKETS	1024
#define WAYS	4	/* entries in a bucket */
#define KEYS	(2 * WAYS * BUCKETS)
#define WORKERS	4
#define KILLS	11
#define STORES	4000	/* over which the kills are spread */

/* The set's data. */
static struct bucket {
	unsigned int stores;
	struct entry {
		long key, value;	/* key 0 means empty */
	} entries[WAYS];
} *table;

static struct monsync *locks;

static struct totals {
	atomic_long hits, stores, repairs;
} *totals;

/* Stands for something that is worth caching. */
static long compute(long key)
{
	return key * key;
}

/* Takes the write lock, and repairs the bucket if its last writer died. */
static void write_lock(int b)
{
	if (must(monsync_set_write_lock(locks, b, MONSYNC_FOREVER)) != MONSYNC_OWNER_DIED)
		return;
	for (struct entry *e = table[b].entries; e < table[b].entries + WAYS; e++)
		if (e->value != compute(e->key))
			say("finds key %ld half-written, with the value %ld", e->key, e->value);
	must(monsync_set_rollback(locks, b));
	totals->repairs++;
	say("rolls bucket %d back", b);
}

static void unlock(int b)
{
	must(monsync_set_unlock(locks, b));
}

/* Readers are told of a death too, but only a writer may repair. */
static void read_lock(int b)
{
	while (must(monsync_set_read_lock(locks, b, MONSYNC_FOREVER)) == MONSYNC_OWNER_DIED) {
		unlock(b);
		write_lock(b);
		unlock(b);
	}
}

static bool look_up(long key, long *value)
{
	int b = key % BUCKETS;
	bool found = false;

	read_lock(b);
	for (struct entry *e = table[b].entries; e < table[b].entries + WAYS; e++) {
		if (e->key == key) {
			*value = e->value;
			found = true;
		}
	}
	unlock(b);
	return found;
}

static void store(long key, long value)
{
	int b = key % BUCKETS;
	struct entry *oldest;

	write_lock(b);
	must(monsync_set_save(locks, b, &table[b], sizeof(table[b])));
	oldest = &table[b].entries[table[b].stores++ % WAYS];
	oldest->key = key;
	kill_point(totals->stores++);
	oldest->value = value;
	unlock(b);
}

static bool is_cached(long key)
{
	long value;

	if (!look_up(key, &value))
		return false;
	check(value == compute(key), "key %ld has the value %ld", key, value);
	return true;
}

static void worker(void)
{
	unsigned int seed = me;

	for (;;) {
		long key = 1 + rand_r(&seed) % KEYS;

		if (is_cached(key))
			totals->hits++;
		else
			store(key, compute(key));
	}
}

int main(void)
{
	struct monsync_attr attr = { .count = BUCKETS, .data_size = BUCKETS * sizeof(*table), .undo_size = sizeof(*table) };
	long cached = 0;

	introduce("Four workers share a cache of 1,024 buckets, each with its own lock. They are\n"
		  "killed with SIGKILL at random, and replaced.\n");
	created(monsync_set_open(&locks, NULL, MONSYNC_CREATE, &attr));
	table = monsync_data(locks, NULL);
	totals = shared(sizeof(*totals));

	for (int i = 0; i < WORKERS; i++)
		add_worker("worker", worker);
	kill_at_random(&(struct job){
		.obj = locks, .noun = "a bucket", .updates = STORES, .kills = KILLS });
	kill_workers();

	say("kills them all, and looks up every key; buckets that await repair: %d",
	    must(monsync_set_inconsistent(locks, NULL, 0)));
	for (long key = 1; key <= KEYS; key++)
		cached += is_cached(key);
	check(inspect(locks).consistent, "a bucket is still inconsistent");
	printf("\nStores: %ld. Hits: %ld. Buckets repaired: %ld. Keys in the cache: %ld.\n",
	       (long)totals->stores, (long)totals->hits, (long)totals->repairs, cached);
	conclude("no lookup ever saw a half-written entry.");
}
