/* SPDX-License-Identifier: MIT */
/* Inspecting other processes, and ending descendants. */
#ifndef PROC_H
#define PROC_H

#include <dirent.h>
#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

/* proc.c */

struct process {
	pid_t parent;
	int priority;	/* real-time priority, including inherited; else 0 */
	uint64_t started_ns;	/* start time by CLOCK_BOOTTIME, rounded up */
	char command[64];
};

bool read_thread(pid_t pid, pid_t tid, struct process *process);
bool read_process(pid_t pid, struct process *process);
pid_t oldest_child(pid_t pid);
bool read_fdinfo(pid_t pid, int fd, char *text, size_t size);
bool has_pending(pid_t pid, int signo);
int next_number(DIR *dir);
void visit_children(pid_t pid, void (*visit)(pid_t child, pid_t parent, void *context), void *context);

/* descendants.c */
void adopt_descendants(void);
void spare(pid_t child);
void spare_children(void);
pid_t reap_child(int *status);
void terminate_descendants(pid_t spared_group, uint64_t grace_ms);
void kill_descendants(void);

#endif /* PROC_H */
