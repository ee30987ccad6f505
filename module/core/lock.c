// SPDX-License-Identifier: GPL-2.0
/*
 * Locking and unlocking an object, and closing and publishing its lock word.
 *
 * While the word is open, the library takes and releases the lock there, and the fields of struct
 * monsync_lock lag behind. uapi/monsync_private.h documents the word's bits.
 *
 * Locking an object takes its spinlock and closes the word: it sets MONSYNC_WORD_CLOSED, so that
 * the library's swaps fail, and turns what the word says into holds. The module's own fields are
 * then the truth, except for the shares in the clients' lines: see lines/shares.c. Any client can
 * write anything in the word, so its value only ever chooses among clients that the module has on
 * record.
 *
 * Unlocking wakes every waiter that can now make progress, so that no caller can forget to. It
 * then publishes the word: it writes the holds back, and opens the word unless the next release
 * has to go through the module. Long work is done in batches, so both directions may sleep.
 */
#include "core.h"
#include "exit/exit.h"
#include "lines/lines.h"
#include "shared.h"

/* The lock word */

/**
 * monsync_word_close() - set MONSYNC_WORD_CLOSED, so that the library's swaps fail
 * @word: a lock word
 *
 * This is a full barrier. It pairs with the release in the library's last swap, and so orders the
 * last holder's accesses to the data and the page before the caller's. It also orders the closing
 * before a scan of the lines, which pairs with step R2 in userspace/lib/readers.c.
 *
 * Context: The object is locked.
 * Return: The previous value of the word.
 */
inline u64 monsync_word_close(atomic64_t *word)
{
	return monsync_shared_set_bit(word, MONSYNC_WORD_CLOSED);
}

/* @client is NULL if the word names a client that has ended, which counts as a death. */
static struct monsync_hold *hold_of(struct monsync_lock *lock, struct monsync_client *client)
{
	lock->obj->deaths += !client;
	return client ? monsync_hold_of(client, lock) : NULL;
}

static void decode_tokens(struct monsync_lock *lock, u64 word)
{
	lock->tokens = word & MONSYNC_WORD_VALUE;
	lock->transfer = word & MONSYNC_WORD_TRANSFER;
	lock->hints = word & (MONSYNC_WORD_LENT | MONSYNC_WORD_MANY_LENT |
			      (lock->obj->set ? 0 : MONSYNC_WORD_BORROWER));
}

/**
 * monsync_word_decode() - update a lock from its word
 * @lock: the lock
 * @word: the value that the word had when it was closed
 *
 * The lock never gets both an owner and shares. If the word names an owner that has ended, the lock
 * becomes inconsistent. A writer's claim is dropped. The shares in the clients' lines stay there.
 *
 * Context: The object is locked.
 */
void monsync_word_decode(struct monsync_lock *lock, u64 word)
{
	struct monsync_object *obj = lock->obj;
	u32 id = word & MONSYNC_WORD_CLAIM ? 0 : word & MONSYNC_WORD_VALUE;
	struct monsync_hold *owner;

	if (obj->ops->has_tokens) {
		decode_tokens(lock, word);
		return;
	}
	if (id == MONSYNC_WORD_VALUE && obj->ops->can_disown) {
		lock->disowned = true;
		id = 0;
	}
	owner = id ? hold_of(lock, monsync_client_by_id(obj, id)) : NULL;
	if (lock->owner && lock->owner != owner)
		monsync_hold_adjust(lock->owner, -1, 0);
	if (obj->ops->has_readers)
		lock->hints = id || lock->owner ? 0 : word & MONSYNC_WORD_HINTS;
	if (!id || lock->owner || lock->shares)
		return;
	lock->owner = owner;
	if (owner)
		monsync_hold_adjust(owner, 1, 0);
	else
		monsync_mark_owner_died(lock);
}

/* Stops the library's fast paths, and learns what they have done. */
static void close_word(struct monsync_lock *lock)
{
	u64 word;

	lockdep_assert_held(&lock->obj->spinlock);
	if (lock->published & MONSYNC_WORD_CLOSED)
		return;
	word = monsync_word_close(lock->word) & ~MONSYNC_WORD_CLOSED;
	lock->owned_since = jiffies;
	if (word != lock->published)
		monsync_word_decode(lock, word);
}

