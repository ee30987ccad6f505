// SPDX-License-Identifier: MIT
/* The dining philosophers, left fork first. monsync detects the deadlock, and breaks it. */
#include <errno.h>
#include <stdatomic.h>

#include "support/demo.h"

#define N 5

static struct monsync *forks[N], *go;
static pid_t philosophers[N];

static struct tally {
	atomic_int deadlocks, meals;
} *tally;

static void philosopher(void)
{
	struct monsync *left = forks[me - 1], *right = forks[me % N];
	int result;

	enter(left);
	say("picks up fork %d, and will want fork %d", me, me % N + 1);
	P(go);
	while ((result = monsync_enter(right, MONSYNC_FOREVER)) == -EDEADLK) {
		say("is told EDEADLK, puts down fork %d, and starts again", me);
		tally->deadlocks++;
		leave(left);
		enter(left);
	}
	must(result);
	say("eats");
	tally->meals++;
	leave(right);
	leave(left);
}

static int seat_of(pid_t pid)
{
	for (int i = 0; i < N; i++)
		if (philosophers[i] == pid)
			return i + 1;
	fail("process %d is no philosopher", pid);
}

static int fork_of(uint64_t id)
{
	for (int i = 0; i < N; i++)
		if (inspect(forks[i]).id == id)
			return i + 1;
	fail("an object in the cycle is no fork");
}

static void show_cycle(void)
{
	struct monsync_step steps[N];
	int count = must(monsync_last_deadlock(forks[0], steps, N));

	printf("\nThe cycle, as monsync_last_deadlock() tells it:\n");
	for (int i = 0; i < count; i++) {
		int wanted = fork_of(steps[i].id), holder = seat_of(steps[(i + 1) % count].pid);

		printf("  philosopher %d waited for fork %d, held by philosopher %d\n",
		       seat_of(steps[i].pid), wanted, holder);
		check(wanted == holder, "philosopher %d never held that fork", holder);
	}
	check(count == N, "the cycle has %d steps", count);
}

int main(void)
{
	introduce("Five philosophers each pick up the left fork, then the right. Each fork is a\n"
		  "monitor. If all take the left one first, all wait for ever.\n");
	tally = shared(sizeof(*tally));
	go = new_semaphore(0, N);
	/* FIFO, so that a philosopher who puts a fork down cannot take it back ahead of its waiter. */
	for (int i = 0; i < N; i++)
		forks[i] = new_monitor(MONSYNC_FIFO, 0);

	for (int i = 0; i < N; i++) {
		philosophers[i] = spawn("philosopher", philosopher, i + 1);
		await_sleepers(go, i + 1);
	}
	say("lets them all reach for the second fork");
	must(monsync_up(go, N));
	join_all();

	show_cycle();
	check(tally->deadlocks == 1 && tally->meals == N, "%d were told EDEADLK, and %d ate",
	      tally->deadlocks, tally->meals);
	conclude("the deadlock was detected, one philosopher gave way, and all five ate.");
}
