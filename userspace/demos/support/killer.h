/* SPDX-License-Identifier: MIT */
/*
 * Kills the workers of an object at random, and replaces them.
 *
 * An update takes so little time that a blind kill seldom lands in one. So every
 * other kill is aimed: a worker stops itself in the middle of an update that was
 * drawn at random, and is killed there. The rest hit any worker, anywhere.
 */
#ifndef KILLER_H
#define KILLER_H

#include "demo.h"

struct job {
	struct monsync *obj;
	const char *noun;		/* what a holder of it is inside */
	const char *const *waits_for;	/* what each condition means */
	const char *(*describe_worker)(pid_t worker);	/* if not NULL, in place of those three */
	size_t updates;			/* how many the whole job takes */
	int kills;
};

/* The argument KILLS of a demo, which may be NULL. */
int parse_kills(const char *text);

/* A worker runs until it is killed, or at least until the last kill. */
void add_worker(const char *role, void (*body)(void));

/* A worker calls this half-way through each update. They are numbered from 0. */
void kill_point(size_t update);

/* Starts the workers, and returns after the last kill, with how many there were. */
int kill_at_random(const struct job *job);

/* Either kills the workers, or waits until they have ended. */
void kill_workers(void);
void await_workers(void);

#endif /* KILLER_H */
