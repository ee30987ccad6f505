// SPDX-License-Identifier: GPL-2.0
/* The ioctls that release or change a hold, and never wait. */
#include "caller.h"
#include "holder.h"
#include "kinds/kinds.h"

static __always_inline int as_holder(struct monsync_handle *handle, unsigned long index,
				     int (*act)(struct monsync_hold *hold))
{
	struct monsync_hold *hold;
	int ret;

	monsync_begin(handle->obj);
	hold = monsync_hold_of_caller(handle, index);
	ret = PTR_ERR_OR_ZERO(hold) ?: act(hold);
	monsync_end(handle->obj);
	return ret;
}

static int release(struct monsync_hold *hold)
{
	if (hold->held == 1)
		monsync_hold_commit(hold);
	monsync_hold_release(hold, 1);
	return 0;
}

/* LEAVE and UNLOCK. */
long monsync_ioctl_release(struct monsync_handle *handle, unsigned long index)
{
	return as_holder(handle, index, release);
}

static int mark_consistent(struct monsync_hold *hold)
{
	if (hold->lock->owner != hold)
		return -EPERM;
	monsync_mark_consistent(hold->lock);
	return 0;
}

long monsync_ioctl_mark_consistent(struct monsync_handle *handle, unsigned long index)
{
	return as_holder(handle, index, mark_consistent);
}

long monsync_ioctl_downgrade(struct monsync_handle *handle, unsigned long index)
{
	return as_holder(handle, index, monsync_rwlock_downgrade);
}

long monsync_ioctl_try_upgrade(struct monsync_handle *handle, unsigned long index)
{
	return as_holder(handle, index, monsync_rwlock_upgrade);
}

long monsync_ioctl_give_back(struct monsync_handle *handle, unsigned long count)
{
	struct monsync_hold *hold;
	int err = -EPERM;

	if (!count)
		return -EINVAL;
	monsync_begin(handle->obj);
	hold = monsync_hold_of_caller(handle, 0);
	if (!IS_ERR(hold) && count <= hold->held) {
		monsync_hold_release(hold, count);
		err = 0;
	}
	monsync_end(handle->obj);
	return err;
}

long monsync_ioctl_up(struct monsync_handle *handle, unsigned long count)
{
	int err;

	if (!count)
		return -EINVAL;
	monsync_begin(handle->obj);
	err = monsync_sem_up(&handle->obj->lock, count);
	monsync_end(handle->obj);
	return err;
}
