// SPDX-License-Identifier: MIT
/* Printing snapshots as text. */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>

#include "job.h"
#include "proc.h"
#include "snapshot.h"

/* Process names and messages are untrusted, so escape their control characters. */
static void print_escaped(const char *text, size_t size)
{
	char *safe = escape(text, size);

	fputs(safe, stdout);
	free(safe);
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
		print_escaped(process.command, strlen(process.command));
		putchar(')');
	}
}

static void print_party(const struct snapshot *snap, const struct monsync_party *party, bool detailed)
{
	const struct monsync_info *info = &snap->info;
	uint64_t held = party->state == MONSYNC_HOLDING ? held_ns(snap, party) : 0;
	struct process thread;

	printf("  %-9s  ", state_name(party->state));
	print_who(party->pid, party->tid);
	printf(": %s", op_name(party->op));
	if (info->kind == MONSYNC_SET)
		printf(" lock %u", party->cond);
	else if (info->kind == MONSYNC_SLOTS)
		fputs(party->cond ? " for room" : " for a message", stdout);
	else if (info->kind == MONSYNC_BARRIER)
		fputs(" for the other parties", stdout);
	else if (has_condition(party))
		printf(" on condition %u", party->cond);
	else if (party->op == MONSYNC_DOWN || party->op == MONSYNC_BORROW)
		printf(" %u", party->n);
	if (party->state != MONSYNC_HOLDING)
		printf(", for %.3f s", party->waited_ns / 1e9);
	if (held)
		printf(", for at least %.3f s", held / 1e9);
	if (detailed && read_thread(party->pid, party->tid, &thread))
		printf(", priority %d", thread.priority);
	putchar('\n');
}

static void print_contents(const struct snapshot *snap)
{
	const struct monsync_queue_info *queue = &snap->queue;

	if (snap->queue_err)
		printf(", cannot read its contents: %s", monsync_strerror(snap->queue_err));
	else if (queue->slots)
		printf(", %" PRIu64 " ready and %u taken, in %u slot%s of %" PRIu64 " bytes%s",
		       queue->messages, queue->taken, queue->slots, queue->slots == 1 ? "" : "s",
		       queue->largest, queue->shut_down ? ", shut down" : "");
	else
		printf(", %" PRIu64 " message%s, %" PRIu64 " of %" PRIu64 " bytes", queue->messages,
		       queue->messages == 1 ? "" : "s", queue->used, queue->capacity);
}

static void print_heading(const struct snapshot *snap)
{
	const struct monsync_info *info = &snap->info;
	unsigned int flags = info->flags;
	const char *flag;

	printf("%s: %s", *info->name ? info->name : anonymous_name(info->id), kind_name(kind_of(info)));
	while ((flag = next_flag(&flags)))
		printf(", %s", flag);
	if (info->kind == MONSYNC_SET)
		printf(", %u lock%s", info->count, info->count == 1 ? "" : "s");
	if (kind_of(info) == KIND_QUEUE)
		print_contents(snap);
	else if (info->kind == MONSYNC_SEM)
		printf(", value %u", info->value);
	else if (info->kind == MONSYNC_BARRIER)
		printf(", %u of %u %s waiting", info->value, info->count, info->count == 1 ? "party" : "parties");
	else if (snap->is_inherited)
		printf(", kept by what a job left running ('fuser -v %s' tells which)", node_path(info->name));
	else if (!info->holders)
		fputs(", free", stdout);
	if (info->owed)
		printf(", %" PRIu64 " to be removed once given back", info->owed);
	if (info->lost)
		printf(", %u MEMBER%s LOST", info->lost, info->lost == 1 ? "" : "S");
	puts(info->consistent ? "" : ", OWNER DIED");
}

static void print_slot(const struct monsync_slot *slot)
{
	uint64_t age = job_age_ns(slot->pid);

	printf("  %-9s  ", slot->deliveries ? "taken" : "reserved");
	print_who(slot->pid, 0);
	printf(": slot %u", slot->number);
	if (slot->deliveries)
		printf(", delivery %u", slot->deliveries);
	if (age)
		printf(", for at least %.3f s", age / 1e9);
	putchar('\n');
}

/* A lost member's pid may be another process's by now, so it gets no name. */
static void print_member(const struct monsync_member *member)
{
	printf("  %-9s  ", member->lost ? "lost" : "enrolled");
	if (member->lost && member->pid)
		printf("pid %d", member->pid);
	else
		print_who(member->pid, 0);
	printf(": %s %u", role_name(member->role) ?: "member", member->number);
	if (!member->lost)
		putchar('\n');
	else if (member->status < 0)
		puts(", closed it without resigning");
	else if (WIFSIGNALED(member->status))
		printf(", killed by signal %d\n", WTERMSIG(member->status));
	else
		printf(", exited with %d\n", WEXITSTATUS(member->status));
}

static void print_preview(const struct monsync_preview *preview)
{
	printf("  %-9s  '", preview->taken ? "running" : "ready");
	print_escaped(preview->start, preview_size(preview));
	fputs(preview->size > preview_size(preview) ? "'..." : "'", stdout);
	if (preview->taken)
		printf(", in slot %u", preview->slot);
	putchar('\n');
}

static void print_object(const struct snapshot *snap, bool detailed)
{
	print_heading(snap);
	for (size_t i = 0; i < snap->nr_held_slots; i++)
		print_slot(&snap->held_slots[i]);
	for (uint32_t i = 0; i < snap->info.holders + snap->info.waiters; i++)
		print_party(snap, &snap->parties[i], detailed);
	for (int i = 0; i < snap->nr_members; i++)
		if (detailed || snap->members[i].lost)
			print_member(&snap->members[i]);
	for (int i = 0; i < snap->nr_previews; i++)
		print_preview(&snap->previews[i]);
	for (int i = 0; i < snap->nr_inconsistent; i++)
		printf("  owner died: lock %u\n", snap->inconsistent[i]);
}

static void print_entry(const struct snapshot *snap)
{
	print_object(snap, false);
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
		if (step->index || (step->id == snap->info.id && snap->info.kind == MONSYNC_SET))
			printf("lock %u of ", step->index);
		puts(step->name[0] ? step->name : anonymous_name(step->id));
	}
}

static void print_details(const struct snapshot *snap)
{
	const struct monsync_info *info = &snap->info;

	print_object(snap, true);
	printf("id %" PRIu64 ", mode %04o, uid %u, gid %u, data size %" PRIu64, info->id,
	       snap->node.st_mode & 07777, snap->node.st_uid, snap->node.st_gid, info->data_size);
	if (info->kind == MONSYNC_SEM)
		printf(", max %u", info->max);
	if (info->undo_size)
		printf(", undo size %" PRIu64, info->undo_size);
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
