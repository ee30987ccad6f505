// SPDX-License-Identifier: MIT
/* The unbounded queue. In the file, each item is its size, as 8 bytes, and then itself. */
#include <errno.h>
#include <fcntl.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "spool.h"

#define HEADER		sizeof(uint64_t)
#define CHUNK		(1 << 20)	/* memory is given back in pieces of this size */

/* An event loop may be slow to act, so those have conditions of their own, and all are woken. */
enum { NOT_EMPTY, NOT_FULL, ALL_DONE, NOT_EMPTY_WATCHED, NOT_FULL_WATCHED };

const struct spool_state *spool_state(const struct spool *spool)
{
	struct spool_shared *shared = spool->shared;

	return &shared->states[__atomic_load_n(&shared->current, __ATOMIC_ACQUIRE) & 1];
}

static void commit(struct spool *spool, const struct spool_state *next)
{
	struct spool_shared *shared = spool->shared;
	uint32_t spare = !shared->current;

	shared->states[spare] = *next;
	__atomic_store_n(&shared->current, spare, __ATOMIC_RELEASE);
}

/* Gives back the memory outside the items. Failing to do so harms nothing else. */
static void trim(struct spool *spool)
{
	const struct spool_state *state = spool_state(spool);

	if (!ftruncate64(spool->file, (off64_t)state->tail) && state->head)
		fallocate64(spool->file, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, 0,
			    (off64_t)state->head);
}

/* The state is always sound, so a dead owner leaves only memory to give back. */
static int repaired(struct spool *spool, int result)
{
	if (result != MONSYNC_OWNER_DIED)
		return result;
	trim(spool);
	monsync_mark_consistent(spool->monitor);
	return 0;
}

static int enter(struct spool *spool, uint64_t deadline)
{
	return repaired(spool, monsync_enter(spool->monitor, deadline));
}

static int leave(struct spool *spool, int result)
{
	monsync_leave(spool->monitor);
	return result;
}

static bool holds(const struct spool *spool, unsigned int cond, uint64_t limit)
{
	const struct spool_state *state = spool_state(spool);

	if (cond == ALL_DONE)
		return !state->unfinished;
	return cond == NOT_EMPTY ? state->count > 0 : state->count < limit;
}

/* Returns inside the monitor with @cond true, or else outside. */
static int enter_when(struct spool *spool, unsigned int cond, uint64_t limit, uint64_t deadline)
{
	bool ready = holds(spool, cond, limit);
	int err;

	if (!ready && deadline <= SPOOL_AT_ONCE)
		return -ETIMEDOUT;
	err = enter(spool, ready && deadline != MONSYNC_NOWAIT ? MONSYNC_FOREVER : deadline);
	if (err)
		return err;
	while (!holds(spool, cond, limit)) {
		if (err || deadline <= SPOOL_AT_ONCE)
			return leave(spool, err ?: -ETIMEDOUT);
		err = repaired(spool, monsync_wait(spool->monitor, cond, deadline));
	}
	return 0;
}

static void announce(struct spool *spool, unsigned int cond)
{
	monsync_signal(spool->monitor, cond);
	monsync_broadcast(spool->monitor, cond == NOT_EMPTY ? NOT_EMPTY_WATCHED : NOT_FULL_WATCHED);
}

/* One read or write moves at most 2 GiB. */
static int transfer_in_file(int file, bool write, char *bytes, size_t size, uint64_t at)
{
	for (size_t done = 0; done < size;) {
		ssize_t moved = write ? pwrite64(file, bytes + done, size - done, at + done) :
					pread64(file, bytes + done, size - done, at + done);

		if (moved <= 0)
			return moved ? -errno : -EIO;
		done += (size_t)moved;
	}
	return 0;
}

/* A range is in the front if all of it fits there, and otherwise all in the file. */
static int transfer(struct spool *spool, bool write, void *bytes, size_t size, uint64_t at)
{
	char *front = spool->shared->front;

	if (at > spool->front_size || size > spool->front_size - at)
		return transfer_in_file(spool->file, write, bytes, size, at);
	memcpy(write ? front + at : bytes, write ? bytes : front + at, size);
	return 0;
}

static int write_item(struct spool *spool, const struct spool_item *item, uint64_t at)
{
	uint64_t size = item->size;

	return transfer(spool, true, &size, HEADER, at) ?:
	       transfer(spool, true, item->bytes, item->size, at + HEADER);
}

