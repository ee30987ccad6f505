// SPDX-License-Identifier: MIT
/* How the holder acquires the object, and what it does if the previous owner died. */
#include <errno.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <unistd.h>

#include "job.h"

#define MIN_CHECK_MS 200
#define MAX_CHECK_MS  3200

/*
 * Names the holder process after its command. "monsync show" then tells what the object is held
 * for, and "pkill -9 monsync" does not match the holder.
 */
void set_holder_name(const struct job *job, const char *prefix)
{
	char name[16];

	snprintf(name, sizeof(name), "%s%s", prefix, basename(job->args->command[0]));
	prctl(PR_SET_NAME, name);
}

/* Waits through a request, which stays queued while the holder checks for a deadlock. */
static int await_nested(const struct job *job, const struct monsync_item *item)
{
	struct pollfd request = { monsync_request_start(item->obj, item->op, item->n), POLLIN, 0 };
	int ms = MIN_CHECK_MS, result;

	if (request.fd < 0)
		return request.fd;
	set_holder_name(job, WAITER_PREFIX);
	while ((result = monsync_request_finish(request.fd)) == -EAGAIN) {
		if (!poll(&request, 1, ms))
			fail_if_deadlocked();
		if (ms < MAX_CHECK_MS)
			ms *= 2;
	}
	set_holder_name(job, HOLDER_PREFIX);
	close(request.fd);
	return result;
}

struct repair {
	const struct job *job;
	monsync_repair_fn *run_command;
};

static int roll_back(const struct job *job)
{
	return job->info.kind == MONSYNC_SET ? monsync_set_rollback(job->obj, job->item.n) : monsync_rollback(job->obj);
}

static int downgrade(const struct job *job)
{
	return job->info.kind == MONSYNC_SET ? monsync_set_downgrade(job->obj, job->item.n) : monsync_downgrade(job->obj);
}

static bool repair_object(void *arg)
{
	const struct repair *how = arg;
	const struct job *job = how->job;
	int err;

	block_signals(NULL);
	err = job->info.undo_size ? roll_back(job) : 0;
	if (err)
		complain("%s: " DIED ", and its undo log cannot be applied, since it is %s; %s", job->name,
			 err == -ENOSPC ? "incomplete" : "damaged",
			 job->args->repair ? "running the repair command" : "mend the data with --repair");
	else if (job->info.undo_size)
		complain("%s: " ROLLED_BACK, job->name);
	else
		complain("%s: " DIED "; running the repair command", job->name);
	return job->args->repair ? how->run_command((void *)job) : !err;
}

/*
 * Does what monsync_recover() does for a reader, but also checks for a deadlock while it waits for
 * the write lock.
 */
static int recover_nested_reader(const struct job *job, struct repair *how)
{
	const struct monsync_item writer = { job->obj, MONSYNC_WRITE, job->item.n };
	int result = monsync_release(&job->item) ?: await_nested(job, &writer);

	if (result == MONSYNC_OWNER_DIED)
		result = monsync_recover(&writer, repair_object, how, MONSYNC_FOREVER);
	return result < 0 ? result : downgrade(job) ?: result;
}

static void go_on_unrepaired(const struct job *job)
{
	if (job->args->given & OPT_REFUSE) {
		monsync_release(&job->item);
		fail("%s: " DIED ", so the command was not run; see --repair", job->name);
	}
	complain("%s: " DIED " and may have left its work half done; running the command anyway (see %s)", job->name,
		 job->info.data_size ? "--repair and 'monsync mark-consistent'" : "--repair and --refuse-if-died");
}

static int acquire(const struct job *job, uint64_t deadline)
{
	int result = monsync_acquire(&job->item, MONSYNC_NOWAIT);

	if (result != -ETIMEDOUT || deadline == MONSYNC_NOWAIT)
		return result;
	if (deadline == MONSYNC_FOREVER && is_nested())
		return await_nested(job, &job->item);
	return monsync_acquire(&job->item, deadline);
}

/*
 * Acquires the object and the file lock. The object is released during a wait for the file lock,
 * because the process that has the file lock may need the object.
 */
static int acquire_both(const struct job *job, uint64_t deadline)
{
	int result;

	open_descriptor(job);
	result = acquire(job, deadline);
	if (result < 0 || try_descriptor(job))
		return result;
	return monsync_release(&job->item) ?: await_descriptor(job, deadline) ?: acquire(job, deadline);
}

/* Acquires the object, and returns whether its previous owner died. @run_repair is passed @job. */
bool acquire_object(const struct job *job, monsync_repair_fn *run_repair)
{
	const struct args *args = job->args;
	bool repairs = args->repair || (job->info.undo_size && !(args->given & OPT_REFUSE));
	uint64_t deadline = deadline_of(args);
	int result = acquire_both(job, deadline);
	struct repair how = { job, run_repair };

	if (result == MONSYNC_OWNER_DIED && repairs)
		result = job->item.op == MONSYNC_READ && deadline == MONSYNC_FOREVER && is_nested() ?
			 recover_nested_reader(job, &how) : monsync_recover(&job->item, repair_object, &how, deadline);
	if (result == -EOWNERDEAD)
		exit(EXIT_NOT_STARTED);
	if (result < 0)
		fail_to_get(args, result);
	/* From here on, ending without a release would count as a death. */
	block_signals(NULL);
	if (result && !repairs)
		go_on_unrepaired(job);
	return result;
}
