// SPDX-License-Identifier: MIT
/* mark-consistent. */
#include <stdlib.h>

#include "snapshot.h"

static bool always_consistent(void *unused __attribute__((unused)))
{
	return true;
}

static void mark(const struct args *args, const struct monsync_item *item)
{
	int result = monsync_acquire(item, deadline_of(args));

	if (result >= 0)
		result = monsync_repair(item, always_consistent, NULL) ?: monsync_release(item);
	if (result < 0)
		fail_to_get(args, result);
}

int do_mark_consistent(const struct args *args)
{
	struct monsync *obj = open_object(args->operands[0]);
	const struct monsync_info info = info_of(obj);
	struct snapshot snap = { 0 };
	int err;

	if (kind_of(&info) == KIND_SEM || kind_of(&info) == KIND_QUEUE || kind_of(&info) == KIND_BARRIER)
		fail("%s: wrong kind: %s; only a lock keeps the mark of a death", info.name, kind_name(kind_of(&info)));
	if (args->given & OPT_INDEX)
		need_index(&info, args);
	if (args->given & OPT_INDEX || (info.kind != MONSYNC_SET && !info.consistent))
		mark(args, &(struct monsync_item){ obj, info.kind == MONSYNC_MONITOR ? MONSYNC_ENTER : MONSYNC_WRITE,
						   info.kind == MONSYNC_SET ? args->index : 1 });
	err = args->given & OPT_INDEX ? 0 : take_snapshot(&snap, info.name);
	if (err)
		fail_on(info.name, err);
	for (int i = 0; i < snap.nr_inconsistent; i++)
		mark(args, &(struct monsync_item){ obj, MONSYNC_WRITE, snap.inconsistent[i] });
	return EXIT_SUCCESS;
}
