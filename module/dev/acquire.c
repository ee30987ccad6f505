// SPDX-License-Identifier: GPL-2.0
/* The ioctls that acquire one lock, and those that release or change a hold. */
#include <linux/uaccess.h>

#include "dev.h"
#include "kinds/kinds.h"
#include "exit/exit.h"

/**
 * monsync_arrival_from_user() - read the arrival time of a call that is restarting
 * @arrival: the ioctl's place field
 *
 * An interrupted call leaves its wait list, since it may never come back, and keeps its arrival
 * time in user memory. A forged time only jumps the queue of an object that the forger could block
 * anyway.
 *
 * Context: Any context.
 * Return: The arrival time, which is no later than now, or 0 for a new call.
 */
ktime_t monsync_arrival_from_user(u64 arrival)
{
	return arrival ? min_t(u64, arrival, ktime_get()) : 0;
}

/**
 * monsync_arrival_to_user() - save an interrupted call's arrival time, or else clear it
 * @user: the ioctl's place field
 * @was: the field's value at the start of the call
 * @arrival: the request's arrival time
 * @result: what the call is about to return
 *
 * A fault is ignored, since the restarted call then only goes to the back of the queue.
 *
 * Context: Process context, with no object locked. May sleep.
 */
void monsync_arrival_to_user(__u64 __user *user, u64 was, ktime_t arrival, int result)
{
	u64 saved = result == -ERESTARTSYS ? arrival : 0;

	if (saved != was)
		(void)put_user(saved, user);
}

/* An idle lock can be taken without asking the kind's can_acquire(). */
static bool is_idle(const struct monsync_lock *lock, s64 count)
{
	return !monsync_nr_holders(lock) && !lock->nr_waiters && !lock->reserved_for && !lock->disowned &&
	       (!lock->obj->ops->has_tokens || lock->tokens >= count);
}

/**
 * monsync_ioctl_acquire() - MONSYNC_IOC_ACQUIRE: acquire one lock, waiting if need be
 * @handle: the caller's handle
 * @arg: user address of a struct monsync_ioc_acquire
 *
 * Context: Process context, with no object locked. May sleep.
 * Return: 0, MONSYNC_RESULT_OWNER_DIED, or a negative errno.
 */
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

	hold = monsync_lock_and_find_hold(handle, req.index, req.op);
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

/* The remaining ioctls never wait for a lock. */

static __always_inline int release(struct monsync_handle *handle, unsigned long index, unsigned long count)
{
	struct monsync_hold *hold;
	int err;

	monsync_lock_object(handle->obj);
	hold = monsync_hold_of_caller(handle, index, count);
	err = PTR_ERR_OR_ZERO(hold) ?: count > hold->held ? -EPERM : 0;
	if (!err && hold->held == 1)
		monsync_hold_commit(hold);
	if (!err)
		monsync_hold_release(hold, count);
	monsync_unlock_object(handle->obj);
	return err;
}

/**
 * monsync_ioctl_release() - MONSYNC_IOC_LEAVE and MONSYNC_IOC_UNLOCK: release one level of a hold
 * @handle: the caller's handle
 * @index: the lock's index in a set, else 0
 *
 * Context: Process context, with no object locked. May sleep.
 * Return: 0, or a negative errno.
 */
long monsync_ioctl_release(struct monsync_handle *handle, unsigned long index)
{
	return release(handle, index, 1);
}

static int mark_consistent(struct monsync_hold *hold, unsigned long unused)
{
	if (hold->lock->owner != hold)
		return -EPERM;
	monsync_mark_consistent(hold->lock);
	return 0;
}

/**
 * monsync_ioctl_mark_consistent() - MONSYNC_IOC_MARK_CONSISTENT: the owner has repaired the data
 * @handle: the caller's handle
 * @index: the lock's index in a set, else 0
 *
 * Context: Process context, with no object locked. May sleep.
 * Return: 0, or a negative errno.
 */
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

