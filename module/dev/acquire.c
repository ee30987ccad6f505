// SPDX-License-Identifier: GPL-2.0
/* Acquiring one lock, and waiting for it if need be. */
#include <linux/uaccess.h>

#include "dev.h"
#include "kinds/kinds.h"
#include "exit/exit.h"

/*
 * An interrupted call leaves its list, since nobody knows whether it will come
 * back, and its place waits in user memory. A forged place only jumps the line
 * of an object that the forger could wedge anyway.
 */
ktime_t monsync_arrival_from_user(u64 arrival)
{
	return arrival ? min_t(u64, arrival, ktime_get()) : 0;
}

/* If the note cannot be written, the call only loses its place. */
void monsync_arrival_to_user(__u64 __user *user, u64 was, ktime_t arrival, int result)
{
	u64 note = result == -ERESTARTSYS ? arrival : 0;

	if (note != was)
		(void)put_user(note, user);
}

/* No rule of any kind has a say then. */
static bool is_idle(const struct monsync_lock *lock, s64 count)
{
	return !monsync_nr_holders(lock) && !lock->nr_waiters && !lock->reserved_for && !lock->disowned &&
	       (!lock->obj->ops->has_tokens || lock->tokens >= count);
}

long monsync_ioctl_acquire(struct monsync_handle *handle, unsigned long arg)
{
	struct monsync_ioc_acquire __user *user = (void __user *)arg;
	struct monsync_task *thread = NULL;
	struct monsync_waiter waiter = {};
	struct monsync_request req = {};
	struct monsync_ioc_acquire args;
	struct monsync_hold *hold;
	int ret;

	if (copy_from_user(&args, user, sizeof(args)))
		return -EFAULT;
	if (args.reserved || monsync_request_init(&req, handle->obj, args.op, args.count))
		return -EINVAL;
	if (handle->by_process) {
		thread = monsync_task_thread();
		if (IS_ERR(thread))
			return PTR_ERR(thread);
	}

	hold = monsync_lock_and_find_hold(handle, req.index);
	if (IS_ERR(hold))
		return PTR_ERR(hold);
	if (is_idle(hold->lock, req.count)) {
		ret = monsync_take_idle(hold, req.op, req.count);
	} else {
		monsync_set_request(&waiter, &req);
		monsync_set_sleeper(&waiter, thread ?: hold->client->thread);
		waiter.deadline = monsync_deadline(args.deadline);
		waiter.old_arrival = monsync_arrival_from_user(args.place);
		ret = monsync_acquire(&req, hold);
	}
	monsync_unlock_object(handle->obj);
	monsync_arrival_to_user(&user->place, args.place, req.arrival, ret);
	return ret;
}

/* The ioctls that release or change a hold, and never wait. */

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
	monsync_lock_object(handle->obj);
	err = monsync_sem_up(&handle->obj->lock, count, handle->obj->max);
	monsync_unlock_object(handle->obj);
	return err;
}

/* Begins an update, unless it fails, and returns a set's lock, from which the dead have gone. */
static struct monsync_lock *lock_and_find_member(struct monsync_object *set, unsigned long index)
{
	struct monsync_lock *lock;

	if (index >= set->count)
		return ERR_PTR(-EINVAL);
	if (!monsync_set_page(set->set, index / MONSYNC_WORDS_PER_PAGE))
		return ERR_PTR(-ENOMEM);
	monsync_lock_object(set);
	while ((lock = monsync_get_lock(set, index)) && monsync_reap_holders(lock))
		monsync_relock_object(set);
	if (lock)
		return lock;
	monsync_unlock_object(set);
	return ERR_PTR(-ENOMEM);
}

long monsync_ioctl_set_up(struct monsync_handle *handle, unsigned long arg)
{
	struct monsync_ioc_up args;
	struct monsync_lock *lock;
	int err;

	if (copy_from_user(&args, (void __user *)arg, sizeof(args)))
		return -EFAULT;
	if (!args.count || args.max > MONSYNC_TOKENS_MAX || args.pad)
		return -EINVAL;
	lock = lock_and_find_member(handle->obj, args.index);
	if (IS_ERR(lock))
		return PTR_ERR(lock);
	err = monsync_sem_up(lock, args.count, args.max);
	monsync_unlock_object(handle->obj);
	return err;
}

/* A semaphore's free tokens. A monitor has 1 while it is free. */
long monsync_ioctl_set_value(struct monsync_handle *handle, unsigned long index)
{
	struct monsync_lock *lock = lock_and_find_member(handle->obj, index);
	long value;

	if (IS_ERR(lock))
		return PTR_ERR(lock);
	if (handle->obj->ops->has_tokens)
		value = monsync_free_tokens(lock);
	else
		value = !lock->owner && !lock->disowned;
	monsync_unlock_object(handle->obj);
	return value;
}

/* An inconsistent monitor is only released, so that somebody can repair it. */
static int disown(struct monsync_hold *hold, unsigned long unused)
{
	if (hold->granted)
		return -EBUSY;
	hold->lock->disowned = !hold->lock->inconsistent;
	monsync_hold_release(hold, hold->held);
	return 0;
}

long monsync_ioctl_disown(struct monsync_handle *handle, unsigned long index)
{
	return monsync_as_holder(handle, index, disown, 0);
}

long monsync_ioctl_force_unlock(struct monsync_handle *handle, unsigned long index)
{
	struct monsync_lock *lock = lock_and_find_member(handle->obj, index);
	int ret;

	if (IS_ERR(lock))
		return PTR_ERR(lock);
	ret = monsync_monitor_force_unlock(lock);
	monsync_unlock_object(handle->obj);
	return ret;
}
