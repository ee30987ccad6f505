// SPDX-License-Identifier: GPL-2.0
/*
 * Raising a thread's priority, without touching the priority that it chose.
 *
 * The kernel does that only for the owner of an rt_mutex that another task waits
 * for. So a thread that may need a boost owns one for life, and a kernel thread,
 * its lender, waits for it for as long. Whatever priority the lender is given,
 * the owner inherits. The lender never runs, and as it owns nothing, it can be
 * in no cycle. docs/design.md says why the simpler ways are wrong.
 */
#include <linux/delay.h>
#include <linux/kthread.h>
#include <linux/rtmutex.h>
#include <linux/sched/task.h>
#include <linux/slab.h>
#include <uapi/linux/sched/types.h>

#include "compat.h"
#include "lender.h"
#include "work.h"

/* Making a kernel thread takes kthreadd, which real-time work can starve. */
#define NR_SPARES 16

struct monsync_lender {
	struct rt_mutex mutex;
	struct task_struct *task, *owner;
	struct completion owned;
	struct list_head of_spares;
	struct work_struct retirement;
};

static DEFINE_SPINLOCK(spares_lock);
static LIST_HEAD(spares);
static unsigned int nr_spares;

unsigned int monsync_priority_of(const struct task_struct *task)
{
	if (READ_ONCE(task->policy) == SCHED_DEADLINE)
		return MONSYNC_TOP_PRIORITY;
	return READ_ONCE(task->rt_priority);
}

static void set_policy(struct task_struct *kthread, unsigned int priority, int nice)
{
	const struct sched_attr attr = {
		.sched_policy = priority ? SCHED_FIFO : SCHED_NORMAL,
		.sched_priority = priority,
		.sched_nice = nice,
	};

	sched_setattr_nocheck(kthread, &attr);
}

void monsync_set_priority(struct task_struct *kthread, unsigned int priority)
{
	set_policy(kthread, priority, 0);
}

/* May sleep. 0 ends the boost: there is nothing to inherit from the greatest nice value. */
void monsync_lender_lend(struct monsync_lender *lender, unsigned int priority)
{
	set_policy(lender->task, priority, MAX_NICE);
}

/* Only kthread_stop() ends either wait. */
static int lender_main(void *data)
{
	struct monsync_lender *lender = data;

	if (wait_for_completion_interruptible(&lender->owned))
		return 0;
	return rt_mutex_lock_interruptible(&lender->mutex);
}

/* Once the lender has left, nothing points to the mutex, so it needs no unlocking. */
static void lender_free(struct monsync_lender *lender)
{
	monsync_set_priority(lender->task, 0);
	kthread_stop(lender->task);
	put_task_struct(lender->task);
	if (lender->owner)
		put_task_struct(lender->owner);
	kfree(lender);
}

static void retire_work(struct work_struct *work)
{
	lender_free(container_of(work, struct monsync_lender, retirement));
}

void monsync_lender_retire(struct monsync_lender *lender)
{
	queue_work(monsync_wq, &lender->retirement);
}

static struct monsync_lender *lender_create(void)
{
	struct monsync_lender *lender = kzalloc(sizeof(*lender), GFP_KERNEL);
	struct task_struct *task;

	if (!lender)
		return ERR_PTR(-ENOMEM);
	rt_mutex_init(&lender->mutex);
	init_completion(&lender->owned);
	INIT_WORK(&lender->retirement, retire_work);
	task = kthread_run(lender_main, lender, "monsync-lender");
	if (IS_ERR(task)) {
		kfree(lender);
		return ERR_PTR(-ENOMEM);
	}
	lender->task = get_task_struct(task);
	return lender;
}

/* Makes spare lenders, ahead of the threads that will need them. */
int monsync_lender_stock(void)
{
	struct monsync_lender *lender;

	while (READ_ONCE(nr_spares) < NR_SPARES) {
		lender = lender_create();
		if (IS_ERR(lender))
			return PTR_ERR(lender);
		spin_lock(&spares_lock);
		list_add(&lender->of_spares, &spares);
		WRITE_ONCE(nr_spares, nr_spares + 1);
		spin_unlock(&spares_lock);
	}
	return 0;
}

static void restock_work(struct work_struct *work)
{
	monsync_lender_stock();
}

static DECLARE_WORK(restock, restock_work);

static struct monsync_lender *take_spare(void)
{
	struct monsync_lender *lender;

	spin_lock(&spares_lock);
	lender = list_first_entry_or_null(&spares, struct monsync_lender, of_spares);
	if (lender) {
		list_del(&lender->of_spares);
		WRITE_ONCE(nr_spares, nr_spares - 1);
	}
	spin_unlock(&spares_lock);
	return lender;
}

static bool is_asleep_on_mutex(struct monsync_lender *lender)
{
	return !RB_EMPTY_ROOT(&lender->mutex.rtmutex.waiters.rb_root) &&
	       !task_is_runnable(lender->task);
}

/* Gives the calling thread a lender. */
struct monsync_lender *monsync_lender_attach(void)
{
	struct monsync_lender *lender = take_spare() ?: lender_create();

	if (IS_ERR(lender))
		return lender;
	queue_work(monsync_wq, &restock);
	lender->owner = get_task_struct(current);

	/* The mutex guards nothing, and stays locked in user space, so lockdep must forget it. */
	if (rt_mutex_trylock(&lender->mutex))
		mutex_release(&lender->mutex.dep_map, _THIS_IP_);

	/* A waiter spins while the owner runs, so sleep until the lender does. */
	monsync_set_priority(lender->task, monsync_priority_of(current));
	complete(&lender->owned);
	do {
		usleep_range(50, 100);
	} while (!is_asleep_on_mutex(lender) && !fatal_signal_pending(current));
	monsync_lender_lend(lender, 0);
	return lender;
}

/* For when monsync_wq has drained. */
void monsync_lender_exit(void)
{
	struct monsync_lender *lender;

	while ((lender = take_spare()))
		lender_free(lender);
}
