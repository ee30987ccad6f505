/* SPDX-License-Identifier: GPL-2.0 */
#ifndef MONSYNC_CORE_CLIENT_H
#define MONSYNC_CORE_CLIENT_H

#include "state.h"

struct monsync_client *monsync_client_by_id(struct monsync_object *obj, u32 id);
struct monsync_client *monsync_client_after(struct monsync_object *obj, u32 id);
struct monsync_client *monsync_client_find(struct monsync_handle *handle, bool by_process);
struct monsync_client *monsync_client_of_process(struct monsync_object *obj,
						 struct monsync_handle *handle);
struct monsync_client *monsync_client_sibling(struct monsync_client *client);
struct monsync_client *monsync_client_of_task(struct monsync_task *task);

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
 * It will run no more of its program, though it has not been ended yet.
 * pthread_join() can return before the thread is declared dead, but not before
 * it is exiting.
 */
static inline bool monsync_is_gone(const struct monsync_client *client)
{
	const struct monsync_task *thread = client->thread;

	if (!READ_ONCE(client->process->dead) &&
	    !(thread && (READ_ONCE(thread->dead) || READ_ONCE(thread->tsk->flags) & PF_EXITING)))
		return false;
	/*
	 * So that whoever takes the lock over sees all that the dead holder wrote. It
	 * pairs with declare_dead(), and with do_exit(), which takes siglock twice
	 * between the program's last access and PF_EXITING.
	 */
	smp_acquire__after_ctrl_dep();
	return true;
}

#endif /* MONSYNC_CORE_CLIENT_H */
