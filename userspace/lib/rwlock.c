// SPDX-License-Identifier: MIT
/* Reader/writer locks. */
#include "internal.h"

#define NAMED (MONSYNC_WORD_READING | MONSYNC_WORD_VALUE)

/* The bits of @word that show this thread's read lock; 0 if none do. */
static inline uint64_t my_read(const struct member *me, uint64_t word)
{
	if (word & me->seat)
		return me->seat;
	return (word & NAMED) == (MONSYNC_WORD_READING | me->id) ? word & NAMED : 0;
}

/* Without a seat, a reader goes by its id, for which the word has room once. */
static bool take_shared(struct monsync *rwlock, const struct member *me)
{
	uint64_t mark = me->seat ?: MONSYNC_WORD_READING | me->id;
	uint64_t word;

	do {
		word = word_read(rwlock);
		if (word & (MONSYNC_WORD_CLOSED | me->seat))
			return false;
		if (word & NAMED && !(me->seat && word & MONSYNC_WORD_READING))
			return false;
	} while (!word_swap(rwlock, word, word | mark));
	return true;
}

static slow_path int read_lock_slowly(struct monsync *rwlock, uint64_t deadline)
{
	struct member *me = monsync_join(rwlock, MONSYNC_RWLOCK);

	if (me && my_read(me, word_read(rwlock)))
		return nest(rwlock, me);
	return monsync_acquire(rwlock, me, take_shared, MONSYNC_READ, 1, deadline);
}

int monsync_read_lock(struct monsync *rwlock, uint64_t deadline)
{
	const struct member *me = member_of(rwlock, MONSYNC_RWLOCK);
	uint64_t word = word_read(rwlock);

	if (likely(me && me->seat && !(word & (MONSYNC_WORD_CLOSED | NAMED | me->seat)) &&
		   word_swap(rwlock, word, word | me->seat)))
		return 0;
	return read_lock_slowly(rwlock, deadline);
}

static slow_path int write_lock_slowly(struct monsync *rwlock, uint64_t deadline)
{
	return monsync_acquire(rwlock, monsync_join(rwlock, MONSYNC_RWLOCK), take_exclusive,
			       MONSYNC_WRITE, 1, deadline);
}

int monsync_write_lock(struct monsync *rwlock, uint64_t deadline)
{
	const struct member *me = member_of(rwlock, MONSYNC_RWLOCK);

	if (likely(me && word_swap(rwlock, 0, me->id)))
		return 0;
	return write_lock_slowly(rwlock, deadline);
}

int monsync_unlock(struct monsync *rwlock)
{
	struct member *me = member_of(rwlock, MONSYNC_RWLOCK);
	uint64_t word, mine;

	if (me && me->nested) {
		me->nested--;
		return 0;
	}
	while (likely(me)) {
		word = word_read(rwlock);
		mine = word == me->id ? word : my_read(me, word);
		if (!mine || word & MONSYNC_WORD_CLOSED)
			break;
		if (likely(word_swap(rwlock, word, word & ~mine)))
			return 0;
	}
	return monsync_ioctl(rwlock->fd, MONSYNC_IOC_UNLOCK, 0);
}

int monsync_downgrade(struct monsync *rwlock)
{
	return monsync_ioctl(rwlock->fd, MONSYNC_IOC_DOWNGRADE, 0);
}

int monsync_try_upgrade(struct monsync *rwlock)
{
	const struct member *me = member_of(rwlock, MONSYNC_RWLOCK);

	if (me && me->nested)
		return -EDEADLK;
	return monsync_ioctl(rwlock->fd, MONSYNC_IOC_TRY_UPGRADE, 0);
}
