/* SPDX-License-Identifier: GPL-2.0 */
#ifndef MONSYNC_DEV_HOLDER_H
#define MONSYNC_DEV_HOLDER_H

#include "core/state.h"

long monsync_ioctl_release(struct monsync_handle *handle, unsigned long index);
long monsync_ioctl_mark_consistent(struct monsync_handle *handle, unsigned long index);
long monsync_ioctl_mark_inconsistent(struct monsync_handle *handle, unsigned long index);
long monsync_ioctl_downgrade(struct monsync_handle *handle, unsigned long index);
long monsync_ioctl_try_upgrade(struct monsync_handle *handle, unsigned long index);
long monsync_ioctl_give_back(struct monsync_handle *handle, unsigned long count);
long monsync_ioctl_up(struct monsync_handle *handle, unsigned long count);
long monsync_ioctl_set_up(struct monsync_handle *handle, unsigned long arg);
long monsync_ioctl_set_value(struct monsync_handle *handle, unsigned long index);
long monsync_ioctl_disown(struct monsync_handle *handle, unsigned long index);
long monsync_ioctl_force_unlock(struct monsync_handle *handle, unsigned long index);

#endif /* MONSYNC_DEV_HOLDER_H */
