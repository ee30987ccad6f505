/* SPDX-License-Identifier: MIT */
/*
 * Each operation first tries a compare-and-swap (CAS) on the object's lock word, or on the caller's
 * line, and calls the module if that fails. The new value depends only on the old value and on constants, so a CAS that
 * succeeds is correct however long the caller was delayed before it.
 *
 * A process can have several copies of this library, which pass handles to each other and can be
 * unloaded. So a handle has no pointer into any copy, and a copy's own variables only cache what
 * the module could tell it again.
 */
#ifndef MONSYNC_INTERNAL_H
#define MONSYNC_INTERNAL_H

#include <errno.h>
#include <monsync.h>
#include <monsync_private.h>
#include <stdbool.h>

#define likely(x)	__builtin_expect(!!(x), 1)
#define slow_path	__attribute__((noinline))
#define flattened	__attribute__((flatten))

#define READ_ONCE(x)		__atomic_load_n(&(x), __ATOMIC_RELAXED)
#define WRITE_ONCE(x, value)	__atomic_store_n(&(x), value, __ATOMIC_RELAXED)

/* ThreadSanitizer does not understand fences. sanitizer.c tells it about the ordering instead. */
#ifdef __SANITIZE_THREAD__
#define fence(order)	((void)(order), __sync_synchronize())
#else
#define fence(order)	__atomic_thread_fence(order)
#endif

/* Handles: handle.c */

/* Why the release of an exclusive hold needs more than a CAS. */
#define SLOW_NESTED	1U
#define SLOW_UNDO_LOG	2U

/*
 * A handle's path selects its fast path. It is the object's kind if the library may change the lock
 * word directly, and otherwise one of these values.
 */
#define PATH_NONE	0	/* the handle is read-only */
#define PATH_SANITIZED	7	/* the process runs under ThreadSanitizer */

/* @skips is how many more spins to skip. @next is how many to skip after the next spin that fails. */
struct backoff {
	uint8_t next, skips;
};

struct monsync {
	struct monsync_page *page;
	uint64_t serial;	/* unique in the process, and a multiple of 8 */
	uint32_t max;		/* a semaphore's max if it has a fast path, else 0 */
	uint32_t kind, flags;
	int fd;
	void *data;
	size_t data_size;

	uint32_t slow_flags;
	uint32_t count;		/* the locks of a set of rwlocks, or a barrier's parties, else 0 */
	void *annex;		/* a set's lock words, the undo log, or a queue's slot records */
	size_t annex_size;
	uint32_t path;
	uint32_t fast_ops;	/* a bit for each enum monsync_op that has a fast path */
	uint64_t id;		/* the object's id */
	uint64_t checked_serial;	/* the entry of fd_serials[] when @fd was last verified; see call.c */
	uint32_t nest_id, nest_depth;	/* with SLOW_NESTED: a thread, and its levels beyond the first */
	struct monsync_line *lines;	/* mapped once a line beyond the page is needed */
	uint64_t lines_offset;
	struct backoff backoff;	/* for spinning on a semaphore or at a barrier */
	uint32_t nr_words;	/* the locks of a set, whether they are rwlocks, monitors or semaphores */
	void *logs;		/* a set's undo logs */
	size_t undo_size;
};

static inline bool is_peekable(const struct monsync *obj)
{
	return obj->flags & MONSYNC_PEEKABLE;
}

static inline bool is_in_data(const struct monsync *obj, uint64_t offset, uint64_t size)
{
	return offset <= obj->data_size && size <= obj->data_size - offset;
}

#define OTHER_SETS (MONSYNC_MONITORS | MONSYNC_SEMAPHORES)

static inline uint32_t clamp_capacity(size_t capacity)
{
	return capacity < UINT32_MAX ? (uint32_t)capacity : UINT32_MAX;
}

#define SERIAL_STEP 8

/* Returns a multiple of SERIAL_STEP that no copy of the library in this process has returned before. */
uint64_t monsync_new_serial(void);

/* Calls INFO on a descriptor that may not be a monsync object's. Refuses a module of another release. */
int monsync_describe_fd(int fd, struct monsync_ioc_info *info);

/* Opening: open.c and attr.c */

/* As monsync_monitor_open() and the like, and takes MONSYNC_QUEUE too. */
int monsync_open_object(struct monsync **out, enum monsync_kind kind, const char *name,
			unsigned int flags, const struct monsync_attr *attr);

/* Tells the module that @fd will not be used, because the open that obtained it has failed. */
void monsync_discard_fd(int fd);

