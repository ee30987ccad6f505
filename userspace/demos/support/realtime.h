/* SPDX-License-Identifier: MIT */
/* Real-time tasks on one CPU, so that the runnable task with the highest priority always runs. */
#ifndef REALTIME_H
#define REALTIME_H

#include "demo.h"

/* Call this before spawning the first task. */
void use_one_cpu(void);

/* Like spawn(), under SCHED_FIFO, which needs root or an RLIMIT_RTPRIO. */
void spawn_task(const char *role, void (*body)(void), int priority);

/* The caller's priority, with any that it has inherited. */
int running_priority(void);

/* Spins for @ms milliseconds of CPU time. */
void compute(int ms);

/* Like say(), but saves the line for print_notes(), since printing could put the task to sleep. */
printf_like void note(const char *format, ...);
void print_notes(void);

#endif /* REALTIME_H */
