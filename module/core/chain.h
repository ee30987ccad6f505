/* SPDX-License-Identifier: GPL-2.0 */
#ifndef MONSYNC_CORE_CHAIN_H
#define MONSYNC_CORE_CHAIN_H

#include "task.h"

void monsync_apply_boosts(void);
bool monsync_review_boosts(struct monsync_task *thread);

#endif /* MONSYNC_CORE_CHAIN_H */
