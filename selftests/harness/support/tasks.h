/* SPDX-License-Identifier: MIT */
/* Helpers to control how threads are scheduled, and to read their scheduling state. */
#ifndef SUPPORT_TASKS_H
#define SUPPORT_TASKS_H

#include "puppet.h"

/* @priority is a SCHED_FIFO priority, or 0 for an ordinary thread. A @tid of 0 means the caller. */
void set_priority(pid_t tid, int priority);

/* Returns a thread's effective priority, which may be inherited. */
int priority_of(pid_t pid, pid_t tid);

/*
 * As priority_of(), for a thread that should have inherited @expected. A first boost takes effect when its
 * donor thread has run. The waiter gives the donor only a few milliseconds before it sleeps, and a busy host
 * can stall the donor's CPU for longer. So while the priority is too low, this waits for any runnable donor.
 */
int priority_once_donors_sleep(const struct puppet *p, int expected);

/* pin() confines a thread to the @nth of the CPUs that the test began with. unpin() allows them all again. */
void pin(pid_t tid, int nth);
void unpin(pid_t tid);

/*
 * A hog is a real-time thread that spins on the @nth CPU, and gives up after a few seconds. Hogs are
 * numbered in the order that they start. The stop functions return false if a hog had already given up.
 */
void start_hog(int nth, int priority);
void start_hog_on_every_cpu(int priority);
bool stop_hog(int number);
bool stop_hogs(void);

/*
 * Describes the kernel threads whose names have a prefix: their number, how many are runnable,
 * the PID of one, and their CPU time.
 */
struct kernel_threads {
	int count, runnable;
	pid_t pid;
	long long cpu_ns;
};

struct kernel_threads kernel_threads(const char *prefix);

/* The CPU time that a process has had, or 0 if it has been reaped. */
long long cpu_ns_of(pid_t pid);

/* Returns the state letter from proc(5), or X if the thread no longer exists. */
char run_state_of(const struct puppet *p);

/* Returns true if @p has a SIGKILL pending. */
bool is_being_killed(const struct puppet *p);

/* Returns how many times @p has gone to sleep. */
long sleeps_of(const struct puppet *p);

bool await_sleep(const struct puppet *p);

/* Like BLOCKS(), but also waits until @p is asleep, and so has finished all the work that precedes the sleep. */
#define SLEEPS(p, ...) (BLOCKS(p, __VA_ARGS__) && await_sleep(p))

#endif
