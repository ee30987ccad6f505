// SPDX-License-Identifier: MIT
/* Acts on the monitor: shelves of items, each with its condition. */
#include <unistd.h>

#include "storm.h"

#define SHELF_SIZE	2
#define ROOM		1	/* a condition that no shelf has */

/* Returns how many levels it has entered. */
static unsigned int enter(void)
{
	int result = acquire(ENTER, MONITOR, 1, false);

	if (result < 0)
		return 0;
	write_guarded(MONITOR, result);
	if (!has_policy(MONITOR, MONSYNC_RECURSIVE) || holds_as_process || one_in(2))
		return 1;
	must_call(ENTER, MONITOR, 1);
	return 2;
}

static void leave(unsigned int levels)
{
	while (levels--)
		must_call(LEAVE, MONITOR, 0);
}

/* A Hoare signaller has been outside the monitor, and must look at the data again. */
static void signal_shelf(unsigned int shelf)
{
	int result = call(SIGNAL, MONITOR, condition_of(shelf));

	check(result >= 0, "signal: %s", monsync_strerror(result));
	write_guarded(MONITOR, judge(result, MONSYNC_FOREVER, false));
}

/* Each new item comes with a signal, so nobody may sleep beside an item for good. */
void produce(void)
{
	unsigned int shelf = random_below(NR_SHELVES), levels = enter();

	if (!levels || ledger->shelves[shelf] >= SHELF_SIZE) {
		leave(levels);
	} else if (one_in(3)) {
		ledger->shelves[shelf]++;
		must_call(SIGNAL_LEAVE, MONITOR, condition_of(shelf));
	} else if (has_policy(MONITOR, MONSYNC_HOARE) || !one_in(4)) {
		ledger->shelves[shelf]++;
		signal_shelf(shelf);
		leave(levels);
	} else {
		ledger->shelves[shelf] = SHELF_SIZE;
		must_call(BROADCAST, MONITOR, condition_of(shelf));
		dawdle();
		leave(levels);
	}
}

static int wait_for_item(unsigned int shelf)
{
	uint64_t deadline = some_deadline();
	int result;

	set_state(WANTS_ITEM + shelf);
	result = perform(my_api, CALL(WAIT, handle_of(MONITOR), condition_of(shelf), deadline));
	set_state(WORKING);
	if (!judge(result, deadline, false)) {
		ledger->tallies[SIGNALLED]++;
		check(ledger->shelves[shelf] || !has_policy(MONITOR, MONSYNC_HOARE),
		      "somebody came between a Hoare signal and its waiter");
	}
	write_guarded(MONITOR, result);
	return result;
}

void take_item(unsigned int shelf)
{
	while (!ledger->shelves[shelf] && wait_for_item(shelf) >= 0)
		;
	if (ledger->shelves[shelf])
		ledger->shelves[shelf]--;
}

static void consume_from(unsigned int shelf)
{
	unsigned int levels = enter();

	if (!levels)
		return;
	take_item(shelf);
	if (ledger->hazards & RUSH)
		must_call(SIGNAL, MONITOR, ROOM);
	leave(levels);
}

void consume(void)
{
	consume_from(random_below(NR_SHELVES));
}

/* Returns true if the worker is back in the monitor. If not, closing the request passes on any signal. */
static bool wait_by_request(unsigned int shelf)
{
	int fd = perform(my_api, CALL(REQUEST, handle_of(MONITOR), condition_of(shelf),
				      .what = WAIT));
	int result = -1;
	bool told;

	set_state(WANTS_ITEM + shelf);
	leave(1);
	told = await_descriptor(fd);
	set_state(WORKING);
	if (told && !one_in(8))
		result = acquire(ENTER, MONITOR, 1, false);
	if (result >= 0)
		judge(perform(my_api, CALL(FINISH, .n = fd)), MONSYNC_FOREVER, false);
	close(fd);
	if (result >= 0)
		write_guarded(MONITOR, result);
	return result >= 0;
}

/* As an event loop would. */
void consume_by_request(void)
{
	unsigned int shelf = random_below(NR_SHELVES);
	int result;

	if (has_policy(MONITOR, MONSYNC_HOARE))
		return;
	result = acquire(ENTER, MONITOR, 1, false);
	if (result < 0)
		return;
	write_guarded(MONITOR, result);
	while (!ledger->shelves[shelf])
		if (!wait_by_request(shelf))
			return;
	ledger->shelves[shelf]--;
	leave(1);
}

/* Nobody makes room in the calm, so this wait is timed. */
static void wait_for_room(uint64_t deadline)
{
	int result = perform(my_api, CALL(WAIT, handle_of(MONITOR), ROOM, deadline));

	write_guarded(MONITOR, judge(result, deadline, false));
}

void wait_briefly(void)
{
	unsigned int levels = enter();

	if (levels)
		wait_for_room(monsync_after_ms(1));
	leave(levels);
}

static void produce_or_wait(void)
{
	unsigned int levels = enter();

	if (!levels)
		return;
	if (ledger->shelves[0] >= SHELF_SIZE) {
		wait_for_room(monsync_after_ms(30));
	} else {
		ledger->shelves[0]++;
		signal_shelf(0);
	}
	leave(levels);
}

/* A bounded buffer on the first shelf. */
void rush(void)
{
	if (my_slot % 2)
		produce_or_wait();
	else
		consume_from(0);
}
