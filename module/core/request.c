// SPDX-License-Identifier: GPL-2.0
/*
 * The life of a request, whatever it asks for and however it is waited on:
 *
 *   attach --> [enqueue] --> grant --> claim
 *                  |           |
 *                  +-----------+--> withdraw, detach or fail
 *
 * Every step needs the object locked.
 */
#include "core.h"
#include "core/trace.h"

/* Does the client ask for one more level of what it has? */
static bool nests(const struct monsync_request *req, const struct monsync_client *client)
{
	if (req->op == MONSYNC_OP_READ)
		return req->obj->owner != client && (client->held || client->promised);
	return req->obj->flags & MONSYNC_F_RECURSIVE && client->held;
}

/* Makes it @client's request. */
int monsync_request_attach(struct monsync_request *req, struct monsync_client *client)
{
	if (monsync_suspended(client))
		return -EBUSY;
	if (client->thread && client->held && !nests(req, client))
		return -EDEADLK;
	req->client = client;
	list_add(&req->of_client, &client->requests);
	return 0;
}

/* Can it be granted without queueing, once the dead and those who can be served are gone? */
bool monsync_request_admitted(struct monsync_request *req)
{
	struct monsync_object *obj = req->obj;

	if (obj->rules->admits(obj, req) || nests(req, req->client))
		return true;
	do {
		monsync_queue_serve(obj);
		if (obj->rules->admits(obj, req))
			return true;
	} while (monsync_client_reap_holder(obj));
	return false;
}

void monsync_request_enqueue(struct monsync_request *req)
{
	if (!req->place)
		req->obj->contended++;
	trace_monsync_block(req->client, req->op, req->count);
	monsync_queue_add(req, req->op == MONSYNC_OP_READ ? MONSYNC_Q_READERS : MONSYNC_Q_ENTRY);
}

static int set_aside(struct monsync_client *client, u32 op, u64 count)
{
	struct monsync_object *obj = client->obj;

	if (monsync_op_is_exclusive(op))
		obj->owner = client;
	else if (obj->kind == MONSYNC_KIND_SEM)
		obj->tokens -= count;
	trace_monsync_grant(client, op, count);
	return obj->inconsistent ? MONSYNC_RESULT_OWNER_DIED : 0;
}

/* A down leaves nothing to hold. */
static u64 kept(u32 op, u64 count)
{
	return op == MONSYNC_OP_DOWN ? 0 : count;
}

/* Every step at once, with no request made, for an object that is idle. */
int monsync_request_shortcut(struct monsync_client *client, u32 op, u32 count)
{
	int result = set_aside(client, op, count);

	monsync_hold_adjust(client, kept(op, count), 0);
	return result;
}

/* For a request that is not queued. */
void monsync_request_promise(struct monsync_request *req)
{
	req->result = set_aside(req->client, req->op, req->count);
	req->state = MONSYNC_GRANTED;
	monsync_hold_adjust(req->client, 0, req->count);
}

/* Promises and tells the waiter, unless another of its requests has won. */
void monsync_request_grant(struct monsync_request *req)
{
	if (req->state == MONSYNC_QUEUED)
		monsync_queue_del(req);
	if (monsync_waiter_settle(req))
		monsync_request_promise(req);
}

/* Turns the promise into a hold. A request that has failed gives its error. */
int monsync_request_claim(struct monsync_request *req)
{
	if (req->state == MONSYNC_GRANTED) {
		monsync_hold_adjust(req->client, kept(req->op, req->count), -req->count);
		req->state = MONSYNC_IDLE;
	}
	monsync_request_detach(req);
	return req->result;
}

/* Leaves the queue, or gives the promise back. */
void monsync_request_withdraw(struct monsync_request *req)
{
	if (req->state == MONSYNC_QUEUED) {
		monsync_queue_del(req);
	} else if (req->state == MONSYNC_GRANTED) {
		if (req->obj->kind == MONSYNC_KIND_SEM)
			req->obj->tokens += req->count;
		monsync_hold_adjust(req->client, 0, -req->count);
		req->state = MONSYNC_IDLE;
	}
}

/* Afterwards nothing in the object points to the request. Harmless twice. */
void monsync_request_detach(struct monsync_request *req)
{
	lockdep_assert_held(&req->obj->lock);
	if (!req->client)
		return;
	monsync_request_withdraw(req);
	list_del(&req->of_client);
	req->client = NULL;
}

void monsync_request_fail(struct monsync_request *req, int error)
{
	monsync_request_detach(req);
	req->result = error;
	monsync_waiter_settle(req);
}
