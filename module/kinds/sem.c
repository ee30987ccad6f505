// SPDX-License-Identifier: GPL-2.0
/* Semaphores. */
#include "core.h"

/* Overtaking stops for good, or small requests could starve a large one. */
static bool sem_yields(const struct monsync_request *req, ktime_t now)
{
	return now - req->place < MONSYNC_PATIENCE_NS;
}

static bool sem_admits(struct monsync_object *obj, const struct monsync_request *req)
{
	const struct monsync_request *first;

	if (obj->tokens < req->count)
		return false;
	first = monsync_queue_first(obj, MONSYNC_Q_ENTRY);
	return !first || (!(obj->flags & MONSYNC_F_FIFO) && sem_yields(first, ktime_get()));
}

static struct monsync_request *sem_next(struct monsync_object *obj)
{
	struct monsync_request *first = monsync_queue_first(obj, MONSYNC_Q_ENTRY);

	return first && first->count <= obj->tokens ? first : NULL;
}

const struct monsync_rules monsync_sem_rules = {
	.name	= "sem",
	.ops	= BIT(MONSYNC_OP_DOWN) | BIT(MONSYNC_OP_BORROW),
	.admits	= sem_admits,
	.next	= sem_next,
	.yields	= sem_yields,
};

/* Tokens promised to a down count too: they come back if it dies or cancels. */
long monsync_ioctl_up(struct monsync_handle *handle, unsigned long count)
{
	struct monsync_object *obj = handle->obj;
	int err = -EOVERFLOW;

	if (!count)
		return -EINVAL;
	monsync_lock(obj);
	if (count <= obj->max && obj->tokens + obj->shares + count <= obj->max) {
		obj->tokens += count;
		err = 0;
	}
	monsync_unlock(obj);
	return err;
}

long monsync_ioctl_give_back(struct monsync_handle *handle, unsigned long count)
{
	struct monsync_client *client;
	int err = -EPERM;

	if (!count)
		return -EINVAL;
	client = monsync_client_lock_holder(handle, false);
	if (IS_ERR(client))
		return PTR_ERR(client);
	if (count <= client->held) {
		monsync_hold_release(client, count);
		err = 0;
	}
	monsync_unlock(handle->obj);
	return err;
}
