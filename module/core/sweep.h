/* SPDX-License-Identifier: GPL-2.0 */
#ifndef MONSYNC_CORE_SWEEP_H
#define MONSYNC_CORE_SWEEP_H

#include "state.h"

bool monsync_next_in_use(struct monsync_object *set, u32 *index);
void monsync_reclaim_seats(struct monsync_object *set);
int monsync_reclaim_ids(struct monsync_object *set);

/* Outside an update: each index of a set whose lock may be held, awaited or inconsistent. */
#define monsync_for_each_in_use(set, index) \
	for (index = 0; monsync_next_in_use(set, &(index)); (index)++)

#endif /* MONSYNC_CORE_SWEEP_H */
