// SPDX-License-Identifier: MIT
/* The signals that the front and the keeper pass on, and ending by one. */
#include <errno.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "job.h"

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

static sigset_t taken;

int next_signal(void)
{
	const sigset_t set = handled_signals();
	int signo = TEMP_FAILURE_RETRY(sigwaitinfo(&set, NULL));

	sigaddset(&taken, signo);
	return signo;
}

/* Has next_signal() given it, since this job began? */
bool was_told(int signo)
{
	return sigismember(&taken, signo);
}

void forget_signals(void)
{
	sigemptyset(&taken);
}

/* Of the signals that ask a process to end and are not ignored, the first that @came; or 0. */
int first_ending(bool (*came)(int signo))
{
	static const int endings[] = { SIGHUP, SIGINT, SIGQUIT, SIGTERM };
	struct sigaction action;

	for (size_t i = 0; i < ARRAY_SIZE(endings); i++)
		if (!sigaction(endings[i], NULL, &action) && action.sa_handler != SIG_IGN && came(endings[i]))
			return endings[i];
	return 0;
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
