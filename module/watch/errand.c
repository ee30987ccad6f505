// SPDX-License-Identifier: GPL-2.0
/*
 * What the reaper does for a task, a piece at a time:
 *
 *   a dying process: see whether all its threads have stopped, and so it is dead
 *   a dead task: end what others are waiting for, and then, as a clean-up, the rest
 *   any thread: lower its requests to the priority that it has left
 *
 * A dead process also closes its handles, and so does most of the clean-up itself.
 */
#include <linux/sched/task.h>

#include "core/client.h"
#include "core/reap.h"
#include "core/update.h"
#include "errand.h"

/* The most threads or clients that one piece looks at. */
#define MOST_STEPS 128

/* What is left after a piece. */
enum left { NOTHING, MORE, ONLY_CLEAN_UP };

/*
 * Under siglock: has it left its program for good, and any system call that could write
 * to the data? The end of a process sends SIGKILL to every thread but the one that ends
 * it, and each clears that, under siglock, on its way out.
 */
static bool has_stopped(struct task_struct *tsk)
{
	bool all_killed = tsk->signal->flags & SIGNAL_GROUP_EXIT || tsk->signal->group_exec_task;

	return READ_ONCE(tsk->flags) & (PF_EXITING | PF_SIGNALED | PF_POSTCOREDUMP) ||
	       (all_killed && !__fatal_signal_pending(tsk));
}

/*
 * Under RCU: moves on from @tsk past threads that have stopped, and returns NULL after the
 * last. A new thread comes last. Taking siglock orders their last writes before us.
 */
static struct task_struct *skip_stopped(struct task_struct *tsk)
{
	struct sighand_struct *sighand = rcu_dereference(tsk->sighand);
	unsigned int steps = MOST_STEPS;
	struct list_head *head;

	if (!sighand)
		return tsk;
	spin_lock_irq(&sighand->siglock);
	if (sighand == rcu_access_pointer(tsk->sighand)) {
		head = &tsk->signal->thread_head;
		while (tsk && steps-- && has_stopped(tsk))
			tsk = list_is_last(&tsk->thread_node, head) ? NULL : list_next_entry(tsk, thread_node);
	}
	spin_unlock_irq(&sighand->siglock);
	return tsk;
}

/*
 * Each thread that stops sends another errand, but for one that goes straight to waiting
 * for a core dump. So the review looks too, ever less often.
 */
static enum left see_process_out(struct monsync_task *process)
{
	struct task_struct *last = process->straggler, *tsk;

	rcu_read_lock();
	tsk = last && pid_alive(last) ? last : pid_task(process->pid, PIDTYPE_TGID);
	tsk = tsk ? skip_stopped(tsk) : NULL;
	process->straggler = tsk ? get_task_struct(tsk) : NULL;
	rcu_read_unlock();
	if (last)
		put_task_struct(last);

	if (!tsk)
		xchg(&process->dead, true); /* as in declare_dead() */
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
	return task->tsk ? list_first_entry_or_null(list, struct monsync_client, of_thread) :
			   list_first_entry_or_null(list, struct monsync_client, of_process);
}

/*
 * Sets clients aside until it comes to one that is awaited, or else takes one of those.
 * A listed client has a handle, and so an object to give a reference to.
 */
static struct monsync_object *next_object(struct monsync_task *task, struct list_head *list)
{
	struct monsync_object *obj = NULL;
	struct monsync_client *client;
	unsigned int steps = MOST_STEPS;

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

/* A piece is one update, however many waiters are left to serve. It takes over the reference. */
static void end_piece(struct monsync_task *task, struct monsync_object *obj)
{
	task->unsettled = monsync_try_settle(obj) ? NULL : obj;
	if (obj->flags & MONSYNC_F_PRIORITY)
		monsync_apply_boosts();
	if (!task->unsettled)
		monsync_object_put_nowait(obj);
}

/* Returns false if they are a thread's that have to wait for the death of its process. */
static bool reap_some(struct monsync_task *task, struct list_head *list)
{
	struct monsync_object *obj = task->unsettled ?: next_object(task, list);
	struct monsync_client *client = NULL;
	bool gone;

	if (!obj)
		return true;
	/* Only an update keeps others from ending a client, so look for it again in one. */
	if (monsync_try_begin(obj) && !task->unsettled) {
		spin_lock(&task->lock);
		client = first_client(task, list);
		if (client && client->obj != obj)
			client = NULL;
		spin_unlock(&task->lock);
	}

	gone = client && monsync_is_gone(client);
	if (gone && list == &task->unawaited)
		monsync_client_end(client);
	else if (gone)
		monsync_reap_awaited(client);
	end_piece(task, obj);
	return gone || !client || task->unsettled;
}

static enum left reap(struct monsync_task *task, int urgency)
{
	bool may_be_awaited, has_more;

	spin_lock(&task->lock);
	may_be_awaited = !list_empty(&task->clients) || task->unsettled;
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

void monsync_run_errand(struct monsync_errand *errand, int urgency)
{
	struct monsync_task *task = container_of(errand, struct monsync_task, errand);
	enum left left = NOTHING;

	if (task->tsk && monsync_review_boosts(task))
		left = MORE;
	else if (smp_load_acquire(&task->dead)) /* pairs with declare_dead() */
		left = reap(task, urgency);
	else if (READ_ONCE(task->dying))
		left = see_process_out(task);

	if (left != NOTHING)
		monsync_reaper_send(errand, left == MORE ? urgency : MONSYNC_CLEAN_UP);
	monsync_task_put(task);
}
