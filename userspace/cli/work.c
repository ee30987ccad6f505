// SPDX-License-Identifier: MIT
/*
 * work: runs a job for each message of a queue with slots, or for each line of the input.
 *
 * It uses the same processes as run (see supervisor.c), with a new holder for each job (see
 * work_holder.c). This file is the supervisor. It starts a holder in each free job slot, and
 * forwards signals.
 */
#include <errno.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "proc.h"
#include "work.h"

#define WAKE_INTERVAL_MS 10

static struct {
	struct job job;
	struct monsync_queue *queue;	/* NULL if the jobs come from standard input */
	struct lines lines;
	struct job_slot *job_slots;
	uint32_t nr_running;
	bool is_stopping, is_drained, had_sigterm;
	int status;			/* the wait status to exit with */
} work;

#define for_each_job_slot(pos) \
	for (struct job_slot *pos = work.job_slots; pos < work.job_slots + work.job.args->jobs; pos++)

/* Stops taking jobs. The first call decides the exit status. */
static void stop(int status)
{
	if (work.is_stopping)
		return;
	work.status = status;
	work.is_stopping = true;
	for_each_job_slot(job_slot)
		job_slot->is_stopping = true;
}

/* Gives @job the next non-empty line, unless it still has a line whose job died and must be retried. */
static bool find_line(struct monsync_message *job)
{
	const char *line;

	while (!job->bytes && (line = next_line(&work.lines, &job->size))) {
		job->bytes = job->size ? memcpy(resize(NULL, job->size, 1), line, job->size) : NULL;
		job->deliveries = 0;
	}
	return job->bytes;
}

static void start_holder(struct job_slot *job_slot)
{
	pid_t holder;

	job_slot->line.deliveries++;
	job_slot->has_job = job_slot->leaves_children = false;
	holder = fork_holder(&work.job);
	if (!holder)
		work_holder_main(&work.job, work.queue, job_slot);
	if (holder < 0) {
		complain("cannot start a process: %s", strerror(errno));
		stop(W_EXITCODE(EXIT_NOT_STARTED, 0));
		return;
	}
	job_slot->holder = holder;
	spare(holder);
	work.nr_running++;
}

static void handle_holder_exit(struct job_slot *job_slot, int status)
{
	int outcome = WIFEXITED(status) ? WEXITSTATUS(status) : JOB_DIED;

	job_slot->holder = 0;
	work.nr_running--;
	if (outcome != JOB_DIED) {
		free(job_slot->line.bytes);
		job_slot->line.bytes = NULL;
	}
	if (outcome == NO_MORE_JOBS)
		work.is_drained = true;
	else if (outcome == JOB_FAILED && !work.is_stopping)
		work.status = W_EXITCODE(EXIT_FAILURE, 0);
	else if (outcome == STOPPED || outcome == OUTPUT_BROKEN)
		stop(W_EXITCODE(0, outcome == STOPPED ? first_termination(is_pending) ?: SIGTERM : SIGPIPE));
	else if (outcome > OUTPUT_BROKEN)
		stop(status);
}

static void reap_holders(void)
{
	bool any_killed = false, any_left = false;
	int status;
	pid_t pid;

	while ((pid = reap_child(&status))) {
		for_each_job_slot(job_slot) {
			if (job_slot->holder != pid)
				continue;
			any_killed |= WIFSIGNALED(status);
			any_left |= job_slot->leaves_children;
			handle_holder_exit(job_slot, status);
		}
	}
	/*
	 * A job must not run beside the remains of its previous attempt. The orphans of two holders
	 * cannot be told apart, so if any holder was killed, kill all the new orphans.
	 */
	if (any_killed)
		kill_descendants();
	else if (any_left)
		spare_children();
}

/* The first SIGTERM is not forwarded, so that the running jobs can finish. */
static void forward_signal(int signo)
{
	bool is_for_jobs = !signal_probe_received(signo) && (signo != SIGTERM || work.had_sigterm);

	work.had_sigterm |= signo == SIGTERM;
	if (first_termination(was_received))
		stop(W_EXITCODE(0, first_termination(was_received)));
	for_each_job_slot(job_slot)
		if (is_for_jobs && job_slot->holder && job_slot->has_job)
			kill(job_slot->holder, signo);
}