/* The flags that an object keeps, and that a later open must match. */
#define ORDERS		(MONSYNC_FIFO | MONSYNC_PREFER_READERS | MONSYNC_PREFER_WRITERS)
#define POLICIES	(ORDERS | MONSYNC_HOARE | MONSYNC_RECURSIVE | MONSYNC_PRIORITY | \
			 MONSYNC_QUEUE | MONSYNC_PEEKABLE | MONSYNC_UNBOUNDED | OTHER_SETS)

/*
 * Each returns NULL, or a text that says what is wrong. The first checks an open's arguments, and
 * the second checks the object that the open found.
 */
const char *monsync_attr_fault(enum monsync_kind kind, unsigned int flags, const struct monsync_attr *attr,
			       bool creates);
const char *monsync_match_fault(const struct monsync_ioc_info *found, const struct monsync_ioc_create *asked,
				bool creates);

/* Errors: errors.c and misuse.c */

/*
 * Returns @result, and notes its @cause for monsync_explain(). Every -EINVAL, -ENOSPC, -EPROTOTYPE
 * and -EOWNERDEAD must go through here, or monsync_explain() would report the cause of an earlier
 * failure.
 */
int monsync_fail(int result, const char *cause) __attribute__((cold));

/*
 * Returns the constant, not monsync_fail()'s result, so that callers need save no registers across
 * the call.
 */
static inline int monsync_invalid(const char *cause)
{
	monsync_fail(-EINVAL, cause);
	return -EINVAL;
}

static inline int monsync_null_argument(void)
{
	return monsync_invalid("a pointer that the call needs is NULL");
}

#define NOT_FOR_ANY_THREAD "MONSYNC_ANY_THREAD is not for a semaphore or a barrier, which serve a whole process anyway"
#define TOO_MANY_MEMBERS "the object has 4,096 members, enrolled or lost, or the user is past the limit on records"
#define QUEUE_IS_ONLY_REPORTED "MONSYNC_QUEUE is only reported: use monsync_queue_open(), without that flag"

int monsync_wrong_kind(const struct monsync *obj) __attribute__((cold));

/*
 * monsync_item_fault() says what is wrong with an acquisition, or returns NULL.
 * monsync_ioctl_fault() says why an ioctl returned EINVAL.
 */
const char *monsync_item_fault(const struct monsync *obj, uint32_t op, uint32_t n);
const char *monsync_ioctl_fault(const struct monsync *obj, unsigned int cmd, uintptr_t arg);

/* Descriptors and system calls: call.c */

/* A system call that returns a negative errno, and is no cancellation point. */
int monsync_syscall(long number, long a, long b, long c);
int monsync_ioctl(int fd, unsigned int cmd, uintptr_t arg);

/* Makes an ioctl on a handle. Returns -EBADF if the handle has lost its descriptor. */
int monsync_call(struct monsync *obj, unsigned int cmd, uintptr_t arg);

/* Returns @fd, or a duplicate with a higher number if @fd is 0, 1 or 2. */
int monsync_dup_off_stdio(int fd);

void monsync_register_fd(struct monsync *obj);
void monsync_unregister_fd(struct monsync *obj);

/* False if the handle that had @serial is known to have been closed. */
bool monsync_fd_may_be_open(int fd, uint64_t serial);

/* Asks the module whether the descriptor is still @obj's. If it is not, every later call on @obj fails. */
bool monsync_owns_fd(struct monsync *obj);

/* Clients: client.c */

/* What one thread knows about one handle. */
struct client {
	uint64_t tag;		/* the handle's serial plus its path; 0 in a free slot */
	uint64_t mark;		/* the word while it owns the lock; in a semaphore, its line's number */
	struct monsync_line *line;	/* without one, a line that is always full */
	union {
		uint32_t hint;	/* the hint of its line's group, shifted down */
		uint32_t epoch;	/* at a barrier: see barrier.c */
	};
	int fd;
} __attribute__((aligned(32)));

struct client_table {
	char *base;
	size_t mask;		/* applied to a client's byte offset in the table */
};

/* glibc reserves space for this TLS model even in a library that dlopen() loads; musl does not. */
#ifdef __GLIBC__
#define fast_tls __attribute__((tls_model("initial-exec")))
#else
#define fast_tls
#endif

extern __thread fast_tls struct client_table monsync_clients;

static inline struct client *client_slot(size_t number)
{
	return (struct client *)(monsync_clients.base +
				 (number * sizeof(struct client) & monsync_clients.mask));
}

/* The first table slot to probe for the calling thread's client, which is usually there. */
static inline const struct client *client_guess(const struct monsync *obj)
{
	return client_slot((unsigned int)obj->fd);
}

