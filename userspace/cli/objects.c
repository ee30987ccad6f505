// SPDX-License-Identifier: MIT
/* Opening an object, and checking that it is of the right kind. */
#include <string.h>

#include "cli.h"

enum kind kind_of(const struct monsync_info *info)
{
	return info->flags & MONSYNC_QUEUE ? KIND_QUEUE : (enum kind)info->kind;
}

const char *kind_name(enum kind kind)
{
	static const char *const names[] = {
		"unknown", "monitor", "sem", "rwlock", "set", "queue", "barrier"
	};

	return names[kind < ARRAY_SIZE(names) ? kind : 0];
}

struct monsync *open_object(const char *name)
{
	struct monsync *obj;
	int err = monsync_open(&obj, name, 0);

	if (err)
		fail_on(name, err);
	return obj;
}

struct monsync_info info_of(struct monsync *obj)
{
	struct monsync_info info;
	int err = monsync_inspect(obj, &info, NULL, 0);

	if (err)
		fail("cannot inspect the object: %s", strerror(-err));
	return info;
}

/* Fails unless the object is of @kind. @who names the subcommand or option that requires it. */
void need_kind(const struct monsync_info *info, enum kind kind, const char *who)
{
	if (kind_of(info) != kind)
		fail("%s: wrong kind: %s; %s needs a %s, from 'monsync create %s'", info->name,
		     kind_name(kind_of(info)), who,
		     kind == KIND_SEM ? "semaphore" : kind_name(kind), kind_name(kind));
}

/* Fails unless the object is a semaphore whose maximum is at least @tokens. */
void need_tokens(const struct monsync_info *info, uint32_t tokens, const char *who)
{
	need_kind(info, KIND_SEM, who);
	if (tokens > info->max)
		fail("%s: %u tokens are more than its maximum of %u", info->name, tokens,
		     info->max);
}

/* Fails unless the object is a set, and --index names one of its locks. */
void need_index(const struct monsync_info *info, const struct args *args)
{
	need_kind(info, KIND_SET, "--index");
	if (!(args->given & OPT_INDEX) || args->index >= info->count)
		fail("%s: choose one of the set's locks, with an --index from 0 to %u", info->name, info->count - 1);
}
