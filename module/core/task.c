// SPDX-License-Identifier: GPL-2.0
/* The hash table of tasks. Every exit on the machine searches it, so a search takes no lock. */
#include <linux/hashtable.h>
#include <linux/sched/task.h>
#include <linux/slab.h>

#include "core.h"

static DEFINE_SPINLOCK(tasks_lock);
static DEFINE_HASHTABLE(tasks, 12);

/**
 * monsync_task_find() - look up a live task
 * @key: a thread's task_struct, or a process's struct pid
 *
 * Dead tasks are skipped, since after an exec the new program has the same key.
 *
 * Context: Under rcu_read_lock().
 * Return: The task, without a reference, or NULL.
 */
struct monsync_task *monsync_task_find(const void *key)
{
	struct monsync_task *task;

	hash_for_each_possible_rcu(tasks, task, by_key, (unsigned long)key)
		if (task->key == key && !READ_ONCE(task->dead))
			return task;
	return NULL;
}

static void task_free(struct rcu_head *rcu)
{
	struct monsync_task *task = container_of(rcu, struct monsync_task, rcu);

	if (task->tsk)
		put_task_struct(task->tsk);
	if (task->straggler)
		put_task_struct(task->straggler);
	put_pid(task->pid);
	kfree(task);
}

/**
 * monsync_task_put() - drop a reference to a task, and free it with the last
 * @task: the task, or NULL
 *
 * Context: Process context. Objects may be locked.
 */
void monsync_task_put(struct monsync_task *task)
{
	if (!task || !refcount_dec_and_test(&task->ref))
		return;
	hrtimer_cancel(&task->review);
	if (task->pi_mutex)
		monsync_pi_mutex_destroy(task->pi_mutex);
	monsync_quota_put(task->quota);
	call_rcu(&task->rcu, task_free);
}

/**
 * monsync_task_remove() - take a task out of the hash table, and drop the table's reference
 * @task: a dead task, to which the caller has a reference
 *
 * A second call does nothing.
 *
 * Context: Process context, with no object locked.
 */
void monsync_task_remove(struct monsync_task *task)
{
	bool was_hashed;

	hrtimer_cancel(&task->search_timer);
	monsync_dead_remove(&task->work);
	spin_lock(&tasks_lock);
	was_hashed = hash_hashed(&task->by_key);
	hash_del_rcu(&task->by_key);
	spin_unlock(&tasks_lock);
	if (was_hashed)
		monsync_task_put(task);
}

/**
 * monsync_task_review() - start a task's review timer
 * @task: the task
 * @after_ns: the delay
 *
 * The timer queues the task's exit work if the thread's priority has dropped, or if work was put
 * off. A delay of MONSYNC_REVIEW_NS does not postpone a review that is already pending.
 *
 * Context: Any context.
 */
void monsync_task_review(struct monsync_task *task, u64 after_ns)
{
	if (!xchg(&task->under_review, true) || after_ns < MONSYNC_REVIEW_NS)
		hrtimer_start(&task->review, after_ns, HRTIMER_MODE_REL_HARD);
}

/*
 * The kernel does not report that a thread has lost its priority, so this timer checks. The reaper
 * then has to outrank the threads that still run at that priority. So does the timer, which is
 * therefore hard on PREEMPT_RT.
 */
static enum hrtimer_restart on_review(struct hrtimer *timer)
{
	struct monsync_task *task = container_of(timer, struct monsync_task, review);
	unsigned int donated;

	/*
	 * Pairs with the xchg() in monsync_task_review(). If a caller there finds a review pending,
	 * its writes of donated and unfinished come before the reads below.
	 */
	xchg(&task->under_review, false);
	donated = READ_ONCE(task->donated);
	if (donated && monsync_task_priority(task) < donated)
		monsync_reaper_queue(&task->work, monsync_above(donated));
	else if (READ_ONCE(task->unfinished))
		monsync_reaper_queue(&task->work, READ_ONCE(task->urgency));
	if (donated)
		monsync_task_review(task, MONSYNC_REVIEW_NS);
	return HRTIMER_NORESTART;
}

/* The thread is not marked as woken, so it searches for a deadlock and then sleeps again. */
static enum hrtimer_restart on_search_timer(struct hrtimer *timer)
{
	struct monsync_task *thread = container_of(timer, struct monsync_task, search_timer);

	/* Orders the timer's expiry before the read of woken. Pairs with the barrier in sleep_once(). */
	smp_mb();
	if (!READ_ONCE(thread->woken))
		wake_up_interruptible(&thread->wq);
	return HRTIMER_NORESTART;
}

