// SPDX-License-Identifier: MIT
/* The keeper's hold, on any kind of object. */
#include <errno.h>
#include <poll.h>
#include <stdio.h>
#include <string.h>
#include <sys/prctl.h>
#include <unistd.h>

#include "job.h"

#define FIRST_LOOK_MS 200
#define LAST_LOOK_MS  3200

/* "monsync show" then tells what the hold is for, and "pkill -9 monsync" spares the keeper. */
void name_keeper(const struct job *job, const char *prefix)
{
	char name[16];

	snprintf(name, sizeof(name), "%s%s", prefix, basename(job->args->command[0]));
	prctl(PR_SET_NAME, name);
}

static bool is_set(const struct job *job)
{
	return job->info.kind == MONSYNC_SET;
}

static int await(const struct job *job, uint64_t deadline)
{
	const struct args *args = job->args;

	switch (job->op) {
	case MONSYNC_BORROW:
		return monsync_borrow(job->obj, args->tokens, deadline);
	case MONSYNC_READ:
		return is_set(job) ? monsync_set_read_lock(job->obj, args->index, deadline) :
				     monsync_read_lock(job->obj, deadline);
	case MONSYNC_WRITE:
		return is_set(job) ? monsync_set_write_lock(job->obj, args->index, deadline) :
				     monsync_write_lock(job->obj, deadline);
	default:
		return monsync_enter(job->obj, deadline);
	}
}

/* A request keeps its place in the queue while the keeper looks for a deadlock. */
static int await_nested(const struct job *job)
{
	uint32_t n = is_set(job) ? job->args->index : job->args->tokens;
	struct pollfd request = { monsync_request_start(job->obj, job->op, n), POLLIN, 0 };
	int ms = FIRST_LOOK_MS, result;

	if (request.fd < 0)
		return request.fd;
	name_keeper(job, WAITER_PREFIX);
	while ((result = monsync_request_finish(request.fd)) == -EAGAIN) {
		if (!poll(&request, 1, ms))
			fail_if_deadlocked();
		if (ms < LAST_LOOK_MS)
			ms *= 2;
	}
	name_keeper(job, KEEPER_PREFIX);
	close(request.fd);
	return result;
}

/* Returns 0 or MONSYNC_OWNER_DIED. */
int acquire(const struct job *job, uint64_t deadline)
{
	bool may_deadlock = deadline == MONSYNC_FOREVER && is_nested();
	int result = may_deadlock ? await_nested(job) : await(job, deadline);

	if (result < 0)
		fail_to_get(job->args, result);
	return result;
}

void release(const struct job *job)
{
	if (is_set(job))
		monsync_set_unlock(job->obj, job->args->index);
	else if (job->op == MONSYNC_BORROW)
		monsync_give_back(job->obj, job->args->tokens);
	else if (job->op == MONSYNC_ENTER)
		monsync_leave(job->obj);
	else
		monsync_unlock(job->obj);
}

void mark_consistent(const struct job *job)
{
	if (is_set(job))
		monsync_set_mark_consistent(job->obj, job->args->index);
	else
		monsync_mark_consistent(job->obj);
}

void downgrade(const struct job *job)
{
	if (is_set(job))
		monsync_set_downgrade(job->obj, job->args->index);
	else
		monsync_downgrade(job->obj);
}
