// SPDX-License-Identifier: MIT
/*
 * Acquiring any or all of several locks. The library does that by itself if the list is valid and no
 * wait is needed. The module does the rest, and reports every error.
 */
#include "lines.h"

static const char *list_fault(const struct monsync_item *item, size_t count)
{
	const char *fault = NULL;

	for (; count-- && !fault; item++)
		fault = monsync_item_fault(item->obj, item->op, item->n);
	return fault ?: "the list has one lock twice";
}

static int call_module(unsigned int cmd, const struct monsync_item *items, size_t count,
		       struct monsync_ioc_many *args)
{
	struct monsync_ioc_item list[MONSYNC_MAX_ITEMS];
	int ret;

	if (count > MONSYNC_MAX_ITEMS)
		return -E2BIG;
	if (!items || !count)
		return monsync_invalid("the list of items is empty");
	for (size_t i = 0; i < count; i++) {
		if (!items[i].obj)
			return monsync_null_argument();
		list[i] = (struct monsync_ioc_item){
			.fd = monsync_fd(items[i].obj), .op = items[i].op, .count = items[i].n
		};
		if (list[i].fd < 0)
			return -EBADF;
		join_if_sanitized(items[i].obj);
	}
	args->items = (uintptr_t)list;
	args->nr_items = (uint32_t)count;
	ret = monsync_call(items[0].obj, cmd, (uintptr_t)args);
	if (ret == -EINVAL)
		return monsync_invalid(list_fault(items, count));
	for (uint64_t got = ret < 0 ? 0 : args->acquired; got; got &= got - 1)
		monsync_note_result(items[__builtin_ctzll(got)].obj, MONSYNC_IOC_ACQUIRE, ret);
	return ret;
}

static bool is_listed_before(const struct monsync_item *first, const struct monsync_item *item)
{
	while (first->obj->id != item->obj->id || (item->obj->kind == MONSYNC_SET && first->n != item->n))
		first++;
	return first != item;
}

/* Could the module refuse the list, because the handle is closed or the caller has the lock already? */
static inline bool may_be_refused(const struct acquisition *a)
{
	uint64_t value = word_read(a->word);

	if (likely(!value) || value == MONSYNC_WORD_REVOKED || a->op == MONSYNC_DOWN || a->op == MONSYNC_BORROW)
		return value == MONSYNC_WORD_REVOKED;
	return (uint32_t)value == id_of(a->me) ||
	       (a->op == MONSYNC_WRITE && (value & MONSYNC_WORD_UNLISTED || monsync_is_reading(a->me, a->index)));
}

/* Returns false if the list has to go to the module. The whole list is checked, as the module would. */
static flattened bool is_valid_list(const struct monsync_item *items, size_t count)
{
	uint64_t seen = 0, bit;

	if (!items || count - 1 >= MONSYNC_MAX_ITEMS)
		return false;
	for (const struct monsync_item *item = items; item < items + count; item++) {
		struct acquisition a = { .obj = item->obj, .op = item->op, .n = item->n };

		if (!a.obj || !prepare(&a) || may_be_refused(&a))
			return false;
		bit = UINT64_C(1) << (a.obj->id + a.index) % 64;
		if (seen & bit && is_listed_before(items, item))
			return false;
		seen |= bit;
	}
	return true;
}

static enum attempt try_item(const struct monsync_item *item)
{
	struct acquisition a = { .obj = item->obj, .op = item->op, .n = item->n, .deadline = MONSYNC_NOWAIT };
	attempt_fn *attempt = prepare(&a);
	bool certain = is_certain(a.obj);
	enum attempt outcome = attempt ? attempt(&a) : NEEDS_MODULE;

	return outcome == HELD && !certain ? NEEDS_MODULE : outcome;
}

static enum attempt try_any(const struct monsync_item *items, size_t count, size_t *index)
{
	enum attempt outcome = is_valid_list(items, count) ? HELD : NEEDS_MODULE;

	for (size_t i = 0; outcome == HELD && i < count; i++) {
		outcome = try_item(&items[i]);
		if (outcome == SUCCEEDED)
			*index = i;
	}
	return outcome;
}

/* What try_item() would probably say. A down needs the module, because a kill could lose its tokens. */
static enum attempt look_at(const struct monsync_item *item)
{
	struct acquisition a = { .obj = item->obj, .op = item->op, .n = item->n, .deadline = MONSYNC_NOWAIT };
	bool certain = is_certain(a.obj);
	uint64_t value;

	if (a.op == MONSYNC_DOWN || !prepare(&a))
		return NEEDS_MODULE;
	value = word_read(a.word);
	if (a.op == MONSYNC_BORROW)
		return certain && blocked_by_count(&a, value, tokens_of(&a)) == HELD ? HELD : SUCCEEDED;
	if (!(value & (MONSYNC_WORD_CLOSED | MONSYNC_WORD_VALUE)))
		return SUCCEEDED;
	return certain ? blocked_by_owner(&a, value) : NEEDS_MODULE;
}

/*
 * Looks at every item first, so that few are taken in vain. Two callers that have each taken an item
 * can make each other fail, so after that only the module may say that the list is busy.
 */
static flattened enum attempt try_all(const struct monsync_item *items, size_t count)
{
	enum attempt outcome = is_valid_list(items, count) ? SUCCEEDED : NEEDS_MODULE;
	size_t taken = 0;

	for (size_t i = 0; outcome == SUCCEEDED && i < count; i++)
		outcome = look_at(&items[i]);
	while (outcome == SUCCEEDED && taken < count && (outcome = try_item(&items[taken])) == SUCCEEDED)
		taken++;
	if (outcome == SUCCEEDED || !taken)
		return outcome;
	while (taken)
		monsync_release(&items[--taken]);
	return NEEDS_MODULE;
}

int monsync_acquire_any(const struct monsync_item *items, size_t count, uint64_t deadline,
			size_t *index)
{
	enum attempt outcome = index ? try_any(items, count, index) : NEEDS_MODULE;
	struct monsync_ioc_many args;
	int ret;

	if (outcome == SUCCEEDED)
		return 0;
	if (outcome == HELD && deadline == MONSYNC_NOWAIT)
		return -ETIMEDOUT;
	args = (struct monsync_ioc_many){ .deadline = deadline };
	ret = index ? call_module(MONSYNC_IOC_ANY, items, count, &args) : monsync_null_argument();
	if (ret >= 0)
		*index = (size_t)__builtin_ctzll(args.acquired);
	return ret;
}

int monsync_acquire_all(const struct monsync_item *items, size_t count, uint64_t deadline,
			uint64_t *died)
{
	struct monsync_ioc_many args = { .deadline = deadline };
	enum attempt outcome = try_all(items, count);
	int ret = 0;

	if (outcome == HELD && deadline == MONSYNC_NOWAIT)
		return -ETIMEDOUT;
	if (outcome != SUCCEEDED)
		ret = call_module(MONSYNC_IOC_ALL, items, count, &args);
	if (ret >= 0 && died)
		*died = args.died;
	return ret;
}
