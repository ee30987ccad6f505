// SPDX-License-Identifier: GPL-2.0
/* Applying stale boosts. An owner that waits passes its boost on, which makes the next stale. */
#include <linux/rtmutex.h>

#include "boost.h"
#include "chain.h"
#include "settle.h"

/* It passes on priorities, since a real-time thread may wait for it. */
static DEFINE_RT_MUTEX(chain_lock);

/* If another thread has taken over our stale boosts, it needs our priority to finish. */
static bool boosts_are_pending(void)
{
	if (monsync_boosts_are_stale())
		return true;
	/* Whoever emptied the list took chain_lock first, so we see that held, or the work done. */
	smp_rmb();
	return rt_mutex_base_is_locked(&chain_lock.rtmutex);
}

/* Outside any update. */
void monsync_apply_boosts(void)
{
	struct monsync_task *thread;
	struct monsync_object *obj;

	if (!boosts_are_pending())
		return;
	rt_mutex_lock(&chain_lock);
	smp_wmb(); /* pairs with boosts_are_pending() */
	while ((thread = monsync_boost_apply_next(&obj))) {
		if (obj) {
			monsync_begin(obj);
			monsync_boost_reorder(thread, obj);
			monsync_settle(obj);
			monsync_object_put_nowait(obj);
		}
		monsync_task_put(thread);
	}
	rt_mutex_unlock(&chain_lock);
}
