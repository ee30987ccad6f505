// SPDX-License-Identifier: GPL-2.0
/*
 * The reaper: the kernel thread that does what a tracepoint or a timer may not.
 *
 * It runs the most urgent exit work first, at the priority of that work. Work items of equal
 * urgency take turns, one bounded step each, and so do the users that they belong to.
 *
 * A probe or a timer cannot raise the reaper's priority, and the reaper cannot raise its own while
 * other threads keep it off the CPU. So a second thread, the booster, does only that.
 *
 * One reaper cannot keep up with any number of exiting threads. So each user's dead tasks are also
 * on a list, and a thread frees a few of them before it allocates a task or a client. Such a helper
 * leaves the exit work queued until the task is finished, since it may lose its CPU.
 */
#include <linux/kthread.h>
#include <linux/rtmutex.h>
#include <linux/sched/task.h>

#include "core/core.h"
#include "exit.h"

static const struct monsync_reaper_ops *ops;
static struct task_struct *reaper, *booster;

/* Guards the variables below, every work item, and each quota's last_turn and dead list. */
static DEFINE_RAW_SPINLOCK(work_lock);
static struct rb_root pending_work;
static struct monsync_exit_work *running_work;
static int running_urgency;
static u64 current_turn;
static bool boost_is_due;

/* An rt_mutex, since the reaper may lower its own priority while the booster waits for it. */
static DEFINE_RT_MUTEX(priority_lock);

static struct monsync_exit_work *work_at(const struct rb_node *node)
{
	return rb_entry_safe(node, struct monsync_exit_work, node);
}

static bool comes_first(struct rb_node *left, const struct rb_node *right)
{
	const struct monsync_exit_work *a = work_at(left), *b = work_at(right);

	return a->urgency != b->urgency ? a->urgency > b->urgency : a->turn < b->turn;
}

/**
 * monsync_reaper_queue() - queue a task's exit work
 * @work: the task's exit work
 * @urgency: the priority to run it at, or MONSYNC_CLEAN_UP
 *
 * Queued work holds a reference to its task. If the work is queued already, its urgency can only
 * rise. If the task's last reference has gone, nothing is queued.
 *
 * Context: Any context.
 */
void monsync_reaper_queue(struct monsync_exit_work *work, int urgency)
{
	bool by_reaper = in_task() && current == reaper;
	unsigned long flags;

	raw_spin_lock_irqsave(&work_lock, flags);
	if (urgency > 0 && !by_reaper)
		WRITE_ONCE(boost_is_due, true);
	if (!RB_EMPTY_NODE(&work->node)) {
		rb_erase(&work->node, &pending_work);
		work->urgency = max(work->urgency, urgency);
		rb_add(&work->node, &pending_work, comes_first);
	} else if (refcount_inc_not_zero(work->ref)) {
		work->quota->last_turn = max(work->quota->last_turn, current_turn) + 1;
		work->turn = work->quota->last_turn;
		work->urgency = urgency;
		rb_add(&work->node, &pending_work, comes_first);
	}
	raw_spin_unlock_irqrestore(&work_lock, flags);

	if (!by_reaper)
		wake_up_process(urgency > 0 ? booster : reaper);
}

/**
 * monsync_reaper_cancel() - dequeue the exit work of a task that has nothing left to release
 * @work: the task's exit work
 *
 * The work stays queued if the reaper is running it, or has left waiters to wake in its next step.
 *
 * Context: Process context, with interrupts enabled.
 * Return: true if the work was dequeued. The caller must then drop the work's reference.
 */
bool monsync_reaper_cancel(struct monsync_exit_work *work)
{
	bool cancels;

	raw_spin_lock_irq(&work_lock);
	cancels = !RB_EMPTY_NODE(&work->node) && work != running_work && !work->unfinished_object;
	if (cancels) {
		rb_erase(&work->node, &pending_work);
		RB_CLEAR_NODE(&work->node);
	}
	raw_spin_unlock_irq(&work_lock);
	return cancels;
}

/**
 * monsync_reaper_help() - free a few of a user's dead tasks and clients
 * @quota: the user's quota
 *
 * The list is tested without its lock. If that misses a task, the next caller finds it.
 *
 * Context: Process context, with no object locked. May sleep.
 */
void monsync_reaper_help(struct monsync_quota *quota)
{
	if (!list_empty(&quota->dead))
		ops->help(quota);
}

/**
 * monsync_dead_add() - put a task on its user's list of dead tasks
 * @work: the task's exit work
 *
 * For the caller that has marked the task dead. The reaper may have seen the mark and removed the
 * task already, and then this does nothing. The list takes no reference: the task table's reference
 * lasts until the task has left the list.
 *
 * Context: Any context.
 */
