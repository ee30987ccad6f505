// SPDX-License-Identifier: GPL-2.0
/*
 * Ending holds and clients. A kill, an exit, an exec and a close all come here.
 *
 * Locking the object has closed the word, so the word and the client's line say exactly what the
 * client holds, whichever instruction it stopped at. A set is different: an exclusive hold that is
 * recorded only in a word ends when the module next reads that word, and finds that it names no client.
 */
#include "core/core.h"
#include "debug/trace.h"
#include "exit.h"
#include "kinds/kinds.h"
#include "lines/lines.h"
#include "members.h"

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

/*
 * Fails the hold's requests, and releases it. At most MONSYNC_BATCH holds and requests are ended
 * between a lock and an unlock of the object. Returns false if that limit has left the hold in
 * place.
 */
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
		/* The next owner hears of the death, and may at once ask who is lost. */
		if (obj->members && READ_ONCE(hold->client->process->dead))
			monsync_member_lose(monsync_process_client(hold->client));
	}
	monsync_hold_forget(hold);
	return true;
}

/* Releases the shares in the client's line. Returns false if the object has to be unlocked first. */
static bool end_entries(struct monsync_client *client)
{
	struct monsync_object *obj = client->obj;

	while (client->entries_ended < MONSYNC_NR_ENTRIES) {
		bool was_used = atomic64_read(monsync_entry(client, client->entries_ended));
		u64 count = was_used ? monsync_take_entry(client, client->entries_ended) : 0;

		client->entries_ended++;
		if (count)
			count_death(client, obj->ops->shared_op, count);
		if (was_used && obj->set && obj->ops->has_tokens)
			return false;
	}
	return true;
}

/**
 * monsync_client_end() - fail a client's requests, release its holds, and remove it
 * @client: a client whose task has ended, or has closed the handle
 *
 * A lock that the client owned is marked inconsistent, so that its next owner is told. A member
 * is lost.
 *
 * Context: The object is locked.
 * Return: true if the client has been removed. false if it has too much for one bounded step; the
 * caller then unlocks the object before it tries again.
 */
bool monsync_client_end(struct monsync_client *client)
{
	lockdep_assert_held(&client->obj->spinlock);
	/* With MONSYNC_F_ANY_THREAD, this request belongs to the hold of the process's client. */
	if (monsync_is_suspended(client))
		end_request(&client->suspension.request);
	if (!client->obj->set && monsync_line_is_used(client))
		monsync_import_own(monsync_hold_of(client, &client->obj->lock), U64_MAX);
	if (client->line && !end_entries(client))
		return false;
	while (!RB_EMPTY_ROOT(&client->holds))
		if (!end_hold(rb_entry(client->holds.rb_node, struct monsync_hold, client_node)))
			return false;
	if (client->obj->ops->client_ended)
		client->obj->ops->client_ended(client);
	monsync_member_lose(client);
	if (client->line)
		monsync_line_free(client);
	monsync_client_remove(client);
	return true;
}

/**
 * monsync_reap_holders() - release the holds that dead clients have on a lock
 * @lock: the lock
 *
 * Begins with the first holder, and stops at a live holder or at the end of a bounded step.
 *
 * Context: The object is locked.
 * Return: true if the first holder was dead. More dead holders may then be left for another step.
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
	       (atomic64_read(client->obj->lock.word) & (MONSYNC_WORD_CLAIM | MONSYNC_WORD_VALUE)) == client->id;
}

static bool has_waiters(const struct monsync_object *obj)
{
	if (!obj->eventcounts)
		return obj->lock.nr_waiters;
	return obj->eventcounts[MONSYNC_EVENT_MESSAGE].lock.nr_waiters ||
	       obj->eventcounts[MONSYNC_EVENT_ROOM].lock.nr_waiters;
}

/**
 * monsync_is_awaited() - guess whether anybody waits for what a client holds
 * @client: the client
 *
 * A wrong guess changes only how soon the reaper ends the client.
 *
 * Context: The lock of one of the client's tasks is held, which keeps the client in place. The
 * object need not be locked.
 * Return: true if ending the client may let a waiter, a poller or a peeker go on.
 */
bool monsync_is_awaited(const struct monsync_client *client)
{
	struct monsync_object *obj = client->obj;

	/*
	 * The races only affect the guess. A member or a borrower always counts, because a waiter that
	 * comes later would not find out about its death by itself.
	 */
	return data_race(!list_empty(&client->awaited) || has_waiters(obj) || monsync_is_polled(obj) || client->member ||
			 (obj->ops->has_tokens && (client->line || (obj->set && client->nr_holds)))) ||
	       may_hold_up_peekers(client);
}

/**
 * monsync_reap_awaited() - release what others wait for from a dead client, for one bounded step
 * @client: a client for which monsync_is_gone() is true
 *
 * In a set without tokens, this ends one hold that has had waiters, and leaves the client for the
 * clean-up. On any other object it ends the whole client, if one step is enough.
 *
 * Context: The object is locked.
 */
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
