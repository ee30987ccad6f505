/* SPDX-License-Identifier: MIT */
/*
 * Each operation first tries one compare-and-swap on the object's word, and
 * otherwise asks the module. The new word depends on nothing but the old one
 * and on constants, so it is right however long the caller was held up.
 *
 * A process can have several copies of this library, which pass handles to each
 * other and can be unloaded. So a handle points into none of them, and a copy's
 * own variables hold nothing that the module could not tell it again.
 */
#ifndef MONSYNC_INTERNAL_H
#define MONSYNC_INTERNAL_H

#include <errno.h>
#include <monsync.h>
#include <monsync_private.h>
#include <stdbool.h>

#define likely(x)	__builtin_expect(!!(x), 1)
#define slow_path	__attribute__((noinline))

#define READ_ONCE(x)		__atomic_load_n(&(x), __ATOMIC_RELAXED)
#define WRITE_ONCE(x, value)	__atomic_store_n(&(x), value, __ATOMIC_RELAXED)

/* ThreadSanitizer cannot follow a fence, and is told the order in other ways. */
#ifdef __SANITIZE_THREAD__
#define fence(order)	((void)(order), __sync_synchronize())
#else
#define fence(order)	__atomic_thread_fence(order)
#endif

/* Handles: handle.c */

#define NR_NEST_COUNTERS	31
#define SLOW_UNDO_LOG		(1U << NR_NEST_COUNTERS)

/* A handle's path is its kind if the library may swap its word, or else one of these. */
#define PATH_NONE	0	/* it is read-only */
#define PATH_SANITIZED	7

/* The holds of a thread beyond its first, which the module need not know of. */
struct nest_counter {
	uint32_t id, depth;
};

/* How many spins to skip, now and after the next that is in vain. */
struct backoff {
	uint8_t next, skips;
};

struct monsync {
	struct monsync_page *page;
	uint64_t serial;	/* unique in the process, and a multiple of 8 */
	uint32_t max;		/* 0 unless it is a semaphore whose word may be swapped */
	uint32_t kind, flags;
	int fd;
	void *data;
	size_t data_size;

	uint32_t slow_flags;	/* why a release takes more than a swap: nests in use, DETOUR_LOG */
	uint32_t count;		/* of a set's words, if they are those of rwlocks */
	void *annex;		/* those words, or the undo log */
	size_t annex_size;
	uint32_t path;
	uint64_t id;		/* the object's */
	uint64_t checked_serial;	/* see monsync_fd() */
	struct nest_counter nest_counters[NR_NEST_COUNTERS];
	struct backoff backoff;	/* of spins for tokens */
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

/* Those of a set of any sort. */
static inline uint32_t nr_words(const struct monsync *set)
{
	return (uint32_t)(set->annex_size / sizeof(__u64));
}

#define SERIAL_STEP 8

/* A multiple of SERIAL_STEP that no copy of the library in this process has given before. */
uint64_t monsync_new_serial(void);

/* INFO, for a descriptor that may be anything. It refuses a module of another release. */
int monsync_describe_fd(int fd, struct monsync_ioc_info *info);

/* Opening: open.c and attr.c */

/* As monsync_monitor_open() and the like, and takes MONSYNC_QUEUE too. */
int monsync_open_object(struct monsync **out, enum monsync_kind kind, const char *name,
			unsigned int flags, const struct monsync_attr *attr);

/* For an open that fails after it has got @fd. */
void monsync_discard_fd(int fd);

/* The flags that an object keeps, and that a later open must match. */
#define ORDERS		(MONSYNC_FIFO | MONSYNC_PREFER_READERS | MONSYNC_PREFER_WRITERS)
#define POLICIES	(ORDERS | MONSYNC_HOARE | MONSYNC_RECURSIVE | MONSYNC_PRIORITY | \
			 MONSYNC_QUEUE | MONSYNC_PEEKABLE | MONSYNC_UNBOUNDED | OTHER_SETS)

/* Each gives NULL, or says what is wrong: with an open's arguments, or with the object that it found. */
const char *monsync_attr_fault(enum monsync_kind kind, unsigned int flags, const struct monsync_attr *attr,
			       bool creates);
const char *monsync_match_fault(const struct monsync_ioc_info *found, const struct monsync_ioc_create *asked,
				bool creates);

/* Errors: errors.c and misuse.c */

/*
 * Returns @result, and notes its @cause for monsync_explain(). Every -EINVAL, -ENOSPC,
 * -EPROTOTYPE and -EOWNERDEAD comes through here, or it would get an earlier one's cause.
 */
int monsync_fail(int result, const char *cause) __attribute__((cold));

