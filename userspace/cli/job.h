/* SPDX-License-Identifier: MIT */
/* Running a command while holding an object. supervisor.c describes the processes involved. */
#ifndef JOB_H
#define JOB_H

#include <signal.h>

#include "cli.h"

/* Prefixes of a holder's process name. WAITER_PREFIX is used only during await_nested(). */
#define HOLDER_PREFIX "run:"
#define WAITER_PREFIX "wait:"

/* A command, and the object that is held while it runs. */
struct job {
	const char *name;
	struct monsync *obj;
	struct monsync_info info;
	struct monsync_item item;
	const struct args *args;
	int inherited_fd;	/* the number of an outer job's descriptor that was closed, or -1 */

	/* The signal state that monsync was started with. The command gets it back. */
	sigset_t mask;
	sighandler_t sigchld_handler;

	pid_t supervisor, group;
};

/* run.c */
struct job new_job(const struct args *args);
_Noreturn void run_job(struct job *job);

/* supervisor.c */
pid_t become_supervisor(struct job *job);
pid_t fork_holder(const struct job *job);
void *share_memory(size_t size);
pid_t clone_process(int (*run)(void *arg), void *arg, size_t stack_size);

/* signals.c */
_Noreturn void exit_with_wait_status(int status);
int next_signal(void);
int next_signal_or_input(int fd, int timeout_ms);
bool was_received(int signo);
bool is_pending(int signo);
void discard_signals(void);
int first_termination(bool (*test)(int signo));
void block_signals(sigset_t *old);

/* command.c: a holder's child process */

struct child {
	const struct job *job;
	char **argv;
	pid_t holder, pid;
	int start_socket[2];	/* [0] is the holder's end, [1] the child's */
	int exec_errno;		/* 0 unless the exec failed */
	bool ended;
	int status;		/* a wait status */
};

bool prepare_child(struct child *child, const struct job *job, char **argv);
void run_child(struct child *child, bool owner_died);
void cancel_child(struct child *child);
int fatal_signal_in(int status);
void end_descendants(const struct job *job, int signo);
void die_with_parent(pid_t parent);
int cannot_run(const char *name, int err);

/* holder.c */
_Noreturn void holder_main(struct job *job);

/* acquire.c */
bool acquire_object(const struct job *job, monsync_repair_fn *run_repair);
void set_holder_name(const struct job *job, const char *prefix);

/* descriptor.c */
void close_inherited_descriptor(struct job *job);
void open_descriptor(const struct job *job);
bool try_descriptor(const struct job *job);
int await_descriptor(const struct job *job, uint64_t deadline);
void close_descriptor(void);

/* nesting.c */

struct pid_list {
	pid_t *pids;
	size_t count;
};

struct pid_list enclosing_holders(pid_t pid);
bool pid_list_has(const struct pid_list *list, pid_t pid);
bool is_nested(void);
bool runs_under(pid_t holder);
bool is_nested_waiter(pid_t pid);
uint64_t job_age_ns(pid_t pid);

/* deadlock.c */
void fail_if_deadlocked(void);

/* signal_probe.c */
pid_t signal_probe_start(void);
bool signal_probe_received(int signo);
bool group_received(int signo);
void signal_probe_stop(void);

#endif /* JOB_H */
