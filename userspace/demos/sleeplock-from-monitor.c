// SPDX-License-Identifier: MIT
/* A first-come, first-served lock whose waiters sleep, made from a Mesa monitor. */
#include "support/cast.h"

enum { NEXT_PLEASE };

static struct sleeplock {
	int next_ticket, now_serving;
	int entries;
} *lock;

static struct monsync *monitor;

static void acquire(void)
{
	int ticket;

	enter(monitor);
	ticket = lock->next_ticket++;
	while (ticket != lock->now_serving)
		cond_wait(monitor, NEXT_PLEASE);
	check(ticket == lock->entries++, "ticket %d got in out of turn", ticket);
	leave(monitor);
}

/* A broadcast, because only the waiters know whose ticket is next. */
static void release(void)
{
	enter(monitor);
	lock->now_serving++;
	cond_broadcast(monitor, NEXT_PLEASE);
	leave(monitor);
}

static void notes(void)
{
	printf("now serving %d, next ticket %d", lock->now_serving, lock->next_ticket);
}

int main(void)
{
	static const struct role user = { .acquire = acquire, .release = release };

	introduce("A FIFO sleeplock from a monitor: each process draws a ticket, and sleeps until\n"
		  "its number is called. The monitor itself is held only for a moment.\n");
	monitor = new_monitor(0, sizeof(*lock));
	lock = monsync_data(monitor, NULL);

	init_actors(monitor, notes);
	arrives("A1", &user, "A1");
	arrives("A2", &user, "A1");
	arrives("A3", &user, "A1");
	departs("A1", "A2");
	arrives("A1", &user, "A2");
	departs("A2", "A3");
	departs("A3", "A1");
	departs("A1", "");

	stampede(&user, 1, 3, 1);
	conclude("all %d entries were one at a time, in the order of arrival.", lock->entries);
}
