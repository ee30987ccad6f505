// SPDX-License-Identifier: GPL-2.0
/*
 * The one path by which holds and clients end: for a kill, an exit, an exec and a
 * close alike. The word is closed, so what a client holds is known exactly, whichever
 * instruction it stopped at. In a set, a hold that is only in a word is ended when
 * that is next read, and found to name nobody.
 */
#include "core/core.h"
#include "debug/trace.h"
#include "exit.h"
#include "kinds/kinds.h"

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

/* Returns false if this update has done its share, and the hold is still there. */
static bool end_hold(struct monsync_hold *hold)
{
	struct monsync_object *obj = hold->lock->obj;

	while (obj->nr_ended < MONSYNC_BATCH && !list_empty(&hold->requests)) {
		obj->nr_ended++;
		end_request(list_first_entry(&hold->requests, struct monsync_request, hold_link));
	}
	if (obj->nr_ended == MONSYNC_BATCH)
		return false;
	obj->nr_ended++;
	if (hold->held) {
		count_death(hold->client, monsync_holding_op(hold), hold->held);
		if (hold->lock->owner == hold)
			monsync_mark_owner_died(hold->lock);
		monsync_hold_release(hold, hold->held);
	}
	monsync_hold_forget(hold);
	return true;
}

/* Returns false if the client has too much for one update, and is still there. */
bool monsync_client_end(struct monsync_client *client)
{
	lockdep_assert_held(&client->obj->spinlock);
	/* With MONSYNC_F_ANY_THREAD, this request belongs to the hold of the process's client. */
	if (monsync_is_suspended(client))
		end_request(&client->suspension.request);
	while (!RB_EMPTY_ROOT(&client->holds))
		if (!end_hold(rb_entry(client->holds.rb_node, struct monsync_hold, client_node)))
			return false;
	if (client->obj->ops->client_ended)
		client->obj->ops->client_ended(client);
	monsync_client_remove(client);
	return true;
}

/*
 * Ends the first holds of a lock, as far as their clients are gone. Returns whether
 * there was any; if so, more may be left for another update.
 */
bool monsync_reap_holders(struct monsync_lock *lock)
{
	struct monsync_hold *hold;
	bool any = false;

	while ((hold = monsync_first_holder(lock)) && monsync_is_gone(hold->client)) {
		any = true;
		if (!end_hold(hold))
			break;
	}
	return any;
}

/* Peekers wait for a writer without telling the module. */
static bool may_hold_up_peekers(const struct monsync_client *client)
{
	return client->obj->flags & MONSYNC_F_PEEKABLE &&
	       (atomic64_read(client->obj->lock.word) & (MONSYNC_WORD_READING | MONSYNC_WORD_VALUE)) == client->id;
}

static bool has_waiters(const struct monsync_object *obj)
{
	if (!obj->eventcounts)
		return obj->lock.nr_waiters;
	return obj->eventcounts[MONSYNC_EVENT_MESSAGE].lock.nr_waiters ||
	       obj->eventcounts[MONSYNC_EVENT_ROOM].lock.nr_waiters;
}

/* A guess, made outside an update, at whether anybody waits for what a client has. */
bool monsync_is_awaited(const struct monsync_client *client)
{
	struct monsync_object *obj = client->obj;

	/* A wrong guess changes only how soon the work is done. In a set, any borrower's token may be wanted. */
	return data_race(!list_empty(&client->awaited) || has_waiters(obj) || monsync_is_polled(obj) ||
			 (obj->flags & MONSYNC_F_SEMAPHORES && client->nr_holds)) ||
	       may_hold_up_peekers(client);
}

/* Ends a piece of that, for a client that is gone. */
void monsync_reap_awaited(struct monsync_client *client)
{
	struct monsync_hold *hold;
	struct monsync_lock *lock;

	if (!client->obj->set || client->obj->ops->has_tokens) {
		monsync_client_end(client);
	} else if (!list_empty(&client->awaited)) {
		hold = list_first_entry(&client->awaited, struct monsync_hold, awaited_link);
		lock = hold->lock;
		if (end_hold(hold))
			monsync_reap_holders(lock);
	}
}
