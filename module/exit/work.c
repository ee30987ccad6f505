// SPDX-License-Identifier: GPL-2.0
/*
 * A task's exit work, which the reaper runs in bounded steps:
 *
 *   a dying process: check whether all its threads have stopped, and if so declare it dead
 *   a dead task: release what others wait for, and then the rest at normal priority
 *   any thread: if its priority has dropped, lower the priority of its requests
 *
 * A dead process closes its handles, and so does most of the clean-up itself. A dead thread is
 * mostly cleaned up by the threads that its user starts later, in help().
 */
#include <linux/sched/task.h>

#include "core/core.h"
#include "exit.h"

/* The most threads or clients that one bounded step looks at. */
#define MAX_STEPS 128

/* How many dead clients or tasks a thread frees for each one that it allocates. */
#define FREED_FOR_EACH 2

/* The work that is left after a step. */
enum left { NOTHING, MORE, ONLY_CLEAN_UP };

/*
 * Has the thread left its program for good, and any system call that could write to the data? The
 * thread that ends a process sends SIGKILL to all the others, and each of them clears that signal,
 * under siglock, on its way out. The caller holds siglock.
 */
static bool has_left_program(struct task_struct *tsk)
{
	bool all_killed = tsk->signal->flags & SIGNAL_GROUP_EXIT || tsk->signal->group_exec_task;

	return task_is_exiting(tsk) || READ_ONCE(tsk->flags) & (PF_SIGNALED | PF_POSTCOREDUMP) ||
	       (all_killed && !__fatal_signal_pending(tsk));
}

/*
 * Returns the first thread from @tsk on that has not been seen to stop, or NULL if all have. New
 * threads join at the end of the list, so none is missed. Taking siglock orders the last writes of
 * the stopped threads before the caller's later accesses. The caller is in an RCU read section.
 */
static struct task_struct *skip_ended(struct task_struct *tsk)
{
	struct sighand_struct *sighand = rcu_dereference(tsk->sighand);
	unsigned int steps = MAX_STEPS;
	struct list_head *head;

	if (!sighand)
		return tsk;
	spin_lock_irq(&sighand->siglock);
	if (sighand == rcu_access_pointer(tsk->sighand)) {
		head = &tsk->signal->thread_head;
		while (tsk && steps-- && has_left_program(tsk))
			tsk = list_is_last(&tsk->thread_node, head) ? NULL : list_next_entry(tsk, thread_node);
	}
	spin_unlock_irq(&sighand->siglock);
	return tsk;
}

/*
 * Declares the process dead if all its threads have stopped. Each thread that stops queues the exit
 * work again, unless it goes straight to waiting for a core dump. So the review timer also checks,
 * at growing intervals.
 */
static enum left check_dying_process(struct monsync_task *process)
{
	struct task_struct *last = process->straggler, *tsk;

	rcu_read_lock();
	tsk = last && pid_alive(last) ? last : pid_task(process->pid, PIDTYPE_TGID);
	tsk = tsk ? skip_ended(tsk) : NULL;
	process->straggler = tsk ? get_task_struct(tsk) : NULL;
	rcu_read_unlock();
	if (last)
		put_task_struct(last);

	/* Orders the stopped threads' accesses before ->dead, and pairs as in declare_dead(). */
	if (!tsk && !xchg(&process->dead, true))
		monsync_dead_add(&process->work);
	WRITE_ONCE(process->unfinished, tsk);
	if (!tsk || tsk != last)
		return MORE;
	process->patience = clamp_t(u64, 2 * process->patience, NSEC_PER_MSEC, MONSYNC_REVIEW_NS);
	monsync_task_review(process, process->patience);
	return NOTHING;
}

static struct monsync_client *first_client(struct monsync_task *task, struct list_head *list)
{
	lockdep_assert_held(&task->lock);
	return task->tsk ? list_first_entry_or_null(list, struct monsync_client, thread_link) :
			   list_first_entry_or_null(list, struct monsync_client, process_link);
}

/*
 * Returns a reference to the object of the next client to end, or NULL. Clients that nobody waits
 * for are moved to task->unawaited on the way. A client on either list still has its handle, which
 * keeps the object alive.
 */
static struct monsync_object *next_object(struct monsync_task *task, struct list_head *list)
{
	struct monsync_object *obj = NULL;
	struct monsync_client *client;
	unsigned int steps = MAX_STEPS;

	spin_lock(&task->lock);
	while (!obj && steps-- && (client = first_client(task, list))) {
		if (list == &task->unawaited || monsync_is_awaited(client))
			obj = monsync_object_get(client->obj);
		else
			list_move_tail(list->next, &task->unawaited);
	}
	spin_unlock(&task->lock);
	return obj;
}

