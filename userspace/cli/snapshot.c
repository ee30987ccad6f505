// SPDX-License-Identifier: MIT
/* Taking snapshots, which needs only read permission. */
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <search.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "job.h"
#include "proc.h"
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

static int list_members(struct snapshot *snap, struct monsync *obj)
{
	int count;

	if (!snap->info.members && !snap->info.lost)
		return 0;
	snap->members = resize(NULL, MONSYNC_MAX_MEMBERS, sizeof(*snap->members));
	count = monsync_members(obj, snap->members, MONSYNC_MAX_MEMBERS);
	snap->nr_members = count < 0 ? 0 : count;
	return count < 0 ? count : 0;
}

static int fill(struct snapshot *snap, struct monsync *obj)
{
	struct flock any = { .l_type = F_WRLCK };
	int err = list_parties(snap, obj);

	if (err)
		return err;
	if (fstat(monsync_fd(obj), &snap->node))
		return -errno;
	snap->nr_steps = monsync_last_deadlock(obj, snap->steps, ARRAY_SIZE(snap->steps));
	if (snap->nr_steps < 0)
		return snap->nr_steps;
	snap->is_inherited = !snap->info.holders && !fcntl(monsync_fd(obj), F_OFD_GETLK, &any) && any.l_type != F_UNLCK;
	return snap->info.kind == MONSYNC_SET ? list_inconsistent(snap, obj) : list_members(snap, obj);
}

static int list_slots(struct snapshot *snap, struct monsync_queue *queue)
{
	size_t capacity, count = 16;
	int err;

	do {
		capacity = 2 * count;
		snap->held_slots = resize(snap->held_slots, capacity, sizeof(*snap->held_slots));
		err = monsync_queue_inspect_slots(queue, &snap->queue, snap->held_slots, capacity);
		count = err ? 0 : (size_t)snap->queue.taken + snap->queue.reserved_slots;
	} while (count > capacity);
	snap->nr_held_slots = count;
	return err;
}

static int fill_all(struct snapshot *snap)
{
	int err = fill(snap, snap->obj);

	if (err || kind_of(&snap->info) != KIND_QUEUE)
		return err;
	snap->queue_err = monsync_queue_from_monitor(&snap->as_queue, snap->obj) ?:
			  snap->info.kind == MONSYNC_SLOTS ? list_slots(snap, snap->as_queue) :
							     monsync_queue_inspect(snap->as_queue, &snap->queue);
	return 0;
}

int take_snapshot(struct snapshot *snap, const char *name)
{
	free_snapshot(snap);
	return monsync_open(&snap->obj, name, MONSYNC_READ_ONLY) ?: fill_all(snap);
}

void add_previews(struct snapshot *snap)
{
	size_t capacity = (size_t)snap->queue.messages + snap->queue.taken + 16;

	if (!snap->as_queue || snap->queue_err)
		return;
	snap->previews = resize(NULL, capacity, sizeof(*snap->previews));
	snap->nr_previews = monsync_queue_preview(snap->as_queue, snap->previews, capacity);
}

void close_snapshot(struct snapshot *snap)
{
	if (snap->as_queue)
		monsync_queue_close(snap->as_queue);
	else
		monsync_close(snap->obj);
	snap->as_queue = NULL;
	snap->obj = NULL;
}

void free_snapshot(struct snapshot *snap)
{
	close_snapshot(snap);
	free(snap->parties);
	free(snap->inconsistent);
	free(snap->members);
	free(snap->held_slots);
	free(snap->previews);
	memset(snap, 0, sizeof(*snap));
}

/* Calls @visit for each named object, in order of name, with a snapshot or else an error. */
void visit_objects(visit_fn *visit, void *context)
{
	struct snapshot snap = { 0 };
	struct dirent **entries;
	int count = must(scandir(DIRECTORY, &entries, NULL, alphasort), DIRECTORY);

	for (int i = 0; i < count; i++) {
		const char *name = entries[i]->d_name;
		int err = take_snapshot(&snap, name);

		/* Skip an object that was just removed, and entries such as "control" and dot names. */
		if (err != -ENOENT && err != -EINVAL)
			visit(name, &snap, err, context);
		free(entries[i]);
	}
	free(entries);
	free_snapshot(&snap);
}

static int compare_ids(const void *a, const void *b)
{
	return (a > b) - (a < b);
}

/*
 * An anonymous object can be reached only by copying the process's descriptor, which needs
 * permission to ptrace the process.
 */
static int take_from_process(struct snapshot *snap, int process, int fd, const char *name, uint64_t id)
{
	if (*name && !take_snapshot(snap, name) && snap->info.id == id)
		return 0;
	free_snapshot(snap);
	fd = (int)syscall(SYS_pidfd_getfd, process, fd, 0);
	return fd < 0 ? -errno : monsync_from_fd(&snap->obj, fd) ?: fill_all(snap);
}

/* Like visit_objects(), for each object that @pid has open, in the order of its descriptors. */
void visit_objects_of(pid_t pid, visit_fn *visit, void *context)
{
	int process = (int)syscall(SYS_pidfd_open, pid, 0), fd, err;
	struct snapshot snap = { 0 };
	char text[1024], name[160];
	const char *field;
	void *seen = NULL;
	uint64_t id;
	DIR *dir;

	snprintf(text, sizeof(text), "/proc/%d/fd", pid);
	dir = process < 0 ? NULL : opendir(text);
	if (!dir)
		fail("process %d: %s", pid, strerror(errno));
	while ((fd = next_number(dir)) >= 0) {
		field = read_fdinfo(pid, fd, text, sizeof(text)) ? strstr(text, "monsync-id:") : NULL;
		id = field ? strtoull(field + strlen("monsync-id:"), NULL, 10) : 0;
		if (!id || tfind((void *)(uintptr_t)id, &seen, compare_ids))
			continue;
		tsearch((void *)(uintptr_t)id, &seen, compare_ids);
		if (sscanf(strstr(text, "monsync-name:") ?: "", "monsync-name:%*1[\t]%128[^\n]", name) != 1)
			*name = '\0';
		err = take_from_process(&snap, process, fd, name, id);
		visit(*name ? name : anonymous_name(id), &snap, err, context);
	}
	closedir(dir);
	free_snapshot(&snap);
}

/*
 * Returns a lower bound on how long @party has held the object, or 0 if none is known. A job's
 * holder has held it at least since its command started.
 */
uint64_t held_ns(const struct snapshot *snap, const struct monsync_party *party)
{
	uint64_t of_job = job_age_ns(party->pid);

	return of_job > snap->info.held_ns ? of_job : snap->info.held_ns;
}

/* A semaphore's tokens, free and borrowed, less those that it is to lose. */
uint64_t all_tokens(const struct snapshot *snap)
{
	uint64_t tokens = snap->info.value;

	for (uint32_t i = 0; i < snap->info.holders; i++)
		if (snap->parties[i].op == MONSYNC_BORROW)
			tokens += snap->parties[i].n;
	return tokens > snap->info.owed ? tokens - snap->info.owed : 0;
}
