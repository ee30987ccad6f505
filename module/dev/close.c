// SPDX-License-Identifier: GPL-2.0
/*
 * Closing a handle.
 *
 * A process's clients end when it closes its last descriptor of the handle. ->release would wait
 * for every forked child and every mapping too, so this is decided in ->flush, which is called at
 * each close. That also ensures that a dead process holds nothing by the time wait() reports it.
 */
#include <linux/sched/mm.h>

#include "dev.h"
#include "exit/exit.h"
#include "kinds/kinds.h"
#include "lines/lines.h"

#define MAX_IDLE_CLIENTS 1024

/* Is @mm borrowed by vfork()? The child may have been reparented. Needs RCU, and a reference to @mm. */
static bool is_parents(struct mm_struct *mm)
{
	return mm == READ_ONCE(rcu_dereference(current->real_parent)->mm) ||
	       (current->vfork_done && atomic_read(&mm->mm_users) > get_nr_threads(current) + 1);
}

/* The calling process's mm, even if this thread has dropped it. NULL for a vfork child. */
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

/* Does the client hold a slot, or could it take one without a system call? */
static bool may_use_slots(const struct monsync_client *client)
{
	return client->counters &&
	       (client->joins || page_ref_count(client->counters) > 1 || monsync_slots_is_busy(client));
}

/* A client of a set never counts as idle: the words may show holds that the module has not seen. */
static bool is_idle(struct monsync_client *client)
{
	return !client->obj->set && !client->member && !may_use_slots(client) &&
	       !monsync_jobserver_has_records(client) && !monsync_is_suspended(client) && !monsync_line_is_used(client) &&
	       is_unused(&client->only_hold) && is_unused(&client->room_hold);
}

/* Are all the calling process's clients on @handle idle? Says no if there are too many to check. */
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

/* Ends the calling process's clients on @handle. Returns false if @only_idle stopped it at a busy one. */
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
 * Searching the file tables at each close would make closing them all quadratic, so a process whose
 * clients are idle skips the search. If it maps no word, its clients are ended, and a later call
 * creates them again. Otherwise the search is put off until its next page fault on a word. Returns
 * false if the process is not idle.
 */
static bool close_idle(struct monsync_handle *handle, struct mm_struct *mm)
{
	if (!are_own_clients_idle(handle))
		return false;
	if (monsync_unmap_words(handle, mm, MONSYNC_IN_DOUBT))
		return are_own_clients_idle(handle);
	return end_own_clients(handle, true);
}

/*
 * Returns true if this is the last close. The words are then revoked before the clients end, or the
 * library could carry on under a dead id. The caller holds the mmap_lock of @mm, if there is an
 * @mm.
 */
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

	/* Nothing else refers to the file, or no thread is left to run. */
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

/**
 * monsync_flush() - the ->flush of a handle: end the process's clients at its last close
 * @file: the handle's file
 * @table: unused
 *
 * Context: Process context, with no object locked. May sleep.
 * Return: 0.
 */
int monsync_flush(struct file *file, fl_owner_t table)
{
	/* An exiting thread with its own file table gets here while its siblings may still be writing. */
	if (current->flags & PF_EXITING && monsync_ends_with_others(current))
		monsync_await_own_death();
	if (is_last_close(file->private_data))
		end_own_clients(file->private_data, false);
	return 0;
}

/**
 * monsync_end_all_clients() - end every client of a handle, for ->release
 * @handle: the handle
 *
 * Clients are left at this point only if a call raced with the last close.
 *
 * Context: Process context, with no object locked. May sleep.
 */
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
