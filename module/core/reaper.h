/* SPDX-License-Identifier: GPL-2.0 */
#ifndef MONSYNC_CORE_REAPER_H
#define MONSYNC_CORE_REAPER_H

#include <linux/rbtree.h>

#include "quota.h"

/* How urgent an errand is: a priority, or less urgent than any, as nobody waits for it. */
#define MONSYNC_CLEAN_UP (-1)

/* The reaper's business with something, which stays as long as it has a reference. */
struct monsync_errand {
	refcount_t *ref;
	struct monsync_quota *quota;	/* whose it is */
	struct rb_node node;
	int urgency;
	u64 turn;
};

/* Does a bounded piece, sends the errand again if there is more, and drops the reference. */
typedef void monsync_errand_fn(struct monsync_errand *errand, int urgency);

void monsync_reaper_send(struct monsync_errand *errand, int urgency);
int monsync_reaper_init(monsync_errand_fn *run);
void monsync_reaper_exit(void);

#endif /* MONSYNC_CORE_REAPER_H */
