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

static pid_t probe_pid;
static int sockets[2];		/* of a socket: the front's, and the witness's */
static atomic_bool *seen;	/* the signals that it has taken; keepers read this too */

static int probe_main(void *unused __attribute__((unused)))
{
	sigset_t set;
	int signo;

	/* Or "pkill monsync" would look like a signal to the group. */
	prctl(PR_SET_NAME, "witness");
	close(sockets[0]);
	while (read(sockets[1], &signo, sizeof(signo)) > 0) {
		bool received = is_pending(signo);

		if (received) {
			seen[signo] = true;
			sigemptyset(&set);
			sigaddset(&set, signo);
			sigwaitinfo(&set, NULL);
		}
		send(sockets[1], &received, sizeof(received), MSG_NOSIGNAL);
	}
	return 0;
}

/* The caller has its signals blocked. */
pid_t signal_probe_start(void)
{
	seen = share_memory(NSIG);
	must(socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, sockets), "socketpair");
	probe_pid = must(clone_process(probe_main, NULL, STACK_SIZE), "clone");
	close(sockets[1]);
	return probe_pid;
}

/* Once it has been reaped, its PID may be a stranger's. */
static void send_to_probe(int signo)
{
	if (probe_pid && !waitpid(probe_pid, NULL, WNOHANG))
		kill(probe_pid, signo);
	else
		probe_pid = 0;
}

/* For the front: did the whole group get this copy? With no witness left, every signal is passed on. */
bool signal_probe_received(int signo)
{
	bool received;

	/* It may have been stopped with the group, and the front alone continued. */
	send_to_probe(SIGCONT);
	return probe_pid && send(sockets[0], &signo, sizeof(signo), MSG_NOSIGNAL) > 0 &&
	       read(sockets[0], &received, sizeof(received)) > 0 && received;
}

/* For a keeper: has the group ever got @signo? The witness notes a signal before it takes it. */
bool group_received(int signo)
{
	return has_pending(probe_pid, signo) || seen[signo];
}

void signal_probe_stop(void)
{
	send_to_probe(SIGKILL);
	if (probe_pid)
		waitpid(probe_pid, NULL, 0);
	probe_pid = 0;
}
