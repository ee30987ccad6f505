// SPDX-License-Identifier: GPL-2.0
/* Searching the calling process's file tables for a descriptor of a file. */
#include <linux/fdtable.h>
#include <linux/sched/signal.h>
#include <linux/sched/task.h>

#include "dev.h"

static int is_file(const void *wanted, struct file *file, unsigned int fd)
{
	return file == wanted;
}

/* Leaves RCU to reschedule. Returns false if @thread has meanwhile left its process's thread list. */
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

/*
 * Called under RCU, which it leaves after each table. Consecutive threads that share a table cost
 * one search. Returns whether it found @file, or -EAGAIN if the walk has to start again.
 */
static int search_tables(struct file *file)
{
	struct task_struct *thread, *searched = NULL;
	struct files_struct *table = NULL;
	bool is_new, found;

	for_each_thread(current, thread) {
		task_lock(thread);
		/* The last table may have been freed meanwhile, and its address reused for another. */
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

/**
 * monsync_has_descriptor() - does the calling process have a descriptor of a file?
 * @file: the file
 *
 * Threads can have file tables of their own, so every thread's table is searched.
 *
 * Context: Process context, with no object locked. May sleep.
 * Return: True if any table has @file.
 */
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

/**
 * monsync_is_last_close() - has the calling process closed its last descriptor of a file?
 * @file: the file that is being closed
 *
 * Context: In ->flush, with no object locked. May sleep.
 * Return: True if no descriptor is left, or if every thread of the process is exiting.
 */
bool monsync_is_last_close(struct file *file)
{
	return file_count(file) == 1 || !atomic_read(&current->signal->live) ||
	       !monsync_has_descriptor(file);
}
