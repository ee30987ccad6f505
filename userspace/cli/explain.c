// SPDX-License-Identifier: MIT
/* One result of the library can have several causes. This finds out which it was. */
#include <err.h>
#include <errno.h>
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
	{ -ENOSPC, "past the user's limit on objects or data; see LIMITS in monsync(1)" },
	{ -EDEADLK, "chosen to end a deadlock; see 'monsync show'" },
};

/* What is wrong with @name, or NULL. */
static const char *name_fault(const char *name)
{
	const char *bare = node_path(name) + strlen(DIRECTORY "/");

	if (!*bare)
		return "use at least one character";
	if (strchr(bare, '/'))
		return "use a name with no '/' in it, not the path of a file";
	if (bare[strspn(bare, MONSYNC_NAME_CHARS)])
		return "use only A-Z a-z 0-9 . _ -";
	if (strlen(bare) > MONSYNC_NAME_LEN)
		return "use at most 128 characters";
	if (*bare == '.')
		return "use one that does not start with a dot";
	return strcmp(bare, "control") ? NULL : "use another, since 'control' is reserved";
}

/* The module makes its nodes on devtmpfs, and honours no others. False if in doubt. */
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

/* Says so if what stands between us and the object is how /dev was set up. */
bool explain_mount(const char *name)
{
	struct stat node;

	if (access("/sys/module/monsync", F_OK) && access(MONSYNC_CONTROL, F_OK))
		return false;
	if (stat(node_path(name), &node) && stat(DIRECTORY, &node))
		warnx("%s: %s is missing here, and 'modprobe monsync' has been done; " MOUNT_IT,
		      name, DIRECTORY);
	else if (is_off_devtmpfs(node.st_dev))
		warnx("%s: this %s is a copy, through which objects cannot be opened; " MOUNT_IT,
		      name, DIRECTORY);
	else
		return false;
	return true;
}

void explain_control(const char *name)
{
	warnx("%s: permission denied on %s; be root or in the group 'monsync' (%s)", name,
	      MONSYNC_CONTROL, "see PERMISSIONS in monsync(1)");
}

static void explain_access(const char *name)
{
	struct stat node;

	if (stat(node_path(name), &node))
		explain_control(name);
	else if (!explain_mount(name))
		warnx("%s: permission denied: it has uid %u, gid %u and mode %03o; %s %s", name,
		      node.st_uid, node.st_gid, node.st_mode & 0777,
		      "ask its owner to chgrp or chmod", node_path(name));
}

static const char *advice_for(int err)
{
	for (size_t i = 0; i < ARRAY_SIZE(advice); i++)
		if (advice[i].err == err)
			return advice[i].text;
	return err == -EINVAL ? strerror(-err) : monsync_strerror(err);
}

/* @err is what the library said of the object @name. */
void explain(const char *name, int err)
{
	bool may_be_mount = err == -ENODEV || err == -ENOENT || err == -EEXIST;

	if (err == -EINVAL && name_fault(name))
		warnx("%s: bad name; %s", name, name_fault(name));
	else if (err == -EACCES)
		explain_access(name);
	else if (!may_be_mount || !explain_mount(name))
		warnx("%s: %s", name, advice_for(err));
}
