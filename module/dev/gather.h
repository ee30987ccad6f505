/* SPDX-License-Identifier: GPL-2.0 */
#ifndef MONSYNC_DEV_GATHER_H
#define MONSYNC_DEV_GATHER_H

#include "core/state.h"

/* One call of ANY or ALL. Its requests are attached, and in the caller's order. */
struct monsync_many {
	struct monsync_waiter waiter;
	ktime_t deadline;
	ktime_t old_arrival, arrival;	/* to return to, and to note for a restart */
	u64 acquired, died;
	struct mutex nest;		/* see monsync_lock_objects() */
	unsigned int nr;
	struct file *files[MONSYNC_NR_ITEMS];
	struct monsync_request requests[];
};

#define monsync_for_each_request(req, m) \
	for (req = (m)->requests; req < (m)->requests + (m)->nr; req++)

/* Each gets the promises, and sets acquired and died. */
int monsync_wait_for_any(struct monsync_many *m);
int monsync_wait_for_all(struct monsync_many *m);

#endif /* MONSYNC_DEV_GATHER_H */
