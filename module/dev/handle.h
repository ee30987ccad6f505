/* SPDX-License-Identifier: GPL-2.0 */
#ifndef MONSYNC_DEV_HANDLE_H
#define MONSYNC_DEV_HANDLE_H

#include <linux/fs.h>

#include "core/state.h"

extern const struct file_operations monsync_handle_fops;
struct file *monsync_handle_anonymous(struct monsync_object *obj, bool any_thread);

#endif /* MONSYNC_DEV_HANDLE_H */
