/* SPDX-License-Identifier: GPL-2.0 */
#ifndef MONSYNC_CORE_TABLE_H
#define MONSYNC_CORE_TABLE_H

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

	struct delayed_work sweep;
	u32 dead_seats;			/* that the next sweep frees */
};

bool monsync_table_create(struct monsync_object *obj, work_func_t sweep);
void monsync_table_free(struct monsync_table *table);
atomic64_t *monsync_table_page(struct monsync_table *table, unsigned long nr);

bool monsync_table_is_stocked(struct monsync_table *table, u32 index);
int monsync_table_stock(struct monsync_table *table, u32 index);

struct monsync_lock *monsync_table_find(struct monsync_table *table, u32 index);
struct monsync_lock *monsync_table_add(struct monsync_table *table, u32 index);
void monsync_table_remove(struct monsync_table *table, struct monsync_lock *lock);
struct monsync_hold *monsync_table_take_hold(struct monsync_table *table);
void monsync_table_give_hold(struct monsync_table *table, struct monsync_hold *hold);

#endif /* MONSYNC_CORE_TABLE_H */
