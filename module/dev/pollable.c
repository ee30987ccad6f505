// SPDX-License-Identifier: GPL-2.0
/* Pollable requests: a request with a descriptor of its own, for an event loop to wait on. */
#include <linux/anon_inodes.h>
#include <linux/file.h>
#include <linux/module.h>
#include <linux/poll.h>
#include <linux/slab.h>
#include <linux/uaccess.h>

#include "dev.h"
#include "exit/members.h"
#include "kinds/kinds.h"

struct pollable {
	struct monsync_request request;	/* holds a reference to its object */
	struct monsync_waiter waiter;
	struct monsync_shared_wait shared;
	wait_queue_head_t wq;
	struct pid *process;
	struct monsync_quota *quota;
	bool over;			/* finished or cancelled; set with the object locked */
};

#define POLLABLE_RECORDS (MONSYNC_RECORD(struct pollable) + MONSYNC_RECORD(struct file))

static bool is_mine(const struct pollable *p)
{
	return p->process == task_tgid(current);
}

static int finish(struct pollable *p)
{
	const struct monsync_client *client = p->request.hold ? p->request.hold->client : NULL;
	int ret;

	if (client && monsync_is_gone(client))
		return -EBADF;
	if (client && client->thread && client->thread->tsk != current)
		return -EPERM;
	if (!p->waiter.winner)
		return -EAGAIN;
	/* FINISH does not wait, so it never gives EINTR: handle the signal, and then restart. */
	if (monsync_is_interrupted())
		return -ERESTARTNOINTR;
	ret = monsync_request_pickup(&p->request);
	if (ret == -ECONNRESET && client)
		monsync_note_loss_heard(client->handle);
	WRITE_ONCE(p->over, ret >= 0 || ret == -ECONNRESET);
	return ret;
}

static int cancel(struct pollable *p)
{
	monsync_request_fail(&p->request, -ECANCELED);
	WRITE_ONCE(p->over, true);
	return 0;
}

/* A party that has been counted in a round has to be able to learn how that round ended. */
static int cancel_if_in_time(struct pollable *p)
{
	struct monsync_request *req = &p->request;

	if (req->obj->parties && req->hold) {
		if (!monsync_barrier_withdraw(req->hold->lock, req))
			return -EBUSY;
		monsync_request_detach(req);
	}
	return cancel(p);
}

static int conclude(struct pollable *p, int (*how)(struct pollable *p))
{
	int ret;

	monsync_lock_object(p->request.obj);
	ret = p->over ? -EALREADY : how(p);
	monsync_unlock_object(p->request.obj);
	return ret;
}

/* Does the action, and reports the events from before it. The next call reports what the action caused. */
static int share_wait(struct pollable *p, struct monsync_ioc_share *args)
{
	struct monsync_request *req = &p->request;
	struct monsync_shared_wait *shared = &p->shared;
	struct monsync_shared_wait before = *shared;
	int err;

	if (req->op != MONSYNC_OP_WAIT || req->obj->ops->exclusive_op != MONSYNC_OP_ENTER)
		return -EINVAL;
	if (!p->over && (req->hold ? req->outcome : req->result) == -ECONNRESET)
		return -ECONNRESET;
	if (p->over || (req->hold && !p->waiter.shared && !monsync_is_on_cond(req)))
		return -EALREADY;
	if (!req->hold || monsync_is_gone(req->hold->client))
		return -EBADF;
	p->waiter.shared = shared;
	err = monsync_cond_share(req, args->action);
	if (err)
		return err;
	*args = (struct monsync_ioc_share){ args->action, before.signals, before.broadcast, before.outcome };
	WRITE_ONCE(shared->signals, shared->signals - before.signals);
	WRITE_ONCE(shared->broadcast, false);
	shared->outcome = 0;
	return 0;
}

static long share(struct pollable *p, struct monsync_ioc_share __user *user)
{
	struct monsync_ioc_share args;
	int err;

	if (copy_from_user(&args, user, sizeof(args)))
		return -EFAULT;
	monsync_lock_object(p->request.obj);
	err = share_wait(p, &args);
	monsync_unlock_object(p->request.obj);
	return err ?: copy_to_user(user, &args, sizeof(args)) ? -EFAULT : 0;
}

static long pollable_ioctl(struct file *file, unsigned int cmd, unsigned long arg)
{
	struct pollable *p = file->private_data;

	if (cmd == MONSYNC_IOC_SHARE)
		return is_mine(p) ? share(p, (void __user *)arg) : -EPERM;
	if (cmd != MONSYNC_IOC_FINISH && cmd != MONSYNC_IOC_CANCEL)
		return -ENOTTY;
	if (arg)
		return -EINVAL;
	if (!is_mine(p))
		return -EPERM;
	return conclude(p, cmd == MONSYNC_IOC_FINISH ? finish : cancel_if_in_time);
}

static __poll_t pollable_poll(struct file *file, poll_table *table)
{
	struct pollable *p = file->private_data;

	poll_wait(file, &p->wq, table);
	/*
	 * Orders joining the wait queue before the reads below. A waker writes those fields, and
	 * then takes the wait queue's lock in monsync_request_wake(), which this pairs with.
	 */
	smp_mb();
	if (READ_ONCE(p->waiter.winner) || READ_ONCE(p->shared.signals) || READ_ONCE(p->shared.broadcast))
		return EPOLLIN | EPOLLRDNORM;
	return 0;
}

/* A forked child's copy of the descriptor must not keep the request alive. */
static int pollable_flush(struct file *file, fl_owner_t table)
{
	struct pollable *p = file->private_data;

	if (is_mine(p) && !READ_ONCE(p->over) && monsync_is_last_close(file))
		conclude(p, cancel);
	return 0;
}

