// SPDX-License-Identifier: MIT
/* The process that holds the object while the command runs. See front.c. */
#include <err.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "cli.h"

#define OWNER_DIED "MONSYNC_OWNER_DIED"

static void die_with_parent(pid_t parent)
{
	prctl(PR_SET_PDEATHSIG, SIGKILL);
	if (getppid() != parent)
		raise(SIGKILL);
}

/* "monsync show" then tells what the hold is for, and "pkill -9 monsync" spares the keeper. */
static void take_name(const char *command)
{
	char name[16];

	snprintf(name, sizeof(name), "run:%s", basename(command));
	prctl(PR_SET_NAME, name);
}

static int acquire(const struct job *job)
{
	uint64_t deadline = job->args->deadline;

	switch (job->op) {
	case MONSYNC_BORROW:
		return monsync_borrow(job->obj, job->args->tokens, deadline);
	case MONSYNC_READ:
		return monsync_read_lock(job->obj, deadline);
	case MONSYNC_WRITE:
		return monsync_write_lock(job->obj, deadline);
	default:
		return monsync_enter(job->obj, deadline);
	}
}

static void release(const struct job *job)
{
	if (job->op == MONSYNC_BORROW)
		monsync_give_back(job->obj, job->args->tokens);
	else if (job->op == MONSYNC_ENTER)
		monsync_leave(job->obj);
	else
		monsync_unlock(job->obj);
}

static _Noreturn void become_command(const struct job *job, pid_t keeper, bool owner_died)
{
	char **command = job->args->command;
	char byte;

	die_with_parent(keeper);
	close(job->gate[1]);
	must(read(job->gate[0], &byte, 1), "read");

	must(owner_died ? setenv(OWNER_DIED, "1", 1) : unsetenv(OWNER_DIED), OWNER_DIED);
	signal(SIGCHLD, job->on_child);
	sigprocmask(SIG_SETMASK, &job->mask, NULL);
	execvp(command[0], command);
	err(errno == ENOENT ? EXIT_NOT_FOUND : EXIT_CANNOT_EXECUTE, "cannot run %s", command[0]);
}

static pid_t start_command(const struct job *job, bool owner_died)
{
	pid_t keeper = getpid(), command = fork();

	if (command < 0) {
		release(job);
		must(command, "fork");
	}
	if (!command)
		become_command(job, keeper, owner_died);
	/* Out of reach of signals to the job, and without a say in whether it is orphaned. */
	setsid();
	close(job->gate[1]);
	return command;
}

/* Adopted orphans are reaped along the way. */
static bool has_ended(pid_t command, int *status)
{
	pid_t pid;

	do {
		pid = waitpid(-1, status, WNOHANG);
	} while (pid > 0 && pid != command);
	return pid == command;
}

/* The command's wait status. */
static int watch(const struct job *job, pid_t command)
{
	int status;

	while (!has_ended(command, &status)) {
		int signo;

		if (getppid() != job->front) {
			/* If /proc does not show the tree, at least its root must go. */
			if (!read_process(command, &(struct process){ 0 }))
				kill(command, SIGKILL);
			return W_EXITCODE(0, SIGKILL);
		}
		signo = next_signal();
		if (signo != SIGCHLD)
			kill(command, signo);
	}
	return status;
}

void keep(struct job *job)
{
	int result, status;

	/* Until it holds something, it dies as easily as any program. */
	die_with_parent(job->front);
	take_name(job->args->command[0]);
	adopt_descendants();
	sigprocmask(SIG_SETMASK, &job->mask, NULL);
	result = acquire(job);
	if (result < 0)
		fail_on(job->name, result);
	block_signals(NULL);
	prctl(PR_SET_PDEATHSIG, SIGCHLD);

	status = watch(job, start_command(job, result == MONSYNC_OWNER_DIED));
	if (WIFSIGNALED(status)) {
		/* Ending without a release makes it a dead owner. */
		kill_descendants();
		end_like(status);
	}
	if (result == MONSYNC_OWNER_DIED && !WEXITSTATUS(status) && job->op != MONSYNC_READ)
		monsync_mark_consistent(job->obj);
	release(job);
	end_like(status);
}
