// SPDX-License-Identifier: MIT
/*
 * A queue of numbered messages. The victim puts the next one or gets the first. Then the survivors put
 * LAST, and must get exactly the messages that were committed before LAST.
 */
#include <string.h>

#include "step.h"

#define MESSAGE_SIZE	21
#define QUEUE_SIZE	(32 + 4 * 32 + 16)	/* four fit, and the third wraps round */
#define LEAST_SIZE	104			/* of an unbounded queue */
#define FILLER_SIZE	56
#define LAST		9

static struct monsync_queue *queue;
static unsigned int received;	/* a bit for each message */

static unsigned int stock(void)
{
	return scene->company & CONSUMER ? 0 : scene->company & PRODUCER ? 4 : 2;
}

static void put(unsigned int number, size_t size)
{
	char message[FILLER_SIZE];

	memset(message, number, size);
	expect(!monsync_queue_put(queue, message, size, monsync_after_ms(PATIENCE_MS)),
	       "a survivor found no room");
}

static unsigned int get(size_t expected)
{
	unsigned char message[FILLER_SIZE];
	size_t size;

	expect(!monsync_queue_get(queue, message, sizeof(message), &size,
				  monsync_after_ms(PATIENCE_MS)), "a survivor found no message");
	expect(size == expected && message[0] <= LAST && !memcmp(message, message + 1, size - 1),
	       "a message was torn");
	return message[0];
}

static void *be_producer(void *unused)
{
	put(LAST, MESSAGE_SIZE);
	return unused;
}

static void *be_consumer(void *unused)
{
	unsigned int number;

	for (received = 0; (number = get(MESSAGE_SIZE)) != LAST; received |= 1U << number)
		expect(received < 1U << number, "a message came twice, or out of order");
	return unused;
}

static uint64_t messages(void)
{
	struct monsync_queue_info info;

	must(!monsync_queue_inspect(queue, &info));
	return info.messages;
}

struct monsync *make_queue(unsigned int flags)
{
	const struct monsync_attr attr = { .data_size = scene->company & OVERFLOWED ? LEAST_SIZE : QUEUE_SIZE };

	if (scene->company & UNBOUNDED)
		must(!monsync_queue_open(&queue, NULL, MONSYNC_UNBOUNDED, &attr));
	else
		must(!monsync_queue_open(&queue, names[MONITOR], flags, &attr));
	return monsync_queue_monitor(queue);
}

void stage_queue(void)
{
	board->marks[MONITOR] = MAYBE;
	put(0, FILLER_SIZE);
	if (stock())
		put(0, MESSAGE_SIZE);
	get(FILLER_SIZE);
	for (unsigned int number = 1; number < stock(); number++)
		put(number, MESSAGE_SIZE);
	if (scene->company & (PRODUCER | CONSUMER))
		add_survivor(stock() ? be_producer : be_consumer, MONSYNC_ON_CONDITION, 1);
}

/* A sleeping survivor must recover from the victim's death unaided, before any other call could wake it. */
void check_queue(void)
{
	unsigned int before = (1U << stock()) - 1;

	if (scene->company & (PRODUCER | CONSUMER))
		expect(eventually(messages() == stock()), "a survivor was left waiting");
	if (!(scene->company & PRODUCER))
		be_producer(NULL);
	if (!(scene->company & CONSUMER))
		be_consumer(NULL);
	join_survivors();
	expect(!messages(), "a message was left over");
	check_commit(received == before, received == (before ^ board->moved));
	board->marks[MONITOR] = NO;
}

/* The victim's actions */

void put_next(void)
{
	char message[MESSAGE_SIZE];

	memset(message, stock(), sizeof(message));
	board->moved = 1U << stock();
	committing();
	must(!monsync_queue_put(queue, message, sizeof(message), MONSYNC_FOREVER));
	committed();
}

void get_first(void)
{
	char message[MESSAGE_SIZE];
	size_t size;

	board->moved = 1;
	committing();
	must(!monsync_queue_get(queue, message, sizeof(message), &size, MONSYNC_FOREVER));
	committed();
}
