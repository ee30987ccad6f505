/* SPDX-License-Identifier: GPL-2.0 */
#ifndef MONSYNC_CORE_BOOST_H
#define MONSYNC_CORE_BOOST_H

#include "state.h"

void monsync_boost_update(struct monsync_lock *lock);
void monsync_boost_attach(struct monsync_request *req);
void monsync_boost_detach(struct monsync_request *req);
void monsync_boost_block(struct monsync_request *req);
void monsync_boost_unblock(struct monsync_request *req);

bool monsync_boosts_are_stale(void);
struct monsync_task *monsync_boost_next_stale(struct monsync_object **blocked_on);
struct monsync_object *monsync_boost_next_to_lower(struct monsync_task *thread);
void monsync_boost_retry(struct monsync_task *thread);
void monsync_boost_reorder(struct monsync_task *thread, struct monsync_object *obj);

#endif /* MONSYNC_CORE_BOOST_H */
