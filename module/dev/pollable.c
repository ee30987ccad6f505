// SPDX-License-Identifier: GPL-2.0
/* A request with a descriptor of its own, for an event loop to wait on. */
#include <linux/anon_inodes.h>
#include <linux/file.h>
#include <linux/module.h>
#include <linux/slab.h>

#include "core.h"

struct pollable {
	struct monsync_request request;	/* holds a reference to its object */
	struct monsync_waiter waiter;
	wait_queue_head_t pollers;
	struct pid *process;
	bool over;			/* finished or cancelled; under the object's lock */
};

static bool is_mine(const struct pollable *p)
{
	return p->process == task_tgid(current);
}

static int finish(struct pollable *p)
{
	const struct monsync_client *client = p->request.client;
	int ret;

	if (client && monsync_is_gone(client))
		return -EBADF;
	if (client && client->thread && client->thread->task != current)
		return -EPERM;
	if (!p->waiter.winner)
		return -EAGAIN;
	if (fatal_signal_pending(current))
		return -ERESTARTSYS;
	ret = monsync_request_claim(&p->request);
	p->over = ret >= 0;
	return ret;
}

static int cancel(struct pollable *p)
{
	monsync_request_fail(&p->request, -ECANCELED);
	p->over = true;
	return 0;
}

static int conclude(struct pollable *p, int (*how)(struct pollable *p))
{
	int ret;

	monsync_lock(p->request.obj);
	ret = p->over ? -EALREADY : how(p);
	monsync_unlock(p->request.obj);
	return ret;
}

static long pollable_ioctl(struct file *file, unsigned int cmd, unsigned long arg)
{
	struct pollable *p = file->private_data;

	if (cmd != MONSYNC_IOC_FINISH && cmd != MONSYNC_IOC_CANCEL)
		return -ENOTTY;
	if (arg)
		return -EINVAL;
	if (!is_mine(p))
		return -EPERM;
	return conclude(p, cmd == MONSYNC_IOC_FINISH ? finish : cancel);
}

static __poll_t pollable_poll(struct file *file, poll_table *table)
{
	struct pollable *p = file->private_data;

	poll_wait(file, &p->pollers, table);
	/* Join the queue before looking; pairs with the cmpxchg() that settles a waiter. */
	smp_mb();
	return READ_ONCE(p->waiter.winner) ? EPOLLIN | EPOLLRDNORM : 0;
}

/* A forked child's copy of the descriptor must not keep the request alive. */
static int pollable_flush(struct file *file, fl_owner_t table)
{
	struct pollable *p = file->private_data;

	if (is_mine(p) && monsync_is_last_close(file, table))
		conclude(p, cancel);
	return 0;
}

static int pollable_release(struct inode *inode, struct file *file)
{
	struct pollable *p = file->private_data;

	conclude(p, cancel);
	monsync_object_put(p->request.obj);
	put_pid(p->process);
	kfree(p);
	return 0;
}

static const struct file_operations pollable_fops = {
	.owner		= THIS_MODULE,
	.flush		= pollable_flush,
	.release	= pollable_release,
	.poll		= pollable_poll,
	.unlocked_ioctl	= pollable_ioctl,
	.compat_ioctl	= compat_ptr_ioctl,
};

static struct file *pollable_file(struct monsync_object *obj,
				  const struct monsync_ioc_request *args)
{
	struct pollable *p = kzalloc(sizeof(*p), GFP_KERNEL_ACCOUNT);
	struct file *file;

	if (!p)
		return ERR_PTR(-ENOMEM);
	file = anon_inode_getfile("[monsync-request]", &pollable_fops, p, O_RDWR);
	if (IS_ERR(file)) {
		kfree(p);
		return file;
	}
	kref_get(&obj->ref);
	p->request.obj = obj;
	p->request.op = args->op;
	p->request.count = args->count;
	p->request.waiter = &p->waiter;
	p->waiter.requests = &p->request;
	p->waiter.nr_requests = 1;
	p->waiter.pollers = &p->pollers;
	init_waitqueue_head(&p->pollers);
	p->process = get_pid(task_tgid(current));
	return file;
}

static int start(struct pollable *p, struct monsync_handle *handle)
{
	struct monsync_client *client = monsync_client_lock(handle);
	struct monsync_request *req = &p->request;
	int err;

	if (IS_ERR(client))
		return PTR_ERR(client);
	if (client->thread)
		client->thread->polls = true;
	err = monsync_request_attach(req, client);
	if (!err && monsync_request_admitted(req))
		monsync_request_grant(req);
	else if (!err)
		monsync_request_enqueue(req);
	monsync_unlock(req->obj);
	return err;
}

long monsync_ioctl_request(struct monsync_handle *handle, unsigned long arg)
{
	struct monsync_ioc_request args;
	struct file *file;
	int fd, err;

	if (copy_from_user(&args, (void __user *)arg, sizeof(args)))
		return -EFAULT;
	if (args.reserved || !monsync_op_is_valid(handle->obj, args.op, args.count))
		return -EINVAL;

	fd = get_unused_fd_flags(O_CLOEXEC);
	if (fd < 0)
		return fd;
	file = pollable_file(handle->obj, &args);
	err = PTR_ERR_OR_ZERO(file) ?: start(file->private_data, handle);
	if (err) {
		if (!IS_ERR(file))
			fput(file);
		put_unused_fd(fd);
		return err;
	}
	fd_install(fd, file);
	return fd;
}
