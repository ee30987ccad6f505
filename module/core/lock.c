// SPDX-License-Identifier: GPL-2.0
/*
 * Every operation on an object happens in an update, under its spinlock.
 *
 * The beginning closes the word, so that the module's own fields are the truth.
 * The end serves whoever can now be served, so that no caller can forget to,
 * writes the word back, and with the spinlock free, wakes them. Both may sleep.
 */
#include <linux/prefetch.h>
#include "core.h"
#include "exit/exit.h"

/*
 * A lock's shared word, whose layout is in the uapi header.
 *
 * While it is open, the library changes it and the lock's fields lag behind.
 * Closing it turns the changes into holds; publishing writes the holds back.
 * Any client can write anything there, so what is read only ever chooses among
 * clients that the module has on record.
 */

#ifdef CONFIG_ARM64
/*
 * Without LSE, an atomic operation is a loop that any store to the cache line
 * restarts, so a client could keep it going for ever. Honest swaps restart it too,
 * but only a hostile client plausibly wins this often in a row. The plain store
 * may then undo one swap, on an object that the client could break anyway.
 */
#define MAX_TRIES 16384

static u64 set_closed_without_lse(atomic64_t *word)
{
	unsigned int tries = MAX_TRIES, failed;
	u64 old, new;

	prefetchw(word);
	do {
		asm volatile("ldxr %0, %3\n orr %1, %0, %4\n stxr %w2, %1, %3"
			     : "=&r" (old), "=&r" (new), "=&r" (failed), "+Q" (word->counter)
			     : "r" (MONSYNC_WORD_CLOSED) : "memory");
	} while (failed && --tries);
	if (failed)
		atomic64_set(word, new);
	smp_mb(); /* as below */
	return old;
}

/* Returns what the word was. Both ways end in a full barrier, which is needed as below. */
inline u64 monsync_word_close(atomic64_t *word)
{
	if (cpus_have_final_cap(ARM64_HAS_LSE_ATOMICS))
		return atomic64_fetch_or(MONSYNC_WORD_CLOSED, word);
	return set_closed_without_lse(word);
}
#else
/* Not atomic64_fetch_or(), which on x86 is a loop that a client could keep going. */
inline u64 monsync_word_close(atomic64_t *word)
{
	u64 closed = atomic64_read(word) & MONSYNC_WORD_CLOSED;

	atomic64_or(MONSYNC_WORD_CLOSED, word);
	/*
	 * The OR reads from the library's last swap, which is a release. With this
	 * barrier it is an acquire, and so all that the last holder did, to the
	 * data and to the page, comes before all that we do. No swap succeeds
	 * after the OR, so the next read gives what the OR saw.
	 */
	smp_mb__after_atomic();
	return (atomic64_read(word) & ~MONSYNC_WORD_CLOSED) | closed;
}
#endif

/* A word that names nobody on record was left by a client that has ended. */
static struct monsync_hold *hold_of(struct monsync_lock *lock, struct monsync_client *client)
{
	lock->obj->deaths += !client;
	return client ? monsync_hold_of(client, lock) : NULL;
}

static __always_inline void adjust_seats(struct monsync_lock *lock, unsigned long seats, int held)
{
	struct monsync_hold *hold;

	for (; seats; seats &= seats - 1) {
		hold = hold_of(lock, lock->obj->seats[__ffs(seats)]);
		if (hold)
			monsync_hold_adjust(hold, held, 0);
		else if (lock->obj->ops->has_tokens)
			lock->tokens++; /* in a set, this is where a dead borrower's token comes back */
	}
}

/* Releases come first, so that an owner and shares never meet. */
void monsync_word_decode(struct monsync_lock *lock, u64 word)
{
	struct monsync_object *obj = lock->obj;
	u32 seats = (word >> MONSYNC_SEAT_SHIFT) & obj->seats_taken, old_seats = lock->seats;
	struct monsync_hold *hold = NULL, *old_reader = lock->named, *reader, *writer;
	bool reading = obj->ops->has_readers && word & MONSYNC_WORD_READING;
	u32 id = word & MONSYNC_WORD_VALUE;

	if (obj->ops->has_tokens) {
		lock->tokens = id;
		id = 0;
	} else if (id == MONSYNC_WORD_VALUE && obj->ops->can_disown) {
		lock->disowned = true;
		id = 0;
	} else if (id) {
		hold = hold_of(lock, monsync_client_by_id(obj, id));
	}
	reader = reading ? hold : NULL;
	writer = reading ? NULL : hold;

	adjust_seats(lock, old_seats & ~seats, -1);
	if (old_reader && old_reader != reader)
		monsync_hold_adjust(old_reader, -1, 0);
	if (lock->owner && lock->owner != writer)
		monsync_hold_adjust(lock->owner, -1, 0);
	if (lock->owner)
		return;

	if (reader && reader != old_reader) {
		lock->named = reader;
		monsync_hold_adjust(reader, 1, 0);
	}
	adjust_seats(lock, seats & ~old_seats, 1);
	if (!id || reading || lock->shares)
		return;
	lock->owner = writer;
	if (writer)
		monsync_hold_adjust(writer, 1, 0);
	else
		monsync_mark_owner_died(lock);
}

