/* SPDX-License-Identifier: MIT */
/* The messages between a test and a foreign client. Their layout is the same in every ABI. */
#ifndef FOREIGN_ORDERS_H
#define FOREIGN_ORDERS_H

#include <sched.h>

#include "support/ops.h"

enum { THE_MONITOR, THE_SEM, THE_RWLOCK, NR_SHARED };

/* Orders beyond those of enum op. */
enum {
	COUNT = FUNCTION + 1,	/* count(), n times */
	FIRST_HOLDER,		/* gives its pid */
	VICTIM,			/* gives the pid of the last deadlock's victim */
};

/* The answer is an int32_t. ANY and ALL go to all three objects. */
struct order {
	uint32_t op, object, n, what;
	uint64_t deadline;
};

/* Adds 1 to the monitor's counter, in a way that loses updates unless the monitor is exclusive. */
static inline int count(struct monsync *monitor, enum api api)
{
	uint64_t *counter = monsync_data(monitor, NULL);
	int result = perform(api, CALL(ENTER, monitor, .deadline = MONSYNC_FOREVER));
	uint64_t seen = *counter;

	if (result)
		return result;
	if (seen % 16 == 0)
		sched_yield();
	*counter = seen + 1;
	return perform(api, CALL(LEAVE, monitor));
}

#endif
