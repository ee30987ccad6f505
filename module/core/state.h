/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The structs that describe an object. A file name over a group of fields says which file
 * changes them. docs/design.md defines the terms.
 *
 *   object ---- lock ---- hold ---- client ---- handle
 *                |          |         |
 *            wait lists - request    task
 *                           |
 *                         waiter
 *
 * Lock order, outermost first:
 *
 *   monsync_quota.creating
 *   registry_lock (dev/registry.c), then the VFS's locks, or the xarray of minors
 *   a set's reclaim_lock, or the caller's mmap_lock
 *   chain_lock (pi/chain.c)
 *   monsync_object.spinlock: one at a time, or several in the order of their addresses; or
 *     victims_lock (debug/deadlock.c)
 *   boosts_lock (pi/boost.c), monsync_task.lock, a siglock, or the lock of a wait queue or an xarray
 *   donors_lock (pi/donor.c), quota_lock (core/quota.c), or work_lock (exit/reaper.c)
 *
 * No user address is accessed under any of them.
 */
#ifndef MONSYNC_CORE_STATE_H
#define MONSYNC_CORE_STATE_H

#include <linux/hrtimer.h>
#include <linux/mutex.h>
#include <linux/rbtree.h>
#include <linux/refcount.h>
#include <linux/seqlock.h>
#include <linux/spinlock.h>
#include <linux/wait.h>
#include <linux/workqueue.h>
#include <linux/xarray.h>
#include <monsync_private.h>

#include "task.h"

/* The most wake-ups, and so about the most work, before an object's spinlock is dropped. */
#define MONSYNC_BATCH 32

struct monsync_client;
struct monsync_cycle;
struct monsync_eventcount;
struct monsync_hold;
struct monsync_member;
struct monsync_members;
struct monsync_object;
struct monsync_set;

/* A lock's wait lists. docs/design.md has the picture. */
enum monsync_list {
	MONSYNC_URGENT,		/* Hoare signallers, who are handed the monitor back */
	MONSYNC_WAKE_ALL,	/* sleepers to wake all at once: readers, or signalled waiters */
	MONSYNC_ENTRY,		/* sleepers to wake one at a time */
	MONSYNC_WOKEN,		/* woken waiters that the sleepers depend on */
	MONSYNC_RUNNABLE,	/* waiters that nobody depends on; counted, but never linked */
	MONSYNC_COND,		/* the first of one list for each condition */
	/* One more list for each condition, for waiters that are stopped or in a signal handler. */
	MONSYNC_COND_INTERRUPTED = MONSYNC_COND + MONSYNC_NR_CONDS,
};

/* The lists below this number have a list_head. The others exist only in the lock's tree. */
#define MONSYNC_NR_PLAIN_LISTS (MONSYNC_COND + 4)

/* One thing that can be held and waited for: a monitor, a semaphore, or an rwlock. */
struct monsync_lock {
	struct monsync_object *obj;
	struct list_head dirty_link;

	/* core/lock.c */
	atomic64_t *word;
	u64 published;			/* the word as the module last wrote it */
	unsigned long owned_since;	/* in jiffies; the owner has not changed since */

	/* lines/shares.c. A lock that has an owner, or is inconsistent, has no hints. */
	u64 hints;			/* the word's bits that say where else there may be shares */
	u64 transfer;			/* the word's TRANSFER */
	s64 in_transfer;		/* borrowed tokens that the present scan could not import */
	u32 next_line;			/* where that scan continues, or 0 */
	u32 nr_pins;			/* callers that need the word to stay closed */
	struct monsync_quota *payer;	/* pays for the holds that the present step of a scan makes */

	/* core/hold.c. A lock has an owner or shares, never both. */
	struct monsync_hold *owner;
	s64 shares;			/* read locks, or tokens that are borrowed or granted */
	s64 tokens;			/* free tokens; negative if some must go once returned */
	struct list_head sharers;	/* the holds that have shares */
	u32 nr_sharers;
	bool inconsistent;		/* an owner has died, and the data is not repaired yet */
	bool readers_turn;		/* set when an owner leaves; kinds/rwlock.c clears it */

