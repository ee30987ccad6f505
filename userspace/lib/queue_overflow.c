// SPDX-License-Identifier: MIT
/*
 * A byte queue that is unbounded. A message that does not fit in the ring is appended to a file,
 * as the same record without the padding. So are all later ones, until the file is empty again.
 * The ring therefore always has the oldest messages.
 *
 * The two headers are saved together, so a rollback is still the whole repair. A put never has
 * to wait for a larger one here, so the rules of queue_fair.c do not apply.
 */
#undef _FILE_OFFSET_BITS
#define _FILE_OFFSET_BITS 64

#include <fcntl.h>
#include <pthread.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "queue.h"

#define CHUNK (1 << 20)	/* the file's memory is given back in pieces of this size */

#define SAVED_SIZE (sizeof(struct monsync_ring_header) + offsetof(struct monsync_overflow_header, untidy))

static int open_file(struct monsync_queue *queue)
{
	int first, fd;

	if (queue->overflow.file >= 0)
		return 0;
	first = monsync_call(queue->monitor, MONSYNC_IOC_OVERFLOW, 0);
	fd = monsync_dup_off_stdio(first);
	if (fd != first)
		monsync_syscall(SYS_close, first, 0, 0);
	queue->overflow.file = fd < 0 ? -1 : fd;
	return fd < 0 ? fd : 0;
}

/* A fork by another thread must not see the number of a descriptor that has been closed. */
void monsync_overflow_close(struct overflow *overflow)
{
	int fd = __atomic_exchange_n(&overflow->file, -1, __ATOMIC_RELAXED);

	if (fd >= 0)
		monsync_syscall(SYS_close, fd, 0, 0);
}

/* The C library's calls on files change errno and are cancellation points, and ours do neither. */
struct caller_state {
	int error, cancel;
};

static struct caller_state protect_caller(void)
{
	struct caller_state state = { .error = errno };

	pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &state.cancel);
	return state;
}

static void restore_caller(struct caller_state state)
{
	pthread_setcancelstate(state.cancel, NULL);
	errno = state.error;
}

static int transfer(struct monsync_queue *queue, bool writes, char *bytes, size_t size, uint64_t at)
{
	struct caller_state caller = protect_caller();
	int err = open_file(queue), file = queue->overflow.file;

	for (size_t done = 0; !err && done < size;) {
		ssize_t moved = writes ? pwrite(file, bytes + done, size - done, (off_t)(at + done)) :
					 pread(file, bytes + done, size - done, (off_t)(at + done));

		if (moved <= 0)
			err = monsync_fail(moved ? -errno : -EUCLEAN, NULL);
		done += (size_t)moved;
	}
	restore_caller(caller);
	return err;
}

/* Gives back the file's memory outside the messages. Failing to do so harms nothing else. */
static slow_path void tidy(struct monsync_queue *queue)
{
	struct monsync_overflow_header *shared = queue->overflow.shared;
	struct caller_state caller = protect_caller();
	off_t head = (off_t)READ_ONCE(shared->head);

	if (!open_file(queue)) {
		if (!ftruncate(queue->overflow.file, (off_t)READ_ONCE(shared->tail)) && head)
			fallocate(queue->overflow.file, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, 0, head);
		WRITE_ONCE(shared->untidy, false);
	}
	restore_caller(caller);
}

static void tidy_and_close(struct monsync_queue *queue)
{
	if (READ_ONCE(queue->overflow.shared->untidy))
		tidy(queue);
	if (queue->overflow.file >= 0 && !READ_ONCE(queue->overflow.shared->tail))
		monsync_overflow_close(&queue->overflow);
}

static int look(struct need *need)
{
	struct visit *visit = (struct visit *)need;

	tidy_and_close(visit->queue);
	return ring_read(&visit->queue->ring, &visit->now) ?: looks_met(need);
}

/* For a MESSAGE, or for ROOM under @limit. */
static struct need *plan(struct visit *visit, struct monsync_queue *queue, unsigned int cond, uint64_t limit,
			 uint64_t deadline)
{
	struct monsync_overflow_header *shared = queue->overflow.shared;
	bool by_size = cond == ROOM && limit == MONSYNC_LIMIT_TO_DATA;

	visit->need = (struct need){
		.entry = { .obj = queue->monitor, .deadline = deadline },
		.cond = cond,
		.level = by_size ? &shared->tail : &shared->messages,
		.most = by_size ? 0 : limit - 1,
		.backoff = &queue->backoff,
		.look = look,
	};
	visit->queue = queue;
	return &visit->need;
}

