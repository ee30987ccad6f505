/* SPDX-License-Identifier: MIT */
/* Running a command under a hold. front.c shows the processes that take part. */
#ifndef JOB_H
#define JOB_H

#include <signal.h>

#include "cli.h"

/* How a keeper's name starts: as a rule, and while it is in await_nested(). */
#define KEEPER_PREFIX "run:"
#define WAITER_PREFIX "wait:"

/* A command, and what it runs under. */
struct job {
	const char *name;
	struct monsync *obj;
	struct monsync_info info;
	struct monsync_item item;
	const struct args *args;
	bool needs_witness;	/* of the signals that its whole group gets: witness.c */

	/* For the command: what monsync itself was started with. */
	sigset_t mask;
	sighandler_t on_child;

	pid_t front, group;
	int gate[2];	/* a pipe; no command starts while it has writers */
};

/* How a command that no signal has ended has come out. */
struct outcome {
	int status;
	int not_started;	/* an errno, or 0 */
	bool interrupted;	/* it has failed after it was asked to end */
};

/* run.c */
struct job new_job(const struct args *args);
_Noreturn void run_job(struct job *job);

/* front.c */
void become_front(struct job *job);
int supervise(struct job *job, void (*keep)(struct job *job));

/* signals.c */
_Noreturn void end_like(int status);
int next_signal(void);
bool was_told(int signo);
void forget_signals(void);
int first_ending(bool (*came)(int signo));
void block_signals(sigset_t *old);

/* keeper.c */
void become_keeper(const struct job *job);
struct outcome run_command(const struct job *job, char **words);
_Noreturn void keep_hold(struct job *job);
int cannot_run(const char *name, int err);
_Noreturn void exec_command(char **command);

/* hold.c */
bool take_hold(const struct job *job, monsync_repair_fn *run_repair);
void name_keeper(const struct job *job, const char *prefix);

/* nesting.c */

struct keepers {
	pid_t *pids;
	size_t count;
};

struct keepers keepers_above(pid_t pid);
bool has_keeper(const struct keepers *keepers, pid_t pid);
bool is_nested(void);
bool runs_under(pid_t keeper);
bool is_watched_waiter(pid_t pid);

/* deadlock.c */
void fail_if_deadlocked(void);

/* witness.c */
void witness_start(int unwanted_fd);
bool witness_saw(int signo);
void witness_stop(void);

#endif /* JOB_H */
