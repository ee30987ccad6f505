/* SPDX-License-Identifier: MIT */
/*
 * libmonsync: monitors, semaphores and reader/writer locks for processes, which
 * keep working when any participant is killed.
 *
 * A result of 0 or more means that the operation happened. A negative errno means that it did not,
 * and that the caller holds what it held before. A valid release never fails. No call changes errno
 * or is a cancellation point.
 *
 *   -ETIMEDOUT   the deadline passed; a call that need not wait never times out
 *   -EINTR       a signal handler without SA_RESTART ran
 *   -EPERM       the caller lacks the hold that this needs, or may not unlink
 *   -EDEADLK     the thread holds the object already, or was chosen to end a deadlock
 *   -EOVERFLOW   free, borrowed and granted tokens would pass the semaphore's max
 *   -ENODEV      the module is not loaded
 *   -ENOENT, -EACCES, -EEXIST   as for a file
 *   -EPROTOTYPE  the object exists as another kind, or does not match
 *   -EINVAL      a bad name, flag, condition or count, or the wrong kind
 *   -ENOSPC      past the user's limit on objects, data or records
 *   -EBADF       the handle is read-only, or its descriptor was closed or replaced
 *   -EPROTO      the library and the module are from different releases
 *   -ECONNRESET  a member has died or closed its handle: see monsync_enroll()
 *   -EBUSY       a wait or Hoare signal by a thread with an unfinished request on that monitor
 *
 * Any thread may use a handle. Monitors and locks are held by a thread and a
 * handle. Tokens, and whatever is taken through a MONSYNC_ANY_THREAD handle, are
 * held by a process and a handle. After fork(), the child can use the parent's
 * handles, and holds nothing. monsync(7) has more.
 */
#ifndef MONSYNC_H
#define MONSYNC_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/uio.h>

