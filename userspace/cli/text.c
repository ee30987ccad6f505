// SPDX-License-Identifier: MIT
/* Snapshots for people. */
#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "cli.h"

/* A process chooses its own name, which must not be able to drive the terminal. */
static void print_escaped(const char *text)
{
	for (const unsigned char *at = (const void *)text; *at; at++)
		printf(*at >= ' ' && *at <= '~' && *at != '\\' ? "%c" : "\\x%02x", *at);
}

static void print_who(pid_t pid, pid_t tid)
{
	struct process process;

	if (!pid) {
		fputs("a process in another PID namespace", stdout);
		return;
	}
	printf("pid %d", pid);
	if (tid && tid != pid)
		printf(" thread %d", tid);
	if (read_process(pid, &process)) {
		fputs(" (", stdout);
		print_escaped(process.command);
		putchar(')');
	}
}

static void print_party(const struct monsync_party *party)
{
	printf("  %-9s  ", state_name(party->state));
	print_who(party->pid, party->tid);
	printf(": %s", op_name(party->op));
	if (has_condition(party))
		printf(" on condition %u", party->cond);
	else if (party->op == MONSYNC_DOWN || party->op == MONSYNC_BORROW)
		printf(" %u", party->n);
	if (party->state != MONSYNC_HOLDING)
		printf(", for %.3f s", party->waited_ns / 1e9);
	putchar('\n');
}

static void print_entry(const struct snapshot *snap)
{
	const struct monsync_info *info = &snap->info;
	unsigned int flags = info->flags;
	const char *flag;

	printf("%s: %s", info->name, kind_name(info->kind));
	while ((flag = next_flag(&flags)))
		printf(", %s", flag);
	if (info->kind == MONSYNC_SEM)
		printf(", value %u", info->value);
	else if (!info->holders)
		fputs(", free", stdout);
	puts(info->consistent ? "" : ", OWNER DIED");
	for (uint32_t i = 0; i < info->holders + info->waiters; i++)
		print_party(&snap->parties[i]);
}

static void print_unreadable(const char *name, int err)
{
	printf("%s: cannot inspect: %s\n", name, strerror(-err));
}

static void print_deadlock(const struct snapshot *snap)
{
	puts("last deadlock (the victim first, each kept waiting by the next):");
	for (int i = 0; i < snap->nr_steps; i++) {
		const struct monsync_step *step = &snap->steps[i];

		fputs("  ", stdout);
		print_who(step->pid, step->tid);
		printf(": %s ", op_name(step->op));
		if (step->name[0])
			puts(step->name);
		else
			printf("anonymous object %" PRIu64 "\n", step->id);
	}
}

static void print_details(const struct snapshot *snap)
{
	const struct monsync_info *info = &snap->info;

	print_entry(snap);
	printf("id %" PRIu64 ", mode %04o, uid %u, gid %u, data size %" PRIu64, info->id,
	       snap->node.st_mode & 07777, snap->node.st_uid, snap->node.st_gid, info->data_size);
	if (info->kind == MONSYNC_SEM)
		printf(", max %u", info->max);
	printf("\ncontended %" PRIu64 ", deaths %" PRIu64 ", deadlocks %" PRIu64 "\n",
	       info->contended, info->deaths, info->deadlocks);
	if (snap->nr_steps)
		print_deadlock(snap);
}

const struct format text_format = {
	.list_start	= "",
	.separator	= "",
	.list_end	= "",
	.entry		= print_entry,
	.unreadable	= print_unreadable,
	.details	= print_details,
};
