// SPDX-License-Identifier: MIT
#include <stdatomic.h>

#include "buffer.h"

#define PRODUCERS	2
#define ITEMS_EACH	4
#define ITEMS		(PRODUCERS * ITEMS_EACH)

static struct ring {
	atomic_int users, arrivals[ITEMS + 1];
	int first, count, slots[SLOTS];
} *ring;

static void (*produce_one)(int item);
static int (*consume_one)(void);

int buffer_count(void)
{
	return ring->count;
}

static void start_using(void)
{
	check(!ring->users++, "two processes use the buffer at once");
}

static void show_and_finish(const char *verb, int item)
{
	char picture[] = "[ . . . ]";

	_Static_assert(sizeof(picture) == 2 * SLOTS + 4, "a dot for each slot");
	for (int i = 0; i < ring->count; i++)
		picture[2 + 2 * i] = '0' + ring->slots[(ring->first + i) % SLOTS];
	say("%-5s %d   %s", verb, item, picture);
	ring->users--;
}

void buffer_put(int item)
{
	start_using();
	check(ring->count < SLOTS, "put into a full buffer");
	ring->slots[(ring->first + ring->count++) % SLOTS] = item;
	show_and_finish("puts", item);
}

int buffer_take(void)
{
	int item;

	start_using();
	check(ring->count > 0, "took from an empty buffer");
	item = ring->slots[ring->first];
	ring->first = (ring->first + 1) % SLOTS;
	ring->count--;
	show_and_finish("takes", item);
	return item;
}

static void producer(void)
{
	for (int i = 1; i <= ITEMS_EACH; i++)
		produce_one((me - 1) * ITEMS_EACH + i);
}

/* Consumer 1 takes only one item. The rest do not fit in the buffer, so a producer has to wait. */
static void consumer(void)
{
	static const int items_to_take[] = { [1] = 1, [2] = 3, [3] = ITEMS - 4 };

	for (int i = 0; i < items_to_take[me]; i++)
		ring->arrivals[consume_one()]++;
}

void run_buffer(void (*produce)(int item), int (*consume)(void), struct monsync *items,
		struct monsync *room)
{
	pid_t early;

	ring = shared(sizeof(*ring));
	produce_one = produce;
	consume_one = consume;

	early = spawn("consumer", consumer, 1);
	await_sleepers(items, 1);
	say("sees consumer 1 wait for an item, and starts the producers");
	for (int id = 1; id <= PRODUCERS; id++)
		spawn("producer", producer, id);
	join(early);

	await_sleepers(room, 1);
	say("sees a producer wait for room, and starts two more consumers");
	spawn("consumer", consumer, 2);
	spawn("consumer", consumer, 3);
	join_all();

	for (int item = 1; item <= ITEMS; item++)
		check(ring->arrivals[item] == 1, "item %d arrived %d times", item,
		      ring->arrivals[item]);
	conclude("each of the %d items arrived once, through %d slots.", ITEMS, SLOTS);
}
