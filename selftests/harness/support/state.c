// SPDX-License-Identifier: MIT
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "objects.h"
#include "state.h"

#define MAX_PARTIES 512

/* From docs/design.md: how long a waiter may be overtaken, and how long a handoff waiter has to run. */
#define OVERTAKEN_NS	1000000
#define PASSED_OVER_MS	4

static struct monsync_party parties[MAX_PARTIES];

static struct monsync_info take_census(struct monsync *obj)
{
	struct monsync_info info;

	must(monsync_inspect(obj, &info, parties, MAX_PARTIES) == 0);
	return info;
}

static const char *name_of(const struct monsync_party *party)
{
	struct puppet *p = puppet_find(party->pid, party->tid);

	if (p)
		return p->name;
	return party->pid == getpid() && (!party->tid || party->tid == gettid()) ? "me" : "?";
}

static int by_name(const void *first, const void *second)
{
	const struct monsync_party *a = first, *b = second;

	return strcmp(name_of(a), name_of(b)) ?: (int)a->cond - (int)b->cond;
}

static void describe(FILE *text, const struct monsync_party *party, enum monsync_kind kind)
{
	fputs(name_of(party), text);
	if (kind == MONSYNC_SET)
		fprintf(text, "#%u", party->cond);
	if ((party->op == MONSYNC_DOWN || party->op == MONSYNC_BORROW) && party->n != 1)
		fprintf(text, "*%u", party->n);
	if (party->state == MONSYNC_URGENT)
		fputc('!', text);
	if (party->state == MONSYNC_ON_CONDITION)
		fprintf(text, "@%u", party->cond);
}

const char *state_of(struct monsync *obj)
{
	static char buffer[4096];
	struct monsync_info info = take_census(obj);
	FILE *text = fmemopen(buffer, sizeof(buffer), "w");

	must(text);
	buffer[0] = '\0';
	qsort(parties, info.holders, sizeof(*parties), by_name);
	for (uint32_t i = 0; i < info.holders + info.waiters; i++) {
		fprintf(text, "%s%s", i ? " " : "", i == info.holders ? "| " : "");
		describe(text, &parties[i], info.kind);
	}
	fclose(text);
	return buffer;
}

static bool waits_for(struct puppet *p, struct monsync *obj)
{
	struct monsync_info info = take_census(obj);

	for (uint32_t i = info.holders; i < info.holders + info.waiters; i++)
		if (puppet_find(parties[i].pid, parties[i].tid) == p)
			return true;
	return false;
}

/* ANY waits in every item's queue, and ALL in at least one. */
static bool is_waiting(struct puppet *p, const struct call *call)
{
	uint32_t queues = 0;

	if (!call->items)
		return waits_for(p, call->obj);
	for (uint32_t i = 0; i < call->n; i++)
		queues += waits_for(p, call->items[i].obj);
	return call->op == ANY ? queues == call->n : queues > 0;
}

bool puppet_blocks(struct puppet *p, struct call call)
{
	bool waiting = false;

	call.deadline = call.deadline ?: MONSYNC_FOREVER;
	puppet_start(p, call);
	eventually((waiting = is_waiting(p, &call)) || puppet_returned(p));
	return waiting;
}

bool puppet_waits_on(struct puppet *p, struct monsync *monitor, unsigned int cond)
{
	return DO(p, ENTER, monitor) == 0 && BLOCKS(p, WAIT, monitor, cond);
}

static bool all_are_impatient(struct monsync *obj)
{
	struct monsync_info info = take_census(obj);

	for (uint32_t i = info.holders; i < info.holders + info.waiters; i++)
		if (parties[i].waited_ns < OVERTAKEN_NS)
			return false;
	return true;
}

bool await_impatience(struct monsync *obj)
{
	return eventually(all_are_impatient(obj));
}

bool is_reserved_for_handoff(enum api api, struct call release, struct call take)
{
	uint64_t too_late = monsync_after_ms(PASSED_OVER_MS);
	int result = perform(api, release) ?: perform(api, take);

	if (result)
		return result == -ETIMEDOUT;
	return monsync_after_ms(0) >= too_late && !perform(api, release);
}
