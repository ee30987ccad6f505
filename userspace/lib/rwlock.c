// SPDX-License-Identifier: MIT
/* Reader/writer locks. */
#include "rwword.h"

/* Rejects a set here, because the module would apply the ioctl to one of the set's locks. */
static int call(struct monsync *rwlock, unsigned int cmd)
{
	return rwlock->kind == MONSYNC_SET ? monsync_wrong_kind(rwlock) : monsync_call(rwlock, cmd, 0);
}

static int acquire(const struct acquisition *a, attempt_fn *attempt)
{
	return a->obj->kind == MONSYNC_SET ? monsync_wrong_kind(a->obj) :
					     monsync_spin_or_wait(a, a->me ? attempt : NULL);
}

static slow_path int read_lock_slowly(struct monsync *rwlock, uint64_t deadline)
{
	const struct client *me = monsync_join(rwlock, MONSYNC_RWLOCK);
	const struct acquisition a = { rwlock, word_of(rwlock), me, MONSYNC_READ, 1, deadline };

	if (me && my_read_bits(me, word_read(a.word)) && monsync_nest(rwlock, me, 1))
		return nested_result(rwlock);
	return acquire(&a, take_shared);
}

int monsync_read_lock(struct monsync *rwlock, uint64_t deadline)
{
	const struct client *me = client_guess(rwlock);
	struct monsync_page *page = rwlock->page;
	uint64_t value = word_read(&page->word);

	if (likely(is_client(me, rwlock, MONSYNC_RWLOCK) && !READ_ONCE(page->writer_spins) &&
		   !(value & (MONSYNC_WORD_CLOSED | WORD_NAMED | me->mark)) &&
		   word_swap(&page->word, value, value | me->mark)))
		return 0;
	return read_lock_slowly(rwlock, deadline);
}

static void set_writer_spins(struct monsync *rwlock, uint32_t spins)
{
	if (READ_ONCE(rwlock->page->writer_spins) != spins && !is_revoked(rwlock))
		WRITE_ONCE(rwlock->page->writer_spins, spins);
}

/* Sets writer_spins at every attempt, because the module or another writer may have cleared it. */
static enum attempt take_or_stop_readers(const struct acquisition *a)
{
	enum attempt outcome = monsync_take_exclusive(a);

	set_writer_spins(a->obj, outcome != SUCCEEDED);
	return outcome;
}

static slow_path int write_lock_slowly(struct monsync *rwlock, uint64_t deadline)
{
	const struct client *me = client_of(rwlock, MONSYNC_RWLOCK);
	const struct acquisition a = { rwlock, word_of(rwlock), me, MONSYNC_WRITE, 1, deadline };
	int ret;

	if (!me || !monsync_may_spin(&a) || rwlock->flags & MONSYNC_PREFER_READERS)
		return acquire(&a, monsync_take_exclusive);
	ret = acquire(&a, take_or_stop_readers);
	set_writer_spins(rwlock, false);
	return ret;
}

int monsync_write_lock(struct monsync *rwlock, uint64_t deadline)
{
	const struct client *me = client_guess(rwlock);

	if (likely(is_client(me, rwlock, MONSYNC_RWLOCK) && take_word(rwlock, word_of(rwlock), me)))
		return 0;
	return write_lock_slowly(rwlock, deadline);
}

static slow_path int unlock_slowly(struct monsync *rwlock)
{
	const struct client *me = client_of(rwlock, MONSYNC_RWLOCK);

	if (me && nest_counters_in_use(rwlock) && monsync_unnest(rwlock, me))
		return 0;
	if (me && (is_owner(rwlock, me) ? release_exclusive(rwlock, me) :
					  unlock_quickly(word_of(rwlock), me)))
		return 0;
	return call(rwlock, MONSYNC_IOC_UNLOCK);
}

int monsync_unlock(struct monsync *rwlock)
{
	const struct client *me = client_guess(rwlock);

	if (likely(is_client(me, rwlock, MONSYNC_RWLOCK) && !READ_ONCE(rwlock->slow_flags) &&
		   unlock_quickly(word_of(rwlock), me)))
		return 0;
	return unlock_slowly(rwlock);
}

int monsync_downgrade(struct monsync *rwlock)
{
	return call(rwlock, MONSYNC_IOC_DOWNGRADE);
}

int monsync_try_upgrade(struct monsync *rwlock)
{
	if (monsync_is_nested(rwlock, client_of(rwlock, MONSYNC_RWLOCK)) && !is_revoked(rwlock))
		return -EDEADLK;
	return call(rwlock, MONSYNC_IOC_TRY_UPGRADE);
}

/* This call also serves monitors. */
int monsync_mark_consistent(struct monsync *obj)
{
	return call(obj, MONSYNC_IOC_MARK_CONSISTENT);
}
