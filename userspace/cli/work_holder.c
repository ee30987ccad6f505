// SPDX-License-Identifier: MIT
/*
 * A holder process of work: it takes one message, and runs the command for it.
 *
 * The message leaves the queue only when the job has succeeded, or has been put in the queue of
 * failed jobs. If the job dies, the holder just exits, so the delivery counts as an attempt. In all
 * other cases the message is put back, and the delivery is not counted.
 */
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include "work.h"

static struct monsync_queue *queue;
static struct monsync_message message;
static struct child command;

static _Noreturn void finish(void)
{
	if (queue)
		monsync_queue_done(queue, &message);
	_exit(JOB_DONE);
}

static void put_back(void)
{
	if (queue)
		monsync_queue_put_back(queue, &message);
}

/* Puts the job back and exits. The job will be run again, so first end all of its processes. */
static _Noreturn void stop(int status)
{
	if (command.pid)
		end_descendants(command.job, SIGTERM);
	put_back();
	_exit(status);
}

static int put_as_failed(const char *name)
{
	struct monsync_queue *failed;
	struct monsync *monitor;
	int err = create_queue_like(&failed, name, queue);

	if (err && !access(node_path(name), F_OK))
		err = monsync_open(&monitor, name, 0) ?: monsync_queue_from_monitor(&failed, monitor);
	return err ?: put_nowait(name, failed, message.bytes, message.size);
}

static _Noreturn void fail_job(const struct job *job, const char *why)
{
	const char *failed = job->args->failed;
	char *text = escape(message.bytes, message.size);
	int err;

	if (!queue)
		_exit(complain("the job '%s' %s", text, why) ? JOB_FAILED : EXIT_NOT_STARTED);
	err = put_as_failed(failed);
	if (!err) {
		monsync_queue_done(queue, &message);
		complain("%s: the job '%s' %s, and is kept in %s", job->name, text, why, failed);
		_exit(JOB_FAILED);
	}
	complain("%s: the job '%s' %s", job->name, text, why);
	complain("%s: %s, so the job stays in %s", failed,
		 err == -ETIMEDOUT ? "is full" : err == -EPIPE ? "is shut down" : monsync_explain(err), job->name);
	stop(EXIT_NOT_STARTED);
}

static char **with_argument(char **command)
{
	char *argument = resize(NULL, message.size + 1, 1);
	size_t count = 0;
	char **argv;

	while (command[count])
		count++;
	argv = memcpy(resize(NULL, count + 2, sizeof(*argv)), command, count * sizeof(*argv));
	argv[count] = memcpy(argument, message.bytes, message.size);
	argv[count + 1] = NULL;
	argument[message.size] = '\0';
	return argv;
}

static bool reached_command(int signo)
{
	return was_received(signo) || is_pending(signo) || group_received(signo);
}

/* Called for a job that has failed. Returns the signal that asked it to terminate, or 0. */
static int requested_termination(const struct job *job, const struct job_slot *job_slot, int status)
{
	int signo = first_termination(reached_command);

	if (signo || !job_slot->is_stopping)
		return signo;
	/*
	 * A service manager that is stopping work may also kill the supervisor, or send SIGTERM
	 * directly to the job.
	 */
	if (getppid() != job->supervisor)
		return SIGKILL;
	return status == W_EXITCODE(0, SIGTERM) || status == W_EXITCODE(128 + SIGTERM, 0) ? SIGTERM : 0;
}

static _Noreturn void handle_command_exit(const struct job *job, struct job_slot *job_slot, const struct child *child)
{
	int fatal = fatal_signal_in(child->status);
	int requested = child->status ? requested_termination(job, job_slot, child->status) : 0;
	char why[64];

	if (fatal || requested)
		end_descendants(job, fatal ?: requested);
	job_slot->leaves_children = waitpid(-1, NULL, WNOHANG) >= 0;
	if (!child->status)
		finish();
	if (child->exec_errno == E2BIG)
		fail_job(job, "is too long to be an argument");
	if (child->exec_errno)
		stop(cannot_run(child->argv[0], child->exec_errno));
	if (requested)
		stop(STOPPED);
	/* The output has no reader, so every later job that writes would fail too. */
	if (reader_is_gone(0))
		stop(OUTPUT_BROKEN);
	if (fatal)
		_exit(JOB_DIED);
	snprintf(why, sizeof(why), "failed with status %d", WEXITSTATUS(child->status));
	fail_job(job, why);
}

static void interrupt(int signo __attribute__((unused)))
{
}

/*
 * Takes a message. Signals stay blocked, so that a termination signal cannot kill the holder just
 * after it has taken one. To interrupt the wait, the supervisor sends SIGCHLD repeatedly until the
 * holder exits.
 */
static void take(const struct job *job, const struct job_slot *job_slot)
{
	sigset_t set;
	int err = -EINTR;

	sigemptyset(&set);
	sigaddset(&set, SIGCHLD);
	sigaction(SIGCHLD, &(struct sigaction){ .sa_handler = interrupt }, NULL);
	sigprocmask(SIG_UNBLOCK, &set, NULL);
	while (err == -EINTR && !job_slot->is_stopping)
		err = monsync_queue_take(queue, &message, MONSYNC_FOREVER);
	sigprocmask(SIG_BLOCK, &set, NULL);
	if (err == -EINTR || err == -EPIPE)
		_exit(err == -EPIPE ? NO_MORE_JOBS : STOPPED);
	if (err)
		fail_on(job->name, err);
	discard_signals(); /* signals sent to the group during the wait were for other jobs */
}

void work_holder_main(const struct job *job, struct monsync_queue *from, struct job_slot *job_slot)
{
	char why[64];

	queue = from;
	message = job_slot->line;
	if (queue)
		take(job, job_slot);
	job_slot->has_job = true;
	atexit(put_back);
	if (job_slot->is_stopping || first_termination(is_pending))
		stop(STOPPED);
	if (!message.size)
		finish();
	if (message.deliveries > job->args->attempts) {
		snprintf(why, sizeof(why), "has had its %u attempt%s", job->args->attempts,
			 job->args->attempts == 1 ? "" : "s");
		fail_job(job, why);
	}
	if (memchr(message.bytes, '\0', message.size))
		fail_job(job, "has a zero byte, and so cannot be an argument");

	close(STDIN_FILENO);
	must(open("/dev/null", O_RDONLY), "/dev/null");
	must(prepare_child(&command, job, with_argument(job->args->command)) ? 0 : -1, "cannot start a process");
	run_child(&command, false);
	handle_command_exit(job, job_slot, &command);
}
