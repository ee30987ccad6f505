/* SPDX-License-Identifier: GPL-2.0 */
#ifndef MONSYNC_WATCH_RECORD_H
#define MONSYNC_WATCH_RECORD_H

#include "waitgraph.h"

void monsync_cycle_record(const struct wait_node *victim);
int monsync_cycle_report(struct monsync_object *obj, struct monsync_ioc_cycle __user *user);

#endif /* MONSYNC_WATCH_RECORD_H */
