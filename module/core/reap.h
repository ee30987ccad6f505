/* SPDX-License-Identifier: GPL-2.0 */
#ifndef MONSYNC_CORE_REAP_H
#define MONSYNC_CORE_REAP_H

#include "state.h"

bool monsync_client_end(struct monsync_client *client);
bool monsync_reap_holder(struct monsync_lock *lock);

#endif /* MONSYNC_CORE_REAP_H */
