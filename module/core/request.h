/* SPDX-License-Identifier: GPL-2.0 */
/* Whatever a client waits for is a request. A waiter sleeps on, or polls, one or more. */
#ifndef MONSYNC_CORE_REQUEST_H
#define MONSYNC_CORE_REQUEST_H

#include "hold.h"

struct monsync_request {
	struct monsync_object *obj;
	struct monsync_waiter *waiter;
	struct monsync_hold *hold;	/* NULL unless attached */
	struct list_head of_client;
	enum { MONSYNC_IDLE, MONSYNC_QUEUED, MONSYNC_GRANTED } state;
	u32 op;
	u32 index;			/* of a set's lock, or of a condition */
	u64 count;			/* tokens, or levels of nesting */
	int result;			/* of the grant, or why it failed */

	/* queue.c */
	struct rb_node in_queue;
	u32 queue;
	unsigned int priority;		/* 0 without MONSYNC_F_PRIORITY */
	ktime_t place;			/* when it arrived, or 0 while it has not */
	bool awaited;			/* it counts in its lock's awaited */
	bool defers;			/* a reader that does not insist on its turn at first */

	/* kinds/monitor.c */
	enum { MONSYNC_UNSIGNALLED, MONSYNC_SIGNALLED, MONSYNC_HANDED } signal;
	bool loose;			/* after a broadcast it may go, and enter by itself */
	int outcome;			/* of the wait for the condition */
	u64 alarms;			/* the object's count at the start */
};

/* A waiter's part in a search for a deadlock. */
struct monsync_trail {
	struct list_head node;
	u64 seen, acquitted;		/* the pass and the search that last did so */
	struct monsync_request *blocks;	/* the request that led here */
	bool by_holding;		/* rather than by being ahead in the queue */
};

/*
 * A waker is in a section of the request's object, and a waiter enters one for
 * each of its requests before it goes away. So a waiter can live on the stack.
 */
struct monsync_waiter {
	struct monsync_request *requests;
	unsigned int nr_requests;
	struct monsync_request *winner;	/* the first to be granted or to fail */
	struct monsync_request *called;	/* the first that it was woken to compete for */
	struct monsync_actor *sleeper;	/* the thread that waits, while it is in the module */
	wait_queue_head_t *pollers;	/* or who polls; freed only after a grace period */
	bool gathering;			/* an "all" that still lacks something */
	bool watched;			/* it could be part of a deadlock */
	struct monsync_trail trail;
};

int monsync_request_attach(struct monsync_request *req, struct monsync_hold *hold);
bool monsync_request_nests(const struct monsync_request *req);
int monsync_take_idle(struct monsync_hold *hold, u32 op, u32 count);
void monsync_request_promise(struct monsync_request *req);
bool monsync_request_take(struct monsync_request *req);
void monsync_request_grant(struct monsync_request *req);
int monsync_request_claim(struct monsync_request *req);
void monsync_request_withdraw(struct monsync_request *req);
void monsync_request_detach(struct monsync_request *req);
void monsync_request_fail(struct monsync_request *req, int error);

void monsync_wake_later(struct monsync_object *obj, wait_queue_head_t *wq);
void monsync_request_wake(struct monsync_request *req);

/* Is it a condition wait or a Hoare signal? */
static inline bool monsync_op_suspends(u32 op)
{
	return op == MONSYNC_OP_WAIT || op == MONSYNC_OP_SIGNAL;
}

/* A polled wait is only told of its signal, and does not get the monitor. */
static inline bool monsync_is_polled_wait(const struct monsync_request *req)
{
	return req->op == MONSYNC_OP_WAIT && req->waiter->pollers;
}

#endif /* MONSYNC_CORE_REQUEST_H */
