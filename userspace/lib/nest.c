// SPDX-License-Identifier: MIT
/*
 * Nested holds. They are counted in the handle, where every copy of the library
 * sees them, and the module counts those that find no free nest.
 *
 * A nest belongs to the thread with its id, and only a holder has one. So what
 * an owner finds beside its own was left by a thread that ended, or by the
 * parent of a fork.
 */
#include "internal.h"

static struct nest *find_nest(struct monsync *obj, const struct client *me)
{
	for (uint32_t used = nests_in_use(obj); used; used &= used - 1) {
		struct nest *nest = &obj->nests[__builtin_ctz(used)];

		if (READ_ONCE(nest->id) == me->id)
			return nest;
	}
	return NULL;
}

/* Only readers can get in each other's way, so a monitor is spared the atomic swap. */
static bool swap_detours(struct monsync *obj, uint32_t from, uint32_t to)
{
	if (obj->kind != MONSYNC_MONITOR)
		return __atomic_compare_exchange_n(&obj->detours, &from, to, false,
						   __ATOMIC_ACQ_REL, __ATOMIC_RELAXED);
	WRITE_ONCE(obj->detours, to);
	return true;
}

static struct nest *new_nest(struct monsync *obj, const struct client *me)
{
	uint32_t detours;
	int nr;

	do {
		detours = READ_ONCE(obj->detours);
		if ((detours | DETOUR_LOG) == UINT32_MAX)
			return NULL;
		nr = __builtin_ctz(~detours);
	} while (!swap_detours(obj, detours, detours | 1U << nr));
	obj->nests[nr].depth = 0;
	WRITE_ONCE(obj->nests[nr].id, me->id);
	return &obj->nests[nr];
}

static void free_nest(struct monsync *obj, struct nest *nest)
{
	uint32_t detours;

	WRITE_ONCE(nest->id, 0);
	do {
		detours = READ_ONCE(obj->detours);
	} while (!swap_detours(obj, detours, detours & ~(1U << (nest - obj->nests))));
}

bool monsync_nest(struct monsync *obj, const struct client *me, uint32_t levels)
{
	struct nest *nest;

	if (obj->flags & MONSYNC_ANY_THREAD)
		return false;
	nest = find_nest(obj, me) ?: new_nest(obj, me);
	if (!nest || nest->depth > UINT32_MAX - levels)
		return false;
	nest->depth += levels;
	return true;
}

bool monsync_is_nested(struct monsync *obj, const struct client *me)
{
	const struct nest *nest = me ? find_nest(obj, me) : NULL;

	return nest && nest->depth;
}

/* A nest stays until the last release, in case its thread nests again. */
bool monsync_unnest(struct monsync *obj, const struct client *me)
{
	struct nest *nest = find_nest(obj, me);

	if (nest && nest->depth && !is_revoked(obj)) {
		nest->depth--;
		return true;
	}
	if (is_owner(obj, me))
		monsync_clear_nests(obj, me);
	else if (nest)
		free_nest(obj, nest);
	return false;
}

uint32_t monsync_clear_nests(struct monsync *obj, const struct client *me)
{
	const struct nest *mine = find_nest(obj, me);
	uint32_t levels = mine ? mine->depth : 0;

	while (nests_in_use(obj))
		free_nest(obj, &obj->nests[__builtin_ctz(nests_in_use(obj))]);
	return levels;
}