/**
 * monsync_word_encode() - compute the word that describes a lock's holds
 * @lock: the lock
 *
 * An owner that has yet to pick up its grant is not shown.
 *
 * Context: The object is locked.
 * Return: The word, without MONSYNC_WORD_CLOSED.
 */
inline u64 monsync_word_encode(const struct monsync_lock *lock)
{
	if (lock->owner)
		return lock->owner->held ? lock->owner->client->id : 0;
	if (lock->disowned)
		return MONSYNC_WORD_VALUE;
	if (!lock->obj->ops->has_lines)
		return 0;
	if (lock->obj->ops->has_tokens)
		return lock->hints | lock->transfer | monsync_free_tokens(lock);
	return lock->hints | (lock->shares ? MONSYNC_WORD_UNLISTED : 0);
}

/* Can the library take and release the lock by itself, without stranding or wronging a waiter? */
static bool may_open(struct monsync_lock *lock)
{
	struct monsync_object *obj = lock->obj;

	if (lock->inconsistent || lock->reserved_for || lock->nr_pins || lock->tokens < 0 ||
	    monsync_is_polled(obj))
		return false;
	if (lock->owner && (lock->owner->held != 1 || lock->owner->granted))
		return false;
	if (!lock->nr_waiters)
		return true;
	if (lock->handoff || lock->broadcast || monsync_first(lock, MONSYNC_URGENT) ||
	    (lock->nr_writers && obj->flags & MONSYNC_F_PREFER_WRITERS))
		return false;
	/* The owner's release has to wake the waiters that it has signalled. */
	if (!obj->ops->has_readers && monsync_first(lock, MONSYNC_WAKE_ALL))
		return false;
	/* A woken waiter will come to the module, and is the designated waker of the sleepers. */
	return lock->woken_demand || !monsync_has_sleepers(lock);
}

/**
 * monsync_word_store() - write a lock's word
 * @lock: the lock
 * @word: the new value
 *
 * The release pairs with the acquire in the library's next swap. The next holder therefore sees
 * every earlier write, including the writes of a holder that left by ioctl or died.
 *
 * Context: The object is locked.
 */
inline void monsync_word_store(struct monsync_lock *lock, u64 word)
{
	lock->published = word;
	atomic64_set_release(lock->word, word);
}

/* See userspace/lib/peek.c for the protocol. Counting a grant twice only makes a peeker retry. */
static noinline void store_for_peekers(struct monsync_lock *lock, u64 word)
{
	struct monsync_page *page = lock->obj->page;

	if (lock->owner && !lock->owner->held && lock->obj->flags & MONSYNC_F_HOARE)
		word |= MONSYNC_WORD_VALUE;
	monsync_word_store(lock, word);
	if (!lock->owner || !lock->owner->held)
		return;
	/* Orders the word before the count. Pairs with the acquire in peek.c's write_sequence(). */
	smp_store_release(&page->grants, READ_ONCE(page->grants) + 1);
	/* Orders the count before the owner's writes. Pairs with the fence in peek.c's try_peek(). */
	smp_wmb();
}

static __always_inline void publish_word(struct monsync_lock *lock)
{
	bool opens = may_open(lock);
	u64 word;

	lockdep_assert_held(&lock->obj->spinlock);
	if (lock->obj->ops->has_lines)
		monsync_before_publish(lock, opens);
	word = monsync_word_encode(lock) | (opens ? 0 : MONSYNC_WORD_CLOSED);
	if (lock->obj->flags & MONSYNC_F_PEEKABLE)
		store_for_peekers(lock, word);
	else
		monsync_word_store(lock, word);
}

/* Locking one object */

/**
 * monsync_after_lock() - catch up with what the library has done in the shared page
 * @obj: the object
 *
 * The word is closed before page->posted is cleared. So an owner that finds no signal posted
 * cannot leave by a swap during the delivery.
 *
 * Context: The object's spinlock has just been taken.
 */
