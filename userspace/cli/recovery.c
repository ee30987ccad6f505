// SPDX-License-Identifier: MIT
/* What the keeper does when it finds that the last holder died. */
#include <err.h>

#include "job.h"

#define DIED "its last holder died"

/* Turns a write lock that was taken only for a repair into the read lock that was asked for. */
static void resume_reading(struct job *job)
{
	if (job->args->given & OPT_READ && job->op == MONSYNC_WRITE) {
		downgrade(job);
		job->op = MONSYNC_READ;
	}
}

/* Only a writer may repair. The result is 0 if another got there first. */
static int become_writer(struct job *job, uint64_t deadline)
{
	release(job);
	job->op = MONSYNC_WRITE;
	return acquire(job, deadline);
}

static void roll_back(const struct job *job)
{
	int err = monsync_rollback(job->obj);

	if (err) {
		release(job);
		fail("%s: " DIED ", and its undo log cannot be applied: %s", job->name,
		     monsync_strerror(err));
	}
	warnx("%s: " DIED "; its changes to the object's data were rolled back", job->name);
}

static void report_death(const struct job *job)
{
	if (job->args->given & OPT_REFUSE) {
		release(job);
		fail("%s: " DIED ", so the command was not run; see --repair", job->name);
	}
	if (job->info.undo_size)
		roll_back(job);
	else if (job->args->repair)
		warnx("%s: " DIED "; running the repair command", job->name);
	else
		warnx("%s: " DIED " and may have left its work half done; %s", job->name,
		      "running the command anyway (see --repair and --refuse-if-died)");
}

/* Acquires the object, and returns whether its last holder died. */
bool take_hold(struct job *job)
{
	const struct args *args = job->args;
	bool repairs = args->repair || (job->info.undo_size && !(args->given & OPT_REFUSE));
	uint64_t deadline = deadline_of(args);
	bool died = acquire(job, deadline);

	if (died && repairs && job->op == MONSYNC_READ)
		died = become_writer(job, deadline);
	/* From here on, ending without a release would count as a death. */
	block_signals(NULL);
	if (died)
		report_death(job);
	if (!died || !args->repair)
		resume_reading(job);
	return died;
}

/* The repair command has exited with @status. Returns whether the command may run. */
bool finish_repair(struct job *job, int status)
{
	if (!status) {
		mark_consistent(job);
		resume_reading(job);
		return true;
	}
	warnx("%s: the repair command failed with status %d, so the command was not run", job->name,
	      status);
	/* A rollback has marked it consistent. Ending with the hold takes that back. */
	if (!job->info.undo_size)
		release(job);
	return false;
}