/* Finds the client again now that @obj is locked, since another thread may have ended it. */
static struct monsync_client *first_client_on(struct monsync_task *task, struct list_head *list,
					      const struct monsync_object *obj)
{
	struct monsync_client *client;

	spin_lock(&task->lock);
	client = first_client(task, list);
	if (client && client->obj != obj)
		client = NULL;
	spin_unlock(&task->lock);
	return client;
}

/*
 * Unlocks @obj and drops the reference. A step unlocks only once, so if waiters are left to wake,
 * the reference is kept for the next step.
 */
static void finish_step(struct monsync_task *task, struct monsync_object *obj)
{
	task->work.unfinished_object = monsync_unlock_one_batch(obj) ? NULL : obj;
	if (obj->flags & MONSYNC_F_PRIORITY)
		monsync_apply_boosts();
	if (!task->work.unfinished_object)
		monsync_object_put_nowait(obj);
}

/*
 * Does one step for the first client on @list. Returns false if the client is a thread's, and
 * cannot end until its process is dead. The process's own exit work will end it then.
 */
static bool reap_some(struct monsync_task *task, struct list_head *list)
{
	struct monsync_object *obj = task->work.unfinished_object ?: next_object(task, list);
	struct monsync_client *client = NULL;
	bool gone;

	if (!obj)
		return true;
	if (monsync_lock_one_batch(obj) && !task->work.unfinished_object)
		client = first_client_on(task, list, obj);

	gone = client && monsync_is_gone(client);
	if (gone && list == &task->unawaited)
		monsync_client_end(client);
	else if (gone)
		monsync_reap_awaited(client);
	finish_step(task, obj);
	return gone || !client || task->work.unfinished_object;
}

static enum left reap(struct monsync_task *task, int urgency)
{
	bool may_be_awaited, has_more;

	spin_lock(&task->lock);
	may_be_awaited = !list_empty(&task->clients) || task->work.unfinished_object;
	has_more = !list_empty(&task->unawaited);
	spin_unlock(&task->lock);

	if (!may_be_awaited && urgency != MONSYNC_CLEAN_UP)
		return ONLY_CLEAN_UP;
	if ((may_be_awaited || has_more) &&
	    reap_some(task, may_be_awaited ? &task->clients : &task->unawaited))
		return MORE;
	monsync_task_remove(task);
	return NOTHING;
}

static void run_work(struct monsync_exit_work *work, int urgency)
{
	struct monsync_task *task = container_of(work, struct monsync_task, work);
	enum left left = NOTHING;

	if (task->tsk && monsync_review_boosts(task))
		left = MORE;
	else if (smp_load_acquire(&task->dead)) /* before reap()'s accesses; pairs with declare_dead() */
		left = reap(task, urgency);
	else if (READ_ONCE(task->dying))
		left = check_dying_process(task);

	if (left != NOTHING)
		monsync_reaper_queue(work, left == MORE ? urgency : MONSYNC_CLEAN_UP);
	monsync_task_put(task);
}

/* Removes a dead task on behalf of the reaper, and cancels its exit work unless that has begun. */
static void remove_task(struct monsync_task *task)
{
	if (task->tsk && monsync_review_boosts(task))
		return;
	monsync_task_remove(task);
	if (monsync_reaper_cancel(&task->work))
		monsync_task_put(task);
}

/*
 * Does one bounded step of ending a client of a dead task. If there is no client, it removes the
 * task. Returns false if another thread has ended the client first.
 */
static bool free_some(struct monsync_task *task)
{
	struct monsync_object *obj = NULL;
	struct monsync_client *client;
	struct list_head *list;
	bool gone;

	spin_lock(&task->lock);
	list = list_empty(&task->clients) ? &task->unawaited : &task->clients;
	client = first_client(task, list);
	if (client)
		obj = monsync_object_get(client->obj);
	spin_unlock(&task->lock);
	if (!obj) {
		remove_task(task);
		return true;
	}

	monsync_lock_object(obj);
	client = first_client_on(task, list, obj);
	gone = client && monsync_is_gone(client);
	if (gone)
		monsync_client_end(client);
	monsync_unlock_object(obj);
	monsync_object_put_nowait(obj);
	/* The clients of a thread whose process is dying end with that process. */
	if (client && !gone)
		remove_task(task);
	return client;
}

static void help(struct monsync_quota *quota)
{
	struct monsync_exit_work *work;
	struct monsync_task *task;
	unsigned int freed = 0;

	while (freed < FREED_FOR_EACH && (work = monsync_dead_next(quota))) {
		task = container_of(work, struct monsync_task, work);
		freed += free_some(task);
		monsync_task_put(task);
	}
}

const struct monsync_reaper_ops monsync_exit_work_ops = { .run = run_work, .help = help };
