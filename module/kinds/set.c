// SPDX-License-Identifier: GPL-2.0
/*
 * Sets: many locks in one object.
 *
 * An idle lock is only its word. When the module needs more, it expands the word into a struct
 * monsync_lock and its holds. It collapses them again as soon as the word and the clients' lines
 * can hold the lock's whole state.
 *
 * A release must not fail, so these structs come from lists of spare parts that always have enough
 * for one lock. Only an acquisition or a condition wait can leave a lock expanded, and it first
 * makes sure that there are enough for two.
 */
#include <linux/slab.h>

#include "kinds.h"
#include "lines/lines.h"

/* One hold for the id in the word, and one for the caller. An import checks for each that it takes. */
#define HOLDS_PER_LOCK	2
#define MAX_SPARE_HOLDS	MONSYNC_BATCH

/* A lock stays expanded only for the sake of a hold, so each hold is charged for a lock too. */
#define HOLD_RECORDS (MONSYNC_RECORD(struct monsync_hold) + MONSYNC_RECORD(struct monsync_lock))

static bool has_parts_for(const struct monsync_set *set, unsigned int locks)
{
	return set->nr_spare_locks >= locks && set->nr_spare_holds >= locks * HOLDS_PER_LOCK;
}

static struct monsync_hold *take_hold(struct monsync_set *set)
{
	struct monsync_hold *hold = list_first_entry(&set->spare_holds, typeof(*hold), lock_link);

	list_del(&hold->lock_link);
	set->nr_spare_holds--;
	return hold;
}

static void give_hold(struct monsync_set *set, struct monsync_hold *hold)
{
	if (set->nr_spare_holds >= MAX_SPARE_HOLDS) {
		kfree(hold);
		return;
	}
	list_add(&hold->lock_link, &set->spare_holds);
	set->nr_spare_holds++;
}

static struct monsync_lock *take_lock(struct monsync_set *set)
{
	struct monsync_lock *lock = list_first_entry(&set->spare_locks, typeof(*lock), dirty_link);

	list_del(&lock->dirty_link);
	set->nr_spare_locks--;
	return lock;
}

static void give_lock(struct monsync_set *set, struct monsync_lock *lock)
{
	if (set->nr_spare_locks >= 8) {
		kfree(lock);
		return;
	}
	list_add(&lock->dirty_link, &set->spare_locks);
	set->nr_spare_locks++;
}

/* Allocates spare parts until there are @locks locks and @holds holds. */
static int refill(struct monsync_object *obj, unsigned int locks, unsigned int holds)
{
	struct monsync_set *set = obj->set;
	struct monsync_lock *lock;
	struct monsync_hold *hold;
	bool enough;

	do {
		lock = kmalloc(sizeof(*lock), GFP_KERNEL_ACCOUNT);
		hold = kmalloc(sizeof(*hold), GFP_KERNEL_ACCOUNT);
		if (!lock || !hold) {
			kfree(lock);
			kfree(hold);
			return -ENOMEM;
		}
		spin_lock(&obj->spinlock);
		give_lock(set, lock);
		give_hold(set, hold);
		enough = set->nr_spare_locks >= locks && set->nr_spare_holds >= holds;
		spin_unlock(&obj->spinlock);
	} while (!enough);
	return 0;
}

/**
 * monsync_set_page() - get a page of a set's words, allocating it on first use
 * @set: the set
 * @nr: the number of the page
 *
 * Context: Process context, with no object locked. May sleep.
 * Return: The page's first word, or NULL if there is no memory.
 */
atomic64_t *monsync_set_page(struct monsync_set *set, unsigned long nr)
{
	void *words = xa_load(&set->pages, nr), *fresh;

	if (words)
		return words;
	fresh = (void *)get_zeroed_page(GFP_KERNEL_ACCOUNT);
	if (!fresh)
		return NULL;
	words = xa_cmpxchg(&set->pages, nr, NULL, fresh, GFP_KERNEL_ACCOUNT);
	if (!words)
		return fresh;
	free_page((unsigned long)fresh);
	return xa_is_err(words) ? NULL : words;
}

/**
 * monsync_set_word() - find the word of a set's lock
 * @set: the set
 * @index: the lock's index
 *
 * Context: Any context.
 * Return: The word, or NULL if its page has never been used.
 */
atomic64_t *monsync_set_word(struct monsync_set *set, u32 index)
{
	atomic64_t *words = xa_load(&set->pages, index / MONSYNC_WORDS_PER_PAGE);

	return words ? &words[index % MONSYNC_WORDS_PER_PAGE] : NULL;
}

/**
 * monsync_set_is_prepared() - may a lock be expanded, and left so?
 * @set: the set
 * @index: the lock's index
 *
 * Context: The object is locked.
 * Return: True if the lock's page exists, and there are spare parts for this lock and one more.
 */
bool monsync_set_is_prepared(struct monsync_set *set, u32 index)
{
	return has_parts_for(set, 2) && monsync_set_word(set, index);
}

