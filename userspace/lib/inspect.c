// SPDX-License-Identifier: MIT
/* Inspection. The module fills the caller's arrays directly. */
#include <string.h>

#include "internal.h"

#define SAME_FIELD(ours, a, b) \
	(offsetof(struct monsync_##ours, a) == offsetof(struct monsync_ioc_##ours, b))

_Static_assert(sizeof(struct monsync_party) == sizeof(struct monsync_ioc_party) &&
	       SAME_FIELD(party, n, count) && SAME_FIELD(party, waited_ns, waited_ns), "party");
_Static_assert(sizeof(struct monsync_step) == sizeof(struct monsync_ioc_step) &&
	       SAME_FIELD(step, id, id) && SAME_FIELD(step, name, name), "step");

int monsync_inspect(struct monsync *obj, struct monsync_info *info,
		    struct monsync_party *parties, size_t capacity)
{
	struct monsync_ioc_inspect now = {
		.parties = (uintptr_t)parties,
		.capacity = clamp_capacity(capacity),
	};
	struct monsync_ioc_info fixed;
	int err;

	if (!info || (!parties && capacity))
		return monsync_null_argument();
	err = monsync_call(obj, MONSYNC_IOC_INFO, (uintptr_t)&fixed) ?:
	      monsync_call(obj, MONSYNC_IOC_INSPECT, (uintptr_t)&now);
	if (err && err != -ERANGE)
		return err;

	*info = (struct monsync_info){
		.id = fixed.id,
		.data_size = fixed.data_size,
		.kind = fixed.kind,
		.flags = fixed.flags,
		.value = now.value,
		.max = fixed.max,
		.consistent = now.consistent,
		.holders = now.nr_holders,
		.waiters = now.nr_waiters,
		.count = fixed.count,
		.contended = now.contended,
		.deaths = now.deaths,
		.deadlocks = now.deadlocks,
		.undo_size = fixed.undo_size,
		.held_ns = now.held_ns,
		.members = now.nr_members,
		.lost = now.nr_lost,
		.owed = now.owed,
	};
	memcpy(info->name, fixed.name, sizeof(info->name));
	return err;
}

int monsync_last_deadlock(struct monsync *obj, struct monsync_step *steps, size_t capacity)
{
	struct monsync_ioc_cycle args = { .steps = (uintptr_t)steps, .capacity = clamp_capacity(capacity) };

	if (!steps && capacity)
		return monsync_null_argument();
	return monsync_call(obj, MONSYNC_IOC_CYCLE, (uintptr_t)&args) ?: (int)args.nr_steps;
}

int monsync_set_inconsistent(struct monsync *set, uint32_t *indexes, size_t capacity)
{
	struct monsync_ioc_inconsistent args = {
		.indexes = (uintptr_t)indexes,
		.capacity = clamp_capacity(capacity),
	};

	if (!indexes && capacity)
		return monsync_null_argument();
	return monsync_call(set, MONSYNC_IOC_INCONSISTENT, (uintptr_t)&args) ?: (int)args.count;
}
