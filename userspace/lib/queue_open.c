// SPDX-License-Identifier: MIT
/* Opening, inspecting and closing a queue. */
#include <stdlib.h>

#include "queue.h"

#define DEFAULT_SIZE	65536
#define UNDO_SIZE	128	/* for one save of the ring's header */

int monsync_queue_from_monitor(struct monsync_queue **out, struct monsync *monitor)
{
	struct monsync_queue *queue;
	int saved = errno;

	if (!out || !monitor)
		return -EINVAL;
	if (!(monitor->flags & MONSYNC_QUEUE) || monitor->flags & NOT_FOR_QUEUES ||
	    monitor->data_size < RING_SMALLEST)
		return -EPROTOTYPE;
	queue = malloc(sizeof(*queue));
	errno = saved;
	if (!queue)
		return -ENOMEM;
	*queue = (struct monsync_queue){
		.monitor = monitor, .ring = ring_in(monitor->data, monitor->data_size)
	};
	*out = queue;
	return 0;
}

int monsync_queue_open(struct monsync_queue **out, const char *name, unsigned int flags,
		       const struct monsync_attr *given)
{
	struct monsync_attr attr = given ? *given : (struct monsync_attr){ 0 };
	struct monsync *monitor;
	int err;

	if (!out || flags & (NOT_FOR_QUEUES | MONSYNC_QUEUE) || attr.undo_size ||
	    (attr.data_size && attr.data_size < RING_SMALLEST))
		return -EINVAL;
	if (!name || flags & MONSYNC_CREATE) {
		attr.data_size = attr.data_size ?: DEFAULT_SIZE;
		attr.undo_size = UNDO_SIZE;
	}
	err = monsync_open_kind(&monitor, MONSYNC_MONITOR, name, flags | MONSYNC_QUEUE, &attr);
	if (err)
		return err;
	err = monsync_queue_from_monitor(out, monitor);
	if (err)
		monsync_close(monitor);
	return err;
}

struct monsync *monsync_queue_monitor(struct monsync_queue *queue)
{
	return queue->monitor;
}

int monsync_queue_inspect(struct monsync_queue *queue, struct monsync_queue_info *info)
{
	struct ring_header now;
	int err = info ? ring_peek(&queue->ring, &now) : -EINVAL;

	if (err)
		return err;
	*info = (struct monsync_queue_info){
		.messages = now.messages,
		.used = now.used,
		.capacity = queue->ring.capacity,
		.largest = ring_largest(&queue->ring),
	};
	return 0;
}

void monsync_queue_close(struct monsync_queue *queue)
{
	int saved = errno;

	if (!queue)
		return;
	monsync_close(queue->monitor);
	free(queue);
	errno = saved;
}
