// SPDX-License-Identifier: MIT
/*
 * Acts on a queue. Messages are numbered, and the ledger has the fate of each: a
 * message must come whole, once and in its producer's order, and can be missing
 * only if a consumer was killed in a get. From slots it may come again, but only after
 * a death, a close, a cancel or a put_back, and never once it is done.
 */
#include <errno.h>
#include <inttypes.h>
#include <stdatomic.h>
#include <string.h>
#include <sys/param.h>
#include <unistd.h>

#include "storm.h"

#define LONGEST 400	/* more than half of the queue */

enum fate { PUT = 1 << 0, REFUSED = 1 << 1, GOT = 1 << 2, SEEN = 1 << 3, RETURNED = 1 << 4, PUT_BACK = 1 << 5 };

struct letter {
	uint64_t number;
	uint32_t producer;	/* a slot, or NR_SLOTS for the supervisor */
	unsigned char text[LONGEST];
};

_Static_assert(sizeof(struct letter) == LETTER_SIZE, "a letter fills a slot");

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

static void check_letter(const struct letter *letter, size_t size)
{
	struct letter expected;

	check(size == write_letter(&expected, letter->number, letter->producer) &&
	      !memcmp(letter, &expected, size) && letter->producer <= NR_SLOTS,
	      "a message was torn");
}

static bool may_come_again(uint64_t number)
{
	return is_slots(MONITOR) && (ledger->hazards & (KILLS | SUICIDES) || *fate_of(number) & (RETURNED | PUT_BACK));
}

/*
 * The supervisor empties the queue by itself after each round. It must then get even the
 * messages of the dead in their producers' order, except those that a cancel sent to the back.
 */
static bool is_auditing;
static uint64_t next_in_audit[NR_SLOTS + 1];

/* Records a message once the queue has given it up for good. */
static void receive(uint64_t number, uint32_t producer)
{
	static uint64_t next_from[NR_SLOTS + 1];

	check(!(atomic_fetch_or(fate_of(number), GOT) & GOT), "a message came twice");
	ledger->tallies[DELIVERED]++;
	if (is_auditing && !(*fate_of(number) & RETURNED)) {
		check(number >= next_in_audit[producer], "a message came back out of order");
		next_in_audit[producer] = number + 1;
	}
	if (may_come_again(number))
		return;
	check(number >= next_from[producer], "a message overtook another");
	next_from[producer] = number + 1;
}

static int get(size_t capacity, uint64_t deadline)
{
	struct letter letter;
	size_t size;
	int result;

	ledger->post.unfinished_gets++;
	result = monsync_queue_get(my_queue(), &letter, capacity, &size, deadline);
	if (result == -EMSGSIZE) {
		check(size > capacity, "-EMSGSIZE for a message that fits");
	} else if (!judge_call(result, deadline)) {
		check_letter(&letter, size);
		receive(letter.number, letter.producer);
	}
	ledger->post.unfinished_gets--;
	return result;
}

/* Now and then a handle of its own, which it can close while it has a slot reserved or taken. */
static struct monsync_queue *some_handle(void)
{
	struct monsync_queue *own;
	struct monsync *again;

	if (!one_in(16))
		return my_queue();
	must(!monsync_reopen(&again, handle_of(MONITOR), 0) && !monsync_queue_from_monitor(&own, again));
	return own;
}

static void give_up_slot(struct monsync_queue *queue, struct monsync_message *message)
{
	if (queue == my_queue())
		check(!monsync_queue_cancel(queue, message), "a cancel failed");
	else
		ledger->tallies[CLOSED]++;
}

static void put_in_place(struct monsync_queue *queue, uint64_t number, uint64_t deadline)
{
	struct monsync_message message;
	size_t size;

	if (judge_call(monsync_queue_reserve(queue, &message, deadline), deadline))
		return;
	set_state(WORKING);
	size = write_letter(message.bytes, number, my_slot);
	dawdle();
	if (one_in(8)) {
		*fate_of(number) |= REFUSED;
		give_up_slot(queue, &message);
	} else {
		check(!monsync_queue_commit(queue, &message, size), "a commit failed");
		*fate_of(number) |= PUT;
	}
}

