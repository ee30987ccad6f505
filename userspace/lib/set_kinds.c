// SPDX-License-Identifier: MIT
/* Sets of monitors, and sets of semaphores. Each word is laid out as a single object's is. */
#include "lines.h"

/* Returns NULL if the call has to go to the module, which also reports any misuse. */
static __u64 *find_word(const struct monsync *set, uint32_t index, unsigned int sort)
{
	if (!READ_ONCE(set->fast_ops) || !(set->flags & sort) || index >= set->nr_words)
		return NULL;
	return word_at(set, index);
}

/* Does the item name a monitor, in a set that this thread has joined? */
static bool is_joined_monitor(const struct monsync_item *item, const struct client *me)
{
	return is_client(me, item->obj, MONSYNC_SET) && item->op == MONSYNC_ENTER &&
	       item->obj->flags & MONSYNC_MONITORS && item->n < item->obj->nr_words;
}

int monsync_set_acquire(const struct monsync_item *item, uint64_t deadline)
{
	const struct client *me = client_guess(item->obj);

	if (likely(is_joined_monitor(item, me) && word_swap(word_at(item->obj, item->n), 0, me->mark)))
		return 0;
	return monsync_acquire_slowly(item->obj, item->op, item->n, deadline);
}

static slow_path int release_slowly(const struct monsync_item *item)
{
	bool leaves = item->op == MONSYNC_ENTER;
	__u64 *word = find_word(item->obj, item->n, leaves ? MONSYNC_MONITORS : MONSYNC_SEMAPHORES);
	struct acquisition a = { .obj = item->obj, .word = word, .n = item->n, .index = item->n };
	const char *fault;

	if (item->op == MONSYNC_DOWN)
		return monsync_set_up(item->obj, item->n, 1, MONSYNC_TOKENS_MAX);
	a.me = word && (leaves || item->op == MONSYNC_BORROW) ? client_of(item->obj, MONSYNC_SET) : NULL;
	if (a.me && (leaves ? word_swap(word, a.me->mark, 0) : monsync_give_back_quickly(&a)))
		return 0;
	fault = monsync_item_fault(item->obj, item->op, item->n);
	return fault ? monsync_invalid(fault) : monsync_call(item->obj, MONSYNC_IOC_UNLOCK, item->n);
}

int monsync_set_release(const struct monsync_item *item)
{
	const struct client *me = client_guess(item->obj);

	if (likely(is_joined_monitor(item, me) && word_swap(word_at(item->obj, item->n), me->mark, 0)))
		return 0;
	return release_slowly(item);
}

/* The module keeps the word of a monitor closed while the monitor has any waiter. */
bool monsync_set_is_alone(struct monsync *set, unsigned int cond)
{
	const __u64 *word = find_word(set, cond / MONSYNC_NR_CONDS, MONSYNC_MONITORS);
	const struct client *me = word ? client_of(set, MONSYNC_SET) : NULL;

	return me && word_read(word) == me->mark;
}

int monsync_set_up(struct monsync *set, uint32_t index, uint32_t n, uint32_t max)
{
	struct monsync_ioc_up args = { .index = index, .count = n, .max = max };
	__u64 *word = find_word(set, index, MONSYNC_SEMAPHORES);

	if (!n || max > MONSYNC_TOKENS_MAX)
		return monsync_invalid("n must be at least 1, and the max at most 2,147,483,647");
	if (likely(word && add_tokens(word, n, max)))
		return 0;
	if (set->flags & MONSYNC_SEMAPHORES && index >= set->nr_words)
		return monsync_invalid(monsync_item_fault(set, MONSYNC_DOWN, index));
	return monsync_call(set, MONSYNC_IOC_SET_UP, (uintptr_t)&args);
}

int monsync_set_value(struct monsync *set, uint32_t index)
{
	const __u64 *word = find_word(set, index, OTHER_SETS);
	bool of_monitors = set->flags & MONSYNC_MONITORS, certain = is_certain(set);
	uint64_t value = word ? word_read(word) : MONSYNC_WORD_REVOKED;

	if (!of_monitors && value != MONSYNC_WORD_REVOKED)
		return (int)(value & MONSYNC_WORD_VALUE);
	if (!value)
		return 1;
	if (value & MONSYNC_WORD_VALUE && certain && client_of(set, MONSYNC_SET) && is_alive(set, value))
		return 0;
	if (set->flags & OTHER_SETS && index >= set->nr_words)
		return monsync_invalid(monsync_item_fault(set, of_monitors ? MONSYNC_ENTER : MONSYNC_DOWN, index));
	return monsync_call(set, MONSYNC_IOC_SET_VALUE, index);
}

int monsync_set_disown(struct monsync *set, uint32_t index)
{
	return monsync_call(set, MONSYNC_IOC_DISOWN, index);
}

int monsync_set_force_unlock(struct monsync *set, uint32_t index)
{
	return monsync_call(set, MONSYNC_IOC_FORCE_UNLOCK, index);
}
