// SPDX-License-Identifier: MIT
/*
 * reporter [SEMAPHORE]: a command for the tests to run. It borrows a token from SEMAPHORE, so that
 * a test can count the running reporters, and prints its PID. It then prints each signal that it
 * receives. It exits on SIGRTMAX, which is delivered after any other pending signal.
 */
#include <monsync.h>
#include <signal.h>
#include <stdio.h>
#include <unistd.h>

int main(int argc, char **argv)
{
	struct monsync *counter;
	sigset_t all;
	int signo;

	sigfillset(&all);
	sigdelset(&all, SIGTSTP);
	sigdelset(&all, SIGCONT);
	sigprocmask(SIG_BLOCK, &all, NULL);
	if (argc > 1 &&
	    (monsync_open(&counter, argv[1], 0) || monsync_borrow(counter, 1, MONSYNC_NOWAIT)))
		return 1;
	dprintf(STDOUT_FILENO, "%d\n", getpid());
	while (!sigwait(&all, &signo) && signo != SIGRTMAX)
		dprintf(STDOUT_FILENO, "%d\n", signo);
	return 0;
}
