// SPDX-License-Identifier: GPL-2.0
/* The table of actors. Every exit on the machine looks here, so looking takes no lock. */
#include <linux/hashtable.h>
#include <linux/sched/task.h>
#include <linux/slab.h>

#include "actor.h"
#include "compat.h"
#include "lender.h"

static DEFINE_SPINLOCK(actors_lock);
static DEFINE_HASHTABLE(actors, 12);

/* Under RCU. A dead actor is passed over, since after an exec its key lives on. */
struct monsync_actor *monsync_actor_find(const void *key)
{
	struct monsync_actor *actor;

	hash_for_each_possible_rcu(actors, actor, by_key, (unsigned long)key)
		if (actor->key == key && !READ_ONCE(actor->dead))
			return actor;
	return NULL;
}

static void actor_free(struct rcu_head *rcu)
{
	struct monsync_actor *actor = container_of(rcu, struct monsync_actor, rcu);

	if (actor->task)
		put_task_struct(actor->task);
	put_pid(actor->pid);
	kfree(actor);
}

void monsync_actor_put(struct monsync_actor *actor)
{
	if (!refcount_dec_and_test(&actor->ref))
		return;
	hrtimer_cancel(&actor->reminder);
	if (actor->lender)
		monsync_lender_retire(actor->lender);
	call_rcu(&actor->rcu, actor_free);
}

void monsync_actor_remove(struct monsync_actor *actor)
{
	spin_lock(&actors_lock);
	hash_del_rcu(&actor->by_key);
	spin_unlock(&actors_lock);
	monsync_actor_put(actor);
}

static int wake_if_asleep(wait_queue_entry_t *wait, unsigned int mode, int flags, void *key)
{
	struct monsync_actor *thread = container_of(wait, struct monsync_actor, wait);

	return READ_ONCE(thread->asleep) && default_wake_function(wait, mode, flags, key);
}

/*
 * A thread stays on its wait queue for life. To leave it after each sleep, it would
 * need the queue's lock just when its waker is sure to be holding that.
 */
static void init_wait_queue(struct monsync_actor *actor)
{
	init_waitqueue_head(&actor->wq);
	init_waitqueue_func_entry(&actor->wait, wake_if_asleep);
	actor->wait.private = actor->task;
	add_wait_queue(&actor->wq, &actor->wait);
}

static enum hrtimer_restart on_reminder(struct hrtimer *timer)
{
	struct monsync_actor *thread = container_of(timer, struct monsync_actor, reminder);

	/*
	 * A full barrier on both sides: a thread that takes this wake-up finds the timer
	 * no longer queued, and as in wake_all_of(), it sees the news or is seen asleep.
	 */
	xchg(&thread->woken, true);
	wake_up_interruptible(&thread->wq);
	return HRTIMER_NORESTART;
}

/*
 * Wakes the calling thread at @when, or at an earlier time that it asked for
 * before. Most sleeps are short, and so are spared starting and stopping a timer.
 */
void monsync_actor_remind(struct monsync_actor *thread, ktime_t when)
{
	if (!hrtimer_is_queued(&thread->reminder) || when < hrtimer_get_expires(&thread->reminder))
		hrtimer_start(&thread->reminder, when, HRTIMER_MODE_ABS);
}

/* @task is current for its thread, or NULL for its process. */
static struct monsync_actor *actor_alloc(const void *key, struct task_struct *task)
{
	struct monsync_actor *actor = kzalloc(sizeof(*actor), GFP_KERNEL_ACCOUNT);

	if (!actor)
		return NULL;
	actor->key = key;
	actor->task = task ? get_task_struct(task) : NULL;
	actor->pid = get_pid(task ? task_pid(task) : task_tgid(current));
	refcount_set(&actor->ref, 1);
	spin_lock_init(&actor->lock);
	INIT_LIST_HEAD(&actor->clients);
	init_wait_queue(actor);
	hrtimer_setup(&actor->reminder, on_reminder, CLOCK_MONOTONIC, HRTIMER_MODE_ABS);
	INIT_LIST_HEAD(&actor->loans);
	INIT_LIST_HEAD(&actor->of_stale);
	return actor;
}

static struct monsync_actor *add(const void *key, struct task_struct *task)
{
	struct monsync_actor *actor, *fresh;

	/* The kernel itself can be made to read a file; its end would go unseen. */
	if (current->flags & (PF_KTHREAD | PF_EXITING | PF_SIGNALED))
		return ERR_PTR(-EPERM);
	fresh = actor_alloc(key, task);
	if (!fresh)
		return ERR_PTR(-ENOMEM);

	/* Another thread may have added the process meanwhile. */
	rcu_read_lock();
	spin_lock(&actors_lock);
	actor = monsync_actor_find(key);
	if (!actor)
		hash_add_rcu(actors, &fresh->by_key, (unsigned long)key);
	spin_unlock(&actors_lock);
	rcu_read_unlock();
	if (actor)
		monsync_actor_put(fresh);
	return actor ?: fresh;
}

static struct monsync_actor *find_or_add(const void *key, struct task_struct *task)
{
	struct monsync_actor *actor;

	rcu_read_lock();
	actor = monsync_actor_find(key);
	rcu_read_unlock();
	return actor ?: add(key, task);
}

/* The caller's actors, which are valid for as long as it is in the module. */
struct monsync_actor *monsync_actor_process(void)
{
	return find_or_add(task_tgid(current), NULL);
}

struct monsync_actor *monsync_actor_thread(void)
{
	return find_or_add(current, current);
}

/* @fn must not sleep. */
void monsync_actor_for_each(void (*fn)(struct monsync_actor *actor))
{
	struct monsync_actor *actor;
	unsigned int bucket;

	rcu_read_lock();
	hash_for_each_rcu(actors, bucket, actor, by_key)
		fn(actor);
	rcu_read_unlock();
}
