// SPDX-License-Identifier: GPL-2.0
/*
 * The ioctls on a monitor's conditions.
 *
 * A wait or a Hoare signal suspends the calling thread: it has given the monitor
 * up, and has to get it back. The suspension is kept in the thread's client, so
 * that it outlasts a signal handler, and repeating the call resumes it.
 */
#include <linux/uaccess.h>

#include "dev.h"
#include "exit/members.h"
#include "kinds/kinds.h"

struct call {
	u32 op, cond;
	u32 lock;		/* its index in a set, else 0 */
	ktime_t deadline;
	bool or_leave;		/* the deadline covers getting back inside too */
};

/* Finishes the suspension, or sets it aside for a signal handler. @ret is monsync_wait()'s result. */
static int conclude(struct monsync_request *req, int ret)
{
	if (!ret || !req->hold)
		return monsync_cond_resume(req);
	if (ret == -ETIMEDOUT)
		monsync_request_fail(req, ret);
	else
		monsync_cond_step_out(req);
	return ret;
}

/* Waits until the suspension ends. It pins @me, which another thread can end by closing the handle. */
static int resume(struct monsync_client *me, const struct call *call)
{
	struct monsync_request *req = &me->suspension.request;
	struct monsync_waiter *waiter = req->waiter;
	int ret;

	refcount_inc(&me->ref);
	monsync_set_sleeper(waiter, me->thread);
	waiter->deadline = call->deadline;
	waiter->watched = !me->handle->by_process && (!call->or_leave || call->deadline == KTIME_MAX);
	monsync_cond_step_in(req);
	ret = monsync_is_interrupted() ? -ERESTARTSYS : monsync_wait(waiter);
	if (ret == -ETIMEDOUT && !call->or_leave) {
		monsync_cond_give_up(req, -ETIMEDOUT);
		waiter->deadline = KTIME_MAX;
		ret = monsync_wait(waiter);
	}
	monsync_set_sleeper(waiter, NULL);

	ret = conclude(req, ret);
	monsync_client_put(me);
	return ret;
}

/* A suspended thread may only repeat the call that was interrupted. */
static int resume_same(struct monsync_client *me, const struct call *call)
{
	const struct monsync_request *req = &me->suspension.request;

	if (req->op != call->op || req->index != call->cond || req->hold->lock->index != call->lock)
		return -EBUSY;
	return resume(me, call);
}

static struct monsync_request *new_suspension(struct monsync_client *me, struct monsync_hold *hold,
					      const struct call *call)
{
	struct monsync_request *req = &me->suspension.request;

	*req = (struct monsync_request){ .obj = me->obj, .op = call->op, .index = call->cond };
	monsync_set_request(&me->suspension.waiter, req);
	req->waiter->winner = NULL;
	monsync_request_attach(req, hold);
	return req;
}

static int suspend(struct monsync_client *me, struct monsync_hold *hold, const struct call *call)
{
	/* The thread's own pollable request could be granted, and would then shut it out for ever. */
	if (hold->client->thread && hold->nr_requests)
		return -EBUSY;
	monsync_cond_suspend(new_suspension(me, hold, call));
	return resume(me, call);
}

static int start(struct monsync_client *me, struct monsync_hold *hold, const struct call *call, bool prepared)
{
	if (call->op == MONSYNC_OP_SIGNAL && !monsync_first_on_cond(hold->lock, call->cond))
		return 0;
	if (call->op == MONSYNC_OP_WAIT && monsync_wait_is_broken(hold->lock->obj, call->cond))
		return -ECONNRESET;
	if (!call->deadline && !call->or_leave)
		return -ETIMEDOUT;
	if (hold->lock->obj->set && !monsync_quota_has_room(hold->client->quota))
		return -ENOSPC;
	return me && prepared ? suspend(me, hold, call) : -EAGAIN;
}

/*
 * With MONSYNC_F_ANY_THREAD the hold is the process's, but the suspension needs a client of the
 * thread's own. In a set, the suspension keeps its lock expanded, and so needs spare parts. Returns
 * -EAGAIN if the client or the parts are missing.
 */
