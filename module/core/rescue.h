/* SPDX-License-Identifier: GPL-2.0 */
#ifndef MONSYNC_CORE_RESCUE_H
#define MONSYNC_CORE_RESCUE_H

#include "state.h"

void monsync_wake_timeout_init(struct monsync_object *obj);
void monsync_wake_timeout_exit(struct monsync_object *obj);

#endif /* MONSYNC_CORE_RESCUE_H */
