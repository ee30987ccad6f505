/* SPDX-License-Identifier: MIT */
/*
 * A puppet is a process or thread that makes one call at a time, when told to.
 * A process knows only the handles that were open when it was forked. Puppets
 * use no descriptors, and die with the thread that made the first of them.
 */
#ifndef SUPPORT_PUPPET_H
#define SUPPORT_PUPPET_H

#include <pthread.h>
#include <semaphore.h>
#include <signal.h>
#include <stdbool.h>

#include "ops.h"

/* What puppet_result() gives when its patience runs out. */
#define STILL_BLOCKED (-9999)

/* Each puppet has a handler for these, without and with SA_RESTART. */
#define SIG_INTERRUPT	SIGUSR1
#define SIG_RESTART	SIGUSR2

struct puppet {
	const char *name;
	enum api api;
	pid_t pid, tid;
	uint64_t out;		/* of its last call; POISON if that stored nothing */

	/* Private */
	pthread_t thread;
	sem_t go, done, in_handler, leave_handler;
	struct call call;
	struct monsync_item items[MONSYNC_MAX_ITEMS + 1];
	int result;
	bool reaped;
};

struct puppet *puppet_process(const char *name, enum api api);
struct puppet *puppet_thread(const char *name, enum api api);

/* A thread in @parent's process, and a fork of it that runs no atfork handler. */
struct puppet *puppet_thread_of(struct puppet *parent, const char *name);
struct puppet *puppet_child_of(struct puppet *parent, const char *name);

void puppet_start(struct puppet *p, struct call call);
bool puppet_returned(struct puppet *p);
int puppet_result(struct puppet *p);
int puppet_do(struct puppet *p, struct call call);

/* DO(p, ENTER, monitor) tries, and gives the result. START() only begins the call. */
#define DO(p, ...)	puppet_do(p, CALL(__VA_ARGS__))
#define START(p, ...)	puppet_start(p, CALL(__VA_ARGS__))

/* For FUNCTION: monsync_close() of its object, and the end of the thread alone. */
int close_handle(const struct call *call);
int end_thread(const struct call *call);

/* Each of these returns once it has taken effect. */
void puppet_signal(struct puppet *p, int sig);
void puppet_hold_in_handler(struct puppet *p, int sig);
void puppet_stop(struct puppet *p);
void puppet_kill(struct puppet *p);
void puppet_exit(struct puppet *p);	/* an idle process exits; a thread ends and is joined */

void puppet_leave_handler(struct puppet *p);
void puppet_continue(struct puppet *p);

/*
 * The caller and its later puppets each run only when the one before sleeps or yields.
 * A test needs this, or MONSYNC_FIFO, to know which of two sleepers is served first:
 * otherwise the second goes ahead whenever the host stalls the first one's CPU.
 */
void puppets_share_one_cpu(void);

/* Kills and reaps every process that is left; for a fixture's teardown. */
void puppets_end(void);

/* The puppet that is this thread, or with a @tid of 0 this process; NULL if none. */
struct puppet *puppet_find(pid_t pid, pid_t tid);

#endif
