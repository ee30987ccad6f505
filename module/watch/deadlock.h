/* SPDX-License-Identifier: GPL-2.0 */
#ifndef MONSYNC_WATCH_DEADLOCK_H
#define MONSYNC_WATCH_DEADLOCK_H

#include "core/state.h"

void monsync_sleep_watched(struct monsync_waiter *waiter, ktime_t since, ktime_t until);

#endif /* MONSYNC_WATCH_DEADLOCK_H */
