// SPDX-License-Identifier: MIT
/* The unbounded queue. In the file, each item is its size, as 8 bytes, and then itself. */
#include <fcntl.h>
#include <string.h>
#include <unistd.h>

#include "../../lib/buffer.h"
#include "spool.h"

#define HEADER		sizeof(uint64_t)
#define CHUNK		(1 << 20)	/* memory is given back in pieces of this size */

/* Gives back the memory outside the items. Failing to do so harms nothing else. */
static void tidy(struct spool_shared *shared, int file)
{
	if (!shared->untidy)
		return;
	if (!ftruncate64(file, (off64_t)shared->state.tail) && shared->state.head)
		fallocate64(file, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, 0, (off64_t)shared->state.head);
	shared->untidy = false;
}

struct visit {
	struct need need;
	struct spool *spool;
};

static int look(struct need *need)
{
	struct spool *spool = ((struct visit *)need)->spool;

	tidy(spool->shared, spool->file);
	return is_met(need, spool->shared->state.count);
}

static struct visit visit_for(struct spool *spool, uint64_t limit, uint64_t deadline)
{
	const struct need need = {
		.entry = { .obj = spool->monitor, .deadline = deadline },
		.cond = limit ? ROOM : MESSAGE,
		.level = &spool->shared->state.count,
		.most = limit - 1,
		.backoff = &spool->backoff,
		.look = look,
	};

	return (struct visit){ need, spool };
}

/* It stands at once, and not only when the caller leaves. */
static int change_state(struct spool *spool, const struct spool_state *next)
{
	int err = monsync_save(spool->monitor, &spool->shared->state, sizeof(*next));

	if (err)
		return err;
	/* An item that is taken counts as that before it stops counting as there. */
	__atomic_store_n(&spool->shared->state.taken, next->taken, __ATOMIC_RELEASE);
	__atomic_store_n(&spool->shared->state.count, next->count, __ATOMIC_RELEASE);
	spool->shared->state.head = next->head;
	spool->shared->state.tail = next->tail;
	commit(spool->monitor);
	return 0;
}

static int transfer(struct spool *spool, bool write, char *bytes, size_t size, uint64_t at)
{
	size_t done = at < spool->front_size ? spool->front_size - at : 0;
	char *front = spool->shared->front;

	done = done < size ? done : size;
	if (done)
		memcpy(write ? front + at : bytes, write ? bytes : front + at, done);
	while (done < size) {
		ssize_t moved = write ? pwrite64(spool->file, bytes + done, size - done, at + done) :
					pread64(spool->file, bytes + done, size - done, at + done);

		if (moved <= 0)
			return moved ? -errno : -EIO;
		done += (size_t)moved;
	}
	return 0;
}

/* Offsets only grow until the spool is empty. That costs nothing, unless a file's size is limited. */
static int move_to_start(struct spool *spool)
{
	struct spool_state next = spool->shared->state;
	uint64_t length = next.tail - next.head;
	char bytes[8192];
	int err = next.head && length <= next.head ? 0 : -EFBIG;

	for (uint64_t at = 0; !err && at < length; at += sizeof(bytes)) {
		size_t size = length - at < sizeof(bytes) ? (size_t)(length - at) : sizeof(bytes);

		err = transfer(spool, false, bytes, size, next.head + at) ?: transfer(spool, true, bytes, size, at);
	}
	next.head = 0;
	next.tail = length;
	return err ?: change_state(spool, &next);
}

static int append(struct spool *spool, const struct iovec *parts, size_t nr_parts, uint64_t size)
{
	struct spool_state next = spool->shared->state;
	int err = transfer(spool, true, (char *)&size, HEADER, next.tail);

	next.tail += HEADER;
	for (size_t i = 0; !err && i < nr_parts; next.tail += parts[i++].iov_len)
		err = transfer(spool, true, parts[i].iov_base, parts[i].iov_len, next.tail);
	next.count++;
	return err ?: change_state(spool, &next);
}

int spool_put(struct spool *spool, const struct iovec *parts, size_t nr_parts, uint64_t limit,
	      uint64_t deadline)
{
	struct visit visit = visit_for(spool, limit, deadline);
	int err = buffer_begin(&visit.need);
	uint64_t size = 0;

	if (err)
		return err;
	for (size_t i = 0; i < nr_parts; i++)
		size += parts[i].iov_len;
	spool->shared->untidy = true;
	err = append(spool, parts, nr_parts, size);
	spool->shared->untidy = !!err;
	if (err == -EFBIG)
		err = move_to_start(spool) ?: append(spool, parts, nr_parts, size);
	tidy(spool->shared, spool->file);
	if (!err)
		announce_message(spool->monitor);
	return buffer_leave(spool->monitor, err);
}

/* An empty spool starts again at 0, so that one which keeps up reuses the same pages. */
static int remove_first(struct spool *spool, uint64_t size, struct spool_receipt *receipt)
{
	struct spool_state next = spool->shared->state;
	uint64_t chunk = next.head / CHUNK;

	if (receipt) {
		WRITE_ONCE(receipt->last, (int64_t)next.taken);
		__atomic_add_fetch(&receipt->count, 1, __ATOMIC_SEQ_CST);
	}
	next.head += HEADER + size;
	next.taken++;
	next.count--;
	spool->shared->untidy = next.head / CHUNK != chunk || (chunk && !next.count);
	if (!next.count)
		next.head = next.tail = 0;
	return change_state(spool, &next);
}

/* The item is removed before it is copied, or one that brings the OOM killer would do so for every consumer. */
int spool_get(struct spool *spool, struct spool_item *item, uint64_t deadline)
{
	struct visit visit = visit_for(spool, 0, deadline);
	int err = buffer_begin(&visit.need);
	uint64_t at, size;

	if (err)
		return err;
	at = spool->shared->state.head;
	err = transfer(spool, false, (char *)&size, HEADER, at);
	item->size = (size_t)size;
	if (!err && size > item->capacity && size < item->cut_from)
		err = -EMSGSIZE;
	err = err ?: remove_first(spool, size, item->receipt);
	if (err) {
		announce_message(spool->monitor); /* this call may have had the signal */
		return buffer_leave(spool->monitor, err);
	}
	err = transfer(spool, false, item->bytes, size < item->capacity ? size : item->capacity, at + HEADER);
	tidy(spool->shared, spool->file);
	announce_room(spool->monitor);
	return buffer_leave(spool->monitor, err);
}

int spool_watch(struct spool *spool, uint64_t limit, uint64_t deadline)
{
	struct visit visit = visit_for(spool, limit, deadline);

	return monsync_buffer_poll(&visit.need);
}
