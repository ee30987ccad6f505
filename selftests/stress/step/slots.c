// SPDX-License-Identifier: MIT
/*
 * A queue with slots, of numbered messages. Each must be done exactly once, by the victim
 * or by a survivor, and may come again only if the victim had it. No slot may leak.
 */
#include <errno.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include "step.h"
#include "support/system.h"

#define NR_SLOTS	4
#define MESSAGE_SIZE	21
#define LAPS		3	/* of the rings, while the victim is stopped */
#define VICTIMS		30	/* the number of the victim's message */
#define LAST		31

static struct monsync_queue *queue;
static struct monsync_message held;	/* the victim's */
static unsigned int next_number, sent, received;	/* the last two have a bit for each message */
static atomic_bool has_ended;

static struct monsync_queue_info fullness(void)
{
	struct monsync_queue_info info;

	must(!monsync_queue_inspect(queue, &info));
	return info;
}

static int put(unsigned int number, uint64_t deadline)
{
	char message[MESSAGE_SIZE];
	int err;

	memset(message, number, sizeof(message));
	err = monsync_queue_put(queue, message, sizeof(message), deadline);
	expect(!err || (err == -EPIPE && fullness().shut_down), "a survivor found no room");
	return err;
}

static void put_next_number(void)
{
	if (!put(next_number, MONSYNC_NOWAIT))
		sent |= 1U << next_number++;
}

/* Gives the message's number, or an error. */
static int consume(uint64_t deadline)
{
	struct monsync_message message;
	int err = monsync_queue_take(queue, &message, deadline);
	const unsigned char *bytes = message.bytes;
	unsigned int number, bit;

	has_ended |= err == -EPIPE;
	if (err)
		return err;
	number = bytes[0];
	expect(message.size == MESSAGE_SIZE && number <= LAST && !memcmp(bytes, bytes + 1, MESSAGE_SIZE - 1),
	       "a message was torn");
	bit = 1U << number;
	expect(!has_ended, "a message came after the end of the stream");
	expect(!(received & bit), "a message came twice");
	expect(board->again & bit || message.deliveries == 1, "a message came again without cause");
	expect((board->again & bit && !(scene->company & IN_ORDER)) || (received & ~(1U << VICTIMS)) < bit,
	       "a message came out of order");
	received |= number == LAST ? 0 : bit;
	must(!monsync_queue_done(queue, &message));
	return number;
}

static void *be_producer(void *unused)
{
	put(LAST, monsync_after_ms(PATIENCE_MS));
	return unused;
}

static void *be_consumer(void *unused)
{
	int result;

	do {
		result = consume(monsync_after_ms(2 * PATIENCE_MS));
	} while (result >= 0 && result != LAST);
	expect(result != -ETIMEDOUT, "a survivor found no message");
	return unused;
}

static void add_sleeper(void *(*role)(void *))
{
	struct monsync *obj = monsync_queue_monitor(queue);
	uint32_t before = info_of(obj).waiters;

	start_survivor(role);
	expect(await_waiters(obj, before + 1), "a survivor did not have to wait");
}

static unsigned int stock(void)
{
	return scene->company & (CONSUMER | SIGNALLED) ? 0 : scene->company & PRODUCER ? NR_SLOTS : 2;
}

/* A new queue each time, so that every victim takes the same path. */
void stage_slots(void)
{
	const struct monsync_attr attr = { .count = NR_SLOTS, .message_size = MESSAGE_SIZE };

	monsync_queue_close(queue);
	must(!monsync_queue_open(&queue, NULL, 0, &attr));
	next_number = 0;
	sent = 0;
	received = 0;
	has_ended = false;
	board->moved = 0;
	board->again = 0;
	/* The first message then has the last slot, and the second has the first. */
	for (int i = 1; i < NR_SLOTS && scene->company & IN_ORDER; i++)
		must(!put(LAST, MONSYNC_NOWAIT) && consume(MONSYNC_NOWAIT) == LAST);
	while (next_number < stock())
		put_next_number();
}

/* Once the victim is ready for its first step. */
void accompany_slots(void)
{
	if (scene->company & (PRODUCER | CONSUMER))
		add_sleeper(stock() ? be_producer : be_consumer);
	if (!(scene->company & SHUT) || scene->company & RESUMED)
		return;
	must(!monsync_queue_shutdown(queue));
	if (board->again)
		add_sleeper(be_consumer);
	else
		start_survivor(be_consumer);
}

/* The victim sleeps, and gets the only wake-up, with a survivor behind it. */
void wake_consumer(void)
{
	add_sleeper(be_consumer);
	board->ready = true;
	put_next_number();
}

