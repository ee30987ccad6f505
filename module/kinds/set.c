// SPDX-License-Identifier: GPL-2.0
/*
 * The memory of a set.
 *
 * An idle lock is only its word. An update that needs more builds a struct
 * monsync_lock from the word, and takes it apart again as soon as the word can
 * say all that there is to say.
 *
 * A release must not fail, so the parts come from a stock that always has enough
 * for one lock. Only an acquisition can keep what it builds, and it first sees to
 * it that there is enough for two.
 */
#include <linux/slab.h>

#include "kinds.h"

/* For each seat, for the id in the word, and for the caller. */
#define HOLDS_PER_LOCK (MONSYNC_NR_SEATS + 2)

static bool has_parts_for(const struct monsync_table *table, unsigned int locks)
{
	return table->nr_spare_locks >= locks && table->nr_spare_holds >= locks * HOLDS_PER_LOCK;
}

struct monsync_hold *monsync_table_take_hold(struct monsync_table *table)
{
	struct monsync_hold *hold = list_first_entry(&table->spare_holds, typeof(*hold), lock_link);

	list_del(&hold->lock_link);
	table->nr_spare_holds--;
	return hold;
}

void monsync_table_give_hold(struct monsync_table *table, struct monsync_hold *hold)
{
	if (table->nr_spare_holds >= 3 * HOLDS_PER_LOCK) {
		kfree(hold);
		return;
	}
	list_add(&hold->lock_link, &table->spare_holds);
	table->nr_spare_holds++;
}

static struct monsync_lock *take_lock(struct monsync_table *table)
{
	struct monsync_lock *lock = list_first_entry(&table->spare_locks, typeof(*lock), dirty_link);

	list_del(&lock->dirty_link);
	table->nr_spare_locks--;
	return lock;
}

static void give_lock(struct monsync_table *table, struct monsync_lock *lock)
{
	if (table->nr_spare_locks >= 8) {
		kfree(lock);
		return;
	}
	list_add(&lock->dirty_link, &table->spare_locks);
	table->nr_spare_locks++;
}

static int stock_parts(struct monsync_table *table, unsigned int locks)
{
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
		spin_lock(&table->obj->spinlock);
		give_lock(table, lock);
		monsync_table_give_hold(table, hold);
		enough = has_parts_for(table, locks);
		spin_unlock(&table->obj->spinlock);
	} while (!enough);
	return 0;
}

/* Makes the page if need be, and may sleep. NULL if there is no memory. */
atomic64_t *monsync_table_page(struct monsync_table *table, unsigned long nr)
{
	void *words = xa_load(&table->pages, nr), *fresh;

	if (words)
		return words;
	fresh = (void *)get_zeroed_page(GFP_KERNEL_ACCOUNT);
	if (!fresh)
		return NULL;
	words = xa_cmpxchg(&table->pages, nr, NULL, fresh, GFP_KERNEL_ACCOUNT);
	if (!words)
		return fresh;
	free_page((unsigned long)fresh);
	return xa_is_err(words) ? NULL : words;
}

static atomic64_t *word_at(struct monsync_table *table, u32 index)
{
	atomic64_t *words = xa_load(&table->pages, index / MONSYNC_WORDS_PER_PAGE);

	return words ? &words[index % MONSYNC_WORDS_PER_PAGE] : NULL;
}

/* May this update acquire lock @index? */
bool monsync_table_is_stocked(struct monsync_table *table, u32 index)
{
	return has_parts_for(table, 2) && word_at(table, index);
}

/* Outside an update: makes that so, though others may get there first. */
int monsync_table_stock(struct monsync_table *table, u32 index)
{
	if (!monsync_table_page(table, index / MONSYNC_WORDS_PER_PAGE))
		return -ENOMEM;
	return stock_parts(table, 2);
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

struct monsync_lock *monsync_table_find(struct monsync_table *table, u32 index)
{
	return lock_at(rb_find(&index, &table->locks, compare_index));
}

/* A blank lock, at most one in an update. NULL if its word has never been used. */
struct monsync_lock *monsync_table_add(struct monsync_table *table, u32 index)
{
	atomic64_t *word = word_at(table, index);
	struct monsync_lock *lock;

	if (!word || WARN_ON_ONCE(!has_parts_for(table, 1)))
		return NULL;
	lock = take_lock(table);
	monsync_init_lock(lock, table->obj, word);
	lock->index = index;
	rb_add(&lock->by_index, &table->locks, index_is_less);
	return lock;
}

void monsync_table_remove(struct monsync_table *table, struct monsync_lock *lock)
{
	rb_erase(&lock->by_index, &table->locks);
	list_del(&lock->timeout_link);
	give_lock(table, lock);
}

/* If this fails, obj->table may still need freeing. */
bool monsync_table_create(struct monsync_object *obj)
{
	struct monsync_table *table = kzalloc(sizeof(*table), GFP_KERNEL_ACCOUNT);

	if (!table)
		return false;
	table->obj = obj;
	xa_init_flags(&table->pages, XA_FLAGS_ACCOUNT);
	INIT_LIST_HEAD(&table->spare_locks);
	INIT_LIST_HEAD(&table->spare_holds);
	INIT_LIST_HEAD(&table->idle_holds);
	mutex_init(&table->reclaim_lock);
	table->first_stale_id = U32_MAX;
	obj->table = table;
	return !stock_parts(table, 1);
}

/* With no client left, no lock is more than its word. */
void monsync_table_free(struct monsync_table *table)
{
	unsigned long nr;
	void *words;

	while (table->nr_spare_locks)
		kfree(take_lock(table));
	while (table->nr_spare_holds)
		kfree(monsync_table_take_hold(table));
	xa_for_each(&table->pages, nr, words) {
		free_page((unsigned long)words);
		cond_resched();
	}
	xa_destroy(&table->pages);
	kfree(table);
}
