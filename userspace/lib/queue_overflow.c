// SPDX-License-Identifier: MIT
/*
 * A byte queue that is unbounded. A message that does not fit in the ring is appended to a file,
 * as the same record without the padding. So are all later ones, until the file is empty again.
 * The ring therefore always has the oldest messages.
 *
 * A fresh page costs more than a copy, so the messages wrap round to the file's start when there is
 * room there. The memory is given back once the file is empty, or far larger than the messages in
 * it.
 *
 * The two headers are saved together, so a rollback is still the whole repair. A put never has to
 * wait for a larger put here, so the rules of queue_fair.c do not apply.
 */
#undef _FILE_OFFSET_BITS
#define _FILE_OFFSET_BITS 64

#include <fcntl.h>
#include <pthread.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "queue.h"

#define CHUNK (2 << 20)	/* the file's memory is given back in pieces of this size */
#define SLACK 3		/* and only while the file is over this many times the messages' size */

#define SAVED_SIZE (sizeof(struct monsync_ring_header) + offsetof(struct monsync_overflow_header, untidy))

struct offsets {
	uint64_t head, tail, end;
};

static struct offsets read_offsets(const struct monsync_overflow_header *shared)
{
	return (struct offsets){ READ_ONCE(shared->head), READ_ONCE(shared->tail), READ_ONCE(shared->end) };
}

static void write_offsets(struct monsync_overflow_header *shared, struct offsets at)
{
	WRITE_ONCE(shared->head, at.head);
	WRITE_ONCE(shared->tail, at.tail);
	WRITE_ONCE(shared->end, at.end);
}

static uint64_t bytes_between(struct offsets at)
{
	return at.end + at.tail - at.head;
}

/*
 * Each call opens the file for itself. A descriptor cached in the handle would not be reliable in a
 * child that another thread forks.
 */
static int open_file(struct queue_op *op)
{
	int first, fd;

	if (op->file >= 0)
		return 0;
	first = monsync_call(op->queue->monitor, MONSYNC_IOC_OVERFLOW, 0);
	fd = monsync_dup_off_stdio(first);
	if (fd != first)
		monsync_syscall(SYS_close, first, 0, 0);
	op->file = fd < 0 ? -1 : fd;
	return fd < 0 ? fd : 0;
}

/* The C library's file calls change errno and are cancellation points. Hide both from our caller. */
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

static int transfer(struct queue_op *op, bool writes, char *bytes, size_t size, uint64_t at)
{
	struct caller_state caller = protect_caller();
	int err = open_file(op), file = op->file;

	for (size_t done = 0; !err && done < size;) {
		ssize_t moved = writes ? pwrite(file, bytes + done, size - done, (off_t)(at + done)) :
					 pread(file, bytes + done, size - done, (off_t)(at + done));

		if (moved < 0 && errno == EFBIG)
			err = monsync_fail(-EFBIG,
					   "the queue's messages would pass the limit on a file's size (ulimit -f)");
		else if (moved <= 0)
			err = monsync_fail(moved ? -errno : -EUCLEAN, NULL);
		done += (size_t)moved;
	}
	restore_caller(caller);
	return err;
}

/* Gives back the file's memory outside the messages. Failing to do so harms nothing else. */
static slow_path void trim_file(struct queue_op *op)
{
	struct monsync_overflow_header *shared = op->queue->overflow;
	struct caller_state caller = protect_caller();
	struct offsets at = read_offsets(shared);
	uint64_t gap = at.end ? at.tail : 0;

	if (!open_file(op)) {
		if (!ftruncate(op->file, (off_t)(at.end ?: at.tail)) && at.head > gap)
			fallocate(op->file, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, (off_t)gap,
				  (off_t)(at.head - gap));
		WRITE_ONCE(shared->peak, at.end ?: at.tail);
		WRITE_ONCE(shared->untidy, false);
	}
	restore_caller(caller);
}

static void trim_and_close(struct queue_op *op)
{
	if (READ_ONCE(op->queue->overflow->untidy))
		trim_file(op);
	if (op->file >= 0)
		monsync_syscall(SYS_close, op->file, 0, 0);
	op->file = -1;
}

static int check_ready(struct buffer_wait *wait)
{
	struct queue_op *op = (struct queue_op *)wait;

	trim_and_close(op);
	return ring_read(&op->queue->ring, &op->now) ?: seems_ready(wait);
}

/* Sets up @op to wait for a MESSAGE, or for ROOM under @limit. */
static struct buffer_wait *init_op(struct queue_op *op, struct monsync_queue *queue, unsigned int cond, uint64_t limit,
				   uint64_t deadline)
{
	struct monsync_overflow_header *shared = queue->overflow;
	bool by_size = cond == ROOM && limit == MONSYNC_LIMIT_TO_DATA;

	op->wait = (struct buffer_wait){
		.entry = { .obj = queue->monitor, .deadline = deadline },
		.cond = by_size ? OVERFLOW_EMPTY : cond,
		.level = by_size ? &shared->tail : &shared->messages,
		.max_level = by_size ? 0 : limit - 1,
		.backoff = &queue->backoff,
		.check_ready = check_ready,
	};
	op->queue = queue;
	op->file = -1;
	return &op->wait;
}

