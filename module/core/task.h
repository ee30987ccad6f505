/* SPDX-License-Identifier: GPL-2.0 */
/* Tasks (the threads and processes that use the module), their priorities, and their users' quotas. */
#ifndef MONSYNC_TASK_H
#define MONSYNC_TASK_H

#include <linux/atomic.h>
#include <linux/hrtimer.h>
#include <linux/log2.h>
#include <linux/mutex.h>
#include <linux/rbtree.h>
#include <linux/refcount.h>
#include <linux/sched.h>
#include <linux/sched/signal.h>
#include <linux/uidgid.h>
#include <linux/wait.h>
#include <linux/workqueue.h>
#include <uapi/linux/sched/types.h>

#include "compat.h"

/* Priorities are those of SCHED_FIFO, 1 to 99, and 0 for a thread that is not real-time. */

#define MONSYNC_TOP_PRIORITY (MAX_RT_PRIO - 1)

/**
 * monsync_priority_of() - read a thread's own priority, without any that it has inherited
 * @tsk: the thread
 *
 * Context: Any context.
 * Return: The priority. SCHED_DEADLINE counts as MONSYNC_TOP_PRIORITY.
 */
static inline unsigned int monsync_priority_of(const struct task_struct *tsk)
{
	return READ_ONCE(tsk->policy) == SCHED_DEADLINE ? MONSYNC_TOP_PRIORITY :
							  READ_ONCE(tsk->rt_priority);
}

/**
 * monsync_above() - find the priority that preempts a real-time thread
 * @priority: the thread's priority
 *
 * Context: Any context.
 * Return: @priority + 1, except that 0 and MONSYNC_TOP_PRIORITY stay as they are.
 */
static inline unsigned int monsync_above(unsigned int priority)
{
	return priority && priority < MONSYNC_TOP_PRIORITY ? priority + 1 : priority;
}

/**
 * monsync_set_priority() - set the priority of one of the module's kernel threads
 * @kthread: the thread
 * @priority: a SCHED_FIFO priority, or 0 for SCHED_NORMAL
 * @nice: the nice value, for SCHED_NORMAL
 *
 * Context: Process context. May sleep.
 */
static inline void monsync_set_priority(struct task_struct *kthread, unsigned int priority, int nice)
{
	const struct sched_attr attr = {
		.sched_policy = priority ? SCHED_FIFO : SCHED_NORMAL,
		.sched_priority = priority,
		.sched_nice = nice,
	};

	sched_setattr_nocheck(kthread, &attr);
}

/* For housekeeping. Neither recovery nor a lock with MONSYNC_F_PRIORITY may wait for it. */
extern struct workqueue_struct *monsync_wq;

int monsync_work_init(void);
void monsync_work_exit(void);

/* What one user is charged for. core/quota.c */
struct monsync_quota {
	struct hlist_node by_user;
	kuid_t user;
	refcount_t ref;
	unsigned int objects;
	u64 pages;
	atomic_long_t records;		/* bytes of clients, holds, locks and requests */

	/* dev/registry.c */
	struct mutex creating;		/* makes the user's creations take turns */

	/* pi/donor.c */
	unsigned int nr_donors;
	struct list_head idle_donors;

	/* exit/reaper.c */
	u64 last_turn;			/* of its most recently queued exit work */
	struct list_head dead;		/* the exit work of its dead tasks */
};

/* The bytes to charge for one @type: at least what kmalloc() uses for it. */
#define MONSYNC_RECORD(type) ((long)roundup_pow_of_two(sizeof(type)))

struct monsync_quota *monsync_quota_get(void);
void monsync_quota_put(struct monsync_quota *quota);
int monsync_quota_charge(struct monsync_quota *quota, u64 pages);
void monsync_quota_refund(struct monsync_quota *quota, u64 pages);
bool monsync_quota_has_room(const struct monsync_quota *quota);

/**
 * monsync_quota_hold() - take another reference to a quota
 * @quota: the quota, or NULL
 *
 * Context: Any context.
 * Return: @quota.
 */
static inline struct monsync_quota *monsync_quota_hold(struct monsync_quota *quota)
{
	if (quota)
		refcount_inc(&quota->ref);
	return quota;
}

/**
 * monsync_quota_record() - charge a user for records, or refund them
 * @quota: the user's quota
 * @bytes: how much to charge; negative for a refund
 *
 * This never fails, so that a release never does. A caller that is about to acquire more checks
 * monsync_quota_has_room() first.
 *
 * Context: Any context.
 */
static inline void monsync_quota_record(struct monsync_quota *quota, long bytes)
{
	atomic_long_add(bytes, &quota->records);
}

/* The urgency of exit work is a priority, or this value for work that blocks no waiter. */
#define MONSYNC_CLEAN_UP (-1)

struct monsync_object;

/* What the reaper has to do for one task. Queued work has a reference to the task. exit/reaper.c */
struct monsync_exit_work {
	refcount_t *ref;		/* the task's */
	struct monsync_quota *quota;	/* of the task's user */
	struct rb_node node;
	int urgency;
	u64 turn;			/* orders work of equal urgency */
	struct list_head dead_link;	/* in quota->dead, from the task's death until its removal */
	bool is_removed;
	struct monsync_object *unfinished_object;	/* it still has waiters to wake */
};

