// SPDX-License-Identifier: MIT
/* Finding and ending all the processes that a command has started. */
#include <errno.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include "cli.h"
#include "proc.h"

#define MAX_PIDS (1 << 22)

struct list {
	struct item { pid_t pid, parent; } *items;
	size_t count, capacity;
};

/*
 * A bitmap of the PIDs that must not be killed, nor their descendants: other jobs, background
 * processes of finished jobs, and the children that this process had before it exec'd monsync.
 */
static unsigned char *spared;

void spare(pid_t child)
{
	spared = spared ?: calloc(MAX_PIDS / 8, 1);
	if (spared)
		spared[child / 8] |= 1 << child % 8;
}

/* If memory runs out, leave the list incomplete. Exiting would release the object too soon. */
static void add_child(pid_t child, pid_t parent, void *context)
{
	struct list *list = context;
	struct item *more = list->items;

	if (spared && spared[child / 8] & 1 << child % 8)
		return;
	if (list->count == list->capacity)
		more = reallocarray(more, 2 * list->count + 16, sizeof(*more));
	if (!more)
		return;
	list->capacity = list->count == list->capacity ? 2 * list->count + 16 : list->capacity;
	list->items = more;
	list->items[list->count++] = (struct item){ child, parent };
}

/* Each process is listed after its parent. */
static struct list list_descendants(void)
{
	struct list descendants = { 0 };

	visit_children(getpid(), add_child, &descendants);
	for (size_t i = 0; i < descendants.count; i++)
		visit_children(descendants.items[i].pid, add_child, &descendants);
	return descendants;
}

static void spare_all(struct list list)
{
	for (size_t i = 0; i < list.count; i++)
		spare(list.items[i].pid);
	free(list.items);
}

void spare_children(void)
{
	struct list children = { 0 };

	visit_children(getpid(), add_child, &children);
	spare_all(children);
}

/*
 * The PID may have been reused since it was listed. So open a pidfd, which always refers to the
 * same process, and check that process's parent before signalling it.
 */
static bool signal_descendant(struct item item, int signo)
{
	int fd = (int)syscall(SYS_pidfd_open, item.pid, 0);
	struct process process;
	bool sent;

	/* Fall back to kill() if a seccomp filter forbids pidfds, or no descriptor is left. */
	if (fd < 0)
		return errno != ESRCH && !kill(item.pid, signo);
	sent = (!read_process(item.pid, &process) || process.parent == item.parent ||
		process.parent == getpid()) && !syscall(SYS_pidfd_send_signal, fd, signo, NULL, 0);
	close(fd);
	return sent;
}

static bool has_children(void)
{
	siginfo_t info;

	return !waitid(P_ALL, 0, &info, WEXITED | WNOHANG | WNOWAIT);
}

/* Reaps one child that has ended and returns its PID, or returns 0 if there is none. */
pid_t reap_child(int *status)
{
	pid_t pid = waitpid(-1, status, WNOHANG);

	if (pid > 0 && spared)
		spared[pid / 8] &= ~(1 << pid % 8);
	return pid > 0 ? pid : 0;
}

static void reap_children(void)
{
	while (reap_child(NULL))
		;
}

/* From now on, a descendant whose parent dies becomes our child instead of init's. */
void adopt_descendants(void)
{
	spared = NULL; /* a holder does not inherit the supervisor's list */
	if (has_children())
		spare_all(list_descendants());
	must(prctl(PR_SET_CHILD_SUBREAPER, 1), "prctl");
}

/* The caller has SIGCHLD blocked. */
static void await_children(uint64_t deadline)
{
	sigset_t set;

	sigemptyset(&set);
	sigaddset(&set, SIGCHLD);
	for (reap_children(); has_children(); reap_children()) {
		uint64_t now = monsync_after_ms(0), ns = deadline - now;

		if (now >= deadline)
			return;
		sigtimedwait(&set, NULL, &(struct timespec){ ns / 1000000000, ns % 1000000000 });
	}
}

/*
 * Sends SIGTERM to the descendants outside @spared_group, and waits up to @grace_ms for all
 * descendants to end.
 */
void terminate_descendants(pid_t spared_group, uint64_t grace_ms)
{
	struct list descendants = list_descendants();

	for (size_t i = 0; i < descendants.count; i++) {
		if (!spared_group || getpgid(descendants.items[i].pid) != spared_group)
			signal_descendant(descendants.items[i], SIGTERM);
		signal_descendant(descendants.items[i], SIGCONT);
	}
	free(descendants.items);
	await_children(monsync_after_ms(grace_ms));
}

/* Stops all descendants. They can fork until they are stopped, so repeat until no new one appears. */
static struct list stop_descendants(void)
{
	struct list descendants = { 0 };
	size_t stopped = 0, before;

	do {
		free(descendants.items);
		descendants = list_descendants();
		before = stopped;
		stopped = 0;
		for (size_t i = 0; i < descendants.count; i++)
			stopped += signal_descendant(descendants.items[i], SIGSTOP);
	} while (stopped > before);
	return descendants;
}

/*
 * Kills all descendants, and returns when they are gone. It waits for any that it cannot see or
 * kill. Parents are killed last, so that a make's tokens are not returned while its jobs still run.
 */
void kill_descendants(void)
{
	while (has_children()) {
		struct list descendants = stop_descendants();

		for (size_t i = descendants.count; i--;)
			signal_descendant(descendants.items[i], SIGKILL);
		for (size_t i = 0; i < descendants.count; i++)
			waitpid(descendants.items[i].pid, NULL, 0); /* it is our child by now */
		free(descendants.items);
		if (!descendants.count && spared)
			return;
		if (!descendants.count)
			wait(NULL);
	}
}
