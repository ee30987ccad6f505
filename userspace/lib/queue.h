/* SPDX-License-Identifier: MIT */
/* A byte queue is a Mesa monitor that has an undo log, and a ring of messages as its data. */
#ifndef MONSYNC_QUEUE_H
#define MONSYNC_QUEUE_H

#include "buffer.h"
#include "queue_ring.h"
#include "slots.h"

#define NOT_FOR_QUEUES (MONSYNC_HOARE | MONSYNC_RECURSIVE)

struct monsync_queue {
	struct monsync *monitor;
	struct ring ring;
	struct backoff backoff;
	struct slots slots;
};

static inline bool has_slots(const struct monsync_queue *queue)
{
	return !queue->ring.capacity;
}

#endif /* MONSYNC_QUEUE_H */
