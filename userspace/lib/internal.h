/* SPDX-License-Identifier: MIT */
/*
 * Each operation first tries one compare-and-swap on the object's word, and
 * otherwise asks the module. The new word depends on nothing but the old one
 * and on constants, so it is right however long the caller was held up.
 */
#ifndef MONSYNC_INTERNAL_H
#define MONSYNC_INTERNAL_H

#include <errno.h>
#include <linux/monsync.h>
#include <monsync.h>
#include <stdbool.h>

#define likely(x)	__builtin_expect(!!(x), 1)
#define slow_path	__attribute__((noinline))

struct monsync {
	/* The shared page, or if that is not mapped, one that is always closed. */
	struct monsync_page *page;
	/* Where its member is in each thread's table; SIZE_MAX for the other kinds. */
	size_t offset[MONSYNC_RWLOCK + 1];
	uint64_t serial;	/* never reused, unlike the descriptor */
	uint32_t max;		/* 0 unless it is a semaphore */
	uint32_t kind, flags;
	int fd;
	void *data;
	size_t data_size;
};

/* What one thread knows about one handle. */
struct member {
	uint64_t serial;	/* the handle's; anything else means not joined */
	uint64_t id, seat;	/* its names in the word */
	uint64_t nested;	/* holds beyond the first, which the module need not know of */
};

struct member_table {
	char *base;
	size_t size;
};

/* glibc keeps room for this model even in a library that dlopen() loads; musl does not. */
#ifdef __GLIBC__
#define fast_tls __attribute__((tls_model("initial-exec")))
#else
#define fast_tls
#endif

extern __thread fast_tls struct member_table monsync_members;

/* The calling thread's member, if it has joined @obj and that is of this kind. */
static inline struct member *member_of(const struct monsync *obj, enum monsync_kind kind)
{
	size_t offset = obj->offset[kind];
	struct member *me;

	if (offset >= monsync_members.size)
		return NULL;
	me = (struct member *)(monsync_members.base + offset);
	return likely(me->serial == obj->serial) ? me : NULL;
}

/* The same, joining if need be. NULL leaves the ioctl to do the job or name the fault. */
struct member *monsync_join(struct monsync *obj, enum monsync_kind kind);

static inline uint64_t word_read(const struct monsync *obj)
{
	return __atomic_load_n(&obj->page->word, __ATOMIC_RELAXED);
}

static inline bool word_swap(struct monsync *obj, uint64_t from, uint64_t to)
{
	__u64 expected = from;

	return __atomic_compare_exchange_n(&obj->page->word, &expected, to, false,
					   __ATOMIC_ACQ_REL, __ATOMIC_RELAXED);
}

/* Looks first, so that trying again and again does not fight the owner for the word. */
static inline bool take_exclusive(struct monsync *obj, const struct member *me)
{
	return !word_read(obj) && word_swap(obj, 0, me->id);
}

/* One more level of a hold. Nobody else can change the consistency meanwhile. */
static inline int nest(const struct monsync *obj, struct member *me)
{
	me->nested++;
	return __atomic_load_n(&obj->page->inconsistent, __ATOMIC_RELAXED) ? MONSYNC_OWNER_DIED : 0;
}

/* A system call that returns a negative errno, and is no cancellation point. */
int monsync_syscall(long number, long a, long b, long c);
int monsync_ioctl(int fd, unsigned int cmd, uintptr_t arg);

typedef bool attempt_fn(struct monsync *obj, const struct member *me);

/* Tries @attempt for a moment, if there is a member, and then queues in the module. */
int monsync_acquire(struct monsync *obj, const struct member *me, attempt_fn *attempt,
		    enum monsync_op op, uint32_t n, uint64_t deadline);

#endif /* MONSYNC_INTERNAL_H */
