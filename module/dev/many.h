/* SPDX-License-Identifier: GPL-2.0 */
#ifndef MONSYNC_DEV_MANY_H
#define MONSYNC_DEV_MANY_H

#include "core/state.h"

long monsync_ioctl_any(struct monsync_handle *handle, unsigned long arg);
long monsync_ioctl_all(struct monsync_handle *handle, unsigned long arg);

#endif /* MONSYNC_DEV_MANY_H */
