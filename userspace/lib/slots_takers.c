// SPDX-License-Identifier: MIT
/* The slow paths of the table that slots_takers.h describes. */
#include "slots_takers.h"

#define PROBES_PER_DOUBLING 4

__thread fast_tls uint64_t monsync_caller;

uint64_t monsync_queue_switch_task(uint64_t task)
{
	uint64_t previous = monsync_caller;

	monsync_caller = task & ~TAKEN_COUNT;
	return previous;
}

/* Multiplying by an odd number scatters the serials, and maps no two to the same number. */
static uint64_t new_caller(void)
{
	return monsync_new_serial() / SERIAL_STEP * UINT64_C(0x4f1bbcdcbf) * (TAKEN_COUNT + 1);
}

/*
 * A search starts in the table's first page, and ranges twice as widely every few probes. So the
 * memory that is touched grows with the callers that have messages, and not with the size of the
 * queue.
 */
static uint32_t entry_at(const struct slots *q, uint64_t caller, uint32_t probe)
{
	uint32_t doublings = probe / PROBES_PER_DOUBLING;
	uint64_t range = doublings < 32 ? (uint64_t)FIRST_TAKERS << doublings : 0;

	return (uint32_t)(((caller >> 32) + probe) & (range - 1) & (q->nr_takers - 1));
}

/* The table has twice as many entries as the queue has slots, so one is free. */
uint32_t monsync_add_taker_slowly(const struct slots *q)
{
	uint32_t probe = 0, most;

	while (!caller_of(q))
		monsync_caller = new_caller();
	while (!try_entry(&q->local->takers[entry_at(q, caller_of(q), probe)], caller_of(q)))
		probe++;
	do {
		most = READ_ONCE(q->local->last_probe);
	} while (most < probe && !SWAP(q->local->last_probe, most, probe));
	return entry_at(q, caller_of(q), probe);
}

bool monsync_is_taker(const struct slots *q)
{
	uint64_t caller = caller_of(q), entry;

	for (uint32_t probe = 0; probe <= READ_ONCE(q->local->last_probe); probe++) {
		entry = READ_ONCE(q->local->takers[entry_at(q, caller, probe)]);
		if (entry & TAKEN_COUNT && (entry & ~TAKEN_COUNT) == caller)
			return true;
	}
	return false;
}
