// SPDX-License-Identifier: MIT
/* Opening, inspecting and closing a queue with slots. */
#include <sys/mman.h>

#include "slots_takers.h"

static size_t local_size(const struct slots *q)
{
	return sizeof(*q->local) + q->nr_takers * sizeof(*q->local->takers);
}

int monsync_slots_init(struct slots *q, struct monsync *obj)
{
	struct monsync_ioc_info info = { 0 };
	int err = monsync_call(obj, MONSYNC_IOC_INFO, (uintptr_t)&info);
	uint64_t cells = MONSYNC_SLOTS_CELLS(info.count);
	char *annex = obj->annex;

	if (err)
		return err;
	*q = (struct slots){
		.obj = obj,
		.header = (struct monsync_slots_header *)annex,
		.slots = (struct slot *)(annex + MONSYNC_SLOTS_HEADER),
		.mask = cells - 1,
		.count = info.count,
		.message_size = info.message_size,
		.nr_takers = 2 * cells > FIRST_TAKERS ? (uint32_t)(2 * cells) : FIRST_TAKERS,
		.stride = MONSYNC_SLOT_STRIDE(info.message_size),
	};
	q->cells[FREE] = (uint64_t *)(q->slots + q->count);
	q->cells[READY] = q->cells[FREE] + cells;
	q->nodes = (__u64 *)(q->cells[READY] + cells);
	q->local = mmap(NULL, local_size(q), PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE,
			-1, 0);
	if (q->local == MAP_FAILED)
		return -ENOMEM;
	if (!madvise(q->local, local_size(q), MADV_WIPEONFORK))
		return 0;
	munmap(q->local, local_size(q));
	return -ENOMEM;
}

void monsync_slots_exit(struct slots *q)
{
	if (q->local->counters)
		munmap(q->local->counters, COUNTERS_SIZE);
	munmap(q->local, local_size(q));
}

static struct monsync_slot describe(const struct slots *q, uint32_t nr, uint64_t word, uint32_t deliveries)
{
	int pid = monsync_call(q->obj, MONSYNC_IOC_WHO, id_in(word));

	return (struct monsync_slot){ .number = nr, .pid = pid > 0 ? pid : 0, .deliveries = deliveries };
}

/* Inspection changes nothing, so it counts a dead client's slots as they will be once reclaimed. */
int monsync_slots_inspect(const struct slots *q, struct monsync_queue_info *info,
			  struct monsync_slot *held_slots, size_t capacity)
{
	struct liveness_cache cache = { 0 };

	*info = (struct monsync_queue_info){
		.capacity = (uint64_t)q->count * q->message_size,
		.largest = q->message_size,
		.slots = q->count,
		.shut_down = !!LOAD(q->header->shut),
	};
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
	info->used = (info->messages + info->taken + info->reserved_slots) * q->message_size;
	return is_revoked(q->obj) ? -EBADF : cache.error;
}
