/* SPDX-License-Identifier: GPL-2.0 */
/* Tasks and their users. */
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

/* Its own, without any that it has inherited. */
static inline unsigned int monsync_priority_of(const struct task_struct *tsk)
{
	return READ_ONCE(tsk->policy) == SCHED_DEADLINE ? MONSYNC_TOP_PRIORITY :
							  READ_ONCE(tsk->rt_priority);
}

/* What it takes to get the CPU from a thread of this priority, if that is real-time. */
static inline unsigned int monsync_above(unsigned int priority)
{
	return priority && priority < MONSYNC_TOP_PRIORITY ? priority + 1 : priority;
}

/* May sleep. */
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

/* What one user has. */
struct monsync_quota {
	struct hlist_node by_user;
	kuid_t user;
	refcount_t ref;
	unsigned int objects;
	u64 pages;
	atomic_long_t records;		/* bytes of clients, holds, locks and requests */

	/* registry.c */
	struct mutex creating;

	/* lender.c */
	unsigned int nr_donors;
	struct list_head idle_donors;

	/* reaper.c */
	u64 last_turn;
	struct list_head dead;		/* the errands of its dead tasks */
};

/* At least what kmalloc() takes for one. */
#define MONSYNC_RECORD(type) ((long)roundup_pow_of_two(sizeof(type)))

struct monsync_quota *monsync_quota_get(void);
void monsync_quota_put(struct monsync_quota *quota);
int monsync_quota_charge(struct monsync_quota *quota, u64 pages);
void monsync_quota_refund(struct monsync_quota *quota, u64 pages);
bool monsync_quota_has_room(const struct monsync_quota *quota);

/* Never fails, so that no release can. Whoever asks for more checks for room first. */
static inline void monsync_quota_record(struct monsync_quota *quota, long bytes)
{
	atomic_long_add(bytes, &quota->records);
}

/* How urgent an errand is: a priority, or less urgent than any, as nobody waits for it. */
#define MONSYNC_CLEAN_UP (-1)

struct monsync_object;

/* The reaper's business with something, which stays as long as it has a reference. */
struct monsync_exit_work {
	refcount_t *ref;
	struct monsync_quota *quota;	/* whose it is */
	struct rb_node node;
	int urgency;
	u64 turn;
	struct list_head dead_link;		/* in its quota, from its task's death */
	bool is_removed;			/* until this */
	struct monsync_object *unfinished_object;	/* where the reaper has left waiters to serve */
};

struct monsync_reaper_ops {
	/* Does a bounded piece, sends the errand again if there is more, and drops the reference. */
	void (*run)(struct monsync_exit_work *work, int urgency);
	/* For a user's own thread: frees some of its dead tasks. */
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

/* How often a thread's priority is looked at, while its requests have that. */
#define MONSYNC_REVIEW_NS (250 * NSEC_PER_MSEC)

struct monsync_task {
	const void *key;		/* the task, or a process's pid */
	struct task_struct *tsk;	/* NULL for a process */
	struct pid *pid;
	struct monsync_quota *quota;
	refcount_t ref;			/* one while it is in the table, and one for each client */
	struct hlist_node by_key;
	struct rcu_head rcu;

	struct monsync_exit_work work;
	struct hrtimer review;		/* sends that errand, if there is need */
	int under_review;
	bool unfinished;		/* the reaper has put something off until the review */
	unsigned int urgency;		/* of that */

	/* watch/death.c */
	int dead;			/* it will run no more of its program */
	bool dying;			/* a process that will be, once its threads have stopped */
	struct task_struct *straggler;	/* the first that has not been seen to stop */
	u64 patience;			/* until the next look at that */

	spinlock_t lock;		/* guards the next two, and the suspect */
	struct list_head clients;
	struct list_head unawaited;	/* a dead task's clients that nobody waits for */

	/* The rest is a thread's. core/wait.c */
	wait_queue_head_t wq;		/* where it sleeps, whatever it waits for */
	bool woken;			/* since it last unlocked its objects to sleep */
	bool woken_from_afar;		/* its last waker was on another CPU */
	struct hrtimer search_timer;	/* wakes it, with no news, when its wait is long */

	/* boost.c */
	struct monsync_pi_mutex *pi_mutex;
	struct rb_root boosts;		/* the locks that boost it, the greatest first */
	struct list_head stale_link;
	unsigned int boost;
	struct monsync_request *blocked;
	unsigned int donated;		/* the highest priority of its own that a request has */
	struct list_head donating, to_lower;	/* those requests; the second have to be lowered */

	/* watch/deadlock.c */
	struct monsync_waiter *watched_wait;	/* its sleep, if no deadline will end that */
	u64 sleeps;			/* how many of those have ended */
	atomic64_t asleep_at;		/* when it last became a suspect */
	bool is_victim;			/* this one is about to end with -EDEADLK */
};

/* A thread's own priority, which ends with it. */
static inline unsigned int monsync_task_priority(const struct monsync_task *thread)
{
	return READ_ONCE(thread->dead) ? 0 : monsync_priority_of(thread->tsk);
}

/* For a thread that is exiting: is its process ending, with threads that may still be at work? */
static inline bool monsync_ends_with_others(const struct task_struct *tsk)
{
	const struct signal_struct *signal = tsk->signal;

	return (READ_ONCE(signal->flags) & SIGNAL_GROUP_EXIT || READ_ONCE(signal->group_exec_task)) &&
	       atomic_read(&signal->live);
}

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
