// SPDX-License-Identifier: GPL-2.0
/*
 * Moving shares, which are read locks or borrowed tokens, between the clients' lines and their holds.
 *
 * Closing a word stops new shares from being taken, but leaves the existing ones in the lines. The
 * module *imports* a share only when it has to know of it: every reader's for the sake of a writer,
 * or the caller's own for a release. The client then finds no entry, and releases through the
 * module. When the word opens again, the module *exports* shares, so that their release needs no
 * system call.
 *
 * A reader fills its entry before it knows whether it has the lock. If the module imports such an
 * entry, the reader has the lock. That is safe because the module imports only while the lock has a
 * hint, and so no owner.
 *
 * Any client can write anything in any line. That changes what the line's own client holds of
 * this object, and nothing else: see monsync_import_all().
 */
#include "core/shared.h"
#include "lines.h"

static bool has_tokens(const struct monsync_lock *lock)
{
	return lock->obj->ops->has_tokens;
}

/* Tokens that the entry's client has, but that are on their way and so in no count. */
static u64 tokens_on_the_way(const struct monsync_lock *lock, const struct monsync_client *client,
			     unsigned int nr, u64 entry)
{
	bool word_has_changed = lock->transfer == MONSYNC_TRANSFER_OF(client->line_nr, nr);

	if ((entry & MONSYNC_ENTRY_STATE) != (word_has_changed ? MONSYNC_ENTRY_BORROWING : MONSYNC_ENTRY_RETURNING))
		return 0;
	return lock->obj->set ? 1 : (entry & MONSYNC_ENTRY_KEY) >> MONSYNC_KEY_SHIFT;
}

/*
 * A scan may unlock the object. If tokens then leave an entry that it has passed, it has counted them
 * as in transfer, and must not count them twice.
 */
static void uncount_transfer(struct monsync_lock *lock, struct monsync_client *client, unsigned int nr, u64 count)
{
	struct monsync_in_transfer *found = &client->in_transfer[nr];
	bool was_passed = found->index == lock->index && (!lock->hints || client->line_nr < lock->next_line);

	if (!lock->in_transfer || !was_passed)
		return;
	count = min_t(u64, count, found->count);
	found->count -= count;
	lock->in_transfer -= count;
}

/* Importing */

/* Moves up to @limit shares of @lock out of an entry. Returns the entry as it was, or 0. */
static u64 import_entry(struct monsync_lock *lock, struct monsync_client *client, unsigned int nr, u64 limit,
			unsigned int *steps)
{
	unsigned int tries = MONSYNC_MAX_TRIES;
	u64 old, new, count;

	for (;; ++*steps) {
		/* Orders a reader's accesses before the next writer's. Pairs with the CAS that empties the entry. */
		old = atomic64_read_acquire(monsync_entry(client, nr));
		if (!old || monsync_index_in(lock->obj, old) != lock->index || !tries--)
			return 0;
		count = min(old & MONSYNC_ENTRY_COUNT, limit);
		if (!count)
			return old;
		new = old - count;
		raw_write_seqcount_begin(&client->moves);
		if (monsync_shared_swap(monsync_entry(client, nr), old, new & ~MONSYNC_ENTRY_KEY ? new : 0))
			break;
		raw_write_seqcount_end(&client->moves);
	}
	monsync_hold_adjust(monsync_hold_of(client, lock), count, 0);
	raw_write_seqcount_end(&client->moves);
	return old;
}

static u32 borrower_of(const struct monsync_lock *lock)
{
	return has_tokens(lock) ? (lock->hints & MONSYNC_WORD_BORROWER) >> MONSYNC_BORROWER_SHIFT : 0;
}

static void import_borrower(struct monsync_lock *lock)
{
	struct monsync_client *client = xa_load(&lock->obj->lines, borrower_of(lock));

	lock->hints &= ~MONSYNC_WORD_BORROWER;
	if (client)
		monsync_hold_adjust(monsync_hold_of(client, lock), 1, 0);
}

static void import_line(struct monsync_lock *lock, struct monsync_client *client, unsigned int *steps)
{
	unsigned int nr;

	for (nr = 0; nr < MONSYNC_NR_ENTRIES; nr++) {
		struct monsync_in_transfer *found = &client->in_transfer[nr];
		u64 entry = import_entry(lock, client, nr, U64_MAX, steps);

		/* In a set, another lock's scan may be under way, and still need its record. */
		if (!has_tokens(lock) || (!entry && found->index != lock->index))
			continue;
		*found = (struct monsync_in_transfer){ lock->index, tokens_on_the_way(lock, client, nr, entry) };
		lock->in_transfer += found->count;
	}
}

