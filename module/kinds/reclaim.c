// SPDX-License-Identifier: GPL-2.0
/*
 * Walking a set's words, to inspect them or to reclaim the ids of clients that have ended.
 *
 * No waiter depends on this: whoever wants a lock finds out for itself that the word names an ended
 * client. But that client's id cannot be used again while any word shows it.
 */
#include "kinds.h"

/**
 * monsync_next_in_use() - find the next word of a set that is closed or has a value
 * @obj: the set
 * @index: where to start; set to the index that is found
 *
 * A plain read of each word is enough. An ended client's last swap comes before it was ended with
 * the object locked, and so before the caller last locked the object.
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
			if (atomic64_read(&words[*index - first]) & (MONSYNC_WORD_CLOSED | MONSYNC_WORD_VALUE))
				return true;
	}
	return false;
}

/* Expanding a lock, and collapsing it at the unlock, takes an ended client out of its word. */
static bool reclaim(struct monsync_object *obj)
{
	u32 index;

	monsync_for_each_in_use(obj, index) {
		monsync_lock_object(obj);
		monsync_get_lock(obj, index);
		monsync_unlock_object(obj);
	}
	return !fatal_signal_pending(current);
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

	if (needed && reclaim(obj)) {
		monsync_lock_object(obj);
		obj->first_stale_id = set->next_stale_id;
		monsync_unlock_object(obj);
	}
	mutex_unlock(&set->reclaim_lock);
	return fatal_signal_pending(current) ? -EINTR : 0;
}
