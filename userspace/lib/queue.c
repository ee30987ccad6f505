// SPDX-License-Identifier: MIT
/* The put and get entry points of every queue, and their implementation for a bounded byte queue. */
#include "queue.h"

static int check_ready(struct buffer_wait *wait)
{
	const struct monsync_longest *longest = wait->entry.obj->page->longest;
	struct queue_op *op = (struct queue_op *)wait;
	int err = ring_read(&op->queue->ring, &op->now);

	if (err || !is_ready(wait, op->now.used))
		return err;
	op->is_contended = READ_ONCE(longest[0].since) | READ_ONCE(longest[1].since) | op->queue->polled.since;
	return likely(!op->is_contended) || !monsync_queue_must_yield(op);
}

/* Sets up @op to wait for a MESSAGE, or for ROOM for a message of @size. */
static inline struct buffer_wait *init_op(struct queue_op *op, struct monsync_queue *queue, unsigned int cond,
					  size_t size, uint64_t deadline)
{
	op->wait = (struct buffer_wait){
		.entry = { .obj = queue->monitor, .deadline = deadline },
		.cond = cond,
		.level = &queue->ring.shared->used,
		.max_level = queue->ring.capacity - record_size(size),
		.backoff = &queue->backoff,
		.check_ready = check_ready,
		.prepare = monsync_queue_prepare_wait,
	};
	op->queue = queue;
	op->since = 0;
	return &op->wait;
}

static inline int save_header(struct monsync_queue *queue)
{
	return monsync_save(queue->monitor, queue->ring.shared, sizeof(*queue->ring.shared));
}

int monsync_queue_put(struct monsync_queue *queue, const void *message, size_t size,
		      uint64_t deadline)
{
	struct queue_op op;
	int err;

	if (size && !message)
		return monsync_null_argument();
	if (has_slots(queue))
		return monsync_slots_put(&queue->slots, message, size, deadline);
	if (queue->overflow)
		return monsync_queue_putv(queue, &(struct iovec){ (void *)message, size }, 1, MONSYNC_NO_LIMIT,
					  deadline);
	if (size > ring_largest(&queue->ring))
		return -EMSGSIZE;
	err = buffer_enter(init_op(&op, queue, ROOM, size, deadline));
	if (err)
		return err;
	err = save_header(queue);
	if (err)
		return monsync_buffer_fail(queue->monitor, err);
	ring_copy_in(&queue->ring, ring_begin_record(&queue->ring, &op.now, size), message, size);
	ring_push(&queue->ring, &op.now, size);
	if (!likely(!op.is_contended))
		monsync_queue_after_transfer(&op);
	signal_message(queue->monitor);
	return buffer_leave(queue->monitor, 0);
}

static slow_path int get_unbounded(struct monsync_queue *queue, void *buffer, size_t capacity, size_t *size,
				   uint64_t deadline)
{
	struct monsync_delivery delivery = { .buffer = buffer, .capacity = capacity };
	int err = monsync_queue_receive(queue, &delivery, deadline);

	if (!err || err == -EMSGSIZE)
		*size = delivery.size;
	return err;
}

int monsync_queue_get(struct monsync_queue *queue, void *buffer, size_t capacity, size_t *size,
		      uint64_t deadline)
{
	struct queue_op op;
	size_t length;
	int err;

	if (!size || (capacity && !buffer))
		return monsync_null_argument();
	if (has_slots(queue))
		return monsync_slots_get(&queue->slots, buffer, capacity, size, deadline);
	if (queue->overflow)
		return get_unbounded(queue, buffer, capacity, size, deadline);
	err = buffer_enter(init_op(&op, queue, MESSAGE, 0, deadline));
	if (err)
		return err;
	err = ring_first(&queue->ring, &op.now, &length) ?: save_header(queue);
	if (err)
		return monsync_buffer_fail(queue->monitor, err);
	*size = length;
	if (length > capacity) {
		/* The message stays queued, so pass on the signal that this call may have consumed. */
		monsync_signal(queue->monitor, MESSAGE);
		return buffer_leave(queue->monitor, -EMSGSIZE);
	}
	ring_copy_out(&queue->ring, &op.now, buffer, length);
	ring_pop(&queue->ring, &op.now, length);
	if (!likely(!op.is_contended))
		monsync_queue_after_transfer(&op);
	signal_room(queue->monitor);
	return buffer_leave(queue->monitor, 0);
}

int monsync_queue_poll_get(struct monsync_queue *queue)
{
	struct queue_op op;

	if (has_slots(queue))
		return monsync_slots_poll(&queue->slots, MONSYNC_EVENT_MESSAGE);
	if (queue->overflow)
		return monsync_overflow_poll_get(queue);
	return monsync_buffer_poll(init_op(&op, queue, MESSAGE, 0, MONSYNC_NOWAIT));
}

int monsync_queue_poll_put(struct monsync_queue *queue, size_t size)
{
	struct queue_op op;

	if (queue->overflow)
		return monsync_readable_now();
	if (size > (has_slots(queue) ? queue->slots.message_size : ring_largest(&queue->ring)))
		return -EMSGSIZE;
	if (has_slots(queue))
		return monsync_slots_poll(&queue->slots, MONSYNC_EVENT_ROOM);
	return monsync_buffer_poll(init_op(&op, queue, ROOM, size, MONSYNC_NOWAIT));
}