static int save_headers(struct monsync_queue *queue)
{
	return monsync_save(queue->monitor, queue->ring.shared, SAVED_SIZE);
}

/* Copies the messages that have wrapped to the file's start, so that they follow the older messages. */
static int unwrap(struct queue_op *op, struct offsets *at)
{
	char bytes[8192];
	int err = 0;

	for (uint64_t done = 0; !err && done < at->tail; done += sizeof(bytes)) {
		size_t size = at->tail - done < sizeof(bytes) ? (size_t)(at->tail - done) : sizeof(bytes);

		err = transfer(op, false, bytes, size, done) ?: transfer(op, true, bytes, size, at->end + done);
	}
	*at = (struct offsets){ at->head, at->end + at->tail, 0 };
	return err;
}

/*
 * Wraps to the file's start only if there is room to spare, so that unwrap() seldom has to copy a
 * growing backlog. With @must_wrap, room for this message is enough.
 */
static int append_to_file(struct queue_op *op, const struct iovec *parts, size_t nr_parts, uint64_t size,
			  bool must_wrap)
{
	struct monsync_overflow_header *shared = op->queue->overflow;
	struct offsets at = read_offsets(shared);
	int err = 0;

	if (at.end && at.tail + RING_UNIT + size > at.head)
		err = unwrap(op, &at);
	else if (!at.end && RING_UNIT + size + (must_wrap ? 0 : bytes_between(at)) <= at.head)
		at = (struct offsets){ at.head, 0, at.tail };
	err = err ?: transfer(op, true, (char *)&size, RING_UNIT, at.tail);
	at.tail += RING_UNIT;
	for (size_t i = 0; !err && i < nr_parts; at.tail += parts[i++].iov_len)
		err = transfer(op, true, parts[i].iov_base, parts[i].iov_len, at.tail);
	err = err ?: save_headers(op->queue);
	if (err)
		return err;
	if (at.tail > READ_ONCE(shared->peak))
		WRITE_ONCE(shared->peak, at.tail);
	write_offsets(shared, at);
	return 0;
}

/*
 * The untidy flag stays set until the commit, so that the file is trimmed if the caller fails or is
 * killed first.
 */
static slow_path int put_in_file(struct queue_op *op, const struct iovec *parts, size_t nr_parts, uint64_t size)
{
	int err;

	WRITE_ONCE(op->queue->overflow->untidy, true);
	err = append_to_file(op, parts, nr_parts, size, false);
	return err == -EFBIG ? append_to_file(op, parts, nr_parts, size, true) : err;
}

static int put_in_ring(struct queue_op *op, const struct iovec *parts, size_t nr_parts, size_t size)
{
	const struct ring *ring = &op->queue->ring;
	size_t at = ring_begin_record(ring, &op->now, size);
	int err = save_headers(op->queue);

	if (err)
		return err;
	for (size_t i = 0; i < nr_parts; at = ring_step(ring, at, parts[i++].iov_len))
		ring_copy_in(ring, at, parts[i].iov_base, parts[i].iov_len);
	ring_push(ring, &op->now, size);
	return 0;
}

static bool belongs_in_ring(const struct queue_op *op, uint64_t size)
{
	const struct monsync_queue *queue = op->queue;

	return !READ_ONCE(queue->overflow->tail) && size <= ring_largest(&queue->ring) &&
	       record_size((size_t)size) <= queue->ring.capacity - op->now.used;
}

static int not_unbounded(void)
{
	return monsync_invalid("this call is only for a queue that was created with MONSYNC_UNBOUNDED");
}

int monsync_queue_putv(struct monsync_queue *queue, const struct iovec *parts, size_t nr_parts, uint64_t limit,
		       uint64_t deadline)
{
	struct monsync_overflow_header *shared = queue->overflow;
	struct queue_op op;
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
	err = buffer_enter(init_op(&op, queue, ROOM, limit, deadline));
	if (err)
		return err;
	err = belongs_in_ring(&op, size) ? put_in_ring(&op, parts, nr_parts, (size_t)size) :
					   put_in_file(&op, parts, nr_parts, size);
	if (!err) {
		/*
		 * Orders the message's bytes and offsets before the count. Pairs with the acquire
		 * in add_overflow().
		 */
		__atomic_store_n(&shared->messages, READ_ONCE(shared->messages) + 1, __ATOMIC_RELEASE);
		commit(&queue->monitor->page->undo_used);
		/*
		 * Orders the commit before the flag is cleared, in case of a kill between the two.
		 * The next owner reads the flag after it has acquired the lock word.
		 */
		__atomic_store_n(&shared->untidy, false, __ATOMIC_RELEASE);
		signal_message(queue->monitor);
	}
	trim_and_close(&op);
	return buffer_leave(queue->monitor, err);
}

