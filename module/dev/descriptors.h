/* SPDX-License-Identifier: GPL-2.0 */
#ifndef MONSYNC_DEV_DESCRIPTORS_H
#define MONSYNC_DEV_DESCRIPTORS_H

#include <linux/fs.h>

bool monsync_has_descriptor(struct file *file);
bool monsync_is_last_close(struct file *file);

#endif /* MONSYNC_DEV_DESCRIPTORS_H */
