// SPDX-License-Identifier: GPL-2.0
/*
 * The ioctls that acquire any or all of several locks.
 *
 * Both first gather promises, then tell user space which, and only then claim
 * them. So a fault in between loses nothing.
 */
#include <linux/file.h>
#include <linux/slab.h>
#include <linux/uaccess.h>

#include "dev.h"

/* Claims every one of @count requests, or none if one of them has failed meanwhile. */
static int pickup(struct monsync_request *requests, unsigned int count)
{
	unsigned int i;
	int ret = 0;

	for (i = 0; i < count; i++)
		if (requests[i].result < 0)
			return requests[i].result;
	for (i = 0; i < count; i++)
		ret |= monsync_request_pickup(&requests[i]);
	return ret;
}

static int pickup_acquired(struct monsync_many *m)
{
	struct monsync_request *first = &m->requests[__ffs64(m->acquired)];
	int ret;

	if (hweight64(m->acquired) == 1) {
		monsync_lock_object(first->obj);
		ret = pickup(first, 1);
		monsync_unlock_object(first->obj);
	} else {
		monsync_lock_objects(m->requests, m->nr, &m->nest);
		ret = pickup(m->requests, m->nr);
		monsync_unlock_objects(m->requests, m->nr, &m->nest);
	}
	return ret;
}

static int add_request(struct monsync_many *m, struct monsync_handle *handle,
		       const struct monsync_ioc_item *item)
{
	struct monsync_request *req = &m->requests[m->nr], *other;
	struct monsync_hold *hold;
	int err;

	req->waiter = &m->waiter;
	if (monsync_request_init(req, handle->obj, item->op, item->count))
		return -EINVAL;
	monsync_for_each_request(other, m)
		if (other->obj == req->obj && other->index == req->index)
			return -EINVAL;

	hold = monsync_lock_and_find_hold(handle, req->index);
	if (IS_ERR(hold))
		return PTR_ERR(hold);
	err = monsync_request_attach(req, hold);
	monsync_unlock_object(req->obj);
	return err;
}

static int add_item(struct monsync_many *m, const struct file_operations *fops,
		    const struct monsync_ioc_item __user *user)
{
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
		err = add_request(m, file->private_data, &item);
	if (err)
		fput(file);
	else
		m->files[m->nr++] = file;
	return err;
}

static void many_free(struct monsync_many *m)
{
	struct monsync_request *req;

	monsync_for_each_request(req, m) {
		monsync_lock_object(req->obj);
		monsync_request_detach(req);
		monsync_unlock_object(req->obj);
		fput(m->files[req - m->requests]);
	}
	kfree(m);
}

static struct monsync_many *many_alloc(const struct monsync_ioc_many *args)
{
	struct monsync_task *thread;
	struct monsync_many *m;

	if (!args->nr_items || args->pad || args->reserved)
		return ERR_PTR(-EINVAL);
	if (args->nr_items > MONSYNC_NR_ITEMS)
		return ERR_PTR(-E2BIG);
	thread = monsync_task_thread();
	if (IS_ERR(thread))
		return ERR_CAST(thread);
	m = kzalloc(struct_size(m, requests, args->nr_items), GFP_KERNEL_ACCOUNT);
	if (!m)
		return ERR_PTR(-ENOMEM);
	mutex_init(&m->nest);
	m->waiter.sleeper = thread;
	m->deadline = monsync_deadline(args->deadline);
	m->waiter.only_tries = monsync_has_passed(m->deadline);
	m->old_arrival = monsync_arrival_from_user(args->place);
	return m;
}

static int acquire_many(struct monsync_handle *handle, struct monsync_ioc_many __user *user,
			int (*wait)(struct monsync_many *m))
{
	const struct monsync_ioc_item __user *items;
	struct monsync_ioc_many args;
	struct monsync_many *m;
	int ret = 0;

	if (copy_from_user(&args, user, sizeof(args)))
		return -EFAULT;
	m = many_alloc(&args);
	if (IS_ERR(m))
		return PTR_ERR(m);

	items = u64_to_user_ptr(args.items);
	while (!ret && m->nr < args.nr_items)
		ret = add_item(m, handle->file->f_op, &items[m->nr]);
	ret = ret ?: wait(m);
	if (!ret && (put_user(m->acquired, &user->acquired) || put_user(m->died, &user->died)))
		ret = -EFAULT;
	/* As with one lock, a signal beats a grant that was waited for. */
	if (!ret)
		ret = m->arrival && monsync_is_interrupted() ? -ERESTARTSYS : pickup_acquired(m);

	monsync_arrival_to_user(&user->place, args.place, m->arrival, ret);
	many_free(m);
	return ret;
}

long monsync_ioctl_any(struct monsync_handle *handle, unsigned long arg)
{
	return acquire_many(handle, (void __user *)arg, monsync_wait_for_any);
}

long monsync_ioctl_all(struct monsync_handle *handle, unsigned long arg)
{
	return acquire_many(handle, (void __user *)arg, monsync_wait_for_all);
}
