// SPDX-License-Identifier: GPL-2.0
/*
 * What a close() means.
 *
 * A process's clients end with its last descriptor of the handle. ->release would
 * wait for every forked child and every mapping too, so this is decided in
 * ->flush, which comes with each close. That also makes sure that a dead process
 * holds nothing by the time that wait() tells of it.
 */
#include <linux/sched/mm.h>

#include "dev.h"
#include "exit/exit.h"
#include "kinds/kinds.h"

#define MAX_IDLE_CLIENTS 1024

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

static bool is_unused(const struct monsync_hold *hold)
{
	return !hold->lock || (!monsync_holds(hold) && list_empty(&hold->requests));
}

/* Has it a slot, or could it take one with no system call? */
static bool may_use_slots(const struct monsync_client *client)
{
	return client->counters &&
	       (client->joins || page_ref_count(client->counters) > 1 || monsync_slots_is_busy(client));
}

/* A set's words may show what the module has not seen. */
static bool is_idle(struct monsync_client *client)
{
	return !client->obj->set && !may_use_slots(client) && !client->jobserver.owes_token &&
	       !monsync_is_suspended(client) && is_unused(&client->only_hold) && is_unused(&client->room_hold);
}

/* Has the calling process nothing through @handle? With many threads, that is not worth a look. */
static bool are_own_clients_idle(struct monsync_handle *handle)
{
	struct monsync_client *client;
	unsigned int steps = 0;

	monsync_lock_object(handle->obj);
	client = monsync_client_of_process(handle);
	while (client && is_idle(client) && steps++ < MAX_IDLE_CLIENTS)
		client = monsync_client_sibling(client);
	monsync_unlock_object(handle->obj);
	return !client;
}

/* Ends the calling process's clients on @handle. Returns false if it stopped at a busy one. */
static bool end_own_clients(struct monsync_handle *handle, bool only_idle)
{
	struct monsync_client *client;

	monsync_lock_object(handle->obj);
	while ((client = monsync_client_of_process(handle))) {
		if (only_idle && !is_idle(client))
			break;
		monsync_client_end(client);
		monsync_relock_object(handle->obj);
	}
	monsync_unlock_object(handle->obj);
	return !client;
}

/*
 * Searching the file tables at each close would make closing them all quadratic. A process
 * that has nothing needs no search. If it maps no word to use its ids in, its clients can be
 * made again at another call. Otherwise the search is put off until it touches such a word.
 */
static bool close_idle(struct monsync_handle *handle, struct mm_struct *mm)
{
	if (!are_own_clients_idle(handle))
		return false;
	if (monsync_unmap_words(handle, mm, MONSYNC_IN_DOUBT))
		return are_own_clients_idle(handle);
	return end_own_clients(handle, true);
}

/* Under the lock of @mm, if any. The words go first, or the library would carry on under a dead id. */
static bool revoke_if_last(struct monsync_handle *handle, struct mm_struct *mm)
{
	if (!monsync_is_only_mapped(handle, mm) &&
	    (close_idle(handle, mm) || monsync_has_descriptor(handle->file)))
		return false;
	monsync_unmap_words(handle, mm, MONSYNC_REVOKED);
	return true;
}

static bool is_last_close(struct monsync_handle *handle)
{
	struct mm_struct *mm;
	bool last;

	/* Then nothing maps it, or no thread is left to run. */
	if (file_count(handle->file) == 1 || !atomic_read(&current->signal->live))
		return true;
	mm = get_own_mm();
	if (!mm)
		return revoke_if_last(handle, NULL);
	mmap_write_lock(mm);
	last = revoke_if_last(handle, mm);
	mmap_write_unlock(mm);
	mmput(mm);
	return last;
}

int monsync_flush(struct file *file, fl_owner_t table)
{
	/* A thread with a file table of its own comes here while others may still be writing. */
	if (current->flags & PF_EXITING && monsync_ends_with_others(current))
		monsync_await_own_death();
	if (is_last_close(file->private_data))
		end_own_clients(file->private_data, false);
	return 0;
}

/* For ->release. Clients are left only if a call raced with the last close. */
void monsync_end_all_clients(struct monsync_handle *handle)
{
	monsync_lock_object(handle->obj);
	while (!list_empty(&handle->clients)) {
		monsync_client_end(list_first_entry(&handle->clients, struct monsync_client,
						    handle_link));
		monsync_relock_object(handle->obj);
	}
	monsync_unlock_object(handle->obj);
}