static int save_headers(struct monsync_queue *queue)
{
	return monsync_save(queue->monitor, queue->ring.shared, SAVED_SIZE);
}

static int set_offsets(struct monsync_queue *queue, uint64_t head, uint64_t tail)
{
	int err = save_headers(queue);

	if (!err) {
		WRITE_ONCE(queue->overflow.shared->head, head);
		WRITE_ONCE(queue->overflow.shared->tail, tail);
	}
	return err;
}

/* Offsets only grow until the file is empty. That costs nothing, unless a file's size is limited. */
static int move_to_start(struct monsync_queue *queue)
{
	uint64_t head = READ_ONCE(queue->overflow.shared->head);
	uint64_t length = READ_ONCE(queue->overflow.shared->tail) - head;
	int err = head && length <= head ? 0 : -EFBIG;
	char bytes[8192];

	for (uint64_t at = 0; !err && at < length; at += sizeof(bytes)) {
		size_t size = length - at < sizeof(bytes) ? (size_t)(length - at) : sizeof(bytes);

		err = transfer(queue, false, bytes, size, head + at) ?: transfer(queue, true, bytes, size, at);
	}
	err = err ?: set_offsets(queue, 0, length);
	if (!err)
		commit(queue->monitor);
	return err;
}

static int append_to_file(struct monsync_queue *queue, const struct iovec *parts, size_t nr_parts, uint64_t size)
{
	uint64_t tail = READ_ONCE(queue->overflow.shared->tail);
	int err = transfer(queue, true, (char *)&size, RING_UNIT, tail);

	tail += RING_UNIT;
	for (size_t i = 0; !err && i < nr_parts; tail += parts[i++].iov_len)
		err = transfer(queue, true, parts[i].iov_base, parts[i].iov_len, tail);
	return err ?: set_offsets(queue, READ_ONCE(queue->overflow.shared->head), tail);
}

/* The file is untidy meanwhile, in case the caller is killed or fails with half a message written. */
static slow_path int put_in_file(struct monsync_queue *queue, const struct iovec *parts, size_t nr_parts,
				 uint64_t size)
{
	int err;

	WRITE_ONCE(queue->overflow.shared->untidy, true);
	err = append_to_file(queue, parts, nr_parts, size);
	if (!err)
		WRITE_ONCE(queue->overflow.shared->untidy, false);
	else if (err == -EFBIG)
		err = move_to_start(queue) ?: append_to_file(queue, parts, nr_parts, size);
	return err;
}

static int put_in_ring(struct visit *visit, const struct iovec *parts, size_t nr_parts, size_t size)
{
	const struct ring *ring = &visit->queue->ring;
	size_t at = ring_begin_record(ring, &visit->now, size);
	int err = save_headers(visit->queue);

	if (err)
		return err;
	for (size_t i = 0; i < nr_parts; at = ring_step(ring, at, parts[i++].iov_len))
		ring_copy_in(ring, at, parts[i].iov_base, parts[i].iov_len);
	ring_push(ring, &visit->now, size);
	return 0;
}

static bool belongs_in_ring(const struct visit *visit, uint64_t size)
{
	const struct monsync_queue *queue = visit->queue;

	return !READ_ONCE(queue->overflow.shared->tail) && size <= ring_largest(&queue->ring) &&
	       record_size((size_t)size) <= queue->ring.capacity - visit->now.used;
}

static int not_unbounded(void)
{
	return monsync_invalid("this call is only for a queue that was created with MONSYNC_UNBOUNDED");
}

int monsync_queue_putv(struct monsync_queue *queue, const struct iovec *parts, size_t nr_parts, uint64_t limit,
		       uint64_t deadline)
{
	struct monsync_overflow_header *shared = queue->overflow.shared;
	struct visit visit;
	uint64_t size = 0;
	int err;

	if (!shared)
		return not_unbounded();
	for (size_t i = 0; i < nr_parts; i++) {
		if (!parts || (parts[i].iov_len && !parts[i].iov_base))
			return monsync_null_argument();
		if (__builtin_add_overflow(size, parts[i].iov_len, &size))
			return -EMSGSIZE;
	}
	err = buffer_begin(plan(&visit, queue, ROOM, limit, deadline));
	if (err)
		return err;
	err = belongs_in_ring(&visit, size) ? put_in_ring(&visit, parts, nr_parts, (size_t)size) :
					      put_in_file(queue, parts, nr_parts, size);
	if (!err) {
		__atomic_store_n(&shared->messages, READ_ONCE(shared->messages) + 1, __ATOMIC_RELEASE);
		announce_message(queue->monitor);
	}
	tidy_and_close(queue);
	return buffer_leave(queue->monitor, err);
}

