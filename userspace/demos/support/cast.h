/* SPDX-License-Identifier: MIT */
/*
 * Scripted users of a lock. Each actor is a process that acquires the lock, stays inside until it
 * is told to leave, and releases it. Each step of a script returns only when every actor is
 * blocked, so the script runs the same way every time.
 */
#ifndef CAST_H
#define CAST_H

#include "demo.h"

struct role {
	void (*acquire)(void);
	void (*release)(void);
	bool exclusive;		/* for stampede(): this role must be alone inside */
};

enum actor_state { AWAY, WAITING, INSIDE };

/* @obj is what the actors sleep on. @notes, if not NULL, prints the end of each row. */
void init_actors(struct monsync *obj, void (*notes)(void));

/* A name is a letter and a number, which becomes the actor's "me". */
void arrive(const char *name, const struct role *role);
void depart(const char *name);
enum actor_state actor_state_of(const char *name);

/* Lets every actor finish, in whatever order the lock allows. */
void finish_actors(void);

/* Like arrive() and depart(), but also print a row and check that @inside names the actors inside. */
void arrives(const char *name, const struct role *role, const char *inside);
void departs(const char *name, const char *inside);

/*
 * An unscripted stress test. Processes 1 to @count are given the @roles round robin, and take the
 * lock repeatedly. Checks that at most @capacity of them are inside at once.
 */
void stampede(const struct role *roles, int nr_roles, int count, int capacity);

/* Runs the textbook's script for a lock that prefers writers, and then stampede(). */
void run_readers_and_writers(const struct role *reader, const struct role *writer);

#endif /* CAST_H */
