/* SPDX-License-Identifier: GPL-2.0 */
#ifndef MONSYNC_CORE_SERVE_H
#define MONSYNC_CORE_SERVE_H

#include "queue.h"

/* How long a reader defers, and the least time between two heirs of one lock. */
#define MONSYNC_TURN_NS (4 * NSEC_PER_MSEC)

/* How long a lock waits for a woken thread to get a CPU. */
#define MONSYNC_RESCUE_JIFFIES msecs_to_jiffies(20)

bool monsync_serve(struct monsync_lock *lock);
bool monsync_admitted(struct monsync_request *req);
void monsync_line_up(struct monsync_request *req);
void monsync_stop_awaiting(struct monsync_lock *lock);

#endif /* MONSYNC_CORE_SERVE_H */
