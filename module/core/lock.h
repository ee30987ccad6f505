/* SPDX-License-Identifier: GPL-2.0 */
/* One thing that can be held and waited for: a monitor, a semaphore, or an rwlock. */
#ifndef MONSYNC_CORE_LOCK_H
#define MONSYNC_CORE_LOCK_H

#include <linux/atomic.h>
#include <linux/ktime.h>
#include <linux/list.h>
#include <linux/rbtree.h>

struct monsync_actor;
struct monsync_hold;
struct monsync_object;
struct monsync_request;

/* A release has to serve those up to ENTRY. The rest come to the module by themselves. */
enum monsync_queue {
	MONSYNC_Q_URGENT,	/* Hoare signallers */
	MONSYNC_Q_DEFERRED,	/* to be woken all at once: signalled waiters, or readers */
	MONSYNC_Q_READERS,	/* readers that are owed their turn */
	MONSYNC_Q_ENTRY,	/* everybody else who sleeps until the lock is free */
	MONSYNC_Q_AWAKE,	/* was in ENTRY, and has been woken */
	MONSYNC_Q_AWAY,		/* is running, stopped or in a handler, and holds nobody up */
	MONSYNC_Q_COND,		/* and on, one for each condition */
};

struct monsync_lock {
	struct monsync_object *obj;
	struct list_head of_touched;

	/* word.c */
	atomic64_t *word;
	u64 published;			/* the word as the module last wrote it */

	/* hold.c. There is an owner or there are shares, never both. */
	struct monsync_hold *owner;
	u64 shares;			/* read locks, or tokens that are borrowed or promised */
	u64 tokens;			/* free ones */
	struct list_head holders;
	u32 nr_holders;
	u32 seats;			/* of the holders of shares */
	struct monsync_hold *named;	/* the reader whom the word shows by its id */
	bool inconsistent;
	bool readers_turn;		/* a writer has left, and readers have not been served */

	/* queue.c and serve.c */
	struct rb_root queues;		/* requests, by queue and then in the order of service */
	struct monsync_request *first[MONSYNC_Q_COND];
	u32 nr_requests, nr_waiters;
	u64 awaited;			/* what woken threads are on their way to take */
	unsigned long awaited_since;	/* in jiffies */
	struct list_head of_awaiting;
	struct monsync_request *heir;	/* has lost for long enough, and is served next */
	ktime_t last_heir;

	/* loan.c */
	struct monsync_actor *borrower;
	struct list_head of_borrower;
	unsigned int lent;

	/* table.c, for a lock of a set */
	u32 index;
	struct rb_node by_index;

	u64 stuck_in_pass;		/* of a search for a deadlock */
};

static inline void monsync_lock_init(struct monsync_lock *lock, struct monsync_object *obj,
				     atomic64_t *word)
{
	*lock = (struct monsync_lock){ .obj = obj, .word = word };
	INIT_LIST_HEAD(&lock->of_touched);
	INIT_LIST_HEAD(&lock->holders);
	INIT_LIST_HEAD(&lock->of_awaiting);
}

#endif /* MONSYNC_CORE_LOCK_H */
