/* SPDX-License-Identifier: GPL-2.0 */
#ifndef MONSYNC_CORE_REAPER_H
#define MONSYNC_CORE_REAPER_H

#include <linux/rbtree.h>

#include "quota.h"

/* How urgent an errand is: a priority, or less urgent than any, as nobody waits for it. */
#define MONSYNC_CLEAN_UP (-1)

struct monsync_object;

/* The reaper's business with something, which stays as long as it has a reference. */
struct monsync_exit_work {
	refcount_t *ref;
	struct monsync_quota *quota;	/* whose it is */
	struct rb_node node;
	int urgency;
	u64 turn;
	struct list_head dead_link;		/* in its quota, from its task's death */
	bool is_removed;			/* until this */
	struct monsync_object *unfinished_object;	/* where the reaper has left waiters to serve */
};

struct monsync_reaper_ops {
	/* Does a bounded piece, sends the errand again if there is more, and drops the reference. */
	void (*run)(struct monsync_exit_work *work, int urgency);
	/* For a user's own thread: frees some of its dead tasks. */
	void (*help)(struct monsync_quota *quota);
};

void monsync_reaper_queue(struct monsync_exit_work *work, int urgency);
bool monsync_reaper_cancel(struct monsync_exit_work *work);
void monsync_reaper_help(struct monsync_quota *quota);

void monsync_dead_add(struct monsync_exit_work *work);
void monsync_dead_remove(struct monsync_exit_work *work);
struct monsync_exit_work *monsync_dead_next(struct monsync_quota *quota);

int monsync_reaper_init(const struct monsync_reaper_ops *ops);
void monsync_reaper_exit(void);

#endif /* MONSYNC_CORE_REAPER_H */