/* Gets the size of the oldest message. If that message is in the file, it starts at @head. */
static int first_size(struct queue_op *op, uint64_t head, size_t *size)
{
	struct offsets at = read_offsets(op->queue->overflow);
	uint64_t end = at.end ?: at.tail, stored;
	int err;

	if (op->now.messages)
		return ring_first(&op->queue->ring, &op->now, size);
	if (end < head || end - head < RING_UNIT)
		return -EUCLEAN;
	err = transfer(op, false, (char *)&stored, RING_UNIT, head);
	if (err || stored > end - head - RING_UNIT)
		return err ?: -EUCLEAN;
	*size = stored < SIZE_MAX ? (size_t)stored : SIZE_MAX;
	return 0;
}

static void pop_from_file(struct monsync_overflow_header *shared, uint64_t head, size_t size)
{
	struct offsets at = read_offsets(shared);
	uint64_t peak = READ_ONCE(shared->peak);

	at.head = head + RING_UNIT + size;
	if (at.head == (at.end ?: at.tail))
		at = (struct offsets){ 0, at.end ? at.tail : 0, 0 };
	if (!at.tail)
		WRITE_ONCE(shared->untidy, peak > CHUNK);
	else if (at.head / CHUNK != head / CHUNK)
		WRITE_ONCE(shared->untidy, peak / SLACK > bytes_between(at) + size);
	write_offsets(shared, at);
}

/* Removes the oldest message, and commits at once instead of when the caller leaves the monitor. */
static int remove_first(struct queue_op *op, uint64_t head, const struct monsync_delivery *delivery)
{
	struct monsync_overflow_header *shared = op->queue->overflow;
	uint64_t delivered = READ_ONCE(shared->delivered);
	int err = save_headers(op->queue);

	if (err)
		return err;
	if (delivery->receipt) {
		WRITE_ONCE(delivery->receipt->last, (int64_t)delivered);
		/*
		 * Orders the store to receipt->last before the new count, and both before the
		 * removal. The reader is another process, which checks the receipt after this one
		 * has died.
		 */
		__atomic_add_fetch(&delivery->receipt->count, 1, __ATOMIC_SEQ_CST);
	}
	if (op->now.messages)
		ring_pop(&op->queue->ring, &op->now, delivery->size);
	else
		pop_from_file(shared, head, delivery->size);
	/*
	 * The second release orders the increment of delivered before the decrement of messages. It
	 * pairs with the acquire in add_overflow(), which therefore never misses the message.
	 */
	__atomic_store_n(&shared->delivered, delivered + 1, __ATOMIC_RELEASE);
	__atomic_store_n(&shared->messages, READ_ONCE(shared->messages) - 1, __ATOMIC_RELEASE);
	commit(&op->queue->monitor->page->undo_used);
	return 0;
}

/*
 * A message is removed before it is copied. Otherwise a message whose copy triggers the OOM killer
 * would kill every consumer in turn.
 */
int monsync_queue_receive(struct monsync_queue *queue, struct monsync_delivery *delivery, uint64_t deadline)
{
	struct queue_op op;
	uint64_t head;
	size_t size;
	int err;

	if (!queue->overflow)
		return not_unbounded();
	if (!delivery || (delivery->capacity && !delivery->buffer))
		return monsync_null_argument();
	err = buffer_enter(init_op(&op, queue, MESSAGE, 0, deadline));
	if (err)
		return err;
	head = READ_ONCE(queue->overflow->head);
	err = first_size(&op, head, &delivery->size);
	if (!err && delivery->size > delivery->capacity && delivery->size <= delivery->truncate_from - 1)
		err = -EMSGSIZE;
	err = err ?: remove_first(&op, head, delivery);
	if (err) {
		trim_and_close(&op);
		/* The message stays queued, so pass on the signal that this call may have consumed. */
		signal_message(queue->monitor);
		return buffer_leave(queue->monitor, err);
	}
	size = delivery->size < delivery->capacity ? delivery->size : delivery->capacity;
	if (op.now.messages)
		ring_copy_out(&queue->ring, &op.now, delivery->buffer, size);
	else
		err = transfer(&op, false, delivery->buffer, size, head + RING_UNIT);
	trim_and_close(&op);
	signal_room(queue->monitor);
	if (is_awaited(queue->monitor, OVERFLOW_EMPTY) && !READ_ONCE(queue->overflow->tail))
		monsync_broadcast(queue->monitor, OVERFLOW_EMPTY);
	return buffer_leave(queue->monitor, err);
}

int monsync_overflow_poll_get(struct monsync_queue *queue)
{
	struct queue_op op;

	return monsync_buffer_poll(init_op(&op, queue, MESSAGE, 0, MONSYNC_NOWAIT));
}

int monsync_queue_poll_putv(struct monsync_queue *queue, uint64_t limit)
{
	struct queue_op op;

	if (!queue->overflow)
		return not_unbounded();
	return monsync_buffer_poll(init_op(&op, queue, ROOM, limit, MONSYNC_NOWAIT));
}
