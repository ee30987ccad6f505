/* SPDX-License-Identifier: MIT */
/* A buffer with no synchronization of its own, and the processes that use it. */
#ifndef BUFFER_H
#define BUFFER_H

#include "demo.h"

#define SLOTS 3

int buffer_count(void);

/* These fail the demo if the buffer is full, empty, or in use by another process. */
void buffer_put(int item);
int buffer_take(void);

/*
 * Runs producers and consumers so that both have to wait: consumers on @items
 * and producers on @room. Checks that each item arrives once.
 */
void run_buffer(void (*produce)(int item), int (*consume)(void), struct monsync *items,
		struct monsync *room);

#endif /* BUFFER_H */
