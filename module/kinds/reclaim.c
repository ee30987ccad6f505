// SPDX-License-Identifier: GPL-2.0
/*
 * Walking a set's words, to reclaim the seats and ids of clients that have ended.
 *
 * No waiter depends on this: whoever wants a lock finds out for itself that the word names an ended
 * client. But that client's seat and id cannot be used again while any word shows them, so the
 * threads that want a seat or an id do this work.
 */
#include "kinds.h"

/* The most pages that one call looks through for the sake of a seat. */
#define PAGES_PER_CALL 64

/**
 * monsync_next_in_use() - find the next word of a set that is not 0
 * @obj: the set
 * @index: where to start; set to the index that is found
 *
 * A plain read of each word is enough. An ended client's last swap comes before it was ended with
 * the object locked, and so before the caller last locked the object. Other clients' swaps keep its
 * bits.
 *
 * Context: Process context, with no object locked. May sleep.
 * Return: False if there is no such word, or if the caller has been killed.
 */
bool monsync_next_in_use(struct monsync_object *obj, u32 *index)
{
	unsigned long nr = *index / MONSYNC_WORDS_PER_PAGE;
	atomic64_t *words;
	u32 first, end;

	for (; (words = xa_find(&obj->set->pages, &nr, ULONG_MAX, XA_PRESENT)); nr++) {
		/* Stop early: a killed process's holds are released only when its last thread has gone. */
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

/* Expanding a lock, and collapsing it at the unlock, takes every ended client out of its word. */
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

/* Cleans the words that have a bit of @mask, in up to @pages pages from *@nr. Returns true at the end. */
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

/**
 * monsync_reclaim_seats() - do part of the work of freeing ended clients' seats
 * @obj: the set
 *
 * Continues the present pass for at most PAGES_PER_CALL pages. The caller that finishes the pass
 * frees the seats.
 *
 * Context: Process context, with no object locked. May sleep.
 */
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

/**
 * monsync_reclaim_ids() - make ended clients' ids usable again, if the set has run out
 * @obj: the set
 *
 * This walks every word. It is needed only when the ids have wrapped, after 2^31 clients.
 *
 * Context: Process context, with no object locked. May sleep.
 * Return: 0, or -EINTR if the caller has been killed.
 */
int monsync_reclaim_ids(struct monsync_object *obj)
{
	struct monsync_set *set = obj->set;
	unsigned long nr = 0;
	bool needed;

	/* This is checked again with the object locked. */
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
