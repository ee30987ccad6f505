/* SPDX-License-Identifier: GPL-2.0 */
/*
 * An object is used through handles. A thread or process (an actor) that uses a
 * handle is a client, and only clients hold anything. Whatever a client waits
 * for is a request in one of the object's queues, and a waiter sleeps on, or
 * polls, one or more requests.
 *
 * Lock order, outermost first:
 *
 *   registry_lock (registry.c), then the VFS's locks, or the table of minors
 *   search_lock (deadlock.c), or all_lock (many.c)
 *   monsync_object.lock: one at a time, or several under all_lock
 *   actors_lock (actor.c)
 *
 * quota_lock (quota.c) nests with none of the last three. User memory is never
 * touched under any of them.
 */
#ifndef MONSYNC_CORE_H
#define MONSYNC_CORE_H

#include <linux/hrtimer.h>
#include <linux/kref.h>
#include <linux/ktime.h>
#include <linux/list.h>
#include <linux/llist.h>
#include <linux/monsync.h>
#include <linux/poll.h>
#include <linux/rbtree.h>
#include <linux/sched/signal.h>
#include <linux/spinlock.h>
#include <linux/uaccess.h>
#include <linux/workqueue.h>

#include "compat.h"

/* How long running threads may go on overtaking a sleeper. */
#define MONSYNC_PATIENCE_NS NSEC_PER_MSEC

struct mmu_notifier;
struct monsync_cycle;
struct monsync_object;
struct monsync_quota;
struct monsync_request;
struct seq_file;

/* All that differs between the kinds. Called with the object locked. */
struct monsync_rules {
	const char *name;
	u32 flags;	/* the MONSYNC_F_* that it allows */
	u32 ops;	/* a bit for each MONSYNC_OP_* that acquires it */
	/* May a newcomer have it now? */
	bool (*admits)(struct monsync_object *obj, const struct monsync_request *req);
	/* The queued request that can be served now, if any. */
	struct monsync_request *(*next)(struct monsync_object *obj);
	/* May this request be overtaken, if the object is not FIFO? */
	bool (*yields)(const struct monsync_request *req, ktime_t now);
};

struct monsync_object {
	/* Constant. */
	const struct monsync_rules *rules;
	struct monsync_page *page;
	u32 kind, flags, max;
	u64 id, data_size;
	struct file *data;
	struct monsync_quota *quota;
	kuid_t creator;
	char name[MONSYNC_NAME_SIZE];

	struct kref ref;

	/* The registry's. */
	struct rb_node by_name;
	struct dentry *node;
	u32 minor;
	atomic_t nr_handles;	/* of a temporary object */

	/*
	 * Guards all that follows, and the object's clients and requests. Take
	 * it through monsync_lock(), which makes these fields the truth.
	 */
	spinlock_t lock;
	u64 published;		/* the word as the module last wrote it */
	struct hrtimer closer;	/* when a hand-over is due, closes the word and rouses */
	bool mapped;		/* until the page is mapped, the word is of no interest */

	/* Holds. There is an owner or there are shares, never both. */
	struct monsync_client *owner;
	u64 shares;		/* read locks, or tokens that are borrowed or promised */
	u64 tokens;		/* free ones */
	struct list_head holders;
	bool inconsistent;
	bool readers_turn;	/* a writer has left, and readers have not been served */

	/* Who the word can name. */
	struct monsync_client *seats[MONSYNC_NR_SEATS];
	u32 seats_lent, seats_holding;
	struct monsync_client *standing;	/* the reader who has no seat */
	struct rb_root clients, ids;
	u32 last_id;

	struct rb_root queues;	/* requests, by queue and then by place */
	ktime_t last_place, last_handover;
	struct monsync_request *nudged;		/* to come and compete, now or once roused */
	struct task_struct *to_wake;		/* once the lock is dropped */

	/* Set under the lock, but taken by whoever wakes it: the nudged one, if left asleep. */
	struct task_struct *unroused;

	/* Hints for spin.c, kept with no lock. */
	atomic_t lookouts;
	unsigned int luck;	/* rises with each spin that ends a wait */
	ktime_t last_wake;
	bool waking;		/* a waiter has been woken, and has probably not run yet */

	wait_queue_head_t pollers;		/* of a semaphore's node */
	u64 offered;				/* the tokens that they were told of */

	u64 alarms;		/* deaths that woke every condition waiter */
	u64 contended, deaths, deadlocks;
	struct monsync_cycle *cycle;
	u64 stuck_in_pass;	/* of a search for a deadlock */
};

/* An open file description. */
struct monsync_handle {
	struct monsync_object *obj;
	struct list_head clients;
	bool may_borrow;	/* through read(): the opener had write permission */
};

