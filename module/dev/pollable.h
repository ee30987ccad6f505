/* SPDX-License-Identifier: GPL-2.0 */
#ifndef MONSYNC_DEV_POLLABLE_H
#define MONSYNC_DEV_POLLABLE_H

#include "core/state.h"

long monsync_ioctl_request(struct monsync_handle *handle, unsigned long arg);

#endif /* MONSYNC_DEV_POLLABLE_H */
