// SPDX-License-Identifier: MIT
/* Stress-tests a lock under whatever schedule the kernel produces. */
#include <sched.h>
#include <stdatomic.h>

#include "cast.h"

#define ROUNDS 100

/* The role of the next process to be spawned. */
static const struct role *next_role;

static struct crowd {
	struct monsync *start;
	int capacity;
	atomic_int load;
} *crowd;

static void lock_repeatedly(void)
{
	int weight = next_role->exclusive ? crowd->capacity : 1;

	P(crowd->start);
	for (int i = 0; i < ROUNDS; i++) {
		next_role->acquire();
		check((crowd->load += weight) <= crowd->capacity, "too many are inside at once");
		sched_yield();
		crowd->load -= weight;
		next_role->release();
	}
}

void stampede(const struct role *roles, int nr_roles, int count, int capacity)
{
	printf("\nNow with no script: %d processes go in and out %d times each.\n", count, ROUNDS);
	crowd = shared(sizeof(*crowd));
	crowd->start = new_semaphore(0, count);
	crowd->capacity = capacity;
	for (int i = 0; i < count; i++) {
		next_role = &roles[i % nr_roles];
		spawn("actor", lock_repeatedly, i + 1);
	}
	await_sleepers(crowd->start, count);
	must(monsync_up(crowd->start, count));
	join_all();
}
