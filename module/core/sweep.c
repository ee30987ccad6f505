// SPDX-License-Identifier: GPL-2.0
/*
 * Going through a set's words.
 *
 * Nobody waits for a sweep: whoever wants a lock finds out for itself that the
 * word names a client that has ended. The sweep is what lets the seat and the id
 * of that client be used again.
 */
#include "client.h"
#include "sweep.h"
#include "table.h"
#include "update.h"

/*
 * Moves @index on to the first word that is not 0, if any, and may sleep. A plain
 * read will do: an ended client's last swap comes before the update that ended
 * it, and so before the caller's last update, and others' swaps keep its bits.
 */
bool monsync_next_in_use(struct monsync_object *set, u32 *index)
{
	unsigned long nr = *index / MONSYNC_WORDS_PER_PAGE;
	atomic64_t *words;
	u32 first, end;

	for (; (words = xa_find(&set->table->pages, &nr, ULONG_MAX, XA_PRESENT)); nr++) {
		cond_resched();
		first = nr * MONSYNC_WORDS_PER_PAGE;
		end = min_t(u32, first + MONSYNC_WORDS_PER_PAGE, set->count);
		for (*index = max(*index, first); *index < end; ++*index)
			if (atomic64_read(&words[*index - first]))
				return true;
	}
	return false;
}

void monsync_sweep(struct work_struct *work)
{
	struct monsync_table *table = container_of(work, struct monsync_table, sweep.work);
	struct monsync_object *set = table->obj;
	u32 index, seats;

	monsync_begin(set);
	seats = table->dead_seats;
	table->dead_seats = 0;
	monsync_end(set);

	monsync_for_each_in_use(set, index) {
		if (!refcount_read(&set->ref))
			return;
		monsync_begin(set);
		monsync_lock_at(set, index);
		monsync_end(set);
	}

	monsync_begin(set);
	monsync_free_seats(set, seats);
	monsync_end(set);
}