/* Nothing commits first. A commit would make the victim's swap fail, and the shutdown has to do that alone. */
static void shut_and_drain(void)
{
	must(!monsync_queue_shutdown(queue));
	while (consume(MONSYNC_NOWAIT) >= 0)
		;
	/* The victim can delay the report that the stream has ended, but no commit succeeds after a shutdown. */
	has_ended = true;
}

/* While the victim is stopped, with at most one slot. */
void go_on_with_slots(void)
{
	if (scene->company & SHUT)
		shut_and_drain();
	for (int i = 0; i < LAPS * NR_SLOTS && !fullness().shut_down; i++) {
		expect(consume(MONSYNC_NOWAIT) >= 0, "a survivor was held up");
		put_next_number();
	}
}

static void check_for_leaks(void)
{
	struct monsync_message message;
	unsigned int count = 0;

	expect(!fullness().used, "a slot was left over");
	while (!monsync_queue_reserve(queue, &message, MONSYNC_NOWAIT))
		count++;
	expect(count == NR_SLOTS || fullness().shut_down, "a slot has leaked");
}

/* A sleeping survivor must recover from the victim's death unaided, before any other call could wake it. */
void check_slots(void)
{
	bool produces = scene->company & PRODUCER, consumes = nr_survivors && !produces;

	if (nr_survivors)
		expect(eventually(fullness().messages == (produces ? NR_SLOTS : 0) &&
				  (has_ended || !fullness().shut_down)), "a survivor was left waiting");
	if (!produces)
		be_producer(NULL);
	if (!nr_survivors && fullness().shut_down)
		expect(is_readable(monsync_fd(monsync_queue_monitor(queue)), 0), "poll() missed the end of the stream");
	if (!consumes)
		be_consumer(NULL);
	join_survivors();
	check_commit(received == sent, received == (sent ^ board->moved));
	check_for_leaks();
}

/* The victim's actions */

void join_slots(void)
{
	char nothing;
	size_t size;

	must(monsync_queue_get(queue, &nothing, 0, &size, MONSYNC_NOWAIT) < 0);
}

static void note_commit(int err)
{
	must(!err || (err == -EPIPE && scene->company & SHUT));
	board->committed = err ? NO : SURELY;
}

void put_in_slot(void)
{
	char message[MESSAGE_SIZE];

	memset(message, VICTIMS, sizeof(message));
	board->moved = 1U << VICTIMS;
	committing();
	note_commit(monsync_queue_put(queue, message, sizeof(message), MONSYNC_FOREVER));
}

/* Records the message that the victim receives: the first, unless survivors get that while it is stopped. */
static void aim_at(unsigned int number)
{
	board->moved = 1U << number;
	board->again |= 1U << number;
}

void get_from_slot(void)
{
	char message[MESSAGE_SIZE];
	size_t size;

	aim_at(0);
	committing();
	must(!monsync_queue_get(queue, message, sizeof(message), &size, MONSYNC_FOREVER));
	aim_at(message[0]);
	committed();
}

void reserve_slot(void)
{
	must(!monsync_queue_reserve(queue, &held, MONSYNC_FOREVER));
	memset(held.bytes, VICTIMS, MESSAGE_SIZE);
	board->moved = 1U << VICTIMS;
}

void commit_slot(void)
{
	committing();
	note_commit(monsync_queue_commit(queue, &held, MESSAGE_SIZE));
}

void take_slot(void)
{
	aim_at(0);
	must(!monsync_queue_take(queue, &held, MONSYNC_FOREVER));
	aim_at(*(char *)held.bytes);
}

void finish_slot(void)
{
	committing();
	note_commit(monsync_queue_done(queue, &held));
}

void cancel_slot(void)
{
	must(!monsync_queue_cancel(queue, &held));
}

void put_slot_back(void)
{
	must(!monsync_queue_put_back(queue, &held));
}

/* Takes two messages. Afterwards, "held" refers to the second. */
void take_two_slots(void)
{
	take_slot();
	aim_at(1);
	take_slot();
}

void shut_slots(void)
{
	must(!monsync_queue_shutdown(queue));
}

void poll_slots(void)
{
	must(monsync_queue_poll_get(queue) >= 0);
}

void close_slots(void)
{
	monsync_queue_close(queue);
}

static void die_after(action first, action second)
{
	int status;

	if (!fork()) {
		first();
		second();
		_exit(0);
	}
	must(wait(&status) > 0 && !status);
}

/* Another process dies with the first message, and a reserved slot. */
void orphan_slots(void)
{
	die_after(reserve_slot, take_slot);
}

void orphan_two_slots(void)
{
	die_after(reserve_slot, take_two_slots);
}
