// SPDX-License-Identifier: MIT
/*
 * Storms of kills, crashes, stops, handlers, timeouts, forks, execs, thread ends,
 * closes, lost descriptors and unlinks; storm/storm.h says how one works. Each
 * checks exclusion, tokens, MONSYNC_OWNER_DIED, -EDEADLK, and that every wait ends.
 *
 *   MONSYNC_SEED          seeds every random choice, but not the scheduler's
 *   MONSYNC_STORM_KILLS   at least this many kills in all
 *
 * An argument picks the storms whose names start with it. The first failure ends the run.
 */
#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "storm/storm.h"

#define DEFAULT_KILLS	1000
#define LONGEST_STORM	1000	/* kills; more than that are spread over several passes */

#define EACH(policy) { policy, policy, policy }

/* The policies of the monitor, the rwlock and the semaphores. The plain storms come first. */
static const struct storm storms[] = {
	{ .name = "mesa_and_phase_fair_outlast_a_storm" },
	{ .name = "hoare_and_prefer_readers_outlast_a_storm",
	  .policies = { MONSYNC_HOARE, MONSYNC_PREFER_READERS } },
	{ .name = "recursive_and_prefer_writers_outlast_a_storm",
	  .policies = { MONSYNC_RECURSIVE, MONSYNC_PREFER_WRITERS } },
	{ .name = "fifo_objects_outlast_a_storm", .policies = EACH(MONSYNC_FIFO) },
	{ .name = "set_and_recursive_fifo_hoare_outlast_a_storm", .has_set = true,
	  .policies = { MONSYNC_RECURSIVE | MONSYNC_FIFO | MONSYNC_HOARE } },
	{ .name = "process_holds_outlast_a_storm", .policies = { MONSYNC_ANY_THREAD } },
	{ .name = "process_holds_of_set_and_hoare_outlast_a_storm", .has_set = true,
	  .policies = { MONSYNC_ANY_THREAD | MONSYNC_HOARE, MONSYNC_PREFER_WRITERS } },
	{ .name = "priority_loans_end_in_a_storm", .policies = EACH(MONSYNC_PRIORITY) },
	{ .name = "priority_loans_of_set_and_hoare_end_in_a_storm", .has_set = true,
	  .policies = { MONSYNC_PRIORITY | MONSYNC_HOARE | MONSYNC_RECURSIVE, MONSYNC_PRIORITY } },

	{ .name = "stopped_holders_are_no_deadlock", .speciality = LONG_STOP },
	{ .name = "deadlocks_are_broken_in_a_storm", .speciality = DEADLOCKS },
	{ .name = "deadlocks_in_a_set_are_broken", .speciality = DEADLOCKS, .has_set = true },
	{ .name = "deadlocks_with_priority_inheritance_are_broken", .speciality = DEADLOCKS,
	  .policies = EACH(MONSYNC_PRIORITY) },
	{ .name = "spinning_waiters_outlast_a_storm", .speciality = RUSH },
	{ .name = "rollback_keeps_the_last_commit_in_a_storm", .speciality = ROLLBACKS },
	{ .name = "no_peek_is_torn_in_a_storm", .speciality = ROLLBACKS,
	  .policies = { MONSYNC_PEEKABLE, MONSYNC_PEEKABLE } },
	{ .name = "queue_keeps_its_messages_in_a_storm", .speciality = MESSAGES },
	{ .name = "slots_lose_no_message_in_a_storm", .speciality = MESSAGES, .has_slots = true },
	{ .name = "members_and_a_barrier_outlast_a_storm", .speciality = BARRIERS },
};

static unsigned int nr_plain(void)
{
	unsigned int count = 0;

	while (!storms[count].speciality)
		count++;
	return count;
}

/* The policies that would defeat a speciality. */
static unsigned int unfit_for(enum hazard speciality)
{
	switch (speciality) {
	case DEADLOCKS:	return MONSYNC_ANY_THREAD;
	case RUSH:	return ~MONSYNC_RECURSIVE;
	case MESSAGES:	return MONSYNC_HOARE | MONSYNC_RECURSIVE;
	default:	return 0;
	}
}

/* A storm with a speciality and no policies uses the policies of a plain storm. */
static struct storm choose_storm(unsigned int number)
{
	struct storm storm = storms[number % ARRAY_SIZE(storms)];
	const struct storm *plain = &storms[random_below(nr_plain())];

	if (storm.speciality && !storm.policies[MONITOR] && !storm.has_slots)
		for (enum object o = 0; o <= POOL; o++)
			storm.policies[o] = plain->policies[o] & ~unfit_for(storm.speciality);
	storm.seed = random_bits();
	return storm;
}

static uint64_t divide_up(uint64_t a, uint64_t b)
{
	return a / b + !!(a % b);
}

static bool is_chosen(const struct storm *storm, const char *prefix)
{
	return !strncmp(storm->name, prefix, strlen(prefix));
}

int main(int argc, char **argv)
{
	_Atomic uint64_t *killed = shared_memory(sizeof(*killed));
	uint64_t seed = setting("MONSYNC_SEED", 1), start = monsync_after_ms(0);
	uint64_t kills = setting("MONSYNC_STORM_KILLS", DEFAULT_KILLS) ?: 1;
	uint64_t passes = divide_up(kills, nr_plain() * LONGEST_STORM);
	const char *prefix = argc > 1 ? argv[1] : "";
	unsigned int count = 0;

	if (argc == 4 && !strcmp(argv[1], "--worker"))
		worker_after_exec(argv + 2);

	for (size_t i = 0; i < ARRAY_SIZE(storms); i++)
		count += is_chosen(&storms[i], prefix);
	plan_cases(passes * count);
	printf("# MONSYNC_SEED=%" PRIu64 " MONSYNC_STORM_KILLS=%" PRIu64 "\n", seed, kills);
	seed_random(seed);
	for (unsigned int number = 0; number < passes * ARRAY_SIZE(storms); number++) {
		struct storm storm = choose_storm(number);

		storm.kills = divide_up(kills, passes * nr_plain());
		storm.killed = killed;
		if (!is_chosen(&storm, prefix))
			continue;
		if (!run_case(storm.name, storm.speciality == BARRIERS ? run_barrier_storm : run_storm, &storm))
			return 1;
		printf("# %" PRIu64 " of %" PRIu64 " kills after %.1f s\n", *killed, kills,
		       (monsync_after_ms(0) - start) / 1e9);
	}
	return 0;
}
