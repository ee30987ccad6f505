// SPDX-License-Identifier: GPL-2.0
/* Has the calling process a descriptor of a file? Neighbours that share a table cost one search. */
#include <linux/fdtable.h>
#include <linux/sched/signal.h>
#include <linux/sched/task.h>

#include "dev.h"

static int is_file(const void *wanted, struct file *file, unsigned int fd)
{
	return file == wanted;
}

/* Leaves RCU for a moment. Returns false if @thread has meanwhile left its process's list. */
static bool pause_at(struct task_struct *thread)
{
	bool alive;

	get_task_struct(thread);
	rcu_read_unlock();
	cond_resched();
	rcu_read_lock();
	alive = pid_alive(thread);
	put_task_struct(thread);
	return alive;
}

/* Under RCU, which it leaves after each table. -EAGAIN if it has lost its way among the threads. */
static int search_tables(struct file *file)
{
	struct task_struct *thread, *searched = NULL;
	struct files_struct *table = NULL;
	bool is_new, found;

	for_each_thread(current, thread) {
		task_lock(thread);
		/* A table that its thread has given up meanwhile can come back as another's. */
		is_new = thread->files && (thread->files != table || READ_ONCE(searched->files) != table);
		if (is_new) {
			searched = thread;
			table = thread->files;
		}
		found = is_new && iterate_fd(table, 0, is_file, file);
		task_unlock(thread);
		if (found)
			return true;
		if (is_new && !pause_at(thread))
			return -EAGAIN;
	}
	return false;
}

/* Threads can have file tables of their own, so every one counts. May sleep. */
bool monsync_has_descriptor(struct file *file)
{
	int found;

	rcu_read_lock();
	do {
		found = search_tables(file);
	} while (found < 0);
	rcu_read_unlock();
	return found;
}

/* In ->flush: has the calling process let go of its last descriptor of @file? */
bool monsync_is_last_close(struct file *file)
{
	return file_count(file) == 1 || !atomic_read(&current->signal->live) ||
	       !monsync_has_descriptor(file);
}
