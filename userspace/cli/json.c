// SPDX-License-Identifier: MIT
/* Printing snapshots as JSON, in pure ASCII. Keys may be added, but never changed. */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "proc.h"
#include "snapshot.h"

#define REPLACEMENT 0xfffd

/* Decodes one UTF-8 character and advances @text. An invalid byte is skipped and gives REPLACEMENT. */
static uint32_t next_character(const unsigned char **text)
{
	static const uint32_t least[] = { 0, 0x80, 0x800, 0x10000 };
	const unsigned char *at = (*text)++;
	int more = (*at >= 0xc0) + (*at >= 0xe0) + (*at >= 0xf0);
	uint32_t code = *at & 0x3f >> more;

	if (*at < 0x80)
		return *at;
	if (!more || *at >= 0xf8)
		return REPLACEMENT;
	for (int i = 1; i <= more; i++) {
		if ((at[i] & 0xc0) != 0x80)
			return REPLACEMENT;
		code = code << 6 | (at[i] & 0x3f);
	}
	if (code < least[more] || code > 0x10ffff || (code >= 0xd800 && code <= 0xdfff))
		return REPLACEMENT;
	*text += more;
	return code;
}

static void print_character(uint32_t code)
{
	if (code > 0xffff)
		printf("\\u%04x\\u%04x", 0xd800 + ((code - 0x10000) >> 10), 0xdc00 + code % 0x400);
	else if (code < ' ' || code > '~' || code == '"' || code == '\\')
		printf("\\u%04x", code);
	else
		putchar(code);
}

/* @key includes its quotes and the punctuation before it. */
static void string_or_null(const char *key, const char *text)
{
	const unsigned char *at = (const void *)text;

	printf("%s:%s", key, text ? "\"" : "null");
	if (!text)
		return;
	while (*at)
		print_character(next_character(&at));
	putchar('"');
}

static void number_or_null(const char *key, uint64_t number, bool known)
{
	if (known)
		printf("%s:%" PRIu64, key, number);
	else
		printf("%s:null", key);
}

static void print_process(pid_t pid)
{
	struct process process;

	number_or_null("{\"pid\"", pid, pid);
	string_or_null(",\"command\"", read_process(pid, &process) ? process.command : NULL);
}

static void print_who(pid_t pid, pid_t tid, enum monsync_op op)
{
	print_process(pid);
	number_or_null(",\"tid\"", tid, tid);
	string_or_null(",\"op\"", op_name(op));
}

static void print_party(const struct snapshot *snap, const struct monsync_party *party)
{
	uint64_t held = party->state == MONSYNC_HOLDING ? held_ns(snap, party) : 0;
	struct process thread = { 0 };
	bool seen = read_thread(party->pid, party->tid, &thread);

	print_who(party->pid, party->tid, party->op);
	printf(",\"state\":\"%s\",\"count\":%u", state_name(party->state), party->n);
	number_or_null(",\"condition\"", party->cond, has_condition(party));
	number_or_null(",\"waited_ns\"", party->waited_ns, party->state != MONSYNC_HOLDING);
	number_or_null(",\"index\"", party->cond, snap->info.kind == MONSYNC_SET);
	number_or_null(",\"held_ns\"", held, held);
	number_or_null(",\"priority\"", thread.priority, seen);
	putchar('}');
}

static void print_parties(const struct snapshot *snap, const char *key, const struct monsync_party *party,
			  uint32_t count)
{
	printf(",\"%s\":[", key);
	for (; count--; party++) {
		print_party(snap, party);
		fputs(count ? "," : "", stdout);
	}
	putchar(']');
}

static void print_locks(const struct snapshot *snap)
{
	number_or_null(",\"count\"", snap->info.count, snap->info.kind == MONSYNC_SET || snap->info.kind == MONSYNC_BARRIER);
	fputs(",\"inconsistent\":[", stdout);
	for (int i = 0; i < snap->nr_inconsistent; i++)
		printf("%s%u", i ? "," : "", snap->inconsistent[i]);
	putchar(']');
}

static void print_contents(const struct snapshot *snap)
{
	bool known = kind_of(&snap->info) == KIND_QUEUE && !snap->queue_err;

	number_or_null(",\"messages\"", snap->queue.messages, known);
	number_or_null(",\"used\"", snap->queue.used, known);
	number_or_null(",\"capacity\"", snap->queue.capacity, known);
	number_or_null(",\"largest\"", snap->queue.largest, known);
	number_or_null(",\"slots\"", snap->queue.slots, known && snap->queue.slots);
	printf(",\"shut_down\":%s,\"in_hand\":[", known && snap->queue.shut_down ? "true" : "false");
	for (size_t i = 0; i < snap->nr_held_slots; i++) {
		const struct monsync_slot *slot = &snap->held_slots[i];

		fputs(i ? "," : "", stdout);
		print_process(slot->pid);
		printf(",\"slot\":%u,\"state\":\"%s\",\"deliveries\":%u}", slot->number,
		       slot->deliveries ? "taken" : "reserved", slot->deliveries);
	}
	putchar(']');
}

