// SPDX-License-Identifier: MIT
/* A counting semaphore, made from a Mesa monitor. */
#include "support/cast.h"

#define TOKENS 2

enum { POSITIVE };

static struct monsync *monitor;
static int *value;

static void down(void)
{
	enter(monitor);
	while (*value == 0)
		cond_wait(monitor, POSITIVE);
	--*value;
	leave(monitor);
}

static void up(void)
{
	enter(monitor);
	++*value;
	cond_signal(monitor, POSITIVE);
	leave(monitor);
}

static void notes(void)
{
	printf("value = %d", *value);
}

int main(void)
{
	static const struct role user = { .acquire = down, .release = up };

	introduce("A semaphore is a counter and a condition in a monitor. This one starts at 2.\n"
		  "Each process calls P when it arrives, and V when it leaves.\n");
	monitor = new_monitor(0, sizeof(*value));
	value = monsync_data(monitor, NULL);
	*value = TOKENS;

	init_actors(monitor, notes);
	arrives("A1", &user, "A1");
	arrives("A2", &user, "A1 A2");
	arrives("A3", &user, "A1 A2");
	arrives("A4", &user, "A1 A2");
	departs("A2", "A1 A3");
	departs("A1", "A3 A4");
	departs("A3", "A4");
	departs("A4", "");

	stampede(&user, 1, 5, TOKENS);
	check(*value == TOKENS, "the value ended at %d", *value);
	conclude("never more than %d were inside, and the value is %d again.", TOKENS, *value);
}
