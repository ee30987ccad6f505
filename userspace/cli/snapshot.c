// SPDX-License-Identifier: MIT
/* Taking snapshots, which needs only read permission. */
#include <dirent.h>
#include <errno.h>
#include <stdlib.h>

#include "snapshot.h"

static int list_parties(struct snapshot *snap, struct monsync *obj)
{
	size_t capacity = 16;
	int err;

	do {
		snap->parties = resize(snap->parties, capacity, sizeof(*snap->parties));
		err = monsync_inspect(obj, &snap->info, snap->parties, capacity);
		capacity = 2 * ((size_t)snap->info.holders + snap->info.waiters) + 1;
	} while (err == -ERANGE);
	return err;
}

static int list_inconsistent(struct snapshot *snap, struct monsync *set)
{
	int capacity, count = 16;

	do {
		capacity = count;
		snap->inconsistent = resize(snap->inconsistent, capacity, sizeof(uint32_t));
		count = monsync_set_inconsistent(set, snap->inconsistent, capacity);
	} while (count > capacity);
	snap->nr_inconsistent = count;
	return count < 0 ? count : 0;
}

static int fill(struct snapshot *snap, struct monsync *obj)
{
	int err = list_parties(snap, obj);

	if (err)
		return err;
	if (fstat(monsync_fd(obj), &snap->node))
		return -errno;
	snap->nr_steps = monsync_last_deadlock(obj, snap->steps, ARRAY_SIZE(snap->steps));
	if (snap->nr_steps < 0)
		return snap->nr_steps;
	snap->nr_inconsistent = 0;
	snap->nr_in_hand = 0;
	return snap->info.kind == MONSYNC_SET ? list_inconsistent(snap, obj) : 0;
}

static int list_slots(struct snapshot *snap, struct monsync_queue *queue)
{
	size_t capacity, count = 16;
	int err;

	do {
		capacity = 2 * count;
		snap->in_hand = resize(snap->in_hand, capacity, sizeof(*snap->in_hand));
		err = monsync_queue_inspect_slots(queue, &snap->queue, snap->in_hand, capacity);
		count = err ? 0 : (size_t)snap->queue.taken + snap->queue.reserved_slots;
	} while (count > capacity);
	snap->nr_in_hand = count;
	return err;
}

/* Closes @monitor. */
static int measure_queue(struct snapshot *snap, struct monsync *monitor)
{
	struct monsync_queue *queue;
	int err = monsync_queue_from_monitor(&queue, monitor);

	if (err) {
		monsync_close(monitor);
		return err;
	}
	err = snap->info.kind == MONSYNC_SLOTS ? list_slots(snap, queue) :
						 monsync_queue_inspect(queue, &snap->queue);
	monsync_queue_close(queue);
	return err;
}

int take_snapshot(struct snapshot *snap, const char *name)
{
	struct monsync *obj = NULL;
	int err = monsync_open(&obj, name, MONSYNC_READ_ONLY) ?: fill(snap, obj);

	if (!err && kind_of(&snap->info) == KIND_QUEUE)
		snap->queue_err = measure_queue(snap, obj);
	else
		monsync_close(obj);
	return err;
}

void free_snapshot(struct snapshot *snap)
{
	free(snap->parties);
	free(snap->inconsistent);
	free(snap->in_hand);
}

/* In order of name. @visit gets a snapshot, or else the reason that there is none. */
void visit_objects(visit_fn *visit, void *context)
{
	struct snapshot snap = { 0 };
	struct dirent **entries;
	int count = must(scandir(DIRECTORY, &entries, NULL, alphasort), DIRECTORY);

	for (int i = 0; i < count; i++) {
		const char *name = entries[i]->d_name;
		int err = take_snapshot(&snap, name);

		/* It may have just gone, or be no object: "control", or a dot name. */
		if (err != -ENOENT && err != -EINVAL)
			visit(name, &snap, err, context);
		free(entries[i]);
	}
	free(entries);
	free_snapshot(&snap);
}

/* A semaphore's tokens, free and borrowed. */
uint64_t all_tokens(const struct snapshot *snap)
{
	uint64_t tokens = snap->info.value;

	for (uint32_t i = 0; i < snap->info.holders; i++)
		if (snap->parties[i].op == MONSYNC_BORROW)
			tokens += snap->parties[i].n;
	return tokens;
}