	/* kinds/monitor.c and kinds/barrier.c */
	u32 broadcast;			/* 0, or else the list or the client at which a broadcast goes on */
	u32 owner_deaths;		/* deaths that woke every condition waiter */
	bool disowned;			/* a set's monitor that is locked, but has no owner */

	/* core/request.c */
	struct list_head requests;	/* all that are attached */
	s64 granted_downs;		/* the part of shares that a pickup will consume */

	/* core/waitlist.c */
	u32 nr_waiters, nr_writers;	/* queued requests, and the writers among them */
	s64 woken_demand;		/* the sum of the counts of the requests in WOKEN */
	struct monsync_request *handoff;	/* the waiter that nobody may overtake */
	ktime_t last_handoff;		/* when a handoff waiter was last granted the lock */
	struct rb_root tree;
	struct list_head lists[MONSYNC_NR_PLAIN_LISTS];

	/* core/request.c and core/timeout.c */
	struct list_head timeout_link;
	ktime_t reserved_for;		/* an interrupted waiter's arrival time, or 0 */

	/* pi/boost.c */
	struct monsync_task *boosted;
	struct rb_node boost_node;
	unsigned int boost;

	/* kinds/set.c, for a lock of a set. An eventcount has its number in index. */
	u32 index;
	struct rb_node by_index;

	/* debug/search.c */
	ktime_t cleared;		/* a thread asleep since before then need not search it */
};

/*
 * All that differs between the kinds of object. The core never asks which kind it has. Only
 * the first two functions are required, and a kind that nobody acquires lacks the first. Each is
 * called with the object locked, except where noted.
 */
struct monsync_kind_ops {
	const char *name;
	u32 kind;		/* the MONSYNC_KIND_* that user space sees */
	u32 ioctl_class;	/* which ioctls it takes; see dev/handle.c */
	u32 flags;		/* the MONSYNC_F_* that it allows */
	u32 acquire_ops;	/* a bit for each MONSYNC_OP_* that acquires it */
	u32 roles;		/* a bit for each role in which a process can enroll */
	u32 exclusive_op, shared_op;	/* what inspection calls its holds */
	bool has_tokens;	/* a request takes from lock->tokens, and a release adds to them */
	bool has_readers;	/* the word has hints, and can have a claim */
	bool has_lines;		/* a client that joins gets a line */
	bool can_disown;	/* the word can say that the lock is held by nobody */
	bool by_process;	/* holds belong to the process, whatever the handle */
	bool spins_on_owner;	/* a waiter spins while the owner is on a CPU */

	/* May this running thread have the lock now? Its request may or may not be in a list. */
	bool (*can_acquire)(struct monsync_lock *lock, const struct monsync_request *req);
	/* The sleeper to wake or to hand the lock to now, if any. */
	struct monsync_request *(*next_waiter)(struct monsync_lock *lock);

	/* These two may sleep, and the object is not locked. destroy() also follows a failed create(). */
	int (*create)(struct monsync_object *obj, const struct monsync_ioc_create *args);
	void (*destroy)(struct monsync_object *obj);

	/* For a kind whose locks are not obj->lock: a set, or a queue with slots. */
	struct monsync_lock *(*get_lock)(struct monsync_object *obj, u32 index);
	struct monsync_hold *(*alloc_hold)(struct monsync_client *client, struct monsync_lock *lock);
	void (*free_hold)(struct monsync_hold *hold);
	/* Is there a spare hold for an import? If not, add_spare_holds() makes some, and may sleep. */
	bool (*has_spare_hold)(struct monsync_object *obj);
	int (*add_spare_holds)(struct monsync_object *obj);
	/* A lock's undo_used, or NULL if it has never been touched. */
	u64 *(*undo_used)(struct monsync_lock *lock);
	/* Wakes the waiters of those locks. Returns false if it has left work for the next unlock. */
	bool (*before_unlock)(struct monsync_object *obj);

