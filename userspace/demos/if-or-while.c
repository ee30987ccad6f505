// SPDX-License-Identifier: MIT
/* Why Mesa needs "while": a third process can get in between the signal and the waiter. */
#include "support/demo.h"

enum { NOT_EMPTY };

static struct shelf {
	int items;
	bool underflow;
} *shelf;

static struct monsync *monitor;

static void wait_for_item(void)
{
	say("finds no item, and waits");
	cond_wait(monitor, NOT_EMPTY);
	say("wakes up");
}

static void take(void)
{
	shelf->items--;
	shelf->underflow |= shelf->items < 0;
	say("takes an item: items = %d%s", shelf->items, shelf->items < 0 ? "   <-- WRONG" : "");
}

static void consumer_with_if(void)
{
	enter(monitor);
	if (shelf->items == 0)
		wait_for_item();
	take();
	leave(monitor);
}

static void consumer_with_while(void)
{
	enter(monitor);
	while (shelf->items == 0)
		wait_for_item();
	take();
	leave(monitor);
}

static void add_item_and_leave(void)
{
	shelf->items++;
	say("adds an item and signals: items = %d", shelf->items);
	cond_signal(monitor, NOT_EMPTY);
	leave(monitor);
}

static bool goes_wrong(const char *title, unsigned int flags, void (*consumer)(void))
{
	bool underflow;

	printf("\n%s\n", title);
	/* Entry in strict order makes the schedule the same every time. */
	monitor = new_monitor(flags | MONSYNC_FIFO, sizeof(*shelf));
	shelf = monsync_data(monitor, NULL);

	await_state(monitor, spawn("consumer", consumer, 1), MONSYNC_ON_CONDITION);
	enter(monitor);
	await_state(monitor, spawn("consumer", consumer, 2), MONSYNC_QUEUED);
	say("is inside, and sees consumer 2 queue to enter");
	add_item_and_leave();

	enter(monitor);
	add_item_and_leave();
	join_all();

	underflow = shelf->underflow;
	monsync_close(monitor);
	return underflow;
}

int main(void)
{
	introduce("One schedule, three times: consumer 1 waits for an item, and consumer 2 is\n"
		  "already at the door when the item comes.");
	check(!goes_wrong("Hoare, with \"if\": the waiter runs next.", MONSYNC_HOARE,
			  consumer_with_if), "\"if\" went wrong under Hoare");
	check(goes_wrong("Mesa, with the same \"if\": the waiter queues behind consumer 2.", 0,
			 consumer_with_if), "the schedule did not expose \"if\" under Mesa");
	check(!goes_wrong("Mesa, with \"while\": the waiter looks again.", 0,
			  consumer_with_while), "\"while\" went wrong under Mesa");
	conclude("\"if\" is right under Hoare and wrong under Mesa, which needs \"while\".");
}
