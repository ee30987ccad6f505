/* SPDX-License-Identifier: GPL-2.0 */
/* A task is a thread or a process that has used the module. */
#ifndef MONSYNC_CORE_TASK_H
#define MONSYNC_CORE_TASK_H

#include <linux/hrtimer.h>
#include <linux/llist.h>
#include <linux/refcount.h>
#include <linux/sched/signal.h>

struct monsync_lender;
struct monsync_request;
struct monsync_waiter;

struct monsync_task {
	const void *key;		/* the task, or a process's pid */
	struct task_struct *tsk;	/* NULL for a process */
	struct pid *pid;
	refcount_t ref;			/* one until it has been reaped */
	struct hlist_node by_key;
	struct rcu_head rcu;

	int dead;			/* it will run no more of its program */
	struct llist_node of_dead;

	spinlock_t lock;		/* guards the next */
	struct list_head clients;

	/* The rest is a thread's. sleep.c */
	enum { MONSYNC_RUNNING, MONSYNC_ASLEEP, MONSYNC_HAS_NEWS } state;
	struct monsync_task *next_to_wake;	/* itself if it is the last; NULL in no list */
	bool woken_from_afar;		/* its last waker was on another CPU */
	struct hrtimer reminder;	/* wakes it for no reason but the time */

	/* boost.c */
	struct monsync_lender *lender;
	struct list_head boosts, of_stale;
	unsigned int boost;
	struct monsync_request *blocked;

	struct monsync_waiter *suspect;	/* watch/deadlock.c: its long sleep */

	/* dev/jobserver.c: a read() has no struct in which to keep its place. */
	u64 read_object;
	ktime_t read_place;
};

/*
 * Tells a thread to look again. Returns whether it has to be woken for that. Both
 * sides change the state by an exchange, so either it sees the news or is seen asleep.
 */
static inline bool monsync_task_notify(struct monsync_task *thread)
{
	return xchg(&thread->state, MONSYNC_HAS_NEWS) == MONSYNC_ASLEEP;
}

struct monsync_task *monsync_task_find(const void *key);
struct monsync_task *monsync_task_process(void);
struct monsync_task *monsync_task_thread(void);
void monsync_task_put(struct monsync_task *task);
void monsync_task_remove(struct monsync_task *task);
void monsync_task_for_each(void (*fn)(struct monsync_task *task));

#endif /* MONSYNC_CORE_TASK_H */
