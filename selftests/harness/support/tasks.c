// SPDX-License-Identifier: MIT
#include <fcntl.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "objects.h"
#include "system.h"
#include "tasks.h"

void set_priority(pid_t tid, int priority)
{
	struct sched_param param = { .sched_priority = priority };

	must(!sched_setscheduler(tid, priority ? SCHED_FIFO : SCHED_OTHER, &param));
}

/* Numbered as in proc(5). The second, the name, may have spaces. */
static const char *stat_field(pid_t pid, pid_t tid, int number, char stat[256])
{
	const char *field;
	int fd;

	snprintf(stat, 256, "/proc/%d/task/%d/stat", pid, tid);
	fd = open(stat, O_RDONLY | O_CLOEXEC);
	must(fd >= 0 && read(fd, memset(stat, 0, 256), 255) > 0 && !close(fd));
	field = strrchr(stat, ')');
	for (int i = 2; i < number; i++)
		field = strchr(field, ' ') + 1;
	return field;
}

/* For a real-time task the file has -1 less its priority. */
int priority_of(pid_t pid, pid_t tid)
{
	char stat[256];
	int shown = atoi(stat_field(pid, tid, 18, stat));

	return shown < 0 ? -1 - shown : 0;
}

long sleeps_of(const struct puppet *p)
{
	static const char label[] = "\nvoluntary_ctxt_switches:";
	const char *status = text_of("/proc/%d/task/%d/status", p->pid, p->tid);

	return atol(strstr(status, label) + strlen(label));
}

bool await_sleep(const struct puppet *p)
{
	char stat[256];

	return eventually(*stat_field(p->pid, p->tid, 3, stat) == 'S');
}
