// SPDX-License-Identifier: GPL-2.0
/* Monitors: the rules for entering, and conditions. */
#include "core.h"
#include "core/trace.h"

static struct monsync_request *monitor_next(struct monsync_object *obj)
{
	struct monsync_request *req;

	if (obj->owner)
		return NULL;
	req = monsync_queue_from(obj, MONSYNC_Q_URGENT);
	return req && req->queue <= MONSYNC_Q_ENTRY ? req : NULL;
}

/* The urgent queue is always served at once, so a free monitor has none. */
static bool monitor_admits(struct monsync_object *obj, const struct monsync_request *req)
{
	return !obj->owner && !(obj->flags & MONSYNC_F_FIFO && monitor_next(obj));
}

static bool monitor_yields(const struct monsync_request *req, ktime_t now)
{
	return req->queue != MONSYNC_Q_URGENT;
}

const struct monsync_rules monsync_monitor_rules = {
	.name	= "monitor",
	.flags	= MONSYNC_F_HOARE | MONSYNC_F_RECURSIVE,
	.ops	= BIT(MONSYNC_OP_ENTER),
	.admits	= monitor_admits,
	.next	= monitor_next,
	.yields	= monitor_yields,
};

static struct monsync_suspension *suspension_of(struct monsync_request *req)
{
	return req ? container_of(req, struct monsync_suspension, request) : NULL;
}

static struct monsync_suspension *first_waiter(struct monsync_object *obj, u32 cond)
{
	return suspension_of(monsync_queue_first(obj, MONSYNC_Q_COND + cond));
}

static bool is_in(const struct monsync_suspension *s, u32 queue)
{
	return s->request.state == MONSYNC_QUEUED && s->request.queue == queue;
}

/* One who is stopped or in a handler must not be given the monitor, and hold up the rest. */
static void line_up(struct monsync_suspension *s)
{
	monsync_queue_del(&s->request);
	monsync_queue_add(&s->request, s->waiter.task ? MONSYNC_Q_ENTRY : MONSYNC_Q_AWAY);
}

/* Ends the wait for the condition. The waiter sleeps on, until it can enter. */
static void dismiss(struct monsync_suspension *s, int outcome)
{
	if (!is_in(s, MONSYNC_Q_COND + s->cond))
		return;
	s->outcome = outcome;
	s->request.place = 0;
	line_up(s);
}

static void signal(struct monsync_object *obj, u32 cond)
{
	struct monsync_suspension *s = first_waiter(obj, cond);

	if (s) {
		s->signal = MONSYNC_SIGNALLED;
		dismiss(s, 0);
	}
}

static void broadcast(struct monsync_object *obj, u32 cond)
{
	struct monsync_suspension *s;

	while ((s = first_waiter(obj, cond)))
		dismiss(s, 0);
}

/* Passes a monitor that has just been released to the condition's first waiter. */
static void hand_over(struct monsync_object *obj, u32 cond)
{
	struct monsync_suspension *s = first_waiter(obj, cond);

	if (s) {
		s->signal = MONSYNC_HANDED;
		monsync_request_grant(&s->request);
	}
}

/* @post comes from the shared page, and could be anything. */
void monsync_monitor_deliver(struct monsync_object *obj, u32 post)
{
	if (obj->flags & MONSYNC_F_HOARE)
		return;
	if (post & MONSYNC_POST_BROADCAST)
		broadcast(obj, post & MONSYNC_POST_COND);
	else if (post & MONSYNC_POST_SIGNAL)
		signal(obj, post & MONSYNC_POST_COND);
}

/* The dead may have owed a signal on any condition. */
void monsync_monitor_alarm(struct monsync_object *obj)
{
	struct monsync_request *req;

	obj->alarms++;
	while ((req = monsync_queue_from(obj, MONSYNC_Q_COND)))
		dismiss(suspension_of(req), MONSYNC_RESULT_OWNER_DIED);
}

/* A suspended client is ending. A signal that it never saw goes to the next waiter. */
void monsync_monitor_abandon(struct monsync_client *client)
{
	struct monsync_suspension *s = &client->suspension;

	monsync_request_fail(&s->request, -EBADF);
	if (s->request.op == MONSYNC_OP_SIGNAL)
		monsync_monitor_alarm(client->obj);
	else if (s->signal == MONSYNC_HANDED)
		hand_over(client->obj, s->cond);
	else if (s->signal == MONSYNC_SIGNALLED)
		signal(client->obj, s->cond);
}

/* Gives up every level of the monitor, and queues to get them all back. */
static void suspend(struct monsync_client *client, u32 op, u32 cond)
{
	struct monsync_suspension *s = &client->suspension;

	*s = (struct monsync_suspension){
		.waiter = {
			.requests = &s->request,
			.nr_requests = 1,
			.competes = true,
			.thread = client->thread,
		},
		.request = {
			.obj = client->obj,
			.waiter = &s->waiter,
			.client = client,
			.op = op,
			.count = client->held,
		},
		.cond = cond,
		.alarms = client->obj->alarms,
	};
	list_add(&s->request.of_client, &client->requests);
	trace_monsync_block(client, op, client->held);
	monsync_queue_add(&s->request,
			  op == MONSYNC_OP_WAIT ? MONSYNC_Q_COND + cond : MONSYNC_Q_URGENT);
	monsync_hold_release(client, client->held);
}

