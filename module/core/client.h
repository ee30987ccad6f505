/* SPDX-License-Identifier: GPL-2.0 */
#ifndef MONSYNC_CORE_CLIENT_H
#define MONSYNC_CORE_CLIENT_H

#include "state.h"

struct monsync_client *monsync_client_by_id(struct monsync_object *obj, u32 id);
struct monsync_client *monsync_client_after(struct monsync_object *obj, u32 id);
struct monsync_client *monsync_client_find(struct monsync_handle *handle, bool by_process);
struct monsync_client *monsync_client_of_process(struct monsync_handle *handle);
struct monsync_client *monsync_client_past(struct monsync_object *obj, const void *handle);
struct monsync_client *monsync_client_sibling(struct monsync_client *client);

int monsync_client_create(struct monsync_handle *handle, bool by_process);
void monsync_client_remove(struct monsync_client *client);
void monsync_client_put(struct monsync_client *client);
void monsync_client_seat(struct monsync_client *client);
void monsync_free_seats(struct monsync_object *obj, u32 seats);

static inline bool monsync_is_suspended(const struct monsync_client *client)
{
	return client->suspension.request.hold;
}

/*
 * May what it has pass on? A thread that ends alone is gone from the moment that it
 * is exiting, which is before pthread_join() can return. One that ends with its
 * process is gone only when no thread of that can write any more.
 */
static inline bool monsync_is_gone(const struct monsync_client *client)
{
	const struct monsync_task *thread = client->thread;
	bool dead = READ_ONCE(client->process->dead);

	if (!dead && !(thread && READ_ONCE(thread->tsk->flags) & PF_EXITING))
		return false;
	/*
	 * So that whoever takes the lock over sees all that the dead holder wrote, and
	 * we see why it is exiting. It pairs with declare_dead(), and with do_exit(),
	 * which takes siglock between the program's last access and PF_EXITING.
	 */
	smp_acquire__after_ctrl_dep();
	if (dead)
		return true;
	dead = !monsync_ends_with_others(thread->tsk);
	smp_rmb(); /* likewise, for the other threads, who each leave signal->live */
	return dead;
}

#endif /* MONSYNC_CORE_CLIENT_H */
