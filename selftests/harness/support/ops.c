// SPDX-License-Identifier: MIT
#include <errno.h>
#include <poll.h>
#include <stdbool.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "ops.h"

int raw_ioctl(int fd, unsigned long cmd, uintptr_t arg)
{
	int ret = ioctl(fd, cmd, arg);

	return ret < 0 ? -errno : ret;
}

static enum monsync_op public_op(enum op op)
{
	if (op == SET_READ_LOCK || op == SET_WRITE_LOCK)
		return op == SET_READ_LOCK ? MONSYNC_READ : MONSYNC_WRITE;
	return (enum monsync_op)op;
}

static uint32_t count_of(const struct call *c, enum op op)
{
	return op == ENTER || op == READ_LOCK || op == WRITE_LOCK ? 1 : c->n;
}

static int library_any(const struct call *c)
{
	size_t index = (size_t)*c->out;
	int ret = monsync_acquire_any(c->items, c->n, c->deadline, &index);

	*c->out = index;
	return ret;
}

static int through_library(const struct call *c)
{
	switch (c->op) {
	case ENTER:		return monsync_enter(c->obj, c->deadline);
	case DOWN:		return monsync_down(c->obj, c->n, c->deadline);
	case BORROW:		return monsync_borrow(c->obj, c->n, c->deadline);
	case READ_LOCK:		return monsync_read_lock(c->obj, c->deadline);
	case WRITE_LOCK:	return monsync_write_lock(c->obj, c->deadline);
	case WAIT:		return monsync_wait(c->obj, c->n, c->deadline);
	case SIGNAL:		return monsync_signal(c->obj, c->n);
	case LEAVE:		return monsync_leave(c->obj);
	case BROADCAST:		return monsync_broadcast(c->obj, c->n);
	case SIGNAL_LEAVE:	return monsync_signal_leave(c->obj, c->n);
	case UP:		return monsync_up(c->obj, c->n);
	case GIVE_BACK:		return monsync_give_back(c->obj, c->n);
	case UNLOCK:		return monsync_unlock(c->obj);
	case DOWNGRADE:		return monsync_downgrade(c->obj);
	case TRY_UPGRADE:	return monsync_try_upgrade(c->obj);
	case MARK_CONSISTENT:	return monsync_mark_consistent(c->obj);
	case REQUEST:		return monsync_request_start(c->obj, public_op(c->what),
							     count_of(c, c->what));
	case FINISH:		return monsync_request_finish((int)c->n);
	case CANCEL:		return monsync_request_cancel((int)c->n);
	case ANY:		return library_any(c);
	case ALL:		return monsync_acquire_all(c->items, c->n, c->deadline, c->out);
	case SET_READ_LOCK:	return monsync_set_read_lock(c->obj, c->n, c->deadline);
	case SET_WRITE_LOCK:	return monsync_set_write_lock(c->obj, c->n, c->deadline);
	case SET_UNLOCK:	return monsync_set_unlock(c->obj, c->n);
	case SET_DOWNGRADE:	return monsync_set_downgrade(c->obj, c->n);
	case SET_TRY_UPGRADE:	return monsync_set_try_upgrade(c->obj, c->n);
	case SET_MARK_CONSISTENT: return monsync_set_mark_consistent(c->obj, c->n);
	case REDUCE:		return monsync_sem_reduce(c->obj, c->n);
	case ENROLL:		return monsync_enroll(c->obj, c->n);
	case RESIGN:		return monsync_resign(c->obj);
	case FORGET:		return monsync_forget(c->obj, c->n);
	case BARRIER_WAIT:	return monsync_barrier_wait(c->obj, c->deadline);
	case RESET:		return monsync_barrier_reset(c->obj);
	default:		return c->function(c);
	}
}

static int on_object(const struct call *c, unsigned long cmd, uintptr_t arg)
{
	return raw_ioctl(monsync_fd(c->obj), cmd, arg);
}

static int raw_acquire(const struct call *c)
{
	struct monsync_ioc_acquire args = {
		.op = public_op(c->op), .count = count_of(c, c->op), .deadline = c->deadline
	};

	return on_object(c, MONSYNC_IOC_ACQUIRE, (uintptr_t)&args);
}

/* An interrupted WAIT or SIGNAL is still queued, until it is cancelled. */
static int raw_suspend(const struct call *c)
{
	struct monsync_ioc_wait args = { .cond = c->n, .deadline = c->deadline };
	int ret = c->op == WAIT ? on_object(c, MONSYNC_IOC_WAIT, (uintptr_t)&args) :
				  on_object(c, MONSYNC_IOC_SIGNAL, c->n);

	while (ret == -EINTR)
		ret = on_object(c, MONSYNC_IOC_CANCEL_WAIT, 0);
	return ret == -ECANCELED ? -EINTR : ret;
}

static int raw_request(const struct call *c)
{
	struct monsync_ioc_request args = {
		.op = public_op(c->what), .count = count_of(c, c->what)
	};

	return on_object(c, MONSYNC_IOC_REQUEST, (uintptr_t)&args);
}