/* The size of the oldest message. If that is in the file, it starts at @head. */
static int first_size(struct visit *visit, uint64_t head, size_t *size)
{
	uint64_t tail = READ_ONCE(visit->queue->overflow.shared->tail), claimed;
	int err;

	if (visit->now.messages)
		return ring_first(&visit->queue->ring, &visit->now, size);
	if (tail < head || tail - head < RING_UNIT)
		return -EUCLEAN;
	err = transfer(visit->queue, false, (char *)&claimed, RING_UNIT, head);
	if (err || claimed > tail - head - RING_UNIT)
		return err ?: -EUCLEAN;
	*size = claimed < SIZE_MAX ? (size_t)claimed : SIZE_MAX;
	return 0;
}

/* An empty file starts again at 0, so that a queue which keeps up reuses the same pages. */
static void pop_from_file(struct monsync_overflow_header *shared, uint64_t head, size_t size)
{
	uint64_t next = head + RING_UNIT + size;
	bool is_last = next == READ_ONCE(shared->tail);

	WRITE_ONCE(shared->untidy, next / CHUNK != head / CHUNK || (head >= CHUNK && is_last));
	WRITE_ONCE(shared->head, is_last ? 0 : next);
	if (is_last)
		WRITE_ONCE(shared->tail, 0);
}

/* It stands at once, and not only when the caller leaves. */
static int remove_first(struct visit *visit, uint64_t head, const struct monsync_delivery *delivery)
{
	struct monsync_overflow_header *shared = visit->queue->overflow.shared;
	uint64_t delivered = READ_ONCE(shared->delivered);
	int err = save_headers(visit->queue);

	if (err)
		return err;
	if (delivery->receipt) {
		WRITE_ONCE(delivery->receipt->last, (int64_t)delivered);
		__atomic_add_fetch(&delivery->receipt->count, 1, __ATOMIC_SEQ_CST);
	}
	if (visit->now.messages)
		ring_pop(&visit->queue->ring, &visit->now, delivery->size);
	else
		pop_from_file(shared, head, delivery->size);
	/* A message counts as delivered before it stops counting as there. */
	__atomic_store_n(&shared->delivered, delivered + 1, __ATOMIC_RELEASE);
	__atomic_store_n(&shared->messages, READ_ONCE(shared->messages) - 1, __ATOMIC_RELEASE);
	commit(visit->queue->monitor);
	return 0;
}

/* A message is removed before it is copied, or one that brings the OOM killer would do so for every consumer. */
int monsync_queue_receive(struct monsync_queue *queue, struct monsync_delivery *delivery, uint64_t deadline)
{
	struct visit visit;
	uint64_t head;
	size_t size;
	int err;

	if (!queue->overflow.shared)
		return not_unbounded();
	if (!delivery || (delivery->capacity && !delivery->buffer))
		return monsync_null_argument();
	err = buffer_begin(plan(&visit, queue, MESSAGE, 0, deadline));
	if (err)
		return err;
	head = READ_ONCE(queue->overflow.shared->head);
	err = first_size(&visit, head, &delivery->size);
	if (!err && delivery->size > delivery->capacity && delivery->size <= delivery->truncate_from - 1)
		err = -EMSGSIZE;
	err = err ?: remove_first(&visit, head, delivery);
	if (err) {
		announce_message(queue->monitor); /* the message stays, and this call may have had its signal */
		return buffer_leave(queue->monitor, err);
	}
	size = delivery->size < delivery->capacity ? delivery->size : delivery->capacity;
	if (visit.now.messages)
		ring_copy_out(&queue->ring, &visit.now, delivery->buffer, size);
	else
		err = transfer(queue, false, delivery->buffer, size, head + RING_UNIT);
	tidy_and_close(queue);
	announce_room(queue->monitor);
	return buffer_leave(queue->monitor, err);
}

int monsync_overflow_poll_get(struct monsync_queue *queue)
{
	struct visit visit;

	return monsync_buffer_poll(plan(&visit, queue, MESSAGE, 0, MONSYNC_NOWAIT));
}

int monsync_queue_poll_putv(struct monsync_queue *queue, uint64_t limit)
{
	struct visit visit;

	if (!queue->overflow.shared)
		return not_unbounded();
	return monsync_buffer_poll(plan(&visit, queue, ROOM, limit, MONSYNC_NOWAIT));
}
