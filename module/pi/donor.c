// SPDX-License-Identifier: GPL-2.0
/*
 * Raising a thread's priority, without changing the priority that it has chosen.
 *
 * The kernel does that only for the owner of an rt_mutex that another task waits for. So each
 * thread that may need a boost owns an rt_mutex for life: its PI mutex. From the first boost on, a
 * kernel thread blocks on that mutex: its donor. The owner inherits whatever priority the module
 * gives the donor. A donor owns nothing, so it cannot be part of a cycle. docs/design.md says why
 * the simpler ways are unsound.
 *
 * The manual calls donors lenders, and so do the threads' name and the module parameter.
 */
#include <linux/kthread.h>
#include <linux/module.h>
#include <linux/rtmutex.h>
#include <linux/sched/task.h>
#include <linux/slab.h>

#include "core/core.h"
#include "pi.h"

/* Donors are created in advance, because that needs kthreadd, which real-time work can starve. */
#define NR_SPARES 16

static unsigned int max_lenders = 64;
module_param(max_lenders, uint, 0644);
MODULE_PARM_DESC(max_lenders, "Threads of one user that may inherit a priority at once (default 64)");

struct monsync_pi_mutex {
	struct rt_mutex mutex;
	struct task_struct *owner;
	struct monsync_quota *quota;
	struct donor *donor;
	refcount_t ref;			/* one for the owner, and one for each donor that may wait */
};

struct donor {
	struct task_struct *tsk;
	struct monsync_pi_mutex *pi_mutex;
	struct completion assigned;
	struct list_head link;		/* in spares, or in its quota's idle_donors */
	struct work_struct retirement;
};

/* Guards the spares, each PI mutex's donor, and each quota's nr_donors and idle_donors. */
static DEFINE_SPINLOCK(donors_lock);
static LIST_HEAD(spares);
static unsigned int nr_spares;

/* Once no donor waits, nothing points to the mutex, so it needs no unlocking. */
static void pi_mutex_put(struct monsync_pi_mutex *pi_mutex)
{
	if (pi_mutex && refcount_dec_and_test(&pi_mutex->ref)) {
		put_task_struct(pi_mutex->owner);
		kfree(pi_mutex);
	}
}

/* The owner never unlocks the mutex, so a donor blocks until kthread_stop() interrupts it. */
static int donor_main(void *data)
{
	struct donor *donor = data;

	if (wait_for_completion_interruptible(&donor->assigned))
		return 0;
	return rt_mutex_lock_interruptible(&donor->pi_mutex->mutex);
}

static void donor_free(struct donor *donor)
{
	set_cpus_allowed_ptr(donor->tsk, cpu_possible_mask);
	/* Before Linux 6.1, kthread_stop() does not end an interruptible sleep by itself. */
	set_tsk_thread_flag(donor->tsk, TIF_NOTIFY_SIGNAL);
	kthread_stop(donor->tsk);
	put_task_struct(donor->tsk);
	pi_mutex_put(donor->pi_mutex);
	kfree(donor);
}

static void retire_work(struct work_struct *work)
{
	donor_free(container_of(work, struct donor, retirement));
}

static void retire(struct donor *donor)
{
	lockdep_assert_held(&donors_lock);
	donor->pi_mutex->donor = NULL;
	donor->pi_mutex->quota->nr_donors--;
	list_del(&donor->link);
	queue_work(monsync_wq, &donor->retirement);
}

static struct donor *donor_create(void)
{
	struct donor *donor = kzalloc(sizeof(*donor), GFP_KERNEL);
	struct task_struct *tsk;

	if (!donor)
		return NULL;
	init_completion(&donor->assigned);
	INIT_WORK(&donor->retirement, retire_work);
	tsk = kthread_run(donor_main, donor, "monsync-lender");
	if (IS_ERR(tsk)) {
		kfree(donor);
		return NULL;
	}
	donor->tsk = get_task_struct(tsk);
	return donor;
}

/**
 * monsync_donors_refill() - create spare donors until there are NR_SPARES
 *
 * Context: Process context, with no object locked. May sleep.
 * Return: 0 or -ENOMEM.
 */
int monsync_donors_refill(void)
{
	struct donor *donor;
	bool wanted;

	while (READ_ONCE(nr_spares) < NR_SPARES) {
		donor = donor_create();
		if (!donor)
			return -ENOMEM;
		spin_lock(&donors_lock);
		wanted = nr_spares < NR_SPARES;
		if (wanted)
			list_add(&donor->link, &spares);
		WRITE_ONCE(nr_spares, nr_spares + wanted);
		spin_unlock(&donors_lock);
		if (!wanted)
			donor_free(donor);
	}
	return 0;
}

static void refill_work(struct work_struct *work)
{
	monsync_donors_refill();
}

static DECLARE_WORK(refill, refill_work);

/* Under donors_lock. At the user's limit, the donor that has been idle longest is retired first. */
static enum monsync_boost_result assign_donor(struct monsync_pi_mutex *pi_mutex)
{
	struct donor *spare = list_first_entry_or_null(&spares, struct donor, link);
	struct monsync_quota *quota = pi_mutex->quota;

