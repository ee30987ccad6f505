// SPDX-License-Identifier: MIT
/*
 * The undo log. After its header come records, each of them the saved bytes and
 * then a trailer, with no padding. The page's undo_used is where they end.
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

#include "internal.h"

#define LOG_MAGIC 0x756e646f	/* "undo" */
#define LOG_FLAGS (MONSYNC_UNDO_REFUSED | MONSYNC_UNDO_UNUSABLE)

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

static size_t capacity(const struct monsync *obj)
{
	return obj->annex_size - sizeof(struct log);
}

/* Is there a log, and does the caller hold the object exclusively? */
static int check_caller(struct monsync *obj)
{
	if (monsync_fd(obj) < 0)
		return -EBADF;
	if (!has_log(obj))
		return monsync_invalid("the object has no undo log: create it with an undo_size");
	if (obj->path == PATH_NONE)
		return -EBADF;
	if (!is_owner(obj, monsync_join(obj, obj->path)))
		return monsync_fail(-EPERM, "the caller is not inside the monitor, or has no write lock");
	return 0;
}

static inline int check_log(const struct monsync *obj, uint64_t used)
{
	const struct log *log = obj->annex;

	return !used || (used <= capacity(obj) && READ_ONCE(log->magic) == LOG_MAGIC) ? 0 : -EUCLEAN;
}

/* @state is the current value of undo_used. */
static inline int append(struct monsync *obj, uint64_t state, const void *at, struct trailer trailer)
{
	struct log *log = obj->annex;
	char *record = log->records + (state & ~LOG_FLAGS);
	size_t size = (size_t)trailer.size;

	WRITE_ONCE(log->magic, LOG_MAGIC);
	memcpy(record + size, &trailer, sizeof(trailer));
	memcpy(record, at, size);
	/*
	 * The release orders the record's bytes before the undo_used that covers them. After a
	 * kill, the next owner reads both once it has acquired the lock word.
	 */
	__atomic_store_n(&obj->page->undo_used, state + size + sizeof(trailer), __ATOMIC_RELEASE);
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
static int refuse(struct monsync *obj, uint64_t state, size_t size, int err, const char *cause)
{
	if (size) {
		WRITE_ONCE(obj->page->undo_used, state | MONSYNC_UNDO_REFUSED);
		/* As in append(): keeps the caller's changes to the data after the flag. */
		__atomic_signal_fence(__ATOMIC_SEQ_CST);
	}
	return READ_ONCE(obj->page->repairing) ? 0 : monsync_fail(err, cause);
}

static slow_path int save_slowly(struct monsync *obj, const void *at, size_t size)
{
	const struct trailer trailer = { (uintptr_t)at - (uintptr_t)obj->data, size };
	int err = check_caller(obj);
	uint64_t state;

	if (err)
		return err;
	if (!is_in_data(obj, trailer.offset, size))
		return monsync_invalid("the range is not inside the object's data");
	state = READ_ONCE(obj->page->undo_used);
	err = check_log(obj, state & ~LOG_FLAGS);
	if (err && !READ_ONCE(obj->page->repairing))
		return err;
	if (err || READ_ONCE(obj->page->inconsistent))
		return refuse(obj, state, size, -EOWNERDEAD, "an owner died: roll back or repair before you save");
	if (!size)
		return 0;
	if (!fits(obj, state & ~LOG_FLAGS, size))
		return refuse(obj, state, size, -ENOSPC, "the undo log is full: the object needs a larger undo_size");
	return append(obj, state, at, trailer);
}

/* If undo_used has a flag set, check_log() fails here, and the call takes the slow path. */
int monsync_save(struct monsync *obj, const void *at, size_t size)
{
	const struct trailer trailer = { (uintptr_t)at - (uintptr_t)obj->data, size };
	const struct client *me = client_guess(obj);
	uint64_t used = READ_ONCE(obj->page->undo_used);

	if (likely(is_client(me, obj, obj->kind) && has_log(obj) && is_owner(obj, me) &&
		   !READ_ONCE(obj->page->inconsistent) && size && is_in_data(obj, trailer.offset, size) &&
		   !check_log(obj, used) && fits(obj, used, size)))
		return append(obj, used, at, trailer);
	return save_slowly(obj, at, size);
}

void monsync_set_repairing(struct monsync *obj, bool repairing)
{
	if (has_log(obj) && !check_caller(obj))
		WRITE_ONCE(obj->page->repairing, repairing);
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
static int walk_log(struct monsync *obj, uint64_t end, bool restore)
{
	const struct log *log = obj->annex;
	struct trailer trailer;

	while (end) {
		if (end < sizeof(trailer))
			return -EUCLEAN;
		end -= sizeof(trailer);
		trailer = read_trailer(log->records + end);
		if (!trailer.size || trailer.size > end ||
		    !is_in_data(obj, trailer.offset, trailer.size))
			return -EUCLEAN;
		end -= trailer.size;
		if (restore)
			memcpy((char *)obj->data + trailer.offset, log->records + end,
			       (size_t)trailer.size);
	}
	return 0;
}

void monsync_mark_inconsistent(struct monsync *obj)
{
	if (!READ_ONCE(obj->page->inconsistent))
		monsync_call(obj, MONSYNC_IOC_MARK_INCONSISTENT, 0);
}

int monsync_rollback(struct monsync *obj)
{
	int err = check_caller(obj);
	uint64_t state, used;

	if (err)
		return err;
	state = READ_ONCE(obj->page->undo_used);
	used = state & ~LOG_FLAGS;
	/* Validate the whole log before applying any of it. */
	err = check_log(obj, used) ?: walk_log(obj, used, false);
	if (!err && state & MONSYNC_UNDO_UNUSABLE)
		err = monsync_fail(-ENOSPC, LOG_IS_INCOMPLETE);
	err = err ?: walk_log(obj, used, true);
	if (err) {
		/* Otherwise the caller's release would commit the change that it meant to roll back. */
		monsync_mark_inconsistent(obj);
		return err;
	}
	if (READ_ONCE(obj->page->inconsistent))
		return monsync_mark_consistent(obj);
	commit(obj);
	return 0;
}
