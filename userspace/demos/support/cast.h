/* SPDX-License-Identifier: MIT */
/*
 * Actors who come to a lock and leave it on cue. Each is a process that
 * acquires, stays inside until it is told to leave, and releases. A cue returns
 * when all have got as far as they can, so a script runs the same every time.
 */
#ifndef CAST_H
#define CAST_H

#include "demo.h"

struct role {
	void (*acquire)(void);
	void (*release)(void);
	bool exclusive;		/* for stampede(): nobody else may be inside with it */
};

enum actor_state { AWAY, WAITING, INSIDE };

/* @obj is what the actors sleep on. @notes, if not NULL, prints the end of each row. */
void init_actors(struct monsync *obj, void (*notes)(void));

/* A name is a letter and a number, which becomes the actor's "me". */
void arrive(const char *name, const struct role *role);
void depart(const char *name);
enum actor_state actor_state_of(const char *name);

/* Sends everybody home, in whatever order the lock allows. */
void finish_actors(void);

/* The same cues, which also print a row and check the names of those inside. */
void arrives(const char *name, const struct role *role, const char *inside);
void departs(const char *name, const char *inside);

/* With no script: processes 1 to @count take the @roles in turn, at most @capacity at once. */
void stampede(const struct role *roles, int nr_roles, int count, int capacity);

/* The textbook's script for a lock that prefers writers, then a stampede. */
void run_readers_and_writers(const struct role *reader, const struct role *writer);

#endif /* CAST_H */
