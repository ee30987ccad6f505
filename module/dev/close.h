/* SPDX-License-Identifier: GPL-2.0 */
#ifndef MONSYNC_DEV_CLOSE_H
#define MONSYNC_DEV_CLOSE_H

#include <linux/fs.h>

#include "core/state.h"

int monsync_flush(struct file *file, fl_owner_t table);
void monsync_end_all_clients(struct monsync_handle *handle);

#endif /* MONSYNC_DEV_CLOSE_H */