	/* For a kind with conditions. The first also continues a broadcast, as to a broken barrier. */
	void (*deliver_signals)(struct monsync_object *obj);
	void (*owner_died)(struct monsync_lock *lock);
	void (*wait_abandoned)(struct monsync_lock *lock, const struct monsync_request *req);
	/* Could another waiter use the signal of @req, if the thread of @req is slow to run? */
	bool (*signal_can_move)(const struct monsync_request *req);

	void (*first_waiter_left)(struct monsync_lock *lock);
	void (*client_ended)(struct monsync_client *client);
	/* obj->broken has changed. @added is the bits that it has gained. */
	void (*broken_changed)(struct monsync_object *obj, u32 added);
	/* Repeats wake-ups that have had no effect. Returns false if there are more to repeat. */
	bool (*wake_timed_out)(struct monsync_lock *lock);

	/* For a kind whose handles can be polled. poll() may sleep, and the object is not locked. */
	__poll_t (*poll)(struct monsync_object *obj, __poll_t wanted);
	void (*wake_pollers)(struct monsync_object *obj);
};

/* An object has a name, data and clients, and one lock or, if it is a set, many. */
struct monsync_object {
	/* core/object.c. Constant, except for ref and free. */
	const struct monsync_kind_ops *ops;
	struct monsync_page *page;
	struct monsync_set *set;	/* a set's locks, else NULL */
	struct monsync_eventcount *eventcounts;	/* those of a queue with slots, else NULL */
	u32 flags, max, count;		/* max tokens; count of a set's locks */
	u32 slots, message_size, parties;
	u64 id, data_size, undo_size;
	u64 annex_size;			/* of the undo logs or the queue's rings, which follow the data */
	u64 words_size;			/* of a set's lock words, which are the module's own pages */
	struct file *data;		/* the data, followed by the annex */
	struct monsync_quota *quota;
	kuid_t creator;
	char name[MONSYNC_NAME_SIZE];
	refcount_t ref;
	struct work_struct free;

	/* dev/registry.c */
	struct rb_node by_name;
	struct dentry *node;
	u32 minor;
	atomic_t nr_handles, nr_acquirers;
	atomic_t nr_closes;		/* of handles that may acquire; it may wrap */
	atomic_t nr_used;		/* such handles ever opened, less the discarded ones */

	/* kinds/queue.c */
	struct file *overflow;		/* an unbounded queue's, once it has been asked for */

	/* dev/mmap.c */
	struct page *revoked;
	bool mapped;			/* the page's word is a lock word, and is in use */

	/*
	 * Guards all that follows, and the object's clients, locks, holds and requests. Take it
	 * with monsync_lock_object(), which also brings the holds up to date from the word.
	 */
	spinlock_t spinlock;
	struct monsync_lock lock;	/* unless it is a set, or has slots */

	/* core/lock.c, and the kinds that can be polled */
	struct list_head dirty_locks;	/* a set's locks that have changed since the last unlock */
	wait_queue_head_t pollers;	/* of a semaphore's or a queue's handles */
	s64 offered;			/* the tokens that the pollers were last told of */
	bool changed;			/* a queue may have changed since its pollers were woken */
	u8 polled_events;		/* a bit for each eventcount that the pollers wait for */

	/* core/waitlist.c */
	ktime_t last_arrival;

	/* kinds/monitor.c */
	u32 nr_broadcasts;		/* locks with an unfinished broadcast */

	/* core/hold.c */
	struct list_head idle_holds;	/* for ops->free_hold(), when the object is unlocked */

	/* exit/members.c */
	struct monsync_members *members;	/* NULL until a process first enrolls */
	u32 broken;			/* see monsync_page.broken */

	/* kinds/barrier.c */
	u32 broken_round;

	/* kinds/slots.c */
	u64 ends;			/* clients that have ended while busy */

	/* core/request.c */
	u32 nr_polled_waits;

