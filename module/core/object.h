/* SPDX-License-Identifier: GPL-2.0 */
#ifndef MONSYNC_CORE_OBJECT_H
#define MONSYNC_CORE_OBJECT_H

#include "state.h"

struct monsync_object *monsync_object_create(const struct monsync_ioc_create *args,
					     const struct monsync_kind_ops *ops);
void monsync_object_put(struct monsync_object *obj);

#endif /* MONSYNC_CORE_OBJECT_H */