/**
 * monsync_set_prepare() - allocate what monsync_set_is_prepared() checks for
 * @obj: the set
 * @index: the lock's index
 *
 * Other threads may use up the spare parts first, so the caller has to check again.
 *
 * Context: Process context, with no object locked. May sleep.
 * Return: 0, or -ENOMEM.
 */
int monsync_set_prepare(struct monsync_object *obj, u32 index)
{
	if (!monsync_set_page(obj->set, index / MONSYNC_WORDS_PER_PAGE))
		return -ENOMEM;
	return refill(obj, 2, 3 * HOLDS_PER_LOCK);
}

/**
 * monsync_set_has_spare_hold() - the has_spare_hold operation of a set
 * @obj: the set
 *
 * Context: The object is locked.
 * Return: True if taking a hold leaves enough for the caller's own lock, and for one release.
 */
bool monsync_set_has_spare_hold(struct monsync_object *obj)
{
	return obj->set->nr_spare_holds > 2 * HOLDS_PER_LOCK;
}

/**
 * monsync_set_add_spare_holds() - the add_spare_holds operation of a set
 * @obj: the set
 *
 * Context: Process context, with no object locked. May sleep.
 * Return: 0, or -ENOMEM.
 */
int monsync_set_add_spare_holds(struct monsync_object *obj)
{
	return refill(obj, 1, MAX_SPARE_HOLDS / 2);
}

/**
 * monsync_set_undo_used() - the undo_used operation of a set
 * @lock: a lock of a set that has undo logs
 *
 * Context: Any context.
 * Return: The lock's undo_used, or NULL if its page has never been used.
 */
u64 *monsync_set_undo_used(struct monsync_lock *lock)
{
	return (u64 *)monsync_set_word(lock->obj->set, lock->obj->count + lock->index);
}

static struct monsync_lock *lock_at(const struct rb_node *node)
{
	return rb_entry_safe(node, struct monsync_lock, by_index);
}

static int compare_index(const void *index, const struct rb_node *node)
{
	return (int)*(const u32 *)index - (int)lock_at(node)->index;
}

static bool index_is_less(struct rb_node *a, const struct rb_node *b)
{
	return lock_at(a)->index < lock_at(b)->index;
}

/**
 * monsync_set_find() - look up an expanded lock
 * @set: the set
 * @index: the lock's index
 *
 * Context: The object's spinlock is held.
 * Return: The lock, or NULL if it is not expanded.
 */
struct monsync_lock *monsync_set_find(struct monsync_set *set, u32 index)
{
	return lock_at(rb_find(&index, &set->locks, compare_index));
}

/**
 * monsync_set_alloc_hold() - take a hold from the spare parts, and charge for it
 * @client: the client that the hold is for
 * @lock: an expanded lock
 *
 * A hold that has nothing and no request lasts only until the object is unlocked.
 *
 * Context: The object is locked.
 * Return: The hold, in which only the quota is set. This cannot fail.
 */
struct monsync_hold *monsync_set_alloc_hold(struct monsync_client *client, struct monsync_lock *lock)
{
	struct monsync_hold *hold = take_hold(lock->obj->set);

	lock->obj->nr_imported += !!lock->payer;
	hold->quota = monsync_quota_hold(lock->payer ?: client->quota);
	monsync_quota_record(hold->quota, HOLD_RECORDS);
	return hold;
}

/**
 * monsync_set_free_hold() - undo monsync_set_alloc_hold()
 * @hold: a hold that its client and its lock no longer point to
 *
 * Context: The object is locked.
 */
void monsync_set_free_hold(struct monsync_hold *hold)
{
	list_del(&hold->awaited_link);
	monsync_quota_record(hold->quota, -HOLD_RECORDS);
	monsync_quota_put(hold->quota);
	hold->client->obj->nr_imported -= hold->is_imported;
	give_hold(hold->client->obj->set, hold);
}

/**
 * monsync_set_expand() - get a lock of a set, building it from its word if need be
 * @obj: the set
 * @index: the lock's index
 *
 * The word stays closed until the lock collapses into it again. That leaves a closed word with no
 * expanded lock free to mean something else: the lock's owner has died.
 *
 * Context: The object is locked.
 * Return: The lock, or NULL if its page has never been used.
 */
struct monsync_lock *monsync_set_expand(struct monsync_object *obj, u32 index)
{
	struct monsync_lock *lock = monsync_set_find(obj->set, index);
	atomic64_t *word = lock ? NULL : monsync_set_word(obj->set, index);
	u64 value;

	if (!word || WARN_ON_ONCE(!has_parts_for(obj->set, 1)))
		return lock;
	lock = take_lock(obj->set);
	monsync_init_lock(lock, obj, word);
	lock->index = index;
	rb_add(&lock->by_index, &obj->set->locks, index_is_less);
	value = monsync_word_close(word);
	if (value & MONSYNC_WORD_CLOSED)
		lock->inconsistent = true;
	else
		monsync_word_decode(lock, value);
	return lock;
}

