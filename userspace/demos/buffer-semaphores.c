// SPDX-License-Identifier: MIT
/* The bounded buffer, with a semaphore for each constraint (Dijkstra). */
#include "support/buffer.h"

static struct monsync *mutex, *empty_slots, *full_slots;

static void produce(int item)
{
	P(empty_slots);
	P(mutex);
	buffer_put(item);
	V(mutex);
	V(full_slots);
}

static int consume(void)
{
	int item;

	P(full_slots);
	P(mutex);
	item = buffer_take();
	V(mutex);
	V(empty_slots);
	return item;
}

int main(void)
{
	introduce("A bounded buffer with three semaphores: one counts the empty slots, one the\n"
		  "full slots, and one lets a single process at the buffer.\n");
	mutex = new_semaphore(1, 1);
	empty_slots = new_semaphore(SLOTS, SLOTS);
	full_slots = new_semaphore(0, SLOTS);
	run_buffer(produce, consume, full_slots, empty_slots);
}
