/* SPDX-License-Identifier: GPL-2.0 */
#ifndef MONSYNC_CORE_REQUEST_H
#define MONSYNC_CORE_REQUEST_H

#include "state.h"

int monsync_request_attach(struct monsync_request *req, struct monsync_hold *hold);
bool monsync_request_nests(const struct monsync_request *req);
int monsync_take_idle(struct monsync_hold *hold, u32 op, u32 count);
void monsync_request_grant(struct monsync_request *req);
bool monsync_request_try_grant(struct monsync_request *req);
void monsync_request_hand_over(struct monsync_request *req);
int monsync_request_pickup(struct monsync_request *req);
void monsync_request_withdraw(struct monsync_request *req);
void monsync_request_detach(struct monsync_request *req);
void monsync_request_let_out(struct monsync_request *req);
void monsync_request_fail(struct monsync_request *req, int error);

void monsync_request_wake(struct monsync_request *req);

/* Is it a condition wait or a Hoare signal? */
static inline bool monsync_op_suspends(u32 op)
{
	return op == MONSYNC_OP_WAIT || op == MONSYNC_OP_SIGNAL;
}

#endif /* MONSYNC_CORE_REQUEST_H */