/* @tsk is current for its thread, or NULL for its process. */
static struct monsync_task *task_alloc(const void *key, struct task_struct *tsk)
{
	struct monsync_task *task = kzalloc(sizeof(*task), GFP_KERNEL_ACCOUNT);

	if (task)
		task->quota = monsync_quota_get();
	if (!task || !task->quota) {
		kfree(task);
		return NULL;
	}
	task->key = key;
	task->tsk = tsk ? get_task_struct(tsk) : NULL;
	task->pid = get_pid(tsk ? task_pid(tsk) : task_tgid(current));
	refcount_set(&task->ref, 1);
	task->work = (struct monsync_exit_work){ .ref = &task->ref, .quota = task->quota };
	RB_CLEAR_NODE(&task->work.node);
	INIT_LIST_HEAD(&task->work.dead_link);
	hrtimer_setup(&task->review, on_review, CLOCK_MONOTONIC, HRTIMER_MODE_REL_HARD);
	spin_lock_init(&task->lock);
	INIT_LIST_HEAD(&task->clients);
	INIT_LIST_HEAD(&task->unawaited);
	init_waitqueue_head(&task->wq);
	init_waitqueue_entry(&task->entry, tsk);
	add_wait_queue(&task->wq, &task->entry);
	task->woken = true;
	hrtimer_setup(&task->search_timer, on_search_timer, CLOCK_MONOTONIC, HRTIMER_MODE_ABS);
	INIT_LIST_HEAD(&task->donating);
	INIT_LIST_HEAD(&task->to_lower);
	INIT_LIST_HEAD(&task->stale_link);
	return task;
}

static struct monsync_task *task_add(const void *key, struct task_struct *tsk)
{
	struct monsync_task *task, *fresh;

	/* Such a task can be made to read a file, but the module would never see it end. */
	if (current->flags & (PF_KTHREAD | PF_EXITING | PF_SIGNALED))
		return ERR_PTR(-EPERM);
	fresh = task_alloc(key, tsk);
	if (!fresh)
		return ERR_PTR(-ENOMEM);
	monsync_reaper_help(fresh->quota);

	/* Another thread may have added the process meanwhile. */
	rcu_read_lock();
	spin_lock(&tasks_lock);
	task = monsync_task_find(key);
	if (!task)
		hash_add_rcu(tasks, &fresh->by_key, (unsigned long)key);
	spin_unlock(&tasks_lock);
	rcu_read_unlock();
	if (task)
		monsync_task_put(fresh);
	return task ?: fresh;
}

/**
 * monsync_task_get_process() - find or make the task of the calling process
 *
 * The process can be declared dead at any time, even during this call, since the kernel may still
 * do I/O for a thread that is exiting.
 *
 * Context: Process context, with no object locked. May sleep.
 * Return: A reference to the task, or an ERR_PTR() with -ENOMEM or -EPERM.
 */
struct monsync_task *monsync_task_get_process(void)
{
	struct monsync_task *task;
	int err;

	do {
		rcu_read_lock();
		task = monsync_task_find(task_tgid(current));
		if (task && !refcount_inc_not_zero(&task->ref))
			task = NULL;
		rcu_read_unlock();
		if (task)
			return task;
		err = PTR_ERR_OR_ZERO(task_add(task_tgid(current), NULL));
	} while (!err);
	return ERR_PTR(err);
}

/**
 * monsync_task_thread() - find or make the task of the calling thread
 *
 * The caller needs no reference, since only the thread itself can declare its task dead.
 *
 * Context: Process context, with no object locked. May sleep.
 * Return: The task, or an ERR_PTR() with -ENOMEM or -EPERM.
 */
struct monsync_task *monsync_task_thread(void)
{
	struct monsync_task *task;

	rcu_read_lock();
	task = monsync_task_find(current);
	rcu_read_unlock();
	return task ?: task_add(current, current);
}

/**
 * monsync_task_for_each() - call a function for every task in the hash table
 * @fn: the function, which runs under rcu_read_lock() and must not sleep
 *
 * Context: Any context.
 */
void monsync_task_for_each(void (*fn)(struct monsync_task *task))
{
	struct monsync_task *task;
	unsigned int bucket;

	rcu_read_lock();
	hash_for_each_rcu(tasks, bucket, task, by_key)
		fn(task);
	rcu_read_unlock();
}
