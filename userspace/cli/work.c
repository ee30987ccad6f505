// SPDX-License-Identifier: MIT
/*
 * work: a job for each message of a queue with slots.
 *
 * The processes are those of run (front.c), with a new keeper for each job. It takes the
 * message. If it ends by a signal, as it does when its job has, that is delivered again.
 */
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "job.h"

/* How a keeper ends. With any other status, so does the front. */
enum { GO_ON, JOB_FAILED, NO_MORE_JOBS = 3, OUTPUT_BROKEN };

static struct monsync_queue *queue, *failed;

static _Noreturn void finish(int status)
{
	witness_stop();
	monsync_queue_close(queue);
	monsync_queue_close(failed);
	_exit(status);
}

static _Noreturn void stop(struct monsync_message *message, int status)
{
	monsync_queue_cancel(queue, message);
	finish(status);
}

static bool report(const struct job *job, const struct monsync_message *message, const char *why)
{
	char *text = escape(message->bytes, message->size);
	bool told = complain("%s: the job '%s' %s", job->name, text, why);

	free(text);
	return told;
}

static _Noreturn void give_up_job(const struct job *job, struct monsync_message *message, const char *why)
{
	int err = failed ? put_at_once(job->args->failed, failed, message->bytes, message->size) : 0;

	/* With no queue for it, the report is all that is left of a job. */
	if (!report(job, message, why) && !failed)
		stop(message, EXIT_NOT_STARTED);
	if (err) {
		complain("%s: %s, so the job stays in %s", job->args->failed,
			 err == -ETIMEDOUT ? "is full" : monsync_strerror(err), job->name);
		stop(message, EXIT_NOT_STARTED);
	}
	monsync_queue_done(queue, message);
	finish(JOB_FAILED);
}

static char **with_argument(char **command, const struct monsync_message *message)
{
	char *argument = resize(NULL, message->size + 1, 1);
	size_t count = 0;
	char **words;

	while (command[count])
		count++;
	words = memcpy(resize(NULL, count + 2, sizeof(*words)), command, count * sizeof(*words));
	words[count] = memcpy(argument, message->bytes, message->size);
	words[count + 1] = NULL;
	argument[message->size] = '\0';
	return words;
}

static _Noreturn void do_job(struct job *job, struct monsync_message *message)
{
	struct outcome outcome;
	char why[64];

	if (message->deliveries > job->args->attempts) {
		snprintf(why, sizeof(why), "has had its %u attempt%s", job->args->attempts,
			 job->args->attempts == 1 ? "" : "s");
		give_up_job(job, message, why);
	}
	if (memchr(message->bytes, '\0', message->size))
		give_up_job(job, message, "has a zero byte, and so cannot be an argument");

	outcome = run_command(job, with_argument(job->args->command, message));
	if (outcome.not_started == E2BIG)
		give_up_job(job, message, "is too long to be an argument");
	if (outcome.not_started)
		stop(message, cannot_run(job->args->command[0], outcome.not_started));
	if (outcome.interrupted)
		stop(message, GO_ON);
	if (outcome.status && reader_is_gone(0))
		stop(message, OUTPUT_BROKEN);
	if (outcome.status) {
		snprintf(why, sizeof(why), "failed with status %d", outcome.status);
		give_up_job(job, message, why);
	}
	monsync_queue_done(queue, message);
	finish(GO_ON);
}

static _Noreturn void keep_message(struct job *job)
{
	struct monsync_message message;
	int err;

	become_keeper(job);
	err = monsync_queue_take(queue, &message, MONSYNC_FOREVER);
	if (err == -EPIPE)
		finish(NO_MORE_JOBS);
	if (err)
		fail_on(job->name, err);
	block_signals(NULL);
	do_job(job, &message);
}

static void open_queues(const struct args *args)
{
	struct monsync_info info;

	queue = open_slots(args->operands[0], "work");
	if (!args->failed)
		return;
	failed = open_queue(args->failed, "--failed");
	info = info_of(monsync_queue_monitor(failed));
	if (info.id == info_of(monsync_queue_monitor(queue)).id)
		fail("%s: --failed needs another queue, or a job would fail for ever", args->failed);
}

static int fault_of_file(const char *path)
{
	struct stat file;

	if (stat(path, &file) || eaccess(path, X_OK))
		return errno;
	return S_ISREG(file.st_mode) ? 0 : EACCES;
}

/* The errno that execvp() is bound to give, or 0. Each try after a take would cost a job an attempt. */
static int fault_of_command(const char *name)
{
	const char *directory = getenv("PATH") ?: "/bin:/usr/bin";
	char path[PATH_MAX];
	int fault = ENOENT, length, err;

	if (!*name || strchr(name, '/'))
		return fault_of_file(name);
	do {
		length = (int)strcspn(directory, ":");
		snprintf(path, sizeof(path), "%.*s%s%s", length, directory, length ? "/" : "", name);
		err = fault_of_file(path);
		if (!err || err == EACCES)
			fault = err;
		directory += length;
	} while (fault && *directory++);
	return fault;
}

/* A signal that asks work to end lets the job have its say first. */
static void end_if_told(int status)
{
	int signo = WIFSIGNALED(status) && was_told(WTERMSIG(status)) ? WTERMSIG(status) : first_ending(was_told);

	if (signo)
		end_like(W_EXITCODE(0, signo));
}

int do_work(const struct args *args)
{
	struct job job = { .name = args->operands[0], .args = args, .needs_witness = true };
	int fault = fault_of_command(args->command[0]), result = EXIT_SUCCESS, status;

	open_queues(args);
	if (fault)
		return cannot_run(args->command[0], fault);
	become_front(&job);
	for (;;) {
		status = supervise(&job, keep_message);
		end_if_told(status);
		/* Every job that writes would end in the same way. */
		if (status == W_EXITCODE(OUTPUT_BROKEN, 0) || (WIFSIGNALED(status) && reader_is_gone(0)))
			end_like(W_EXITCODE(0, SIGPIPE));
		if (status == W_EXITCODE(JOB_FAILED, 0))
			result = EXIT_FAILURE;
		else if (status && WIFEXITED(status))
			return WEXITSTATUS(status) == NO_MORE_JOBS ? result : WEXITSTATUS(status);
	}
}

int do_shutdown(const struct args *args)
{
	int err;

	queue = open_slots(args->operands[0], "shutdown");
	err = monsync_queue_shutdown(queue);
	if (err)
		fail_on(args->operands[0], err);
	monsync_queue_close(queue);
	return EXIT_SUCCESS;
}