/* Stops the library's fast paths, and learns what they have done. */
static void close_word(struct monsync_lock *lock)
{
	struct monsync_page *page = lock->obj->page;
	u64 word;

	lockdep_assert_held(&lock->obj->spinlock);
	if (!(lock->published & MONSYNC_WORD_CLOSED)) {
		word = monsync_word_close(lock->word) & ~MONSYNC_WORD_CLOSED;
		lock->owned_since = jiffies;
		if (word != lock->published)
			monsync_word_decode(lock, word);
	}
	if (READ_ONCE(page->writer_spins))
		WRITE_ONCE(page->writer_spins, 0);
}

inline u64 monsync_word_encode(const struct monsync_lock *lock)
{
	u64 word = (u64)lock->seats << MONSYNC_SEAT_SHIFT;

	if (lock->owner)
		return lock->owner->held ? lock->owner->client->id : 0;
	if (lock->disowned)
		return MONSYNC_WORD_VALUE;
	if (lock->named)
		word |= MONSYNC_WORD_READING | lock->named->client->id;
	if (lock->shares && lock->shares > hweight32(lock->seats) + !!lock->named)
		word |= MONSYNC_WORD_UNSEATED;
	return word | monsync_free_tokens(lock);
}

/* Could the library take and release the lock, with no waiter the worse for it? */
static bool may_open(struct monsync_lock *lock)
{
	struct monsync_object *obj = lock->obj;

	if (lock->inconsistent || lock->reserved_for || lock->tokens < 0 || monsync_is_polled(obj))
		return false;
	if (lock->owner && (lock->owner->held != 1 || lock->owner->granted))
		return false;
	if (!lock->nr_waiters)
		return true;
	if (lock->handoff || lock->broadcast || monsync_first(lock, MONSYNC_URGENT) ||
	    (lock->nr_writers && obj->flags & MONSYNC_F_PREFER_WRITERS))
		return false;
	/* The owner's release is to wake those that it has signalled. */
	if (!obj->ops->has_readers && monsync_first(lock, MONSYNC_WAKE_ALL))
		return false;
	/* A woken thread is on its way here, and speaks for the sleepers behind it. */
	return lock->woken_demand || !monsync_has_sleepers(lock);
}

/*
 * The release pairs with the acquire of the library's next swap, which so sees all
 * that came before this update: a holder's writes, if that left by ioctl or died.
 */
inline void monsync_word_store(struct monsync_lock *lock, u64 word)
{
	lock->published = word;
	atomic64_set_release(lock->word, word);
}

/* userspace/lib/peek.c has the protocol. A count too many only makes a peeker try again. */
static noinline void store_for_peekers(struct monsync_lock *lock, u64 word)
{
	struct monsync_page *page = lock->obj->page;

	if (lock->owner && !lock->owner->held && lock->obj->flags & MONSYNC_F_HOARE)
		word |= MONSYNC_WORD_VALUE;
	monsync_word_store(lock, word);
	if (!lock->owner || !lock->owner->held)
		return;
	smp_store_release(&page->grants, READ_ONCE(page->grants) + 1); /* after the word */
	smp_wmb(); /* and before all that the owner will write */
}

static void publish_word(struct monsync_lock *lock)
{
	u64 word = monsync_word_encode(lock) | (may_open(lock) ? 0 : MONSYNC_WORD_CLOSED);

	lockdep_assert_held(&lock->obj->spinlock);
	if (lock->obj->flags & MONSYNC_F_PEEKABLE)
		store_for_peekers(lock, word);
	else
		monsync_word_store(lock, word);
}

/*
 * With the spinlock just taken: learns what the library has done. The owner posts
 * only where it has read 0, and what it posted is cleared after the word is closed.
 * So an owner that reads that 0 cannot leave until the update has ended.
 */
