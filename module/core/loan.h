/* SPDX-License-Identifier: GPL-2.0 */
#ifndef MONSYNC_CORE_LOAN_H
#define MONSYNC_CORE_LOAN_H

#include "request.h"

void monsync_loan_update(struct monsync_lock *lock);
void monsync_loan_block(struct monsync_request *req);
void monsync_loan_unblock(struct monsync_request *req);

bool monsync_loans_are_stale(void);
struct monsync_actor *monsync_loan_apply_next(struct monsync_object **blocked_on);
void monsync_loan_requeue(struct monsync_actor *thread, struct monsync_object *obj);

#endif /* MONSYNC_CORE_LOAN_H */
