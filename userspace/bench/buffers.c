// SPDX-License-Identifier: MIT
/* Workloads with equal numbers of producers and consumers. */
#include "bench.h"

#define NO_MORE 0	/* each producer's last item, which ends one consumer */

enum { NOT_EMPTY, NOT_FULL };

static inline void produce(struct worker *me, void (*put)(const struct side *, long), long steps)
{
	long sum = 0;

	do {
		burn_cpu(steps);
		put(me->side, me->rounds + 1);
		sum += me->rounds + 1;
		end_round(me);
	} while (!shared->stop);
	put(me->side, NO_MORE);
	shared->balance += sum;
}

static inline void consume(struct worker *me, long (*get)(const struct side *), long steps)
{
	long sum = 0, item;

	while ((item = get(me->side)) != NO_MORE) {
		burn_cpu(steps);
		sum += item;
		end_round(me);
	}
	shared->balance -= sum;
}

static long items_tally(long rounds, int workers)
{
	check(!shared->balance && rounds % 2 == 0);
	return rounds / 2;
}

static void monitor_put(const struct side *side, long item)
{
	side->lock->enter();
	while (shared->head - shared->tail == NR_SLOTS)
		side->lock->wait(NOT_FULL);
	shared->slots[shared->head++ % NR_SLOTS] = item;
	side->lock->signal_and_go(NOT_EMPTY);
}

static long monitor_get(const struct side *side)
{
	long item;

	side->lock->enter();
	while (shared->head == shared->tail)
		side->lock->wait(NOT_EMPTY);
	item = shared->slots[shared->tail++ % NR_SLOTS];
	side->lock->signal_and_go(NOT_FULL);
	return item;
}

/* size is the steps of work to make an item, and again to use it. */
static void buffer_work(const struct side *side, struct worker *me)
{
	if (me->who % 2)
		produce(me, monitor_put, side->size);
	else
		consume(me, monitor_get, side->size);
}

const struct workload buffer = { .work = buffer_work, .tally = items_tally };

static void sem_put(const struct side *side, long item)
{
	side->lock->down(EMPTY);
	side->lock->down(MUTEX);
	shared->slots[shared->head++ % NR_SLOTS] = item;
	side->lock->up(MUTEX);
	side->lock->up(FULL);
}

static long sem_get(const struct side *side)
{
	long item;

	side->lock->down(FULL);
	side->lock->down(MUTEX);
	item = shared->slots[shared->tail++ % NR_SLOTS];
	side->lock->up(MUTEX);
	side->lock->up(EMPTY);
	return item;
}

static void sem_buffer_work(const struct side *side, struct worker *me)
{
	if (me->who % 2)
		produce(me, sem_put, 0);
	else
		consume(me, sem_get, 0);
}

const struct workload sem_buffer = { .work = sem_buffer_work, .tally = items_tally };

/* The item is at both ends of its message. */
static long message[MAX_MESSAGE / sizeof(long)];

static void message_put(const struct side *side, long item)
{
	message[0] = item;
	message[side->size / sizeof(long) - 1] = item;
	side->lock->put(message, side->size);
}

static long message_get(const struct side *side)
{
	side->lock->get(message, side->size);
	check(message[0] == message[side->size / sizeof(long) - 1]);
	return message[0];
}

/* size is the bytes in a message. */
static void messages_work(const struct side *side, struct worker *me)
{
	if (me->who % 2)
		produce(me, message_put, 0);
	else
		consume(me, message_get, 0);
}

const struct workload messages = { .work = messages_work, .tally = items_tally };

const struct workload messages_with_boost = {
	.work = messages_work, .tally = items_tally, .lacks = lacks_boost
};

/* The first worker asks, and the second sends each request back. */
static void round_trips_work(const struct side *side, struct worker *me)
{
	do {
		if (!me->who) {
			message[0] = shared->stop ? NO_MORE : me->rounds + 1;
			side->lock->put_on(0, message, side->size);
		}
		side->lock->get_from(!me->who, message, side->size);
		check(message[0] == NO_MORE || message[0] == me->rounds + 1);
		if (me->who)
			side->lock->put_on(1, message, side->size);
		end_round(me);
	} while (message[0] != NO_MORE);
}

const struct workload round_trips = { .work = round_trips_work, .tally = items_tally };
