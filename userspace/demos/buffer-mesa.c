// SPDX-License-Identifier: MIT
/* The bounded buffer in a Mesa monitor, where a signal is only a hint. */
#include "support/buffer.h"

enum { NOT_FULL, NOT_EMPTY };

static struct monsync *monitor;

static void produce(int item)
{
	enter(monitor);
	while (buffer_count() == SLOTS) {
		say("waits: the buffer is full");
		cond_wait(monitor, NOT_FULL);
	}
	buffer_put(item);
	cond_signal(monitor, NOT_EMPTY);
	leave(monitor);
}

static int consume(void)
{
	int item;

	enter(monitor);
	while (buffer_count() == 0) {
		say("waits: the buffer is empty");
		cond_wait(monitor, NOT_EMPTY);
	}
	item = buffer_take();
	cond_signal(monitor, NOT_FULL);
	leave(monitor);
	return item;
}

int main(void)
{
	introduce("A bounded buffer in a Mesa monitor. The signaller carries on and the waiter\n"
		  "enters later, so the waiter tests its condition again, with \"while\".\n");
	monitor = new_monitor(0, 0);
	run_buffer(produce, consume, monitor, monitor);
}