struct monsync_reaper_ops {
	/* Does one bounded step, queues the work again if there is more, and drops the reference. */
	void (*run)(struct monsync_exit_work *work, int urgency);
	/* Frees some of a user's dead tasks. That user's own threads call it. */
	void (*help)(struct monsync_quota *quota);
};

void monsync_reaper_queue(struct monsync_exit_work *work, int urgency);
bool monsync_reaper_cancel(struct monsync_exit_work *work);
void monsync_reaper_help(struct monsync_quota *quota);

void monsync_dead_add(struct monsync_exit_work *work);
void monsync_dead_remove(struct monsync_exit_work *work);
struct monsync_exit_work *monsync_dead_next(struct monsync_quota *quota);

int monsync_reaper_init(const struct monsync_reaper_ops *ops);
void monsync_reaper_exit(void);

/* A task is a thread or a process that has used the module. */

struct monsync_pi_mutex;
struct monsync_object;
struct monsync_request;
struct monsync_waiter;

/* How often a thread's priority is checked, while any request carries that priority. */
#define MONSYNC_REVIEW_NS (250 * NSEC_PER_MSEC)

struct monsync_task {
	const void *key;		/* a thread's task_struct, or a process's pid */
	struct task_struct *tsk;	/* NULL for a process */
	struct pid *pid;
	struct monsync_quota *quota;
	refcount_t ref;			/* one for the hash table, each client, and other users */
	struct hlist_node by_key;
	struct rcu_head rcu;

	struct monsync_exit_work work;
	struct hrtimer review;		/* queues the exit work if that is needed */
	int under_review;
	bool unfinished;		/* some work has been put off until the review */
	unsigned int urgency;		/* of that work */

	/* exit/detect.c and exit/work.c */
	int dead;			/* it will run no more of its program */
	int fatal_signal;		/* the first that was delivered to a process, or 0 */
	bool dying;			/* a process that will be dead once its threads have stopped */
	struct task_struct *straggler;	/* its first thread that has not been seen to stop */
	u64 patience;			/* nanoseconds until the straggler is checked again */
	const void *held_up;		/* the key of the last thread that slept first behind it */

	spinlock_t lock;		/* guards the next two lists, and the end of watched_wait */
	struct list_head clients;
	struct list_head unawaited;	/* a dead task's clients that block no waiter */

	/* The remaining fields are only for a thread. core/wait.c */
	wait_queue_head_t wq;		/* where it sleeps, whatever it waits for */
	struct wait_queue_entry entry;	/* stays on that queue, since no other thread ever waits there */
	bool woken;			/* false only from its unlock to sleep until a wake-up or its relock */
	bool woken_from_afar;		/* its last waker was on another CPU */
	struct hrtimer search_timer;	/* wakes it to search for a deadlock */

	/* pi/boost.c */
	struct monsync_pi_mutex *pi_mutex;
	struct rb_root boosts;		/* the locks that boost it, the greatest first */
	struct list_head stale_link;
	unsigned int boost;		/* the priority that it inherits */
	struct monsync_request *blocked;	/* the request through which it passes that on */
	unsigned int donated;		/* the highest of its own priorities that a request carries */
	struct list_head donating, to_lower;	/* those requests: current, and out of date */

	/* debug/deadlock.c */
	struct monsync_waiter *watched_wait;	/* while it sleeps with no deadline */
	u64 sleeps;			/* how many watched waits have ended */
	atomic64_t asleep_at;		/* when its latest watched wait began */
	bool is_victim;			/* its watched wait is about to end with -EDEADLK */
};

/**
 * monsync_task_priority() - read the priority that a thread's requests may carry
 * @thread: the thread's task
 *
 * Context: Any context.
 * Return: The thread's own priority, or 0 once it is dead.
 */
static inline unsigned int monsync_task_priority(const struct monsync_task *thread)
{
	return READ_ONCE(thread->dead) ? 0 : monsync_priority_of(thread->tsk);
}

/**
 * monsync_ends_with_others() - is an exiting thread's whole process ending?
 * @tsk: the exiting thread
 *
 * Context: Any context.
 * Return: true if the process is exiting or execing, and some of its threads may still be running.
 */
static inline bool monsync_ends_with_others(const struct task_struct *tsk)
{
	const struct signal_struct *signal = tsk->signal;

	return (READ_ONCE(signal->flags) & (SIGNAL_GROUP_EXIT | SIGNAL_GROUP_COREDUMP) ||
		READ_ONCE(signal->group_exec_task)) && atomic_read(&signal->live);
}

/**
 * monsync_task_get() - take a reference to a task
 * @task: the task, or NULL
 *
 * Context: Any context.
 * Return: @task.
 */
static inline struct monsync_task *monsync_task_get(struct monsync_task *task)
{
	if (task)
		refcount_inc(&task->ref);
	return task;
}

struct monsync_task *monsync_task_find(const void *key);
struct monsync_task *monsync_task_get_process(void);
struct monsync_task *monsync_task_thread(void);
void monsync_task_review(struct monsync_task *task, u64 after_ns);
void monsync_task_put(struct monsync_task *task);
void monsync_task_remove(struct monsync_task *task);
void monsync_task_for_each(void (*fn)(struct monsync_task *task));

#endif /* MONSYNC_TASK_H */