	/* lines/alloc.c */
	struct xarray lines;		/* the client of each line */
	struct xarray line_pages;	/* after the first, which is obj->page; each stays once made */
	u32 nr_lines;			/* every line in use has a lower number */
	u32 nr_imported;		/* kinds/set.c: holds that scans have made */

	/* core/client.c: the clients that a word can name */
	struct rb_root clients, ids;
	u32 nr_unjoined;		/* see monsync_page.unjoined */
	u32 last_id;
	u32 first_stale_id;		/* this id and later ones wait to be reclaimed */

	/* core/request.c and exit/release.c: the work done since the spinlock was taken */
	unsigned int nr_woken, nr_ended;

	/* core/request.c and core/timeout.c */
	struct list_head timeout_locks;	/* the locks for which the wake timeout is armed */
	struct hrtimer wake_timer;
	struct work_struct wake_timeout;

	/* For inspection. */
	u64 contended, deaths, deadlocks;
	struct monsync_cycle *cycle;
};

/* What one client has of one lock, which may be nothing yet. core/hold.c */
struct monsync_hold {
	struct monsync_client *client;
	struct monsync_lock *lock;
	u64 held;		/* tokens, or levels of nesting */
	u64 granted;		/* the same, granted to requests but not picked up */
	struct list_head lock_link;	/* in lock->sharers, or in obj->idle_holds */
	struct rb_node client_node;
	struct list_head awaited_link;
	struct monsync_quota *quota;	/* that a set's hold is charged to */
	bool is_imported;		/* a scan has made it, in a set */

	/* core/request.c */
	struct list_head requests;	/* sleepers' first, then polled ones */
	unsigned int nr_requests;	/* not counting polled condition waits */
};

/* One thing that a client waits for: a lock, a condition or an eventcount. core/request.c */
struct monsync_request {
	struct monsync_object *obj;
	struct monsync_waiter *waiter;
	struct monsync_hold *hold;	/* NULL unless attached */
	struct list_head hold_link, lock_link;
	enum { MONSYNC_IDLE, MONSYNC_QUEUED, MONSYNC_GRANTED } state;
	u32 op;
	u32 index;			/* of a set's lock, or of a condition */
	s64 count;			/* tokens, or levels of nesting */
	int result;			/* of the grant, or why it failed */
	bool takes_nothing;		/* its grant is only a notification */

	/* core/waitlist.c */
	bool in_tree;
	u32 list;			/* an enum monsync_list, while it is queued */
	unsigned int priority;		/* 0 without MONSYNC_F_PRIORITY */
	ktime_t arrival;		/* when it began to wait, or 0 until then */
	unsigned long woken_at;		/* in jiffies */
	union {
		struct list_head link;
		struct rb_node node;
	};

	/* pi/boost.c */
	struct monsync_task *source;	/* the real-time thread whose priority it carries */
	struct list_head source_link;

	/* kinds/monitor.c */
	enum { MONSYNC_UNSIGNALLED, MONSYNC_SIGNALLED, MONSYNC_HANDED } signal;
	int outcome;			/* of the wait for the condition */
	u32 owner_deaths;		/* the lock's count when the wait began */

	/* kinds/barrier.c */
	u32 round;
};

/* The state of a polled condition wait that stands for request->count waiters in user space. */
struct monsync_shared_wait {
	u32 signals;		/* that user space has yet to hear of */
	u32 unused;		/* signals that no waiter has acted on yet */
	bool broadcast;
	int outcome;		/* of that broadcast */
};

enum monsync_wait_mode { MONSYNC_WAIT_ONE, MONSYNC_WAIT_ANY, MONSYNC_WAIT_ALL };

/*
 * One call that sleeps, or one descriptor that is polled, until its requests are granted.
 *
 * A waker has the request's object locked, and a waiter locks each of its objects before it
 * returns. So a waiter can live on the stack.
 */