static int wake_inside(struct monsync_suspension *s)
{
	int err = monsync_request_claim(&s->request);

	if (err < 0)
		return err;
	return s->alarms != s->request.obj->alarms ? MONSYNC_RESULT_OWNER_DIED : s->outcome;
}

/*
 * Sleeps until the suspended client is inside again. A signal leaves it queued,
 * so that it misses nothing while it is away. Another thread can end the client
 * meanwhile, by closing the handle.
 */
static int resume(struct monsync_client *client, ktime_t deadline)
{
	struct monsync_suspension *s = &client->suspension;
	struct monsync_object *obj = client->obj;
	int ret;

	refcount_inc(&client->ref);
	s->waiter.task = current;
	if (is_in(s, MONSYNC_Q_AWAY))
		line_up(s);
	monsync_spin_enlist(&s->waiter);

	do {
		monsync_unlock(obj);
		ret = monsync_waiter_sleep(&s->waiter, deadline);
		monsync_lock(obj);
		if (ret == -ETIMEDOUT)
			dismiss(s, -ETIMEDOUT);
		deadline = KTIME_MAX;
	} while (ret == -ETIMEDOUT);

	s->waiter.task = NULL;
	if (s->waiter.winner && !fatal_signal_pending(current)) {
		ret = wake_inside(s);
	} else {
		ret = -ERESTARTSYS;
		if (is_in(s, MONSYNC_Q_ENTRY))
			line_up(s);
	}
	monsync_client_put(client);
	return ret;
}

static int resume_same(struct monsync_client *client, u32 op, u32 cond, ktime_t deadline)
{
	if (client->suspension.request.op != op || client->suspension.cond != cond)
		return -EBUSY;
	return resume(client, deadline);
}

/* A pollable request of its own could be granted, and then shut the caller out for ever. */
static int let_go(struct monsync_client *client, u32 op, u32 cond, ktime_t deadline)
{
	if (!list_empty(&client->requests))
		return -EBUSY;
	suspend(client, op, cond);
	if (op == MONSYNC_OP_SIGNAL)
		hand_over(client->obj, cond);
	return resume(client, deadline);
}

long monsync_ioctl_wait(struct monsync_handle *handle, unsigned long arg)
{
	struct monsync_client *client;
	struct monsync_ioc_wait args;
	ktime_t deadline;
	int ret;

	if (copy_from_user(&args, (void __user *)arg, sizeof(args)))
		return -EFAULT;
	if (args.cond >= MONSYNC_NR_CONDS || args.pad)
		return -EINVAL;
	deadline = monsync_deadline(args.deadline);
	client = monsync_client_lock_holder(handle, true);
	if (IS_ERR(client))
		return PTR_ERR(client);

	if (monsync_suspended(client))
		ret = resume_same(client, MONSYNC_OP_WAIT, args.cond, deadline);
	else if (!deadline)
		ret = -ETIMEDOUT;
	else
		ret = let_go(client, MONSYNC_OP_WAIT, args.cond, deadline);
	monsync_unlock(handle->obj);
	return ret;
}

long monsync_ioctl_cancel_wait(struct monsync_handle *handle, unsigned long arg)
{
	struct monsync_client *client = monsync_client_lock_holder(handle, true);
	int ret = -EPERM;

	if (IS_ERR(client))
		return PTR_ERR(client);
	if (monsync_suspended(client)) {
		dismiss(&client->suspension, -ECANCELED);
		ret = resume(client, KTIME_MAX);
	}
	monsync_unlock(handle->obj);
	return ret;
}

static struct monsync_client *lock_signaller(struct monsync_handle *handle, unsigned long cond,
					     bool or_suspended)
{
	if (cond >= MONSYNC_NR_CONDS)
		return ERR_PTR(-EINVAL);
	return monsync_client_lock_holder(handle, or_suspended);
}

long monsync_ioctl_signal(struct monsync_handle *handle, unsigned long cond)
{
	struct monsync_client *client = lock_signaller(handle, cond, true);
	struct monsync_object *obj = handle->obj;
	int ret = 0;

	if (IS_ERR(client))
		return PTR_ERR(client);
	if (monsync_suspended(client))
		ret = resume_same(client, MONSYNC_OP_SIGNAL, cond, KTIME_MAX);
	else if (!(obj->flags & MONSYNC_F_HOARE))
		signal(obj, cond);
	else if (first_waiter(obj, cond))
		ret = let_go(client, MONSYNC_OP_SIGNAL, cond, KTIME_MAX);
	monsync_unlock(obj);
	return ret;
}

long monsync_ioctl_broadcast(struct monsync_handle *handle, unsigned long cond)
{
	struct monsync_client *client;

	if (handle->obj->flags & MONSYNC_F_HOARE)
		return -EINVAL;
	client = lock_signaller(handle, cond, false);
	if (IS_ERR(client))
		return PTR_ERR(client);
	broadcast(handle->obj, cond);
	monsync_unlock(handle->obj);
	return 0;
}

long monsync_ioctl_signal_leave(struct monsync_handle *handle, unsigned long cond)
{
	struct monsync_client *client = lock_signaller(handle, cond, false);
	int err = -EBUSY;

	if (IS_ERR(client))
		return PTR_ERR(client);
	if (!client->promised) {
		monsync_hold_release(client, client->held);
		hand_over(handle->obj, cond);
		err = 0;
	}
	monsync_unlock(handle->obj);
	return err;
}
