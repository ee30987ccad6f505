// SPDX-License-Identifier: MIT
/*
 * A Hoare monitor, made from split binary semaphores (Hoare, 1974). At most one
 * of the three is ever 1, and none while a process is inside. So each V passes
 * the monitor to a chosen queue, like a baton, and nobody can get in between.
 */
#include <string.h>

#include "support/demo.h"

static struct monsync *entry, *urgent, *condition;

static struct data {
	int nr_urgent, nr_waiting;
	char order[8];
} *d;

static void hoare_enter(void)
{
	P(entry);
}

static void hoare_leave(void)
{
	if (d->nr_urgent > 0)
		V(urgent);
	else
		V(entry);
}

static void hoare_wait(void)
{
	d->nr_waiting++;
	hoare_leave();
	P(condition);
	d->nr_waiting--;
}

static void hoare_signal(void)
{
	if (d->nr_waiting > 0) {
		d->nr_urgent++;
		V(condition);
		P(urgent);
		d->nr_urgent--;
	}
}

static void take_turn(const char *letter, const char *through)
{
	say("gets the monitor through %s, and leaves", through);
	check(inspect(entry).value + inspect(urgent).value + inspect(condition).value == 0,
	      "a semaphore is 1 while a process is inside");
	strcat(d->order, letter);
}

static void waiter(void)
{
	hoare_enter();
	say("enters and waits: V(entry), P(condition)");
	hoare_wait();
	take_turn("W", "V(condition)");
	hoare_leave();
}

static void entrant(void)
{
	say("queues to enter: P(entry)");
	hoare_enter();
	take_turn("E", "V(entry)");
	hoare_leave();
}

static void signaller(void)
{
	hoare_enter();
	say("enters: P(entry)");
	await_state(entry, spawn("entrant", entrant, 0), MONSYNC_QUEUED);
	say("signals: V(condition), P(urgent)");
	hoare_signal();
	take_turn("S", "V(urgent)");
	hoare_leave();
	join_all();
}

int main(void)
{
	introduce("A Hoare monitor from three binary semaphores: one for entry, one for the\n"
		  "condition, and one for the urgent queue, where a signaller waits.\n");
	entry = new_semaphore(1, 1);
	urgent = new_semaphore(0, 1);
	condition = new_semaphore(0, 1);
	d = shared(sizeof(*d));

	spawn("waiter", waiter, 0);
	await_sleepers(condition, 1);
	spawn("signaller", signaller, 0);
	join_all();

	check(!strcmp(d->order, "WSE"), "the order was %s, not WSE", d->order);
	conclude("after the signal, the order was waiter, signaller, entrant.");
}
