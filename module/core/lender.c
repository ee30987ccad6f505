// SPDX-License-Identifier: GPL-2.0
/*
 * Raising a thread's priority, without touching the priority that it chose.
 *
 * The kernel does that only for the owner of an rt_mutex that another task waits
 * for. So a thread that may need a boost owns one for life, its lever. From its
 * first boost on, a kernel thread waits for that, its lender. Whatever priority the
 * lender is given, the owner inherits. As a lender owns nothing, it can be in no
 * cycle. docs/design.md says why the simpler ways are wrong.
 */
#include <linux/kthread.h>
#include <linux/module.h>
#include <linux/rtmutex.h>
#include <linux/sched/task.h>
#include <linux/slab.h>

#include "compat.h"
#include "lender.h"
#include "priority.h"
#include "work.h"

/* Making a kernel thread takes kthreadd, which real-time work can starve. */
#define NR_SPARES 16

static unsigned int max_lenders = 64;
module_param(max_lenders, uint, 0644);
MODULE_PARM_DESC(max_lenders, "Threads of one user that may inherit a priority at once (default 64)");

struct monsync_lever {
	struct rt_mutex mutex;
	struct task_struct *owner;
	struct monsync_quota *quota;
	struct lender *lender;
	refcount_t ref;			/* one for its owner, and one for each lender that may wait */
};

struct lender {
	struct task_struct *tsk;
	struct monsync_lever *lever;
	struct completion assigned;
	struct list_head link;		/* among the spares, or its user's idle ones */
	struct work_struct retirement;
};

/* Guards the spares, each lever's lender, and what a quota says of lenders. */
static DEFINE_SPINLOCK(lenders_lock);
static LIST_HEAD(spares);
static unsigned int nr_spares;

/* Once no lender waits, nothing points to the mutex, so it needs no unlocking. */
static void lever_put(struct monsync_lever *lever)
{
	if (lever && refcount_dec_and_test(&lever->ref)) {
		put_task_struct(lever->owner);
		kfree(lever);
	}
}

/* Only kthread_stop() ends either wait. */
static int lender_main(void *data)
{
	struct lender *lender = data;

	if (wait_for_completion_interruptible(&lender->assigned))
		return 0;
	return rt_mutex_lock_interruptible(&lender->lever->mutex);
}

static void lender_free(struct lender *lender)
{
	set_cpus_allowed_ptr(lender->tsk, cpu_possible_mask);
	kthread_stop(lender->tsk);
	put_task_struct(lender->tsk);
	lever_put(lender->lever);
	kfree(lender);
}

static void retire_work(struct work_struct *work)
{
	lender_free(container_of(work, struct lender, retirement));
}

static void retire(struct lender *lender)
{
	lockdep_assert_held(&lenders_lock);
	lender->lever->lender = NULL;
	lender->lever->quota->nr_lenders--;
	list_del(&lender->link);
	queue_work(monsync_wq, &lender->retirement);
}

static struct lender *lender_create(void)
{
	struct lender *lender = kzalloc(sizeof(*lender), GFP_KERNEL);
	struct task_struct *tsk;

	if (!lender)
		return NULL;
	init_completion(&lender->assigned);
	INIT_WORK(&lender->retirement, retire_work);
	tsk = kthread_run(lender_main, lender, "monsync-lender");
	if (IS_ERR(tsk)) {
		kfree(lender);
		return NULL;
	}
	lender->tsk = get_task_struct(tsk);
	return lender;
}

/* Makes spare lenders, ahead of the threads that will need them. */
int monsync_lender_stock(void)
{
	struct lender *lender;
	bool wanted;

	while (READ_ONCE(nr_spares) < NR_SPARES) {
		lender = lender_create();
		if (!lender)
			return -ENOMEM;
		spin_lock(&lenders_lock);
		wanted = nr_spares < NR_SPARES;
		if (wanted)
			list_add(&lender->link, &spares);
		WRITE_ONCE(nr_spares, nr_spares + wanted);
		spin_unlock(&lenders_lock);
		if (!wanted)
			lender_free(lender);
	}
	return 0;
}

