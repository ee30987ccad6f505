// SPDX-License-Identifier: MIT
/* The process that holds the object while the command runs. See front.c. */
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "job.h"
#include "proc.h"

#define OWNER_DIED "MONSYNC_OWNER_DIED"

/*
 * Both are forked while the keeper is still in the job's session, which they
 * could not join later. Each then waits for its cue.
 */
static struct child {
	pid_t pid;
	int cue[2];	/* a pipe */
	int *not_started;	/* if not NULL, shared memory for why its exec has failed */
	bool ended;
	int status;
} repair, command;

static void die_with_parent(pid_t parent)
{
	prctl(PR_SET_PDEATHSIG, SIGKILL);
	if (getppid() != parent)
		raise(SIGKILL);
}

/* Says so, and returns the exit status for it. */
int cannot_run(const char *name, int err)
{
	complain("cannot run %s: %s", name, strerror(err));
	return err == ENOENT ? EXIT_NOT_FOUND : EXIT_CANNOT_EXECUTE;
}

void exec_command(char **words)
{
	execvp(words[0], words);
	exit(cannot_run(words[0], errno));
}

static _Noreturn void become(const struct job *job, const struct child *child, char **words,
			     bool owner_died)
{
	char byte;

	close(job->gate[1]);
	must(read(job->gate[0], &byte, 1), "read");
	must(read(child->cue[0], &byte, 1), "read");

	must(owner_died ? setenv(OWNER_DIED, "1", 1) : unsetenv(OWNER_DIED), OWNER_DIED);
	signal(SIGCHLD, job->on_child);
	sigprocmask(SIG_SETMASK, &job->mask, NULL);
	if (!child->not_started)
		exec_command(words);
	execvp(words[0], words);
	*child->not_started = errno;
	_exit(EXIT_CANNOT_EXECUTE);
}

static void prepare(const struct job *job, struct child *child, char **words, bool owner_died)
{
	pid_t keeper = getpid();

	child->pid = pipe2(child->cue, O_CLOEXEC) ?: fork();
	if (child->pid < 0) {
		if (job->obj)
			monsync_release(&job->item);
		must(child->pid, "fork");
	}
	if (!child->pid) {
		die_with_parent(keeper);
		become(job, child, words, owner_died);
	}
}

/* Adopted orphans are reaped along the way. */
static void reap(void)
{
	int status;
	pid_t pid;

	while ((pid = waitpid(-1, &status, WNOHANG)) > 0) {
		struct child *child = pid == command.pid ? &command : &repair;

		if (pid == child->pid && !child->ended) {
			child->ended = true;
			child->status = status;
		}
	}
}

/* Lets @child start, and returns its wait status. */
static int watch(const struct job *job, struct child *child)
{
	must(write(child->cue[1], "", 1), "write");
	for (reap(); !child->ended; reap()) {
		int signo;

		if (getppid() != job->front) {
			/* If /proc does not show the tree, at least its root must go. */
			if (!read_process(child->pid, &(struct process){ 0 }))
				kill(child->pid, SIGKILL);
			return W_EXITCODE(0, SIGKILL);
		}
		signo = next_signal();
		if (signo != SIGCHLD)
			kill(child->pid, signo);
	}
	return child->status;
}

/* For a command that has not had its cue. */
static void cancel(struct child *child)
{
	if (!child->ended && !kill(child->pid, SIGKILL))
		waitpid(child->pid, NULL, 0);
}

/* Those who got @signo with the whole group may be cleaning up already, and get no second. */
static void give_grace(const struct job *job, int signo)
{
	bool group_knows = witness_saw(signo);

	witness_stop();
	terminate_descendants(group_knows ? job->group : 0, job->args->grace_ms);
}

/* Returns the exit status of @child, unless a signal ends it or the front. */
static int run_child(const struct job *job, struct child *child)
{
	int status = watch(job, child);

	if (WIFEXITED(status))
		return WEXITSTATUS(status);
	if (child == &repair)
		cancel(&command);
	if (job->args->grace_ms)
		give_grace(job, WTERMSIG(status));
	/* Ending without a release makes it a dead owner. */
	kill_descendants();
	end_like(status);
}

static _Noreturn void finish(int status)
{
	witness_stop();
	_exit(status);
}

/* Until it holds something, it dies as easily as any program. */
void become_keeper(const struct job *job)
{
	die_with_parent(job->front);
	name_keeper(job, KEEPER_PREFIX);
	adopt_descendants();
	sigprocmask(SIG_SETMASK, &job->mask, NULL);
}

static void prepare_children(const struct job *job, char **words, bool died)
{
	prctl(PR_SET_PDEATHSIG, SIGCHLD);
	if (died && job->args->repair)
		prepare(job, &repair, job->args->repair, true);
	prepare(job, &command, words, died && !repair.pid);
	if (job->needs_witness)
		witness_start(job->gate[1]);
	/* Out of reach of signals to the job, and without a say in whether it is orphaned. */
	setsid();
	close(job->gate[1]);
}

static bool reached_command(int signo)
{
	return was_told(signo) || witness_saw(signo);
}

/* If a signal ends the command, so it does the keeper. */
struct outcome run_command(const struct job *job, char **words)
{
	int status;

	command.not_started = mmap(NULL, sizeof(int), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
	must(command.not_started == MAP_FAILED ? -1 : 0, "mmap");
	prepare_children(job, words, false);
	status = run_child(job, &command);
	return (struct outcome){ status, *command.not_started, status && first_ending(reached_command) };
}

static bool run_repair(void *arg)
{
	const struct job *job = arg;
	int status;

	prepare_children(job, job->args->command, true);
	status = run_child(job, &repair);
	if (!status)
		return true;
	complain("%s: the repair command failed with status %d, so the command was not run", job->name, status);
	cancel(&command);
	/* A rollback has marked it consistent. Ending with the hold takes that back. */
	if (job->info.undo_size)
		finish(EXIT_NOT_STARTED);
	witness_stop();
	return false;
}

static bool has_succeeded(void *status)
{
	return !*(int *)status;
}

void keep_hold(struct job *job)
{
	bool died;
	int status;

	become_keeper(job);
	died = take_hold(job, run_repair);
	if (!command.pid)
		prepare_children(job, job->args->command, died);
	status = run_child(job, &command);
	if (died)
		monsync_repair(&job->item, has_succeeded, &status);
	monsync_release(&job->item);
	finish(status);
}