/* Starts a holder in each free job slot. Returns whether a slot stays free until more input is read. */
static bool fill_job_slots(void)
{
	bool wants_input = false;

	for_each_job_slot(job_slot) {
		if (job_slot->holder || work.is_stopping || work.is_drained)
			continue;
		if (work.queue || find_line(&job_slot->line))
			start_holder(job_slot);
		else
			wants_input = !work.lines.at_end;
	}
	return wants_input;
}

/* Interrupts the holders that are waiting for a message, and returns whether there were any. */
static bool wake_idle_holders(void)
{
	bool any = false;

	for_each_job_slot(job_slot)
		if (job_slot->holder && !job_slot->has_job)
			any |= !kill(job_slot->holder, SIGCHLD);
	return any;
}

static void supervise(void)
{
	for (bool wants_input; (wants_input = fill_job_slots()) || work.nr_running;) {
		bool is_waking = work.is_stopping && wake_idle_holders();
		int signo = next_signal_or_input(wants_input ? STDIN_FILENO : -1, is_waking ? WAKE_INTERVAL_MS : -1);

		if (signo == SIGCHLD)
			reap_holders();
		else if (signo)
			forward_signal(signo);
		else if (wants_input)
			read_more(&work.lines);
	}
}

static int exec_error_of_file(const char *path)
{
	struct stat file;

	if (stat(path, &file) || eaccess(path, X_OK))
		return errno;
	return S_ISREG(file.st_mode) ? 0 : EACCES;
}

/*
 * Returns the errno with which execvp() is certain to fail, or 0. Without this check, a worker
 * would not notice a bad command until its first job.
 */
static int exec_error_of_command(const char *name)
{
	const char *directory = getenv("PATH") ?: "/bin:/usr/bin";
	char path[PATH_MAX];
	int exec_error = ENOENT, length, err;

	if (!*name || strchr(name, '/'))
		return exec_error_of_file(name);
	do {
		length = (int)strcspn(directory, ":");
		snprintf(path, sizeof(path), "%.*s%s%s", length, directory, length ? "/" : "", name);
		err = exec_error_of_file(path);
		if (!err || err == EACCES)
			exec_error = err;
		directory += length;
	} while (exec_error && *directory++);
	return exec_error;
}

static void open_queues(struct args *args)
{
	static char failed[PATH_MAX];

	if (args->given & OPT_NULL)
		misuse("-z is for the input of 'work -'; give it to 'monsync put' instead");
	work.queue = open_slots(args->operands[0], "work");
	snprintf(failed, sizeof(failed), "%s.failed", info_of(monsync_queue_monitor(work.queue)).name);
	if (args->failed && monsync_name_fault(args->failed))
		fail_on(args->failed, -EINVAL);
	if (args->failed && !access(node_path(args->failed), F_OK)) {
		struct monsync_queue *other = open_queue(args->failed, "--failed");

		if (is_same_queue(work.queue, other))
			fail("%s: --failed needs another queue, or a job would fail for ever", args->failed);
		monsync_queue_close(other);
	}
	args->failed = args->failed ?: failed;
}

int do_work(const struct args *given)
{
	struct args args = *given;
	int exec_error = exec_error_of_command(args.command[0]);

	work.job = (struct job){ .name = args.operands[0], .args = &args };
	work.lines.null = args.given & OPT_NULL;
	if (strcmp(work.job.name, "-"))
		open_queues(&args);
	else if (args.failed)
		misuse("--failed needs a queue; the failed jobs of 'work -' are only reported");
	if (exec_error)
		return cannot_run(args.command[0], exec_error);
	work.job_slots = share_memory(args.jobs * sizeof(*work.job_slots));
	spare(become_supervisor(&work.job));
	supervise();
	signal_probe_stop();
	if (work.lines.failed)
		stop(W_EXITCODE(EXIT_NOT_STARTED, 0));
	exit_with_wait_status(work.status);
}