/**
 * monsync_ioctl_mark_inconsistent() - MONSYNC_IOC_MARK_INCONSISTENT: act as if the owner had died
 * @handle: the caller's handle
 * @index: the lock's index in a set, else 0
 *
 * The owner still holds the lock afterwards.
 *
 * Context: Process context, with no object locked. May sleep.
 * Return: 0, or a negative errno.
 */
long monsync_ioctl_mark_inconsistent(struct monsync_handle *handle, unsigned long index)
{
	return monsync_as_holder(handle, index, mark_inconsistent, 0);
}

/* A set may have to keep a record of the new hold, so this prepares as for an acquisition of @op. */
static int change_hold(struct monsync_handle *handle, unsigned long index, u32 op,
		       int (*change)(struct monsync_hold *hold))
{
	struct monsync_hold *hold;
	int ret;

	if (index && index >= handle->obj->count)
		return -EINVAL;
	hold = monsync_lock_and_find_hold(handle, index, op);
	if (IS_ERR(hold))
		return PTR_ERR(hold);
	ret = change(hold);
	monsync_unlock_object(handle->obj);
	return ret;
}

/**
 * monsync_ioctl_downgrade() - MONSYNC_IOC_DOWNGRADE: turn a write lock into a read lock
 * @handle: the caller's handle
 * @index: the lock's index in a set, else 0
 *
 * Context: Process context, with no object locked. May sleep.
 * Return: 0, or a negative errno.
 */
long monsync_ioctl_downgrade(struct monsync_handle *handle, unsigned long index)
{
	return change_hold(handle, index, MONSYNC_OP_READ, monsync_rwlock_downgrade);
}

/**
 * monsync_ioctl_try_upgrade() - MONSYNC_IOC_TRY_UPGRADE: turn a read lock into a write lock
 * @handle: the caller's handle
 * @index: the lock's index in a set, else 0
 *
 * Context: Process context, with no object locked. May sleep.
 * Return: 0, MONSYNC_RESULT_OWNER_DIED, or a negative errno.
 */
long monsync_ioctl_try_upgrade(struct monsync_handle *handle, unsigned long index)
{
	return change_hold(handle, index, MONSYNC_OP_WRITE, monsync_rwlock_upgrade);
}

/**
 * monsync_ioctl_give_back() - MONSYNC_IOC_GIVE_BACK: return borrowed tokens
 * @handle: the caller's handle
 * @count: how many tokens
 *
 * Context: Process context, with no object locked. May sleep.
 * Return: 0, or a negative errno.
 */
long monsync_ioctl_give_back(struct monsync_handle *handle, unsigned long count)
{
	return count ? release(handle, 0, count) : -EINVAL;
}

/**
 * monsync_ioctl_up() - MONSYNC_IOC_UP: add tokens to a semaphore
 * @handle: the caller's handle
 * @count: how many tokens
 *
 * Context: Process context, with no object locked. May sleep.
 * Return: 0, or a negative errno.
 */
long monsync_ioctl_up(struct monsync_handle *handle, unsigned long count)
{
	int err;

	if (!count)
		return -EINVAL;
	monsync_lock_object(handle->obj);
	err = monsync_sem_up(&handle->obj->lock, count, handle->obj->max, NULL);
	monsync_unlock_object(handle->obj);
	return err;
}

/**
 * monsync_ioctl_reduce() - MONSYNC_IOC_REDUCE: remove tokens from a semaphore
 * @handle: the caller's handle
 * @count: how many tokens
 *
 * Context: Process context, with no object locked. May sleep.
 * Return: 0, or -EINVAL.
 */
long monsync_ioctl_reduce(struct monsync_handle *handle, unsigned long count)
{
	int err;

	if (!count)
		return -EINVAL;
	monsync_lock_object(handle->obj);
	err = monsync_sem_reduce(&handle->obj->lock, count);
	monsync_unlock_object(handle->obj);
	return err;
}

