/* SPDX-License-Identifier: GPL-2.0 */
#ifndef MONSYNC_WATCH_SEARCH_H
#define MONSYNC_WATCH_SEARCH_H

#include "waitgraph.h"

bool monsync_needs_search(struct monsync_waiter *waiter);
int monsync_search(struct wait_graph *graph, struct monsync_waiter *waiter);
struct monsync_request *monsync_lock_and_find_request(const struct wait_node *node, unsigned int nr);

/* Has the thread been told to look again, or will it leave for a signal? */
static inline bool monsync_is_waking(const struct monsync_task *thread)
{
	return READ_ONCE(thread->state) == MONSYNC_HAS_NEWS || signal_pending(thread->tsk);
}

#endif /* MONSYNC_WATCH_SEARCH_H */
