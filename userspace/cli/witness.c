// SPDX-License-Identifier: MIT
/*
 * Ctrl-C and "kill %1" signal the whole process group, the command included, so
 * the front must not pass those on. But a signal does not say where else it
 * went. The witness is one more member of the group, which leaves its signals
 * pending until the front asks. Linux signals a group's newest members first, so
 * the witness has its copy before the front does.
 */
#include <stdatomic.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include "job.h"
#include "proc.h"

#define STACK_SIZE (64 << 10)

static pid_t witness;
static int ends[2];		/* of a socket: the front's, and the witness's */
static atomic_bool *seen;	/* the signals that it has taken; keepers read this too */

static int answer(void *unused __attribute__((unused)))
{
	sigset_t set;
	int signo;

	/* Or "pkill monsync" would look like a signal to the group. */
	prctl(PR_SET_NAME, "witness");
	close(ends[0]);
	while (read(ends[1], &signo, sizeof(signo)) > 0) {
		bool saw = is_pending(signo);

		if (saw) {
			seen[signo] = true;
			sigemptyset(&set);
			sigaddset(&set, signo);
			sigwaitinfo(&set, NULL);
		}
		send(ends[1], &saw, sizeof(saw), MSG_NOSIGNAL);
	}
	return 0;
}

/* The caller has its signals blocked. */
pid_t witness_start(void)
{
	seen = share_memory(NSIG);
	must(socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends), "socketpair");
	witness = must(clone_process(answer, NULL, STACK_SIZE), "clone");
	close(ends[1]);
	return witness;
}

/* Once it has been reaped, its PID may be a stranger's. */
static void signal_witness(int signo)
{
	if (witness && !waitpid(witness, NULL, WNOHANG))
		kill(witness, signo);
	else
		witness = 0;
}

/* For the front: did the whole group get this copy? With no witness left, every signal is passed on. */
bool witness_saw(int signo)
{
	bool saw;

	/* It may have been stopped with the group, and the front alone continued. */
	signal_witness(SIGCONT);
	return witness && send(ends[0], &signo, sizeof(signo), MSG_NOSIGNAL) > 0 &&
	       read(ends[0], &saw, sizeof(saw)) > 0 && saw;
}

/* For a keeper: has the group ever got @signo? The witness notes a signal before it takes it. */
bool group_got(int signo)
{
	return has_pending(witness, signo) || seen[signo];
}

void witness_stop(void)
{
	signal_witness(SIGKILL);
	if (witness)
		waitpid(witness, NULL, 0);
	witness = 0;
}
