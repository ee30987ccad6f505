// SPDX-License-Identifier: MIT
#include <stdlib.h>
#include <string.h>

#include "cast.h"

#define MAX_ACTORS	8
#define ROW		"  %-13s %-10s %-10s "

/* In order of arrival. An actor that is inside the lock sleeps on its may_leave semaphore. */
static struct actor {
	const char *name;
	struct monsync *may_leave;
	pid_t pid;
} actors[MAX_ACTORS];

static int nr_actors;
static struct monsync *lock_obj;
static void (*print_notes)(void);
static bool has_heading;

/* The role of the next process to be spawned. */
static const struct role *next_role;

void init_actors(struct monsync *obj, void (*notes)(void))
{
	lock_obj = obj;
	print_notes = notes;
}

static bool is_inside(const struct actor *actor)
{
	return sleepers(actor->may_leave);
}

/*
 * Waits until every actor is either inside the lock or asleep waiting for it. Actors stay inside
 * until they are told to leave, so nothing can change after that.
 */
static void await_quiescence(void)
{
	for (;; relax()) {
		int inside = 0;

		for (int i = 0; i < nr_actors; i++)
			inside += is_inside(&actors[i]);
		if (inside + sleepers(lock_obj) == nr_actors)
			return;
	}
}

static struct actor *find(const char *name)
{
	for (int i = 0; i < nr_actors; i++)
		if (!strcmp(actors[i].name, name))
			return &actors[i];
	return NULL;
}

enum actor_state actor_state_of(const char *name)
{
	const struct actor *actor = find(name);

	if (!actor)
		return AWAY;
	return is_inside(actor) ? INSIDE : WAITING;
}

static void actor_main(void)
{
	next_role->acquire();
	P(actors[nr_actors].may_leave);
	next_role->release();
}

void arrive(const char *name, const struct role *role)
{
	struct actor *actor = &actors[nr_actors];

	check(nr_actors < MAX_ACTORS, "too many actors");
	next_role = role;
	actor->name = name;
	actor->may_leave = new_semaphore(0, 1);
	actor->pid = spawn("actor", actor_main, atoi(name + 1));
	nr_actors++;
	await_quiescence();
}

void depart(const char *name)
{
	struct actor *actor = find(name);

	check(actor_state_of(name) == INSIDE, "%s should be inside", name);
	V(actor->may_leave);
	join(actor->pid);
	monsync_close(actor->may_leave);
	nr_actors--;
	memmove(actor, actor + 1, (actors + nr_actors - actor) * sizeof(*actor));
	await_quiescence();
}

void finish_actors(void)
{
	for (int i = 0; i < nr_actors; i++)
		V(actors[i].may_leave);
	join_all();
	while (nr_actors)
		monsync_close(actors[--nr_actors].may_leave);
}

static void list(char *names, bool inside)
{
	char *end = names;

	*end = '\0';
	for (int i = 0; i < nr_actors; i++)
		if (is_inside(&actors[i]) == inside)
			end += sprintf(end, "%s%.3s", end == names ? "" : " ", actors[i].name);
}

static void print_row(const char *name, const char *verb, const char *expected)
{
	char event[16], inside[4 * MAX_ACTORS], waiting[4 * MAX_ACTORS];

	if (!has_heading)
		printf(ROW "%s\n", "event", "inside", "waiting", "state");
	has_heading = true;

	snprintf(event, sizeof(event), "%s %s", name, verb);
	list(inside, true);
	list(waiting, false);
	printf(ROW, event, *inside ? inside : "-", *waiting ? waiting : "-");
	if (print_notes)
		print_notes();
	printf("\n");
	check(!strcmp(inside, expected), "\"%s\" should be inside", expected);
}

void arrives(const char *name, const struct role *role, const char *inside)
{
	arrive(name, role);
	print_row(name, "arrives", inside);
}

void departs(const char *name, const char *inside)
{
	depart(name);
	print_row(name, "leaves", inside);
}

void run_readers_and_writers(const struct role *reader, const struct role *writer)
{
	const struct role roles[] = { *reader, *writer };

	arrives("R1", reader, "R1");
	arrives("R2", reader, "R1 R2");
	arrives("W1", writer, "R1 R2");
	arrives("R3", reader, "R1 R2");
	departs("R2", "R1");
	departs("R1", "W1");
	departs("W1", "R3");
	departs("R3", "");
	stampede(roles, ARRAY_SIZE(roles), 5, 5);
	conclude("readers shared the lock, a writer was always alone, and R3 waited for W1.");
}
