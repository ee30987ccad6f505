/* SPDX-License-Identifier: GPL-2.0 */
#ifndef MONSYNC_CORE_SERVE_H
#define MONSYNC_CORE_SERVE_H

#include "state.h"

bool monsync_serve(struct monsync_lock *lock);
bool monsync_admitted(struct monsync_request *req);
void monsync_line_up(struct monsync_request *req);
void monsync_keep_turn(struct monsync_request *req);

#endif /* MONSYNC_CORE_SERVE_H */
