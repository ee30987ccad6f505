/* SPDX-License-Identifier: GPL-2.0 */
#ifndef MONSYNC_CORE_TABLE_H
#define MONSYNC_CORE_TABLE_H

#include <linux/mutex.h>
#include <linux/xarray.h>

#include "state.h"

#define MONSYNC_WORDS_PER_PAGE (PAGE_SIZE / sizeof(u64))

/* What only a set has. But for the pages, the object's spinlock guards it. */
struct monsync_table {
	struct monsync_object *obj;
	struct xarray pages;		/* of words; each is made when first used, and stays */
	struct rb_root locks;		/* those that the module has business with */

	struct list_head spare_locks, spare_holds;
	unsigned int nr_spare_locks, nr_spare_holds;
	struct list_head idle_holds;	/* to be made spare when the update ends */

	/* What words may still show of clients that have ended. sweep.c */
	struct mutex reclaim_lock;
	u32 dead_seats, reclaiming_seats;	/* that the next sweep frees, and this one */
	unsigned long next_page;	/* of this one */
	u32 first_stale_id;		/* among those that are yet to be issued again */
	u32 next_stale_id;		/* the same, of those that ended after a sweep for ids began */
};

bool monsync_table_create(struct monsync_object *obj);
void monsync_table_free(struct monsync_table *table);
atomic64_t *monsync_table_page(struct monsync_table *table, unsigned long nr);

bool monsync_table_is_stocked(struct monsync_table *table, u32 index);
int monsync_table_stock(struct monsync_table *table, u32 index);

struct monsync_lock *monsync_table_find(struct monsync_table *table, u32 index);
struct monsync_lock *monsync_table_add(struct monsync_table *table, u32 index);
void monsync_table_remove(struct monsync_table *table, struct monsync_lock *lock);
struct monsync_hold *monsync_table_take_hold(struct monsync_table *table);
void monsync_table_give_hold(struct monsync_table *table, struct monsync_hold *hold);

/* Notes the seat of a client that has ended, and its id if that is yet to come round. */
static inline void monsync_table_bury(struct monsync_table *table, u32 seat, u32 id)
{
	table->dead_seats |= seat;
	table->first_stale_id = min(table->first_stale_id, id);
	table->next_stale_id = min(table->next_stale_id, id);
}

static inline bool monsync_table_has_dead_seats(const struct monsync_table *table)
{
	return table->dead_seats | table->reclaiming_seats;
}

#endif /* MONSYNC_CORE_TABLE_H */
