/* SPDX-License-Identifier: MIT */
/* Telling the scheduler what to run, and asking it what ran. */
#ifndef SUPPORT_TASKS_H
#define SUPPORT_TASKS_H

#include "puppet.h"

/* A SCHED_FIFO priority, or 0 for an ordinary thread. A @tid of 0 is the caller. */
void set_priority(pid_t tid, int priority);

/* The priority that a thread runs at, which may be an inherited one. */
int priority_of(pid_t pid, pid_t tid);

/* How often it has gone to sleep. */
long sleeps_of(const struct puppet *p);

bool await_sleep(const struct puppet *p);

/* As BLOCKS(), but it is asleep too, and so has done all that it does before. */
#define SLEEPS(p, ...) (BLOCKS(p, __VA_ARGS__) && await_sleep(p))

#endif
