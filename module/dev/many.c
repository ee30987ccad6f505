// SPDX-License-Identifier: GPL-2.0
/*
 * Acquiring any or all of several objects.
 *
 * Both first gather promises, then tell user space which, and only then claim
 * them. So a fault in between loses nothing.
 */
#include <linux/file.h>
#include <linux/slab.h>

#include "core.h"

/* Taken in order to hold several objects' locks, which then need no order. */
static DEFINE_MUTEX(all_lock);

struct many {
	struct monsync_waiter waiter;
	ktime_t deadline;
	ktime_t old_place, place;	/* to return to, and to note for a restart */
	u64 acquired, died;
	unsigned int nr;
	struct file *files[MONSYNC_NR_ITEMS];
	struct monsync_request requests[];
};

struct strategy {
	/* Gets the promises, and sets acquired and died. */
	int (*gather)(struct many *m);
	int (*claim)(struct many *m);
};

#define for_each_request(req, m) \
	for (req = (m)->requests; req < (m)->requests + (m)->nr; req++)

static void enqueue(struct many *m, struct monsync_request *req)
{
	req->place = m->old_place;
	monsync_request_enqueue(req);
	m->place = m->place ?: req->place;
}

/* A thread that may yet get tokens, or time out, is in no deadlock. */
static struct monsync_actor *watched_thread(const struct many *m, struct monsync_request *req)
{
	return m->deadline == KTIME_MAX ? req->client->thread : NULL;
}

static void offer_any(struct many *m, bool or_queue)
{
	struct monsync_request *req;
	bool watched = true;

	for_each_request(req, m) {
		monsync_lock(req->obj);
		if (!READ_ONCE(m->waiter.winner)) {
			m->waiter.thread = watched ? watched_thread(m, req) : NULL;
			watched = m->waiter.thread;
			if (monsync_request_admitted(req))
				monsync_request_grant(req);
			else if (or_queue)
				enqueue(m, req);
		}
		monsync_unlock(req->obj);
		if (READ_ONCE(m->waiter.winner))
			return;
	}
}

static int gather_any(struct many *m)
{
	struct monsync_request *req;
	int err = -ETIMEDOUT;

	m->waiter.requests = m->requests;
	m->waiter.nr_requests = m->nr;
	offer_any(m, false);
	if (!READ_ONCE(m->waiter.winner) && !monsync_deadline_passed(m->deadline)) {
		offer_any(m, true);
		err = monsync_waiter_sleep(&m->waiter, m->deadline);
	}

	for_each_request(req, m) {
		monsync_lock(req->obj);
		if (req == READ_ONCE(m->waiter.winner)) {
			err = min(req->result, 0);
			m->acquired = BIT_ULL(req - m->requests);
			m->died = req->result > 0 ? m->acquired : 0;
		} else {
			monsync_request_detach(req);
		}
		monsync_unlock(req->obj);
	}
	return err;
}

static int claim_any(struct many *m)
{
	struct monsync_request *req = m->waiter.winner;
	int ret;

	monsync_lock(req->obj);
	ret = monsync_request_claim(req);
	monsync_unlock(req->obj);
	return ret;
}

static void lock_all(struct many *m)
{
	struct monsync_request *req;

	mutex_lock(&all_lock);
	for_each_request(req, m) {
		spin_lock_nest_lock(&req->obj->lock, &all_lock);
		__release(&req->obj->lock); /* sparse cannot count locks in a loop */
		monsync_catch_up(req->obj);
	}
}

static void unlock_all(struct many *m)
{
	struct monsync_request *req;

	for_each_request(req, m)
		monsync_unlock(req->obj);
	mutex_unlock(&all_lock);
}

static int first_error(struct many *m)
{
	struct monsync_request *req;

	for_each_request(req, m)
		if (req->result < 0)
			return req->result;
	return 0;
}

static struct monsync_request *promised_to_gatherer(struct monsync_object *obj)
{
	struct monsync_client *holder;
	struct monsync_request *req;

	list_for_each_entry(holder, &obj->holders, of_holders)
		list_for_each_entry(req, &holder->requests, of_client)
			if (req->state == MONSYNC_GRANTED && req->waiter->gathering)
				return req;
	return NULL;
}

/*
 * Callers who have each been granted a part could pass the parts round for ever.
 * So the first of them to run takes from the others, who are awake and try again.
 */
static bool make_way(struct monsync_request *req, bool has_part)
{
	struct monsync_request *rival;

	while (req->state != MONSYNC_GRANTED && !monsync_request_admitted(req)) {
		rival = has_part ? promised_to_gatherer(req->obj) : NULL;
		if (!rival)
			return false;
		monsync_request_withdraw(rival);
		monsync_queue_serve(req->obj);
	}
	return true;
}

/* Promises everything, or else lets go of everything and returns what is in the way. */
static struct monsync_request *try_all(struct many *m, bool has_part)
{
	struct monsync_request *req, *obstacle;

	for_each_request(obstacle, m) {
		if (make_way(obstacle, has_part))
			continue;
		for_each_request(req, m)
			monsync_request_withdraw(req);
		return obstacle;
	}
	m->waiter.gathering = false;
	for_each_request(req, m) {
		if (req->state == MONSYNC_QUEUED)
			monsync_queue_del(req);
		if (req->state != MONSYNC_GRANTED)
			monsync_request_promise(req);
		m->acquired |= BIT_ULL(req - m->requests);
		m->died |= (u64)req->result << (req - m->requests);
	}
	return NULL;
}

