/* SPDX-License-Identifier: GPL-2.0 */
#ifndef MONSYNC_CORE_SERVE_H
#define MONSYNC_CORE_SERVE_H

#include "queue.h"

/* The least time between two heirs of one lock, and the least that a reader defers. */
#define MONSYNC_TURN_NS (4 * NSEC_PER_MSEC)

bool monsync_serve(struct monsync_lock *lock);
bool monsync_admitted(struct monsync_request *req);
ktime_t monsync_defers_until(const struct monsync_request *req);
void monsync_line_up(struct monsync_request *req);
void monsync_pass_over_latecomers(struct monsync_lock *lock);

#endif /* MONSYNC_CORE_SERVE_H */
