// SPDX-License-Identifier: MIT
/* Finding and ending all that a command has started. */
#include <dirent.h>
#include <errno.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include "cli.h"
#include "proc.h"

struct list {
	struct item { pid_t pid, parent; } *items;
	size_t count;
};

/* Descendants of the program that became monsync through exec, which are not ours to kill. */
static struct list inherited;

static bool is_inherited(pid_t pid)
{
	for (size_t i = 0; i < inherited.count; i++)
		if (inherited.items[i].pid == pid)
			return true;
	return false;
}

/* Short of memory, the list is incomplete: giving up would end the hold too soon. */
static struct list list_processes(void)
{
	DIR *dir = opendir("/proc");
	struct list all = { 0 };
	struct process process;
	struct dirent *entry;
	struct item *more;

	if (!dir)
		return all;
	while ((entry = readdir(dir))) {
		pid_t pid = atoi(entry->d_name);

		if (!pid || is_inherited(pid) || !read_process(pid, &process))
			continue;
		more = reallocarray(all.items, all.count + 1, sizeof(*more));
		if (!more)
			break;
		all.items = more;
		all.items[all.count++] = (struct item){ pid, process.parent };
	}
	closedir(dir);
	return all;
}

/* Moves the children of @parent up to position @found, and returns the position after them. */
static size_t gather_children(struct list *all, size_t found, pid_t parent)
{
	for (size_t i = found; i < all->count; i++) {
		struct item item = all->items[i];

		if (item.parent == parent) {
			all->items[i] = all->items[found];
			all->items[found++] = item;
		}
	}
	return found;
}

/* Each comes after its parent. */
static struct list list_descendants(void)
{
	struct list all = list_processes();
	size_t found = gather_children(&all, 0, getpid());

	for (size_t i = 0; i < found; i++)
		found = gather_children(&all, found, all.items[i].pid);
	all.count = found;
	return all;
}

/* Its PID may be a stranger's by now. A pidfd stays with one process while that is looked at. */
static bool signal_descendant(struct item item, int signo)
{
	int fd = (int)syscall(SYS_pidfd_open, item.pid, 0);
	struct process process;
	bool sent;

	/* Where a filter forbids pidfds, or no descriptor is left. */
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

static void reap_children(void)
{
	while (waitpid(-1, NULL, WNOHANG) > 0)
		;
}

/* From now on, a descendant whose parent dies becomes our child instead of init's. */
void adopt_descendants(void)
{
	free(inherited.items);
	inherited = (struct list){ 0 };
	reap_children();
	if (has_children())
		inherited = list_descendants();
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

/* Sends SIGTERM to those outside @spared_group, and waits a while for all to end. */
void terminate_descendants(pid_t spared_group, uint64_t grace_ms)
{
	struct list family = list_descendants();

	for (size_t i = 0; i < family.count; i++) {
		if (!spared_group || getpgid(family.items[i].pid) != spared_group)
			signal_descendant(family.items[i], SIGTERM);
		signal_descendant(family.items[i], SIGCONT);
	}
	free(family.items);
	await_children(monsync_after_ms(grace_ms));
}

/* Looks again until no more turn up, since they can fork until they are stopped. */
static struct list stop_descendants(void)
{
	struct list family = { 0 };
	size_t stopped = 0, before;

	do {
		free(family.items);
		family = list_descendants();
		before = stopped;
		stopped = 0;
		for (size_t i = 0; i < family.count; i++)
			stopped += signal_descendant(family.items[i], SIGSTOP);
	} while (stopped > before);
	return family;
}

/*
 * Returns when all are gone; any that cannot be seen or killed are waited for.
 * Parents die last, so that a make's tokens do not come back while its jobs run.
 */
void kill_descendants(void)
{
	while (has_children()) {
		struct list family = stop_descendants();

		for (size_t i = family.count; i--;)
			signal_descendant(family.items[i], SIGKILL);
		free(family.items);
		if (!family.count && inherited.count)
			return;
		wait(NULL);
		reap_children();
	}
}
