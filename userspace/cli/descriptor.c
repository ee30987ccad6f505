// SPDX-License-Identifier: MIT
/*
 * The descriptor that a job inherits, as under flock(1).
 *
 * The descriptor refers to the object's node. It carries a file lock on one byte, whose offset is
 * the lock's index. The file lock belongs to the open file, so it lasts until the job's last
 * process has closed its copy, even if monsync's own processes have died. Jobs queue on the object
 * itself. The file lock blocks a job only if an earlier job has left a process running.
 */
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "job.h"
#include "proc.h"

#define FIRST_FD	10	/* scripts use the lower numbers */
#define CHECK_US		200000

static int descriptor = -1;

static struct flock range_of(const struct job *job, short type)
{
	return (struct flock){ .l_type = type, .l_start = job->info.kind == MONSYNC_SET ? job->item.n : 0, .l_len = 1 };
}

static struct flock lock_of(const struct job *job)
{
	return range_of(job, job->item.op == MONSYNC_READ ? F_RDLCK : F_WRLCK);
}

/* Is descriptor @fd of process @pid a job's descriptor for the same lock as @job? */
static bool has_copy(const struct job *job, pid_t pid, int fd)
{
	long long byte = range_of(job, F_WRLCK).l_start;
	char text[1024], id[48], range[48];
	const char *lock = read_fdinfo(pid, fd, text, sizeof(text)) ? strstr(text, "\nlock:") : NULL;

	snprintf(id, sizeof(id), "monsync-id:\t%llu\n", (unsigned long long)job->info.id);
	snprintf(range, sizeof(range), " %lld %lld\n", byte, byte);
	return lock && strstr(lock, range) && strstr(text, id);
}

/*
 * A run that an earlier job left in the background has inherited that job's descriptor. Close it,
 * or the run would wait for itself.
 */
void close_inherited_descriptor(struct job *job)
{
	struct flock any = range_of(job, F_WRLCK);
	DIR *dir;
	int fd;

	job->inherited_fd = -1;
	if (job->item.op == MONSYNC_BORROW || fcntl(monsync_fd(job->obj), F_OFD_GETLK, &any) || any.l_type == F_UNLCK)
		return;
	dir = opendir("/proc/self/fd");
	while ((fd = next_number(dir)) >= 0)
		if (has_copy(job, getpid(), fd) && !close(fd))
			job->inherited_fd = fd;
	if (dir)
		closedir(dir);
}

/* A job on a semaphore gets no descriptor. */
void open_descriptor(const struct job *job)
{
	int fd;

	if (job->item.op == MONSYNC_BORROW)
		return;
	fd = open(node_path(job->name), O_RDWR | O_CLOEXEC);
	if (fd < 0)
		fail_on(job->name, -errno);
	descriptor = must(fcntl(fd, job->args->given & OPT_CLOSE ? F_DUPFD_CLOEXEC : F_DUPFD, FIRST_FD), job->name);
	close(fd);
}

/* Takes the file lock without waiting. Returns false if that fails. */
bool try_descriptor(const struct job *job)
{
	struct flock lock = lock_of(job);

	return descriptor < 0 || !fcntl(descriptor, F_OFD_SETLK, &lock);
}

/*
 * Does an ancestor still have the descriptor that this run inherited? If so, it keeps the file
 * lock, and is presumably waiting for this run.
 */
static bool is_kept_by_ancestor(const struct job *job)
{
	struct process process = { .parent = job->supervisor };

	while (job->inherited_fd >= 0 && read_process(process.parent, &process))
		if (has_copy(job, process.parent, job->inherited_fd))
			return true;
	return false;
}

static void interrupt(int signo __attribute__((unused)))
{
}

/*
 * Waits for the file lock. F_OFD_SETLKW has no timeout, so a timer interrupts it. The timer
 * repeats, in case it first fires before the wait has begun.
 */
int await_descriptor(const struct job *job, uint64_t deadline)
{
	struct flock lock = lock_of(job);
	struct sigaction old_action;
	sigset_t alarm, old_mask;
	int err = -EINTR;

	sigemptyset(&alarm);
	sigaddset(&alarm, SIGALRM);
	sigaction(SIGALRM, &(struct sigaction){ .sa_handler = interrupt }, &old_action);
	sigprocmask(SIG_UNBLOCK, &alarm, &old_mask);
	for (uint64_t now; err == -EINTR && (now = monsync_after_ms(0)) < deadline;) {
		uint64_t us = (deadline - now) / 1000 + 1;

		if (deadline != MONSYNC_FOREVER || job->inherited_fd >= 0)
			ualarm(us < CHECK_US ? (useconds_t)us : CHECK_US, CHECK_US / 10);
		err = fcntl(descriptor, F_OFD_SETLKW, &lock) ? -errno : 0;
		ualarm(0, 0);
		if (err && deadline == MONSYNC_FOREVER && is_kept_by_ancestor(job))
			fail("%s: deadlock: the process that started this run has inherited the lock; %s", job->name,
			     "give -o to the run that started that process");
	}
	sigaction(SIGALRM, &old_action, NULL);
	sigprocmask(SIG_SETMASK, &old_mask, NULL);
	return err == -EINTR ? -ETIMEDOUT : err;
}

/* Call this before releasing the object, so that the next job finds the file lock free. */
void close_descriptor(void)
{
	if (descriptor >= 0)
		close(descriptor);
	descriptor = -1;
}
