// SPDX-License-Identifier: MIT
/* The dining philosophers, with a condition each. Nobody ever holds just one fork. */
#include "support/cast.h"

#define N 5

enum state { THINKING, HUNGRY, EATING };

static struct table {
	enum state state[N];
	int meals;
} *table;

static struct monsync *monitor;

static bool neighbour_eats(int i)
{
	return table->state[(i + N - 1) % N] == EATING || table->state[(i + 1) % N] == EATING;
}

/* Condition i is philosopher i's own. */
static void test(int i)
{
	if (table->state[i] == HUNGRY && !neighbour_eats(i)) {
		table->state[i] = EATING;
		cond_signal(monitor, i);
	}
}

static void pick_up(void)
{
	int i = me - 1;

	enter(monitor);
	table->state[i] = HUNGRY;
	test(i);
	while (table->state[i] != EATING)
		cond_wait(monitor, i);
	leave(monitor);
}

static void put_down(void)
{
	int i = me - 1;

	enter(monitor);
	check(!neighbour_eats(i), "philosopher %d shared a fork", me);
	table->meals++;
	table->state[i] = THINKING;
	test((i + N - 1) % N);
	test((i + 1) % N);
	leave(monitor);
}

static void notes(void)
{
	for (int i = 0; i < N; i++)
		printf("%c ", "thE"[table->state[i]]);
}

int main(void)
{
	static const struct role philosopher = { .acquire = pick_up, .release = put_down };

	introduce("Five philosophers sit in a ring, P5 beside P1. One who arrives is hungry, and\n"
		  "gets inside, to eat, when neither neighbour eats. On the right is the state of\n"
		  "P1 to P5: t thinks, h is hungry, E eats.\n");
	monitor = new_monitor(0, sizeof(*table));
	table = monsync_data(monitor, NULL);

	init_actors(monitor, notes);
	arrives("P1", &philosopher, "P1");
	arrives("P2", &philosopher, "P1");
	arrives("P3", &philosopher, "P1 P3");
	arrives("P4", &philosopher, "P1 P3");
	arrives("P5", &philosopher, "P1 P3");
	departs("P1", "P3 P5");
	departs("P3", "P2 P5");
	departs("P5", "P2 P4");
	departs("P2", "P4");
	departs("P4", "");

	stampede(&philosopher, 1, N, N / 2);
	conclude("%d meals, with no deadlock and no two neighbours eating at once.", table->meals);
}
