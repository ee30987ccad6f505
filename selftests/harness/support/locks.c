// SPDX-License-Identifier: MIT
#include <stdlib.h>

#include "locks.h"
#include "objects.h"

struct lock *new_locks(unsigned int flags)
{
	struct lock *locks = calloc(4, sizeof(*locks));

	must(locks);
	locks[0] = (struct lock){ new_monitor(flags), ENTER, LEAVE, MONSYNC_OWNER_DIED };
	locks[1] = (struct lock){ new_rwlock(flags), WRITE_LOCK, UNLOCK, MONSYNC_OWNER_DIED };
	locks[2] = (struct lock){ new_sem(flags, 1, 1), BORROW, GIVE_BACK, 0 };
	return locks;
}

bool takes_all(struct puppet *p, struct lock *locks)
{
	for_each_lock(l, locks)
		if (DO(p, TAKE(l)))
			return false;
	return true;
}