static void restock_work(struct work_struct *work)
{
	monsync_lender_stock();
}

static DECLARE_WORK(restock, restock_work);

/* At its user's limit, the thread that has gone longest without a boost gives up its lender. */
static enum monsync_lift assign_lender(struct monsync_lever *lever)
{
	struct monsync_quota *quota = lever->quota;

	if (quota->nr_lenders >= READ_ONCE(max_lenders) && !list_empty(&quota->idle_lenders))
		retire(list_first_entry(&quota->idle_lenders, struct lender, link));
	if (quota->nr_lenders >= READ_ONCE(max_lenders))
		return MONSYNC_NO_QUOTA;
	queue_work(monsync_wq, &restock);
	if (!nr_spares)
		return MONSYNC_NO_SPARE;
	WRITE_ONCE(nr_spares, nr_spares - 1);
	quota->nr_lenders++;
	refcount_inc(&lever->ref);
	lever->lender = list_first_entry(&spares, struct lender, link);
	lever->lender->lever = lever;
	return MONSYNC_LENDER_NEW;
}

/*
 * A lender has to run once, to begin its wait, and may do so wherever the owner could.
 * But it then spins for as long as the owner runs elsewhere, which takes a second CPU.
 */
static void place(struct lender *lender, unsigned int priority)
{
	struct task_struct *owner = lender->lever->owner;
	bool beside_owner = !priority || owner_on_cpu(owner);

	set_cpus_allowed_ptr(lender->tsk, beside_owner ? cpumask_of(task_cpu(owner)) : &owner->cpus_mask);
}

/* Boosts the owner to @priority; one caller at a time, which may sleep. */
enum monsync_lift monsync_lever_set(struct monsync_lever *lever, unsigned int priority)
{
	enum monsync_lift lift;
	struct lender *lender;

	spin_lock(&lenders_lock);
	lift = priority && !lever->lender ? assign_lender(lever) : MONSYNC_LEVER_SET;
	lender = lever->lender;
	if (lender && priority)
		list_del_init(&lender->link);
	else if (lender)
		list_move_tail(&lender->link, &lever->quota->idle_lenders);
	spin_unlock(&lenders_lock);
	if (!lender)
		return lift;

	/* There is nothing to inherit from the greatest nice value. */
	monsync_set_priority(lender->tsk, priority, MAX_NICE);
	if (lift == MONSYNC_LEVER_SET && task_is_runnable(lender->tsk))
		lift = MONSYNC_LENDER_AWAKE;
	if (lift != MONSYNC_LEVER_SET)
		place(lender, priority);
	if (lift == MONSYNC_LENDER_NEW)
		complete(&lender->assigned);
	return lift;
}

/* Has a lender begun its wait, from which on a boost shows? */
bool monsync_lever_is_engaged(const struct monsync_lever *lever)
{
	return !RB_EMPTY_ROOT(&lever->mutex.rtmutex.waiters.rb_root);
}

/* For the calling thread, which keeps @quota until it destroys the lever. */
struct monsync_lever *monsync_lever_create(struct monsync_quota *quota)
{
	struct monsync_lever *lever = kzalloc(sizeof(*lever), GFP_KERNEL_ACCOUNT);

	if (!lever)
		return NULL;
	rt_mutex_init(&lever->mutex);
	lever->owner = get_task_struct(current);
	lever->quota = quota;
	refcount_set(&lever->ref, 1);
	/* The mutex guards nothing, and stays locked in user space, so lockdep must forget it. */
	if (rt_mutex_trylock(&lever->mutex))
		mutex_release(&lever->mutex.dep_map, _THIS_IP_);
	return lever;
}

void monsync_lever_destroy(struct monsync_lever *lever)
{
	spin_lock(&lenders_lock);
	if (lever->lender)
		retire(lever->lender);
	spin_unlock(&lenders_lock);
	lever_put(lever);
}

/* For when monsync_wq has drained. */
void monsync_lender_exit(void)
{
	struct lender *lender, *next;

	list_for_each_entry_safe(lender, next, &spares, link)
		lender_free(lender);
}