static void print_members(const struct snapshot *snap)
{
	fputs(",\"members\":[", stdout);
	for (int i = 0; i < snap->nr_members; i++) {
		const struct monsync_member *member = &snap->members[i];

		printf("%s{\"number\":%u,\"state\":\"%s\"", i ? "," : "", member->number, member->lost ? "lost" : "enrolled");
		number_or_null(",\"pid\"", member->pid, member->pid);
		string_or_null(",\"role\"", role_name(member->role));
		number_or_null(",\"status\"", member->status, member->status >= 0);
		putchar('}');
	}
	putchar(']');
}

static void print_previews(const struct snapshot *snap)
{
	fputs(",\"contents\":[", stdout);
	for (int i = 0; i < snap->nr_previews; i++) {
		const struct monsync_preview *preview = &snap->previews[i];
		char *start = escape(preview->start, preview_size(preview));

		string_or_null(i ? ",{\"start\"" : "{\"start\"", start);
		number_or_null(",\"slot\"", preview->slot, snap->queue.slots);
		printf(",\"size\":%" PRIu64 ",\"state\":\"%s\"}", preview->size, preview->taken ? "taken" : "ready");
		free(start);
	}
	putchar(']');
}

static void print_deadlock(const struct monsync_step *step, int count)
{
	fputs(",\"last_deadlock\":[", stdout);
	for (; count--; step++) {
		print_who(step->pid, step->tid, step->op);
		string_or_null(",\"name\"", step->name[0] ? step->name : NULL);
		printf(",\"index\":%u,\"id\":%" PRIu64 "}%s", step->index, step->id,
		       count ? "," : "");
	}
	putchar(']');
}

static void print_flags(unsigned int flags)
{
	const char *flag, *separator = "";

	fputs(",\"flags\":[", stdout);
	for (; (flag = next_flag(&flags)); separator = ",")
		printf("%s\"%s\"", separator, flag);
	putchar(']');
}

static void print_entry(const struct snapshot *snap)
{
	const struct monsync_info *info = &snap->info;

	string_or_null("{\"name\"", *info->name ? info->name : NULL);
	printf(",\"id\":%" PRIu64 ",\"kind\":\"%s\"", info->id, kind_name(kind_of(info)));
	print_flags(info->flags);
	printf(",\"mode\":\"%04o\",\"uid\":%u,\"gid\":%u,\"data_size\":%" PRIu64,
	       snap->node.st_mode & 07777, snap->node.st_uid, snap->node.st_gid, info->data_size);
	number_or_null(",\"value\"", info->value, info->kind == MONSYNC_SEM);
	number_or_null(",\"max\"", info->max, info->kind == MONSYNC_SEM);
	number_or_null(",\"owed\"", info->owed, info->kind == MONSYNC_SEM);
	printf(",\"consistent\":%s", info->consistent ? "true" : "false");
	printf(",\"contended\":%" PRIu64 ",\"deaths\":%" PRIu64 ",\"deadlocks\":%" PRIu64,
	       info->contended, info->deaths, info->deadlocks);
	printf(",\"undo_size\":%" PRIu64, info->undo_size);
	printf(",\"inherited\":%s", snap->is_inherited ? "true" : "false");
	if (snap->previews)
		print_previews(snap);
	print_members(snap);
	print_locks(snap);
	print_contents(snap);
	print_parties(snap, "holders", snap->parties, info->holders);
	print_parties(snap, "waiters", snap->parties + info->holders, info->waiters);
	print_deadlock(snap->steps, snap->nr_steps);
	putchar('}');
}

static void print_unreadable(const char *name, int err)
{
	string_or_null("{\"name\"", name);
	string_or_null(",\"error\"", strerror(-err));
	putchar('}');
}

static void print_details(const struct snapshot *snap)
{
	print_entry(snap);
	putchar('\n');
}

const struct format json_format = {
	.list_start	= "[",
	.separator	= ",\n",
	.list_end	= "]\n",
	.entry		= print_entry,
	.unreadable	= print_unreadable,
	.details	= print_details,
};
