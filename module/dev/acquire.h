/* SPDX-License-Identifier: GPL-2.0 */
#ifndef MONSYNC_DEV_ACQUIRE_H
#define MONSYNC_DEV_ACQUIRE_H

#include "core/state.h"

void monsync_start_waiting(struct monsync_request *req);
int monsync_await(struct monsync_request *req, ktime_t deadline);
int monsync_acquire(struct monsync_request *req, struct monsync_hold *hold, ktime_t deadline);
ktime_t monsync_arrival_from_user(u64 arrival);
void monsync_arrival_to_user(__u64 __user *user, u64 was, ktime_t arrival, int result);
long monsync_ioctl_acquire(struct monsync_handle *handle, unsigned long arg);

#endif /* MONSYNC_DEV_ACQUIRE_H */
