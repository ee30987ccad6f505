// SPDX-License-Identifier: GPL-2.0
/* Reader/writer locks. Writers wait in the entry queue, and readers in their own. */
#include "core.h"

static bool rwlock_admits(struct monsync_object *obj, const struct monsync_request *req)
{
	if (obj->owner)
		return false;
	if (req->op == MONSYNC_OP_READ)
		return obj->flags & MONSYNC_F_PREFER_READERS ||
		       !monsync_queue_first(obj, MONSYNC_Q_ENTRY);
	return !obj->shares && (!(obj->flags & MONSYNC_F_FIFO) || RB_EMPTY_ROOT(&obj->queues));
}

/* The four policies. */
static bool reader_goes_first(const struct monsync_object *obj,
			      const struct monsync_request *reader,
			      const struct monsync_request *writer)
{
	if (obj->flags & MONSYNC_F_PREFER_READERS)
		return true;
	if (obj->flags & MONSYNC_F_PREFER_WRITERS)
		return false;
	if (obj->flags & MONSYNC_F_FIFO)
		return reader->place < writer->place;
	return obj->readers_turn;
}

static struct monsync_request *rwlock_next(struct monsync_object *obj)
{
	struct monsync_request *reader, *writer;

	if (obj->owner)
		return NULL;
	reader = monsync_queue_first(obj, MONSYNC_Q_READERS);
	writer = monsync_queue_first(obj, MONSYNC_Q_ENTRY);
	if (reader && (!writer || reader_goes_first(obj, reader, writer)))
		return reader;
	obj->readers_turn = false;
	return obj->shares ? NULL : writer;
}

/* A writer may pass a sleeping writer. Passing a reader would override the policy. */
static bool rwlock_yields(const struct monsync_request *req, ktime_t now)
{
	return req->op == MONSYNC_OP_WRITE;
}

const struct monsync_rules monsync_rwlock_rules = {
	.name	= "rwlock",
	.flags	= MONSYNC_F_PREFER_READERS | MONSYNC_F_PREFER_WRITERS,
	.ops	= BIT(MONSYNC_OP_READ) | BIT(MONSYNC_OP_WRITE),
	.admits	= rwlock_admits,
	.next	= rwlock_next,
	.yields	= rwlock_yields,
};

long monsync_ioctl_downgrade(struct monsync_handle *handle, unsigned long arg)
{
	struct monsync_client *client = monsync_client_lock_holder(handle, false);
	int err = -EPERM;

	if (IS_ERR(client))
		return PTR_ERR(client);
	if (handle->obj->owner == client) {
		monsync_hold_adjust(client, -1, 0);
		monsync_hold_adjust(client, 1, 0);
		err = 0;
	}
	monsync_unlock(handle->obj);
	return err;
}

static int upgrade(struct monsync_client *client)
{
	struct monsync_object *obj = client->obj;

	if (obj->owner)
		return -EPERM;
	if (client->held + client->promised > 1)
		return -EDEADLK;
	list_move_tail(&client->of_holders, &obj->holders);
	while (obj->shares > 1)
		if (!monsync_client_reap_holder(obj))
			return -ETIMEDOUT;

	monsync_hold_adjust(client, -1, 0);
	obj->owner = client;
	monsync_hold_adjust(client, 1, 0);
	return obj->inconsistent ? MONSYNC_RESULT_OWNER_DIED : 0;
}

long monsync_ioctl_try_upgrade(struct monsync_handle *handle, unsigned long arg)
{
	struct monsync_client *client = monsync_client_lock_holder(handle, false);
	int ret;

	if (IS_ERR(client))
		return PTR_ERR(client);
	ret = upgrade(client);
	monsync_unlock(handle->obj);
	return ret;
}
