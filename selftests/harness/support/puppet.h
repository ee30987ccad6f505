/* SPDX-License-Identifier: MIT */
/*
 * A puppet is a process or thread that makes one call at a time, when the test tells it to. A puppet
 * process can use only the handles that were open when it was forked. Puppets use no descriptors of their
 * own, and all die with the thread that created the first puppet.
 */
#ifndef SUPPORT_PUPPET_H
#define SUPPORT_PUPPET_H

#include <pthread.h>
#include <semaphore.h>
#include <signal.h>
#include <stdbool.h>

#include "ops.h"

/* puppet_result() returns this if the call is still blocked after PATIENCE_MS. */
#define STILL_BLOCKED (-9999)

/* Each puppet handles both signals. Only the handler of SIG_RESTART has SA_RESTART. */
#define SIG_INTERRUPT	SIGUSR1
#define SIG_RESTART	SIGUSR2

struct puppet {
	const char *name;
	enum api api;
	pid_t pid, tid;
	uint64_t out;		/* the output of its last call, or POISON if the call stored nothing */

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

/* These create a thread in @parent's process, and a child of that process. No atfork handler runs. */
struct puppet *puppet_thread_of(struct puppet *parent, const char *name);
struct puppet *puppet_child_of(struct puppet *parent, const char *name);

void puppet_start(struct puppet *p, struct call call);
bool puppet_returned(struct puppet *p);
int puppet_result(struct puppet *p);
int puppet_do(struct puppet *p, struct call call);

/*
 * DO(p, ENTER, monitor) makes the call, by default with MONSYNC_NOWAIT, and returns its result. START()
 * begins the call and does not wait for it.
 */
#define DO(p, ...)	puppet_do(p, CALL(__VA_ARGS__))
#define START(p, ...)	puppet_start(p, CALL(__VA_ARGS__))

/* For use with FUNCTION. The first closes the call's object. The second ends only the calling thread. */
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
 * After this call, the caller and the puppets that it creates share one CPU, and each runs until it sleeps
 * or yields. A test needs this, or MONSYNC_FIFO, to know which of two sleepers gets the lock first.
 * Otherwise the second sleeper goes ahead whenever the host stalls the CPU of the first.
 */
void puppets_share_one_cpu(void);

/* Kills and reaps every process that is left; for a fixture's teardown. */
void puppets_end(void);

/* Finds the puppet for a thread, or for a process if @tid is 0. Returns NULL if there is none. */
struct puppet *puppet_find(pid_t pid, pid_t tid);

#endif
