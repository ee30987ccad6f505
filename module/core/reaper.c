// SPDX-License-Identifier: GPL-2.0
/*
 * The reaper: the kernel thread that does what a tracepoint or a timer may not.
 *
 * It does the most urgent errand first, at the priority of that. Errands that are
 * equally urgent take turns, a piece at a time, and so do their users.
 *
 * A sender cannot raise the reaper's priority, and the reaper cannot either while
 * other work keeps it off the CPU. So a second thread does that, and nothing else.
 *
 * One thread cannot keep up with any number of others that end. So each user's dead tasks
 * are also on a list, and a thread frees some of those before it gets a task or a client.
 * It never takes an errand away from the reaper for that, since it may lose its CPU.
 */
#include <linux/kthread.h>
#include <linux/rtmutex.h>
#include <linux/sched/task.h>

#include "priority.h"
#include "reaper.h"

static const struct monsync_reaper_ops *ops;
static struct task_struct *reaper, *booster;

/* Guards these four, every errand, and each user's last turn. */
static DEFINE_RAW_SPINLOCK(errands_lock);
static struct rb_root errands;
static struct monsync_errand *in_hand;
static int urgency_in_hand;
static u64 current_turn;
static bool boost_is_due;

/* It passes on priorities, since the reaper can lower its own while it holds this. */
static DEFINE_RT_MUTEX(priority_lock);

static struct monsync_errand *errand_at(const struct rb_node *node)
{
	return rb_entry_safe(node, struct monsync_errand, node);
}

static bool comes_first(struct rb_node *left, const struct rb_node *right)
{
	const struct monsync_errand *a = errand_at(left), *b = errand_at(right);

	return a->urgency != b->urgency ? a->urgency > b->urgency : a->turn < b->turn;
}

/* From any context. An errand that is waiting already can only become more urgent. */
void monsync_reaper_send(struct monsync_errand *errand, int urgency)
{
	bool by_reaper = in_task() && current == reaper;
	unsigned long flags;

	raw_spin_lock_irqsave(&errands_lock, flags);
	if (urgency > 0 && !by_reaper)
		WRITE_ONCE(boost_is_due, true);
	if (!RB_EMPTY_NODE(&errand->node)) {
		rb_erase(&errand->node, &errands);
		errand->urgency = max(errand->urgency, urgency);
		rb_add(&errand->node, &errands, comes_first);
	} else if (refcount_inc_not_zero(errand->ref)) {
		errand->quota->last_turn = max(errand->quota->last_turn, current_turn) + 1;
		errand->turn = errand->quota->last_turn;
		errand->urgency = urgency;
		rb_add(&errand->node, &errands, comes_first);
	}
	raw_spin_unlock_irqrestore(&errands_lock, flags);

	if (!by_reaper)
		wake_up_process(urgency > 0 ? booster : reaper);
}

/* For a task that has nothing left. If this returns true, the errand's reference is the caller's. */
bool monsync_reaper_cancel(struct monsync_errand *errand)
{
	bool cancels;

	raw_spin_lock_irq(&errands_lock);
	cancels = !RB_EMPTY_NODE(&errand->node) && errand != in_hand && !errand->unsettled;
	if (cancels) {
		rb_erase(&errand->node, &errands);
		RB_CLEAR_NODE(&errand->node);
	}
	raw_spin_unlock_irq(&errands_lock);
	return cancels;
}

/* Outside any update. Whatever this misses in the list, the next caller finds. */
void monsync_reaper_help(struct monsync_quota *quota)
{
	if (!list_empty(&quota->dead))
		ops->help(quota);
}

/*
 * From any context, by whoever has marked the task dead. The reaper may have seen that mark and
 * removed the task already. Otherwise the table's reference keeps it for as long as it is listed.
 */
void monsync_dead_add(struct monsync_errand *errand)
{
	unsigned long flags;

	raw_spin_lock_irqsave(&errands_lock, flags);
	if (!errand->is_removed)
		list_add_tail(&errand->of_dead, &errand->quota->dead);
	raw_spin_unlock_irqrestore(&errands_lock, flags);
}

void monsync_dead_remove(struct monsync_errand *errand)
{
	raw_spin_lock_irq(&errands_lock);
	list_del_init(&errand->of_dead);
	errand->is_removed = true;
	raw_spin_unlock_irq(&errands_lock);
}

/* Gives a reference. Each call gives another task, so that callers on many CPUs work side by side. */
struct monsync_errand *monsync_dead_next(struct monsync_quota *quota)
{
	struct monsync_errand *errand;

	raw_spin_lock_irq(&errands_lock);
	errand = list_first_entry_or_null(&quota->dead, struct monsync_errand, of_dead);
	if (errand)
		refcount_inc(errand->ref);
	list_rotate_left(&quota->dead);
	raw_spin_unlock_irq(&errands_lock);
	return errand;
}

static struct monsync_errand *take_errand(void)
{
	struct monsync_errand *errand;

	raw_spin_lock_irq(&errands_lock);
	errand = errand_at(rb_first(&errands));
	in_hand = errand;
	urgency_in_hand = errand ? errand->urgency : 0;
	if (errand) {
		rb_erase(&errand->node, &errands);
		RB_CLEAR_NODE(&errand->node);
		current_turn = max(current_turn, errand->turn);
	}
	raw_spin_unlock_irq(&errands_lock);
	return errand;
}

/* Gives the reaper the priority of the most urgent errand that it has, in hand or waiting. */
static void adjust_priority(void)
{
	struct monsync_errand *next;
	int priority;

	rt_mutex_lock(&priority_lock);
	raw_spin_lock_irq(&errands_lock);
	if (current == booster)
		WRITE_ONCE(boost_is_due, false);
	next = errand_at(rb_first(&errands));
	priority = max3(0, urgency_in_hand, next ? next->urgency : 0);
	raw_spin_unlock_irq(&errands_lock);
	if (priority != monsync_priority_of(reaper))
		monsync_set_priority(reaper, priority, 0);
	rt_mutex_unlock(&priority_lock);
}

/* The reaper's own sleep. It ends at once if an errand has come, as that is sent first. */
static void await_errand(void)
{
	set_current_state(TASK_IDLE);
	if (RB_EMPTY_ROOT(&errands) && !kthread_should_stop())
		schedule();
	__set_current_state(TASK_RUNNING);
}

static int reaper_main(void *unused)
{
	struct monsync_errand *errand;
	bool stopping;

	do {
		stopping = kthread_should_stop();
		errand = take_errand();
		adjust_priority();
		cond_resched();
		if (errand)
			ops->run(errand, urgency_in_hand);
		else
			await_errand();
	} while (errand || !stopping);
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

/* Finishes every errand. */
void monsync_reaper_exit(void)
{
	kthread_stop(booster);
	kthread_stop(reaper);
	put_task_struct(booster);
	put_task_struct(reaper);
}
