// SPDX-License-Identifier: MIT
/* Queues with slots: with a copy and in place, there and back, and among many slots. */
#include <string.h>
#include <unistd.h>

#include "bench.h"

#define ROUNDS 200000

static struct monsync_queue *queues[2];	/* the second is for replies */

static struct monsync_queue *open_slots(long count, long size)
{
	const struct monsync_attr attr = { .count = (uint32_t)count, .message_size = (uint64_t)size };
	struct monsync_queue *queue;

	if (options.stand_in) {
		check(!monsync_from_fd(&object, stand_in_create(MONSYNC_SLOTS, 0, &attr)));
		check(!monsync_queue_from_monitor(&queue, object));
		object = NULL;
	} else {
		check(!monsync_queue_open(&queue, NULL, 0, &attr));
	}
	return queue;
}

static void create(const struct side *side)
{
	queues[0] = open_slots(queue_depth(side->size), side->size);
	queues[1] = open_slots(queue_depth(side->size), side->size);
}

/* A process's first call joins the queue, and its first touch of a page is a fault. */
static void warm_up_queues(void)
{
	struct monsync_message none;
	size_t size;

	for (int i = 0; i < 2; i++) {
		char *data = monsync_data(monsync_queue_monitor(queues[i]), &size);

		check(monsync_queue_take(queues[i], &none, MONSYNC_NOWAIT) == -ETIMEDOUT);
		for (size_t at = 0; at < size; at += (size_t)getpagesize())
			__atomic_store_n(&data[at], 0, __ATOMIC_RELAXED);
	}
}

static void destroy(void)
{
	monsync_queue_close(queues[0]);
	monsync_queue_close(queues[1]);
}

static void put_on(int way, const void *message, size_t size)
{
	check(!monsync_queue_put(queues[way], message, size, MONSYNC_FOREVER));
}

static void get_from(int way, void *buffer, size_t size)
{
	size_t got;

	check(!monsync_queue_get(queues[way], buffer, size, &got, MONSYNC_FOREVER) && got == size);
}

static void put(const void *message, size_t size)
{
	put_on(0, message, size);
}

static void get(void *buffer, size_t size)
{
	get_from(0, buffer, size);
}

const struct lock our_slots = {
	.create = create, .attach = warm_up_queues, .destroy = destroy, .put = put, .get = get,
	.put_on = put_on, .get_from = get_from,
};

/* Only the two ends of a message are written and read. */
static void copy_ends(void *to, const void *from, size_t size)
{
	memcpy(to, from, sizeof(long));
	memcpy((char *)to + size - sizeof(long), (const char *)from + size - sizeof(long), sizeof(long));
}

static void put_in_place(const void *message, size_t size)
{
	struct monsync_message slot;

	check(!monsync_queue_reserve(queues[0], &slot, MONSYNC_FOREVER));
	copy_ends(slot.bytes, message, size);
	check(!monsync_queue_commit(queues[0], &slot, size));
}

static void get_in_place(void *buffer, size_t size)
{
	struct monsync_message slot;

	check(!monsync_queue_take(queues[0], &slot, MONSYNC_FOREVER) && slot.size == size);
	copy_ends(buffer, slot.bytes, size);
	check(!monsync_queue_done(queues[0], &slot));
}

const struct lock our_slots_in_place = {
	.create = create, .attach = warm_up_queues, .destroy = destroy, .put = put_in_place, .get = get_in_place,
};

/* One process puts and gets a message, while @waiting messages are queued and @held slots are reserved. */
static double time_messages(long count, long waiting, long held)
{
	struct monsync_message kept;
	char message[64] = { 0 };
	uint64_t start = 0;

	queues[0] = open_slots(count, sizeof(message));
	while (held--)
		check(!monsync_queue_reserve(queues[0], &kept, MONSYNC_NOWAIT));
	while (waiting--)
		put(message, sizeof(message));
	/* The first two laps round the queue fault the pages in, and are not timed. */
	for (long round = -2 * count; round < ROUNDS; round++) {
		start = round ? start : now_ns();
		put(message, sizeof(message));
		get(message, sizeof(message));
	}
	start = now_ns() - start;
	monsync_queue_close(queues[0]);
	return (double)start / ROUNDS;
}

static double time_empty(const struct side *side)
{
	return time_messages(side->size, 0, 0);
}

static double time_full(const struct side *side)
{
	return time_messages(side->size, side->size - 1, 0);
}

static double time_held(const struct side *side)
{
	return time_messages(side->size, 0, side->size * 9 / 10);
}

const struct workload among_empty = { .measure = time_empty }, among_full = { .measure = time_full };
const struct workload among_held = { .measure = time_held };

/* The first get after a producer has put one message and exited. Every slot has been used. */
static double time_after_exit(const struct side *side)
{
	char message[64] = { 0 };
	double times[25];

	queues[0] = open_slots(side->size, sizeof(message));
	for (long i = 0; i < side->size; i++) {
		put(message, sizeof(message));
		get(message, sizeof(message));
	}
	for (size_t i = 0; i < sizeof(times) / sizeof(*times); i++) {
		pid_t producer = spawn();
		uint64_t start;

		if (!producer) {
			put(message, sizeof(message));
			_exit(0);
		}
		reap(producer);
		start = now_ns();
		get(message, sizeof(message));
		times[i] = (double)(now_ns() - start);
	}
	monsync_queue_close(queues[0]);
	return median(times, sizeof(times) / sizeof(*times));
}

const struct workload after_an_exit = { .measure = time_after_exit };
