/* SPDX-License-Identifier: GPL-2.0 */
#ifndef MONSYNC_DEV_NODE_H
#define MONSYNC_DEV_NODE_H

#include <linux/fs.h>

struct dentry *monsync_node_draft(dev_t dev, umode_t mode, kuid_t uid, kgid_t gid);
struct file *monsync_node_open(struct dentry *node);
int monsync_node_publish(struct dentry *node, const char *name);
void monsync_node_remove(struct dentry *node);
int monsync_node_init(void);
void monsync_node_exit(void);

#endif /* MONSYNC_DEV_NODE_H */
