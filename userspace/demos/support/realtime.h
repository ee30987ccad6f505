/* SPDX-License-Identifier: MIT */
/* Real-time tasks on one CPU, where the most urgent one that can run always does. */
#ifndef REALTIME_H
#define REALTIME_H

#include "demo.h"

/* Comes before the first task. */
void use_one_cpu(void);

/* Like spawn(), under SCHED_FIFO, which needs root or an RLIMIT_RTPRIO. */
void spawn_task(const char *role, void (*body)(void), int priority);

/* The caller's priority, with any that it has inherited. */
int running_priority(void);

/* Uses so much CPU time. */
void compute(int ms);

/* Like say(), but kept for print_notes(), since a task that printed might sleep. */
printf_like void note(const char *format, ...);
void print_notes(void);

#endif /* REALTIME_H */
