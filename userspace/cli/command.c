// SPDX-License-Identifier: MIT
/*
 * The holder's child process: starting it, waiting for it, and ending its descendants if it dies.
 *
 * The child must be in the job's session, and a process cannot join an existing session. So the
 * holder creates the child first and then leaves the session. Until then, the child blocks on its
 * start socket.
 */
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include "job.h"
#include "proc.h"

#define OWNER_DIED	"MONSYNC_OWNER_DIED"
#define GRACE_MS	10000
#define STACK_SIZE	(64 << 10)

void die_with_parent(pid_t parent)
{
	prctl(PR_SET_PDEATHSIG, SIGKILL);
	if (getppid() != parent)
		kill(getpid(), SIGKILL);
}

/* Reports that @name could not be executed, and returns the exit status to use. */
int cannot_run(const char *name, int err)
{
	complain("cannot run %s: %s", name, strerror(err));
	return err == ENOENT ? EXIT_NOT_FOUND : EXIT_CANNOT_EXECUTE;
}

static int become_command(void *arg)
{
	struct child *child = arg;
	char byte;

	die_with_parent(child->holder);
	if (read(child->start_socket[1], &byte, 1) != 1)
		return EXIT_NOT_STARTED;
	signal(SIGCHLD, child->job->sigchld_handler);
	sigprocmask(SIG_SETMASK, &child->job->mask, NULL);
	execvp(child->argv[0], child->argv);
	child->exec_errno = errno;
	return errno == ENOENT ? EXIT_NOT_FOUND : EXIT_CANNOT_EXECUTE;
}

/*
 * Creates the child, which waits for run_child(). The caller must have signals blocked. From here
 * on, the supervisor's death no longer kills the caller, but only sends it SIGCHLD.
 */
bool prepare_child(struct child *child, const struct job *job, char **argv)
{
	size_t stack_size = STACK_SIZE;

	/* For a script with no "#!" line, execvp() copies argv to the stack. */
	for (char **arg = argv; *arg; arg++)
		stack_size += sizeof(*arg);
	*child = (struct child){ .job = job, .argv = argv, .holder = getpid() };
	prctl(PR_SET_PDEATHSIG, SIGCHLD);
	if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, child->start_socket))
		return false;
	child->pid = clone_process(become_command, child, stack_size);
	close(child->start_socket[1]);
	return child->pid > 0;
}

/* Adopted orphans are reaped along the way. */
static bool has_ended(struct child *child)
{
	int status;
	pid_t pid;

	while ((pid = reap_child(&status))) {
		if (pid == child->pid && !child->ended) {
			child->ended = true;
			child->status = status;
		}
	}
	return child->ended;
}

/*
 * Starts the child, and forwards signals to it until it ends. If the supervisor dies first, this
 * returns early and reports the child as killed by SIGKILL.
 */
void run_child(struct child *child, bool owner_died)
{
	char byte = 0;
	int signo;

	/*
	 * Leave the session, so that signals to the job's process group miss the holder, and the
	 * group can become orphaned as usual.
	 */
	setsid();
	must(owner_died ? setenv(OWNER_DIED, "1", 1) : unsetenv(OWNER_DIED), OWNER_DIED);
	child->status = W_EXITCODE(0, SIGKILL);
	/* The socket closes when the child execs or exits, and so stops sharing our memory. */
	if (send(child->start_socket[0], &byte, 1, MSG_NOSIGNAL) == 1)
		while (read(child->start_socket[0], &byte, 1) > 0)
			;
	else if (waitpid(child->pid, &child->status, 0) > 0 || errno == ECHILD)
		return; /* killed before its start, and perhaps already reaped as an orphan */
	while (!has_ended(child)) {
		if (getppid() != child->job->supervisor) {
			/* Without /proc the descendants cannot be found, so at least kill the child. */
			if (!read_process(child->pid, &(struct process){ 0 }))
				kill(child->pid, SIGKILL);
			return;
		}
		signo = next_signal();
		if (signo != SIGCHLD)
			kill(child->pid, signo);
	}
}

/* Kills and reaps a child that run_child() has not started. */
void cancel_child(struct child *child)
{
	if (!waitpid(child->pid, NULL, WNOHANG) && !kill(child->pid, SIGKILL))
		waitpid(child->pid, NULL, 0);
}

/*
 * Returns the signal that killed a command, or 0. Shells report a killed child with the exit status
 * 128 + N, so that counts too if N is SIGKILL or the signal of a crash.
 */
int fatal_signal_in(int status)
{
	int signo = WIFSIGNALED(status) ? WTERMSIG(status) : WEXITSTATUS(status) - 128;

	if (WIFSIGNALED(status) || signo == SIGKILL || signo == SIGSEGV || signo == SIGBUS || signo == SIGABRT ||
	    signo == SIGILL || signo == SIGFPE)
		return signo;
	return 0;
}

/*
 * Ends the command's descendants after @signo: SIGTERM and a grace period, if there is one, and
 * then SIGKILL. If the whole process group received @signo, its members may be cleaning up already,
 * so they get no SIGTERM.
 */
void end_descendants(const struct job *job, int signo)
{
	uint64_t grace_ms = job->args->given & OPT_GRACE ? job->args->grace_ms : signo == SIGKILL ? 0 : GRACE_MS;

	if (grace_ms)
		terminate_descendants(group_received(signo) ? job->group : 0, grace_ms);
	kill_descendants();
}
