/* SPDX-License-Identifier: GPL-2.0 */
#ifndef MONSYNC_WATCH_INSPECT_H
#define MONSYNC_WATCH_INSPECT_H

#include "core/state.h"

void monsync_inspect_counts(struct monsync_object *obj, struct monsync_ioc_inspect *out);
int monsync_inspect_parties(struct monsync_object *obj, struct monsync_ioc_inspect *args);
int monsync_inspect_inconsistent(struct monsync_object *set, struct monsync_ioc_inconsistent *args);

#endif /* MONSYNC_WATCH_INSPECT_H */
