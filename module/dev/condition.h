/* SPDX-License-Identifier: GPL-2.0 */
#ifndef MONSYNC_DEV_CONDITION_H
#define MONSYNC_DEV_CONDITION_H

#include "core/state.h"

long monsync_ioctl_wait(struct monsync_handle *handle, unsigned long arg);
long monsync_ioctl_wait_or_leave(struct monsync_handle *handle, unsigned long arg);
long monsync_ioctl_wait_loosely(struct monsync_handle *handle, unsigned long arg);
long monsync_ioctl_reenter(struct monsync_handle *handle, unsigned long arg);
long monsync_ioctl_cancel_wait(struct monsync_handle *handle, unsigned long arg);
long monsync_ioctl_signal(struct monsync_handle *handle, unsigned long cond);
long monsync_ioctl_broadcast(struct monsync_handle *handle, unsigned long cond);
long monsync_ioctl_signal_leave(struct monsync_handle *handle, unsigned long cond);

#endif /* MONSYNC_DEV_CONDITION_H */
