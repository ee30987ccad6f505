// SPDX-License-Identifier: MIT
/* rm. */
#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>

#include "snapshot.h"

static void warn_of_loss(const char *name, const struct monsync_info *info)
{
	if (info->holders || info->waiters)
		complain("%s: removed while held or awaited, so %s; --if-idle would have refused",
		      name, "a new object of this name will not exclude its users");
	if (!info->consistent)
		complain("%s: its last holder died, and nobody had repaired what that left", name);
}

static uint64_t messages_in(const struct snapshot *snap)
{
	if (kind_of(&snap->info) != KIND_QUEUE || snap->queue_err)
		return 0;
	return snap->queue.messages + snap->queue.taken + snap->queue.reserved_slots;
}

/* @err is why there is no snapshot. */
static bool is_empty(const char *name, const struct snapshot *snap, int err)
{
	if (!err && kind_of(&snap->info) == KIND_QUEUE)
		err = snap->queue_err;
	if (err)
		explain(name, err);
	else if (messages_in(snap))
		complain("%s: has %" PRIu64 " message(s), so not removed", name, messages_in(snap));
	else
		return true;
	return false;
}

static void explain_refusal(const char *name, int err)
{
	if (err == -EPERM)
		complain("%s: only its creator or root may remove it", name);
	else if (err == -EBUSY)
		complain("%s: in use, so not removed: a process has it open", name);
	else if (err == -EACCES)
		explain_control(name);
	else
		explain(name, err);
}

static bool remove_object(const struct args *args, const char *name)
{
	struct snapshot snap = { 0 };
	int err = take_snapshot(&snap, name);
	bool seen = !err;

	/* An object whose node was deleted cannot be seen, and stays, since it may have messages. */
	if (args->given & OPT_IF_EMPTY) {
		bool absent = err == -ENOENT && args->given & OPT_FORCE;

		if (absent || !is_empty(name, &snap, err)) {
			free_snapshot(&snap);
			return absent;
		}
	}
	err = args->given & OPT_IF_IDLE ? monsync_unlink_idle(name) : monsync_unlink(name);
	if (!err && seen && args->given & OPT_IF_IDLE && messages_in(&snap))
		complain("%s: removed with %" PRIu64 " message(s); --if-empty would have refused", name,
			 messages_in(&snap));
	/* Those in the snapshot have gone since, or --if-idle would have failed. */
	if (args->given & OPT_IF_IDLE)
		snap.info.holders = snap.info.waiters = 0;
	if (!err && seen)
		warn_of_loss(name, &snap.info);
	free_snapshot(&snap);

	if (err == -ENOENT && args->given & OPT_FORCE)
		return true;
	if (err)
		explain_refusal(name, err);
	return !err;
}

int do_rm(const struct args *args)
{
	int status = EXIT_SUCCESS;

	if (!args->nr_operands && !(args->given & OPT_FORCE))
		misuse("usage: monsync rm [-f] [--if-idle] [--if-empty] NAME...");
	for (int i = 0; i < args->nr_operands; i++)
		if (!remove_object(args, args->operands[i]))
			status = EXIT_FAILURE;
	return status;
}
