// SPDX-License-Identifier: MIT
/*
 * Deadlocks between jobs.
 *
 * The module finds cycles of threads that each hold one object and wait for another. With nested
 * runs, the outer run's holder process holds and the inner run's holder process waits. Only the
 * process tree shows that the outer one depends on the inner one, so the module cannot see the
 * cycle. Instead, the inner holders look for cycles themselves, in snapshots of the objects. A run
 * inside a run of the same lock is a cycle of length one.
 */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "job.h"
#include "snapshot.h"

/* The holder process of a nested run, while it waits for its object with no time limit. */
struct waiter {
	pid_t pid;
	char object[160];		/* the object that it waits for, for messages */
	struct monsync_party *holders;	/* the current holders of that object */
	size_t nr_holders;
	uint64_t spare_tokens;		/* tokens beyond those it needs; 0 for a lock */
	struct pid_list enclosing;	/* the holders of the jobs that it is nested in */
	bool stuck;
	struct waiter *blocks;		/* set by search(): a waiter that this one blocks */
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

/*
 * Every waiter starts out marked as stuck. Clear the mark of each waiter that is not blocked, and
 * repeat, since clearing one mark can unblock other waiters.
 */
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

/* Marks every waiter that blocks @w, directly or not. Returns the highest PID of those and @w. */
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

/* Every member of a cycle detects it. Only the member with the highest PID fails. */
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

/* The snapshots are taken at different moments, so report a cycle only if two passes both find one. */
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
