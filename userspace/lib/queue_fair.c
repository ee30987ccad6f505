// SPDX-License-Identifier: MIT
/*
 * Fairness in a byte queue. A woken waiter competes with running callers, so small puts could
 * starve a large put, and a busy consumer could starve another consumer. Each side (gets and puts)
 * therefore records its longest waiter in the page. Once that waiter has waited PATIENCE_MS, later
 * callers yield: they leave it the message or the room that it needs.
 *
 * The longest waiter waits on a condition of its own, and the page says whether that condition has
 * a waiter. So its precedence ends by itself when it is killed, is stopped or gives up. The
 * precedence also lapses when the other side has made no progress for STALL_MS, since a consumer
 * may itself be waiting to put. Neither event wakes anybody, so a caller that yields checks again
 * every RECHECK_MS.
 *
 * The record is only advisory. No value in it can harm a message, so it needs no undo log.
 */
#include <sched.h>
#include <sys/syscall.h>
#include <time.h>

#include "queue.h"

#define PATIENCE_MS	100
#define LATE_MS		100	/* how long a woken waiter keeps its precedence */
#define STALL_MS	1000
#define RECHECK_MS	20

enum side { GETS, PUTS };

/* Unlike the monotonic clock, this one is the same in every time namespace. */
static uint64_t wall_clock(void)
{
	struct timespec now;

	clock_gettime(CLOCK_REALTIME, &now);
	return (uint64_t)now.tv_sec * 1000000000 + (uint64_t)now.tv_nsec;
}

static bool is_within(uint64_t since, uint64_t ms)
{
	return wall_clock() - since < ms * 1000000;
}

static struct monsync *monitor_of(const struct queue_op *op)
{
	return op->wait.entry.obj;
}

static enum side side_of(const struct queue_op *op)
{
	return op->wait.cond == ROOM ? PUTS : GETS;
}

static struct monsync_longest *longest_of(const struct queue_op *op, enum side side)
{
	return &monitor_of(op)->page->longest[side];
}

/* Gets count in messages, and puts in bytes. */
static uint64_t available(const struct ring *ring, const struct monsync_ring_header *now, enum side side)
{
	return side == GETS ? now->messages : ring->capacity - now->used;
}

static uint64_t amount_of(const struct queue_op *op)
{
	return side_of(op) == GETS ? 1 : op->queue->ring.capacity - op->wait.max_level;
}

static uint32_t priority_of(const struct queue_op *op)
{
	struct sched_param param = { 0 };

	if (monitor_of(op)->flags & MONSYNC_PRIORITY)
		monsync_syscall(SYS_sched_getparam, 0, (long)&param, 0);
	return (uint32_t)param.sched_priority;
}

static bool is_longest(const struct queue_op *op, const struct monsync_longest *longest)
{
	return op->since && op->since == longest->since;
}

/* A put of the size that the handle's event loop is waiting for inherits that wait's start time. */
static void resume_polled_put(struct queue_op *op)
{
	struct polled_put *polled = &op->queue->polled;

	if (polled->since != longest_of(op, PUTS)->since && !is_within(polled->last_poll, STALL_MS))
		*polled = (struct polled_put){ 0 };
	if (!op->since && side_of(op) == PUTS && amount_of(op) == polled->amount)
		op->since = polled->since;
}

/* Of several puts that one event loop waits for, the largest is the one that could starve. */
static void remember_polled_put(const struct queue_op *op)
{
	struct polled_put *polled = &op->queue->polled;

	if (amount_of(op) >= polled->amount || !is_within(polled->last_poll, STALL_MS))
		*polled = (struct polled_put){ amount_of(op), op->since, wall_clock() };
}

static bool outranks(const struct queue_op *op, const struct monsync_longest *longest)
{
	uint32_t priority = priority_of(op);

	if (priority != longest->priority)
		return priority > longest->priority;
	return op->since && op->since < longest->since;
}

static bool is_waiting(const struct queue_op *op, enum side side)
{
	const struct monsync_longest *longest = longest_of(op, side);

	return longest->since && (is_awaited(monitor_of(op), LONGEST_MESSAGE + side) ||
				  (longest->woken && is_within(longest->progress, LATE_MS)));
}