	if (quota->nr_donors >= READ_ONCE(max_lenders) && !list_empty(&quota->idle_donors))
		retire(list_first_entry(&quota->idle_donors, struct donor, link));
	if (quota->nr_donors >= READ_ONCE(max_lenders))
		return MONSYNC_NO_QUOTA;
	if (spare)
		WRITE_ONCE(nr_spares, nr_spares - 1);
	/* Only now, since the work reads nr_spares without the lock, and can start at once. */
	queue_work(monsync_wq, &refill);
	if (!spare)
		return MONSYNC_NO_SPARE;
	quota->nr_donors++;
	refcount_inc(&pi_mutex->ref);
	pi_mutex->donor = spare;
	spare->pi_mutex = pi_mutex;
	return MONSYNC_DONOR_NEW;
}

/*
 * A donor has to run once in order to block, and may do so on any CPU that the owner could use. But
 * an rt_mutex waiter spins while the owner runs elsewhere, which would waste a second CPU. So if
 * the owner is running, or needs no boost, the donor is put on the owner's CPU.
 */
static void choose_cpus(struct donor *donor, unsigned int priority)
{
	struct task_struct *owner = donor->pi_mutex->owner;
	bool beside_owner = !priority || owner_on_cpu(owner);

	set_cpus_allowed_ptr(donor->tsk, beside_owner ? cpumask_of(task_cpu(owner)) : &owner->cpus_mask);
}

/**
 * monsync_pi_mutex_boost() - set the priority that a PI mutex's owner inherits
 * @pi_mutex: the PI mutex
 * @priority: the real-time priority, or 0 for no boost
 *
 * A PI mutex that has no donor gets a spare one. Without a boost the donor stays, but is idle.
 *
 * Context: chain_lock is held, and no object is locked. May sleep.
 * Return: MONSYNC_BOOST_APPLIED, or the reason why the caller has to try again later.
 */
enum monsync_boost_result monsync_pi_mutex_boost(struct monsync_pi_mutex *pi_mutex, unsigned int priority)
{
	enum monsync_boost_result result;
	struct donor *donor;

	spin_lock(&donors_lock);
	result = priority && !pi_mutex->donor ? assign_donor(pi_mutex) : MONSYNC_BOOST_APPLIED;
	donor = pi_mutex->donor;
	if (donor && priority)
		list_del_init(&donor->link);
	else if (donor)
		list_move_tail(&donor->link, &pi_mutex->quota->idle_donors);
	spin_unlock(&donors_lock);
	if (!donor)
		return result;

	/* An idle donor gets MAX_NICE, from which the owner inherits nothing. */
	monsync_set_priority(donor->tsk, priority, MAX_NICE);
	if (result == MONSYNC_BOOST_APPLIED && task_is_runnable(donor->tsk))
		result = MONSYNC_DONOR_AWAKE;
	if (result != MONSYNC_BOOST_APPLIED)
		choose_cpus(donor, priority);
	if (result == MONSYNC_DONOR_NEW)
		complete(&donor->assigned);
	return result;
}

/**
 * monsync_pi_mutex_has_donor() - test whether a donor has blocked on a PI mutex
 * @pi_mutex: the PI mutex
 *
 * Context: Any context.
 * Return: true if a donor waits for the mutex, so that the owner inherits its priority.
 */
bool monsync_pi_mutex_has_donor(const struct monsync_pi_mutex *pi_mutex)
{
	return !RB_EMPTY_ROOT(&pi_mutex->mutex.rtmutex.waiters.rb_root);
}

/**
 * monsync_pi_mutex_create() - create a PI mutex that the calling thread owns
 * @quota: the quota to count its donor against, which the caller must keep until it destroys the PI
 *   mutex
 *
 * Context: Process context, with no object locked. May sleep.
 * Return: The PI mutex, or NULL if there is no memory.
 */
struct monsync_pi_mutex *monsync_pi_mutex_create(struct monsync_quota *quota)
{
	struct monsync_pi_mutex *pi_mutex = kzalloc(sizeof(*pi_mutex), GFP_KERNEL_ACCOUNT);

	if (!pi_mutex)
		return NULL;
	rt_mutex_init(&pi_mutex->mutex);
	pi_mutex->owner = get_task_struct(current);
	pi_mutex->quota = quota;
	refcount_set(&pi_mutex->ref, 1);
	/* The mutex guards nothing, and stays locked on return to user space, so lockdep must forget it. */
	if (rt_mutex_trylock(&pi_mutex->mutex))
		mutex_release(&pi_mutex->mutex.dep_map, _THIS_IP_);
	return pi_mutex;
}

/**
 * monsync_pi_mutex_destroy() - retire a PI mutex's donor, and drop the owner's reference
 * @pi_mutex: the PI mutex
 *
 * The donor is stopped later, on monsync_wq.
 *
 * Context: Process context. An object may be locked.
 */
void monsync_pi_mutex_destroy(struct monsync_pi_mutex *pi_mutex)
{
	spin_lock(&donors_lock);
	if (pi_mutex->donor)
		retire(pi_mutex->donor);
	spin_unlock(&donors_lock);
	pi_mutex_put(pi_mutex);
}

/**
 * monsync_donors_exit() - stop the spare donors
 *
 * Context: Module unload or a failed load, after monsync_wq has drained. May sleep.
 */
void monsync_donors_exit(void)
{
	struct donor *donor, *next;

	list_for_each_entry_safe(donor, next, &spares, link)
		donor_free(donor);
}
