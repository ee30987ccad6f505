// SPDX-License-Identifier: MIT
/* Which jobs a process is part of, going by its ancestors and their names. */
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#include "job.h"
#include "proc.h"

static bool is_named(const struct process *process, const char *prefix)
{
	return !strncmp(process->command, prefix, strlen(prefix));
}

/*
 * Returns the holder of the innermost job that @pid is part of, or 0. A holder's oldest child is
 * its command. Its other children are adopted orphans, which are not part of the job because the
 * holder does not wait for them.
 */
static pid_t enclosing_holder(pid_t pid)
{
	struct process process, parent;

	if (!read_process(pid, &process))
		return 0;
	while (read_process(process.parent, &parent)) {
		if (is_named(&parent, HOLDER_PREFIX))
			return (oldest_child(process.parent) ?: pid) == pid ? process.parent : 0;
		pid = process.parent;
		process = parent;
	}
	return 0;
}

/* Returns the holders of all the jobs that @pid is part of. The caller frees the array. */
struct pid_list enclosing_holders(pid_t pid)
{
	struct pid_list found = { 0 };

	while ((pid = enclosing_holder(pid))) {
		found.pids = resize(found.pids, found.count + 1, sizeof(pid));
		found.pids[found.count++] = pid;
	}
	return found;
}

bool pid_list_has(const struct pid_list *list, pid_t pid)
{
	for (size_t i = 0; i < list->count; i++)
		if (list->pids[i] == pid)
			return true;
	return false;
}

/* Whether the caller is part of any job. */
bool is_nested(void)
{
	return enclosing_holder(getpid());
}

/* Whether the caller is part of the job of the holder process @holder. */
bool runs_under(pid_t holder)
{
	struct pid_list enclosing = enclosing_holders(getpid());
	bool found = pid_list_has(&enclosing, holder);

	free(enclosing.pids);
	return found;
}

/* Whether @pid is the holder of a nested run, and is waiting with no time limit. */
bool is_nested_waiter(pid_t pid)
{
	struct process process;

	return read_process(pid, &process) && is_named(&process, WAITER_PREFIX);
}

/* How long the command of the holder @pid has been running, or 0 if @pid is not a job's holder. */
uint64_t job_age_ns(pid_t pid)
{
	struct process process;
	struct timespec time;
	uint64_t now;

	if (!read_process(pid, &process) || !is_named(&process, HOLDER_PREFIX) ||
	    !read_process(oldest_child(pid), &process) || clock_gettime(CLOCK_BOOTTIME, &time))
		return 0;
	now = (uint64_t)time.tv_sec * 1000000000 + (uint64_t)time.tv_nsec;
	return now > process.started_ns ? now - process.started_ns : 0;
}
