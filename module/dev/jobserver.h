/* SPDX-License-Identifier: GPL-2.0 */
#ifndef MONSYNC_DEV_JOBSERVER_H
#define MONSYNC_DEV_JOBSERVER_H

#include <linux/poll.h>

ssize_t monsync_jobserver_read(struct file *file, char __user *buf, size_t len, loff_t *pos);
ssize_t monsync_jobserver_write(struct file *file, const char __user *buf, size_t len,
				loff_t *pos);
__poll_t monsync_jobserver_poll(struct file *file, poll_table *table);

#endif /* MONSYNC_DEV_JOBSERVER_H */
