// SPDX-License-Identifier: MIT
/*
 * The holder process of run and jobserver: it holds the object while the command runs. See
 * supervisor.c.
 */
#include <errno.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include "job.h"

static struct child repair, command;

static void prepare(const struct job *job, struct child *child, char **argv)
{
	int err = prepare_child(child, job, argv) ? 0 : errno;

	if (err) {
		monsync_release(&job->item);
		fail("cannot start a process: %s", strerror(err));
	}
}

/*
 * Runs @child and returns its exit status. If the child is killed, the holder exits without
 * releasing the object, which marks the object's owner as dead.
 */
static int run(const struct job *job, struct child *child, bool owner_died)
{
	int signo;

	run_child(child, owner_died);
	if (child->exec_errno)
		cannot_run(child->argv[0], child->exec_errno);
	signo = fatal_signal_in(child->status);
	if (!signo)
		return WEXITSTATUS(child->status);
	if (child == &repair)
		cancel_child(&command);
	end_descendants(job, signo);
	close_descriptor();
	exit_with_wait_status(child->status);
}

static bool run_repair(void *arg)
{
	const struct job *job = arg;
	int status;

	prepare(job, &repair, job->args->repair);
	prepare(job, &command, job->args->command);
	status = run(job, &repair, true);
	if (!status)
		return true;
	complain("%s: the repair command failed with status %d, so the command was not run", job->name, status);
	cancel_child(&command);
	close_descriptor();
	return false;
}

static bool has_succeeded(void *status)
{
	return !*(int *)status;
}

void holder_main(struct job *job)
{
	bool died;
	int status;

	/* While the holder is only waiting, signals end it as they would any program. */
	sigprocmask(SIG_SETMASK, &job->mask, NULL);
	died = acquire_object(job, run_repair);
	if (!command.pid)
		prepare(job, &command, job->args->command);
	status = run(job, &command, died && !repair.pid);
	/*
	 * A successful command counts as a repair only if the object has no data, since the command
	 * may never have looked at the data.
	 */
	if (died && !job->info.data_size)
		monsync_repair(&job->item, has_succeeded, &status);
	close_descriptor();
	monsync_release(&job->item);
	_exit(status);
}
