/* SPDX-License-Identifier: GPL-2.0 */
#ifndef MONSYNC_DEV_QUEUE_H
#define MONSYNC_DEV_QUEUE_H

#include <linux/poll.h>

#include "core/state.h"

__poll_t monsync_queue_poll(struct file *file, struct poll_table_struct *table);
long monsync_ioctl_overflow(struct monsync_handle *handle, unsigned long arg);

#endif /* MONSYNC_DEV_QUEUE_H */
