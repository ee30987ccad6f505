// SPDX-License-Identifier: MIT
/* ls and show. */
#include <dirent.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "snapshot.h"

static const struct format *format_of(const struct args *args)
{
	return args->given & OPT_JSON ? &json_format : &text_format;
}

/* A container may have been given some objects and no control node. */
static bool has_nodes(void)
{
	DIR *dir = opendir(DIRECTORY);
	const struct dirent *entry;

	if (!dir)
		return errno != ENOENT;
	do {
		entry = readdir(dir);
	} while (entry && entry->d_name[0] == '.');
	closedir(dir);
	return entry;
}

struct listing {
	const struct format *format;
	const char *separator;
	bool detailed;
};

static void list_object(const char *name, struct snapshot *snap, int err, void *context)
{
	struct listing *listing = context;

	fputs(listing->separator, stdout);
	listing->separator = listing->format->separator;
	if (!err && listing->detailed)
		add_previews(snap);
	if (err)
		listing->format->unreadable(name, err);
	else
		(listing->detailed ? listing->format->details : listing->format->entry)(snap);
}

int do_ls(const struct args *args)
{
	struct listing listing = { format_of(args), "", false };

	if (!has_nodes())
		fail_on(DIRECTORY, -ENODEV);
	explain_mount(DIRECTORY);
	fputs(listing.format->list_start, stdout);
	visit_objects(list_object, &listing);
	fputs(listing.format->list_end, stdout);
	return EXIT_SUCCESS;
}

int do_show(const struct args *args)
{
	struct listing listing = { format_of(args), "", true };
	struct snapshot snap = { 0 };
	int err;

	if (!args->pid == !args->nr_operands)
		misuse("usage: monsync show [--json] NAME|--pid PID");
	if (args->pid) {
		fputs(listing.format->list_start, stdout);
		visit_objects_of(args->pid, list_object, &listing);
		fputs(listing.format->list_end, stdout);
		return EXIT_SUCCESS;
	}
	err = take_snapshot(&snap, args->operands[0]);
	if (err)
		fail_on(args->operands[0], err);
	list_object(args->operands[0], &snap, 0, &listing);
	free_snapshot(&snap);
	return EXIT_SUCCESS;
}
