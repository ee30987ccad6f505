// SPDX-License-Identifier: MIT
/*
 * Running a command under a hold.
 *
 * A holder that is killed loses its hold at once, and cannot take its command's
 * descendants with it. So the process that the user knows, and may kill, holds
 * nothing:
 *
 *   front            passes on signals and the exit status
 *    |- witness      tells which signals went to the whole process group
 *    `- keeper       holds the object, in a session of its own
 *        `- command  stays in the front's process group, and has its terminal
 *
 * If the front is killed, the keeper kills the command and its descendants, and
 * only then lets go. If the keeper is killed, the front kills them.
 */
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "job.h"
#include "proc.h"

/* All but those of job control, so that the front stops and goes on with its job. */
static sigset_t handled_signals(void)
{
	sigset_t set;

	sigfillset(&set);
	sigdelset(&set, SIGTSTP);
	sigdelset(&set, SIGTTIN);
	sigdelset(&set, SIGTTOU);
	sigdelset(&set, SIGCONT);
	return set;
}

void block_signals(sigset_t *old)
{
	const sigset_t set = handled_signals();

	sigprocmask(SIG_BLOCK, &set, old);
}

int next_signal(void)
{
	const sigset_t set = handled_signals();

	return TEMP_FAILURE_RETRY(sigwaitinfo(&set, NULL));
}

/* A shell stops a script after Ctrl-C only if its child died of the signal. */
void end_like(int status)
{
	int signo = WTERMSIG(status);
	sigset_t set;

	if (WIFEXITED(status))
		_exit(WEXITSTATUS(status));
	/* A core of ours would overwrite the command's. */
	prctl(PR_SET_DUMPABLE, 0);
	signal(signo, SIG_DFL);
	sigemptyset(&set);
	sigaddset(&set, signo);
	sigprocmask(SIG_UNBLOCK, &set, NULL);
	raise(signo);
	_exit(128 + signo);
}

static int relay_signals(struct job *job, pid_t keeper)
{
	int status;

	for (;;) {
		int signo = next_signal();

		if (signo == SIGCHLD && waitpid(keeper, &status, WNOHANG) == keeper)
			return status;
		sigaddset(&job->told, signo);
		if (signo != SIGCHLD && !witness_saw(signo))
			kill(keeper, signo);
	}
}

void become_front(struct job *job)
{
	job->front = getpid();
	job->group = getpgrp();
	job->on_child = signal(SIGCHLD, SIG_DFL);
	block_signals(&job->mask);
}

/* Runs @keep, which does not return, as the keeper. Returns its wait status. */
int supervise(struct job *job, void (*keep)(struct job *job))
{
	pid_t keeper;
	int status;

	sigemptyset(&job->told);
	adopt_descendants();
	must(pipe2(job->gate, O_CLOEXEC), "pipe");
	keeper = must(fork(), "fork");
	if (!keeper)
		keep(job);
	/* It is the younger, so whatever it sees has reached the keeper or the command. */
	witness_start(job->gate[1]);
	close(job->gate[1]);
	close(job->gate[0]);

	status = relay_signals(job, keeper);
	witness_stop();
	if (WIFSIGNALED(status))
		kill_descendants();
	return status;
}

void run_job(struct job *job)
{
	become_front(job);
	end_like(supervise(job, keep_hold));
}
