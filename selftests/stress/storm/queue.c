// SPDX-License-Identifier: MIT
/*
 * Acts on a queue. Messages are numbered, and the ledger has the fate of each: a
 * message must come whole, once and in its producer's order, and can be missing
 * only if a consumer was killed in a get.
 */
#include <errno.h>
#include <inttypes.h>
#include <stdatomic.h>
#include <string.h>
#include <unistd.h>

#include "storm.h"

#define LONGEST 400	/* more than half of the queue */

enum fate { PUT = 1 << 0, REFUSED = 1 << 1, GOT = 1 << 2 };

struct letter {
	uint64_t number;
	uint32_t producer;	/* a slot, or NR_SLOTS for the supervisor */
	unsigned char text[LONGEST];
};

/* The number decides all of the rest. Returns the size. */
static size_t write_letter(struct letter *letter, uint64_t number, uint32_t producer)
{
	size_t length = number * 2654435761U % (number % 8 ? 40 : LONGEST);

	letter->number = number;
	letter->producer = producer;
	memset(letter->text, number, length);
	return offsetof(struct letter, text) + length;
}

static _Atomic uint8_t *fate_of(uint64_t number)
{
	check(number >= ledger->post.first && number < ledger->post.next,
	      "message %" PRIu64 " is not of this round", number);
	return &ledger->post.fates[(number - ledger->post.first) % NR_LETTERS];
}

static int judge_call(int result, uint64_t deadline)
{
	check(result <= 0, "MONSYNC_OWNER_DIED from a queue");
	return judge(result, deadline, false);
}

static int put(const struct letter *letter, size_t size, uint64_t deadline)
{
	int result = judge_call(monsync_queue_put(my_queue(), letter, size, deadline), deadline);

	*fate_of(letter->number) |= result ? REFUSED : PUT;
	return result;
}

static void receive(const struct letter *letter, size_t size)
{
	static uint64_t next_from[NR_SLOTS + 1];
	struct letter expected;

	check(size == write_letter(&expected, letter->number, letter->producer) &&
	      !memcmp(letter, &expected, size) && letter->producer <= NR_SLOTS,
	      "a message was torn");
	check(!(atomic_fetch_or(fate_of(letter->number), GOT) & GOT), "a message came twice");
	check(letter->number >= next_from[letter->producer], "a message overtook another");
	next_from[letter->producer] = letter->number + 1;
	ledger->tallies[DELIVERED]++;
}

static int get(size_t capacity, uint64_t deadline)
{
	struct letter letter;
	size_t size;
	int result;

	ledger->post.unfinished_gets++;
	result = monsync_queue_get(my_queue(), &letter, capacity, &size, deadline);
	if (result == -EMSGSIZE)
		check(size > capacity, "-EMSGSIZE for a message that fits");
	else if (!judge_call(result, deadline))
		receive(&letter, size);
	ledger->post.unfinished_gets--;
	return result;
}

static bool is_worth_trying(int fd)
{
	bool told = await_descriptor(fd);

	close(fd);
	return told;
}

static void produce_letter(void)
{
	struct letter letter;
	size_t size = write_letter(&letter, ledger->post.next++, my_slot);

	ledger->slots[my_slot].size = size;
	set_state(WANTS_ROOM);
	if (!one_in(8))
		put(&letter, size, some_deadline());
	else if (is_worth_trying(monsync_queue_poll_put(my_queue(), size)))
		put(&letter, size, MONSYNC_NOWAIT);
}

static void consume_letter(void)
{
	set_state(WANTS_MESSAGE);
	if (!one_in(8))
		get(one_in(8) ? 30 : sizeof(struct letter), some_deadline());
	else if (is_worth_trying(monsync_queue_poll_get(my_queue())))
		get(sizeof(struct letter), MONSYNC_NOWAIT);
}

/* Some rounds keep the queue empty, and some keep it full. */
void use_queue(void)
{
	if (ledger->post.next - ledger->post.first > NR_LETTERS / 2)
		usleep(1000);
	else if (random_below(4) <= ledger->round % 3)
		produce_letter();
	else
		consume_letter();
	set_state(WORKING);
}

/* For the supervisor: provides what is missing, unless a waiter could go on without. */
void supply_queue(void)
{
	struct monsync_queue_info info;
	struct letter letter;

	must(!monsync_queue_inspect(my_queue(), &info));
	for (struct slot *slot = ledger->slots; slot < ledger->slots + NR_SLOTS; slot++)
		if (slot->state == WANTS_MESSAGE ? info.messages :
		    slot->state == WANTS_ROOM && info.used + slot->size <= info.largest)
			return;
	if (info.messages)
		get(sizeof(letter), MONSYNC_NOWAIT);
	else
		put(&letter, write_letter(&letter, ledger->post.next++, NR_SLOTS), MONSYNC_NOWAIT);
}

void audit_queue(void)
{
	struct post *post = &ledger->post;
	unsigned int lost = 0;

	while (!get(sizeof(struct letter), MONSYNC_NOWAIT))
		;
	for (uint64_t number = post->first; number < post->next; number++) {
		unsigned int fate = atomic_exchange(fate_of(number), 0);

		check(fate != (REFUSED | GOT), "a put that failed left its message");
		lost += fate == PUT;
	}
	check(lost <= post->unfinished_gets, "%u messages were lost, and %u consumers killed", lost,
	      post->unfinished_gets);
	post->first = post->next;
	post->unfinished_gets = 0;
}
