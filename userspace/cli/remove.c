// SPDX-License-Identifier: MIT
/* rm. */
#include <err.h>
#include <errno.h>
#include <stdlib.h>

#include "snapshot.h"

static void warn_of_loss(const char *name, const struct monsync_info *info)
{
	if (info->holders || info->waiters)
		warnx("%s: removed while held or awaited, so %s; --if-idle would have refused",
		      name, "a new object of this name will not exclude its users");
	if (!info->consistent)
		warnx("%s: its last holder died, and nobody had repaired what that left", name);
}

static void explain_refusal(const char *name, int err)
{
	if (err == -EPERM)
		warnx("%s: only its creator or root may remove it", name);
	else if (err == -EBUSY)
		warnx("%s: in use, so not removed: a process has it open", name);
	else if (err == -EACCES)
		explain_control(name);
	else
		explain(name, err);
}

static bool remove_object(const struct args *args, const char *name)
{
	struct snapshot snap = { 0 };
	bool seen = !take_snapshot(&snap, name);
	int err = args->given & OPT_IF_IDLE ? monsync_unlink_idle(name) : monsync_unlink(name);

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
		misuse("usage: monsync rm [-f] [--if-idle] NAME...");
	for (int i = 0; i < args->nr_operands; i++)
		if (!remove_object(args, args->operands[i]))
			status = EXIT_FAILURE;
	return status;
}