struct monsync_waiter {
	struct monsync_request *requests;
	struct monsync_request *awaited;	/* the requests that it sleeps on; for ALL, only one */
	unsigned int nr_requests, nr_awaited;
	struct monsync_request *winner;		/* the first request to be granted or to fail */
	struct monsync_request *woken_for;	/* the first request that was woken to compete */
	struct monsync_task *sleeper;		/* the waiting thread, while that is in the module */
	wait_queue_head_t *wq;			/* the sleeper's, or the descriptor's, or NULL */
	struct monsync_shared_wait *shared;	/* only for a polled wait that stands for many */
	ktime_t deadline;
	ktime_t old_arrival;			/* of a call that restarts after a signal handler */
	enum monsync_wait_mode mode;
	bool is_polled;
	bool only_tries;			/* the call does not wait: its deadline had passed */
	bool has_slept;
	bool wants_more;			/* it waits for ALL, and still lacks a lock */
	bool watched;				/* it could be part of a deadlock */
};

/* The waiter of a call that waits for any or all of several locks. */
struct monsync_multi_waiter {
	struct monsync_waiter waiter;
	struct mutex nest;			/* see monsync_lock_objects() */
	struct monsync_request *obstacle;	/* for ALL: a request that cannot be granted */
};

/* An open file description. dev/handle.c */
struct monsync_handle {
	struct monsync_object *obj;
	struct file *file;
	struct list_head clients;
	bool by_process;	/* holds belong to the process: tokens, or MONSYNC_F_ANY_THREAD */
	bool any_thread;	/* it was made with MONSYNC_F_ANY_THREAD */
	bool may_acquire;	/* even if only through read() */
	int discarded;		/* dev/registry.c */
	int closes_seen;	/* obj->nr_closes when this handle was opened */

	/* dev/mmap.c: its mappings of the page and the words, sorted by address space. */
	spinlock_t mappings_lock;
	struct rb_root mappings;
};

/* What the last scan of a lock found in transfer in one entry of a line. lines/shares.c */
struct monsync_in_transfer {
	u32 index;	/* of the lock */
	u32 count;	/* a part of the lock's in_transfer, if that is not 0 */
};

/* A task on a handle; only clients hold or wait. A client ends before either does. core/client.c */
struct monsync_client {
	struct monsync_object *obj;
	struct monsync_handle *handle;
	struct monsync_task *process, *thread;		/* thread is NULL for a process */
	struct monsync_quota *quota;
	struct rb_node by_key, by_id;
	struct list_head handle_link, process_link, thread_link;
	refcount_t ref;		/* one until it ends, one while asleep in its suspension */
	u32 id;			/* its name in a word */
	bool is_unjoined;	/* it counts in obj->nr_unjoined */

	/* lines/ */
	u32 line_nr;		/* or 0 */
	struct monsync_line *line;
	u32 entries_ended;	/* how many of its entries its end has dealt with */
	seqcount_t moves;	/* of shares between the line and the holds */
	struct monsync_in_transfer in_transfer[MONSYNC_NR_ENTRIES];

	/* core/hold.c */
	struct rb_root holds;
	unsigned int nr_holds;
	struct monsync_hold only_hold;			/* unless the object is a set */
	struct list_head awaited;			/* a set's holds that have had waiters */

	/* Only on a queue with slots. */
	struct monsync_hold room_hold;			/* for room; only_hold is for messages */
	struct page *counters;				/* see MONSYNC_MAP_COUNTERS */
	u64 joins;					/* JOINs that have yet to map the counters */

	/* exit/members.c, for a process's client */
	struct monsync_member *member;

	/* kinds/barrier.c, for a thread's client */
	struct {
		bool checked_in;	/* it may arrive without calling the module */
		bool was_broken;	/* the barrier has broken since it checked in */
		u32 broken_round;	/* the round that was broken then */
	} party;