#ifdef __cplusplus
extern "C" {
#endif

#pragma GCC visibility push(default)

#define MONSYNC_VERSION "2.0.0"

/* Private: skips the PLT, for calls so short that its extra jump would be measurable. */
#if defined(__GNUC__) && __GNUC__ >= 6 && !defined(__clang__)
#define MONSYNC_FAST_ __attribute__((noplt))
#else
#define MONSYNC_FAST_
#endif

/* The compiler warns if the result of such a call is ignored. */
#ifdef __GNUC__
#define MONSYNC_MUST_CHECK_ __attribute__((warn_unused_result))
#else
#define MONSYNC_MUST_CHECK_
#endif

struct monsync;

/* The caller holds the object, but an owner died, so the data may be half-written. */
#define MONSYNC_OWNER_DIED 1

/* Deadlines are absolute CLOCK_MONOTONIC nanoseconds. */
#define MONSYNC_NOWAIT	UINT64_C(0)
#define MONSYNC_FOREVER	UINT64_MAX

/* The deadline @ms from now. It saturates at MONSYNC_FOREVER. */
uint64_t monsync_after_ms(uint64_t ms);

/* A constant description of any result of this library. */
const char *monsync_strerror(int result);

/*
 * As monsync_strerror(). But if @result came from the calling thread's last failed call, the text
 * names that call's own cause, such as "a new set needs a count of locks".
 */
const char *monsync_explain(int result);

/* Objects */

enum {
	MONSYNC_CREATE		= 1 << 0,
	MONSYNC_EXCL		= 1 << 1,	/* with MONSYNC_CREATE: the object must be new */
	MONSYNC_TEMPORARY	= 1 << 2,	/* unlink when the last handle is gone */
	MONSYNC_FIFO		= 1 << 3,	/* not barriers or slots: nobody overtakes a waiter */
	MONSYNC_HOARE		= 1 << 4,	/* monitor; without it, Mesa */
	MONSYNC_RECURSIVE	= 1 << 5,	/* monitor */
	MONSYNC_PREFER_READERS	= 1 << 6,	/* rwlock, set; with neither, phase-fair */
	MONSYNC_PREFER_WRITERS	= 1 << 7,
	MONSYNC_READ_ONLY	= 1 << 8,	/* monsync_open(): only to inspect and to peek */
	MONSYNC_PRIORITY	= 1 << 9,	/* the same kinds: real-time order and inheritance */
	MONSYNC_ANY_THREAD	= 1 << 10,	/* this handle's holds belong to the process */
	MONSYNC_QUEUE		= 1 << 11,	/* only reported: the monitor is a queue's */
	MONSYNC_PEEKABLE	= 1 << 12,	/* monitor or rwlock, with data: see monsync_peek() */
	MONSYNC_POPULATE	= 1 << 13,	/* take the data's memory at creation, or fail with -ENOMEM */

	/* Only for anonymous objects: see "For language bindings". */
	MONSYNC_MONITORS	= 1 << 14,	/* set */
	MONSYNC_SEMAPHORES	= 1 << 15,	/* set */
	MONSYNC_UNBOUNDED	= 1 << 16,	/* byte queue */
};

enum monsync_kind {
	MONSYNC_MONITOR = 1,
	MONSYNC_SEM,
	MONSYNC_RWLOCK,
	MONSYNC_SET,
	MONSYNC_SLOTS,		/* a queue with slots; condition 0 is for messages, and 1 for room */
	MONSYNC_BARRIER,
};

/* NULL or zeroes give the defaults. */
struct monsync_attr {
	uint32_t mode;		/* 0 means 0600 */
	uint32_t value, max;	/* semaphore; max 0 means INT32_MAX */
	uint32_t reserved0;
	uint64_t data_size;
	uint64_t undo_size;	/* monitor, rwlock, each lock of a set: bytes of undo log */
	uint32_t count;		/* a set's locks, a barrier's parties, or a queue's slots, if any */
	uint32_t reserved1;
	uint64_t message_size;	/* queue with a count: the most bytes in a message */
	uint64_t reserved[2];	/* must be zero, as must reserved0 and reserved1 */
};

/*
 * Open or create NAME, /NAME or /dev/monsync/NAME, where NAME is 1 to 128 of
 * A-Z a-z 0-9 . _ - and neither starts with a dot nor is "control". A NULL name
 * makes an anonymous object. mode, value and MONSYNC_TEMPORARY apply only at
 * creation. A policy flag, max, size or count that is given must match an
 * existing object; with MONSYNC_CREATE, so must the defaults.
 *
 * MONSYNC_ANY_THREAD is for this handle only, and not for a semaphore or a barrier. Any thread may
 * release what was taken through it, and a thread's end changes nothing. Nothing nests: a second
 * acquisition waits as another process's would.
 */
int monsync_monitor_open(struct monsync **out, const char *name, unsigned int flags,
			 const struct monsync_attr *attr);
int monsync_sem_open(struct monsync **out, const char *name, unsigned int flags,
		     const struct monsync_attr *attr);
int monsync_rwlock_open(struct monsync **out, const char *name, unsigned int flags,
			const struct monsync_attr *attr);

/* Open an existing object of any kind. @flags is 0, MONSYNC_READ_ONLY or MONSYNC_ANY_THREAD. */
int monsync_open(struct monsync **out, const char *name, unsigned int flags);

/* Another handle of the same object, named or not. @flags is 0 or MONSYNC_ANY_THREAD. */
int monsync_reopen(struct monsync **out, struct monsync *obj, unsigned int flags);

/*
 * Owns @fd on success, and moves it if it is 0, 1 or 2. A descriptor that is not
 * an object's is -EINVAL. If the process has another struct monsync for the same
 * open file description, nested holds must not be taken through both.
 */
int monsync_from_fd(struct monsync **out, int fd);

/* The handle's descriptor, which the caller must not close. Returns -EBADF if it has been closed. */
int monsync_fd(const struct monsync *obj);

/* The object's data, or NULL if it has none. @size may be NULL. */
void *monsync_data(struct monsync *obj, size_t *size);

/* The exclusive holder says that it has repaired what a dead owner left. */
int monsync_mark_consistent(struct monsync *obj);

/* Ends the holds as a death would. Must not race with other calls on @obj. NULL is fine. */
void monsync_close(struct monsync *obj);

/* Removes the name. Open handles keep working. */
int monsync_unlink(const char *name);

/* As monsync_unlink(), but -EBUSY while any handle is open that could acquire the object. */
int monsync_unlink_idle(const char *name);

/*
 * Rollback, for a monitor or an rwlock that has an undo log
 *
 * Giving up the exclusive hold of a consistent object commits, which empties the
 * log. So does monsync_mark_consistent().
 *
 *   -EINVAL   there is no log, or the range is outside the data
 *   -EUCLEAN  the log has been overwritten
 */

/* Each save takes its own size in the log, plus this many bytes. */
#define MONSYNC_SAVE_OVERHEAD 16

/*
 * The exclusive holder saves a range of the object's data, before it changes it. It is refused if
 * the log is full (-ENOSPC) or the object is inconsistent (-EOWNERDEAD), except inside a repair
 * function. Either refusal makes the log incomplete until this owner commits or rolls back.
 */
MONSYNC_MUST_CHECK_ int monsync_save(struct monsync *obj, const void *at, size_t size);

/*
 * Puts back all that was saved since the last commit, and marks the object consistent. It is
 * -ENOSPC if an earlier owner left the log incomplete. After that or -EUCLEAN, nothing has
 * been put back, and the object is inconsistent.
 */
int monsync_rollback(struct monsync *obj);

/*
 * Copies a range of a peekable object's data, as it was at a moment when nobody held the
 * object exclusively. It takes no lock and never delays a writer, and a read-only handle will do.
 *
 *   MONSYNC_OWNER_DIED  the copy was made, and may be half-written
 *   -ETIMEDOUT          writers kept the object busy, and the copy is not valid
 *   -EDEADLK            the caller holds the object exclusively
 *   -EINVAL             the object is not peekable, or the range is outside its data
 */
MONSYNC_FAST_ int monsync_peek(struct monsync *obj, const void *at, void *copy, size_t size,
			       uint64_t deadline);

/* Monitors. Conditions are the numbers 0 to 1023. */

MONSYNC_FAST_ int monsync_enter(struct monsync *monitor, uint64_t deadline);
MONSYNC_FAST_ int monsync_leave(struct monsync *monitor);

/*
 * Returns inside the monitor, even with -ETIMEDOUT, -EINTR or -ECONNRESET. 0 means that the caller
 * was signalled. MONSYNC_OWNER_DIED does not mean that, so test the condition again.
 */
int monsync_wait(struct monsync *monitor, unsigned int cond, uint64_t deadline);

/*
 * Mesa only. As monsync_wait(), but it also returns -ECANCELED, inside the monitor, once the
 * descriptor @cancel is readable.
 */
int monsync_wait_cancellable(struct monsync *monitor, unsigned int cond, int cancel, uint64_t deadline);

/* Under Hoare, the waiter runs first, and the result can be MONSYNC_OWNER_DIED. */
int monsync_signal(struct monsync *monitor, unsigned int cond);

/* Mesa only. */
int monsync_broadcast(struct monsync *monitor, unsigned int cond);

/* Passes the monitor straight to the first waiter, if any, and returns outside. */
int monsync_signal_leave(struct monsync *monitor, unsigned int cond);

/* Semaphores. All @n tokens are taken at once, or none. */

/* P and V, which a death does not undo. monsync_up() is async-signal-safe. */
MONSYNC_FAST_ int monsync_down(struct monsync *sem, uint32_t n, uint64_t deadline);
MONSYNC_FAST_ int monsync_up(struct monsync *sem, uint32_t n);

/* P and V for a resource: what a process has borrowed comes back when it dies. */
MONSYNC_FAST_ int monsync_borrow(struct monsync *sem, uint32_t n, uint64_t deadline);
MONSYNC_FAST_ int monsync_give_back(struct monsync *sem, uint32_t n);

/* Returns the number of free tokens, which may change at any time. */
int monsync_sem_value(struct monsync *sem);

/*
 * Removes @n tokens for good, and never waits: free ones at once, and the rest as they are given
 * back or added, ahead of every waiter. It is -EINVAL if fewer than @n are free or borrowed, less
 * those that are owed already.
 */
int monsync_sem_reduce(struct monsync *sem, uint32_t n);

/* Reader/writer locks */

MONSYNC_FAST_ int monsync_read_lock(struct monsync *rwlock, uint64_t deadline);
MONSYNC_FAST_ int monsync_write_lock(struct monsync *rwlock, uint64_t deadline);
MONSYNC_FAST_ int monsync_unlock(struct monsync *rwlock);
int monsync_downgrade(struct monsync *rwlock);

/* Turns the only read lock into the write lock; -ETIMEDOUT if there are other readers. */
int monsync_try_upgrade(struct monsync *rwlock);

/*
 * Sets: many reader/writer locks behind one descriptor
 *
 * To create one, give a count of 1 to MONSYNC_MAX_LOCKS. Each lock behaves as an
 * rwlock does, and is consistent or not by itself.
 */

#define MONSYNC_MAX_LOCKS 16777216

int monsync_set_open(struct monsync **out, const char *name, unsigned int flags,
		     const struct monsync_attr *attr);
MONSYNC_FAST_ int monsync_set_read_lock(struct monsync *set, uint32_t index, uint64_t deadline);
MONSYNC_FAST_ int monsync_set_write_lock(struct monsync *set, uint32_t index, uint64_t deadline);
MONSYNC_FAST_ int monsync_set_unlock(struct monsync *set, uint32_t index);
int monsync_set_downgrade(struct monsync *set, uint32_t index);
int monsync_set_try_upgrade(struct monsync *set, uint32_t index);
int monsync_set_mark_consistent(struct monsync *set, uint32_t index);

/* As monsync_save() and monsync_rollback(). With an undo_size, each lock has a log of that size. */
MONSYNC_MUST_CHECK_ int monsync_set_save(struct monsync *set, uint32_t index, const void *at, size_t size);
int monsync_set_rollback(struct monsync *set, uint32_t index);

/*
 * Opens an object of any @kind. With MONSYNC_MONITOR and MONSYNC_QUEUE, it opens the object that
 * monsync_queue_open() would.
 */
int monsync_open_kind(struct monsync **out, enum monsync_kind kind, const char *name, unsigned int flags,
		      const struct monsync_attr *attr);

/* NULL if @name is valid, or else a constant text that says which rule it breaks. */
const char *monsync_name_fault(const char *name);

/* Returns how many locks are inconsistent, and stores the lowest indexes that fit. */
int monsync_set_inconsistent(struct monsync *set, uint32_t *indexes, size_t capacity);

/*
 * Members of a monitor, a barrier or a queue's object
 *
 * A member is a process and its handle. One that ends, or closes the handle, without resigning is
 * lost, and keeps its number until it is forgotten. While a member is lost, waits on a monitor's
 * conditions or at a barrier give -ECONNRESET. So does a get that would wait, if a producer is lost
 * and none is enrolled, and likewise a put for consumers.
 */

#define MONSYNC_MAX_MEMBERS 4096

/* The roles on a queue. Elsewhere the role is 0. */
enum { MONSYNC_PRODUCER = 1, MONSYNC_CONSUMER = 2 };

/*
 * Returns the member's number, which is the lowest that was free, or the same again for a member.
 * On a queue, it first forgets the lost members of @role.
 */
int monsync_enroll(struct monsync *obj, unsigned int role);

/* It is -EPERM if the process is no member through this handle. */
int monsync_resign(struct monsync *obj);

/* Returns how many members are lost, and stores the lowest numbers that fit. */
int monsync_lost(struct monsync *obj, uint32_t *numbers, size_t capacity);

/* It is -ENOENT if no lost member has @number. */
int monsync_forget(struct monsync *obj, uint32_t number);

struct monsync_member {
	uint32_t number;
	int32_t pid;		/* 0 if unknown in the caller's PID namespace */
	uint32_t role;
	uint32_t lost;
	int32_t status;		/* what wait() reports for a lost member that has ended, else -1 */
	uint32_t reserved[3];
};

/* As monsync_lost(), for every member, enrolled or lost. */
int monsync_members(struct monsync *obj, struct monsync_member *members, size_t capacity);

/* Barriers. To create one, give the number of parties as the count. */

#define MONSYNC_BARRIER_LAST 2

int monsync_barrier_open(struct monsync **out, const char *name, unsigned int flags,
			 const struct monsync_attr *attr);

/*
 * Enrolls the process, and waits for the other parties. Returns MONSYNC_BARRIER_LAST to one party of
 * each round, and 0 to the others. -ETIMEDOUT and -EINTR withdraw only the caller. Each member that
 * is enrolled when another is lost gets -ECONNRESET at least once, even after a reset.
 */
MONSYNC_FAST_ int monsync_barrier_wait(struct monsync *barrier, uint64_t deadline);

/* Forgets the lost members and starts a new round. It does nothing unless a member is lost. */
int monsync_barrier_reset(struct monsync *barrier);

/*
 * Queues of messages
 *
 * A queue that is created with a count has that many slots of message_size bytes each, and delivers
 * a message again if its consumer dies. A queue without a count is a byte queue: a bounded buffer
 * in a monitor, which repairs itself, and delivers each message at most once.
 */

#define MONSYNC_MAX_SLOTS 16777216
#define MONSYNC_MIN_QUEUE_SIZE 48	/* the smallest data_size of a bounded byte queue */

struct monsync_queue;

int monsync_queue_open(struct monsync_queue **out, const char *name, unsigned int flags,
		       const struct monsync_attr *attr);
int monsync_queue_put(struct monsync_queue *queue, const void *message, size_t size,
		      uint64_t deadline);
int monsync_queue_get(struct monsync_queue *queue, void *buffer, size_t capacity, size_t *size,
		      uint64_t deadline);
void monsync_queue_close(struct monsync_queue *queue);

/*
 * On success, the queue owns @monitor, which may be read-only. An object that is not a queue is
 * -EPROTOTYPE.
 */
int monsync_queue_from_monitor(struct monsync_queue **out, struct monsync *monitor);

/*
 * The queue's object, for inspection or for its descriptor. The caller must not close it. poll()
 * reports that descriptor as readable while a get need not wait, and as writable while a put need
 * not wait.
 */
struct monsync *monsync_queue_monitor(struct monsync_queue *queue);

/*
 * For an event loop. Each returns a descriptor that becomes readable when a get, or a put of @size
 * bytes, is worth trying with MONSYNC_NOWAIT. The caller makes that call, closes the descriptor,
 * and asks for another if the call timed out.
 */
int monsync_queue_poll_get(struct monsync_queue *queue);
int monsync_queue_poll_put(struct monsync_queue *queue, size_t size);

struct monsync_queue_info {
	uint64_t messages;		/* messages that are ready to take */
	uint64_t used, capacity;	/* bytes, including message headers; or of whole slots */
	uint64_t largest;		/* the longest message that can ever fit */
	uint32_t slots;			/* 0 for a byte queue, as are the next three */
	uint32_t reserved_slots, taken;	/* slots held by producers, and by consumers */
	uint32_t shut_down;
	uint64_t delivered;		/* messages that an unbounded queue has ever delivered */
	uint64_t reserved;
};

/* Reports how full the queue is. This acquires nothing, and needs only read permission. */
int monsync_queue_inspect(struct monsync_queue *queue, struct monsync_queue_info *info);

/*
 * Queues with slots. On a byte queue, these calls are -EINVAL.
 *
 * A reserved or taken slot belongs to a process and its handle, and any of its threads may finish
 * it. When that process ends or closes the handle, its reserved slots are freed, and its taken
 * messages are delivered again, ahead of the rest and in their former order.
 *
 *   -EPERM     the caller has not reserved or taken the slot, whichever the call needs
 *   -EMSGSIZE  more than message_size; the slot stays reserved
 *   -EPIPE     the queue is shut down; for a take or a get, the stream has ended
 */

struct monsync_message {
	void *bytes;		/* in the queue's memory, aligned for any type */
	size_t size;		/* a taken message's size, or a reserved slot's capacity */
	uint32_t deliveries;	/* how often it has been taken: 1 the first time */

	uint32_t private_slot;
	uint64_t private_word, private_taker;
	uint64_t reserved;
};

/* A producer reserves a slot, fills it in place and commits it. Order is that of the commits. */
int monsync_queue_reserve(struct monsync_queue *queue, struct monsync_message *message, uint64_t deadline);
int monsync_queue_commit(struct monsync_queue *queue, struct monsync_message *message, size_t size);

/* A consumer takes a message, works on it in place and says that it is done. */
int monsync_queue_take(struct monsync_queue *queue, struct monsync_message *message, uint64_t deadline);
int monsync_queue_done(struct monsync_queue *queue, struct monsync_message *message);

/* Frees a reserved slot, or returns a taken message to the back of the queue. */
int monsync_queue_cancel(struct monsync_queue *queue, struct monsync_message *message);

/* Returns a taken message to its place at the front of the queue. This delivery is not counted. */
int monsync_queue_put_back(struct monsync_queue *queue, struct monsync_message *message);

/*
 * No message is committed after this call, which may be repeated. When no message is ready, the
 * stream has ended once every taken message is finished. For a caller that itself has an unfinished
 * message, the stream ends at once, so that it does not wait for itself. The caller is the thread
 * or, with MONSYNC_ANY_THREAD, the whole handle.
 */
int monsync_queue_shutdown(struct monsync_queue *queue);
bool monsync_queue_is_shut_down(const struct monsync_queue *queue);

/*
 * For a scheduler that runs many tasks on one thread, so that each task counts as a separate
 * caller. Makes @task the thread's current task; pass 0 for a new task. Returns the previous task.
 */
uint64_t monsync_queue_switch_task(uint64_t task);

struct monsync_slot {
	uint32_t number;
	int32_t pid;		/* 0 if unknown in the caller's PID namespace */
	uint32_t deliveries;	/* of its message; 0 if it is reserved */
	uint32_t reserved[3];
};

/*
 * As monsync_queue_inspect(), and also stores as many reserved and taken slots as fit. Neither
 * result is an atomic snapshot. This call reads every slot that has been used.
 */
int monsync_queue_inspect_slots(struct monsync_queue *queue, struct monsync_queue_info *info,
				struct monsync_slot *in_hand, size_t capacity);

/* The start of a message that is in a queue. */
struct monsync_preview {
	uint64_t size;		/* of the whole message */
	uint32_t slot;		/* 0 in a byte queue */
	uint32_t taken;		/* somebody is working on it */
	char start[64];
};

/*
 * Stores the messages that are taken, and then the ready ones in their order, and returns how many.
 * If they do not all fit, any may be left out. It takes no lock, so a message that is being put or
 * taken may be missing or garbled.
 */
int monsync_queue_preview(struct monsync_queue *queue, struct monsync_preview *previews, size_t capacity);

/* Acquiring from an event loop, or several objects at once */

enum monsync_op {
	MONSYNC_ENTER = 1,
	MONSYNC_DOWN,
	MONSYNC_BORROW,
	MONSYNC_READ,
	MONSYNC_WRITE,
	MONSYNC_WAIT,		/* a condition wait: reported, or in a request */
	MONSYNC_SIGNAL,		/* only reported: in a Hoare monsync_signal() */
};

/*
 * Joins the queue without blocking. @n is the tokens for a semaphore, the index
 * for a set, else 1. Returns a descriptor that becomes readable when the request
 * is granted. The caller closes it, which cancels a request that is not finished.
 *
 * Inside a Mesa monitor, MONSYNC_WAIT joins the queue of condition @n, and the
 * descriptor becomes readable when it is signalled. The caller leaves, polls,
 * enters again and then finishes; until then, a cancel passes the signal on.
 *
 * At a barrier, MONSYNC_WAIT with an @n of 0 arrives as one party. A cancel
 * withdraws it, or is -EBUSY if the round has ended.
 */
int monsync_request_start(struct monsync *obj, enum monsync_op op, uint32_t n);

/*
 * Picks up the grant, and returns what the blocking call would have returned, or -EAGAIN if there
 * is no grant yet. Only the thread that started the request may finish it (-EPERM). For a
 * semaphore, or with MONSYNC_ANY_THREAD, any thread of its process may.
 */
int monsync_request_finish(int request);

/* Leaves the queue, or passes the grant on. After a finish or a cancel, both say -EALREADY. */
int monsync_request_cancel(int request);

#define MONSYNC_MAX_ITEMS 64

struct monsync_item {
	struct monsync *obj;
	uint32_t op;		/* enum monsync_op */
	uint32_t n;		/* tokens for a semaphore, the index for a set, else 1 */
};

/*
 * Acquires whichever item comes first and stores its position in @index. If several are free now,
 * the earliest in the list wins. More than MONSYNC_MAX_ITEMS items is -E2BIG. An empty list is
 * -EINVAL, and so is the same object, or the same lock of a set, twice.
 */
int monsync_acquire_any(const struct monsync_item *items, size_t count, uint64_t deadline,
			size_t *index);

/*
 * Acquires every item or none, and holds none while it sleeps. Bit i of @died,
 * which may be NULL, tells that item i had a dead owner.
 */
int monsync_acquire_all(const struct monsync_item *items, size_t count, uint64_t deadline,
			uint64_t *died);

/* For code that handles every kind of object: the acquisition that an item describes, and its release. */
int monsync_acquire(const struct monsync_item *item, uint64_t deadline);
int monsync_release(const struct monsync_item *item);

/*
 * Runs with the object held exclusively, and returns true once the data is repaired. After a wait,
 * another process may already have repaired it.
 */
typedef bool monsync_repair_fn(void *arg);

/*
 * For the exclusive holder. Runs @repair, or rolls back if @repair is NULL. The caller still holds
 * the item afterwards. Returns -EOWNERDEAD if @repair returns false, or if there is neither a
 * repair function nor a complete undo log.
 */
int monsync_repair(const struct monsync_item *item, monsync_repair_fn *repair, void *arg);

/*
 * As monsync_repair(), after any acquisition that returned MONSYNC_OWNER_DIED. A reader takes the
 * write lock to repair, and then downgrades. Returns MONSYNC_OWNER_DIED after a repair, or 0 if
 * somebody else repaired first. After an error, the caller holds nothing.
 */
int monsync_recover(const struct monsync_item *item, monsync_repair_fn *repair, void *arg,
		    uint64_t deadline);

/*
 * For language bindings, whose own locks and queues have no limit on their number or size
 *
 * A set with MONSYNC_MONITORS or MONSYNC_SEMAPHORES has many monitors or semaphores behind one
 * descriptor. Use monsync_acquire() and monsync_release() on them, with the index as the item's n.
 * Monitor number i has the conditions from 1024 * i on, and is not recursive. A semaphore starts at
 * 0.
 */

#define MONSYNC_MAX_MONITORS 4194304

/* It is -EOVERFLOW if the semaphore's free and borrowed tokens would pass @max. */
int monsync_set_up(struct monsync *set, uint32_t index, uint32_t n, uint32_t max);

/* A semaphore's free tokens. A monitor has 1 while it is free. */
int monsync_set_value(struct monsync *set, uint32_t index);

/* The caller stops being the owner, but the monitor stays locked until monsync_set_force_unlock(). */
int monsync_set_disown(struct monsync *set, uint32_t index);

/*
 * Unlocks a monitor, whoever holds it. An inconsistent monitor is left as it is, and the result is
 * MONSYNC_OWNER_DIED.
 */
int monsync_set_force_unlock(struct monsync *set, uint32_t index);

/*
 * A byte queue with MONSYNC_UNBOUNDED takes any number of messages of any size. Those that do
 * not fit in its data overflow to a file in memory. These calls are only for such a queue.
 */

/* A put waits while the queue has at least @limit messages. @limit can also be one of these values. */
#define MONSYNC_NO_LIMIT	UINT64_MAX
#define MONSYNC_LIMIT_TO_DATA	UINT64_C(0)	/* wait while any message is in the file */

/* Puts one message, which is made of @parts. */
int monsync_queue_putv(struct monsync_queue *queue, const struct iovec *parts, size_t nr_parts, uint64_t limit,
		       uint64_t deadline);
int monsync_queue_poll_putv(struct monsync_queue *queue, uint64_t limit);

/* Put this in shared memory, so that other processes can tell which message a dead consumer had. */
struct monsync_receipt {
	int64_t last;		/* how many messages the queue had delivered before this one */
	int64_t count;		/* incremented atomically for each message */
};

struct monsync_delivery {
	void *buffer;
	size_t capacity;
	size_t size;			/* out: the whole message's size, even with -EMSGSIZE */
	size_t truncate_from;		/* unless 0: a message this large is taken even if it does not fit */
	struct monsync_receipt *receipt;	/* unless NULL: is written just before the message is taken */
};

int monsync_queue_receive(struct monsync_queue *queue, struct monsync_delivery *delivery, uint64_t deadline);

/*
 * One request to wait on a condition can stand for all the waiting tasks of an event loop. A new
 * request stands for one waiter.
 */
enum monsync_share {
	MONSYNC_LOOK,
	MONSYNC_ADD_WAITER,	/* only from inside the monitor */
	MONSYNC_DROP_WAITER,	/* drop a waiter that has not been woken */
	MONSYNC_USE_SIGNAL,	/* until a signal is used or passed, a close or a death passes it on */
	MONSYNC_PASS_SIGNAL,
};

struct monsync_wakeups {
	uint32_t signals;	/* how many of the waiters have been signalled */
	bool broadcast;		/* all the other waiters were then woken too */
	bool owner_died;	/* they were woken because an owner died */
	bool member_lost;	/* or because a member is lost */
};

/*
 * Stores what has happened since the last call, and then does @action. The request's descriptor
 * stays readable until its wake-ups have been collected in this way.
 */
int monsync_request_share(int request, enum monsync_share action, struct monsync_wakeups *wakeups);

/* Inspection, which does not acquire the object and needs only read permission */

enum monsync_state {
	MONSYNC_HOLDING = 1,	/* holds it, or has been granted it */
	MONSYNC_URGENT,		/* on a Hoare monitor's urgent queue */
	MONSYNC_QUEUED,		/* waits for the object itself */
	MONSYNC_ON_CONDITION,	/* waits for a signal */
};

struct monsync_info {
	char name[136];		/* empty if anonymous */
	uint64_t id;		/* unique while the module stays loaded */
	uint64_t data_size;
	uint32_t kind;		/* enum monsync_kind */
	uint32_t flags;		/* the policies, MONSYNC_TEMPORARY and MONSYNC_ANY_THREAD */
	uint32_t value, max;	/* semaphore: the free tokens, and the maximum; barrier: the parties that wait */
	uint32_t consistent;	/* a set is consistent if all its locks are */
	uint32_t holders, waiters;

	__extension__ union {
		uint32_t reserved0;
		uint32_t count;	/* a set's locks, a queue's slots, or a barrier's parties */
	};
	uint64_t contended;	/* acquisitions that had to queue */
	uint64_t deaths;	/* holders and Hoare signallers that ended without a release */
	uint64_t deadlocks;	/* broken cycles that it was part of */
	uint64_t undo_size;
	uint64_t held_ns;	/* its exclusive holder has had it for at least this long */
	uint32_t members, lost;	/* how many members are enrolled, and how many are lost */
	uint64_t owed;		/* borrowed tokens that monsync_sem_reduce() has yet to remove */
	uint64_t reserved[2];
};

struct monsync_party {
	int32_t pid, tid;	/* 0 if unknown in the caller's PID namespace, or a whole process */
	uint32_t state;		/* enum monsync_state */
	uint32_t op;		/* enum monsync_op */
	uint32_t n;		/* tokens; for a lock, at least 1 */
	uint32_t cond;		/* for MONSYNC_WAIT and MONSYNC_SIGNAL; in a set, the index */
	uint64_t waited_ns;	/* in its present queue */
};

/*
 * Takes a snapshot. @parties, which may be NULL, gets the holders and then the
 * waiters: urgent, queued, and condition by condition, each in order. If they
 * are more than @capacity the result is -ERANGE, and only @info is filled in.
 */
int monsync_inspect(struct monsync *obj, struct monsync_info *info,
		    struct monsync_party *parties, size_t capacity);

#define MONSYNC_MAX_STEPS 256

/* A thread that waited in @op for the object @id, called @name. */
struct monsync_step {
	int32_t pid, tid;
	uint32_t op;		/* enum monsync_op */

	__extension__ union {
		uint32_t reserved;
		uint32_t index;	/* in a set */
	};
	uint64_t id;
	char name[136];
};

/*
 * The last deadlock that @obj was part of: the victim comes first, and each
 * step was kept waiting by the next. Returns the number of steps (0 if there
 * was none, and at most MONSYNC_MAX_STEPS), or -ERANGE if that is more than
 * @capacity.
 */
int monsync_last_deadlock(struct monsync *obj, struct monsync_step *steps, size_t capacity);

#pragma GCC visibility pop

#ifdef __cplusplus
}
#endif

#endif /* MONSYNC_H */