/* Returns a set's lock, with its dead holders released. The set is left locked, unless this fails. */
static struct monsync_lock *lock_and_find_in_set(struct monsync_object *set, unsigned long index)
{
	struct monsync_lock *lock;
	bool prepared;
	int err = index < set->count ? 0 : -EINVAL;

	while (!err) {
		monsync_lock_object(set);
		prepared = monsync_set_is_prepared(set->set, index);
		lock = prepared ? monsync_get_lock(set, index) : NULL;
		if (lock && !monsync_reap_holders(lock))
			return lock;
		monsync_unlock_object(set);
		cond_resched();
		err = prepared ? 0 : monsync_set_prepare(set, index);
	}
	return ERR_PTR(err);
}

/**
 * monsync_ioctl_set_up() - MONSYNC_IOC_SET_UP: add tokens to a semaphore of a set
 * @handle: the caller's handle
 * @arg: user address of a struct monsync_ioc_up
 *
 * Context: Process context, with no object locked. May sleep.
 * Return: 0, or a negative errno.
 */
long monsync_ioctl_set_up(struct monsync_handle *handle, unsigned long arg)
{
	struct monsync_quota *quota;
	struct monsync_ioc_up args;
	struct monsync_lock *lock;
	int err;

	if (copy_from_user(&args, (void __user *)arg, sizeof(args)))
		return -EFAULT;
	if (!args.count || args.max > MONSYNC_TOKENS_MAX || args.pad)
		return -EINVAL;
	quota = monsync_quota_get();
	lock = quota ? lock_and_find_in_set(handle->obj, args.index) : ERR_PTR(-ENOMEM);
	err = PTR_ERR_OR_ZERO(lock) ?: monsync_sem_up(lock, args.count, args.max, quota);
	if (!IS_ERR(lock))
		monsync_unlock_object(handle->obj);
	monsync_quota_put(quota);
	return err;
}

/**
 * monsync_ioctl_set_value() - MONSYNC_IOC_SET_VALUE: read the value of a lock of a set
 * @handle: the caller's handle
 * @index: the lock's index
 *
 * Context: Process context, with no object locked. May sleep.
 * Return: A semaphore's free tokens, 1 for a free monitor, 0 for a locked one, or a negative errno.
 */
long monsync_ioctl_set_value(struct monsync_handle *handle, unsigned long index)
{
	struct monsync_lock *lock = lock_and_find_in_set(handle->obj, index);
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

/* An inconsistent monitor is released instead, so that another client can repair it. */
static int disown(struct monsync_hold *hold, unsigned long unused)
{
	if (hold->granted)
		return -EBUSY;
	hold->lock->disowned = !hold->lock->inconsistent;
	monsync_hold_release(hold, hold->held);
	return 0;
}

/**
 * monsync_ioctl_disown() - MONSYNC_IOC_DISOWN: leave a monitor of a set locked, with no owner
 * @handle: the caller's handle
 * @index: the monitor's index
 *
 * Context: Process context, with no object locked. May sleep.
 * Return: 0, or a negative errno.
 */
long monsync_ioctl_disown(struct monsync_handle *handle, unsigned long index)
{
	return monsync_as_holder(handle, index, disown, 0);
}

/**
 * monsync_ioctl_force_unlock() - MONSYNC_IOC_FORCE_UNLOCK: unlock a set's monitor, whoever holds it
 * @handle: the caller's handle
 * @index: the monitor's index
 *
 * Context: Process context, with no object locked. May sleep.
 * Return: 0, MONSYNC_RESULT_OWNER_DIED, or a negative errno.
 */
long monsync_ioctl_force_unlock(struct monsync_handle *handle, unsigned long index)
{
	struct monsync_lock *lock = lock_and_find_in_set(handle->obj, index);
	int ret;

	if (IS_ERR(lock))
		return PTR_ERR(lock);
	ret = monsync_monitor_force_unlock(lock);
	monsync_unlock_object(handle->obj);
	return ret;
}