static int start_or_resume(struct monsync_handle *handle, const struct call *call)
{
	struct monsync_set *set = handle->obj->set;
	struct monsync_client *me;
	struct monsync_hold *hold;
	bool prepared = true;

	if (set) {
		monsync_caller(handle, handle->by_process); /* first, since it may unlock the object */
		prepared = monsync_set_is_prepared(set, call->lock);
	}
	hold = monsync_hold_of_caller(handle, call->lock, 0);
	me = IS_ERR(hold) ? NULL : hold->client;
	if (!me || !me->thread)
		me = monsync_client_find(handle, false);
	if (me && monsync_is_gone(me))
		me = NULL;
	if (me && monsync_is_suspended(me))
		return resume_same(me, call);
	return PTR_ERR_OR_ZERO(hold) ?: start(me, hold, call, prepared);
}

static int run(struct monsync_handle *handle, const struct call *call)
{
	int ret;

	do {
		monsync_lock_object(handle->obj);
		ret = start_or_resume(handle, call);
		if (ret == -EAGAIN)
			monsync_caller(handle, false); /* ends a client from before an exec */
		monsync_unlock_object(handle->obj);
		if (ret != -EAGAIN)
			break;
		ret = (handle->obj->set ? monsync_set_prepare(handle->obj, call->lock) : 0) ?:
		      monsync_make_client(handle, false);
	} while (!ret);
	return ret;
}

static int wait(struct monsync_handle *handle, unsigned long arg, struct call call)
{
	struct monsync_ioc_wait args;

	if (copy_from_user(&args, (void __user *)arg, sizeof(args)))
		return -EFAULT;
	if (args.cond >= monsync_nr_conds(handle->obj) || args.pad)
		return -EINVAL;
	call.op = MONSYNC_OP_WAIT;
	call.cond = args.cond % MONSYNC_NR_CONDS;
	call.lock = args.cond / MONSYNC_NR_CONDS;
	call.deadline = monsync_deadline(args.deadline);
	return run(handle, &call);
}

/**
 * monsync_ioctl_wait() - MONSYNC_IOC_WAIT: wait on a condition, and enter the monitor again
 * @handle: the caller's handle
 * @arg: user address of a struct monsync_ioc_wait
 *
 * Context: Process context, with no object locked. May sleep.
 * Return: 0, MONSYNC_RESULT_OWNER_DIED, or a negative errno. After -ETIMEDOUT or -ECONNRESET the
 *	caller is inside.
 */
long monsync_ioctl_wait(struct monsync_handle *handle, unsigned long arg)
{
	return wait(handle, arg, (struct call){});
}

/**
 * monsync_ioctl_wait_or_leave() - MONSYNC_IOC_WAIT_OR_LEAVE: a wait whose deadline covers entering
 * @handle: the caller's handle
 * @arg: user address of a struct monsync_ioc_wait
 *
 * Context: Process context, with no object locked. May sleep.
 * Return: 0, MONSYNC_RESULT_OWNER_DIED, or a negative errno. After -ETIMEDOUT the caller is
 *	outside.
 */
long monsync_ioctl_wait_or_leave(struct monsync_handle *handle, unsigned long arg)
{
	if (handle->obj->flags & MONSYNC_F_HOARE)
		return -EINVAL;
	return wait(handle, arg, (struct call){ .or_leave = true });
}

static int reenter(struct monsync_client *me)
{
	const struct call call = { .op = MONSYNC_OP_WAIT, .deadline = KTIME_MAX };
	struct monsync_hold *hold = monsync_hold_of(me, &me->obj->lock);

	if (monsync_is_suspended(me))
		return resume_same(me, &call);
	if (monsync_holds(hold) || hold->nr_requests)
		return -EBUSY;
	monsync_cond_come_back(new_suspension(me, hold, &call));
	return resume(me, &call);
}

/**
 * monsync_ioctl_reenter() - MONSYNC_IOC_REENTER: enter a monitor after a polled condition wait
 * @handle: the caller's handle
 * @arg: unused
 *
 * The thread enters as at the end of any condition wait, so it is never the victim of a deadlock.
 *
 * Context: Process context, with no object locked. May sleep.
 * Return: 0, MONSYNC_RESULT_OWNER_DIED, or a negative errno.
 */
