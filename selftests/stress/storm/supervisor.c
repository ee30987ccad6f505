// SPDX-License-Identifier: MIT
/* The rounds of a storm. */
#include <errno.h>
#include <inttypes.h>
#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <unistd.h>

#include "storm.h"

#define SUSPICION_NS	200000000	/* when the module looks for a deadlock */
#define LONG_STOP_US	250000
#define RECKLESS_CREW	3	/* each worker can cost one deadlock search in the calm */
#define RUSH_CREW	6
#define RUSH_SLOWNESS	8	/* spinning starts only once an object has been busy undisturbed */
#define KILLS_PER_RARITY 250	/* kills for each required deadlock, or ten long waits */
#define SPARE_ROUNDS	2000

static unsigned int crew[NR_SLOTS], crew_size;
static uint64_t long_waits;

static void unlink_objects(void)
{
	static bool unlinked;

	for (enum object o = 0; !unlinked && o < NR_OBJECTS; o++)
		check(!monsync_unlink(object_names[o]), "cannot unlink %s", object_names[o]);
	unlinked = true;
}

/* A small crew keeps to the fast paths, and a full one needs more lines than the page has. */
static void begin_round(const struct storm *storm)
{
	const enum hazard speciality = storm->speciality;
	const unsigned int every = (1U << NR_OBJECTS) - 1;
	unsigned int first = random_below(NR_SLOTS);

	ledger->hazards = speciality | (random_bits() & COMMON_HAZARDS) | (one_in(2) ? KILLS : 0);
	ledger->focus = speciality || one_in(2) ? every : 1U << random_below(NR_OBJECTS);
	crew_size = speciality == LONG_STOP || one_in(4) ? NR_SLOTS : 2 + random_below(10);
	if (speciality == DEADLOCKS)
		crew_size = RECKLESS_CREW;
	if (speciality == RUSH)
		crew_size = 2 + random_below(RUSH_CREW - 1);
	/*
	 * Stop killing: on a slow kernel, few workers would live long enough for the events that are still
	 * missing.
	 */
	if (!speciality && ledger->tallies[KILLED] >= storm->kills) {
		ledger->hazards = COMMON_HAZARDS & ~KILLS;
		ledger->focus = every;
	}
	ledger->calm = false;
	for (unsigned int i = 0; i < crew_size; i++) {
		crew[i] = (first + i) % NR_SLOTS;
		futex_set(&ledger->slots[crew[i]].state, WORKING);
	}
}

static void signal_somebody(int sig)
{
	crew_signal(crew[random_below(crew_size)], sig);
}

static void harass(void)
{
	usleep(random_below(1500) * (ledger->hazards & RUSH ? RUSH_SLOWNESS : 1));
	crew_replace_dead();
	if (now_and_then(HANDLERS, 1))
		signal_somebody(one_in(2) ? SIGUSR1 : SIGUSR2);
	if (now_and_then(STOPS, 2))
		signal_somebody(SIGSTOP);
	if (now_and_then(STOPS, 4))
		crew_continue();
	for (unsigned int n = 1 + random_below(2 + crew_size / 8); n && ledger->hazards & KILLS; n--)
		signal_somebody(one_in(4) ? SIGQUIT : SIGKILL);
}

/* Every waiter behind a stopped holder is checked for a deadlock, and the check must find none. */
static void stop_holder(enum object o)
{
	struct monsync_party parties[MAX_PARTIES];
	struct monsync_info info;

	must(!monsync_inspect(handle_of(o), &info, parties, ARRAY_SIZE(parties)));
	if (!info.holders || !info.waiters)
		return;
	crew_stop_process(parties[0].pid);
	usleep(LONG_STOP_US);
	must(!monsync_inspect(handle_of(o), &info, parties, ARRAY_SIZE(parties)));
	for (uint32_t i = info.holders; i < info.holders + info.waiters; i++)
		if (parties[i].state == MONSYNC_QUEUED && parties[i].waited_ns > SUSPICION_NS)
			long_waits++;
}

static void stock_shelf(unsigned int shelf)
{
	struct monsync *monitor = handle_of(MONITOR);

	check(monsync_enter(monitor, monsync_after_ms(PATIENCE_MS)) >= 0, "the monitor is stuck");
	ledger->shelves[shelf]++;
	must(!monsync_signal_leave(monitor, condition_of(shelf)));
}

/*
 * Once every worker that has not parked waits for supplies, provides what is missing. It never provides
 * what should already be there, as that would hide a lost wake-up. Returns true if all have parked.
 */
static bool supply_waiters(void)
{
	unsigned int count[WANTS_MAIL + 2] = { 0 };
	int mail, ones, twos;

	for (unsigned int slot = 0; slot < NR_SLOTS; slot++)
		count[ledger->slots[slot].state]++;
	if (count[WORKING] || ledger->doomed)
		return false;
	if (count[WANTS_MESSAGE] + count[WANTS_ROOM])
		supply_queue();
	for (unsigned int shelf = 0; shelf < NR_SHELVES; shelf++)
		if (count[WANTS_ITEM + shelf] && !ledger->shelves[shelf])
			stock_shelf(shelf);

	/* The waiters have already subtracted their tokens from the lower bound. */
	ones = count[WANTS_MAIL];
	twos = count[WANTS_MAIL + 1];
	mail = ledger->least_mail + ones + 2 * twos;
	if (ones + twos && mail < (twos ? 2 : 1))
		send_mail(1);
	return count[PARKED] == NR_SLOTS;
}