/* The result is spelled out, so that callers need keep nothing across the call. */
static inline int monsync_invalid(const char *cause)
{
	monsync_fail(-EINVAL, cause);
	return -EINVAL;
}

static inline int monsync_null_argument(void)
{
	return monsync_invalid("a pointer that the call needs is NULL");
}

#define ANY_THREAD_ON_A_SEMAPHORE "MONSYNC_ANY_THREAD is not for a semaphore, whose tokens belong to the process anyway"
#define QUEUE_IS_ONLY_REPORTED "MONSYNC_QUEUE is only reported: use monsync_queue_open(), without that flag"

int monsync_wrong_kind(const struct monsync *obj) __attribute__((cold));

/* What is wrong with an acquisition, or NULL; and with an ioctl that gave EINVAL. */
const char *monsync_item_fault(const struct monsync *obj, uint32_t op, uint32_t n);
const char *monsync_ioctl_fault(const struct monsync *obj, unsigned int cmd, uintptr_t arg);

/* Descriptors and system calls: call.c */

/* A system call that returns a negative errno, and is no cancellation point. */
int monsync_syscall(long number, long a, long b, long c);
int monsync_ioctl(int fd, unsigned int cmd, uintptr_t arg);

/* An ioctl on a handle; -EBADF if that has lost its descriptor. */
int monsync_call(struct monsync *obj, unsigned int cmd, uintptr_t arg);

/* @fd, or if that is 0 to 2, a duplicate above those. */
int monsync_dup_off_stdio(int fd);

void monsync_register_fd(struct monsync *obj);

/* Asks the module. After a "no", every call on @obj fails. */
bool monsync_owns_fd(struct monsync *obj);

/* Clients: client.c */

/* What one thread knows about one handle. */
struct client {
	uint64_t tag;		/* the handle's serial plus its path; 0 in a free slot */
	uint64_t seat;		/* its bit in the word, or 0 */
	uint64_t mark;		/* how it shows a read lock: its seat, or READING and its id */
	uint32_t id;
	int fd;
};

struct client_table {
	char *base;
	size_t mask;		/* of a client's offset */
};

/* glibc keeps room for this model even in a library that dlopen() loads; musl does not. */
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

/* Where the calling thread's client most likely is. */
static inline const struct client *client_guess(const struct monsync *obj)
{
	return client_slot((unsigned int)obj->fd);
}

/* Is that guess right, and is @obj of this kind? */
static inline bool is_client(const struct client *me, const struct monsync *obj,
			     enum monsync_kind kind)
{
	return me->tag == obj->serial + kind;
}

/*
 * The calling thread's client, which joins if need be, and is good until its next
 * call. NULL leaves the ioctl to do the job or name the fault.
 */
const struct client *monsync_join(struct monsync *obj, unsigned int path);

static inline const struct client *client_of(struct monsync *obj, enum monsync_kind kind)
{
	const struct client *me = client_guess(obj);

	return likely(is_client(me, obj, kind)) ? me : monsync_join(obj, kind);
}

/* Before an acquisition in the module: ThreadSanitizer is told only of the end of a thread that has joined. */
static inline void join_if_sanitized(struct monsync *obj)
{
	if (!likely(obj->path != PATH_SANITIZED))
		monsync_join(obj, PATH_SANITIZED);
}

/* Words */

#define WORD_NAMED (MONSYNC_WORD_READING | MONSYNC_WORD_VALUE)

static inline __u64 *word_of(const struct monsync *obj)
{
	return &obj->page->word;
}

static inline uint64_t word_read(const __u64 *word)
{
	return __atomic_load_n(word, __ATOMIC_RELAXED);
}

static inline bool word_swap(__u64 *word, uint64_t from, uint64_t to)
{
	__u64 expected = from;

	return __atomic_compare_exchange_n(word, &expected, to, false, __ATOMIC_ACQ_REL,
					   __ATOMIC_RELAXED);
}

/* Makes @me the owner, if @word is idle. peek.c says why the count is raised in this way. */
static inline bool take_word(const struct monsync *obj, __u64 *word, const struct client *me)
{
	if (!word_swap(word, 0, me->id))
		return false;
	if (likely(!is_peekable(obj)))
		return true;
	__atomic_store_n(&obj->page->takes, READ_ONCE(obj->page->takes) + 1, __ATOMIC_RELEASE);
	fence(__ATOMIC_RELEASE);
	return true;
}

static inline bool release_word(const struct monsync *obj, const struct client *me)
{
	return word_swap(word_of(obj), me->id, 0);
}

