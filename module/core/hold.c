// SPDX-License-Identifier: GPL-2.0
/* Who holds what. */
#include "core.h"

/*
 * Every change to a hold comes through here. It is exclusive if the client is
 * the object's owner, so a taker sets that first.
 */
void monsync_hold_adjust(struct monsync_client *client, s64 held, s64 promised)
{
	struct monsync_object *obj = client->obj;
	bool holds;

	lockdep_assert_held(&obj->lock);
	client->held += held;
	client->promised += promised;
	holds = client->held || client->promised;

	if (!holds)
		list_del_init(&client->of_holders);
	else if (list_empty(&client->of_holders))
		list_add_tail(&client->of_holders, &obj->holders);

	if (obj->owner == client) {
		if (!holds) {
			obj->owner = NULL;
			obj->readers_turn = true;
		}
		return;
	}

	obj->shares += held + promised;
	if (client->held)
		obj->seats_holding |= client->seat;
	else
		obj->seats_holding &= ~client->seat;
	if (obj->standing == client && (!client->held || client->seat))
		obj->standing = NULL;
}

void monsync_hold_release(struct monsync_client *client, u64 count)
{
	if (client->obj->kind == MONSYNC_KIND_SEM)
		client->obj->tokens += count;
	monsync_hold_adjust(client, -count, 0);
}

static void set_inconsistent(struct monsync_object *obj, bool inconsistent)
{
	obj->inconsistent = inconsistent;
	WRITE_ONCE(obj->page->inconsistent, inconsistent);
}

void monsync_hold_owner_died(struct monsync_object *obj)
{
	set_inconsistent(obj, true);
	monsync_monitor_alarm(obj);
}

/* LEAVE and UNLOCK. */
long monsync_ioctl_release(struct monsync_handle *handle, unsigned long arg)
{
	struct monsync_client *client = monsync_client_lock_holder(handle, false);

	if (IS_ERR(client))
		return PTR_ERR(client);
	monsync_hold_release(client, 1);
	monsync_unlock(handle->obj);
	return 0;
}

long monsync_ioctl_mark_consistent(struct monsync_handle *handle, unsigned long arg)
{
	struct monsync_client *client = monsync_client_lock_holder(handle, false);
	struct monsync_object *obj = handle->obj;
	int err = -EPERM;

	if (IS_ERR(client))
		return PTR_ERR(client);
	if (obj->owner == client) {
		set_inconsistent(obj, false);
		err = 0;
	}
	monsync_unlock(obj);
	return err;
}
