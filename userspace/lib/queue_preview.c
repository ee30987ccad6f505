// SPDX-License-Identifier: MIT
/* Showing the messages of a queue without taking them. A read-only handle is enough. */
#include <limits.h>
#include <stdlib.h>

#include "queue.h"

static size_t size_shown(const struct monsync_preview *preview)
{
	return preview->size < sizeof(preview->start) ? (size_t)preview->size : sizeof(preview->start);
}

static int preview_ring(const struct ring *ring, struct monsync_preview *previews, int capacity)
{
	struct monsync_ring_header now;
	int count = 0, err = ring_peek(ring, &now);
	size_t size;

	/* A record that does not fit has been overwritten meanwhile, and so have those after it. */
	while (!err && count < capacity && now.messages && now.used && !ring_first(ring, &now, &size)) {
		previews[count] = (struct monsync_preview){ .size = size };
		ring_copy_out(ring, &now, previews[count].start, size_shown(&previews[count]));
		now.head = ring_step(ring, (size_t)now.head, record_size(size));
		now.used -= record_size(size);
		now.messages--;
		count++;
	}
	return err ?: count;
}

static struct monsync_preview preview_slot(const struct slots *q, uint32_t nr, bool taken)
{
	uint32_t size = READ_ONCE(q->slots[nr].size);
	struct monsync_preview preview = { size < q->message_size ? size : q->message_size, nr, taken, "" };

	memcpy(preview.start, (char *)q->obj->data + nr * q->stride, size_shown(&preview));
	return preview;
}

/*
 * Until the previews are sorted, each size field holds a sort key. Taken messages come first, then
 * messages to be delivered again, and then new ones.
 */
static int compare_ranks(const void *left, const void *right)
{
	const struct monsync_preview *a = left, *b = right;

	return (a->size > b->size) - (a->size < b->size);
}

static int preview_slots(const struct slots *q, struct monsync_preview *previews, int capacity)
{
	const uint64_t positions = UINT64_MAX >> POSITION_SHIFT;
	uint64_t oldest = tail_hint(q, READY) - positions / 2;
	struct liveness_cache cache = { 0 };
	int count = 0;

	for (uint32_t nr = 0, used = monsync_slots_used(q); nr < used && count < capacity; nr++) {
		uint64_t word = LOAD(q->slots[nr].word);
		bool held = is_held(q, nr, word);
		bool taken = held && !monsync_slots_has_ended(q, id_in(word), &cache);
		uint64_t group = taken ? 0 : held || state_in(word) == AGAIN ? 1 : 2;

		if (has_message(word, held, READ_ONCE(q->slots[nr].deliveries)))
			previews[count++] = (struct monsync_preview){
				group << 32 | ((position_in(word, nr) - oldest) & positions), nr, taken, ""
			};
	}
	if (count)
		qsort(previews, (size_t)count, sizeof(*previews), compare_ranks);
	for (int i = 0; i < count; i++)
		previews[i] = preview_slot(q, previews[i].slot, previews[i].taken);
	return is_revoked(q->obj) ? -EBADF : cache.error ?: count;
}

int monsync_queue_preview(struct monsync_queue *queue, struct monsync_preview *previews, size_t capacity)
{
	int most = capacity < INT_MAX ? (int)capacity : INT_MAX;

	if (!previews && capacity)
		return monsync_null_argument();
	if (has_slots(queue))
		return preview_slots(&queue->slots, previews, most);
	return preview_ring(&queue->ring, previews, most);
}
