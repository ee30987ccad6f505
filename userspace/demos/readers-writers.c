// SPDX-License-Identifier: MIT
/* Readers and writers under each policy of a monsync rwlock, and who starves. */
#include <string.h>

#include "support/cast.h"

#define TICKS	30
#define STAY	4	/* ticks that each user stays inside */

enum side { NOBODY, READERS, WRITERS };

static const struct policy {
	const char *title;
	unsigned int flags;
	enum side starves;
} policies[] = {
	{ "Prefer readers: they overlap, so the lock is never free.",
	  MONSYNC_PREFER_READERS, WRITERS },
	{ "Prefer writers: one of them is always waiting.", MONSYNC_PREFER_WRITERS, READERS },
	{ "Phase-fair, the default: all waiting readers, then one writer.", 0, NOBODY },
	{ "FIFO: in order of arrival, with adjacent readers together.", MONSYNC_FIFO, NOBODY },
};

static struct monsync *rwlock;

static void read_lock(void)
{
	must(monsync_read_lock(rwlock, MONSYNC_FOREVER));
}

static void write_lock(void)
{
	must(monsync_write_lock(rwlock, MONSYNC_FOREVER));
}

static void unlock(void)
{
	must(monsync_unlock(rwlock));
}

static const struct role reader = { read_lock, unlock, .exclusive = false };
static const struct role writer = { write_lock, unlock, .exclusive = true };

struct user {
	const char *name;
	const struct role *role;
	int first_tick, ticks_inside;
	char timeline[TICKS + 1];
};

/* Each user stays inside for STAY ticks, and asks for the lock again as soon as it has left. */
static void move(struct user *user, int tick)
{
	if (user->ticks_inside == STAY) {
		depart(user->name);
		user->ticks_inside = 0;
	}
	if (tick >= user->first_tick && actor_state_of(user->name) == AWAY)
		arrive(user->name, user->role);
}

static void record(struct user *users, int count, int tick)
{
	int inside = 0, writers = 0;

	for (struct user *user = users; user < users + count; user++) {
		enum actor_state state = actor_state_of(user->name);

		user->timeline[tick] = " .#"[state];
		if (state == INSIDE) {
			user->ticks_inside++;
			inside++;
			writers += user->role->exclusive;
		}
	}
	check(!writers || inside == 1, "a writer is not alone");
}

static void report(const struct user *user, const struct policy *policy)
{
	bool starves = !strchr(user->timeline + TICKS / 3, '#');
	enum side side = user->role->exclusive ? WRITERS : READERS;

	printf("  %s  %s%s\n", user->name, user->timeline, starves ? "  starves" : "");
	check(starves == (policy->starves == side), "that is not what the policy promises");
}

static void run(const struct policy *policy)
{
	struct user users[] = {
		{ "R1", &reader, .first_tick = 0 },
		{ "R2", &reader, .first_tick = 2 },
		{ "W1", &writer, .first_tick = 3 },
		{ "W2", &writer, .first_tick = 3 },
	};

	printf("\n%s\n", policy->title);
	rwlock = new_rwlock(policy->flags);
	init_actors(rwlock, NULL);
	for (int tick = 0; tick < TICKS; tick++) {
		for (int i = 0; i < ARRAY_SIZE(users); i++)
			move(&users[i], tick);
		record(users, ARRAY_SIZE(users), tick);
	}
	finish_actors();
	monsync_close(rwlock);

	for (int i = 0; i < ARRAY_SIZE(users); i++)
		report(&users[i], policy);
}

int main(void)
{
	introduce("Two readers and two writers each hold a lock for four ticks, and ask for it\n"
		  "again at once. Time runs to the right: # holds the lock, and . waits for it.");
	for (int i = 0; i < ARRAY_SIZE(policies); i++)
		run(&policies[i]);
	conclude("each preference starves the other side; phase-fair and FIFO starve nobody.");
}
