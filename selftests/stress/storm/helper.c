// SPDX-License-Identifier: MIT
/*
 * A holder's helper thread, which keeps using the data until it is dismissed or its process ends. If the
 * lock were released before then, the helper would collide with the next holder.
 */
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <stdatomic.h>
#include <unistd.h>

#include "storm.h"

static __thread struct helper {
	struct guarded *data;	/* NULL while the thread has no helper */
	uint64_t stamp;
	bool writes;
	atomic_bool dismissed;
	pthread_t thread;
} helper;

static void *help(void *arg)
{
	struct helper *me = arg;

	mask_handlers(SIG_BLOCK);
	for (unsigned int steps = 1; !me->dismissed; steps++) {
		check(me->data->stamp == me->stamp, "a lock passed on while its holder's helper ran");
		if (me->writes)
			me->data->stamp = me->stamp;
		/* Its holder may have the same real-time priority, and no other CPU. */
		if (steps % 1000 == 0)
			sched_yield();
	}
	return NULL;
}

void dismiss_helper(void)
{
	if (!helper.data)
		return;
	helper.dismissed = true;
	must(!pthread_join(helper.thread, NULL));
	helper.data = NULL;
}

/* As dawdle(), for a holder that has written or read @stamp. */
void dawdle_over(struct guarded *data, uint64_t stamp, bool writes)
{
	if (now_and_then(HELPERS, 30)) {
		helper = (struct helper){ .data = data, .stamp = stamp, .writes = writes };
		must(!pthread_create(&helper.thread, NULL, help, &helper));
		ledger->tallies[HELPED]++;
		usleep(200);
		/* More chances than usual to end the process. */
		for (int i = 0; i < 8; i++)
			dawdle();
	}
	dawdle();
	dismiss_helper();
}