static void forget_idle_holds(struct monsync_object *obj)
{
	struct monsync_hold *hold, *next;

	list_for_each_entry_safe(hold, next, &obj->idle_holds, lock_link) {
		list_del_init(&hold->lock_link);
		if (list_empty(&hold->requests) && !monsync_holds(hold))
			monsync_hold_forget(hold);
	}
}

/* Does anything but its shares keep the lock expanded? */
static bool is_in_use(const struct monsync_lock *lock)
{
	return !list_empty(&lock->dirty_link) || !list_empty(&lock->requests) || lock->nr_pins ||
	       ((lock->inconsistent || lock->reserved_for) && monsync_nr_holders(lock));
}

/* Writes the word back, and frees the lock if nothing else is needed. */
static void collapse(struct monsync_lock *lock)
{
	struct monsync_set *set = lock->obj->set;
	bool in_use = is_in_use(lock);
	u64 word;

	monsync_before_publish(lock, !in_use);
	word = monsync_word_encode(lock);
	if (lock->owner && lock->owner->held)
		word |= (u64)lock->owner->client->line_nr << MONSYNC_HINT_SHIFT |
			(lock->inconsistent ? MONSYNC_WORD_INCONSISTENT : 0);
	if (!in_use) {
		forget_idle_holds(lock->obj);
		list_del_init(&lock->dirty_link);
	}
	if (in_use || lock->shares) {
		monsync_word_store(lock, word | MONSYNC_WORD_CLOSED);
		return;
	}
	monsync_word_store(lock, lock->inconsistent ? MONSYNC_WORD_CLOSED : word);
	if (lock->owner)
		monsync_hold_forget(lock->owner);
	rb_erase(&lock->by_index, &set->locks);
	list_del(&lock->timeout_link);
	give_lock(set, lock);
}

/**
 * monsync_set_before_unlock() - wake the waiters of a set's dirty locks, and collapse the locks
 * @obj: the set
 *
 * A lock that has more waiters to wake stays dirty, and so expanded, until the next unlock.
 *
 * Context: The object is locked.
 * Return: False if any lock is still dirty.
 */
bool monsync_set_before_unlock(struct monsync_object *obj)
{
	struct monsync_lock *lock, *next;
	struct monsync_hold *hold;

	forget_idle_holds(obj);
	list_for_each_entry_safe(lock, next, &obj->dirty_locks, dirty_link) {
		if (monsync_update_lock(lock, true))
			list_del_init(&lock->dirty_link);
		/* If this holder dies, the reaper ends this hold before the client's other holds. */
		hold = lock->nr_waiters ? monsync_first_holder(lock) : NULL;
		if (hold)
			list_move(&hold->awaited_link, &hold->client->awaited);
		collapse(lock);
	}
	return list_empty(&obj->dirty_locks);
}

/**
 * monsync_set_client_ended() - mark an ended client's id as stale
 * @client: the client
 *
 * Collapsed words may still show the id. So if the ids have wrapped and have yet to reach it again,
 * it has to be reclaimed first.
 *
 * Context: The object is locked.
 */
void monsync_set_client_ended(struct monsync_client *client)
{
	struct monsync_object *obj = client->obj;

	if (client->id <= obj->last_id)
		return;
	obj->first_stale_id = min(obj->first_stale_id, client->id);
	obj->set->next_stale_id = min(obj->set->next_stale_id, client->id);
}

/**
 * monsync_set_create() - the create operation of a set
 * @obj: the new object
 * @args: the validated arguments of MONSYNC_IOC_CREATE
 *
 * Context: Process context, with no object locked. May sleep.
 * Return: 0, or -ENOMEM. The caller calls monsync_set_destroy() even after a failure.
 */
int monsync_set_create(struct monsync_object *obj, const struct monsync_ioc_create *args)
{
	struct monsync_set *set = kzalloc(sizeof(*set), GFP_KERNEL_ACCOUNT);

	if (!set)
		return -ENOMEM;
	xa_init_flags(&set->pages, XA_FLAGS_ACCOUNT);
	INIT_LIST_HEAD(&set->spare_locks);
	INIT_LIST_HEAD(&set->spare_holds);
	mutex_init(&set->reclaim_lock);
	obj->set = set;
	obj->count = args->count;
	obj->words_size = obj->count * sizeof(u64) * (obj->undo_size ? 2 : 1);
	obj->annex_size = obj->undo_size ? obj->count * MONSYNC_LOG_STRIDE(obj->undo_size) : 0;
	return refill(obj, 1, HOLDS_PER_LOCK);
}

/**
 * monsync_set_destroy() - the destroy operation of a set
 * @obj: the set, which has no client left, and so no expanded lock
 *
 * Context: Process context, with no object locked. May sleep.
 */
void monsync_set_destroy(struct monsync_object *obj)
{
	struct monsync_set *set = obj->set;
	unsigned long nr;
	void *words;

	if (!set)
		return;
	while (set->nr_spare_locks)
		kfree(take_lock(set));
	while (set->nr_spare_holds)
		kfree(take_hold(set));
	xa_for_each(&set->pages, nr, words) {
		free_page((unsigned long)words);
		cond_resched();
	}
	xa_destroy(&set->pages);
	kfree(set);
}
