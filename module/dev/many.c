// SPDX-License-Identifier: GPL-2.0
/*
 * The ioctls that acquire any or all of several locks.
 *
 * Both first wait for their grants, then tell user space which locks were granted, and only then
 * pick the grants up. So a fault in between loses nothing.
 */
#include <linux/file.h>
#include <linux/slab.h>
#include <linux/uaccess.h>

#include "dev.h"

/* One call of ANY or ALL. Its requests are attached, and in the caller's order. */
struct call {
	struct monsync_multi_waiter multi;
	u64 acquired, died;		/* a bit for each request */
	struct file *files[MONSYNC_NR_ITEMS];
	struct monsync_request requests[];
};

static int add_request(struct monsync_waiter *waiter, struct monsync_handle *handle,
		       const struct monsync_ioc_item *item)
{
	struct monsync_request *req = &waiter->requests[waiter->nr_requests], *other;
	struct monsync_hold *hold;
	int err;

	req->waiter = waiter;
	if (monsync_request_init(req, handle->obj, item->op, item->count))
		return -EINVAL;
	monsync_for_each_request(other, waiter)
		if (other->obj == req->obj && other->index == req->index)
			return -EINVAL;

	hold = monsync_lock_and_find_hold(handle, req->index, req->op);
	if (IS_ERR(hold))
		return PTR_ERR(hold);
	err = monsync_request_attach(req, hold);
	monsync_unlock_object(req->obj);
	return err;
}

static int add_item(struct call *call, const struct file_operations *fops, const struct monsync_ioc_item __user *user)
{
	struct monsync_waiter *waiter = &call->multi.waiter;
	struct monsync_ioc_item item;
	struct file *file;
	int err;

	if (copy_from_user(&item, user, sizeof(item)))
		return -EFAULT;
	file = fget(item.fd);
	if (!file)
		return -EBADF;
	if (item.pad || file->f_op != fops)
		err = -EINVAL;
	else if (!monsync_file_allows(file, FMODE_READ | FMODE_WRITE))
		err = -EBADF;
	else
		err = add_request(waiter, file->private_data, &item);
	if (err)
		fput(file);
	else
		call->files[waiter->nr_requests++] = file;
	return err;
}

/* Records the grants, and detaches the other requests. Returns the error of a winner that has failed. */
static int note_grants(struct call *call)
{
	struct monsync_waiter *waiter = &call->multi.waiter;
	struct monsync_request *req;

	if (waiter->mode == MONSYNC_WAIT_ANY && waiter->winner->result < 0)
		return waiter->winner->result;
	monsync_for_each_request(req, waiter) {
		if (req->state == MONSYNC_GRANTED) {
			call->acquired |= BIT_ULL(req - call->requests);
			call->died |= (u64)req->result << (req - call->requests);
		} else {
			monsync_request_detach(req);
		}
	}
	return 0;
}

static int wait_for_grants(struct call *call)
{
	struct monsync_waiter *waiter = &call->multi.waiter;
	int err;

	waiter->nr_awaited = waiter->nr_requests;
	monsync_lock_objects(&call->multi);
	err = waiter->mode == MONSYNC_WAIT_ALL ? monsync_wait(waiter) : monsync_wait_to_acquire(waiter);
	err = err ?: note_grants(call);
	monsync_unlock_objects(&call->multi);
	return err;
}

/* Picks up every grant, or none if one of them has failed meanwhile. */
static int pick_up_grants(struct call *call)
{
	u64 left;
	int ret = 0;

	for (left = call->acquired; left; left &= left - 1)
		if (call->requests[__ffs64(left)].result < 0)
			return call->requests[__ffs64(left)].result;
	for (left = call->acquired; left; left &= left - 1)
		ret |= monsync_request_pickup(&call->requests[__ffs64(left)]);
	return ret;
}

