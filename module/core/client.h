/* SPDX-License-Identifier: GPL-2.0 */
/* An object is used through handles, by clients. Only clients hold or wait for anything. */
#ifndef MONSYNC_CORE_CLIENT_H
#define MONSYNC_CORE_CLIENT_H

#include "actor.h"
#include "hold.h"
#include "request.h"

/* An open file description. */
struct monsync_handle {
	struct monsync_object *obj;
	struct file *file;
	struct list_head clients;
	bool by_process;	/* holds belong to the process: tokens, or MONSYNC_F_ANY_THREAD */
	bool may_acquire;	/* if only through read() */
	bool mapped;		/* somebody has mapped the page or the words through it */
};

/* A thread or a process on one handle. It ends before either of them. */
struct monsync_client {
	struct monsync_object *obj;
	struct monsync_handle *handle;
	struct monsync_actor *process, *thread;		/* thread is NULL for a process */
	struct rb_node by_key, by_id;
	struct list_head of_handle, of_process, of_thread;
	refcount_t ref;		/* one until it ends, one while asleep in its suspension */
	u32 id, seat;		/* its names in a word; seat is a bit of seats_lent, or 0 */

	struct rb_root holds;
	struct monsync_hold only_hold;			/* unless the object is a set */
	struct list_head requests;			/* sleepers' first, then polled ones */
	ktime_t last_read_wait;
	bool reads_tokens;				/* it has borrowed through read() */

	/* A thread's condition wait or Hoare signal, which may outlive its system call. */
	struct {
		struct monsync_waiter waiter;
		struct monsync_request request;
	} suspension;
};

struct monsync_client *monsync_client_by_id(struct monsync_object *obj, u32 id);
struct monsync_client *monsync_client_after(struct monsync_object *obj, u32 id);
struct monsync_client *monsync_client_find(struct monsync_handle *handle, bool by_process);
struct monsync_client *monsync_client_of_process(struct monsync_object *obj,
						 struct monsync_handle *handle);
struct monsync_client *monsync_client_sibling(struct monsync_client *client);
struct monsync_client *monsync_client_of_actor(struct monsync_actor *actor);

int monsync_client_create(struct monsync_handle *handle, bool by_process);
void monsync_client_remove(struct monsync_client *client);
void monsync_client_put(struct monsync_client *client);
void monsync_client_seat(struct monsync_client *client);
void monsync_free_seats(struct monsync_object *obj, u32 seats);

static inline struct monsync_hold *monsync_hold_of(struct monsync_client *client,
						   struct monsync_lock *lock)
{
	return client->only_hold.lock ? &client->only_hold : monsync_hold_find_or_add(client, lock);
}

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
	const struct monsync_actor *thread = client->thread;

	if (!READ_ONCE(client->process->dead) &&
	    !(thread && (READ_ONCE(thread->dead) || READ_ONCE(thread->task->flags) & PF_EXITING)))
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