static inline void after_lock(struct monsync_object *obj)
{
	/* sparse cannot follow "in an update, unless it fails"; lockdep can. */
	__release(&obj->spinlock);
	obj->nr_woken = 0;
	obj->nr_ended = 0;
	if (obj->mapped)
		close_word(&obj->lock);
	if ((obj->nr_broadcasts || READ_ONCE(obj->page->posted)) && obj->ops->deliver_signals)
		obj->ops->deliver_signals(obj);
}

/* Returns false if there are more waiters to serve than this update has room for. */
inline bool monsync_update_lock(struct monsync_lock *lock, bool owner_may_be_dead)
{
	bool done = !lock->nr_waiters || monsync_wake_waiters(lock);

	/* The reaper sees to an awaited owner, but a dead holder can come to be first later. */
	if (lock->nr_waiters && (lock->nr_sharers || owner_may_be_dead) && monsync_reap_holders(lock))
		done = false;
	if (lock->obj->flags & MONSYNC_F_PRIORITY)
		monsync_boost_update(lock);
	return done && !lock->broadcast;
}

/* Ends an update without sleeping. Returns false if it has left work for another. */
inline bool monsync_unlock_once(struct monsync_object *obj)
{
	bool done;

	__acquire(&obj->spinlock);
	done = unlikely(obj->ops->before_unlock) ? obj->ops->before_unlock(obj) :
						   monsync_update_lock(&obj->lock, false);
	if (obj->mapped)
		publish_word(&obj->lock);
	if (monsync_is_polled(obj))
		obj->ops->wake_pollers(obj);
	spin_unlock(&obj->spinlock);
	return done;
}

/* Begins an update. Returns false if a broadcast is half done, and it is good for nothing else. */
inline bool monsync_lock_once(struct monsync_object *obj)
{
	spin_lock(&obj->spinlock);
	after_lock(obj);
	return !obj->nr_broadcasts;
}

/* Whoever comes during a long broadcast helps it along, and so never sees half of one. */
void monsync_lock_object(struct monsync_object *obj)
{
	while (unlikely(!monsync_lock_once(obj))) {
		monsync_unlock_once(obj);
		cond_resched();
	}
}

/* Ends an update, but for the boosts that it has made stale. */
void monsync_unlock_without_boosts(struct monsync_object *obj)
{
	while (!monsync_unlock_once(obj)) {
		cond_resched();
		monsync_lock_object(obj);
	}
}

/* One update over several objects. */

/* Is it the first of the requests for its object? */
static bool is_first_for_object(const struct monsync_request *requests, const struct monsync_request *req)
{
	while (requests->obj != req->obj)
		requests++;
	return requests == req;
}

static struct monsync_object *object_after(const struct monsync_request *requests,
					   unsigned int count, const struct monsync_object *last)
{
	struct monsync_object *next = NULL;

	for (; count--; requests++)
		if (requests->obj > last && (!next || requests->obj < next))
			next = requests->obj;
	return next;
}

/* Locks the objects of all the requests. The mutex only tells lockdep that the spinlocks have an order. */
void monsync_lock_objects(struct monsync_multi_waiter *multi)
{
	struct monsync_request *requests = multi->waiter.requests;
	unsigned int count = multi->waiter.nr_requests;
	struct monsync_object *obj = NULL;

	mutex_lock(&multi->nest);
	while ((obj = object_after(requests, count, obj))) {
		spin_lock_nest_lock(&obj->spinlock, &multi->nest);
		__release(&obj->spinlock);	/* sparse cannot count locks taken in a loop */
		after_lock(obj);
	}
}

void monsync_unlock_objects(struct monsync_multi_waiter *multi)
{
	struct monsync_request *requests = multi->waiter.requests;
	u64 unfinished = 0;
	unsigned int i;

	for (i = 0; i < multi->waiter.nr_requests; i++)
		if (is_first_for_object(requests, &requests[i]) &&
		    (!monsync_unlock_once(requests[i].obj) ||
		     requests[i].obj->flags & MONSYNC_F_PRIORITY))
			unfinished |= BIT_ULL(i);
	mutex_unlock(&multi->nest);

	for (; unfinished; unfinished &= unfinished - 1) {
		monsync_lock_object(requests[__ffs64(unfinished)].obj);
		monsync_unlock_object(requests[__ffs64(unfinished)].obj);
	}
}
