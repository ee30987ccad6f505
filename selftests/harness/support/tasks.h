/* SPDX-License-Identifier: MIT */
/* Telling the scheduler what to run, and asking it what ran. */
#ifndef SUPPORT_TASKS_H
#define SUPPORT_TASKS_H

#include "puppet.h"

/* A SCHED_FIFO priority, or 0 for an ordinary thread. A @tid of 0 is the caller. */
void set_priority(pid_t tid, int priority);

/* The priority that a thread runs at, which may be an inherited one. */
int priority_of(pid_t pid, pid_t tid);

/* Has a thread run only on the @nth of the CPUs that the test began with, or on any again. */
void pin(pid_t tid, int nth);
void unpin(pid_t tid);

/*
 * A hog is a real-time thread that spins on the @nth CPU, and gives up after a few seconds.
 * Hogs are numbered as they start. Stopping returns whether none had given up.
 */
void start_hog(int nth, int priority);
void start_hog_on_every_cpu(int priority);
bool stop_hog(int number);
bool stop_hogs(void);

/* The kernel threads whose names start with a prefix: how many, one of them, and their CPU time. */
struct kernel_threads {
	int count;
	pid_t pid;
	long long cpu_ns;
};

struct kernel_threads kernel_threads(const char *prefix);

/* The CPU time that a process has had, or 0 if it has been reaped. */
long long cpu_ns_of(pid_t pid);

/* The letter of proc(5), and X for a thread that is no more. */
char run_state_of(const struct puppet *p);

/* Has it been sent SIGKILL, and not yet acted on that? */
bool is_being_killed(const struct puppet *p);

/* How often it has gone to sleep. */
long sleeps_of(const struct puppet *p);

bool await_sleep(const struct puppet *p);

/* As BLOCKS(), but it is asleep too, and so has done all that it does before. */
#define SLEEPS(p, ...) (BLOCKS(p, __VA_ARGS__) && await_sleep(p))

#endif
