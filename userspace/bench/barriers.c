// SPDX-License-Identifier: MIT
/* Processes that meet at a barrier, round after round. The side's size is their number. */
#include "bench.h"

static void create_ours(const struct side *side)
{
	create_object(MONSYNC_BARRIER, 0, &(struct monsync_attr){ .count = (uint32_t)side->size });
}

static bool meet_ours(void)
{
	int result = monsync_barrier_wait(object, MONSYNC_FOREVER);

	check(result >= 0);
	return result;
}

static void create_pthread(const struct side *side)
{
	pthread_barrierattr_t attr;

	check(!pthread_barrierattr_init(&attr) && !pthread_barrierattr_setpshared(&attr, PTHREAD_PROCESS_SHARED) &&
	      !pthread_barrier_init(&shared->barrier, &attr, (unsigned int)side->size));
}

static bool meet_pthread(void)
{
	return pthread_barrier_wait(&shared->barrier);
}

const struct lock our_barrier = { .create = create_ours, .meet = meet_ours };
const struct lock pthread_barrier = { .create = create_pthread, .meet = meet_pthread };

/* The first worker names the last round before it comes to that round, so all agree on it. */
static void meetings_work(const struct side *side, struct worker *me)
{
	long completed = 0;

	do {
		if (!me->who && shared->stop)
			shared->final_round = me->rounds + 1;
		completed += side->lock->meet();
		end_round(me);
	} while (me->rounds != shared->final_round);
	shared->balance += completed;
}

/* Exactly one party has completed each round. */
static long count_meetings(long rounds, int workers)
{
	check(shared->balance * workers == rounds);
	return shared->balance;
}

const struct workload meetings = { .work = meetings_work, .tally = count_meetings };
