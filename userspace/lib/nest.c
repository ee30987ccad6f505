// SPDX-License-Identifier: MIT
/*
 * Nested holds. They are counted in the handle, where every copy of the library sees them. If no
 * counter is free, the module counts the hold instead.
 *
 * A counter belongs to the thread whose id it has, and only a holder has a counter. So any other
 * counter that the exclusive owner finds is stale: it was left by a thread that ended, or by the
 * parent of a fork.
 */
#include "internal.h"

static struct nest_counter *find_counter(struct monsync *obj, const struct client *me)
{
	for (uint32_t used = nest_counters_in_use(obj); used; used &= used - 1) {
		struct nest_counter *counter = &obj->nest_counters[__builtin_ctz(used)];

		if (READ_ONCE(counter->id) == me->id)
			return counter;
	}
	return NULL;
}

/*
 * Only an rwlock's readers can race on the counters, so a monitor needs no atomic operation.
 *
 * For readers, the release in free_counter()'s CAS orders the last accesses to a counter before its
 * bit is cleared. It pairs with the acquire in alloc_counter()'s CAS, after which another thread
 * initializes that counter.
 */
static bool swap_slow_flags(struct monsync *obj, uint32_t from, uint32_t to)
{
	if (obj->kind != MONSYNC_MONITOR)
		return __atomic_compare_exchange_n(&obj->slow_flags, &from, to, false,
						   __ATOMIC_ACQ_REL, __ATOMIC_RELAXED);
	WRITE_ONCE(obj->slow_flags, to);
	return true;
}

static struct nest_counter *alloc_counter(struct monsync *obj, const struct client *me)
{
	uint32_t slow_flags;
	int nr;

	do {
		slow_flags = READ_ONCE(obj->slow_flags);
		if ((slow_flags | SLOW_UNDO_LOG) == UINT32_MAX)
			return NULL;
		nr = __builtin_ctz(~slow_flags);
	} while (!swap_slow_flags(obj, slow_flags, slow_flags | 1U << nr));
	obj->nest_counters[nr].depth = 0;
	WRITE_ONCE(obj->nest_counters[nr].id, me->id);
	return &obj->nest_counters[nr];
}

static void free_counter(struct monsync *obj, struct nest_counter *counter)
{
	uint32_t slow_flags;

	WRITE_ONCE(counter->id, 0);
	do {
		slow_flags = READ_ONCE(obj->slow_flags);
	} while (!swap_slow_flags(obj, slow_flags, slow_flags & ~(1U << (counter - obj->nest_counters))));
}

bool monsync_nest(struct monsync *obj, const struct client *me, uint32_t levels)
{
	struct nest_counter *counter;

	if (obj->flags & MONSYNC_ANY_THREAD)
		return false;
	counter = find_counter(obj, me) ?: alloc_counter(obj, me);
	if (!counter || counter->depth > UINT32_MAX - levels)
		return false;
	counter->depth += levels;
	return true;
}

bool monsync_is_nested(struct monsync *obj, const struct client *me)
{
	const struct nest_counter *counter = me ? find_counter(obj, me) : NULL;

	return counter && counter->depth;
}

/* A counter stays allocated until the last release, in case its thread nests again. */
bool monsync_unnest(struct monsync *obj, const struct client *me)
{
	struct nest_counter *counter = find_counter(obj, me);

	if (counter && counter->depth && !is_revoked(obj)) {
		counter->depth--;
		return true;
	}
	if (is_owner(obj, me))
		monsync_clear_nesting(obj, me);
	else if (counter)
		free_counter(obj, counter);
	return false;
}

uint32_t monsync_clear_nesting(struct monsync *obj, const struct client *me)
{
	const struct nest_counter *mine = find_counter(obj, me);
	uint32_t levels = mine ? mine->depth : 0;

	while (nest_counters_in_use(obj))
		free_counter(obj, &obj->nest_counters[__builtin_ctz(nest_counters_in_use(obj))]);
	return levels;
}
