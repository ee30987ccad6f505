// SPDX-License-Identifier: GPL-2.0
/* Has the calling process a descriptor of a file? It takes as long to say as a fork to copy them. */
#include <linux/fdtable.h>
#include <linux/sched/signal.h>

#include "descriptors.h"

static int is_file(const void *wanted, struct file *file, unsigned int fd)
{
	return file == wanted;
}

/* Threads can have file tables of their own, so every one counts. */
bool monsync_has_descriptor(struct file *file)
{
	struct files_struct *searched = NULL;
	struct task_struct *thread;
	bool found = false;

	rcu_read_lock();
	for_each_thread(current, thread) {
		task_lock(thread);
		if (thread->files && thread->files != searched) {
			searched = thread->files;
			found = iterate_fd(searched, 0, is_file, file);
		}
		task_unlock(thread);
		if (found)
			break;
	}
	rcu_read_unlock();
	return found;
}

/* In ->flush: has the calling process let go of its last descriptor of @file? */
bool monsync_is_last_close(struct file *file)
{
	return file_count(file) == 1 || !atomic_read(&current->signal->live) ||
	       !monsync_has_descriptor(file);
}
