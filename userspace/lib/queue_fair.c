// SPDX-License-Identifier: MIT
/*
 * Fairness in a byte queue. A woken waiter competes with running callers, so small puts could
 * starve a large one, and a busy consumer another. Each side therefore records its longest waiter
 * in the page. Once that has waited PATIENCE_MS, later callers leave it what it needs.
 *
 * The longest waiter has a condition of its own, and the page says whether anybody is on that. So
 * its priority ends by itself when it is killed, is stopped or gives up. The priority also lapses
 * when the other side has done nothing for STALL_MS, since a consumer may itself be waiting to put.
 * Nobody is woken by either, so a caller that yields looks again every RECHECK_MS.
 *
 * The record is only a hint. No value in it can harm a message, so it needs no undo log.
 */
#include <sched.h>
#include <sys/syscall.h>
#include <time.h>

#include "queue.h"

#define PATIENCE_MS	100
#define LATE_MS		100	/* how long the priority lasts for a waiter that has been woken */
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

static struct monsync *monitor_of(const struct visit *visit)
{
	return visit->need.entry.obj;
}

static enum side side_of(const struct visit *visit)
{
	return visit->need.cond == ROOM ? PUTS : GETS;
}

static struct monsync_longest *longest_of(const struct visit *visit, enum side side)
{
	return &monitor_of(visit)->page->longest[side];
}

/* Gets count in messages, and puts in bytes. */
static uint64_t available(const struct ring *ring, const struct monsync_ring_header *now, enum side side)
{
	return side == GETS ? now->messages : ring->capacity - now->used;
}

static uint64_t amount_of(const struct visit *visit)
{
	return side_of(visit) == GETS ? 1 : visit->queue->ring.capacity - visit->need.most;
}

static uint32_t priority_of(const struct visit *visit)
{
	struct sched_param param = { 0 };

	if (monitor_of(visit)->flags & MONSYNC_PRIORITY)
		monsync_syscall(SYS_sched_getparam, 0, (long)&param, 0);
	return (uint32_t)param.sched_priority;
}

static bool is_longest(const struct visit *visit, const struct monsync_longest *longest)
{
	return visit->since && visit->since == longest->since;
}

/* A put of the size that the handle's event loop is waiting for goes on with that wait. */
static void resume_polled_put(struct visit *visit)
{
	struct polled_put *polled = &visit->queue->polled;

	if (polled->since != longest_of(visit, PUTS)->since && !is_within(polled->last_poll, STALL_MS))
		*polled = (struct polled_put){ 0 };
	if (!visit->since && side_of(visit) == PUTS && amount_of(visit) == polled->amount)
		visit->since = polled->since;
}

/* Of several puts that one event loop waits for, the largest is the one that could starve. */
static void remember_polled_put(const struct visit *visit)
{
	struct polled_put *polled = &visit->queue->polled;

	if (amount_of(visit) >= polled->amount || !is_within(polled->last_poll, STALL_MS))
		*polled = (struct polled_put){ amount_of(visit), visit->since, wall_clock() };
}

static bool outranks(const struct visit *visit, const struct monsync_longest *longest)
{
	uint32_t priority = priority_of(visit);

	if (priority != longest->priority)
		return priority > longest->priority;
	return visit->since && visit->since < longest->since;
}

static bool is_waiting(const struct visit *visit, enum side side)
{
	const struct monsync_longest *longest = longest_of(visit, side);

	return longest->since && (is_awaited(monitor_of(visit), LONGEST_MESSAGE + side) ||
				  (longest->woken && is_within(longest->progress, LATE_MS)));
}

/* For a caller that has found enough for itself. */
bool monsync_queue_must_yield(struct visit *visit)
{
	enum side side = side_of(visit);
	const struct monsync_longest *longest = longest_of(visit, side);

	resume_polled_put(visit);
	if (available(&visit->queue->ring, &visit->now, side) - amount_of(visit) >= longest->amount ||
	    is_longest(visit, longest) || !is_waiting(visit, side))
		return false;
	if (!(monitor_of(visit)->flags & MONSYNC_FIFO) && is_within(longest->since, PATIENCE_MS))
		return false;
	return is_within(longest->progress, STALL_MS) && !outranks(visit, longest);
}

/* A waiter that only takes another's place gets no more time from a stalled queue. */
static void become_longest(const struct visit *visit)
{
	struct monsync_longest *longest = longest_of(visit, side_of(visit));

	monsync_broadcast(monitor_of(visit), LONGEST_MESSAGE + side_of(visit));
	*longest = (struct monsync_longest){
		.since = visit->since,
		.progress = longest->since ? longest->progress : wall_clock(),
		.amount = amount_of(visit),
		.priority = priority_of(visit),
	};
}

/* A get that yields may have used the message's only signal, so it wakes the other consumers. */
static void plan_to_yield(const struct visit *visit, struct pause *pause)
{
	pause->ms = RECHECK_MS;
	if (side_of(visit) == PUTS)
		return;
	monsync_broadcast(monitor_of(visit), MESSAGE);
	pause->cond = MESSAGE_POLLED;
}

/*
 * A consumer of an empty queue is not starving. So a get becomes the longest waiter only
 * when it has to wait a second time, and PATIENCE_MS have passed.
 */
void monsync_queue_prepare_wait(struct need *need, bool polls, struct pause *pause)
{
	struct visit *visit = (struct visit *)need;
	enum side side = side_of(visit);
	struct monsync_longest *longest = longest_of(visit, side);
	bool has_waited = visit->since;

	resume_polled_put(visit);
	visit->since = visit->since ?: wall_clock();
	if (polls && side == PUTS)
		remember_polled_put(visit);
	if (is_met(need, visit->now.used)) {
		plan_to_yield(visit, pause);
		return;
	}
	if (side == GETS && (!has_waited || is_within(visit->since, PATIENCE_MS)))
		return;
	if (is_longest(visit, longest))
		longest->woken = false;
	else if (!is_waiting(visit, side) || outranks(visit, longest))
		become_longest(visit);
	else
		return;
	pause->cond = LONGEST_MESSAGE + side;
}

/* The longest waiter is woken only once there is enough for it. */
static void note_progress(const struct visit *visit, enum side side)
{
	struct monsync_longest *longest = longest_of(visit, side);
	struct monsync_ring_header now;

	if (!is_awaited(monitor_of(visit), LONGEST_MESSAGE + side)) {
		if (!is_waiting(visit, side))
			longest->since = 0;
		return;
	}
	longest->progress = wall_clock();
	if (ring_peek(&visit->queue->ring, &now) || available(&visit->queue->ring, &now, side) >= longest->amount) {
		longest->woken = true;
		monsync_broadcast(monitor_of(visit), LONGEST_MESSAGE + side);
	}
}

void monsync_queue_after_transfer(struct visit *visit)
{
	enum side side = side_of(visit);

	if (visit->since == visit->queue->polled.since)
		visit->queue->polled = (struct polled_put){ 0 };
	note_progress(visit, side == GETS ? PUTS : GETS);
	if (!is_longest(visit, longest_of(visit, side)))
		return;
	/* Others may have yielded to it, and one of them is now the longest. */
	monsync_broadcast(monitor_of(visit), LONGEST_MESSAGE + side);
	longest_of(visit, side)->since = 0;
	if (side == PUTS)
		announce_room(monitor_of(visit));
	else if (visit->now.messages > 1)
		announce_message(monitor_of(visit));
}
