// SPDX-License-Identifier: MIT
/* Pollable requests, and acquiring any or all of several objects. */
#include <sys/syscall.h>

#include "internal.h"

int monsync_request_start(struct monsync *obj, enum monsync_op op, uint32_t n)
{
	struct monsync_ioc_request args = { .op = op, .count = n };
	int first, fd;

	join_if_sanitized(obj);
	first = monsync_call(obj, MONSYNC_IOC_REQUEST, (uintptr_t)&args);
	fd = monsync_dup_off_stdio(first);
	if (fd != first)
		monsync_syscall(SYS_close, first, 0, 0);
	return fd;
}

static int request_ioctl(int request, unsigned int cmd, void *args)
{
	int ret = monsync_ioctl(request, cmd, (uintptr_t)args);

	return ret == -ENOTTY ? monsync_invalid("the descriptor is not that of a request") : ret;
}

int monsync_request_finish(int request)
{
	int ret = request_ioctl(request, MONSYNC_IOC_FINISH, NULL);

	if (ret >= 0)
		monsync_note_finish();
	return ret;
}

int monsync_request_cancel(int request)
{
	return request_ioctl(request, MONSYNC_IOC_CANCEL, NULL);
}

int monsync_request_share(int request, enum monsync_share action, struct monsync_wakeups *wakeups)
{
	struct monsync_ioc_share args = { .action = action };
	int err;

	if (!wakeups)
		return monsync_null_argument();
	err = request_ioctl(request, MONSYNC_IOC_SHARE, &args);
	if (err == -EINVAL)
		return monsync_invalid("the request is no condition wait, or has no signal, or the action is unknown");
	if (!err)
		*wakeups = (struct monsync_wakeups){ args.signals, args.broadcast, args.owner_died };
	return err;
}

static const char *list_fault(const struct monsync_item *item, size_t count)
{
	const char *fault = NULL;

	for (; count-- && !fault; item++)
		fault = monsync_item_fault(item->obj, item->op, item->n);
	return fault ?: "the list has one lock twice";
}

static int acquire_many(unsigned int cmd, const struct monsync_item *items, size_t count,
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

int monsync_acquire_any(const struct monsync_item *items, size_t count, uint64_t deadline,
			size_t *index)
{
	struct monsync_ioc_many args = { .deadline = deadline };
	int ret = index ? acquire_many(MONSYNC_IOC_ANY, items, count, &args) : monsync_null_argument();

	if (ret >= 0)
		*index = (size_t)__builtin_ctzll(args.acquired);
	return ret;
}

int monsync_acquire_all(const struct monsync_item *items, size_t count, uint64_t deadline,
			uint64_t *died)
{
	struct monsync_ioc_many args = { .deadline = deadline };
	int ret = acquire_many(MONSYNC_IOC_ALL, items, count, &args);

	if (ret >= 0 && died)
		*died = args.died;
	return ret;
}