/* Picks up the grants unless @err is set. Then detaches every request, and drops the files. */
static int finish(struct call *call, int err)
{
	struct monsync_request *req;

	monsync_lock_objects(&call->multi);
	err = err ?: pick_up_grants(call);
	monsync_for_each_request(req, &call->multi.waiter)
		monsync_request_detach(req);
	monsync_unlock_objects(&call->multi);
	monsync_for_each_request(req, &call->multi.waiter)
		fput(call->files[req - call->requests]);
	return err;
}

static struct call *call_alloc(const struct monsync_ioc_many *args, enum monsync_wait_mode mode)
{
	struct monsync_waiter *waiter;
	struct monsync_task *thread;
	struct call *call;

	if (!args->nr_items || args->pad || args->reserved)
		return ERR_PTR(-EINVAL);
	if (args->nr_items > MONSYNC_NR_ITEMS)
		return ERR_PTR(-E2BIG);
	thread = monsync_task_thread();
	if (IS_ERR(thread))
		return ERR_CAST(thread);
	call = kzalloc(struct_size(call, requests, args->nr_items), GFP_KERNEL_ACCOUNT);
	if (!call)
		return ERR_PTR(-ENOMEM);
	mutex_init(&call->multi.nest);
	waiter = &call->multi.waiter;
	waiter->mode = mode;
	waiter->requests = call->requests;
	waiter->awaited = call->requests;
	monsync_set_sleeper(waiter, thread);
	waiter->deadline = monsync_deadline(args->deadline);
	waiter->only_tries = monsync_has_passed(waiter->deadline);
	waiter->old_arrival = monsync_arrival_from_user(args->place);
	return call;
}

static int acquire_many(struct monsync_handle *handle, struct monsync_ioc_many __user *user,
			enum monsync_wait_mode mode)
{
	const struct monsync_ioc_item __user *items;
	struct monsync_waiter *waiter;
	struct monsync_ioc_many args;
	struct call *call;
	int ret = 0;

	if (copy_from_user(&args, user, sizeof(args)))
		return -EFAULT;
	call = call_alloc(&args, mode);
	if (IS_ERR(call))
		return PTR_ERR(call);

	waiter = &call->multi.waiter;
	items = u64_to_user_ptr(args.items);
	while (!ret && waiter->nr_requests < args.nr_items)
		ret = add_item(call, handle->file->f_op, &items[waiter->nr_requests]);
	ret = ret ?: wait_for_grants(call);
	if (!ret && (put_user(call->acquired, &user->acquired) || put_user(call->died, &user->died)))
		ret = -EFAULT;
	/* As with one lock, a pending signal overrides a grant that the caller slept for. */
	if (!ret && waiter->has_slept && monsync_is_interrupted())
		ret = -ERESTARTSYS;
	ret = finish(call, ret);

	monsync_arrival_to_user(&user->place, args.place, waiter->awaited->arrival, ret);
	kfree(call);
	return ret;
}

/**
 * monsync_ioctl_any() - MONSYNC_IOC_ANY: acquire one of several locks
 * @handle: any handle; it need not be one of the items
 * @arg: user address of a struct monsync_ioc_many
 *
 * Context: Process context, with no object locked. May sleep.
 * Return: 0, MONSYNC_RESULT_OWNER_DIED, or a negative errno.
 */
long monsync_ioctl_any(struct monsync_handle *handle, unsigned long arg)
{
	return acquire_many(handle, (void __user *)arg, MONSYNC_WAIT_ANY);
}

/**
 * monsync_ioctl_all() - MONSYNC_IOC_ALL: acquire all of several locks at once
 * @handle: any handle; it need not be one of the items
 * @arg: user address of a struct monsync_ioc_many
 *
 * Context: Process context, with no object locked. May sleep.
 * Return: 0, MONSYNC_RESULT_OWNER_DIED, or a negative errno.
 */
long monsync_ioctl_all(struct monsync_handle *handle, unsigned long arg)
{
	return acquire_many(handle, (void __user *)arg, MONSYNC_WAIT_ALL);
}
