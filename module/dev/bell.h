/* SPDX-License-Identifier: GPL-2.0 */
#ifndef MONSYNC_DEV_BELL_H
#define MONSYNC_DEV_BELL_H

#include "core/state.h"

long monsync_ioctl_event_wait(struct monsync_handle *handle, unsigned long arg);
long monsync_ioctl_notify_message(struct monsync_handle *handle, unsigned long count);
long monsync_ioctl_notify_room(struct monsync_handle *handle, unsigned long count);
long monsync_ioctl_who(struct monsync_handle *handle, unsigned long id);

#endif /* MONSYNC_DEV_BELL_H */