/* A thread or a process whose end the module watches for. */
struct monsync_actor {
	const void *key;		/* task, or else pid */
	struct task_struct *task;	/* NULL for a process */
	struct pid *pid;
	struct mmu_notifier *notifier;	/* NULL for a thread */
	struct work_struct burial;
	struct llist_node of_buried;

	/* Under actors_lock. */
	struct hlist_node by_key;
	struct list_head clients;
	bool dead;

	bool polls;			/* the thread has made a pollable request */
	struct monsync_waiter *suspect;	/* its long sleep, under search_lock */
};

enum monsync_queue {
	MONSYNC_Q_URGENT,
	MONSYNC_Q_ENTRY,	/* all who wait for the object, but for readers */
	MONSYNC_Q_READERS,
	MONSYNC_Q_AWAY,		/* would be in ENTRY, but is stopped or in a handler */
	MONSYNC_Q_COND,		/* and on, one for each condition */
};

/*
 * A grant is only a promise until its waiter claims it on the way back to user
 * space. Until then it can be taken back and passed on, with no harm done.
 */
struct monsync_request {
	struct monsync_object *obj;
	struct monsync_waiter *waiter;
	struct monsync_client *client;	/* NULL unless attached */
	struct list_head of_client;
	struct rb_node in_queue;
	enum { MONSYNC_IDLE, MONSYNC_QUEUED, MONSYNC_GRANTED } state;
	u32 op, queue;
	u64 count;			/* tokens, or levels of nesting */
	ktime_t place;			/* when it arrived; queues are in this order */
	int result;			/* of the grant, or why it failed */
};

/* A waiter's part in a search for a deadlock, under search_lock. */
struct monsync_trail {
	struct list_head node;
	u64 seen, acquitted;		/* the pass and the search that last did so */
	struct monsync_request *blocks;	/* the request that led here */
	bool by_holding;		/* rather than by being ahead in the queue */
};

struct monsync_waiter {
	struct monsync_request *requests;
	unsigned int nr_requests;
	struct monsync_request *winner;	/* the first to be granted or to fail */
	struct task_struct *task;	/* who sleeps, if anyone does */
	wait_queue_head_t *pollers;	/* or who polls */
	bool asleep;			/* the task needs waking, and is not just spinning */
	bool gathering;			/* an "all" that still lacks something */
	bool competes;			/* it can be nudged instead of granted */
	bool looks_out;			/* see spin.c; only its task uses this */
	struct monsync_actor *thread;	/* set if it could be part of a deadlock */
	ktime_t since;			/* when it first queued */
	struct monsync_trail trail;
};

/* A condition wait or a Hoare signal, which may outlive its system call. */
struct monsync_suspension {
	struct monsync_waiter waiter;
	struct monsync_request request;
	u32 cond;
	int outcome;			/* of the wait for the condition */
	enum { MONSYNC_UNSIGNALLED, MONSYNC_SIGNALLED, MONSYNC_HANDED } signal;
	u64 alarms;			/* the object's count at the start */
};

/* A thread (for a semaphore, a process) on one handle. It ends before any of them. */
struct monsync_client {
	struct monsync_object *obj;
	struct monsync_handle *handle;
	struct monsync_actor *process, *thread;
	struct rb_node by_key, by_id;
	struct list_head of_handle, of_process, of_thread, of_holders;
	struct list_head requests;
	refcount_t ref;			/* one until it ends, one while asleep in suspension */
	u32 id, seat;			/* seat is a bit of seats_lent, or 0 */
	u64 held, promised;
	bool reads_tokens;		/* it has borrowed through read() */
	struct monsync_suspension suspension;
};

static inline bool monsync_suspended(const struct monsync_client *client)
{
	return client->suspension.request.client;
}

static inline bool monsync_is_nudged(const struct monsync_waiter *waiter)
{
	return READ_ONCE(waiter->requests->obj->nudged) == waiter->requests;
}

/* It will never run in user space again, though it has not been ended yet. */
static inline bool monsync_is_gone(const struct monsync_client *client)
{
	return READ_ONCE(client->process->dead) ||
	       (client->thread && READ_ONCE(client->thread->task->flags) & PF_EXITING);
}

static inline bool monsync_op_is_valid(const struct monsync_object *obj, u32 op, u32 count)
{
	return op <= MONSYNC_OP_WRITE && obj->rules->ops & BIT(op) &&
	       count && count <= (obj->max ?: 1);
}

static inline bool monsync_op_is_exclusive(u32 op)
{
	return op != MONSYNC_OP_READ && op != MONSYNC_OP_DOWN && op != MONSYNC_OP_BORROW;
}

/* The way that a holder holds its object, as a MONSYNC_OP_*. */
static inline u32 monsync_holding_op(const struct monsync_client *client)
{
	if (client->obj->kind == MONSYNC_KIND_RWLOCK)
		return client->obj->owner == client ? MONSYNC_OP_WRITE : MONSYNC_OP_READ;
	return client->obj->kind == MONSYNC_KIND_SEM ? MONSYNC_OP_BORROW : MONSYNC_OP_ENTER;
}

