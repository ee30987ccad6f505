// SPDX-License-Identifier: MIT
/* create, rm, up and down. */
#include <err.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "cli.h"

#define ANY_KIND (MONSYNC_FIFO | OPT_MODE | OPT_DATA_SIZE | OPT_EXIST_OK)

static const struct kind {
	const char *name;
	unsigned int options;
	int (*open)(struct monsync **out, const char *name, unsigned int flags,
		    const struct monsync_attr *attr);
} kinds[] = {
	[MONSYNC_MONITOR] = { "monitor", MONSYNC_HOARE | MONSYNC_RECURSIVE, monsync_monitor_open },
	[MONSYNC_SEM] = { "sem", OPT_VALUE | OPT_MAX, monsync_sem_open },
	[MONSYNC_RWLOCK] = { "rwlock", ORDERS, monsync_rwlock_open },
};

const char *kind_name(enum monsync_kind kind)
{
	return kind && kind < ARRAY_SIZE(kinds) ? kinds[kind].name : "unknown";
}

static const struct kind *find_kind(const char *name)
{
	for (size_t i = MONSYNC_MONITOR; i < ARRAY_SIZE(kinds); i++)
		if (!strcmp(name, kinds[i].name))
			return &kinds[i];
	misuse("unknown kind '%s'; choose monitor, sem or rwlock", name);
}

struct monsync *open_object(const char *name, struct monsync_info *info)
{
	struct monsync *obj;
	int err = monsync_open(&obj, name, 0) ?: monsync_inspect(obj, info, NULL, 0);

	if (err)
		fail_on(name, err);
	return obj;
}

/* A semaphore that can have that many @tokens. */
struct monsync *open_sem(const char *name, uint32_t tokens)
{
	struct monsync_info info;
	struct monsync *sem = open_object(name, &info);

	if (info.kind != MONSYNC_SEM)
		fail("%s: wrong kind: %s; this needs a semaphore, from 'monsync create sem'", name,
		     kind_name(info.kind));
	if (tokens > info.max)
		fail("%s: %u tokens are more than its maximum of %u", name, tokens, info.max);
	return sem;
}

/* For create and rm, which go through the control node. */
static void complain_of_control(const char *name, int err)
{
	if (err == -EACCES && eaccess(DIRECTORY "/control", R_OK | W_OK))
		warnx("%s: permission denied on %s/control; be root, or ask root to chmod it",
		      name, DIRECTORY);
	else
		complain(name, err);
}

static void check_options(const struct args *args, const struct kind *kind)
{
	unsigned int foreign = args->given & ~(ANY_KIND | kind->options);

	if (foreign)
		misuse("%s does not apply to the kind '%s'", option_name(foreign), kind->name);
	if (__builtin_popcount(args->given & ORDERS) > 1)
		misuse("choose one of --fifo, --prefer-readers and --prefer-writers");
	if (args->attr.max && args->attr.value > args->attr.max)
		misuse("--value is more than --max");
}

int do_create(const struct args *args)
{
	const struct kind *kind = find_kind(args->operands[0]);
	unsigned int flags = MONSYNC_CREATE | (args->given & POLICIES);
	const char *name = args->operands[1];
	struct monsync *obj = NULL;
	int err;

	check_options(args, kind);
	if (!(args->given & OPT_EXIST_OK))
		flags |= MONSYNC_EXCL;
	err = kind->open(&obj, name, flags, &args->attr);
	monsync_close(obj);
	if (err)
		complain_of_control(name, err);
	return err ? EXIT_FAILURE : EXIT_SUCCESS;
}

int do_rm(const struct args *args)
{
	int status = EXIT_SUCCESS;

	for (int i = 0; i < args->nr_operands; i++) {
		const char *name = args->operands[i];
		int err = monsync_unlink(name);

		if (err == -EPERM)
			warnx("%s: only its creator or root may remove it", name);
		else if (err)
			complain_of_control(name, err);
		if (err)
			status = EXIT_FAILURE;
	}
	return status;
}

static int move_tokens(const struct args *args, bool up)
{
	uint32_t n = args->nr_operands > 1 ? parse_count("N", args->operands[1], 1) : 1;
	const char *name = args->operands[0];
	struct monsync *sem = open_sem(name, n);
	int err = up ? monsync_up(sem, n) : monsync_down(sem, n, args->deadline);

	if (err)
		fail_on(name, err);
	monsync_close(sem);
	return EXIT_SUCCESS;
}

int do_up(const struct args *args)
{
	return move_tokens(args, true);
}

int do_down(const struct args *args)
{
	return move_tokens(args, false);
}