static void calm_down(void)
{
	uint64_t limit = monsync_after_ms(PATIENCE_MS);

	ledger->calm = true;
	crew_continue();
	while (!supply_waiters()) {
		check(monsync_after_ms(0) < limit, "stall: not every worker finished its act");
		usleep(500);
		crew_replace_dead();
	}
}

static void audit(void)
{
	struct monsync_info info[NR_OBJECTS];
	int mail;

	for (enum object o = 0; o < NR_OBJECTS; o++) {
		info[o] = info_of(handle_of(o));
		check(!info[o].holders && !info[o].waiters, "%s is not idle", object_names[o]);
	}
	check(info[POOL].value == POOL_TOKENS, "the pool's tokens do not add up");
	mail = info[MAILBOX].value;
	check(ledger->least_mail <= mail && mail <= ledger->most_mail, "the mail does not add up");
	ledger->least_mail = mail;
	ledger->most_mail = mail;
	check(ledger->tallies[DEADLOCKED] <= info[MONITOR].deadlocks + info[RWLOCK].deadlocks,
	      "-EDEADLK came with no cycle on record");
	audit_lock(MONITOR);
	audit_lock(RWLOCK);
}

static void play_round(const struct storm *storm)
{
	begin_round(storm);
	for (unsigned int events = 4 + random_below(20); events; events--)
		harass();
	if (storm->speciality == LONG_STOP)
		stop_holder(one_in(2) ? MONITOR : RWLOCK);
	calm_down();
	audit();
	futex_set(&ledger->round, ledger->round + 1);
}

static bool has_seen_everything(void)
{
	for (enum tally t = 0; t < NR_COMMON_TALLIES; t++)
		if (!ledger->tallies[t])
			return false;
	return (ledger->tallies[RELAYED] || !has_policy(MONITOR, MONSYNC_ANY_THREAD)) &&
	       (ledger->tallies[BOOSTED] || !has_policy(MONITOR, MONSYNC_PRIORITY));
}

/* The rounds that wait for the deadlock detector are slow, so they have storms of their own. */
static bool is_over(const struct storm *storm)
{
	uint64_t rarities = 1 + storm->kills / KILLS_PER_RARITY;

	if (storm->speciality == DEADLOCKS)
		return ledger->tallies[DEADLOCKED] >= rarities;
	if (storm->speciality == LONG_STOP)
		return long_waits >= 10 * rarities;
	if (storm->speciality == RUSH)
		return ledger->tallies[KILLED] > storm->kills / 4;
	if (ledger->tallies[KILLED] < storm->kills)
		return false;
	if (storm->has_slots)
		return ledger->tallies[REDELIVERED] && ledger->tallies[CLOSED];
	if (storm->speciality)
		return ledger->tallies[storm->speciality == ROLLBACKS ? ROLLED_BACK : DELIVERED];
	return has_seen_everything();
}

static void report(void)
{
	static const char *const labels[NR_TALLIES] = {
		"acts", "kills", "crashes", "exits", "execs", "closes", "lost descriptors",
		"thread ends", "forks", "unshares", "helpers", "dead owners", "timeouts",
		"interruptions", "signals", "deadlocks", "relays", "loans", "rollbacks", "messages",
		"redeliveries",
	};
	uint64_t deaths = 0;

	for (enum object o = 0; o < NR_OBJECTS; o++)
		deaths += info_of(handle_of(o)).deaths;
	printf("# %u rounds, %" PRIu64 " deaths of holders", ledger->round, deaths);
	for (enum tally t = 0; t < NR_TALLIES; t++)
		if (ledger->tallies[t])
			printf(", %" PRIu64 " %s", ledger->tallies[t], labels[t]);
	printf("\n");
}

void run_storm(const void *arg)
{
	const struct sched_param priority = { .sched_priority = TOP_PRIORITY };
	const struct storm *storm = arg;
	int fd = ledger_create();

	/* The supervisor must get CPU time among dozens of busy workers. */
	must(!sched_setscheduler(0, SCHED_FIFO | SCHED_RESET_ON_FORK, &priority));
	seed_random(storm->seed);
	ledger->storm = *storm;
	make_objects();
	ledger->calm = true;
	crew_hire(fd);
	calm_down();
	while (!is_over(storm)) {
		check(ledger->round < storm->kills + SPARE_ROUNDS, "something never happens");
		play_round(storm);
		if (ledger->tallies[KILLED] > storm->kills * 3 / 4 && ledger->tallies[CLOSED] &&
		    ledger->tallies[FILES_LOST])
			unlink_objects();
	}
	crew_dismiss();
	check(!ledger->failed, "a worker failed");
	check(monsync_unlink(SCRATCH_NAME) == -ENOENT, "a temporary object outlived its handles");
	*storm->killed += ledger->tallies[KILLED];
	report();
}
