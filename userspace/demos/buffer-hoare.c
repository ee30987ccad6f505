// SPDX-License-Identifier: MIT
/* The bounded buffer in a Hoare monitor, where a signalled waiter's condition is still true. */
#include "support/buffer.h"

enum { NOT_FULL, NOT_EMPTY };

static struct monsync *monitor;

static void produce(int item)
{
	enter(monitor);
	if (buffer_count() == SLOTS) {
		say("waits: the buffer is full");
		cond_wait(monitor, NOT_FULL);
		say("is handed the monitor, and there is room");
	}
	buffer_put(item);
	cond_signal(monitor, NOT_EMPTY);
	leave(monitor);
}

static int consume(void)
{
	int item;

	enter(monitor);
	if (buffer_count() == 0) {
		say("waits: the buffer is empty");
		cond_wait(monitor, NOT_EMPTY);
		say("is handed the monitor, and there is an item");
	}
	item = buffer_take();
	cond_signal(monitor, NOT_FULL);
	leave(monitor);
	return item;
}

int main(void)
{
	introduce("A bounded buffer in a Hoare monitor. A signal hands the monitor straight to\n"
		  "the waiter, so its condition is still true, and \"if\" is enough.\n");
	monitor = new_monitor(MONSYNC_HOARE, 0);
	run_buffer(produce, consume, monitor, monitor);
}
