// SPDX-License-Identifier: GPL-2.0
/* The ioctls that release or change a hold, and never wait. */
#include "caller.h"
#include "holder.h"
#include "kinds/kinds.h"

static int release(struct monsync_hold *hold, unsigned long unused)
{
	if (hold->held == 1)
		monsync_hold_commit(hold);
	monsync_hold_release(hold, 1);
	return 0;
}

/* LEAVE and UNLOCK. */
long monsync_ioctl_release(struct monsync_handle *handle, unsigned long index)
{
	return monsync_as_holder(handle, index, release, 0);
}

static int mark_consistent(struct monsync_hold *hold, unsigned long unused)
{
	if (hold->lock->owner != hold)
		return -EPERM;
	monsync_mark_consistent(hold->lock);
	return 0;
}

long monsync_ioctl_mark_consistent(struct monsync_handle *handle, unsigned long index)
{
	return monsync_as_holder(handle, index, mark_consistent, 0);
}

static int mark_inconsistent(struct monsync_hold *hold, unsigned long unused)
{
	if (hold->lock->owner != hold)
		return -EPERM;
	monsync_mark_owner_died(hold->lock);
	return 0;
}

long monsync_ioctl_mark_inconsistent(struct monsync_handle *handle, unsigned long index)
{
	return monsync_as_holder(handle, index, mark_inconsistent, 0);
}

static int downgrade(struct monsync_hold *hold, unsigned long unused)
{
	return monsync_rwlock_downgrade(hold);
}

long monsync_ioctl_downgrade(struct monsync_handle *handle, unsigned long index)
{
	return monsync_as_holder(handle, index, downgrade, 0);
}

static int upgrade(struct monsync_hold *hold, unsigned long unused)
{
	return monsync_rwlock_upgrade(hold);
}

long monsync_ioctl_try_upgrade(struct monsync_handle *handle, unsigned long index)
{
	return monsync_as_holder(handle, index, upgrade, 0);
}

static int give_back(struct monsync_hold *hold, unsigned long count)
{
	if (count > hold->held)
		return -EPERM;
	monsync_hold_release(hold, count);
	return 0;
}

long monsync_ioctl_give_back(struct monsync_handle *handle, unsigned long count)
{
	return count ? monsync_as_holder(handle, 0, give_back, count) : -EINVAL;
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