static int read_item(struct spool *spool, struct spool_item *item, uint64_t at)
{
	uint64_t size;
	int err = transfer(spool, false, &size, HEADER, at);

	if (err)
		return err;
	item->size = (size_t)size;
	item->bytes = malloc(item->size ?: 1);
	if (!item->bytes)
		return -ENOMEM;
	err = transfer(spool, false, item->bytes, item->size, at + HEADER);
	if (err)
		free(item->bytes);
	return err;
}

/* A caller that fails may have been signalled, so it passes that on. */
static int give_up(struct spool *spool, unsigned int cond, int err)
{
	trim(spool);
	announce(spool, cond);
	return leave(spool, err);
}

int spool_put(struct spool *spool, const struct spool_item *item, uint64_t limit,
	      uint64_t deadline)
{
	int err = enter_when(spool, NOT_FULL, limit, deadline);
	struct spool_state next;

	if (err)
		return err;
	next = *spool_state(spool);
	err = write_item(spool, item, next.tail);
	if (err)
		return give_up(spool, NOT_FULL, err);
	next.tail += HEADER + item->size;
	next.count++;
	next.unfinished++;
	commit(spool, &next);
	announce(spool, NOT_EMPTY);
	return leave(spool, 0);
}

/* An empty spool starts again at 0, so that one which keeps up reuses the same pages. */
static void remove_first(struct spool *spool, size_t size)
{
	struct spool_state next = *spool_state(spool);
	uint64_t chunk = next.head / CHUNK;
	bool finished_chunk;

	next.head += HEADER + size;
	finished_chunk = next.head / CHUNK != chunk;
	next.taken++;
	if (!--next.count)
		next.head = next.tail = 0;
	commit(spool, &next);
	if (finished_chunk || (chunk && !next.count))
		trim(spool);
}

int spool_get(struct spool *spool, struct spool_item *item, uint64_t deadline)
{
	int err = enter_when(spool, NOT_EMPTY, 0, deadline);

	if (err)
		return err;
	err = read_item(spool, item, spool_state(spool)->head);
	if (!err && spool->tasks) {
		err = monsync_borrow(spool->tasks, 1, MONSYNC_NOWAIT);
		if (err)
			free(item->bytes);
	}
	if (err)
		return give_up(spool, NOT_EMPTY, err);
	remove_first(spool, item->size);
	announce(spool, NOT_FULL);
	return leave(spool, 0);
}

int spool_watch(struct spool *spool, uint64_t limit, uint64_t deadline)
{
	int fd = enter(spool, deadline);

	if (fd)
		return fd;
	if (holds(spool, limit ? NOT_FULL : NOT_EMPTY, limit)) {
		fd = eventfd(1, EFD_CLOEXEC);
		return leave(spool, fd < 0 ? -errno : fd);
	}
	return leave(spool, monsync_request_start(spool->monitor, MONSYNC_WAIT,
						  limit ? NOT_FULL_WATCHED : NOT_EMPTY_WATCHED));
}

int spool_done(struct spool *spool, uint64_t deadline)
{
	int err = spool->tasks ? enter(spool, deadline) : -EINVAL;
	struct spool_state next;

	if (err)
		return err;
	next = *spool_state(spool);
	if (!next.unfinished--)
		return leave(spool, -ERANGE);
	commit(spool, &next);
	/* This fails, rightly, if it was another process that took the item. */
	monsync_give_back(spool->tasks, 1);
	if (!next.unfinished)
		monsync_broadcast(spool->monitor, ALL_DONE);
	return leave(spool, 0);
}

int spool_join(struct spool *spool, uint64_t deadline)
{
	return enter_when(spool, ALL_DONE, 0, deadline) ?: leave(spool, 0);
}

int spool_lost(struct spool *spool, uint64_t deadline)
{
	int err = spool->tasks ? enter(spool, deadline) : -EINVAL;
	struct monsync_info tasks;
	uint64_t unfinished, alive;

	if (err)
		return err;
	err = monsync_inspect(spool->tasks, &tasks, NULL, 0);
	if (err)
		return leave(spool, err);
	unfinished = spool_state(spool)->unfinished;
	alive = spool_state(spool)->count + (tasks.max - tasks.value);
	return leave(spool, unfinished > alive ? (int)(unfinished - alive) : 0);
}
