// SPDX-License-Identifier: MIT
/*
 * Ctrl-C and "kill %1" signal the whole process group, the command included, so
 * the front must not pass those on. But a signal does not say where else it
 * went. The witness is one more member of the group, which leaves its signals
 * pending until the front asks. Linux signals a group's newest members first, so
 * the witness has its copy before the front does.
 */
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include "job.h"

/* The front has one. So has a keeper that must know the same, for --grace or for work. */
static pid_t witness;
static int line = -1;

static bool take_pending(int signo)
{
	const struct timespec no_wait = { 0 };
	sigset_t set;

	sigemptyset(&set);
	sigaddset(&set, signo);
	return sigtimedwait(&set, NULL, &no_wait) == signo;
}

static _Noreturn void answer(int fd)
{
	int signo;

	/* Or "pkill monsync" would look like a signal to the group. */
	prctl(PR_SET_NAME, "witness");
	while (read(fd, &signo, sizeof(signo)) > 0) {
		bool saw = take_pending(signo);

		send(fd, &saw, sizeof(saw), MSG_NOSIGNAL);
	}
	_exit(0);
}

/* The caller has its signals blocked. */
void witness_start(int unwanted_fd)
{
	int ends[2];

	must(socketpair(AF_UNIX, SOCK_SEQPACKET, 0, ends), "socketpair");
	witness = must(fork(), "fork");
	if (!witness) {
		close(unwanted_fd);
		close(ends[0]);
		answer(ends[1]);
	}
	close(ends[1]);
	line = ends[0];
}

/* Once it has been reaped, its PID may be a stranger's. */
static void signal_witness(int signo)
{
	if (witness && !waitpid(witness, NULL, WNOHANG))
		kill(witness, signo);
	else
		witness = 0;
}

/* With no witness left, every signal is passed on. */
bool witness_saw(int signo)
{
	bool saw;

	/* It may have been stopped with the group, and the front alone continued. */
	signal_witness(SIGCONT);
	return witness && send(line, &signo, sizeof(signo), MSG_NOSIGNAL) > 0 &&
	       read(line, &saw, sizeof(saw)) > 0 && saw;
}

void witness_stop(void)
{
	signal_witness(SIGKILL);
	if (witness)
		waitpid(witness, NULL, 0);
	witness = 0;
	close(line);
	line = -1;
}
