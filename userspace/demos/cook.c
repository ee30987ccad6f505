// SPDX-License-Identifier: MIT
/* An unbounded queue: customers wait for the cook, and the cook waits for nobody. */
#include "support/demo.h"

#define CUSTOMERS	6
#define EARLY		2

enum { DISH_READY };

/* Dishes are numbered, so the queue holds the dishes from served + 1 to cooked. */
static struct counter {
	int cooked, served;
	int servings[CUSTOMERS + 1];
} *counter;

static struct monsync *monitor;

static void cook(void)
{
	for (int i = 0; i < CUSTOMERS; i++) {
		enter(monitor);
		counter->cooked++;
		say("cooks dish %d (%d on the counter)", counter->cooked,
		    counter->cooked - counter->served);
		cond_signal(monitor, DISH_READY);
		leave(monitor);
	}
}

static void customer(void)
{
	int dish;

	enter(monitor);
	while (counter->served == counter->cooked) {
		say("waits: the counter is empty");
		cond_wait(monitor, DISH_READY);
	}
	dish = ++counter->served;
	check(dish <= counter->cooked, "dish %d was served before it was cooked", dish);
	counter->servings[dish]++;
	say("takes dish %d", dish);
	leave(monitor);
}

int main(void)
{
	introduce("A cook and customers share a queue with no bound, so one condition is enough.\n"
		  "A signal that finds no waiter is lost, but the queue remembers the dish.\n");
	monitor = new_monitor(0, sizeof(*counter));
	counter = monsync_data(monitor, NULL);

	for (int id = 1; id <= EARLY; id++)
		spawn("customer", customer, id);
	await_sleepers(monitor, EARLY);
	spawn("cook", cook, 0);
	join_all();

	say("sees the cook go home, and lets in the late customers");
	for (int id = EARLY + 1; id <= CUSTOMERS; id++)
		spawn("customer", customer, id);
	join_all();

	for (int dish = 1; dish <= CUSTOMERS; dish++)
		check(counter->servings[dish] == 1, "dish %d was not served once", dish);
	conclude("each of the %d dishes was served once.", CUSTOMERS);
}
