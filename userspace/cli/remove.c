// SPDX-License-Identifier: MIT
/* rm, and the removal of a queue that create replaces. */
#include <errno.h>
#include <inttypes.h>
#include <linux/monsync.h>
#include <stdlib.h>
#include <sys/ioctl.h>

#include "snapshot.h"

/*
 * Conditions for removing an object. If unmet, they give -EBUSY, -ENOTEMPTY and -EEXIST
 * respectively.
 */
enum { IDLE = 1, EMPTY = 2, SHUT_DOWN = 4 };

static uint64_t messages_in(const struct snapshot *snap)
{
	return snap->queue.messages + snap->queue.taken + snap->queue.reserved_slots;
}

/* A queue that is not open is removed only if nobody can have put a message since the snapshot. */
static int try_to_remove(const char *name, unsigned int tests, struct snapshot *snap)
{
	int err = take_snapshot(snap, name);
	bool is_queue = !err && kind_of(&snap->info) == KIND_QUEUE;

	if (tests & EMPTY && (err || snap->queue_err))
		return err ?: snap->queue_err;
	if (tests & EMPTY && messages_in(snap))
		return -ENOTEMPTY;
	if (tests & SHUT_DOWN && !snap->queue.shut_down)
		return -EEXIST;
	if (is_queue && tests) {
		err = ioctl(monsync_fd(snap->obj), MONSYNC_IOC_UNLINK_UNCHANGED, 0) ? -errno : 0;
		if (err != -EBUSY || tests & IDLE)
			return err;
	}
	close_snapshot(snap); /* a read-only handle of a semaphore counts as open */
	return tests & IDLE ? monsync_unlink_idle(name) : monsync_unlink(name);
}

static int remove_if(const char *name, unsigned int tests, struct snapshot *snap)
{
	int err;

	do {
		err = try_to_remove(name, tests, snap);
	} while (err == -EAGAIN);
	return err;
}

bool remove_unused_queue(const char *name, bool only_if_shut_down)
{
	struct snapshot snap = { 0 };
	int err = remove_if(name, IDLE | EMPTY | (only_if_shut_down ? SHUT_DOWN : 0), &snap);

	free_snapshot(&snap);
	return !err || err == -ENOENT;
}

static bool remove_object(const struct args *args, const char *name)
{
	bool forced = args->given & OPT_FORCE;
	const char *hint = forced ? "" : "; -f removes it anyway";
	struct snapshot snap = { 0 };
	int err = remove_if(name, (!forced || args->given & OPT_IF_IDLE ? IDLE : 0) |
				  (!forced || args->given & OPT_IF_EMPTY ? EMPTY : 0), &snap);

	if (err == -ENOENT && forced)
		err = 0;
	else if (err == -EPERM)
		complain("%s: only its creator or root may remove it", name);
	else if (err == -EBUSY)
		complain("%s: in use, so not removed: a process has it open%s", name, hint);
	else if (err == -ENOTEMPTY)
		complain("%s: has %" PRIu64 " message(s), so not removed%s", name, messages_in(&snap), hint);
	else if (err == -EACCES && (snap.info.id || forced))
		explain_control(name);
	else if (err)
		explain(name, err);
	else if (snap.info.id && !snap.info.consistent)
		complain("%s: its last holder died, and nobody had repaired what that left", name);
	free_snapshot(&snap);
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