static int pollable_release(struct inode *inode, struct file *file)
{
	struct pollable *p = file->private_data;

	conclude(p, cancel);
	monsync_object_put(p->request.obj);
	put_pid(p->process);
	monsync_quota_record(p->quota, -POLLABLE_RECORDS);
	monsync_quota_put(p->quota);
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

static struct file *pollable_file(const struct monsync_request *wanted, struct monsync_quota *quota)
{
	struct pollable *p;
	struct file *file;

	if (!monsync_quota_has_room(quota))
		return ERR_PTR(-ENOSPC);
	p = kzalloc(sizeof(*p), GFP_KERNEL_ACCOUNT);
	if (!p)
		return ERR_PTR(-ENOMEM);
	file = anon_inode_getfile("[monsync-request]", &pollable_fops, p, O_RDWR);
	if (IS_ERR(file)) {
		kfree(p);
		return file;
	}
	monsync_object_get(wanted->obj);
	p->request = *wanted;
	monsync_set_request(&p->waiter, &p->request);
	p->waiter.is_polled = true;
	p->waiter.wq = &p->wq;
	init_waitqueue_head(&p->wq);
	p->process = get_pid(task_tgid(current));
	p->quota = monsync_quota_hold(quota);
	monsync_quota_record(quota, POLLABLE_RECORDS);
	return file;
}

static int start_acquiring(struct monsync_request *req, struct monsync_handle *handle)
{
	struct monsync_hold *hold = monsync_lock_and_find_hold(handle, req->index, req->op);
	int err;

	if (IS_ERR(hold))
		return PTR_ERR(hold);
	err = monsync_request_attach(req, hold);
	if (!err && monsync_can_acquire(req))
		monsync_request_try_grant(req);
	else if (!err)
		monsync_enqueue(req);
	monsync_unlock_object(req->obj);
	return err;
}

static int start_waiting(struct monsync_request *req, struct monsync_handle *handle)
{
	u32 index = req->obj->slots ? req->index : req->index / MONSYNC_NR_CONDS;
	struct monsync_hold *hold;
	int err;

	req->index %= MONSYNC_NR_CONDS;
	hold = monsync_lock_and_find_hold(handle, index, req->op);
	if (IS_ERR(hold))
		return PTR_ERR(hold);
	if (monsync_is_suspended(hold->client))
		err = -EBUSY;
	else
		err = req->obj->slots || hold->held ? 0 : -EINVAL;
	if (!err && req->obj->nr_polled_waits >= MONSYNC_NR_POLLED_WAITS)
		err = -ENOSPC;
	err = err ?: monsync_request_attach(req, hold);
	if (!err && req->obj->slots)
		monsync_event_poll(req);
	else if (!err && monsync_wait_is_broken(req->obj, req->index))
		monsync_request_fail(req, -ECONNRESET);
	else if (!err)
		monsync_cond_join(req);
	monsync_unlock_object(req->obj);
	return err;
}

static struct file *start(const struct monsync_request *wanted, struct monsync_handle *handle)
{
	struct monsync_quota *quota = monsync_quota_get();
	struct file *file = quota ? pollable_file(wanted, quota) : ERR_PTR(-ENOMEM);
	struct pollable *p;
	int err;

	monsync_quota_put(quota);
	if (IS_ERR(file))
		return file;
	p = file->private_data;
	if (wanted->obj->parties)
		err = monsync_start_barrier_wait(&p->request, handle);
	else if (wanted->op == MONSYNC_OP_WAIT)
		err = start_waiting(&p->request, handle);
	else
		err = start_acquiring(&p->request, handle);
	if (!err)
		return file;
	fput(file);
	return ERR_PTR(err);
}

static int parse(struct monsync_request *req, struct monsync_object *obj,
		 const struct monsync_ioc_request *args)
{
	bool is_mesa = obj->ops->exclusive_op == MONSYNC_OP_ENTER && !(obj->flags & MONSYNC_F_HOARE);

	if (args->op != MONSYNC_OP_WAIT)
		return monsync_request_init(req, obj, args->op, args->count);
	if (args->count >= (obj->slots ? MONSYNC_NR_EVENTS : is_mesa ? monsync_nr_conds(obj) : !!obj->parties))
		return -EINVAL;
	*req = (struct monsync_request){ .obj = obj, .op = args->op, .index = args->count, .count = 1 };
	req->takes_nothing = true;
	return 0;
}

/**
 * monsync_ioctl_request() - MONSYNC_IOC_REQUEST: start a pollable acquisition or wait
 * @handle: the caller's handle
 * @arg: user address of a struct monsync_ioc_request
 *
 * Context: Process context, with no object locked. May sleep.
 * Return: The request's descriptor, or a negative errno.
 */
long monsync_ioctl_request(struct monsync_handle *handle, unsigned long arg)
{
	struct monsync_request wanted = {};
	struct monsync_ioc_request args;
	int fd;

	if (copy_from_user(&args, (void __user *)arg, sizeof(args)))
		return -EFAULT;
	if (args.reserved || parse(&wanted, handle->obj, &args))
		return -EINVAL;
	/* The request keeps this thread's priority only while the thread does, so track the thread. */
	fd = handle->obj->flags & MONSYNC_F_PRIORITY ? PTR_ERR_OR_ZERO(monsync_task_thread()) : 0;

	fd = fd ?: get_unused_fd_flags(O_CLOEXEC);
	return fd < 0 ? fd : monsync_install(fd, start(&wanted, handle));
}
