// SPDX-License-Identifier: GPL-2.0
/* Looking at an object without taking it. */
#include <linux/seq_file.h>
#include <linux/slab.h>

#include "core.h"

long monsync_ioctl_info(struct monsync_handle *handle, unsigned long arg)
{
	const struct monsync_object *obj = handle->obj;
	struct monsync_ioc_info info = {
		.kind = obj->kind,
		.flags = obj->flags,
		.max = obj->max,
		.page_version = MONSYNC_PAGE_VERSION,
		.data_size = obj->data_size,
		.id = obj->id,
	};

	memcpy(info.name, obj->name, sizeof(info.name));
	return copy_to_user((void __user *)arg, &info, sizeof(info)) ? -EFAULT : 0;
}

/* Counts every party, and stores those that fit. */
struct census {
	struct monsync_ioc_party *parties;
	u32 capacity, count;
	ktime_t now;
};

static struct monsync_ioc_party *add_party(struct census *census,
					   const struct monsync_client *client, u64 count)
{
	struct monsync_ioc_party *party;

	if (census->count++ >= census->capacity)
		return NULL;
	party = &census->parties[census->count - 1];
	*party = (struct monsync_ioc_party){
		.pid = pid_vnr(client->process->pid),
		.tid = client->thread ? pid_vnr(client->thread->pid) : 0,
		.count = min_t(u64, count, U32_MAX),
	};
	return party;
}

static void add_holder(struct census *census, const struct monsync_client *client)
{
	struct monsync_ioc_party *party = add_party(census, client, client->held + client->promised);

	if (party) {
		party->state = MONSYNC_STATE_HOLDING;
		party->op = monsync_holding_op(client);
	}
}

static void add_waiter(struct census *census, const struct monsync_request *req)
{
	struct monsync_ioc_party *party = add_party(census, req->client, req->count);

	if (!party)
		return;
	if (req->waiter->task)
		party->tid = task_pid_vnr(req->waiter->task);
	if (req->queue == MONSYNC_Q_URGENT)
		party->state = MONSYNC_STATE_URGENT;
	else if (req->queue < MONSYNC_Q_COND)
		party->state = MONSYNC_STATE_QUEUED;
	else
		party->state = MONSYNC_STATE_CONDITION;
	party->op = req->op;
	if (req == &req->client->suspension.request)
		party->cond = req->client->suspension.cond;
	party->waited_ns = max_t(s64, census->now - req->place, 0);
}

static void add_waiters(struct census *census, struct monsync_object *obj)
{
	struct monsync_request *reader = monsync_queue_first(obj, MONSYNC_Q_READERS);
	struct monsync_request *req = monsync_queue_from(obj, MONSYNC_Q_URGENT);

	for (; req; req = monsync_queue_after(req) ?: monsync_queue_from(obj, req->queue + 1)) {
		/* Readers go among the writers, in order of arrival. */
		while (reader && (req->queue == MONSYNC_Q_READERS || reader->place < req->place)) {
			add_waiter(census, reader);
			reader = monsync_queue_after(reader);
		}
		if (req->queue != MONSYNC_Q_READERS)
			add_waiter(census, req);
	}
}

static void snapshot(struct monsync_object *obj, struct monsync_ioc_inspect *out,
		     struct monsync_ioc_party *parties, u32 capacity)
{
	struct census census = { .parties = parties, .capacity = capacity };
	struct monsync_client *client;

	monsync_lock(obj);
	monsync_client_reap_all(obj);
	monsync_queue_serve(obj);
	census.now = ktime_get();
	list_for_each_entry(client, &obj->holders, of_holders)
		add_holder(&census, client);
	out->nr_holders = census.count;
	add_waiters(&census, obj);
	out->nr_waiters = census.count - out->nr_holders;
	out->value = min_t(u64, obj->tokens, MONSYNC_TOKENS_MAX);
	out->consistent = !obj->inconsistent;
	out->contended = obj->contended;
	out->deaths = obj->deaths;
	out->deadlocks = obj->deadlocks;
	monsync_unlock(obj);
}

/* The buffer grows with the parties that there are, whatever the caller has room for. */
static int list_parties(struct monsync_object *obj, struct monsync_ioc_inspect *args)
{
	struct monsync_ioc_party *parties = NULL;
	u32 count, room = 0;
	int err = 0;

	for (;;) {
		snapshot(obj, args, parties, room);
		count = args->nr_holders + args->nr_waiters;
		if (count <= room || count > args->capacity)
			break;
		kvfree(parties);
		room = min(2 * count, args->capacity);
		parties = kvmalloc_array(room, sizeof(*parties), GFP_KERNEL_ACCOUNT);
		if (!parties)
			return -ENOMEM;
	}
	if (count > args->capacity)
		err = args->parties || args->capacity ? -ERANGE : 0;
	else if (count && copy_to_user(u64_to_user_ptr(args->parties), parties,
				       array_size(count, sizeof(*parties))))
		err = -EFAULT;
	kvfree(parties);
	return err;
}

long monsync_ioctl_inspect(struct monsync_handle *handle, unsigned long arg)
{
	struct monsync_ioc_inspect args;
	int err;

	if (copy_from_user(&args, (void __user *)arg, sizeof(args)))
		return -EFAULT;
	if (args.pad || memchr_inv(args.reserved, 0, sizeof(args.reserved)))
		return -EINVAL;
	err = list_parties(handle->obj, &args);
	if (err && err != -ERANGE)
		return err;
	return copy_to_user((void __user *)arg, &args, sizeof(args)) ? -EFAULT : err;
}

void monsync_show_fdinfo(struct seq_file *m, struct file *file)
{
	struct monsync_handle *handle = file->private_data;
	struct monsync_object *obj = handle->obj;
	struct monsync_ioc_inspect now;

	seq_printf(m, "monsync-name:\t%s\n", obj->name);
	seq_printf(m, "monsync-id:\t%llu\n", obj->id);
	seq_printf(m, "monsync-kind:\t%s\n", obj->rules->name);
	seq_printf(m, "monsync-flags:\t0x%x\n", obj->flags);
	if (!(file->f_mode & FMODE_READ))
		return;
	snapshot(obj, &now, NULL, 0);
	seq_printf(m, "monsync-value:\t%u\n", now.value);
	seq_printf(m, "monsync-consistent:\t%u\n", now.consistent);
	seq_printf(m, "monsync-holders:\t%u\n", now.nr_holders);
	seq_printf(m, "monsync-waiters:\t%u\n", now.nr_waiters);
	seq_printf(m, "monsync-contended:\t%llu\n", now.contended);
	seq_printf(m, "monsync-deaths:\t%llu\n", now.deaths);
	seq_printf(m, "monsync-deadlocks:\t%llu\n", now.deadlocks);
}
