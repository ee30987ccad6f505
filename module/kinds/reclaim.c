// SPDX-License-Identifier: GPL-2.0
/*
 * Going through a set's words.
 *
 * Nobody waits for a sweep: whoever wants a lock finds out for itself that the
 * word names a client that has ended. The sweep is what lets the seat and the id
 * of that client be used again, so those who want one do it.
 */
#include "kinds.h"

/* The most pages that one call looks through for the sake of a seat. */
#define PAGES_PER_CALL 64

/*
 * Moves @index on to the first word that is not 0, if any, and may sleep. A plain
 * read will do: an ended client's last swap comes before the update that ended
 * it, and so before the caller's last update, and others' swaps keep its bits.
 */
bool monsync_next_in_use(struct monsync_object *obj, u32 *index)
{
	unsigned long nr = *index / MONSYNC_WORDS_PER_PAGE;
	atomic64_t *words;
	u32 first, end;

	for (; (words = xa_find(&obj->set->pages, &nr, ULONG_MAX, XA_PRESENT)); nr++) {
		/* What a killed process holds stays held until its last thread is out. */
		if (fatal_signal_pending(current))
			break;
		cond_resched();
		first = nr * MONSYNC_WORDS_PER_PAGE;
		end = min_t(u32, first + MONSYNC_WORDS_PER_PAGE, obj->count);
		for (*index = max(*index, first); *index < end; ++*index)
			if (atomic64_read(&words[*index - first]))
				return true;
	}
	return false;
}

/* An update of a lock takes all that have ended out of its word. */
static void reclaim_page(struct monsync_object *obj, unsigned long nr, atomic64_t *words, u64 mask)
{
	u32 first = nr * MONSYNC_WORDS_PER_PAGE, i;

	for (i = 0; i < min_t(u32, MONSYNC_WORDS_PER_PAGE, obj->count - first); i++) {
		if (!(atomic64_read(&words[i]) & mask))
			continue;
		monsync_lock_object(obj);
		monsync_get_lock(obj, first + i);
		monsync_unlock_object(obj);
		cond_resched();
	}
	cond_resched();
}

/* Sweeps the words that have a bit of @mask, from page @nr on. Returns whether that was all. */
static bool reclaim(struct monsync_object *obj, unsigned long *nr, unsigned long pages, u64 mask)
{
	atomic64_t *words;

	for (; (words = xa_find(&obj->set->pages, nr, ULONG_MAX, XA_PRESENT)); ++*nr) {
		if (!pages-- || fatal_signal_pending(current))
			return false;
		reclaim_page(obj, *nr, words, mask);
	}
	return true;
}

/* Outside an update: does the caller's share toward freeing dead clients' seats. */
void monsync_reclaim_seats(struct monsync_object *obj)
{
	struct monsync_set *set = obj->set;
	u32 seats;

	/* A stale answer leaves the work to the next caller. */
	if (!data_race(obj->stale_seats) || !mutex_trylock(&set->reclaim_lock))
		return;
	monsync_lock_object(obj);
	if (!set->reclaiming_seats) {
		set->reclaiming_seats = obj->stale_seats;
		set->next_page = 0;
	}
	seats = set->reclaiming_seats;
	monsync_unlock_object(obj);

	if (reclaim(obj, &set->next_page, PAGES_PER_CALL, (u64)seats << MONSYNC_SEAT_SHIFT)) {
		monsync_lock_object(obj);
		set->reclaiming_seats = 0;
		monsync_free_seats(obj, seats);
		monsync_unlock_object(obj);
	}
	mutex_unlock(&set->reclaim_lock);
}

static bool is_out_of_ids(struct monsync_object *obj)
{
	return obj->last_id + 1 >= obj->first_stale_id;
}

/* Outside an update: sweeps the whole set if the ids have come round, after 2^31 clients. */
int monsync_reclaim_ids(struct monsync_object *obj)
{
	struct monsync_set *set = obj->set;
	unsigned long nr = 0;
	bool needed;

	/* This is asked again inside an update. */
	if (!data_race(is_out_of_ids(obj)))
		return 0;
	if (mutex_lock_killable(&set->reclaim_lock))
		return -EINTR;
	monsync_lock_object(obj);
	needed = is_out_of_ids(obj);
	set->next_stale_id = U32_MAX;
	monsync_unlock_object(obj);

	if (needed && reclaim(obj, &nr, ULONG_MAX, MONSYNC_WORD_VALUE)) {
		monsync_lock_object(obj);
		obj->first_stale_id = set->next_stale_id;
		monsync_unlock_object(obj);
	}
	mutex_unlock(&set->reclaim_lock);
	return fatal_signal_pending(current) ? -EINTR : 0;
}
