// SPDX-License-Identifier: MIT
/*
 * The undo log. After its header come records, each of them the saved bytes and
 * then a trailer, with no padding. The page's undo_used is where they end.
 *
 * A kill can come at any instruction. A record counts only once undo_used covers
 * it, which is before the caller changes the data. A rollback changes nothing in
 * the log until it is done, so the next one starts again, to the same effect.
 *
 * Any client can write anything here. So each number is read once, and checked.
 */
#include <string.h>

#include "internal.h"

#define LOG_MAGIC 0x756e646f	/* "undo" */

struct trailer {
	uint64_t offset, size;
};

/* The room for the header has one trailer's too, so one save can be as big as undo_size. */
struct log {
	uint32_t magic;		/* written with the first record */
	char unused[MONSYNC_UNDO_HEADER - sizeof(uint32_t) - sizeof(struct trailer)];
	char records[];
};

_Static_assert(sizeof(struct trailer) == MONSYNC_SAVE_OVERHEAD, "trailer");

static size_t capacity(const struct monsync *obj)
{
	return obj->annex_size - sizeof(struct log);
}

static slow_path int check_caller_slowly(struct monsync *obj)
{
	if (monsync_fd(obj) < 0)
		return -EBADF;
	if (!(READ_ONCE(obj->detours) & DETOUR_LOG))
		return monsync_invalid("the object has no undo log: create it with an undo_size");
	if (obj->path == PATH_NONE)
		return -EBADF;
	return is_owner(obj, monsync_join(obj, obj->path)) ? 0 : -EPERM;
}

/* Is there a log, and does the caller hold the object exclusively? */
static inline int check_caller(struct monsync *obj)
{
	const struct client *me = client_guess(obj);

	if (likely(is_client(me, obj, obj->kind) && READ_ONCE(obj->detours) & DETOUR_LOG &&
		   is_owner(obj, me)))
		return 0;
	return check_caller_slowly(obj);
}

static inline int check_log(const struct monsync *obj, uint64_t used)
{
	const struct log *log = obj->annex;

	return !used || (used <= capacity(obj) && READ_ONCE(log->magic) == LOG_MAGIC) ? 0 : -EUCLEAN;
}

int monsync_save(struct monsync *obj, const void *at, size_t size)
{
	const struct trailer trailer = { (uintptr_t)at - (uintptr_t)obj->data, size };
	int err = check_caller(obj);
	struct log *log;
	uint64_t used;

	if (err)
		return err;
	if (!is_in_data(obj, trailer.offset, size))
		return monsync_invalid("the range is not inside the object's data");
	used = READ_ONCE(obj->page->undo_used);
	err = check_log(obj, used);
	if (err || !size)
		return err;
	if (size + sizeof(trailer) > capacity(obj) - used)
		return monsync_fail(-ENOSPC, "the undo log is full");

	log = obj->annex;
	WRITE_ONCE(log->magic, LOG_MAGIC);
	memcpy(log->records + used + size, &trailer, sizeof(trailer));
	memcpy(log->records + used, at, size);
	__atomic_store_n(&obj->page->undo_used, used + size + sizeof(trailer), __ATOMIC_RELEASE);
	/* Even if this is inlined, the caller's changes come later. */
	__atomic_signal_fence(__ATOMIC_SEQ_CST);
	return 0;
}

static struct trailer read_trailer(const char *at)
{
	struct trailer trailer;

	memcpy(&trailer, at, sizeof(trailer));
	/* The compiler must use this copy, and not look at the log again. */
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

int monsync_rollback(struct monsync *obj)
{
	int err = check_caller(obj);
	uint64_t used;

	if (err)
		return err;
	used = READ_ONCE(obj->page->undo_used);
	/* A damaged log is found before any of it is applied. */
	err = check_log(obj, used) ?: walk_log(obj, used, false) ?: walk_log(obj, used, true);
	if (err)
		return err;
	if (READ_ONCE(obj->page->inconsistent))
		return monsync_mark_consistent(obj);
	commit(obj);
	return 0;
}
