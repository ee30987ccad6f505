/* SPDX-License-Identifier: GPL-2.0 */
#ifndef MONSYNC_CORE_REAP_H
#define MONSYNC_CORE_REAP_H

#include "state.h"

bool monsync_client_end(struct monsync_client *client);
bool monsync_reap_holders(struct monsync_lock *lock);
bool monsync_is_awaited(const struct monsync_client *client);
void monsync_reap_awaited(struct monsync_client *client);

#endif /* MONSYNC_CORE_REAP_H */
