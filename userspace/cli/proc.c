// SPDX-License-Identifier: MIT
/* Other processes, as /proc shows them. */
#include <dirent.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "cli.h"

struct pids {
	pid_t *pid;
	size_t count;
};

/* Children of the program that became monsync through exec, which are not ours to kill. */
static struct pids inherited;

/* The /proc of another PID namespace would describe strangers. */
static bool proc_is_ours(void)
{
	char self[16] = "";

	return readlink("/proc/self", self, sizeof(self) - 1) > 0 && atoi(self) == getpid();
}

/* The file reads "PID (COMMAND) STATE PARENT ...", and COMMAND can be any bytes. */
static bool read_stat(pid_t pid, struct process *process)
{
	char path[32], stat[256] = "", *start, *end;
	ssize_t len;
	int fd;

	snprintf(path, sizeof(path), "/proc/%d/stat", pid);
	fd = open(path, O_RDONLY | O_CLOEXEC);
	if (fd < 0)
		return false;
	len = read(fd, stat, sizeof(stat) - 1);
	close(fd);
	start = strchr(stat, '(');
	end = strrchr(stat, ')');
	if (len <= 0 || !start || !end || sscanf(end, ") %*c %d", &process->parent) != 1)
		return false;
	*end = '\0';
	snprintf(process->command, sizeof(process->command), "%s", start + 1);
	return true;
}

bool read_process(pid_t pid, struct process *process)
{
	return proc_is_ours() && read_stat(pid, process);
}

static bool is_inherited(pid_t pid)
{
	for (size_t i = 0; i < inherited.count; i++)
		if (inherited.pid[i] == pid)
			return true;
	return false;
}

/* Short of memory, the list is incomplete: giving up would end the hold too soon. */
static struct pids children_of(pid_t parent)
{
	DIR *dir = proc_is_ours() ? opendir("/proc") : NULL;
	struct pids children = { 0 };
	struct process process;
	struct dirent *entry;

	if (!dir)
		return children;
	while ((entry = readdir(dir))) {
		pid_t pid = atoi(entry->d_name), *more;

		if (!read_stat(pid, &process) || process.parent != parent || is_inherited(pid))
			continue;
		more = reallocarray(children.pid, children.count + 1, sizeof(pid));
		if (!more)
			break;
		children.pid = more;
		children.pid[children.count++] = pid;
	}
	closedir(dir);
	return children;
}

static bool has_children(void)
{
	siginfo_t info;

	return !waitid(P_ALL, 0, &info, WEXITED | WNOHANG | WNOWAIT);
}

/* From now on, a descendant whose parent dies becomes our child instead of init's. */
void adopt_descendants(void)
{
	free(inherited.pid);
	inherited = (struct pids){ 0 };
	if (has_children())
		inherited = children_of(getpid());
	must(prctl(PR_SET_CHILD_SUBREAPER, 1), "prctl");
}

/*
 * Parents are stopped first and killed last. So they start nothing new, and the
 * tokens that a make holds do not come back while its jobs still run.
 */
static size_t kill_below(pid_t parent)
{
	struct pids children = children_of(parent);

	for (size_t i = 0; i < children.count; i++) {
		kill(children.pid[i], SIGSTOP);
		kill_below(children.pid[i]);
		kill(children.pid[i], SIGKILL);
	}
	free(children.pid);
	return children.count;
}

/* Returns when all are gone. Any that cannot be seen or killed are waited for. */
void kill_descendants(void)
{
	while (has_children() && (kill_below(getpid()) || !inherited.count)) {
		wait(NULL);
		while (waitpid(-1, NULL, WNOHANG) > 0)
			;
	}
}