void monsync_dead_add(struct monsync_exit_work *work)
{
	unsigned long flags;

	raw_spin_lock_irqsave(&work_lock, flags);
	if (!work->is_removed)
		list_add_tail(&work->dead_link, &work->quota->dead);
	raw_spin_unlock_irqrestore(&work_lock, flags);
}

/**
 * monsync_dead_remove() - take a task off its user's list of dead tasks, for good
 * @work: the task's exit work
 *
 * Context: Process context, with interrupts enabled.
 */
void monsync_dead_remove(struct monsync_exit_work *work)
{
	raw_spin_lock_irq(&work_lock);
	list_del_init(&work->dead_link);
	work->is_removed = true;
	raw_spin_unlock_irq(&work_lock);
}

/**
 * monsync_dead_next() - get one of a user's dead tasks
 * @quota: the user's quota
 *
 * Each call rotates the list, so that callers on different CPUs work on different tasks.
 *
 * Context: Process context, with interrupts enabled.
 * Return: The task's exit work, with a reference to the task; or NULL if the list is empty.
 */
struct monsync_exit_work *monsync_dead_next(struct monsync_quota *quota)
{
	struct monsync_exit_work *work;

	raw_spin_lock_irq(&work_lock);
	work = list_first_entry_or_null(&quota->dead, struct monsync_exit_work, dead_link);
	if (work)
		refcount_inc(work->ref);
	list_rotate_left(&quota->dead);
	raw_spin_unlock_irq(&work_lock);
	return work;
}

static struct monsync_exit_work *take_work(void)
{
	struct monsync_exit_work *work;

	raw_spin_lock_irq(&work_lock);
	work = work_at(rb_first(&pending_work));
	running_work = work;
	running_urgency = work ? work->urgency : 0;
	if (work) {
		rb_erase(&work->node, &pending_work);
		RB_CLEAR_NODE(&work->node);
		current_turn = max(current_turn, work->turn);
	}
	raw_spin_unlock_irq(&work_lock);
	return work;
}

/* Gives the reaper the priority of its most urgent work, whether running or queued. */
static void adjust_priority(void)
{
	struct monsync_exit_work *next;
	int priority;

	rt_mutex_lock(&priority_lock);
	raw_spin_lock_irq(&work_lock);
	if (current == booster)
		WRITE_ONCE(boost_is_due, false);
	next = work_at(rb_first(&pending_work));
	priority = max3(0, running_urgency, next ? next->urgency : 0);
	raw_spin_unlock_irq(&work_lock);
	if (priority != monsync_priority_of(reaper))
		monsync_set_priority(reaper, priority, 0);
	rt_mutex_unlock(&priority_lock);
}

/* No wake-up is lost: monsync_reaper_queue() adds the work before it wakes a thread. */
static void wait_for_work(void)
{
	set_current_state(TASK_IDLE);
	if (RB_EMPTY_ROOT(&pending_work) && !kthread_should_stop())
		schedule();
	__set_current_state(TASK_RUNNING);
}

static int reaper_main(void *unused)
{
	struct monsync_exit_work *work;
	bool stopping;

	do {
		stopping = kthread_should_stop();
		work = take_work();
		adjust_priority();
		cond_resched();
		if (work)
			ops->run(work, running_urgency);
		else
			wait_for_work();
	} while (work || !stopping);
	return 0;
}

static int booster_main(void *unused)
{
	while (!kthread_should_stop()) {
		adjust_priority();
		wake_up_process(reaper);
		set_current_state(TASK_IDLE);
		if (!READ_ONCE(boost_is_due) && !kthread_should_stop())
			schedule();
		__set_current_state(TASK_RUNNING);
	}
	return 0;
}

/**
 * monsync_reaper_init() - start the reaper and the booster
 * @reaper_ops: the functions that do the exit work
 *
 * Context: Module load. May sleep.
 * Return: 0, or a negative errno.
 */
int monsync_reaper_init(const struct monsync_reaper_ops *reaper_ops)
{
	ops = reaper_ops;
	reaper = kthread_create(reaper_main, NULL, "monsync-reaper");
	if (IS_ERR(reaper))
		return PTR_ERR(reaper);
	booster = kthread_create(booster_main, NULL, "monsync-booster");
	if (IS_ERR(booster)) {
		kthread_stop(reaper);
		return PTR_ERR(booster);
	}
	monsync_set_priority(booster, MONSYNC_TOP_PRIORITY, 0);
	wake_up_process(get_task_struct(reaper));
	wake_up_process(get_task_struct(booster));
	return 0;
}

/**
 * monsync_reaper_exit() - finish all queued exit work, and stop both threads
 *
 * Context: Module unload, or a failed load. May sleep.
 */
void monsync_reaper_exit(void)
{
	kthread_stop(booster);
	kthread_stop(reaper);
	put_task_struct(booster);
	put_task_struct(reaper);
}
