/* SPDX-License-Identifier: MIT */
/* A byte queue is a Mesa monitor that has an undo log, and a ring of messages as its data. */
#ifndef MONSYNC_QUEUE_H
#define MONSYNC_QUEUE_H

#include "buffer.h"
#include "queue_ring.h"
#include "slots.h"

#define NOT_FOR_QUEUES (MONSYNC_HOARE | MONSYNC_RECURSIVE | MONSYNC_PEEKABLE)

/* An event loop's wait for room spans many calls, so the handle records the size and the start time. */
struct polled_put {
	uint64_t amount, since, last_poll;
};

struct monsync_queue {
	struct monsync *monitor;
	struct ring ring;
	struct backoff backoff;
	struct polled_put polled;	/* guarded by the monitor */
	struct monsync_overflow_header *overflow;	/* NULL unless the queue is unbounded */
	struct slots slots;
};

static inline bool has_slots(const struct monsync_queue *queue)
{
	return !queue->ring.capacity;
}

/* One put or get on a byte queue. */
struct queue_op {
	struct buffer_wait wait;
	struct monsync_queue *queue;
	struct monsync_ring_header now;	/* a private, validated copy of the header */
	uint64_t since;		/* when the call first had to wait, or 0 */
	bool is_contended;	/* the last check found a recorded waiter, so queue_fair.c applies */
	int file;		/* an unbounded queue's overflow file, or -1 until the call needs it */
};

/* queue_overflow.c */
int monsync_overflow_poll_get(struct monsync_queue *queue);

/* queue_fair.c. The caller must be inside the monitor. */
bool monsync_queue_must_yield(struct queue_op *op);
void monsync_queue_prepare_wait(struct buffer_wait *wait, bool polls, struct wait_plan *plan);
void monsync_queue_after_transfer(struct queue_op *op);

/* The error for a call that needs a queue with slots and non-NULL pointers, and lacks one or the other. */
static inline int slots_misuse(const struct monsync_queue *queue)
{
	return has_slots(queue) ? monsync_null_argument() :
	       monsync_invalid("a byte queue has no slots: create the queue with a count and a message_size");
}

#endif /* MONSYNC_QUEUE_H */
