// SPDX-License-Identifier: MIT
/*
 * The undo log. After its header come records, each of them the saved bytes and
 * then a trailer, with no padding. Its undo_used is where they end. Each lock of a set has both.
 *
 * A kill can come at any instruction. A record counts only once undo_used covers it, and undo_used
 * is updated before the caller changes the data. A rollback changes nothing in the log until it is
 * done, so if it is interrupted, the next rollback starts again and has the same effect.
 *
 * A caller may ignore a refused save and change the data anyway. So a refusal sets a flag in
 * undo_used, and if that owner goes without a commit, the module marks the log unusable.
 *
 * Any client can write anything here. So each number is read once, and checked.
 */
#include <string.h>

#include "lines.h"

#define LOG_MAGIC 0x756e646f	/* "undo" */
#define LOG_FLAGS (MONSYNC_UNDO_REFUSED | MONSYNC_UNDO_UNUSABLE | MONSYNC_UNDO_REPAIRING)

struct trailer {
	uint64_t offset, size;
};

/* MONSYNC_UNDO_HEADER includes the room for one trailer, so one save can be as big as undo_size. */
struct log {
	uint32_t magic;		/* written with the first record */
	char unused[MONSYNC_UNDO_HEADER - sizeof(uint32_t) - sizeof(struct trailer)];
	char records[];
};

_Static_assert(sizeof(struct trailer) == MONSYNC_SAVE_OVERHEAD && sizeof(struct log) == MONSYNC_UNDO_RECORDS, "layout");

/* One lock's log. */
struct undo {
	struct monsync *obj;
	uint32_t index;
	const __u64 *word;
	__u64 *used;
	struct log *log;
};

static inline struct undo undo_of_object(struct monsync *obj)
{
	return (struct undo){ obj, 0, word_of(obj), &obj->page->undo_used, obj->annex };
}

static inline struct undo undo_of(struct monsync *obj, uint32_t index)
{
	if (obj->kind != MONSYNC_SET)
		return undo_of_object(obj);
	return (struct undo){ obj, index, word_at(obj, index), undo_used_of(obj, index),
			      (void *)((char *)obj->logs + index * (size_t)MONSYNC_LOG_STRIDE(obj->undo_size)) };
}

static size_t capacity(const struct monsync *obj)
{
	return obj->undo_size + sizeof(struct trailer);
}

/* Is there a log, and does the caller hold the lock exclusively? @in_set says which kind the call is for. */
static int check_caller(struct monsync *obj, bool in_set, uint32_t index)
{
	const struct client *me;

	if (monsync_fd(obj) < 0)
		return -EBADF;
	if (!has_log(obj))
		return monsync_invalid("the object has no undo log: create it with an undo_size");
	if (in_set != (obj->kind == MONSYNC_SET))
		return monsync_wrong_kind(obj);
	if (in_set && index >= obj->count)
		return monsync_invalid(monsync_item_fault(obj, MONSYNC_WRITE, index));
	if (obj->path == PATH_NONE)
		return -EBADF;
	me = monsync_join(obj, obj->path);
	if (!me || (word_read(undo_of(obj, index).word) & WORD_NAMED) != id_of(me))
		return monsync_fail(-EPERM, "the caller does not have that write lock, or is not inside that monitor");
	return 0;
}

bool monsync_is_inconsistent(struct monsync *obj, uint32_t index)
{
	if (obj->kind != MONSYNC_SET)
		return READ_ONCE(obj->page->inconsistent);
	return obj->annex && index < obj->nr_words && word_read(word_at(obj, index)) & MONSYNC_WORD_INCONSISTENT;
}

static inline int check_log(const struct undo *undo, uint64_t used)
{
	return !used || (used <= capacity(undo->obj) && READ_ONCE(undo->log->magic) == LOG_MAGIC) ? 0 : -EUCLEAN;
}

static inline struct trailer trailer_for(const struct monsync *obj, const void *at, size_t size)
{
	return (struct trailer){ (uintptr_t)at - (uintptr_t)obj->data, size };
}

/* @state is the current value of undo_used. */
static inline int append(const struct undo *undo, uint64_t state, const void *at, size_t size)
{
	const struct trailer trailer = trailer_for(undo->obj, at, size);
	char *record = undo->log->records + (state & ~LOG_FLAGS);

	WRITE_ONCE(undo->log->magic, LOG_MAGIC);
	memcpy(record + size, &trailer, sizeof(trailer));
	memcpy(record, at, size);
	/*
	 * The release orders the record's bytes before the undo_used that covers them. After a
	 * kill, the next owner reads both once it has acquired the lock word.
	 */
	__atomic_store_n(undo->used, state + size + sizeof(trailer), __ATOMIC_RELEASE);
	/*
	 * Keeps the caller's changes to the data after the store above, even if this function is
	 * inlined. A compiler barrier is enough against a kill, which comes between two
	 * instructions.
	 */
	__atomic_signal_fence(__ATOMIC_SEQ_CST);
	return 0;
}

static inline bool fits(const struct monsync *obj, uint64_t used, size_t size)
{
	return used + size + sizeof(struct trailer) <= capacity(obj);
}

/* Records a refused save. A repair function must work without the log, so there the save returns 0. */
static int refuse(const struct undo *undo, uint64_t state, size_t size, int err, const char *cause)
{
	if (size) {
		WRITE_ONCE(*undo->used, state | MONSYNC_UNDO_REFUSED);
		/* As in append(): keeps the caller's changes to the data after the flag. */
		__atomic_signal_fence(__ATOMIC_SEQ_CST);
	}
	return state & MONSYNC_UNDO_REPAIRING ? 0 : monsync_fail(err, cause);
}