static void take_in_place(struct monsync_queue *queue, uint64_t deadline)
{
	struct monsync_message message;
	struct letter head;
	unsigned int fate;

	if (judge_call(monsync_queue_take(queue, &message, deadline), deadline))
		return;
	set_state(WORKING);
	memcpy(&head, message.bytes, offsetof(struct letter, text));
	fate = atomic_fetch_or(fate_of(head.number), SEEN);
	check(!(fate & GOT), "a message came after it was done");
	check(message.deliveries > 1 || !(fate & SEEN), "a delivery was not counted");
	check(message.deliveries == 1 || may_come_again(head.number), "a message came again without cause");
	ledger->tallies[REDELIVERED] += message.deliveries > 1;
	dawdle();
	check_letter(message.bytes, message.size);
	check(!memcmp(&head, message.bytes, sizeof(head.number)), "a slot in hand was used again");
	if (one_in(8)) {
		*fate_of(head.number) |= RETURNED;
		give_up_slot(queue, &message);
		return;
	}
	if (one_in(6)) {
		*fate_of(head.number) |= PUT_BACK;
		*fate_of(head.number) &= message.deliveries == 1 ? ~SEEN : ~0;
		check(!monsync_queue_put_back(queue, &message), "a put_back failed");
		return;
	}
	ledger->post.unfinished_gets++;
	check(!monsync_queue_done(queue, &message), "a done failed");
	receive(head.number, head.producer);
	ledger->post.unfinished_gets--;
}

static void work_in_place(bool produces)
{
	struct monsync_queue *queue = some_handle();

	set_state(produces ? WANTS_ROOM : WANTS_MESSAGE);
	if (produces)
		put_in_place(queue, ledger->post.next++, some_deadline());
	else
		take_in_place(queue, some_deadline());
	if (queue != my_queue())
		monsync_queue_close(queue);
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
	bool produces = random_below(4) <= ledger->round % 3;

	if (ledger->post.next - ledger->post.first > NR_LETTERS / 2)
		usleep(1000);
	else if (is_slots(MONITOR) && !one_in(4))
		work_in_place(produces);
	else if (produces)
		produce_letter();
	else
		consume_letter();
	set_state(WORKING);
}

static bool has_room(const struct monsync_queue_info *info, size_t size)
{
	return info->slots ? info->used < info->capacity : info->used + size <= info->largest;
}

/*
 * For the supervisor: supplies a message or room, unless some waiter should already be able to proceed.
 * A put that fits may be leaving the room to a larger one, so only the largest is sure to proceed.
 */
void supply_queue(void)
{
	struct monsync_queue_info info;
	ssize_t largest_put = -1;
	struct letter letter;

	must(!monsync_queue_inspect(my_queue(), &info));
	for (struct slot *slot = ledger->slots; slot < ledger->slots + NR_SLOTS; slot++) {
		enum state state = slot->state;
		ssize_t size = slot->size;

		if (state == WANTS_MESSAGE && info.messages)
			return;
		if (state == WANTS_ROOM)
			largest_put = MAX(largest_put, size);
	}
	if (largest_put >= 0 && has_room(&info, largest_put))
		return;
	if (info.messages)
		get(sizeof(letter), MONSYNC_NOWAIT);
	else
		put(&letter, write_letter(&letter, ledger->post.next++, NR_SLOTS), MONSYNC_NOWAIT);
}

static void audit_slots(void)
{
	struct monsync_message messages[QUEUE_SLOTS];

	for (int i = 0; i < QUEUE_SLOTS; i++)
		check(!monsync_queue_reserve(my_queue(), &messages[i], MONSYNC_NOWAIT), "a slot has leaked");
	for (int i = 0; i < QUEUE_SLOTS; i++)
		must(!monsync_queue_cancel(my_queue(), &messages[i]));
}

void audit_queue(void)
{
	struct post *post = &ledger->post;
	unsigned int lost = 0;

	is_auditing = true;
	while (!get(sizeof(struct letter), MONSYNC_NOWAIT))
		;
	is_auditing = false;
	if (is_slots(MONITOR))
		audit_slots();
	for (uint64_t number = post->first; number < post->next; number++) {
		unsigned int fate = atomic_exchange(fate_of(number), 0);

		check(!(fate & REFUSED && fate & GOT), "a put that failed left its message");
		lost += fate & (PUT | SEEN) && !(fate & GOT);
	}
	check(lost <= post->unfinished_gets, "%u messages were lost, and %u consumers killed", lost,
	      post->unfinished_gets);
	post->first = post->next;
	post->unfinished_gets = 0;
}
