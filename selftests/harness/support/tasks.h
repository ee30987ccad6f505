/* SPDX-License-Identifier: MIT */
/* Telling the scheduler what to run, and asking it what ran. */
#ifndef SUPPORT_TASKS_H
#define SUPPORT_TASKS_H

#include "puppet.h"

/* A SCHED_FIFO priority, or 0 for an ordinary thread. A @tid of 0 is the caller. */
void set_priority(pid_t tid, int priority);

/* The priority that it runs at, which may be a borrowed one. */
int effective_priority(const struct puppet *p);

/* How often it has gone to sleep. */
long sleeps_of(const struct puppet *p);

bool await_sleep(const struct puppet *p);

/* As BLOCKS(), but it is asleep too, and so has done all that it does before. */
#define SLEEPS(p, ...) (BLOCKS(p, __VA_ARGS__) && await_sleep(p))

/*
 * Between these two, threads at priority 1 spin on every CPU. The caller must be
 * above that. The kernel still lets ordinary threads run about once a second, so
 * the second tells whether they went without a CPU throughout.
 */
void starve_ordinary_threads(void);
bool end_starvation(void);

/* What needs an ordinary thread never gets a round without one; the rest seldom need two. */
#define STARVATION_ROUNDS 5

#endif