/* A program without the library waits at a barrier through a request. */
static int raw_barrier_wait(const struct call *c)
{
	struct pollfd request = { raw_request(&CALL(REQUEST, c->obj, .what = WAIT)), POLLIN, 0 };
	uint64_t now = monsync_after_ms(0), ms = c->deadline > now ? (c->deadline - now) / 1000000 + 1 : 0;
	int ready, ret;

	if (request.fd < 0)
		return request.fd;
	ready = poll(&request, 1, ms < INT32_MAX ? (int)ms : -1);
	if (ready < 1 && !raw_ioctl(request.fd, MONSYNC_IOC_CANCEL, 0))
		ret = ready ? -EINTR : -ETIMEDOUT;
	else
		ret = raw_ioctl(request.fd, MONSYNC_IOC_FINISH, 0);
	close(request.fd);
	return ret;
}

/* Returns -EPROTO if the masks of acquired items and dead owners disagree with the ioctl's result. */
static int raw_many(const struct call *c)
{
	struct monsync_ioc_item items[MONSYNC_NR_ITEMS + 1] = { 0 };
	struct monsync_ioc_many args = {
		.items = (uintptr_t)items, .nr_items = c->n, .deadline = c->deadline,
		.acquired = POISON, .died = POISON,
	};
	bool any = c->op == ANY;
	int ret;

	for (uint32_t i = 0; i < c->n; i++)
		items[i] = (struct monsync_ioc_item){
			.fd = monsync_fd(c->items[i].obj), .op = c->items[i].op,
			.count = c->items[i].n,
		};
	ret = raw_ioctl(monsync_fd(c->items[0].obj), any ? MONSYNC_IOC_ANY : MONSYNC_IOC_ALL,
			(uintptr_t)&args);
	if (ret < 0)
		return ret;
	if (__builtin_popcountll(args.acquired) != (any ? 1 : (int)c->n) ||
	    args.died & ~args.acquired || ret != !!args.died)
		return -EPROTO;
	*c->out = any ? (uint64_t)__builtin_ctzll(args.acquired) : args.died;
	return ret;
}

static int through_ioctls(const struct call *c)
{
	switch (c->op) {
	case ENTER ... WRITE_LOCK: return raw_acquire(c);
	case WAIT ... SIGNAL:	return raw_suspend(c);
	case LEAVE:		return on_object(c, MONSYNC_IOC_LEAVE, 0);
	case BROADCAST:		return on_object(c, MONSYNC_IOC_BROADCAST, c->n);
	case SIGNAL_LEAVE:	return on_object(c, MONSYNC_IOC_SIGNAL_LEAVE, c->n);
	case UP:		return on_object(c, MONSYNC_IOC_UP, c->n);
	case GIVE_BACK:		return on_object(c, MONSYNC_IOC_GIVE_BACK, c->n);
	case UNLOCK:		return on_object(c, MONSYNC_IOC_UNLOCK, 0);
	case DOWNGRADE:		return on_object(c, MONSYNC_IOC_DOWNGRADE, 0);
	case TRY_UPGRADE:	return on_object(c, MONSYNC_IOC_TRY_UPGRADE, 0);
	case MARK_CONSISTENT:	return on_object(c, MONSYNC_IOC_MARK_CONSISTENT, 0);
	case REQUEST:		return raw_request(c);
	case FINISH:		return raw_ioctl((int)c->n, MONSYNC_IOC_FINISH, 0);
	case CANCEL:		return raw_ioctl((int)c->n, MONSYNC_IOC_CANCEL, 0);
	case ANY ... ALL:	return raw_many(c);
	case SET_READ_LOCK ... SET_WRITE_LOCK: return raw_acquire(c);
	case SET_UNLOCK:	return on_object(c, MONSYNC_IOC_UNLOCK, c->n);
	case SET_DOWNGRADE:	return on_object(c, MONSYNC_IOC_DOWNGRADE, c->n);
	case SET_TRY_UPGRADE:	return on_object(c, MONSYNC_IOC_TRY_UPGRADE, c->n);
	case SET_MARK_CONSISTENT: return on_object(c, MONSYNC_IOC_MARK_CONSISTENT, c->n);
	case REDUCE:		return on_object(c, MONSYNC_IOC_REDUCE, c->n);
	case ENROLL:		return on_object(c, MONSYNC_IOC_ENROLL, c->n);
	case RESIGN:		return on_object(c, MONSYNC_IOC_RESIGN, 0);
	case FORGET:		return on_object(c, MONSYNC_IOC_FORGET, c->n);
	case BARRIER_WAIT:	return raw_barrier_wait(c);
	case RESET:		return on_object(c, MONSYNC_IOC_RESET, 0);
	default:		return c->function(c);
	}
}

int perform(enum api api, struct call call)
{
	uint64_t unwanted = POISON;

	call.api = api;
	call.out = call.out ?: &unwanted;
	return api == LIBRARY ? through_library(&call) : through_ioctls(&call);
}
