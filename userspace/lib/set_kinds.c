// SPDX-License-Identifier: MIT
/* Sets of monitors, and sets of semaphores. Each word is laid out as a single object's is. */
#include "semword.h"

/* Returns NULL if the call has to go to the module, which also reports any misuse. */
static __u64 *word_at(const struct monsync *set, uint32_t index, unsigned int sort)
{
	if (set->path != MONSYNC_SET || !(set->flags & sort) || index >= nr_words(set))
		return NULL;
	return (__u64 *)set->annex + index;
}

static enum attempt try_down(const struct acquisition *a)
{
	return take_tokens(a->word, 1, 0) ? SUCCEEDED : BUSY;
}

/* A down does not join, so that the seats are left for borrowers. */
static slow_path int acquire_slowly(const struct monsync_item *item, uint64_t deadline)
{
	struct acquisition a = { item->obj, NULL, NULL, item->op, item->n, deadline };
	attempt_fn *attempt = NULL;

	a.word = word_at(a.obj, a.n, a.op == MONSYNC_ENTER ? MONSYNC_MONITORS : MONSYNC_SEMAPHORES);
	if (a.word && a.op == MONSYNC_DOWN) {
		attempt = try_down;
	} else if (a.word && (a.op == MONSYNC_ENTER || a.op == MONSYNC_BORROW)) {
		a.me = client_of(a.obj, MONSYNC_SET);
		if (a.me)
			attempt = a.op == MONSYNC_ENTER ? monsync_take_exclusive : try_borrow;
	}
	return monsync_spin_or_wait(&a, attempt);
}

/* Does the item name a monitor, in a set that this thread has joined? */
static bool is_joined_monitor(const struct monsync_item *item, const struct client *me)
{
	return is_client(me, item->obj, MONSYNC_SET) && item->op == MONSYNC_ENTER &&
	       item->obj->flags & MONSYNC_MONITORS && item->n < nr_words(item->obj);
}

int monsync_set_acquire(const struct monsync_item *item, uint64_t deadline)
{
	const struct client *me = client_guess(item->obj);

	if (likely(is_joined_monitor(item, me) && word_swap((__u64 *)item->obj->annex + item->n, 0, me->id)))
		return 0;
	return acquire_slowly(item, deadline);
}

static slow_path int release_slowly(const struct monsync_item *item)
{
	bool leaves = item->op == MONSYNC_ENTER;
	__u64 *word = word_at(item->obj, item->n, leaves ? MONSYNC_MONITORS : MONSYNC_SEMAPHORES);
	const struct client *me;
	const char *fault;

	if (item->op == MONSYNC_DOWN)
		return monsync_set_up(item->obj, item->n, 1, MONSYNC_TOKENS_MAX);
	me = word && (leaves || item->op == MONSYNC_BORROW) ? client_of(item->obj, MONSYNC_SET) : NULL;
	if (me && (leaves ? word_swap(word, me->id, 0) : give_back_token(word, me)))
		return 0;
	fault = monsync_item_fault(item->obj, item->op, item->n);
	return fault ? monsync_invalid(fault) : monsync_call(item->obj, MONSYNC_IOC_UNLOCK, item->n);
}

int monsync_set_release(const struct monsync_item *item)
{
	const struct client *me = client_guess(item->obj);

	if (likely(is_joined_monitor(item, me) && word_swap((__u64 *)item->obj->annex + item->n, me->id, 0)))
		return 0;
	return release_slowly(item);
}

/* The module keeps the word of a monitor closed while the monitor has any waiter. */
bool monsync_set_is_alone(struct monsync *set, unsigned int cond)
{
	const __u64 *word = word_at(set, cond / MONSYNC_NR_CONDS, MONSYNC_MONITORS);
	const struct client *me = word ? client_of(set, MONSYNC_SET) : NULL;

	return me && word_read(word) == me->id;
}

int monsync_set_up(struct monsync *set, uint32_t index, uint32_t n, uint32_t max)
{
	struct monsync_ioc_up args = { .index = index, .count = n, .max = max };
	__u64 *word = word_at(set, index, MONSYNC_SEMAPHORES);

	if (!n || max > MONSYNC_TOKENS_MAX)
		return monsync_invalid("n must be at least 1, and the max at most 2,147,483,647");
	if (likely(word && add_tokens(word, n, max)))
		return 0;
	if (set->flags & MONSYNC_SEMAPHORES && index >= nr_words(set))
		return monsync_invalid(monsync_item_fault(set, MONSYNC_DOWN, index));
	return monsync_call(set, MONSYNC_IOC_SET_UP, (uintptr_t)&args);
}

/* If the word shows a holder, only the module knows whether the holder is still alive. */
int monsync_set_value(struct monsync *set, uint32_t index)
{
	const __u64 *word = word_at(set, index, OTHER_SETS);
	uint64_t value = word ? word_read(word) : MONSYNC_WORD_CLOSED;
	bool of_monitors = set->flags & MONSYNC_MONITORS;

	if (of_monitors ? !value : value <= MONSYNC_WORD_VALUE)
		return of_monitors ? 1 : (int)value;
	if (set->flags & OTHER_SETS && index >= nr_words(set))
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
