// SPDX-License-Identifier: GPL-2.0
/*
 * Barriers. The parties arrive in the word, and call the module only to sleep and to wake each other:
 * see userspace/lib/barrier.c. Sleepers wait in the list of condition 0, oldest round first.
 *
 * The loss of a member breaks the round that the word shows at that moment. A party in user space may
 * not look again until after any number of resets. So every thread that has checked in, and so may
 * have arrived, gets a note of the broken round. It cannot arrive in a later round before it has
 * checked in again.
 */
#include "core/shared.h"
#include "debug/trace.h"
#include "kinds.h"

/* The most clients that get their note before the object is unlocked. */
#define NOTES_PER_STEP 256

static u32 current_round(const struct monsync_lock *lock)
{
	/* Orders what the parties wrote before a woken party's reads. Pairs with their swaps of the word. */
	return MONSYNC_ROUND_OF(atomic64_read_acquire(lock->word));
}

/**
 * monsync_barrier_check_in() - let a thread arrive at a barrier without calling the module
 * @client: the thread's client. The barrier is not broken.
 *
 * Context: The object is locked.
 */
void monsync_barrier_check_in(struct monsync_client *client)
{
	struct monsync_lock *lock = &client->obj->lock;

	client->party.checked_in = true;
	client->party.was_broken = false;
	/* Only a client that has overwritten the word can have closed it. */
	if (atomic64_read(lock->word) & MONSYNC_WORD_CLOSED)
		monsync_word_store(lock, MONSYNC_NEXT_ROUND(atomic64_read(lock->word)));
}

/**
 * monsync_barrier_outcome() - say how a round has ended
 * @client: the client of a thread that arrived in the round
 * @round: the round's number
 *
 * Context: The object is locked.
 * Return: 0 if it was completed, -ECONNRESET if it was broken, or -EAGAIN if it has not ended.
 */
int monsync_barrier_outcome(const struct monsync_client *client, u32 round)
{
	if (client->party.was_broken && client->party.broken_round == round)
		return -ECONNRESET;
	if (current_round(&client->obj->lock) != round)
		return 0;
	return client->obj->broken ? -ECONNRESET : -EAGAIN;
}

/**
 * monsync_barrier_enqueue() - make a party wait for the end of a round
 * @req: an attached request
 * @round: the round, which has not ended
 *
 * Context: The object is locked.
 */
void monsync_barrier_enqueue(struct monsync_request *req, u32 round)
{
	req->round = round;
	req->obj->contended++;
	trace_monsync_block(req->hold->client, req->op, req->count);
	monsync_waitlist_put(req, MONSYNC_COND);
}

/**
 * monsync_barrier_arrive() - arrive at a barrier for a polled request, as the library would
 * @req: an attached request. The barrier is not broken.
 *
 * Context: The object is locked.
 * Return: 0, or -EBUSY if a client keeps overwriting the word.
 */
int monsync_barrier_arrive(struct monsync_request *req)
{
	atomic64_t *word = req->hold->lock->word;
	unsigned int tries = MONSYNC_MAX_TRIES;
	bool is_last;
	u64 old;

	do {
		if (!tries--)
			return -EBUSY;
		old = atomic64_read(word);
		is_last = (old & MONSYNC_WORD_VALUE) + 1 >= req->obj->parties;
	} while (!monsync_shared_swap(word, old, is_last ? MONSYNC_NEXT_ROUND(old) : (old + 1) | MONSYNC_WORD_SLEEPERS));
	if (is_last) {
		req->outcome = MONSYNC_RESULT_LAST;
		monsync_request_hand_over(req);
	} else {
		monsync_barrier_enqueue(req, MONSYNC_ROUND_OF(old));
	}
	return 0;
}

/**
 * monsync_barrier_withdraw() - take a request's party out of its round, unless the round has ended
 * @lock: the barrier's lock
 * @req: the request
 *
 * Context: The object is locked.
 * Return: false if the round has ended.
 */
bool monsync_barrier_withdraw(struct monsync_lock *lock, const struct monsync_request *req)
{
	unsigned int tries = MONSYNC_MAX_TRIES;
	u64 old;

	do {
		old = atomic64_read(lock->word);
		if (req->waiter->winner || MONSYNC_ROUND_OF(old) != req->round)
			return false;
	} while (old & MONSYNC_WORD_VALUE && !monsync_shared_swap(lock->word, old, old - 1) && --tries);
	return true;
}

/* The request's descriptor has been closed, or its client is ending. */
static void barrier_wait_abandoned(struct monsync_lock *lock, const struct monsync_request *req)
{
	monsync_barrier_withdraw(lock, req);
}

static struct monsync_request *barrier_next(struct monsync_lock *lock)
{
	struct monsync_request *req = monsync_first(lock, MONSYNC_COND);

	return req && req->round != current_round(lock) && !lock->broadcast ? req : NULL;
}

/*
 * Does one batch of a break: it ends the waits, and then gives the clients their notes.
 * lock->broadcast is the next client's id. Nothing else happens until the last batch is done: see
 * monsync_lock_object().
 */
static void continue_break(struct monsync_object *obj)
{
	struct monsync_lock *lock = &obj->lock;
	struct monsync_client *client;
	struct monsync_request *req;
	unsigned int steps;

	if (!lock->broadcast)
		return;
	while ((req = monsync_first(lock, MONSYNC_COND))) {
		if (obj->nr_woken++ >= MONSYNC_BATCH)
			return;
		req->outcome = req->round == obj->broken_round ? -ECONNRESET : 0;
		monsync_request_hand_over(req);
	}
	for (steps = 0; (client = monsync_client_after(obj, lock->broadcast - 1)); steps++) {
		if (steps == NOTES_PER_STEP)
			return;
		if (client->party.checked_in) {
			client->party.checked_in = false;
			client->party.was_broken = true;
			client->party.broken_round = obj->broken_round;
		}
		lock->broadcast = client->id + 1;
	}
	lock->broadcast = 0;
	obj->nr_broadcasts = 0;
}

static void barrier_broken_changed(struct monsync_object *obj, u32 added)
{
	if (!added) {
		monsync_word_store(&obj->lock, MONSYNC_NEXT_ROUND((u64)obj->broken_round << 32));
		return;
	}
	obj->broken_round = MONSYNC_ROUND_OF(monsync_word_close(obj->lock.word));
	obj->lock.broadcast = 1;
	obj->nr_broadcasts = 1;
	continue_break(obj);
}

/* Locking and unlocking leave the page's word alone for a kind that has this operation: see obj->mapped. */
static struct monsync_lock *barrier_get_lock(struct monsync_object *obj, u32 index)
{
	return &obj->lock;
}

static int barrier_create(struct monsync_object *obj, const struct monsync_ioc_create *args)
{
	obj->parties = args->count;
	return 0;
}

const struct monsync_kind_ops monsync_barrier_ops = {
	.name		= "barrier",
	.kind		= MONSYNC_KIND_BARRIER,
	.ioctl_class	= MONSYNC_KIND_BARRIER,
	.roles		= BIT(0),
	.next_waiter	= barrier_next,
	.create		= barrier_create,
	.get_lock	= barrier_get_lock,
	.deliver_signals = continue_break,
	.wait_abandoned	= barrier_wait_abandoned,
	.broken_changed	= barrier_broken_changed,
};
