// SPDX-License-Identifier: GPL-2.0
/*
 * What a close() means.
 *
 * A process's clients end with its last descriptor of the handle. ->release would
 * wait for every forked child and every mapping too, so this is decided in
 * ->flush, which comes with each close. That also makes sure that a dead process
 * holds nothing by the time that wait() tells of it.
 */
#include <linux/fdtable.h>
#include <linux/sched/mm.h>

#include "close.h"
#include "core/client.h"
#include "core/hold.h"
#include "core/reap.h"
#include "core/update.h"
#include "mmap.h"

static int is_file(const void *wanted, struct file *file, unsigned int fd)
{
	return file == wanted;
}

/* Threads can have file tables of their own, so every one counts. */
static bool process_has_descriptor(struct file *file)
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

/* Is the answer yes for a reason that takes no search? */
static bool is_plainly_last_close(struct file *file)
{
	return file_count(file) == 1 || !atomic_read(&current->signal->live);
}

/* In ->flush: has the calling process let go of its last descriptor of @file? */
bool monsync_is_last_close(struct file *file)
{
	return is_plainly_last_close(file) || !process_has_descriptor(file);
}

/* Under RCU, with a reference. A vfork child may have been given another parent. */
static bool is_parents(struct mm_struct *mm)
{
	return mm == READ_ONCE(rcu_dereference(current->real_parent)->mm) ||
	       (current->vfork_done && atomic_read(&mm->mm_users) > get_nr_threads(current) + 1);
}

/* The calling process's memory, even if this thread has left it. A vfork child has none. */
static struct mm_struct *get_own_mm(void)
{
	struct mm_struct *mm = NULL;
	struct task_struct *thread;
	bool parents;

	rcu_read_lock();
	for_each_thread(current, thread) {
		mm = get_task_mm(thread);
		if (mm)
			break;
	}
	parents = mm && is_parents(mm);
	rcu_read_unlock();
	if (parents)
		mmput(mm);
	return parents ? NULL : mm;
}

/* A set's words may show holds that the module has not seen. */
static bool is_idle(struct monsync_client *client)
{
	return !client->obj->table && !monsync_holds(&client->only_hold) &&
	       list_empty(&client->requests) && !monsync_is_suspended(client);
}

/* Ends the calling process's clients on @handle. Returns false if it stopped at a busy one. */
static bool end_own_clients(struct monsync_handle *handle, bool only_idle)
{
	struct monsync_client *client;

	monsync_begin(handle->obj);
	while ((client = monsync_client_of_process(handle->obj, handle))) {
		if (only_idle && !is_idle(client))
			break;
		monsync_client_end(client);
		monsync_pause(handle->obj);
	}
	monsync_end(handle->obj);
	return !client;
}

/*
 * Searching the file tables is slow, and mostly not needed: a client that has
 * nothing, and no word to use its id in, can be made again if there is another call.
 */
static bool close_idle(struct mm_struct *mm, struct monsync_handle *handle)
{
	bool done;

	mmap_read_lock(mm);
	done = !monsync_maps_words(mm, handle->file) && end_own_clients(handle, true);
	mmap_read_unlock(mm);
	return done;
}

int monsync_flush(struct file *file, fl_owner_t table)
{
	struct monsync_handle *handle = file->private_data;
	struct mm_struct *mm;

	/* Then nothing maps it, or no thread is left to run. */
	if (is_plainly_last_close(file)) {
		end_own_clients(handle, false);
		return 0;
	}

	mm = get_own_mm();
	if ((!mm || !close_idle(mm, handle)) && !process_has_descriptor(file)) {
		/* The words go first, or the library would carry on under a dead id and seat. */
		if (mm)
			monsync_revoke(mm, file);
		end_own_clients(handle, false);
	}
	if (mm)
		mmput(mm);
	return 0;
}

/* For ->release. Clients are left only if a call raced with the last close. */
void monsync_end_all_clients(struct monsync_handle *handle)
{
	monsync_begin(handle->obj);
	while (!list_empty(&handle->clients)) {
		monsync_client_end(list_first_entry(&handle->clients, struct monsync_client,
						    of_handle));
		monsync_pause(handle->obj);
	}
	monsync_end(handle->obj);
}
