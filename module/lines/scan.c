// SPDX-License-Identifier: GPL-2.0
/* Scanning any number of lines, with the object unlocked between the steps. */
#include "lines.h"

/**
 * monsync_import_all() - import all of a lock's shares
 * @lock: the lock. In a set, monsync_set_is_prepared() must have been true before it was expanded.
 *
 * The word stays closed meanwhile, so no new share appears in a line, and @lock stays valid.
 *
 * Context: The object is locked on entry and on return. May unlock it and sleep.
 * Return: 0 if one step was enough, 1 if the object has been unlocked, or -ENOMEM in a set.
 */
int monsync_import_all(struct monsync_lock *lock)
{
	struct monsync_object *obj = lock->obj;
	int err;

	if (!lock->hints || monsync_import_some(lock))
		return 0;
	lock->nr_pins++;
	do {
		monsync_unlock_object(obj);
		cond_resched();
		err = obj->ops->add_spare_holds ? obj->ops->add_spare_holds(obj) : 0;
		monsync_lock_object(obj);
	} while (!monsync_import_some(lock) && !err);
	lock->nr_pins--;
	return err ?: 1;
}
