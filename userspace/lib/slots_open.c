// SPDX-License-Identifier: MIT
/* Opening and closing a queue with slots. */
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
