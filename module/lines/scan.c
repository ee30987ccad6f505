// SPDX-License-Identifier: GPL-2.0
/* Scanning any number of lines, with the object unlocked between the steps. */
#include "lines.h"

/* The most holds that scans may have made in one set, and so the most that forged entries can cost a writer. */
#define MAX_IMPORTED (2 * MONSYNC_NR_LINES)

/* Returns 0 if the import is complete, -EAGAIN if it needs another step, or -ENOSPC. */
static int import_step(struct monsync_lock *lock, struct monsync_quota *payer)
{
	bool done;

	if (payer && (!monsync_quota_has_room(payer) || lock->obj->nr_imported >= MAX_IMPORTED))
		return -ENOSPC;
	lock->payer = payer;
	done = monsync_import_some(lock);
	lock->payer = NULL;
	return done ? 0 : -EAGAIN;
}

/**
 * monsync_import_all() - import all of a lock's shares
 * @lock: the lock. In a set, monsync_set_is_prepared() must have been true before it was expanded.
 * @payer: in a set, the caller's quota; else NULL
 *
 * The word stays closed meanwhile, so no new share appears in a line, and @lock stays valid.
 *
 * The caller pays for a set's new holds. It may have forged the entries in other clients' lines, and
 * must not be able to use up those clients' quotas.
 *
 * Context: The object is locked on entry and on return. May unlock it and sleep.
 * Return: 0 if one step was enough, 1 if the object has been unlocked, or in a set -ENOMEM or -ENOSPC.
 */
int monsync_import_all(struct monsync_lock *lock, struct monsync_quota *payer)
{
	struct monsync_object *obj = lock->obj;
	int err = lock->hints ? import_step(lock, payer) : 0;

	if (err != -EAGAIN)
		return err;
	lock->nr_pins++;
	monsync_quota_hold(payer);
	do {
		monsync_unlock_object(obj);
		cond_resched();
		err = obj->ops->add_spare_holds ? obj->ops->add_spare_holds(obj) : 0;
		monsync_lock_object(obj);
		err = err ?: import_step(lock, payer);
	} while (err == -EAGAIN);
	monsync_quota_put(payer);
	lock->nr_pins--;
	monsync_mark_dirty(lock);
	return err ?: 1;
}
