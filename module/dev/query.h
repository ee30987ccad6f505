/* SPDX-License-Identifier: GPL-2.0 */
#ifndef MONSYNC_DEV_QUERY_H
#define MONSYNC_DEV_QUERY_H

#include <linux/seq_file.h>

#include "core/state.h"

long monsync_ioctl_info(struct monsync_handle *handle, unsigned long arg);
long monsync_ioctl_join(struct monsync_handle *handle, unsigned long arg);
long monsync_ioctl_inspect(struct monsync_handle *handle, unsigned long arg);
long monsync_ioctl_inconsistent(struct monsync_handle *handle, unsigned long arg);
long monsync_ioctl_cycle(struct monsync_handle *handle, unsigned long arg);
void monsync_show_fdinfo(struct seq_file *m, struct file *file);

#endif /* MONSYNC_DEV_QUERY_H */
