/* SPDX-License-Identifier: MIT */
/* The state of an object at one moment, and the ways to print it. */
#ifndef SNAPSHOT_H
#define SNAPSHOT_H

#include <sys/stat.h>

#include "cli.h"

/* Start with a zeroed struct. take_snapshot() can reuse it many times before free_snapshot(). */
struct snapshot {
	struct monsync *obj;		/* open until the next take_snapshot() */
	struct monsync_queue *as_queue;
	struct monsync_info info;
	struct stat node;
	struct monsync_party *parties;	/* the holders, then the waiters */
	struct monsync_step steps[MONSYNC_MAX_STEPS];
	int nr_steps;
	uint32_t *inconsistent;		/* the indexes of a set's inconsistent locks */
	int nr_inconsistent;
	struct monsync_member *members;	/* enrolled and lost */
	int nr_members;
	struct monsync_queue_info queue;
	struct monsync_slot *held_slots;	/* a queue's reserved and taken slots */
	size_t nr_held_slots;
	struct monsync_preview *previews;
	int nr_previews;
	bool is_inherited;		/* a job's background process still has the lock */
	int queue_err;			/* why a queue's contents are unknown */
};

/* snapshot.c */
typedef void visit_fn(const char *name, struct snapshot *snap, int err, void *context);

int take_snapshot(struct snapshot *snap, const char *name);
void add_previews(struct snapshot *snap);
void close_snapshot(struct snapshot *snap);
void free_snapshot(struct snapshot *snap);
void visit_objects(visit_fn *visit, void *context);
void visit_objects_of(pid_t pid, visit_fn *visit, void *context);
uint64_t held_ns(const struct snapshot *snap, const struct monsync_party *party);
uint64_t all_tokens(const struct snapshot *snap);

/* text.c and json.c */

struct format {
	const char *list_start, *separator, *list_end;
	void (*entry)(const struct snapshot *snap);
	void (*unreadable)(const char *name, int err);
	void (*details)(const struct snapshot *snap);
};

extern const struct format text_format, json_format;

/* names.c */
const char *anonymous_name(uint64_t id);
size_t preview_size(const struct monsync_preview *preview);
const char *op_name(enum monsync_op op);
const char *state_name(enum monsync_state state);
const char *role_name(unsigned int role);
const char *next_flag(unsigned int *flags);
bool has_condition(const struct monsync_party *party);

#endif /* SNAPSHOT_H */
