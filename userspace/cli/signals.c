// SPDX-License-Identifier: MIT
/* The signals that the supervisor and the holder forward, and exiting by a signal. */
#include <errno.h>
#include <poll.h>
#include <sys/prctl.h>
#include <sys/signalfd.h>
#include <sys/wait.h>
#include <unistd.h>

#include "job.h"

static const int termination_signals[] = { SIGHUP, SIGINT, SIGQUIT, SIGTERM };

/* All signals except those of job control, so that the supervisor stops and continues with its job. */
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

static sigset_t received;

int next_signal(void)
{
	const sigset_t set = handled_signals();
	int signo = TEMP_FAILURE_RETRY(sigwaitinfo(&set, NULL));

	sigaddset(&received, signo);
	return signo;
}

/*
 * Like next_signal(), but returns 0 if @fd becomes readable first, or after @timeout_ms. @fd may be
 * -1.
 */
int next_signal_or_input(int fd, int timeout_ms)
{
	static struct pollfd events[2] = { { .fd = -1, .events = POLLIN }, { .events = POLLIN } };
	const sigset_t set = handled_signals();

	if (fd < 0 && timeout_ms < 0)
		return next_signal();
	if (events[0].fd < 0)
		events[0].fd = must(signalfd(-1, &set, SFD_CLOEXEC), "signalfd");
	events[1].fd = fd;
	must(TEMP_FAILURE_RETRY(poll(events, 2, timeout_ms)), "poll");
	return events[0].revents ? next_signal() : 0;
}

/* Has next_signal() ever returned @signo? */
bool was_received(int signo)
{
	return sigismember(&received, signo);
}

bool is_pending(int signo)
{
	sigset_t set;

	return !sigpending(&set) && sigismember(&set, signo);
}

/* Discards all pending signals except the termination signals. */
void discard_signals(void)
{
	sigset_t set = handled_signals();

	for (size_t i = 0; i < ARRAY_SIZE(termination_signals); i++)
		sigdelset(&set, termination_signals[i]);
	while (sigtimedwait(&set, NULL, &(struct timespec){ 0 }) > 0)
		;
}

/* Returns the first termination signal that passes @test and is not ignored, or 0. */
int first_termination(bool (*test)(int signo))
{
	struct sigaction action;

	for (size_t i = 0; i < ARRAY_SIZE(termination_signals); i++)
		if (test(termination_signals[i]) && !sigaction(termination_signals[i], NULL, &action) &&
		    action.sa_handler != SIG_IGN)
			return termination_signals[i];
	return 0;
}

/*
 * Exits with the exit code or by the signal in the wait status @status. The difference matters:
 * after Ctrl-C, a shell stops a script only if its child died of the signal.
 */
void exit_with_wait_status(int status)
{
	int signo = WTERMSIG(status);
	sigset_t set;

	if (WIFEXITED(status))
		_exit(WEXITSTATUS(status));
	/* Our core dump would overwrite the command's. */
	prctl(PR_SET_DUMPABLE, 0);
	signal(signo, SIG_DFL);
	sigemptyset(&set);
	sigaddset(&set, signo);
	sigprocmask(SIG_UNBLOCK, &set, NULL);
	raise(signo);
	_exit(128 + signo);
}
