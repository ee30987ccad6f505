// SPDX-License-Identifier: MIT
/*
 * work: a job for each message of a queue with slots, or for each line of the input.
 *
 * The processes are those of run (front.c), with a new keeper for each job (work_job.c). This is
 * the front. It keeps each lane supplied with a keeper, and passes signals on.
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

#define NUDGE_MS 10

static struct {
	struct job job;
	struct monsync_queue *queue;	/* or NULL, for the lines */
	struct lines lines;
	struct lane *lanes;
	uint32_t nr_running;
	bool is_stopping, is_drained, had_sigterm;
	int status;			/* to end with, as wait() would give it */
} work;

#define for_each_lane(lane) for (struct lane *lane = work.lanes; lane < work.lanes + work.job.args->jobs; lane++)

/* Takes no more jobs. The first reason decides how work ends. */
static void stop(int status)
{
	if (work.is_stopping)
		return;
	work.status = status;
	work.is_stopping = true;
	for_each_lane(lane)
		lane->is_stopping = true;
}

/* A line whose job has died is still in its lane. */
static bool find_line(struct monsync_message *job)
{
	const char *line;

	while (!job->bytes && (line = next_line(&work.lines, &job->size))) {
		job->bytes = job->size ? memcpy(resize(NULL, job->size, 1), line, job->size) : NULL;
		job->deliveries = 0;
	}
	return job->bytes;
}

static void start_keeper(struct lane *lane)
{
	pid_t keeper;

	lane->line.deliveries++;
	lane->has_job = lane->leaves_children = false;
	keeper = fork_keeper(&work.job);
	if (!keeper)
		keep_job(&work.job, work.queue, lane);
	if (keeper < 0) {
		complain("cannot start a process: %s", strerror(errno));
		stop(W_EXITCODE(EXIT_NOT_STARTED, 0));
		return;
	}
	lane->keeper = keeper;
	spare(keeper);
	work.nr_running++;
}

static void end_keeper(struct lane *lane, int status)
{
	int outcome = WIFEXITED(status) ? WEXITSTATUS(status) : JOB_DIED;

	lane->keeper = 0;
	work.nr_running--;
	if (outcome != JOB_DIED) {
		free(lane->line.bytes);
		lane->line.bytes = NULL;
	}
	if (outcome == NO_MORE_JOBS)
		work.is_drained = true;
	else if (outcome == JOB_FAILED && !work.is_stopping)
		work.status = W_EXITCODE(EXIT_FAILURE, 0);
	else if (outcome == STOPPED || outcome == OUTPUT_BROKEN)
		stop(W_EXITCODE(0, outcome == STOPPED ? first_ending(is_pending) ?: SIGTERM : SIGPIPE));
	else if (outcome > OUTPUT_BROKEN)
		stop(status);
}

static void reap_keepers(void)
{
	bool any_killed = false, any_left = false;
	int status;
	pid_t pid;

	while ((pid = reap_child(&status))) {
		for_each_lane(lane) {
			if (lane->keeper != pid)
				continue;
			any_killed |= WIFSIGNALED(status);
			any_left |= lane->leaves_children;
			end_keeper(lane, status);
		}
	}
	/* The orphans of two keepers cannot be told apart, and a job must not run beside its last attempt. */
	if (any_killed)
		kill_descendants();
	else if (any_left)
		spare_children();
}

/* The first SIGTERM lets the jobs finish. */
static void pass_on(int signo)
{
	bool is_for_jobs = !witness_saw(signo) && (signo != SIGTERM || work.had_sigterm);

	work.had_sigterm |= signo == SIGTERM;
	if (first_ending(was_told))
		stop(W_EXITCODE(0, first_ending(was_told)));
	for_each_lane(lane)
		if (is_for_jobs && lane->keeper && lane->has_job)
			kill(lane->keeper, signo);
}

/* Starts what it can, and returns whether a lane is free for want of input. */
static bool fill_lanes(void)
{
	bool wants_input = false;

	for_each_lane(lane) {
		if (lane->keeper || work.is_stopping || work.is_drained)
			continue;
		if (work.queue || find_line(&lane->line))
			start_keeper(lane);
		else
			wants_input = !work.lines.at_end;
	}
	return wants_input;
}

/* Interrupts the keepers that wait for a message, and returns whether there was any. */
static bool nudge_idle_keepers(void)
{
	bool any = false;

	for_each_lane(lane)
		if (lane->keeper && !lane->has_job)
			any |= !kill(lane->keeper, SIGCHLD);
	return any;
}

static void supervise(void)
{
	for (bool wants_input; (wants_input = fill_lanes()) || work.nr_running;) {
		bool nudges = work.is_stopping && nudge_idle_keepers();
		int signo = next_signal_or_input(wants_input ? STDIN_FILENO : -1, nudges ? NUDGE_MS : -1);

		if (signo == SIGCHLD)
			reap_keepers();
		else if (signo)
			pass_on(signo);
		else if (wants_input)
			read_more(&work.lines);
	}
}

static int fault_of_file(const char *path)
{
	struct stat file;

	if (stat(path, &file) || eaccess(path, X_OK))
		return errno;
	return S_ISREG(file.st_mode) ? 0 : EACCES;
}

/* The errno that execvp() is bound to give, or 0. An idle worker would not find out. */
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
	int fault = fault_of_command(args.command[0]);

	work.job = (struct job){ .name = args.operands[0], .args = &args };
	work.lines.null = args.given & OPT_NULL;
	if (strcmp(work.job.name, "-"))
		open_queues(&args);
	else if (args.failed)
		misuse("--failed needs a queue; the failed jobs of 'work -' are only reported");
	if (fault)
		return cannot_run(args.command[0], fault);
	work.lanes = share_memory(args.jobs * sizeof(*work.lanes));
	spare(become_front(&work.job));
	supervise();
	witness_stop();
	if (work.lines.failed)
		stop(W_EXITCODE(EXIT_NOT_STARTED, 0));
	end_like(work.status);
}