/* Waits in the queue of one obstacle at a time, and tries again when granted that. */
static int gather_all(struct many *m)
{
	struct monsync_request *obstacle, *won;
	int err, woken = 0;
	bool has_part;

	for (;;) {
		lock_all(m);
		err = first_error(m);
		won = m->waiter.winner;
		has_part = won && won->state == MONSYNC_GRANTED;
		obstacle = err ? NULL : try_all(m, has_part);
		if (obstacle && obstacle == won && !has_part) {
			/* Robbed of its grant, it gets its place back, now or after a restart. */
			m->old_place = won->place;
			m->place = won->place;
		}
		if (obstacle)
			err = monsync_deadline_passed(m->deadline) ? -ETIMEDOUT : woken;
		if (err || !obstacle) {
			unlock_all(m);
			return err;
		}
		m->waiter.requests = obstacle;
		m->waiter.nr_requests = 1;
		m->waiter.winner = NULL;
		m->waiter.gathering = true;
		m->waiter.thread = watched_thread(m, obstacle);
		enqueue(m, obstacle);
		unlock_all(m);

		woken = monsync_waiter_sleep(&m->waiter, m->deadline);
		if (woken)
			continue;
		/* With an old place it could be first in two queues, and go to and fro. */
		m->old_place = 0;
		m->place = 0;
		if (signal_pending(current))
			woken = -ERESTARTSYS;
	}
}

static int claim_all(struct many *m)
{
	struct monsync_request *req;
	int ret;

	lock_all(m);
	ret = first_error(m);
	if (!ret)
		for_each_request(req, m)
			ret |= monsync_request_claim(req);
	unlock_all(m);
	return ret;
}

static int add_request(struct many *m, struct file *file, const struct monsync_ioc_item *item)
{
	struct monsync_request *req = &m->requests[m->nr], *other;
	struct monsync_handle *handle = file->private_data;
	struct monsync_client *client;
	int err;

	if (item->pad || file->f_op != &monsync_handle_fops)
		return -EINVAL;
	if (!monsync_file_allows(file, FMODE_READ | FMODE_WRITE))
		return -EBADF;
	for_each_request(other, m)
		if (other->obj == handle->obj)
			return -EINVAL;
	if (!monsync_op_is_valid(handle->obj, item->op, item->count))
		return -EINVAL;
	*req = (struct monsync_request){
		.obj = handle->obj, .waiter = &m->waiter, .op = item->op, .count = item->count
	};

	client = monsync_client_lock(handle);
	if (IS_ERR(client))
		return PTR_ERR(client);
	err = monsync_request_attach(req, client);
	monsync_unlock(req->obj);
	return err;
}

static int add_item(struct many *m, const struct monsync_ioc_item __user *user)
{
	struct monsync_ioc_item item;
	struct file *file;
	int err;

	if (copy_from_user(&item, user, sizeof(item)))
		return -EFAULT;
	file = fget(item.fd);
	if (!file)
		return -EBADF;
	err = add_request(m, file, &item);
	if (err)
		fput(file);
	else
		m->files[m->nr++] = file;
	return err;
}

static void many_free(struct many *m)
{
	struct monsync_request *req;

	for_each_request(req, m) {
		monsync_lock(req->obj);
		monsync_request_detach(req);
		monsync_unlock(req->obj);
		fput(m->files[req - m->requests]);
	}
	kfree(m);
}

static int acquire_many(struct monsync_ioc_many __user *user, const struct strategy *strategy)
{
	const struct monsync_ioc_item __user *items;
	struct monsync_ioc_many args;
	struct many *m;
	int ret = 0;

	if (copy_from_user(&args, user, sizeof(args)))
		return -EFAULT;
	if (!args.nr_items || args.pad || args.reserved)
		return -EINVAL;
	if (args.nr_items > MONSYNC_NR_ITEMS)
		return -E2BIG;
	m = kzalloc(struct_size(m, requests, args.nr_items), GFP_KERNEL_ACCOUNT);
	if (!m)
		return -ENOMEM;
	m->waiter.task = current;
	m->deadline = monsync_deadline(args.deadline);
	m->old_place = monsync_place_from_user(args.place);

	items = u64_to_user_ptr(args.items);
	while (!ret && m->nr < args.nr_items)
		ret = add_item(m, &items[m->nr]);
	ret = ret ?: strategy->gather(m);
	if (!ret && (put_user(m->acquired, &user->acquired) || put_user(m->died, &user->died)))
		ret = -EFAULT;
	if (!ret)
		ret = fatal_signal_pending(current) ? -ERESTARTSYS : strategy->claim(m);

	monsync_place_to_user(&user->place, args.place, m->place, ret);
	many_free(m);
	return ret;
}

long monsync_ioctl_any(struct monsync_handle *handle, unsigned long arg)
{
	static const struct strategy any = { gather_any, claim_any };

	return acquire_many((void __user *)arg, &any);
}

long monsync_ioctl_all(struct monsync_handle *handle, unsigned long arg)
{
	static const struct strategy all = { gather_all, claim_all };

	return acquire_many((void __user *)arg, &all);
}
