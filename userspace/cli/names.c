// SPDX-License-Identifier: MIT
/* Names and helpers that the text and JSON formats share. */
#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "snapshot.h"

/* The next call overwrites the result. */
const char *anonymous_name(uint64_t id)
{
	static char name[48];

	snprintf(name, sizeof(name), "anonymous object %" PRIu64, id);
	return name;
}

/* How many bytes of the message @preview contains. */
size_t preview_size(const struct monsync_preview *preview)
{
	return preview->size < sizeof(preview->start) ? (size_t)preview->size : sizeof(preview->start);
}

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

/* NULL for role 0. */
const char *role_name(unsigned int role)
{
	return role == MONSYNC_PRODUCER ? "producer" : role == MONSYNC_CONSUMER ? "consumer" : NULL;
}

/* Removes one flag from @flags and returns its name, or returns NULL if none is left. */
const char *next_flag(unsigned int *flags)
{
	unsigned int known = *flags & (POLICIES | MONSYNC_TEMPORARY);
	unsigned int flag = known & -known;

	*flags &= ~flag;
	return flag ? option_name(flag) + strlen("--") : NULL;
}

bool has_condition(const struct monsync_party *party)
{
	return party->op == MONSYNC_WAIT || party->op == MONSYNC_SIGNAL;
}
