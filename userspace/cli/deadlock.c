// SPDX-License-Identifier: MIT
/*
 * Deadlocks between jobs.
 *
 * The module finds cycles of threads that each hold one object and wait for
 * another. When one run is inside another, one keeper holds and a second waits,
 * and only the process tree says that the first depends on the second. So the
 * inner keepers look for cycles themselves, in snapshots of the objects. A run
 * inside a run of the same lock is a cycle of one.
 */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "job.h"
#include "snapshot.h"

/* A keeper inside another job, which waits with no time limit. */
struct waiter {
	pid_t pid;
	char object[160];		/* what it waits for, in words */
	struct monsync_party *holders;	/* of that */
	size_t nr_holders;
	uint64_t spare_tokens;			/* tokens that it can do without; 0 for a lock */
	struct pid_list enclosing;		/* the jobs that it is part of */
	bool stuck;
	struct waiter *blocks;		/* in a search: the one that it keeps waiting */
};

struct graph {
	struct waiter *waiters;
	size_t count;
};

#define for_each_waiter(w, graph) \
	for (struct waiter *w = (graph)->waiters; w < (graph)->waiters + (graph)->count; w++)

static void add_waiter(struct graph *graph, const struct snapshot *snap,
		       const struct monsync_party *party)
{
	bool in_set = snap->info.kind == MONSYNC_SET;
	uint64_t tokens = all_tokens(snap);
	struct waiter new = {
		.pid = party->pid,
		.holders = resize(NULL, snap->info.holders, sizeof(*party)),
		.spare_tokens = tokens > party->n ? tokens - party->n : 0,
		.enclosing = enclosing_holders(party->pid),
		.stuck = true,
	};

	snprintf(new.object, sizeof(new.object), in_set ? "%s (lock %u)" : "%s", snap->info.name,
		 party->cond);
	for (uint32_t i = 0; i < snap->info.holders; i++)
		if (!in_set || snap->parties[i].cond == party->cond)
			new.holders[new.nr_holders++] = snap->parties[i];
	graph->waiters = resize(graph->waiters, graph->count + 1, sizeof(new));
	graph->waiters[graph->count++] = new;
}

static void add_object(const char *name, struct snapshot *snap, int err, void *graph)
{
	(void)name;
	if (err || !snap->info.holders)
		return;
	for (uint32_t i = snap->info.holders; i < snap->info.holders + snap->info.waiters; i++)
		if (is_nested_waiter(snap->parties[i].pid))
			add_waiter(graph, snap, &snap->parties[i]);
}

static bool is_stuck_holder(const struct graph *graph, pid_t holder)
{
	for_each_waiter(w, graph)
		if (w->stuck && pid_list_has(&w->enclosing, holder))
			return true;
	return false;
}

/* One stuck holder blocks a lock. A semaphore is blocked if too many tokens are stuck. */
static bool is_blocked(const struct graph *graph, const struct waiter *w)
{
	uint64_t stuck = 0;

	for (size_t i = 0; i < w->nr_holders; i++)
		if (is_stuck_holder(graph, w->holders[i].pid))
			stuck += w->holders[i].n;
	return stuck > w->spare_tokens;
}

/* All count as stuck at first. Whoever can go on may free others in turn. */
static void unmark_unblocked(struct graph *graph)
{
	bool changed;

	do {
		changed = false;
		for_each_waiter(w, graph) {
			if (w->stuck && !is_blocked(graph, w)) {
				w->stuck = false;
				changed = true;
			}
		}
	} while (changed);
}

static bool waits_for(const struct waiter *w, const struct waiter *other)
{
	for (size_t i = 0; i < w->nr_holders; i++)
		if (pid_list_has(&other->enclosing, w->holders[i].pid))
			return true;
	return false;
}

/* Marks all that keep @w waiting, directly or not, and returns the highest of their PIDs. */
static pid_t search(struct graph *graph, struct waiter *w)
{
	pid_t highest = w->pid, found;

	for_each_waiter(other, graph) {
		if (!other->stuck || other->blocks || !waits_for(w, other))
			continue;
		other->blocks = w;
		found = search(graph, other);
		if (found > highest)
			highest = found;
	}
	return highest;
}

/* Each member of a cycle finds it. The one with the highest PID gives way. */
static struct waiter *find_me_as_victim(struct graph *graph)
{
	unmark_unblocked(graph);
	for_each_waiter(w, graph)
		if (w->pid == getpid() && w->stuck && search(graph, w) == w->pid && w->blocks)
			return w;
	return NULL;
}

static _Noreturn void report(const struct waiter *me)
{
	const struct waiter *w = me->blocks;

	if (!strcmp(w->object, me->object))
		fail("%s: deadlock: it is held already, by a 'monsync run' that this one is inside",
		     me->object);
	fail("%s: deadlock: its holder is waiting for this job, which holds %s; %s", me->object,
	     w->object, "take locks in the same order in every job");
}

static void free_graph(struct graph *graph)
{
	for_each_waiter(w, graph) {
		free(w->holders);
		free(w->enclosing.pids);
	}
	free(graph->waiters);
}

/* The snapshots are of different moments, so only a cycle that is seen twice is believed. */
void fail_if_deadlocked(void)
{
	bool victim = true;

	for (int pass = 1; victim; pass++) {
		struct graph graph = { 0 };
		const struct waiter *me;

		visit_objects(add_object, &graph);
		me = find_me_as_victim(&graph);
		if (me && pass == 2)
			report(me);
		victim = me;
		free_graph(&graph);
	}
}