static inline bool monsync_is_polled(struct monsync_object *obj)
{
	/* No barrier is needed: a poller joins the queue before it takes the object's lock. */
	return waitqueue_active(&obj->pollers);
}

/* shmem says ENOSPC when it cannot allocate an inode, but here that means the quota. */
static inline int monsync_shmem_error(int err)
{
	return err == -ENOSPC ? -ENOMEM : err;
}

static inline bool monsync_file_allows(const struct file *file, fmode_t mode)
{
	return (file->f_mode & mode) == mode;
}

/* acquire.c */
int monsync_acquire(struct monsync_client *client, u32 op, u32 count, u64 user_deadline,
		    ktime_t *place);
ktime_t monsync_place_from_user(u64 place);
void monsync_place_to_user(__u64 __user *user, u64 was, ktime_t place, int result);
long monsync_ioctl_acquire(struct monsync_handle *handle, unsigned long arg);

/* actor.c */
struct monsync_actor *monsync_actor_process(void);
struct monsync_actor *monsync_actor_thread(void);
void monsync_actor_link(struct monsync_client *client);
void monsync_actor_unlink(struct monsync_client *client);
int monsync_actor_init(void);
void monsync_actor_exit(void);

/* client.c */
struct monsync_client *monsync_client_by_id(struct monsync_object *obj, u32 id);
struct monsync_client *monsync_client_of_process(struct monsync_object *obj,
						 struct monsync_handle *handle);
struct monsync_client *monsync_client_sibling(struct monsync_client *client);
struct monsync_client *monsync_client_lock(struct monsync_handle *handle);
struct monsync_client *monsync_client_lock_holder(struct monsync_handle *handle, bool or_suspended);
void monsync_client_put(struct monsync_client *client);
void monsync_client_end(struct monsync_client *client);
bool monsync_client_reap_holder(struct monsync_object *obj);
void monsync_client_reap_all(struct monsync_object *obj);

/* control.c */
int monsync_control_init(void);
void monsync_control_exit(void);

/* cycle.c */
void monsync_cycle_record(struct monsync_waiter *victim);
void monsync_cycle_put(struct monsync_cycle *cycle);
long monsync_ioctl_cycle(struct monsync_handle *handle, unsigned long arg);

/* deadlock.c */
ktime_t monsync_deadlock_first_look(const struct monsync_waiter *waiter);
ktime_t monsync_deadlock_look(struct monsync_waiter *waiter);
void monsync_deadlock_forget(struct monsync_waiter *waiter);

/* handle.c */
extern const struct file_operations monsync_handle_fops;
struct file *monsync_handle_anonymous(struct monsync_object *obj);
bool monsync_is_last_close(struct file *file, fl_owner_t table);

/* hold.c */
void monsync_hold_adjust(struct monsync_client *client, s64 held, s64 promised);
void monsync_hold_release(struct monsync_client *client, u64 count);
void monsync_hold_owner_died(struct monsync_object *obj);
long monsync_ioctl_release(struct monsync_handle *handle, unsigned long arg);
long monsync_ioctl_mark_consistent(struct monsync_handle *handle, unsigned long arg);

/* inspect.c */
long monsync_ioctl_info(struct monsync_handle *handle, unsigned long arg);
long monsync_ioctl_inspect(struct monsync_handle *handle, unsigned long arg);
void monsync_show_fdinfo(struct seq_file *m, struct file *file);

/* jobserver.c */
ssize_t monsync_jobserver_read(struct file *file, char __user *buf, size_t len, loff_t *pos);
ssize_t monsync_jobserver_write(struct file *file, const char __user *buf, size_t len,
				loff_t *pos);
__poll_t monsync_jobserver_poll(struct file *file, poll_table *table);
void monsync_jobserver_offer(struct monsync_object *obj);

/* many.c */
long monsync_ioctl_any(struct monsync_handle *handle, unsigned long arg);
long monsync_ioctl_all(struct monsync_handle *handle, unsigned long arg);

/* mmap.c */
int monsync_mmap(struct file *file, struct vm_area_struct *vma);

/* monitor.c */
extern const struct monsync_rules monsync_monitor_rules;
void monsync_monitor_deliver(struct monsync_object *obj, u32 post);
void monsync_monitor_alarm(struct monsync_object *obj);
void monsync_monitor_abandon(struct monsync_client *client);
long monsync_ioctl_wait(struct monsync_handle *handle, unsigned long arg);
long monsync_ioctl_cancel_wait(struct monsync_handle *handle, unsigned long arg);
long monsync_ioctl_signal(struct monsync_handle *handle, unsigned long cond);
long monsync_ioctl_broadcast(struct monsync_handle *handle, unsigned long cond);
long monsync_ioctl_signal_leave(struct monsync_handle *handle, unsigned long cond);

