/* SPDX-License-Identifier: MIT */
/* A queue is a Mesa monitor that has an undo log, and a ring of messages as its data. */
#ifndef MONSYNC_QUEUE_H
#define MONSYNC_QUEUE_H

#include "queue_ring.h"

#define NOT_FOR_QUEUES (MONSYNC_HOARE | MONSYNC_RECURSIVE)

struct monsync_queue {
	struct monsync *monitor;
	struct ring ring;
	struct backoff backoff;
};

#endif /* MONSYNC_QUEUE_H */
