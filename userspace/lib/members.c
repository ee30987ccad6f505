// SPDX-License-Identifier: MIT
/* Members. The module keeps them, and this file only explains its errors. */
#include "internal.h"

_Static_assert(sizeof(struct monsync_member) == sizeof(struct monsync_ioc_member) &&
	       offsetof(struct monsync_member, status) == offsetof(struct monsync_ioc_member, status), "member");

static bool is_queue(const struct monsync *obj)
{
	return obj->kind == MONSYNC_SLOTS || obj->flags & MONSYNC_QUEUE;
}

static bool has_members(const struct monsync *obj)
{
	return obj->kind == MONSYNC_MONITOR || obj->kind == MONSYNC_BARRIER || obj->kind == MONSYNC_SLOTS;
}

/* Makes the ioctl. If it fails with @err, that has this @cause. */
static int call(struct monsync *obj, unsigned int cmd, uintptr_t arg, int err, const char *cause)
{
	int ret = monsync_call(obj, cmd, arg);

	if (ret == -EINVAL && !has_members(obj))
		return monsync_invalid("only a monitor, a barrier or a queue has members");
	return ret == err ? monsync_fail(err, cause) : ret;
}

static const char *role_fault(const struct monsync *obj, unsigned int role)
{
	if (!is_queue(obj))
		return "only a queue has roles: enroll without one, which in C is role 0";
	if (role != MONSYNC_PRODUCER && role != MONSYNC_CONSUMER)
		return "on a queue, the role must be that of a producer or of a consumer";
	return "the process is enrolled in the other role: resign first, or use a second handle";
}

int monsync_enroll(struct monsync *obj, unsigned int role)
{
	int ret = call(obj, MONSYNC_IOC_ENROLL, role, -EINVAL, role_fault(obj, role));

	return ret == -ENOSPC ? monsync_fail(ret, TOO_MANY_MEMBERS) : ret;
}

int monsync_resign(struct monsync *obj)
{
	return call(obj, MONSYNC_IOC_RESIGN, 0, -EPERM, "the process has not enrolled through this handle");
}

int monsync_forget(struct monsync *obj, uint32_t number)
{
	int err = call(obj, MONSYNC_IOC_FORGET, number, -EINVAL, "a member's number must be from 0 to 4095");

	return err == -ENOENT ? monsync_fail(err, "no lost member has that number") : err;
}

static int list(struct monsync *obj, unsigned int cmd, void *array, size_t capacity)
{
	struct monsync_ioc_members args = { .list = (uintptr_t)array, .capacity = clamp_capacity(capacity) };

	if (!array && capacity)
		return monsync_null_argument();
	if (cmd == MONSYNC_IOC_LOST && has_members(obj) && !READ_ONCE(obj->page->nr_lost) && monsync_fd(obj) >= 0)
		return 0;
	return call(obj, cmd, (uintptr_t)&args, -EFAULT, NULL) ?: (int)args.count;
}

int monsync_lost(struct monsync *obj, uint32_t *numbers, size_t capacity)
{
	return list(obj, MONSYNC_IOC_LOST, numbers, capacity);
}

int monsync_members(struct monsync *obj, struct monsync_member *members, size_t capacity)
{
	return list(obj, MONSYNC_IOC_MEMBERS, members, capacity);
}
