// SPDX-License-Identifier: MIT
/* Opening, inspecting and closing a queue. */
#include <stdlib.h>

#include "queue.h"

#define DEFAULT_SIZE	65536
#define UNDO_SIZE	128	/* for one save of the headers */

static size_t header_size(unsigned int flags)
{
	return sizeof(struct monsync_ring_header) +
	       (flags & MONSYNC_UNBOUNDED ? sizeof(struct monsync_overflow_header) : 0);
}

static size_t smallest_size(unsigned int flags)
{
	return header_size(flags) + 2 * RING_UNIT;
}

_Static_assert(MONSYNC_MIN_QUEUE_SIZE == sizeof(struct monsync_ring_header) + 2 * RING_UNIT, "see smallest_size()");

static bool is_byte_queue(const struct monsync *obj)
{
	return obj->flags & MONSYNC_QUEUE && !(obj->flags & NOT_FOR_QUEUES) &&
	       obj->data_size >= smallest_size(obj->flags);
}

static void init_bytes(struct monsync_queue *queue, struct monsync *obj)
{
	queue->ring = ring_in(obj->data, obj->data_size, header_size(obj->flags));
	if (obj->flags & MONSYNC_UNBOUNDED)
		queue->overflow = (struct monsync_overflow_header *)(queue->ring.shared + 1);
}

int monsync_queue_from_monitor(struct monsync_queue **out, struct monsync *obj)
{
	struct monsync_queue *queue;
	int saved = errno, err = 0;

	if (!out || !obj)
		return monsync_null_argument();
	if (obj->kind != MONSYNC_SLOTS && !is_byte_queue(obj))
		return monsync_fail(-EPROTOTYPE, "the object is not a queue");
	queue = calloc(1, sizeof(*queue));
	if (!queue)
		err = -ENOMEM;
	else if (obj->kind == MONSYNC_SLOTS)
		err = monsync_slots_init(&queue->slots, obj);
	else
		init_bytes(queue, obj);
	if (err) {
		free(queue);
	} else {
		queue->monitor = obj;
		*out = queue;
	}
	errno = saved;
	return err;
}

/* An open that neither creates nor asks for byte-queue attributes also accepts a queue with slots. */
static int open_bytes(struct monsync **out, const char *name, unsigned int flags, struct monsync_attr attr)
{
	bool creates = !name || flags & MONSYNC_CREATE;
	int err;

	if (attr.data_size && attr.data_size < smallest_size(flags))
		return monsync_invalid("the data_size of a byte queue must be at least 48, or 88 if it is unbounded");
	if (creates) {
		attr.data_size = attr.data_size ?: DEFAULT_SIZE;
		attr.undo_size = UNDO_SIZE;
	}
	err = monsync_open_object(out, MONSYNC_MONITOR, name, flags | MONSYNC_QUEUE, &attr);
	if (err != -EPROTOTYPE || creates || attr.data_size || flags & (MONSYNC_FIFO | MONSYNC_PRIORITY))
		return err;
	return monsync_open_object(out, MONSYNC_SLOTS, name, flags, &attr);
}

static int open_either(struct monsync **out, const char *name, unsigned int flags,
		       const struct monsync_attr *given)
{
	const struct monsync_attr attr = given ? *given : (struct monsync_attr){ 0 };

	if (flags & NOT_FOR_QUEUES)
		return monsync_invalid("a queue cannot be Hoare, recursive or peekable");
	if (attr.undo_size)
		return monsync_invalid("a queue repairs itself, and takes no undo_size");
	return attr.count || attr.message_size ? monsync_open_object(out, MONSYNC_SLOTS, name, flags, &attr) :
						 open_bytes(out, name, flags, attr);
}

int monsync_open_kind(struct monsync **out, enum monsync_kind kind, const char *name, unsigned int flags,
		      const struct monsync_attr *attr)
{
	if (kind == MONSYNC_MONITOR && flags & MONSYNC_QUEUE)
		return open_either(out, name, flags & ~MONSYNC_QUEUE, attr);
	if (kind < MONSYNC_MONITOR || kind > MONSYNC_BARRIER)
		return monsync_invalid("the kind is not one of enum monsync_kind");
	return monsync_open_object(out, kind, name, flags, attr);
}

int monsync_queue_open(struct monsync_queue **out, const char *name, unsigned int flags,
		       const struct monsync_attr *attr)
{
	struct monsync *monitor;
	int err;

	if (!out)
		return monsync_null_argument();
	if (flags & MONSYNC_QUEUE)
		return monsync_invalid(QUEUE_IS_ONLY_REPORTED);
	err = open_either(&monitor, name, flags, attr);
	if (err)
		return err;
	err = monsync_queue_from_monitor(out, monitor);
	if (err) {
		monsync_discard_fd(monitor->fd);
		monsync_close(monitor);
	}
	return err;
}

struct monsync *monsync_queue_monitor(struct monsync_queue *queue)
{
	return queue->monitor;
}

int monsync_queue_inspect_slots(struct monsync_queue *queue, struct monsync_queue_info *info,
				struct monsync_slot *in_hand, size_t capacity)
{
	if (!has_slots(queue) || !info || (capacity && !in_hand))
		return slots_misuse(queue);
	return monsync_slots_inspect(&queue->slots, info, in_hand, capacity);
}

/*
 * The acquire of shared->messages orders it before the load of shared->delivered, and pairs with
 * the release in remove_first(). So a message that is taken meanwhile may be counted in both, but
 * is never missed.
 */
static void add_overflow(const struct monsync_overflow_header *shared, struct monsync_queue_info *info)
{
	uint64_t head = READ_ONCE(shared->head), tail = READ_ONCE(shared->end) + READ_ONCE(shared->tail);

	info->messages = __atomic_load_n(&shared->messages, __ATOMIC_ACQUIRE);
	info->delivered = __atomic_load_n(&shared->delivered, __ATOMIC_ACQUIRE);
	info->used += tail > head ? tail - head : 0;
	info->largest = SIZE_MAX;
}

int monsync_queue_inspect(struct monsync_queue *queue, struct monsync_queue_info *info)
{
	struct monsync_ring_header now;
	int err;

	if (has_slots(queue))
		return monsync_queue_inspect_slots(queue, info, NULL, 0);
	err = info ? ring_peek(&queue->ring, &now) : monsync_null_argument();
	if (err)
		return err;
	*info = (struct monsync_queue_info){
		.messages = now.messages,
		.used = now.used,
		.capacity = queue->ring.capacity,
		.largest = ring_largest(&queue->ring),
	};
	if (queue->overflow)
		add_overflow(queue->overflow, info);
	return 0;
}

void monsync_queue_close(struct monsync_queue *queue)
{
	int saved = errno;

	if (!queue)
		return;
	if (has_slots(queue))
		monsync_slots_exit(&queue->slots);
	monsync_close(queue->monitor);
	free(queue);
	errno = saved;
}
