/* SPDX-License-Identifier: GPL-2.0 */
#ifndef MONSYNC_DEV_REGISTRY_H
#define MONSYNC_DEV_REGISTRY_H

#include <linux/fs.h>

#include "core/state.h"

bool monsync_name_is_valid(const char name[MONSYNC_NAME_SIZE]);
struct file *monsync_registry_create(struct monsync_ioc_create *args,
				     const struct monsync_kind_ops *ops);
int monsync_registry_unlink(const char *name, bool only_if_idle);
long monsync_registry_unlink_unchanged(struct monsync_handle *handle, unsigned long unused);
long monsync_registry_discard(struct monsync_handle *handle, unsigned long unused);
void monsync_registry_hold(struct monsync_handle *handle, struct monsync_object *obj);
int monsync_registry_open(struct monsync_handle *handle, struct inode *inode);
void monsync_registry_close(struct monsync_handle *handle);
int monsync_registry_init(const struct file_operations *fops);
void monsync_registry_exit(void);

#endif /* MONSYNC_DEV_REGISTRY_H */