static inline bool is_revoked(const struct monsync *obj)
{
	return word_read(word_of(obj)) == MONSYNC_WORD_REVOKED;
}

/* Is @me inside the monitor, or the rwlock's writer? */
static inline bool is_owner(const struct monsync *obj, const struct client *me)
{
	return me && (word_read(word_of(obj)) & WORD_NAMED) == me->id;
}

/* Only the owner can add a waiter, so to the owner a "no" stays true. */
static inline bool is_awaited(const struct monsync *monitor, unsigned int cond)
{
	return READ_ONCE(monitor->page->awaited[cond / 32]) & 1U << cond % 32;
}

/* The undo log: undo.c */

#define LOG_IS_INCOMPLETE "an owner died, and the undo log is incomplete because a save was refused"

static inline bool has_log(const struct monsync *obj)
{
	return READ_ONCE(obj->slow_flags) & SLOW_UNDO_LOG;
}

/* For the owner of a monitor or an rwlock: has later owners told, as a death would. */
void monsync_mark_inconsistent(struct monsync *obj);

/* Says that the owner is entering a repair function, or has left it. */
void monsync_set_repairing(struct monsync *obj, bool repairing);

/* Empties the undo log, once all changes to the data are made. */
static inline void commit(struct monsync *obj)
{
	__atomic_store_n(&obj->page->undo_used, 0, __ATOMIC_RELEASE);
}

/* The owner's last release. An open word is consistent, so that commits. */
static inline bool release_exclusive(struct monsync *obj, const struct client *me)
{
	if (word_read(word_of(obj)) != me->id)
		return false;
	if (obj->annex)
		commit(obj);
	return release_word(obj, me);
}

/* Nested holds: nest.c */

static inline uint32_t nest_counters_in_use(const struct monsync *obj)
{
	return READ_ONCE(obj->slow_flags) & ~SLOW_UNDO_LOG;
}

/* Adds levels to a hold, or takes one away. False leaves that to the module. */
bool monsync_nest(struct monsync *obj, const struct client *me, uint32_t levels);
bool monsync_unnest(struct monsync *obj, const struct client *me);
bool monsync_is_nested(struct monsync *obj, const struct client *me);

/* For the owner only: empties every nest, and returns the levels that were its own. */
uint32_t monsync_clear_nesting(struct monsync *obj, const struct client *me);

/* The result of a nested acquisition. Nobody else can change the consistency meanwhile. */
static inline int nested_result(const struct monsync *obj)
{
	return READ_ONCE(obj->page->inconsistent) ? MONSYNC_OWNER_DIED : 0;
}

/* Acquiring: acquire.c */

struct acquisition {
	struct monsync *obj;
	__u64 *word;
	const struct client *me;
	enum monsync_op op;
	uint32_t n;		/* tokens, or the index in a set, or else 1 */
	uint64_t deadline;
};

/* HOPELESS: only the module can help, or spinning would keep others waiting. */
enum attempt { SUCCEEDED, BUSY, NEEDS_MODULE };

typedef enum attempt attempt_fn(const struct acquisition *a);

static inline void relax(void)
{
#if defined(__x86_64__) || defined(__i386__)
	__builtin_ia32_pause();
#elif defined(__aarch64__)
	__asm__ volatile("isb");
#endif
}

bool monsync_may_spin(const struct acquisition *a);
enum attempt monsync_take_exclusive(const struct acquisition *a);

/* Tries @attempt for at most about twice @pauses, unless that has lately been in vain. */
bool monsync_spin(const struct acquisition *a, attempt_fn *attempt, int pauses,
		  struct backoff *backoff);

/* Tries @attempt at once and then for a moment, unless it is NULL, and then queues in the module. */
int monsync_spin_or_wait(const struct acquisition *a, attempt_fn *attempt);

/* Sets of monitors or semaphores: set_kinds.c */

int monsync_set_acquire(const struct monsync_item *item, uint64_t deadline);
int monsync_set_release(const struct monsync_item *item);

/* Is the caller inside the monitor that has condition @cond, with nobody waiting for anything of it? */
bool monsync_set_is_alone(struct monsync *set, unsigned int cond);

/* What ThreadSanitizer is told: sanitizer.c. Without it these do nothing. */

bool monsync_is_sanitized(void);
void monsync_note_call(struct monsync *obj, unsigned int cmd);
void monsync_note_result(struct monsync *obj, unsigned int cmd, int result);
void monsync_note_release(const struct monsync *obj);
void monsync_note_acquire(const struct monsync *obj);
void monsync_note_finish(void);
void monsync_note_thread_end(void);

#endif /* MONSYNC_INTERNAL_H */
