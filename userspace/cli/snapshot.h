/* SPDX-License-Identifier: MIT */
/* The state of an object at one moment, and the ways to print it. */
#ifndef SNAPSHOT_H
#define SNAPSHOT_H

#include <sys/stat.h>

#include "cli.h"

/* It starts as zeroes, and can be taken again and again before it is freed. */
struct snapshot {
	struct monsync_info info;
	struct stat node;
	struct monsync_party *parties;	/* the holders, then the waiters */
	struct monsync_step steps[MONSYNC_MAX_STEPS];
	int nr_steps;
	uint32_t *inconsistent;		/* a set's locks */
	int nr_inconsistent;
	struct monsync_queue_info queue;
	struct monsync_slot *in_hand;
	size_t nr_in_hand;
	int queue_err;			/* why a queue's contents are unknown */
};

/* snapshot.c */
typedef void visit_fn(const char *name, const struct snapshot *snap, int err, void *context);

int take_snapshot(struct snapshot *snap, const char *name);
void free_snapshot(struct snapshot *snap);
void visit_objects(visit_fn *visit, void *context);
uint64_t all_tokens(const struct snapshot *snap);

/* text.c and json.c */

struct format {
	const char *list_start, *separator, *list_end;
	void (*entry)(const struct snapshot *snap);
	void (*unreadable)(const char *name, int err);
	void (*details)(const struct snapshot *snap);
};

extern const struct format text_format, json_format;

/* words.c */
const char *op_name(enum monsync_op op);
const char *state_name(enum monsync_state state);
const char *next_flag(unsigned int *flags);
bool has_condition(const struct monsync_party *party);

#endif /* SNAPSHOT_H */
