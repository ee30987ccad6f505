/* SPDX-License-Identifier: MIT */
/* Other processes. */
#ifndef PROC_H
#define PROC_H

#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

/* proc.c */

struct process {
	pid_t parent;
	int priority;	/* real-time, with any that it has inherited; else 0 */
	char command[64];
};

bool read_thread(pid_t pid, pid_t tid, struct process *process);
bool read_process(pid_t pid, struct process *process);
pid_t eldest_child(pid_t pid);

/* descendants.c */
void adopt_descendants(void);
void terminate_descendants(pid_t spared_group, uint64_t grace_ms);
void kill_descendants(void);

#endif /* PROC_H */