/* Scans the lines from lock->next_line on, every @stride. Returns false if it has to stop early. */
static bool import_lines(struct monsync_lock *lock, u32 stride, unsigned int *steps)
{
	struct monsync_object *obj = lock->obj;
	struct monsync_client *client;

	for (; lock->next_line < obj->nr_lines; lock->next_line += stride) {
		if (++*steps > MONSYNC_LINES_PER_STEP || (obj->ops->has_spare_hold && !obj->ops->has_spare_hold(obj)))
			return false;
		client = xa_load(&obj->lines, lock->next_line);
		if (client)
			import_line(lock, client, steps);
	}
	lock->next_line = 0;
	return true;
}

static bool import_tokens(struct monsync_lock *lock)
{
	unsigned int steps = 0;

	if (borrower_of(lock))
		import_borrower(lock);
	if (!lock->hints)
		return true;
	lock->next_line = lock->next_line ?: MONSYNC_FIRST_LINE;
	if (import_lines(lock, 1, &steps))
		lock->hints = 0;
	return !lock->hints;
}

static bool import_readers(struct monsync_lock *lock)
{
	unsigned int steps = 0;

	for (; lock->hints & ~MONSYNC_WORD_DISPLACED; lock->hints &= lock->hints - 1) {
		lock->next_line = lock->next_line ?: MONSYNC_FIRST_LINE + __ffs64(lock->hints) - MONSYNC_HINT_SHIFT;
		if (!import_lines(lock, MONSYNC_NR_GROUPS, &steps))
			return false;
	}
	lock->hints = 0;
	return true;
}

/**
 * monsync_import_some() - do one bounded step of importing all of a lock's shares
 * @lock: the lock
 *
 * The next step continues from there, unless the word has been open meanwhile.
 *
 * Context: The object is locked.
 * Return: true if every share is in a hold, or is counted in @lock->in_transfer.
 */
bool monsync_import_some(struct monsync_lock *lock)
{
	lockdep_assert_held(&lock->obj->spinlock);
	monsync_mark_dirty(lock);
	return has_tokens(lock) ? import_tokens(lock) : import_readers(lock);
}

/**
 * monsync_import_own() - import one client's shares of a lock
 * @hold: the client's hold of the lock
 * @wanted: stop once the hold has this many
 *
 * Context: The object is locked.
 */
void monsync_import_own(struct monsync_hold *hold, u64 wanted)
{
	struct monsync_client *client = hold->client;
	struct monsync_lock *lock = hold->lock;
	unsigned int nr, steps = 0;
	u64 before;

	if (!client->line || !(has_tokens(lock) || lock->hints & MONSYNC_HINT_OF(client->line_nr)))
		return;
	if (hold->held < wanted && borrower_of(lock) == client->line_nr)
		import_borrower(lock);
	for (nr = 0; nr < MONSYNC_NR_ENTRIES && hold->held < wanted; nr++) {
		before = hold->held;
		import_entry(lock, client, nr, wanted - before, &steps);
		uncount_transfer(lock, client, nr, hold->held - before);
	}
}

/* Exporting */

/* The bits that the word needs once entry @nr has @count shares of @lock. */
static u64 hints_for(const struct monsync_lock *lock, u32 line, unsigned int nr, u64 count)
{
	if (has_tokens(lock))
		return MONSYNC_WORD_LENT | (count > MONSYNC_FEW_TOKENS ? MONSYNC_WORD_MANY_LENT : 0);
	return MONSYNC_HINT_OF(line) | (nr == lock->index % MONSYNC_NR_ENTRIES ? 0 : MONSYNC_WORD_DISPLACED);
}

/* A hold with a request stays, since the request may depend on it, as a nested read lock does. */
static bool export_hold(struct monsync_hold *hold)
{
	struct monsync_client *client = hold->client;
	struct monsync_lock *lock = hold->lock;
	u64 key = (u64)lock->index << MONSYNC_KEY_SHIFT, old, count;
	unsigned int i, nr;
	bool moved = false;

	if (!client->line || client->entries_ended || !list_empty(&hold->requests))
		return false;
	raw_write_seqcount_begin(&client->moves);
	for (i = 0; i < MONSYNC_NR_ENTRIES && !moved; i++) {
		nr = (lock->index + i) % MONSYNC_NR_ENTRIES;
		old = atomic64_read(monsync_entry(client, nr));
		count = (old & MONSYNC_ENTRY_COUNT) + hold->held;
		moved = (!old || (old & ~MONSYNC_ENTRY_COUNT) == key) && count <= MONSYNC_ENTRY_COUNT &&
			monsync_shared_swap(monsync_entry(client, nr), old, key | count);
	}
	if (moved) {
		lock->hints |= hints_for(lock, client->line_nr, nr, count);
		monsync_hold_adjust(hold, -hold->held, 0);
	}
	raw_write_seqcount_end(&client->moves);
	return moved;
}