/* The queue has enough for the caller. Must the caller leave it to the longest waiter anyway? */
bool monsync_queue_must_yield(struct queue_op *op)
{
	enum side side = side_of(op);
	const struct monsync_longest *longest = longest_of(op, side);

	resume_polled_put(op);
	if (available(&op->queue->ring, &op->now, side) - amount_of(op) >= longest->amount ||
	    is_longest(op, longest) || !is_waiting(op, side))
		return false;
	if (!(monitor_of(op)->flags & MONSYNC_FIFO) && is_within(longest->since, PATIENCE_MS))
		return false;
	return is_within(longest->progress, STALL_MS) && !outranks(op, longest);
}

/* A waiter that replaces another keeps the old progress time, so that it does not extend STALL_MS. */
static void become_longest(const struct queue_op *op)
{
	struct monsync_longest *longest = longest_of(op, side_of(op));

	monsync_broadcast(monitor_of(op), LONGEST_MESSAGE + side_of(op));
	*longest = (struct monsync_longest){
		.since = op->since,
		.progress = longest->since ? longest->progress : wall_clock(),
		.amount = amount_of(op),
		.priority = priority_of(op),
	};
}

/* A get that yields may have used the message's only signal, so it wakes the other consumers. */
static void plan_to_yield(const struct queue_op *op, struct wait_plan *plan)
{
	plan->ms = RECHECK_MS;
	if (side_of(op) == PUTS)
		return;
	monsync_broadcast(monitor_of(op), MESSAGE);
	plan->cond = MESSAGE_POLLED;
}

/*
 * A consumer of an empty queue is not starving. So a get becomes the longest waiter only
 * when it has to wait a second time, and PATIENCE_MS have passed.
 */
void monsync_queue_prepare_wait(struct buffer_wait *wait, bool polls, struct wait_plan *plan)
{
	struct queue_op *op = (struct queue_op *)wait;
	enum side side = side_of(op);
	struct monsync_longest *longest = longest_of(op, side);
	bool has_waited = op->since;

	resume_polled_put(op);
	op->since = op->since ?: wall_clock();
	if (polls && side == PUTS)
		remember_polled_put(op);
	if (is_ready(wait, op->now.used)) {
		plan_to_yield(op, plan);
		return;
	}
	if (side == GETS && (!has_waited || is_within(op->since, PATIENCE_MS)))
		return;
	if (is_longest(op, longest))
		longest->woken = false;
	else if (!is_waiting(op, side) || outranks(op, longest))
		become_longest(op);
	else
		return;
	plan->cond = LONGEST_MESSAGE + side;
}

/* The longest waiter is woken only once there is enough for it. */
static void note_progress(const struct queue_op *op, enum side side)
{
	struct monsync_longest *longest = longest_of(op, side);
	struct monsync_ring_header now;

	if (!is_awaited(monitor_of(op), LONGEST_MESSAGE + side)) {
		if (!is_waiting(op, side))
			longest->since = 0;
		return;
	}
	longest->progress = wall_clock();
	if (ring_peek(&op->queue->ring, &now) || available(&op->queue->ring, &now, side) >= longest->amount) {
		longest->woken = true;
		monsync_broadcast(monitor_of(op), LONGEST_MESSAGE + side);
	}
}

void monsync_queue_after_transfer(struct queue_op *op)
{
	enum side side = side_of(op);

	if (op->since == op->queue->polled.since)
		op->queue->polled = (struct polled_put){ 0 };
	note_progress(op, side == GETS ? PUTS : GETS);
	if (!is_longest(op, longest_of(op, side)))
		return;
	/* The longest waiter is done. Wake the callers that yielded to it; one of them takes its role. */
	monsync_broadcast(monitor_of(op), LONGEST_MESSAGE + side);
	longest_of(op, side)->since = 0;
	if (side == PUTS)
		signal_room(monitor_of(op));
	else if (op->now.messages > 1)
		signal_message(monitor_of(op));
}