/* Is @me, from client_guess(), the thread's client of @obj, and is @obj's path @kind? */
static inline bool is_client(const struct client *me, const struct monsync *obj,
			     enum monsync_kind kind)
{
	return me->tag == obj->serial + kind;
}

/*
 * Returns the calling thread's client, after a JOIN if one is needed. The pointer is valid until
 * the thread's next call. On NULL the caller falls back to the ioctl, which does the job or reports
 * the error.
 */
const struct client *monsync_join(struct monsync *obj, unsigned int path);

static inline const struct client *client_of(struct monsync *obj, enum monsync_kind kind)
{
	const struct client *me = client_guess(obj);

	return likely(is_client(me, obj, kind)) ? me : monsync_join(obj, kind);
}

/*
 * Call before an acquisition in the module. ThreadSanitizer is told that a thread has ended only if
 * that thread has joined.
 */
static inline void join_if_sanitized(struct monsync *obj)
{
	if (!likely(obj->path != PATH_SANITIZED))
		monsync_join(obj, PATH_SANITIZED);
}

/* Lock words */

#define WORD_NAMED (MONSYNC_WORD_CLAIM | MONSYNC_WORD_VALUE)

static inline uint32_t id_of(const struct client *me)
{
	return (uint32_t)me->mark;
}

static inline __u64 *word_of(const struct monsync *obj)
{
	return &obj->page->word;
}

static inline uint64_t word_read(const __u64 *word)
{
	return __atomic_load_n(word, __ATOMIC_RELAXED);
}

/*
 * The CAS of every fast path.
 *
 * As an acquire, it orders the new holder's accesses to the data and the page after the CAS. That
 * pairs with the previous holder's releasing CAS, or with monsync_word_store() in
 * module/core/lock.c.
 *
 * As a release, it orders the old holder's accesses before the CAS. That pairs with the next
 * holder's CAS, with the barrier in monsync_word_close() in the same file, and with the load of the
 * word in try_peek().
 *
 * It is sequentially consistent for the sake of readers.c. That costs no more on x86 or arm64.
 */
static inline bool word_swap(__u64 *word, uint64_t from, uint64_t to)
{
	__u64 expected = from;

	return __atomic_compare_exchange_n(word, &expected, to, false, __ATOMIC_SEQ_CST, __ATOMIC_RELAXED);
}

/* Makes @me the owner, if @word is still @from. peek.c has the protocol for a peekable object. */
static inline bool take_word(const struct monsync *obj, __u64 *word, uint64_t from, const struct client *me)
{
	if (!word_swap(word, from, me->mark))
		return false;
	if (likely(!is_peekable(obj)))
		return true;
	/* Orders the CAS above before the new count. Pairs with the acquire in write_sequence(). */
	__atomic_store_n(&obj->page->takes, READ_ONCE(obj->page->takes) + 1, __ATOMIC_RELEASE);
	/* Orders the new count before the owner's writes to the data. Pairs with the fence in try_peek(). */
	fence(__ATOMIC_RELEASE);
	return true;
}

static inline bool release_word(const struct monsync *obj, const struct client *me)
{
	return word_swap(word_of(obj), me->mark, 0);
}

static inline bool is_revoked(const struct monsync *obj)
{
	return word_read(word_of(obj)) == MONSYNC_WORD_REVOKED;
}

/* Is @me inside the monitor, or the rwlock's writer? */
static inline bool is_owner(const struct monsync *obj, const struct client *me)
{
	return me && (word_read(word_of(obj)) & WORD_NAMED) == id_of(me);
}

/* Does @cond have a waiter? Only the owner can add one, so for the owner a false result stays valid. */
static inline bool is_awaited(const struct monsync *monitor, unsigned int cond)
{
	return READ_ONCE(monitor->page->awaited[cond / 32]) & 1U << cond % 32;
}

/* Has a loss ended the waits that depend on @role? The acquire pairs with publish() in module/exit/members.c. */
static inline bool is_broken(const struct monsync *obj, unsigned int role)
{
	return __atomic_load_n(&obj->page->broken, __ATOMIC_ACQUIRE) >> role & 1;
}

/* The undo log: undo.c. An @index is that of a set's lock, and otherwise 0. */

#define LOG_IS_INCOMPLETE "an owner died, and the undo log is incomplete because a save was refused"

static inline bool has_log(const struct monsync *obj)
{
	return READ_ONCE(obj->slow_flags) & SLOW_UNDO_LOG;
}

/* For the owner. Later owners get MONSYNC_OWNER_DIED, as after a death. */
void monsync_mark_inconsistent(struct monsync *obj, uint32_t index);
bool monsync_is_inconsistent(struct monsync *obj, uint32_t index);