/* Exports the newest holds. Each later unlock exports more. */
static void export_some(struct monsync_lock *lock)
{
	unsigned int steps = min_t(u32, lock->nr_sharers, MONSYNC_BATCH);
	struct monsync_hold *hold;

	while (steps--) {
		hold = list_last_entry(&lock->sharers, struct monsync_hold, lock_link);
		if (!export_hold(hold))
			list_move(&hold->lock_link, &lock->sharers);
	}
}

/**
 * monsync_before_publish() - bring a lock's hints up to date, and export shares if the word opens
 * @lock: the lock
 * @opens: true if the library may be about to use the word, which ends any scan
 *
 * Context: The object is locked, and is about to be unlocked.
 */
void monsync_before_publish(struct monsync_lock *lock, bool opens)
{
	s64 unseen;

	/* A waiting writer would only have to import the readers again. */
	if (opens && lock->nr_sharers && !lock->nr_writers)
		export_some(lock);
	if (opens)
		lock->next_line = 0;
	if (!has_tokens(lock) || lock->nr_pins)
		return;
	unseen = lock->in_transfer + (opens ? lock->shares : 0);
	if (unseen)
		lock->hints |= MONSYNC_WORD_LENT;
	if (unseen > MONSYNC_FEW_TOKENS)
		lock->hints |= MONSYNC_WORD_MANY_LENT;
	lock->in_transfer = 0;
	lock->next_line = 0;
}

/* Ending and inspecting */

/**
 * monsync_take_entry() - empty an entry of a client that is ending
 * @client: a client that has a line, and can no longer write to it
 * @nr: the number of the entry
 *
 * A semaphore gets its tokens back, wherever a transfer had got to. In a set of semaphores that
 * expands the lock, so the object has to be unlocked before the next entry is taken.
 *
 * Context: The object is locked.
 * Return: The number of read locks or tokens that the entry stood for.
 */
u64 monsync_take_entry(struct monsync_client *client, unsigned int nr)
{
	u64 entry = atomic64_read(monsync_entry(client, nr)), count = entry & MONSYNC_ENTRY_COUNT;
	struct monsync_object *obj = client->obj;
	u32 index = monsync_index_in(obj, entry);
	struct monsync_lock *lock = NULL;

	/* Orders the dead reader's accesses before a writer's. Pairs with the loads in find_reader(). */
	atomic64_set_release(monsync_entry(client, nr), 0);
	if (obj->ops->has_tokens && index < (obj->count ?: 1))
		lock = monsync_get_lock(obj, index);
	if (!lock)
		return count;
	count += tokens_on_the_way(lock, client, nr, entry);
	if (lock->transfer == MONSYNC_TRANSFER_OF(client->line_nr, nr))
		lock->transfer = 0;
	uncount_transfer(lock, client, nr, count);
	lock->tokens += count;
	monsync_mark_dirty(lock);
	return count;
}

/**
 * monsync_line_count() - count the shares of a lock that are in a client's line
 * @client: the client
 * @index: the lock's index in a set, else 0
 *
 * Context: Any context in which the client cannot end.
 * Return: The count, which the client may change at any time.
 */
u64 monsync_line_count(const struct monsync_client *client, u32 index)
{
	u64 count = 0, entry;
	unsigned int nr;

	for (nr = 0; READ_ONCE(client->line) && nr < MONSYNC_NR_ENTRIES; nr++) {
		entry = atomic64_read(monsync_entry(client, nr));
		if (monsync_index_in(client->obj, entry) == index)
			count += entry & MONSYNC_ENTRY_COUNT;
	}
	return count;
}

/**
 * monsync_line_is_used() - does a client have any share that the module has not imported?
 * @client: a client of an object that is not a set
 *
 * Context: The object is locked.
 * Return: true if it has, or is in the middle of taking or releasing one.
 */
bool monsync_line_is_used(const struct monsync_client *client)
{
	return client->line && (borrower_of(&client->obj->lock) == client->line_nr ||
				memchr_inv(client->line->entries, 0, sizeof(client->line->entries)));
}
