// SPDX-License-Identifier: MIT
/* Error messages. One error code from the library can have several causes, so find the actual one. */
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <linux/monsync.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include "cli.h"

#define MOUNT_IT "in a container, bind-mount the host's " DIRECTORY

static const struct {
	int err;
	const char *text;
} advice[] = {
	{ -ENODEV, "the monsync module is not loaded; as root, run 'modprobe monsync'" },
	{ -ENOENT, "no such object; 'monsync ls' lists them, and 'monsync create' makes one" },
	{ -EEXIST, "already exists; use --exist-ok to accept that, or choose another name" },
	{ -EOVERFLOW, "that would pass the semaphore's maximum; see 'monsync show'" },
	{ -ENOSPC, "past the user's limit on objects or data; see max_objects and max_data in /sys/module/monsync/parameters" },
	{ -ENOMEM, "not enough memory; in a container, raise its limit on memory" },
	{ -ECONNRESET, "the process at its other end has died; 'monsync show' tells which, and 'mark-consistent' forgets it" },
	{ -EDEADLK, "chosen to end a deadlock; see 'monsync show'" },
};

/* Accepts "NAME", "/NAME" or "/dev/monsync/NAME". The next call overwrites the result. */
const char *node_path(const char *name)
{
	static char path[PATH_MAX];

	if (!strncmp(name, DIRECTORY "/", strlen(DIRECTORY "/")))
		return name;
	snprintf(path, sizeof(path), "%s/%s", DIRECTORY, name + (*name == '/'));
	return path;
}

/* The module creates its nodes on devtmpfs, and rejects copies elsewhere. Returns false if unsure. */
static bool is_off_devtmpfs(dev_t device)
{
	FILE *mounts = fopen("/proc/self/mountinfo", "re");
	unsigned int major, minor;
	bool off = false;
	char *line = NULL;
	size_t size;

	if (!mounts)
		return false;
	while (getline(&line, &size, mounts) > 0)
		if (sscanf(line, "%*d %*d %u:%u", &major, &minor) == 2 &&
		    makedev(major, minor) == device)
			off = !strstr(line, " - devtmpfs ");
	free(line);
	fclose(mounts);
	return off;
}

/* If the way /dev is mounted makes the object unreachable, reports that and returns true. */
bool explain_mount(const char *name)
{
	struct stat node;

	if (access("/sys/module/monsync", F_OK) && access(MONSYNC_CONTROL, F_OK))
		return false;
	if (stat(node_path(name), &node) && stat(DIRECTORY, &node))
		complain("%s: %s is missing here, and 'modprobe monsync' has been done; " MOUNT_IT,
			 name, DIRECTORY);
	else if (is_off_devtmpfs(node.st_dev))
		complain("%s: this %s is a copy, through which objects cannot be opened; " MOUNT_IT,
			 name, DIRECTORY);
	else
		return false;
	return true;
}

void explain_control(const char *name)
{
	complain("%s: permission denied on %s; be root or in the group 'monsync' (%s)", name,
		 MONSYNC_CONTROL, "see PERMISSIONS in monsync(1)");
}

static void explain_access(const char *name)
{
	struct stat node;
	bool exists = !stat(node_path(name), &node);

	if (exists && explain_mount(name))
		return;
	if (!faccessat(AT_FDCWD, exists ? node_path(name) : MONSYNC_CONTROL, R_OK | W_OK, AT_EACCESS))
		complain("%s: permission denied by a security policy, such as AppArmor's; allow %s and %s",
			 name, node_path(name), MONSYNC_CONTROL);
	else if (!exists)
		explain_control(name);
	else
		complain("%s: permission denied: it has uid %u, gid %u and mode %03o; %s %s", name,
			 node.st_uid, node.st_gid, node.st_mode & 0777,
			 "ask its owner to chgrp or chmod", node_path(name));
}

static const char *advice_for(int err)
{
	for (size_t i = 0; i < ARRAY_SIZE(advice); i++)
		if (advice[i].err == err)
			return advice[i].text;
	return monsync_explain(err);
}

/* Reports @err, which the library returned for the object @name. */
void explain(const char *name, int err)
{
	bool may_be_mount = err == -ENODEV || err == -ENOENT || err == -EEXIST;

	if (err == -EINVAL && monsync_name_fault(name))
		complain("%s: bad name; use another, since %s", name, monsync_name_fault(name));
	else if (err == -EACCES)
		explain_access(name);
	else if (!may_be_mount || !explain_mount(name))
		complain("%s: %s", name, advice_for(err));
}

/* @err is a result of the library. */
void fail_on(const char *name, int err)
{
	explain(name, err);
	give_up();
}

/*
 * Like fail_on(), for a failed wait. With flock(1)'s options, a busy object is handled as flock
 * does: no message, and flock's exit status.
 */
void fail_to_get(const struct args *args, int err)
{
	bool quiet = args->given & QUIET_WAITS;

	if (err != -ETIMEDOUT)
		fail_on(args->operands[0], err);
	if (!quiet || args->given & OPT_VERBOSE)
		explain(args->operands[0], err);
	exit(quiet ? args->busy_status : EXIT_TIMEOUT);
}
