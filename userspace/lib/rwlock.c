// SPDX-License-Identifier: MIT
/* Reader/writer locks, alone or in a set. readers.c has the protocol. */
#include "lines.h"

/*
 * Each slow path gets the kind that its call is for. It rejects the other kind itself, because the
 * module would apply a call for a single lock to a lock of a set, and the other way round.
 */
static bool is_wrong_kind(const struct monsync *obj, enum monsync_kind kind)
{
	return (obj->kind == MONSYNC_SET) != (kind == MONSYNC_SET);
}

static int call(struct monsync *obj, enum monsync_kind kind, unsigned int cmd, uint32_t index)
{
	return is_wrong_kind(obj, kind) ? monsync_wrong_kind(obj) : monsync_call(obj, cmd, index);
}

static slow_path int lock_slowly(struct monsync *obj, enum monsync_kind kind, enum monsync_op op, uint32_t n,
				 uint64_t deadline)
{
	return is_wrong_kind(obj, kind) ? monsync_wrong_kind(obj) : monsync_acquire_slowly(obj, op, n, deadline);
}

/* Describes a lock that the caller should hold. Returns false if the call has to go to the module. */
static inline bool find_held(struct acquisition *a, struct monsync *obj, enum monsync_kind kind, uint32_t index)
{
	if (kind == MONSYNC_SET && index >= obj->count)
		return false;
	*a = (struct acquisition){
		.obj = obj,
		.word = kind == MONSYNC_SET ? word_at(obj, index) : word_of(obj),
		.me = client_of(obj, kind),
		.deadline = MONSYNC_NOWAIT,
		.index = index,
	};
	return a->me;
}

/* The caller has filled its usual entry, but the word has a writer, or is closed, or has just changed. */
static slow_path int finish_read_lock(struct monsync *obj, __u64 *word, uint32_t index, uint64_t deadline)
{
	const struct client *me = client_guess(obj);

	if (monsync_confirm_read(word, me, index, entry_at(me->line, index, 0)) == SUCCEEDED)
		return 0;
	return monsync_acquire_slowly(obj, MONSYNC_READ, obj->kind == MONSYNC_SET ? index : 1, deadline);
}

/* The word is not idle. Usually it has only the hints of past readers. */
static slow_path int finish_write_lock(struct monsync *obj, uint32_t n, uint64_t deadline, __u64 *word,
				       const struct client *me)
{
	const struct acquisition a = { obj, word, me, MONSYNC_WRITE, n, deadline, obj->kind == MONSYNC_SET ? n : 0 };

	return acquire_by(&a, monsync_try_write);
}

/* As release_exclusive(), for a lock of a set. */
static bool release_in_set(const struct acquisition *a)
{
	if (word_read(a->word) != a->me->mark)
		return false;
	if (has_log(a->obj))
		commit(undo_used_of(a->obj, a->index));
	return word_swap(a->word, a->me->mark, 0);
}

static slow_path int unlock_slowly(struct monsync *obj, enum monsync_kind kind, uint32_t index)
{
	struct acquisition a;

	if (!find_held(&a, obj, kind, index))
		return call(obj, kind, MONSYNC_IOC_UNLOCK, index);
	if ((uint32_t)word_read(a.word) != id_of(a.me) ? monsync_drop_read(a.me, index) :
	    kind == MONSYNC_SET ? release_in_set(&a) : release_exclusive(obj, a.me))
		return 0;
	return monsync_call(obj, MONSYNC_IOC_UNLOCK, index);
}

static int downgrade(struct monsync *obj, enum monsync_kind kind, uint32_t index)
{
	struct acquisition a;

	if (find_held(&a, obj, kind, index) && monsync_downgrade_quickly(&a))
		return 0;
	return call(obj, kind, MONSYNC_IOC_DOWNGRADE, index);
}

static int try_upgrade(struct monsync *obj, enum monsync_kind kind, uint32_t index)
{
	struct acquisition a;
	bool has_word = find_held(&a, obj, kind, index), certain = is_certain(obj);
	enum attempt outcome = has_word ? monsync_upgrade_quickly(&a) : NEEDS_MODULE;

	if (outcome == SUCCEEDED)
		return 0;
	return outcome == HELD && certain ? -ETIMEDOUT : call(obj, kind, MONSYNC_IOC_TRY_UPGRADE, index);
}