long monsync_ioctl_reenter(struct monsync_handle *handle, unsigned long arg)
{
	struct monsync_client *me;
	int ret;

	if (handle->by_process)
		return -EINVAL;
	me = monsync_lock_and_find_client(handle, false);
	if (IS_ERR(me))
		return PTR_ERR(me);
	ret = reenter(me);
	monsync_unlock_object(handle->obj);
	return ret;
}

/**
 * monsync_ioctl_cancel_wait() - MONSYNC_IOC_CANCEL_WAIT: give up an interrupted wait, and enter
 *	again
 * @handle: the caller's handle
 * @arg: unused
 *
 * Context: Process context, with no object locked. May sleep.
 * Return: The result that the wait had reached, or else -ECANCELED. -EPERM if the caller is not
 *	suspended, or -ERESTARTSYS if it is interrupted again.
 */
long monsync_ioctl_cancel_wait(struct monsync_handle *handle, unsigned long arg)
{
	struct monsync_client *me;
	int ret = -EPERM;

	monsync_lock_object(handle->obj);
	me = monsync_caller(handle, false);
	if (me && monsync_is_suspended(me)) {
		monsync_cond_give_up(&me->suspension.request, -ECANCELED);
		ret = resume(me, &(struct call){ .deadline = KTIME_MAX });
	}
	monsync_unlock_object(handle->obj);
	return ret;
}

static __always_inline int as_owner(struct monsync_handle *handle, unsigned long cond,
				    int (*act)(struct monsync_hold *, unsigned long))
{
	if (cond >= monsync_nr_conds(handle->obj))
		return -EINVAL;
	return monsync_as_holder(handle, cond / MONSYNC_NR_CONDS, act, cond % MONSYNC_NR_CONDS);
}

static int signal(struct monsync_hold *hold, unsigned long cond)
{
	monsync_cond_signal(hold->lock, cond);
	return 0;
}

/**
 * monsync_ioctl_signal() - MONSYNC_IOC_SIGNAL: signal a condition
 * @handle: the caller's handle
 * @cond: the condition
 *
 * A Hoare signal that finds a waiter suspends the caller until it gets the monitor back.
 *
 * Context: Process context, with no object locked. May sleep.
 * Return: 0, or a negative errno. A Hoare signal can also give MONSYNC_RESULT_OWNER_DIED.
 */
long monsync_ioctl_signal(struct monsync_handle *handle, unsigned long cond)
{
	if (handle->obj->flags & MONSYNC_F_HOARE && cond < MONSYNC_NR_CONDS)
		return run(handle, &(struct call){ .op = MONSYNC_OP_SIGNAL, .cond = cond, .deadline = KTIME_MAX });
	return as_owner(handle, cond, signal);
}

static int broadcast(struct monsync_hold *hold, unsigned long cond)
{
	monsync_cond_broadcast(hold->lock, cond);
	return 0;
}

/**
 * monsync_ioctl_broadcast() - MONSYNC_IOC_BROADCAST: signal every waiter on a Mesa condition
 * @handle: the caller's handle
 * @cond: the condition
 *
 * Context: Process context, with no object locked. May sleep.
 * Return: 0, or a negative errno.
 */
long monsync_ioctl_broadcast(struct monsync_handle *handle, unsigned long cond)
{
	return handle->obj->flags & MONSYNC_F_HOARE ? -EINVAL : as_owner(handle, cond, broadcast);
}

static int signal_leave(struct monsync_hold *hold, unsigned long cond)
{
	if (hold->granted)
		return -EBUSY;
	monsync_hold_commit(hold);
	monsync_hold_release(hold, hold->held);
	monsync_cond_hand_over(hold->lock, cond);
	return 0;
}

/**
 * monsync_ioctl_signal_leave() - MONSYNC_IOC_SIGNAL_LEAVE: leave, handing the monitor to a waiter
 * @handle: the caller's handle
 * @cond: the condition
 *
 * Context: Process context, with no object locked. May sleep.
 * Return: 0, or a negative errno.
 */
long monsync_ioctl_signal_leave(struct monsync_handle *handle, unsigned long cond)
{
	return as_owner(handle, cond, signal_leave);
}