	/* kinds/tokens.c and dev/jobserver.c */
	struct {
		bool reads_tokens;	/* it has borrowed through read() */
		bool owes_token;	/* it has written a token that nobody had read */
		u32 ancestor;		/* the id of the last client whose tokens it wrote */
		u64 written_for_ancestors;	/* ancestors' tokens that it has written, and not read back */
		u64 written_by_descendants;	/* tokens that it has read, and descendants have written */
		pid_t interrupted;	/* the last thread whose read() is to restart */
		ktime_t arrival;	/* when that read() began to wait */
	} jobserver;

	/* dev/condition.c: a thread's wait or Hoare signal, which may outlive its system call. */
	struct {
		struct monsync_waiter waiter;
		struct monsync_request request;
	} suspension;
};

/**
 * monsync_init_lock() - set up an idle lock, and mark it as dirty
 * @lock: the lock
 * @obj: its object
 * @word: its word, or NULL for an eventcount
 *
 * Context: The object is locked, or no other thread can reach it yet.
 */
static inline void monsync_init_lock(struct monsync_lock *lock, struct monsync_object *obj,
				     atomic64_t *word)
{
	unsigned int i;

	*lock = (struct monsync_lock){ .obj = obj, .word = word };
	list_add_tail(&lock->dirty_link, &obj->dirty_locks);
	INIT_LIST_HEAD(&lock->sharers);
	INIT_LIST_HEAD(&lock->requests);
	INIT_LIST_HEAD(&lock->timeout_link);
	for (i = 0; i < MONSYNC_NR_PLAIN_LISTS; i++)
		INIT_LIST_HEAD(&lock->lists[i]);
}

/**
 * monsync_mark_dirty() - note that a lock has changed, so that the next unlock updates it
 * @lock: the lock
 *
 * Call this with every change to a lock. Only a set ever takes a lock off the dirty list.
 *
 * Context: The object is locked.
 */
static inline void monsync_mark_dirty(struct monsync_lock *lock)
{
	if (list_empty(&lock->dirty_link))
		list_add_tail(&lock->dirty_link, &lock->obj->dirty_locks);
}

/**
 * monsync_is_ordered() - does an object grant its locks strictly in turn?
 * @obj: the object
 *
 * It does so even if that leaves a lock idle until the waiter runs.
 *
 * Context: Any context.
 * Return: true with MONSYNC_F_FIFO or MONSYNC_F_PRIORITY.
 */
static inline bool monsync_is_ordered(const struct monsync_object *obj)
{
	return obj->flags & (MONSYNC_F_FIFO | MONSYNC_F_PRIORITY);
}

/**
 * monsync_is_polled() - is any handle of an object being polled?
 * @obj: the object
 *
 * Context: The object is locked, or else the result is only a guess.
 * Return: true if @obj->pollers is not empty.
 */
static inline bool monsync_is_polled(struct monsync_object *obj)
{
	/* No barrier is needed: a poller joins the wait queue before it takes the spinlock. */
	return waitqueue_active(&obj->pollers);
}

/**
 * monsync_is_polled_wait() - is a request a polled wait on a condition or an eventcount?
 * @req: the request
 *
 * Such a request is only notified, and is never granted the lock.
 *
 * Context: The object is locked.
 * Return: true if it is.
 */
static inline bool monsync_is_polled_wait(const struct monsync_request *req)
{
	return req->op == MONSYNC_OP_WAIT && req->waiter->is_polled;
}

/**
 * monsync_object_get() - take a reference to an object
 * @obj: the object
 *
 * Context: Any context.
 * Return: @obj.
 */
static inline struct monsync_object *monsync_object_get(struct monsync_object *obj)
{
	refcount_inc(&obj->ref);
	return obj;
}

/**
 * monsync_object_put_nowait() - drop a reference to an object, and free it from the workqueue
 * @obj: the object
 *
 * Freeing an object can wait for an ordinary worker. This is for callers that must not.
 *
 * Context: Any context.
 */
static inline void monsync_object_put_nowait(struct monsync_object *obj)
{
	if (refcount_dec_and_test(&obj->ref))
		queue_work(monsync_wq, &obj->free);
}

#endif /* MONSYNC_CORE_STATE_H */
