// SPDX-License-Identifier: GPL-2.0
/*
 * Queues with slots. The library moves the slots, and the module never reads them. It
 * keeps two bells to sleep on, and counts the clients that end with slots in hand.
 *
 * A bell's word in the page is a count of its rings, with MONSYNC_BELL_WANTED. A waiter
 * sets that flag, looks once more, and sleeps unless the count has changed. So the flag
 * is only ever cleared together with a new count.
 */
#include "core/request.h"
#include "core/serve.h"
#include "core/trace.h"
#include "core/waitlist.h"
#include "kinds.h"

/* A ring wakes so many sleepers. An event loop may be slow to act, so all of those are told. */
#define SLEEPERS(nr)	(MONSYNC_COND + (nr))
#define POLLERS(nr)	(MONSYNC_COND + MONSYNC_NR_BELLS + (nr))

static struct monsync_request *first_due(struct monsync_lock *lock, u32 list, ktime_t rung_at)
{
	struct monsync_request *req = monsync_first(lock, list);

	return req && req->place <= rung_at ? req : NULL;
}

/* Only those who have been rung for ever ask. */
static bool slots_admits(struct monsync_lock *lock, const struct monsync_request *req)
{
	return true;
}

static struct monsync_request *slots_next(struct monsync_lock *lock)
{
	struct monsync_request *req = monsync_first(lock, MONSYNC_GROUP);
	struct monsync_bell *bell;
	u32 nr;

	for (nr = 0; !req && nr < MONSYNC_NR_BELLS; nr++) {
		bell = &lock->obj->bells[nr];
		req = bell->owed ? first_due(lock, SLEEPERS(nr), bell->rung_at) : NULL;
		bell->owed = req ? bell->owed - 1 : 0;
		if (req)
			monsync_waitlist_put(req, MONSYNC_GROUP); /* in case it has to wait for another update */
		else
			req = first_due(lock, POLLERS(nr), bell->rung_at);
	}
	return req;
}

static void publish(struct monsync_object *obj, u32 nr, bool wanted)
{
	/* Passes on what the ringer has done, to a waiter that sets the flag after this. */
	smp_store_release(&obj->page->bells[nr], obj->bells[nr].rings | (wanted ? MONSYNC_BELL_WANTED : 0));
}

/* With a @count of 0, this only tells the library if nobody is waiting any more. */
void monsync_slots_ring(struct monsync_object *obj, u32 nr, u32 count)
{
	struct monsync_bell *bell = &obj->bells[nr];
	struct monsync_lock *lock = &obj->lock;
	bool wanted;

	if (count) {
		bell->owed = min_t(u64, (u64)bell->owed + count, lock->nr_waiters);
		bell->rung_at = obj->last_place;
		monsync_serve(lock);
	}
	wanted = monsync_first(lock, SLEEPERS(nr)) || monsync_first(lock, POLLERS(nr));
	if (!count && wanted)
		return;
	bell->rings += MONSYNC_BELL_STEP;
	publish(obj, nr, wanted);
}

/* Has the bell been silent since the library read @ticket from its word? */
bool monsync_slots_is_current(struct monsync_object *obj, u32 nr, u32 ticket)
{
	publish(obj, nr, true);
	return ticket == (obj->bells[nr].rings | MONSYNC_BELL_WANTED);
}

/* Lists an attached request. */
void monsync_slots_join(struct monsync_request *req)
{
	publish(req->obj, req->index, true);
	trace_monsync_block(req->hold->client, req->op, req->count);
	req->obj->contended++;
	monsync_waitlist_put(req, req->waiter->pollers ? POLLERS(req->index) : SLEEPERS(req->index));
}

static void slots_abandon(struct monsync_lock *lock, const struct monsync_request *req)
{
	monsync_slots_ring(lock->obj, req->index, 0);
}

/* Whoever wakes takes back its slots, and rings for all that it may have left unrung. */
static void slots_client_ended(struct monsync_client *client)
{
	struct monsync_object *obj = client->obj;
	u32 nr;

	if (!client->joins)
		return;
	/* Whoever reads the new count sees all that the client wrote. */
	smp_store_release(&obj->page->ends, ++obj->ends);
	for (nr = 0; nr < MONSYNC_NR_BELLS; nr++)
		monsync_slots_ring(obj, nr, 1);
}

const struct monsync_rules monsync_slots_rules = {
	.name		= "slots",
	.admits		= slots_admits,
	.next		= slots_next,
	.abandon	= slots_abandon,
	.client_ended	= slots_client_ended,
};