static slow_path int save_slowly(struct monsync *obj, bool in_set, uint32_t index, const void *at, size_t size)
{
	int err = check_caller(obj, in_set, index);
	struct undo undo;
	uint64_t state;

	if (err)
		return err;
	if (!is_in_data(obj, trailer_for(obj, at, size).offset, size))
		return monsync_invalid("the range is not inside the object's data");
	undo = undo_of(obj, index);
	state = READ_ONCE(*undo.used);
	err = check_log(&undo, state & ~LOG_FLAGS);
	if (err && !(state & MONSYNC_UNDO_REPAIRING))
		return err;
	if (err || monsync_is_inconsistent(obj, index))
		return refuse(&undo, state, size, -EOWNERDEAD, "an owner died: roll back or repair before you save");
	if (!size)
		return 0;
	if (!fits(obj, state & ~LOG_FLAGS, size))
		return refuse(&undo, state, size, -ENOSPC, "the undo log is full: the object needs a larger undo_size");
	return append(&undo, state, at, size);
}

/* For the owner of a consistent lock. If undo_used has a flag set, check_log() fails, and so does this. */
static inline bool save_quickly(const struct undo *undo, const void *at, size_t size)
{
	uint64_t used = READ_ONCE(*undo->used);

	return size && is_in_data(undo->obj, trailer_for(undo->obj, at, size).offset, size) &&
	       !check_log(undo, used) && fits(undo->obj, used, size) && !append(undo, used, at, size);
}

int monsync_save(struct monsync *obj, const void *at, size_t size)
{
	const struct client *me = client_guess(obj);
	const struct undo undo = undo_of_object(obj);

	if (likely(is_client(me, obj, obj->kind) && has_log(obj) && !obj->logs && is_owner(obj, me) &&
		   !READ_ONCE(obj->page->inconsistent) && save_quickly(&undo, at, size)))
		return 0;
	return save_slowly(obj, false, 0, at, size);
}

int monsync_set_save(struct monsync *set, uint32_t index, const void *at, size_t size)
{
	const struct client *me = client_guess(set);

	if (likely(is_client(me, set, MONSYNC_SET) && set->logs && index < set->count)) {
		const struct undo undo = undo_of(set, index);

		if (likely((word_read(undo.word) & ~MONSYNC_WORD_CLOSED) == me->mark && save_quickly(&undo, at, size)))
			return 0;
	}
	return save_slowly(set, true, index, at, size);
}

void monsync_note_repairing(struct monsync *obj, uint32_t index, bool repairing)
{
	__u64 *used;

	if (!has_log(obj) || check_caller(obj, obj->kind == MONSYNC_SET, index))
		return;
	used = undo_used_of(obj, index);
	WRITE_ONCE(*used, (READ_ONCE(*used) & ~MONSYNC_UNDO_REPAIRING) | (repairing ? MONSYNC_UNDO_REPAIRING : 0));
}

static struct trailer read_trailer(const char *at)
{
	struct trailer trailer;

	memcpy(&trailer, at, sizeof(trailer));
	/* The compiler must use this copy, and not read the shared log again. */
	__asm__ volatile("" : "+m"(trailer));
	return trailer;
}

/* From the last record to the first, so that the oldest bytes win. */
static int walk_log(const struct undo *undo, uint64_t end, bool restore)
{
	struct trailer trailer;

	while (end) {
		if (end < sizeof(trailer))
			return -EUCLEAN;
		end -= sizeof(trailer);
		trailer = read_trailer(undo->log->records + end);
		if (!trailer.size || trailer.size > end || !is_in_data(undo->obj, trailer.offset, trailer.size))
			return -EUCLEAN;
		end -= trailer.size;
		if (restore)
			memcpy((char *)undo->obj->data + trailer.offset, undo->log->records + end, (size_t)trailer.size);
	}
	return 0;
}

void monsync_mark_inconsistent(struct monsync *obj, uint32_t index)
{
	if (!monsync_is_inconsistent(obj, index))
		monsync_call(obj, MONSYNC_IOC_MARK_INCONSISTENT, index);
}

static int rollback(struct monsync *obj, bool in_set, uint32_t index)
{
	int err = check_caller(obj, in_set, index);
	uint64_t state, used;
	struct undo undo;

	if (err)
		return err;
	undo = undo_of(obj, index);
	state = READ_ONCE(*undo.used);
	used = state & ~LOG_FLAGS;
	/* Validate the whole log before applying any of it. */
	err = check_log(&undo, used) ?: walk_log(&undo, used, false);
	if (!err && state & MONSYNC_UNDO_UNUSABLE)
		err = monsync_fail(-ENOSPC, LOG_IS_INCOMPLETE);
	err = err ?: walk_log(&undo, used, true);
	if (err) {
		/* Otherwise the caller's release would commit the change that it meant to roll back. */
		monsync_mark_inconsistent(obj, index);
		return err;
	}
	if (monsync_is_inconsistent(obj, index))
		return monsync_call(obj, MONSYNC_IOC_MARK_CONSISTENT, index);
	/* As in commit(), the release orders the changes to the data before the empty log. */
	__atomic_store_n(undo.used, state & MONSYNC_UNDO_REPAIRING, __ATOMIC_RELEASE);
	return 0;
}

int monsync_rollback(struct monsync *obj)
{
	return rollback(obj, false, 0);
}

int monsync_set_rollback(struct monsync *set, uint32_t index)
{
	return rollback(set, true, index);
}
