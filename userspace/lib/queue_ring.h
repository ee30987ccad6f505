/* SPDX-License-Identifier: MIT */
/*
 * A queue's layout in its monitor's data: a header, and then a ring of records.
 * A record is an 8-byte size and the message, padded to a multiple of 8. The
 * message may wrap round the end of the ring; the size never does.
 *
 * Any client can write anything there at any time. So each number is read once,
 * and checked, and only the private copy is used.
 */
#ifndef MONSYNC_QUEUE_RING_H
#define MONSYNC_QUEUE_RING_H

#include <string.h>

#include "internal.h"

#define RING_UNIT sizeof(uint64_t)

struct ring {
	struct monsync_ring_header *shared;
	char *bytes;
	size_t capacity;
};

/* @header_size covers everything that comes before the records. */
static inline struct ring ring_in(void *data, size_t size, size_t header_size)
{
	return (struct ring){
		.shared = data,
		.bytes = (char *)data + header_size,
		.capacity = (size - header_size) / RING_UNIT * RING_UNIT,
	};
}

static inline size_t ring_largest(const struct ring *ring)
{
	return ring->capacity - RING_UNIT;
}

/* The bytes that a message takes. @size is at most ring_largest(). */
static inline size_t record_size(size_t size)
{
	return RING_UNIT + (size + RING_UNIT - 1) / RING_UNIT * RING_UNIT;
}

/* Copies the header, and checks the invariants that hold even in the middle of a change. */
static inline int ring_peek(const struct ring *ring, struct monsync_ring_header *now)
{
	now->head = READ_ONCE(ring->shared->head);
	now->used = READ_ONCE(ring->shared->used);
	now->messages = READ_ONCE(ring->shared->messages);
	if (now->head >= ring->capacity || now->used > ring->capacity ||
	    (now->head | now->used) % RING_UNIT || now->messages > ring->capacity / RING_UNIT)
		return -EUCLEAN;
	return 0;
}

/* As ring_peek(), for the monitor's owner. It also checks that the fields agree with each other. */
static inline int ring_read(const struct ring *ring, struct monsync_ring_header *now)
{
	int err = ring_peek(ring, now);

	if (err)
		return err;
	if (now->messages)
		return now->messages <= now->used / RING_UNIT ? 0 : -EUCLEAN;
	return now->head | now->used ? -EUCLEAN : 0;
}

static inline size_t ring_step(const struct ring *ring, size_t at, size_t bytes)
{
	return bytes < ring->capacity - at ? at + bytes : bytes - (ring->capacity - at);
}

/* Writes the size of a record into the free space, and returns where its message goes. */
static inline size_t ring_begin_record(const struct ring *ring, const struct monsync_ring_header *now, size_t size)
{
	size_t tail = ring_step(ring, (size_t)now->head, (size_t)now->used);

	WRITE_ONCE(*(uint64_t *)(ring->bytes + tail), size);
	return ring_step(ring, tail, RING_UNIT);
}

/* Copies into the free space. The bytes become part of the queue only at ring_push(). */
static inline void ring_copy_in(const struct ring *ring, size_t at, const char *bytes, size_t size)
{
	size_t to_end = ring->capacity - at;

	if (size > to_end) {
		memcpy(ring->bytes + at, bytes, to_end);
		memcpy(ring->bytes, bytes + to_end, size - to_end);
	} else if (size) {
		memcpy(ring->bytes + at, bytes, size);
	}
}

static inline void ring_push(const struct ring *ring, const struct monsync_ring_header *now, size_t size)
{
	WRITE_ONCE(ring->shared->last, record_size(size));
	WRITE_ONCE(ring->shared->used, now->used + record_size(size));
	WRITE_ONCE(ring->shared->messages, now->messages + 1);
}

/* Gets the size of the oldest message. The ring must not be empty. */
static inline int ring_first(const struct ring *ring, const struct monsync_ring_header *now, size_t *size)
{
	uint64_t stored = READ_ONCE(*(uint64_t *)(ring->bytes + now->head));

	if (stored > now->used - RING_UNIT ||
	    (record_size((size_t)stored) == now->used) != (now->messages == 1))
		return -EUCLEAN;
	*size = (size_t)stored;
	return 0;
}

static inline void ring_copy_out(const struct ring *ring, const struct monsync_ring_header *now,
				 char *buffer, size_t size)
{
	size_t at = ring_step(ring, (size_t)now->head, RING_UNIT), to_end = ring->capacity - at;

	if (size > to_end) {
		memcpy(buffer, ring->bytes + at, to_end);
		memcpy(buffer + to_end, ring->bytes, size - to_end);
	} else if (size) {
		memcpy(buffer, ring->bytes + at, size);
	}
}

/* An empty ring restarts at offset 0, so that a queue that is seldom full touches only a few pages. */
static inline void ring_pop(const struct ring *ring, const struct monsync_ring_header *now, size_t size)
{
	size_t next = ring_step(ring, (size_t)now->head, record_size(size));

	WRITE_ONCE(ring->shared->head, now->messages == 1 ? 0 : next);
	WRITE_ONCE(ring->shared->used, now->used - record_size(size));
	WRITE_ONCE(ring->shared->messages, now->messages - 1);
}

#endif /* MONSYNC_QUEUE_RING_H */
