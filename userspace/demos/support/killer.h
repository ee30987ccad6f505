/* SPDX-License-Identifier: MIT */
/*
 * Kills the workers of an object at random, and replaces them.
 *
 * An update takes so little time that a kill at a random moment seldom lands in one. So every
 * second kill is aimed: a worker stops itself in the middle of a randomly chosen update, and is
 * killed there. The other kills hit a random worker at a random moment.
 */
#ifndef KILLER_H
#define KILLER_H

#include "demo.h"

struct job {
	struct monsync *obj;
	const char *noun;		/* what to call the object in messages */
	const char *const *waits_for;	/* what each condition means */
	const char *(*describe_worker)(pid_t worker);	/* optional: replaces the three above */
	size_t updates;			/* the number of updates in the whole job */
	int kills;
};

/* Parses a demo's KILLS argument. NULL gives the default. */
int parse_kills(const char *text);

/* Registers a worker. @body must not return before the last kill. */
void add_worker(const char *role, void (*body)(void));

/* A worker calls this half-way through each update. Updates are numbered from 0. */
void kill_point(size_t update);

/* Starts the workers and kills them at random. Returns the number of kills, after the last one. */
int kill_at_random(const struct job *job);

/* To finish, either kill the workers or wait until they exit. */
void kill_workers(void);
void await_workers(void);

#endif /* KILLER_H */