/* node.c */
struct dentry *monsync_node_draft(dev_t dev, umode_t mode, kuid_t uid, kgid_t gid);
struct file *monsync_node_open(struct dentry *node);
int monsync_node_publish(struct dentry *node, const char *name);
void monsync_node_remove(struct dentry *node);
int monsync_node_init(void);
void monsync_node_exit(void);

/* object.c */
bool monsync_object_args_are_valid(const struct monsync_ioc_create *args);
struct monsync_object *monsync_object_create(const struct monsync_ioc_create *args);
void monsync_object_put(struct monsync_object *obj);
void monsync_unlock(struct monsync_object *obj);

/* pollable.c */
long monsync_ioctl_request(struct monsync_handle *handle, unsigned long arg);

/* queue.c */
struct monsync_request *monsync_queue_first(struct monsync_object *obj, u32 queue);
struct monsync_request *monsync_queue_after(struct monsync_request *req);
struct monsync_request *monsync_queue_from(struct monsync_object *obj, u32 queue);
void monsync_queue_add(struct monsync_request *req, u32 queue);
void monsync_queue_del(struct monsync_request *req);
void monsync_queue_serve(struct monsync_object *obj);
void monsync_queue_compete(struct monsync_request *req);

/* quota.c */
struct monsync_quota *monsync_quota_charge(u64 data_size);
void monsync_quota_refund(struct monsync_quota *quota, u64 data_size);

/* registry.c */
bool monsync_name_is_valid(const char name[MONSYNC_NAME_SIZE]);
struct file *monsync_registry_create(struct monsync_ioc_create *args);
int monsync_registry_unlink(const char *name);
struct monsync_object *monsync_registry_open(struct inode *inode);
void monsync_registry_close(struct monsync_object *obj);
int monsync_registry_init(void);
void monsync_registry_exit(void);

/* request.c */
int monsync_request_attach(struct monsync_request *req, struct monsync_client *client);
int monsync_request_shortcut(struct monsync_client *client, u32 op, u32 count);
bool monsync_request_admitted(struct monsync_request *req);
void monsync_request_enqueue(struct monsync_request *req);
void monsync_request_promise(struct monsync_request *req);
void monsync_request_grant(struct monsync_request *req);
int monsync_request_claim(struct monsync_request *req);
void monsync_request_withdraw(struct monsync_request *req);
void monsync_request_detach(struct monsync_request *req);
void monsync_request_fail(struct monsync_request *req, int error);

/* rwlock.c */
extern const struct monsync_rules monsync_rwlock_rules;
long monsync_ioctl_downgrade(struct monsync_handle *handle, unsigned long arg);
long monsync_ioctl_try_upgrade(struct monsync_handle *handle, unsigned long arg);

/* sem.c */
extern const struct monsync_rules monsync_sem_rules;
long monsync_ioctl_up(struct monsync_handle *handle, unsigned long count);
long monsync_ioctl_give_back(struct monsync_handle *handle, unsigned long count);

/* spin.c */
bool monsync_may_yield(ktime_t deadline);
void monsync_spin_note_wake(struct monsync_object *obj);
void monsync_spin_enlist(struct monsync_waiter *waiter);
bool monsync_spin_delegate(struct monsync_request *req);
void monsync_spin(struct monsync_waiter *waiter, ktime_t deadline);

/* waiter.c */
ktime_t monsync_deadline(u64 user_ns);
bool monsync_deadline_passed(ktime_t deadline);
bool monsync_waiter_settle(struct monsync_request *req);
void monsync_waiter_wake(struct monsync_request *req);
void monsync_waiter_rouse(struct monsync_object *obj);
int monsync_waiter_sleep(struct monsync_waiter *waiter, ktime_t deadline);

/* word.c */
void monsync_word_init(struct monsync_object *obj);
void monsync_word_close(struct monsync_object *obj);
void monsync_word_arm_timer(struct monsync_object *obj);
void monsync_word_publish(struct monsync_object *obj);
bool monsync_word_looks_free(struct monsync_object *obj);
void monsync_word_unseat(struct monsync_client *client);
long monsync_ioctl_join(struct monsync_handle *handle, unsigned long arg);

/* With the lock just taken: stops the library's fast paths, and learns what they have done. */
static inline void monsync_catch_up(struct monsync_object *obj)
{
	if (obj->mapped)
		monsync_word_close(obj);
}

static inline void monsync_lock(struct monsync_object *obj)
{
	spin_lock(&obj->lock);
	__release(&obj->lock); /* sparse cannot follow "locked, unless it fails"; lockdep can */
	monsync_catch_up(obj);
}

#endif /* MONSYNC_CORE_H */
