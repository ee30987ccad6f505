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
#include <fcntl.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

#include "job.h"
#include "proc.h"

static int relay_signals(pid_t keeper)
{
	int status;

	for (;;) {
		int signo = next_signal();

		if (signo == SIGCHLD && waitpid(keeper, &status, WNOHANG) == keeper)
			return status;
		if (signo != SIGCHLD && !witness_saw(signo))
			kill(keeper, signo);
	}
}

/* Or a pipe of ours could become standard error. The command still finds these closed. */
static void fill_closed_stdio(void)
{
	for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++)
		if (fcntl(fd, F_GETFD) < 0)
			must(open("/dev/null", O_RDONLY | O_CLOEXEC), "/dev/null");
}

void become_front(struct job *job)
{
	fill_closed_stdio();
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

	forget_signals();
	adopt_descendants();
	must(pipe2(job->gate, O_CLOEXEC), "pipe");
	keeper = must(fork(), "fork");
	if (!keeper)
		keep(job);
	/* It is the younger, so whatever it sees has reached the keeper or the command. */
	witness_start(job->gate[1]);
	close(job->gate[1]);
	close(job->gate[0]);

	status = relay_signals(keeper);
	witness_stop();
	if (WIFSIGNALED(status))
		kill_descendants();
	return status;
}