inline void monsync_after_lock(struct monsync_object *obj)
{
	/* Some callers return locked only on success, which lockdep can follow but sparse cannot. */
	__release(&obj->spinlock);
	obj->nr_woken = 0;
	obj->nr_ended = 0;
	if (obj->mapped)
		close_word(&obj->lock);
	if ((obj->nr_broadcasts || READ_ONCE(obj->page->posted)) && obj->ops->deliver_signals)
		obj->ops->deliver_signals(obj);
}

/**
 * monsync_update_lock() - do what one lock needs before its object is unlocked
 * @lock: the lock
 * @owner_may_be_dead: check whether the exclusive owner is gone, as well as the sharers
 *
 * Wakes waiters, releases the holds of dead clients that block them, and updates the owner's boost.
 *
 * Context: The object is locked.
 * Return: false if work is left for another batch.
 */
inline bool monsync_update_lock(struct monsync_lock *lock, bool owner_may_be_dead)
{
	bool done = !lock->nr_waiters || monsync_wake_waiters(lock);

	/* Readers can come in while a woken waiter keeps the word open. Find them for the next writer. */
	if (unlikely(lock->nr_writers && lock->hints) && !lock->woken_demand && monsync_first(lock, MONSYNC_ENTRY)) {
		monsync_import_some(lock);
		done = false;
	}
	/* The reaper releases a dead owner that has waiters, but a dead sharer can become first later. */
	if (lock->nr_waiters && (lock->nr_sharers || owner_may_be_dead) && monsync_reap_holders(lock))
		done = false;
	if (lock->obj->flags & MONSYNC_F_PRIORITY)
		monsync_boost_update(lock);
	return done && !lock->broadcast;
}

/**
 * monsync_unlock_one_batch() - wake one batch of waiters, publish the word, and drop the spinlock
 * @obj: the object
 *
 * The caller has to apply any boosts that have become stale.
 *
 * Context: The object is locked on entry, and unlocked on return. Does not sleep.
 * Return: false if work is left, for which the caller has to lock and unlock the object again.
 */
inline bool monsync_unlock_one_batch(struct monsync_object *obj)
{
	bool done;

	__acquire(&obj->spinlock);
	done = unlikely(obj->ops->before_unlock) ? obj->ops->before_unlock(obj) :
						   monsync_update_lock(&obj->lock, false);
	if (obj->mapped)
		publish_word(&obj->lock);
	/* Orders the release of a dead thread's holds before the count. Pairs with is_certain() in the library. */
	smp_store_release(&obj->page->unjoined, obj->nr_unjoined);
	if (monsync_is_polled(obj))
		obj->ops->wake_pollers(obj);
	spin_unlock(&obj->spinlock);
	return done;
}

/**
 * monsync_lock_one_batch() - take the spinlock, close the word, and deliver posted signals
 * @obj: the object
 *
 * Context: Process context, with no object locked. Does not sleep. The object is locked on return,
 * whatever the result.
 * Return: false if a broadcast is still unfinished. The caller may then only unlock the object.
 */
inline bool monsync_lock_one_batch(struct monsync_object *obj)
{
	spin_lock(&obj->spinlock);
	monsync_after_lock(obj);
	return !obj->nr_broadcasts;
}

/**
 * monsync_lock_object() - lock an object, so that the module's fields are the truth
 * @obj: the object
 *
 * A caller that arrives during a long broadcast helps to finish it, and so never sees it half done.
 *
 * Context: Process context, with no object locked. May sleep. The object is locked on return.
 */
void monsync_lock_object(struct monsync_object *obj)
{
	while (unlikely(!monsync_lock_one_batch(obj))) {
		monsync_unlock_one_batch(obj);
		cond_resched();
	}
}

/**
 * monsync_unlock_without_boosts() - unlock an object, but leave stale boosts to the caller
 * @obj: the object
 *
 * Retakes the spinlock as often as it takes to wake every waiter that is due.
 *
 * Context: The object is locked on entry, and unlocked on return. May sleep.
 */
void monsync_unlock_without_boosts(struct monsync_object *obj)
{
	while (!monsync_unlock_one_batch(obj)) {
		cond_resched();
		monsync_lock_object(obj);
	}
}
