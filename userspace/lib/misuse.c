// SPDX-License-Identifier: MIT
/* Explaining the module's EINVAL. The module rejects the call, and this file only works out why. */
#include "internal.h"

static const char *const wrong_kind[] = {
	[MONSYNC_MONITOR] = "this call does not apply to a monitor",
	[MONSYNC_SEM] = "this call does not apply to a semaphore",
	[MONSYNC_RWLOCK] = "this call does not apply to an rwlock",
	[MONSYNC_SET] = "this call does not apply to a set, whose calls take the index of a lock",
	[MONSYNC_SLOTS] = "this call does not apply to a queue with slots",
	[MONSYNC_BARRIER] = "this call does not apply to a barrier",
};

static const char bad_index[] = "the index must be less than the set's count";
static const char bad_tokens[] = "the number of tokens must be from 1 to the semaphore's max";
static const char bad_condition[] = "a condition must be from 0 to 1023";

int monsync_wrong_kind(const struct monsync *obj)
{
	return monsync_invalid(wrong_kind[obj->kind]);
}

static const char *other_set_fault(const struct monsync *set, uint32_t op, uint32_t index)
{
	if (set->flags & MONSYNC_MONITORS && op != MONSYNC_ENTER)
		return "this call does not apply to a set of monitors";
	if (set->flags & MONSYNC_SEMAPHORES && op != MONSYNC_DOWN && op != MONSYNC_BORROW)
		return "this call does not apply to a set of semaphores";
	return index >= set->nr_words ? bad_index : NULL;
}

const char *monsync_item_fault(const struct monsync *obj, uint32_t op, uint32_t n)
{
	if (obj->flags & OTHER_SETS)
		return other_set_fault(obj, op, n);
	switch (op) {
	case MONSYNC_DOWN:
	case MONSYNC_BORROW:
		if (obj->kind != MONSYNC_SEM)
			return wrong_kind[obj->kind];
		return !n || (obj->max && n > obj->max) ? bad_tokens : NULL;
	case MONSYNC_READ:
	case MONSYNC_WRITE:
		if (obj->kind == MONSYNC_SET)
			return n >= obj->count ? bad_index : NULL;
		if (obj->kind != MONSYNC_RWLOCK)
			return wrong_kind[obj->kind];
		break;
	case MONSYNC_ENTER:
		if (obj->kind != MONSYNC_MONITOR)
			return wrong_kind[obj->kind];
		break;
	default:
		return "the op must be enter, down, borrow, read or write";
	}
	return n != 1 ? "n must be 1 for a monitor or an rwlock" : NULL;
}

static const char *condition_fault(const struct monsync *obj, uintptr_t cond, const char *otherwise)
{
	if (obj->flags & OTHER_SETS)
		return other_set_fault(obj, MONSYNC_ENTER, (uint32_t)(cond / MONSYNC_NR_CONDS)) ?: otherwise;
	if (obj->kind != MONSYNC_MONITOR)
		return wrong_kind[obj->kind];
	return cond >= MONSYNC_NR_CONDS ? bad_condition : otherwise;
}

static const char *request_fault(const struct monsync *obj, const struct monsync_ioc_request *args)
{
	if (args->op != MONSYNC_WAIT)
		return monsync_item_fault(obj, args->op, args->count);
	if (obj->kind == MONSYNC_BARRIER)
		return "n must be 0 for a barrier";
	return condition_fault(obj, args->count, "a request to wait can be made only from inside a Mesa monitor");
}

const char *monsync_ioctl_fault(const struct monsync *obj, unsigned int cmd, uintptr_t arg)
{
	const struct monsync_ioc_acquire *acquire = (const void *)arg;
	const struct monsync_ioc_wait *wait = (const void *)arg;

	switch (cmd) {
	case MONSYNC_IOC_ACQUIRE:
		return monsync_item_fault(obj, acquire->op, acquire->count);
	case MONSYNC_IOC_REQUEST:
		return request_fault(obj, (const void *)arg);
	case MONSYNC_IOC_WAIT:
		return condition_fault(obj, wait->cond, NULL);
	case MONSYNC_IOC_SIGNAL:
	case MONSYNC_IOC_SIGNAL_LEAVE:
	case MONSYNC_IOC_BROADCAST:
		return condition_fault(obj, arg, "a Hoare monitor has no broadcast");
	case MONSYNC_IOC_UP:
	case MONSYNC_IOC_GIVE_BACK:
		return monsync_item_fault(obj, MONSYNC_BORROW, 0);
	case MONSYNC_IOC_REDUCE:
		if (obj->kind != MONSYNC_SEM)
			return wrong_kind[obj->kind];
		return arg ? "the semaphore has fewer tokens than that left to remove, free and borrowed together" : bad_tokens;
	case MONSYNC_IOC_UNLOCK:
	case MONSYNC_IOC_DOWNGRADE:
	case MONSYNC_IOC_TRY_UPGRADE:
	case MONSYNC_IOC_MARK_CONSISTENT:
		return obj->kind == MONSYNC_SET ? bad_index : wrong_kind[obj->kind];
	case MONSYNC_IOC_DISOWN:
	case MONSYNC_IOC_FORCE_UNLOCK:
		return monsync_item_fault(obj, MONSYNC_ENTER, (uint32_t)arg) ?: wrong_kind[obj->kind];
	case MONSYNC_IOC_REOPEN:
		return NOT_FOR_ANY_THREAD;
	default:
		return wrong_kind[obj->kind];
	}
}
