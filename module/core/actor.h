/* SPDX-License-Identifier: GPL-2.0 */
/* An actor is a thread or a process that has used the module. */
#ifndef MONSYNC_CORE_ACTOR_H
#define MONSYNC_CORE_ACTOR_H

#include <linux/hrtimer.h>
#include <linux/llist.h>
#include <linux/refcount.h>
#include <linux/sched/signal.h>
#include <linux/wait.h>

struct monsync_lender;
struct monsync_request;
struct monsync_waiter;

struct monsync_actor {
	const void *key;		/* the task, or a process's pid */
	struct task_struct *task;	/* NULL for a process */
	struct pid *pid;
	refcount_t ref;			/* one until it has been reaped */
	struct hlist_node by_key;
	struct rcu_head rcu;

	int dead;			/* it will run no more of its program */
	struct llist_node of_dead;

	spinlock_t lock;		/* guards the next */
	struct list_head clients;

	/* The rest is a thread's. It sleeps on wq, for whichever object, until woken is set. */
	wait_queue_head_t wq;
	wait_queue_entry_t wait;
	bool asleep;
	int woken;
	bool woken_from_afar;		/* its last waker was on another CPU */
	struct hrtimer reminder;	/* wakes it for no reason but the time */

	/* loan.c */
	struct monsync_lender *lender;
	struct list_head loans, of_stale;
	unsigned int loan;
	struct monsync_request *blocked;

	struct monsync_waiter *suspect;	/* watch/deadlock.c: its long sleep */

	/* dev/jobserver.c: a read() has no struct in which to keep its place. */
	u64 read_object;
	ktime_t read_place;
};

struct monsync_actor *monsync_actor_find(const void *key);
struct monsync_actor *monsync_actor_process(void);
struct monsync_actor *monsync_actor_thread(void);
void monsync_actor_remind(struct monsync_actor *thread, ktime_t when);
void monsync_actor_put(struct monsync_actor *actor);
void monsync_actor_remove(struct monsync_actor *actor);
void monsync_actor_for_each(void (*fn)(struct monsync_actor *actor));

#endif /* MONSYNC_CORE_ACTOR_H */
