// SPDX-License-Identifier: MIT
/* mark-consistent. */
#include <errno.h>
#include <stdlib.h>

#include "snapshot.h"

static bool always_consistent(void *unused __attribute__((unused)))
{
	return true;
}

static void mark(const struct args *args, const struct monsync_item *item, size_t undo_size)
{
	int result = monsync_acquire(item, deadline_of(args));
	bool has_log = result == MONSYNC_OWNER_DIED && undo_size;
	/* Clearing the mark empties the undo log, so the log is applied first. */
	bool rolled_back = has_log && !monsync_repair(item, NULL, NULL);

	if (result >= 0)
		result = monsync_repair(item, always_consistent, NULL) ?: monsync_release(item);
	if (result < 0)
		fail_to_get(args, result);
	if (rolled_back)
		complain("%s: " ROLLED_BACK, args->operands[0]);
	else if (has_log)
		complain("%s: its undo log cannot be applied, so the data stays as the dead holder left it", args->operands[0]);
}

static void forget_lost(struct monsync *obj, const char *name)
{
	static uint32_t numbers[MONSYNC_MAX_MEMBERS];
	int count = monsync_lost(obj, numbers, MONSYNC_MAX_MEMBERS), err = count < 0 ? count : 0;

	/* -ENOENT means that another process has forgotten that member meanwhile. */
	for (int i = 0; i < count && (!err || err == -ENOENT); i++)
		err = monsync_forget(obj, numbers[i]);
	if (err && err != -ENOENT)
		fail_on(name, err);
}

int do_mark_consistent(const struct args *args)
{
	struct monsync *obj = open_object(args->operands[0]);
	const struct monsync_info info = info_of(obj);
	struct snapshot snap = { 0 };
	int err;

	if (kind_of(&info) == KIND_SEM)
		fail("%s: wrong kind: sem; a semaphore keeps no mark of a death", info.name);
	if (args->given & OPT_INDEX)
		need_index(&info, args);
	if (info.lost)
		forget_lost(obj, info.name);
	if (kind_of(&info) == KIND_QUEUE || kind_of(&info) == KIND_BARRIER)
		return EXIT_SUCCESS;
	if (args->given & OPT_INDEX || (info.kind != MONSYNC_SET && !info.consistent))
		mark(args, &(struct monsync_item){ obj, info.kind == MONSYNC_MONITOR ? MONSYNC_ENTER : MONSYNC_WRITE,
						   info.kind == MONSYNC_SET ? args->index : 1 }, info.undo_size);
	err = args->given & OPT_INDEX ? 0 : take_snapshot(&snap, info.name);
	if (err)
		fail_on(info.name, err);
	for (int i = 0; i < snap.nr_inconsistent; i++)
		mark(args, &(struct monsync_item){ obj, MONSYNC_WRITE, snap.inconsistent[i] }, info.undo_size);
	return EXIT_SUCCESS;
}