/* A single lock */

int monsync_read_lock(struct monsync *rwlock, uint64_t deadline)
{
	const struct client *me = client_guess(rwlock);

	if (!likely(is_client(me, rwlock, MONSYNC_RWLOCK) && begin_read(me, 0)))
		return lock_slowly(rwlock, MONSYNC_RWLOCK, MONSYNC_READ, 1, deadline);
	return likely(admit_reader(word_of(rwlock), hint_of(me))) ? 0 : finish_read_lock(rwlock, word_of(rwlock), 0, deadline);
}

int monsync_write_lock(struct monsync *rwlock, uint64_t deadline)
{
	const struct client *me = client_guess(rwlock);

	if (!likely(is_client(me, rwlock, MONSYNC_RWLOCK)))
		return lock_slowly(rwlock, MONSYNC_RWLOCK, MONSYNC_WRITE, 1, deadline);
	if (likely(!word_read(word_of(rwlock)) && take_word(rwlock, word_of(rwlock), 0, me)))
		return 0;
	return finish_write_lock(rwlock, 1, deadline, word_of(rwlock), me);
}

int monsync_unlock(struct monsync *rwlock)
{
	const struct client *me = client_guess(rwlock);

	if (likely(is_client(me, rwlock, MONSYNC_RWLOCK) && unlock_quickly(rwlock, word_of(rwlock), me, 0)))
		return 0;
	return unlock_slowly(rwlock, MONSYNC_RWLOCK, 0);
}

int monsync_downgrade(struct monsync *rwlock)
{
	return downgrade(rwlock, MONSYNC_RWLOCK, 0);
}

int monsync_try_upgrade(struct monsync *rwlock)
{
	return try_upgrade(rwlock, MONSYNC_RWLOCK, 0);
}

/* This call also serves monitors. */
int monsync_mark_consistent(struct monsync *obj)
{
	return call(obj, MONSYNC_RWLOCK, MONSYNC_IOC_MARK_CONSISTENT, 0);
}

/* A set */

static inline bool has_word(const struct monsync *set, const struct client *me, uint32_t index)
{
	return is_client(me, set, MONSYNC_SET) && index < set->count;
}

int monsync_set_read_lock(struct monsync *set, uint32_t index, uint64_t deadline)
{
	const struct client *me = client_guess(set);
	__u64 *word;

	if (!likely(has_word(set, me, index) && begin_read(me, index)))
		return lock_slowly(set, MONSYNC_SET, MONSYNC_READ, index, deadline);
	word = word_at(set, index);
	return likely(admit_reader(word, hint_of(me))) ? 0 : finish_read_lock(set, word, index, deadline);
}

int monsync_set_write_lock(struct monsync *set, uint32_t index, uint64_t deadline)
{
	const struct client *me = client_guess(set);
	__u64 *word;

	if (!likely(has_word(set, me, index)))
		return lock_slowly(set, MONSYNC_SET, MONSYNC_WRITE, index, deadline);
	word = word_at(set, index);
	if (likely(!word_read(word) && word_swap(word, 0, me->mark)))
		return 0;
	return finish_write_lock(set, index, deadline, word, me);
}

int monsync_set_unlock(struct monsync *set, uint32_t index)
{
	const struct client *me = client_guess(set);

	if (likely(has_word(set, me, index) && unlock_quickly(set, word_at(set, index), me, index)))
		return 0;
	return unlock_slowly(set, MONSYNC_SET, index);
}

int monsync_set_downgrade(struct monsync *set, uint32_t index)
{
	return downgrade(set, MONSYNC_SET, index);
}

int monsync_set_try_upgrade(struct monsync *set, uint32_t index)
{
	return try_upgrade(set, MONSYNC_SET, index);
}

int monsync_set_mark_consistent(struct monsync *set, uint32_t index)
{
	return call(set, MONSYNC_SET, MONSYNC_IOC_MARK_CONSISTENT, index);
}
