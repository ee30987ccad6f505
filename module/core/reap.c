// SPDX-License-Identifier: GPL-2.0
/* The one path by which a client ends: for a kill, an exit, an exec and a close alike. */
#include "client.h"
#include "hold.h"
#include "reap.h"
#include "request.h"
#include "trace.h"

static void count_death(struct monsync_client *client, u32 op, u64 count)
{
	client->obj->deaths++;
	trace_monsync_death(client, op, count);
}

static void end_request(struct monsync_request *req)
{
	if (req->op == MONSYNC_OP_SIGNAL)
		count_death(req->hold->client, req->op, req->count);
	monsync_request_fail(req, -EBADF);
}

static void end_hold(struct monsync_hold *hold)
{
	if (hold->held) {
		count_death(hold->client, monsync_holding_op(hold), hold->held);
		if (hold->lock->owner == hold)
			monsync_mark_owner_died(hold->lock);
		monsync_hold_release(hold, hold->held);
	}
	monsync_hold_forget(hold);
}

/*
 * The word is closed, so the client's holds are known exactly, whichever
 * instruction it stopped at. In a set, those that are only in a word are ended
 * when the word is next read, and found to name nobody.
 *
 * Returns false if the client has too much for one update, and is still there.
 */
bool monsync_client_end(struct monsync_client *client)
{
	unsigned int steps;

	lockdep_assert_held(&client->obj->spinlock);
	/* With MONSYNC_F_ANY_THREAD, this request is on the list of the process's client. */
	if (monsync_is_suspended(client))
		end_request(&client->suspension.request);

	for (steps = 0; steps < MONSYNC_BATCH; steps++) {
		if (!list_empty(&client->requests)) {
			end_request(list_first_entry(&client->requests, struct monsync_request,
						     of_client));
		} else if (!RB_EMPTY_ROOT(&client->holds)) {
			end_hold(rb_entry(client->holds.rb_node, struct monsync_hold, of_client));
		} else {
			monsync_client_remove(client);
			return true;
		}
	}
	return false;
}

/*
 * The reaper learns of a death a moment after pthread_join() can return. Whoever
 * could tell the difference ends the first holder itself, if that is gone.
 */
bool monsync_reap_holder(struct monsync_lock *lock)
{
	struct monsync_hold *hold = monsync_first_holder(lock);

	return hold && monsync_is_gone(hold->client) && monsync_client_end(hold->client);
}
