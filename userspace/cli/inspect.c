// SPDX-License-Identifier: MIT
/* ls and show: taking snapshots, and the words that both formats use. */
#include <dirent.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "cli.h"

const char *op_name(enum monsync_op op)
{
	static const char *const names[] = {
		"unknown", "enter", "down", "borrow", "read", "write", "wait", "signal"
	};

	return names[op < ARRAY_SIZE(names) ? op : 0];
}

const char *state_name(enum monsync_state state)
{
	static const char *const names[] = {
		"unknown", "holding", "urgent", "queued", "condition"
	};

	return names[state < ARRAY_SIZE(names) ? state : 0];
}

/* Takes one out of @flags and names it; NULL when none is left. */
const char *next_flag(unsigned int *flags)
{
	unsigned int known = *flags & (POLICIES | MONSYNC_TEMPORARY);
	unsigned int flag = known & -known;

	*flags &= ~flag;
	if (!flag)
		return NULL;
	return flag == MONSYNC_TEMPORARY ? "temporary" : option_name(flag) + strlen("--");
}

bool has_condition(const struct monsync_party *party)
{
	return party->op == MONSYNC_WAIT || party->op == MONSYNC_SIGNAL;
}

static int fill(struct snapshot *snap, struct monsync *obj)
{
	size_t capacity = 16;
	int err;

	do {
		snap->parties = resize(snap->parties, capacity, sizeof(*snap->parties));
		err = monsync_inspect(obj, &snap->info, snap->parties, capacity);
		capacity *= 2;
	} while (err == -ERANGE);
	if (err)
		return err;
	if (fstat(monsync_fd(obj), &snap->node))
		return -errno;
	snap->nr_steps = monsync_last_deadlock(obj, snap->steps, ARRAY_SIZE(snap->steps));
	return snap->nr_steps < 0 ? snap->nr_steps : 0;
}

static int take_snapshot(struct snapshot *snap, const char *name)
{
	struct monsync *obj = NULL;
	int err = monsync_open(&obj, name, MONSYNC_READ_ONLY) ?: fill(snap, obj);

	monsync_close(obj);
	return err;
}

static const struct format *format_of(const struct args *args)
{
	return args->given & OPT_JSON ? &json_format : &text_format;
}

int do_show(const struct args *args)
{
	struct snapshot snap = { 0 };
	int err = take_snapshot(&snap, args->operands[0]);

	if (err)
		fail_on(args->operands[0], err);
	format_of(args)->details(&snap);
	free(snap.parties);
	return EXIT_SUCCESS;
}

/* A container may have been given some objects and no control node. */
static int read_directory(struct dirent ***entries)
{
	int count = scandir(DIRECTORY, entries, NULL, alphasort);

	if (count < 0 && errno != ENOENT)
		must(count, DIRECTORY);
	for (int i = 0; i < count; i++)
		if ((*entries)[i]->d_name[0] != '.')
			return count;
	fail_on(DIRECTORY, -ENODEV);
}

int do_ls(const struct args *args)
{
	const struct format *format = format_of(args);
	struct snapshot snap = { 0 };
	const char *separator = "";
	struct dirent **entries;
	int count = read_directory(&entries);

	fputs(format->list_start, stdout);
	for (int i = 0; i < count; i++) {
		const char *name = entries[i]->d_name;
		int err = take_snapshot(&snap, name);

		/* It may have just gone, or be no object: "control", or a dot name. */
		if (err != -ENOENT && err != -EINVAL) {
			fputs(separator, stdout);
			separator = format->separator;
			if (err)
				format->unreadable(name, err);
			else
				format->entry(&snap);
		}
		free(entries[i]);
	}
	fputs(format->list_end, stdout);
	free(entries);
	free(snap.parties);
	return EXIT_SUCCESS;
}
