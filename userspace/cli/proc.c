// SPDX-License-Identifier: MIT
/* Other processes, as /proc shows them. */
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "proc.h"

#define SKIP_4 " %*s %*s %*s %*s"

/* If /proc belongs to another PID namespace, its PIDs refer to unrelated processes. */
static bool proc_is_ours(void)
{
	static pid_t confirmed;
	char self[16] = "";

	if (confirmed != getpid() && readlink("/proc/self", self, sizeof(self) - 1) > 0 &&
	    atoi(self) == getpid())
		confirmed = getpid();
	return confirmed == getpid();
}

/* Reads a thread's @file in /proc into @text as a string, truncated to fit. */
static bool read_file(pid_t pid, pid_t tid, const char *file, char *text, size_t size)
{
	char path[64];
	ssize_t len;
	int fd;

	snprintf(path, sizeof(path), "/proc/%d/task/%d/%s", pid, tid, file);
	fd = proc_is_ours() ? open(path, O_RDONLY | O_CLOEXEC) : -1;
	if (fd < 0)
		return false;
	len = read(fd, text, size - 1);
	close(fd);
	text[len > 0 ? len : 0] = '\0';
	return len > 0;
}

/*
 * Parses a thread's stat file. A @tid of 0 means the main thread.
 *
 * The file reads "PID (COMMAND) STATE PARENT ...", and COMMAND can be any bytes. Field 18 is -1 -
 * PRIORITY for a real-time thread, and field 22 is the start time.
 */
bool read_thread(pid_t pid, pid_t tid, struct process *process)
{
	char stat[512], *start, *end;
	unsigned long long ticks;
	int field;

	if (!read_file(pid, tid ?: pid, "stat", stat, sizeof(stat)))
		return false;
	start = strchr(stat, '(');
	end = strrchr(stat, ')');
	if (!start || !end ||
	    sscanf(end, ") %*c %d" SKIP_4 SKIP_4 SKIP_4 " %*s %d %*s %*s %*s %llu", &process->parent, &field,
		   &ticks) != 3)
		return false;
	*end = '\0';
	snprintf(process->command, sizeof(process->command), "%s", start + 1);
	process->started_ns = (ticks + 1) * (1000000000 / (uint64_t)sysconf(_SC_CLK_TCK));
	process->priority = field < 0 ? -1 - field : 0;
	return true;
}

bool read_fdinfo(pid_t pid, int fd, char *text, size_t size)
{
	char file[32];

	snprintf(file, sizeof(file), "fdinfo/%d", fd);
	return read_file(pid, pid, file, text, size);
}

/* Is @signo pending for the process as a whole? */
bool has_pending(pid_t pid, int signo)
{
	char status[4096];
	const char *field = read_file(pid, pid, "status", status, sizeof(status)) ? strstr(status, "ShdPnd:") : NULL;

	return field && strtoull(field + strlen("ShdPnd:"), NULL, 16) >> (signo - 1) & 1;
}

/* Returns the next entry of a directory of numbers, such as thread IDs or descriptors, or -1. */
int next_number(DIR *dir)
{
	const struct dirent *entry;

	while (dir && (entry = readdir(dir)))
		if (entry->d_name[0] != '.')
			return atoi(entry->d_name);
	return -1;
}

/* Calls @visit for each child of each of the process's threads. */
void visit_children(pid_t pid, void (*visit)(pid_t child, pid_t parent, void *context), void *context)
{
	char path[64];
	DIR *threads;
	FILE *file;
	pid_t tid, child;

	snprintf(path, sizeof(path), "/proc/%d/task", pid);
	threads = proc_is_ours() ? opendir(path) : NULL;
	while ((tid = next_number(threads)) >= 0) {
		snprintf(path, sizeof(path), "/proc/%d/task/%d/children", pid, tid);
		file = fopen(path, "re");
		while (file && fscanf(file, "%d", &child) == 1)
			visit(child, pid, context);
		if (file)
			fclose(file);
	}
	if (threads)
		closedir(threads);
}

bool read_process(pid_t pid, struct process *process)
{
	return read_thread(pid, 0, process);
}

/* Returns the process that has been a child of @pid for longest, or 0 if /proc shows none. */
pid_t oldest_child(pid_t pid)
{
	char children[16];

	return read_file(pid, pid, "children", children, sizeof(children)) ? atoi(children) : 0;
}
