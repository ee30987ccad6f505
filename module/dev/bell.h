/* SPDX-License-Identifier: GPL-2.0 */
#ifndef MONSYNC_DEV_BELL_H
#define MONSYNC_DEV_BELL_H

#include "core/state.h"

long monsync_ioctl_listen(struct monsync_handle *handle, unsigned long arg);
long monsync_ioctl_ring_message(struct monsync_handle *handle, unsigned long count);
long monsync_ioctl_ring_room(struct monsync_handle *handle, unsigned long count);
long monsync_ioctl_who(struct monsync_handle *handle, unsigned long id);

#endif /* MONSYNC_DEV_BELL_H */
