// SPDX-License-Identifier: MIT
/*
 * The signal probe: a process that detects which signals were sent to the whole process group.
 *
 * Ctrl-C and "kill %1" signal the whole group, including the command, so the supervisor must not
 * forward those signals. But a signal does not say which other processes received it. The probe is
 * an extra member of the group, and leaves its signals pending until the supervisor asks about
 * them. Linux signals a group's newest members first, so the probe has its copy before the
 * supervisor does.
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
static int sockets[2];		/* [0] is the supervisor's end, [1] the probe's */
static atomic_bool *seen;	/* the signals that the probe has consumed; shared with holders */

static int probe_main(void *unused __attribute__((unused)))
{
	sigset_t set;
	int signo;

	/* Change the process name, or "pkill monsync" would look like a signal to the group. */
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

/* Once the probe has been reaped, its PID may be reused, so it must not be signalled. */
static void send_to_probe(int signo)
{
	if (probe_pid && !waitpid(probe_pid, NULL, WNOHANG))
		kill(probe_pid, signo);
	else
		probe_pid = 0;
}

/*
 * Called by the supervisor: did the whole group receive this instance of @signo? If the probe has
 * died, this returns false, so every signal is forwarded.
 */
bool signal_probe_received(int signo)
{
	bool received;

	/* The probe may have been stopped with the group, and only the supervisor continued. */
	send_to_probe(SIGCONT);
	return probe_pid && send(sockets[0], &signo, sizeof(signo), MSG_NOSIGNAL) > 0 &&
	       read(sockets[0], &received, sizeof(received)) > 0 && received;
}

/*
 * Called by a holder: has the group ever received @signo? The probe sets seen[] before it consumes
 * a signal, so checking in this order cannot miss one.
 */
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
