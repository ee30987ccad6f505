// SPDX-License-Identifier: MIT
/*
 * The bounded buffer with the producer's two Ps in the wrong order. Any process may V a semaphore,
 * so monsync cannot know that this is a deadlock. But "monsync show" displays who holds and who
 * waits.
 */
#include <unistd.h>

#include "support/demo.h"

static struct monsync *mutex, *empty_slots, *full_slots;

/* The mutex is borrowed. A borrow is a P that records its holder, and is undone if the holder dies. */
static void producer(void)
{
	say("P(mutex), then P(empty): the wrong order");
	must(monsync_borrow(mutex, 1, MONSYNC_FOREVER));
	P(empty_slots);
	fail("there was room in a full buffer");
}

static void consumer(void)
{
	say("P(full), then P(mutex)");
	P(full_slots);
	must(monsync_borrow(mutex, 1, MONSYNC_FOREVER));
	say("takes the item, then V(mutex), V(empty)");
	must(monsync_give_back(mutex, 1));
	V(empty_slots);
}

/*
 * The semaphore is named so that "monsync show" can find it, and temporary so that it is removed
 * when the demo ends.
 */
static struct monsync *named_semaphore(const char *role, unsigned int value)
{
	struct monsync_attr attr = { .value = value, .max = 1 };
	unsigned int flags = MONSYNC_CREATE | MONSYNC_EXCL | MONSYNC_TEMPORARY;
	struct monsync *sem;
	char name[32];

	snprintf(name, sizeof(name), "%s.%d", role, getpid());
	created(monsync_sem_open(&sem, name, flags, &attr));
	return sem;
}

static struct monsync_info shown;

static void run_show(void)
{
	execlp("monsync", "monsync", "show", shown.name, NULL);
	fail("cannot run the monsync command, which must be on PATH: %m");
}

static void display(struct monsync *sem)
{
	shown = inspect(sem);
	printf("\n$ monsync show %s\n", shown.name);
	join(spawn("show", run_show, 0));
}

int main(void)
{
	pid_t stuck_producer, stuck_consumer;

	introduce("A buffer of one slot is full. The producer takes the mutex before it waits for\n"
		  "room, so the consumer, who would make room, cannot get in.\n");
	mutex = named_semaphore("mutex", 1);
	empty_slots = named_semaphore("empty", 0);
	full_slots = named_semaphore("full", 1);

	stuck_producer = spawn("producer", producer, 0);
	await_state(empty_slots, stuck_producer, MONSYNC_QUEUED);
	stuck_consumer = spawn("consumer", consumer, 0);
	await_state(mutex, stuck_consumer, MONSYNC_QUEUED);

	display(mutex);
	display(empty_slots);
	check(party_of(mutex, stuck_producer).state == MONSYNC_HOLDING &&
	      sleepers(mutex) == 1 && sleepers(empty_slots) == 1, "they are not deadlocked");

	printf("\nEach waits for a V that only the other would do.\n");
	say("kills the producer, whose borrowed mutex comes back");
	kill_and_join(stuck_producer);
	join(stuck_consumer);
	check(inspect(empty_slots).value == 1, "the consumer made no room");
	conclude("the flipped Ps deadlocked, and the consumer went on once the producer died.");
}
