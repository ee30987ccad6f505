// SPDX-License-Identifier: MIT
/* Counting a queue's messages and held slots. This writes nothing, so a read-only handle can do it. */
#include "slots.h"

static struct monsync_slot describe(const struct slots *q, uint32_t nr, uint64_t word, uint32_t deliveries)
{
	int pid = monsync_call(q->obj, MONSYNC_IOC_WHO, id_in(word));

	return (struct monsync_slot){ .number = nr, .pid = pid > 0 ? pid : 0, .deliveries = deliveries };
}

/* Looks at every slot that has been used. A dead client's slots count as they will once reclaimed. */
static int scan_slots(const struct slots *q, struct monsync_queue_info *info, struct monsync_slot *held_slots,
		      size_t capacity)
{
	struct liveness_cache cache = { 0 };

	for (uint32_t nr = 0, used = monsync_slots_used(q); nr < used; nr++) {
		uint64_t word = LOAD(q->slots[nr].word);
		uint32_t deliveries = READ_ONCE(q->slots[nr].deliveries);
		bool held = is_held(q, nr, word);
		bool is_message = has_message(word, held, deliveries);

		if (!held || monsync_slots_has_ended(q, id_in(word), &cache)) {
			info->messages += is_message;
			continue;
		}
		if (info->taken + info->reserved_slots < capacity)
			held_slots[info->taken + info->reserved_slots] =
				describe(q, nr, word, is_message ? deliveries ?: 1 : 0);
		info->taken += is_message;
		info->reserved_slots += !is_message;
	}
	return cache.error;
}

static uint64_t tail_of(const struct slots *q, enum slot_state ring)
{
	uint64_t cell;

	return find_tail(q, ring, tail_hint(q, ring), &cell);
}

static uint64_t head_of(const struct slots *q, enum slot_state ring)
{
	struct slot_snapshot seen;

	search_ring(q, ring, head_hint(q, ring), &seen);
	return seen.position;
}

/* Is the slot that left @ring at @position still in @state? */
static bool has_stayed(const struct slots *q, enum slot_state ring, uint64_t position, enum slot_state state)
{
	uint32_t nr = slot_of(q, LOAD(q->cells[ring][position & q->mask]), position);

	return nr < q->count && is_at(LOAD(q->slots[nr].word), state, position, nr);
}

/*
 * The rings' ends give the ready slots, and the number of slots that are on neither ring. Those have
 * nearly always left a ring recently, so a walk back from the two heads soon finds them. Returns false
 * if it does not.
 */
static bool count_from_rings(const struct slots *q, struct monsync_queue_info *info)
{
	uint64_t ready_tail = tail_of(q, READY), free_tail = tail_of(q, FREE);
	uint64_t ready_head = head_of(q, READY), free_head = head_of(q, FREE);
	/* The first lap of the free ring has cells that name no slot. */
	uint64_t gap = free_head > q->mask ? 0 : q->mask + 1 - q->count;
	uint64_t ready = ready_tail > ready_head ? ready_tail - ready_head : 0;
	uint64_t free = free_tail > free_head + gap ? free_tail - free_head - gap : 0;
	uint32_t outside, again = 0, taken = 0, reserved = 0;

	if (ready > q->count || free > q->count - ready)
		return false;
	outside = q->count - (uint32_t)(ready + free);
	for (uint64_t back = 1; again + taken + reserved < outside; back++) {
		/* If the queue is in motion, the missing slots may have gone back on a ring meanwhile. */
		if (back % 64 == 0 && (tail_of(q, READY) != ready_tail || tail_of(q, FREE) != free_tail))
			break;
		if (back > q->mask + 1 || (back > free_head && back > ready_head - first_head(q, READY)))
			return false;
		again += has_stayed(q, READY, ready_head - back, AGAIN);
		taken += has_stayed(q, READY, ready_head - back, TAKEN);
		reserved += has_stayed(q, FREE, free_head - back, RESERVED);
	}
	info->messages = ready + again;
	info->reserved_slots = reserved;
	info->taken = outside > again + reserved ? outside - again - reserved : 0;
	return true;
}

int monsync_slots_inspect(const struct slots *q, struct monsync_queue_info *info,
			  struct monsync_slot *held_slots, size_t capacity)
{
	int err = 0;

	*info = (struct monsync_queue_info){
		.capacity = (uint64_t)q->count * q->message_size,
		.largest = q->message_size,
		.slots = q->count,
		.shut_down = !!LOAD(q->header->shut),
	};
	if (capacity || !is_reclaim_done(q) || !count_from_rings(q, info))
		err = scan_slots(q, info, held_slots, capacity);
	info->used = (info->messages + info->taken + info->reserved_slots) * q->message_size;
	return is_revoked(q->obj) ? -EBADF : err;
}