/* Says that the owner is entering a repair function, or has left it. */
void monsync_note_repairing(struct monsync *obj, uint32_t index, bool repairing);

static inline __u64 *undo_used_of(const struct monsync *obj, uint32_t index)
{
	return obj->kind == MONSYNC_SET ? (__u64 *)obj->annex + obj->count + index : &obj->page->undo_used;
}

/*
 * Empties the undo log. The release orders the changes to the data before this store, so that a
 * kill cannot leave an empty log beside half a change. No acquire of undo_used pairs with it: the
 * next owner reads both after it has acquired the lock word.
 */
static inline void commit(__u64 *undo_used)
{
	__atomic_store_n(undo_used, 0, __ATOMIC_RELEASE);
}

/*
 * Releases the owner's last hold without the module, if the word is open. An open word means that
 * the object is consistent, so the release commits.
 */
static inline bool release_exclusive(struct monsync *obj, const struct client *me)
{
	if (word_read(word_of(obj)) != me->mark)
		return false;
	if (obj->annex)
		commit(&obj->page->undo_used);
	return release_word(obj, me);
}

/* Acquiring: acquire.c */

struct acquisition {
	struct monsync *obj;
	__u64 *word;
	const struct client *me;
	enum monsync_op op;
	uint32_t n;		/* tokens, or the index in a set, or else 1 */
	uint64_t deadline;
	uint32_t index;		/* in a set, or else 0 */
};

enum attempt {
	SUCCEEDED,
	BUSY,		/* another attempt may succeed soon */
	HELD,		/* only with MONSYNC_NOWAIT: the module would refuse too, if is_certain() */
	NEEDS_MODULE,	/* stop spinning, because only the module can help or spinning would delay others */
};

typedef enum attempt attempt_fn(const struct acquisition *a);

/*
 * Is every thread that holds @obj sure to be alive, as far as any other thread can tell? Call this
 * before the attempt. The acquire pairs with the release in monsync_unlock_one_batch().
 */
static inline bool is_certain(const struct monsync *obj)
{
	return !__atomic_load_n(&obj->page->unjoined, __ATOMIC_ACQUIRE);
}

/* A spinning thread could overtake a waiter, or keep a holder of lower priority off the CPU. */
static inline bool may_spin(const struct acquisition *a)
{
	return a->deadline != MONSYNC_NOWAIT && !(a->obj->flags & (MONSYNC_FIFO | MONSYNC_PRIORITY));
}

static inline void relax(void)
{
#if defined(__x86_64__) || defined(__i386__)
	__builtin_ia32_pause();
#elif defined(__aarch64__)
	__asm__ volatile("isb");
#endif
}

/* Retries @attempt for at most about 2 * @pauses CPU pauses, unless recent spins have failed. */
bool monsync_spin(const struct acquisition *a, attempt_fn attempt, int pauses, struct backoff *backoff);

enum attempt monsync_try_enter(const struct acquisition *a);
enum attempt monsync_try_down(const struct acquisition *a);

/* Spins on @attempt briefly, unless it is NULL, and then waits in the module. */
int monsync_spin_or_wait(const struct acquisition *a, attempt_fn *attempt);

static inline int acquire_by(const struct acquisition *a, attempt_fn attempt)
{
	bool certain = is_certain(a->obj);
	enum attempt outcome = attempt(a);

	if (outcome == SUCCEEDED)
		return 0;
	return outcome == HELD && certain ? -ETIMEDOUT : monsync_spin_or_wait(a, outcome == BUSY ? attempt : NULL);
}

/* As acquire_by(), for a caller that has yet to check the arguments and to join. */
int monsync_acquire_slowly(struct monsync *obj, enum monsync_op op, uint32_t n, uint64_t deadline);

/* Sets of monitors or semaphores: set_kinds.c */

int monsync_set_acquire(const struct monsync_item *item, uint64_t deadline);
int monsync_set_release(const struct monsync_item *item);

/* Is the caller inside the monitor that has condition @cond, and does that monitor have no waiters? */
bool monsync_set_is_alone(struct monsync *set, unsigned int cond);

/* ThreadSanitizer annotations: sanitizer.c. They do nothing in a process without it. */

bool monsync_is_sanitized(void);
void monsync_note_call(struct monsync *obj, unsigned int cmd);
void monsync_note_result(struct monsync *obj, unsigned int cmd, int result);
void monsync_note_release(const struct monsync *obj);
void monsync_note_acquire(const struct monsync *obj);
void monsync_note_finish(void);
void monsync_note_thread_end(void);

#endif /* MONSYNC_INTERNAL_H */
