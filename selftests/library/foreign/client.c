// SPDX-License-Identifier: MIT
/*
 * client library|ioctls MONITOR SEM RWLOCK: creates the three objects, answers
 * 0, and then obeys the orders on its standard input.
 */
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "orders.h"

static struct monsync *objects[NR_SHARED];

static int create_objects(char **names)
{
	const unsigned int flags = MONSYNC_CREATE | MONSYNC_EXCL | MONSYNC_TEMPORARY;
	const struct monsync_attr counter = { .data_size = sizeof(uint64_t) };
	const struct monsync_attr tokens = { .value = 2, .max = 3 };

	return monsync_monitor_open(&objects[THE_MONITOR], names[THE_MONITOR], flags, &counter) ?:
	       monsync_sem_open(&objects[THE_SEM], names[THE_SEM], flags, &tokens) ?:
	       monsync_rwlock_open(&objects[THE_RWLOCK], names[THE_RWLOCK], flags, NULL);
}

static int obey(enum api api, const struct order *order)
{
	const struct monsync_item all[NR_SHARED] = {
		{ objects[THE_MONITOR], MONSYNC_ENTER, 1 },
		{ objects[THE_SEM], MONSYNC_BORROW, 1 },
		{ objects[THE_RWLOCK], MONSYNC_WRITE, 1 },
	};
	struct monsync *obj = objects[order->object];
	struct monsync_party parties[4];
	struct monsync_step steps[4];
	struct monsync_info info;
	int result = 0;

	switch (order->op) {
	case COUNT:
		for (uint32_t i = 0; i < order->n && !result; i++)
			result = count(obj, api);
		return result;
	case FIRST_HOLDER:
		return monsync_inspect(obj, &info, parties, 4) ?: parties[0].pid;
	case VICTIM:
		result = monsync_last_deadlock(obj, steps, 4);
		return result > 0 ? steps[0].pid : result;
	}
	return perform(api, CALL(order->op, obj, order->n, order->deadline, order->what, all));
}

int main(int argc, char **argv)
{
	struct order order;
	int32_t result;
	enum api api;

	if (argc != 2 + NR_SHARED) {
		fprintf(stderr, "usage: %s library|ioctls MONITOR SEM RWLOCK\n", argv[0]);
		return 2;
	}
	api = strcmp(argv[1], "ioctls") ? LIBRARY : IOCTLS;
	result = create_objects(argv + 2);
	while (write(STDOUT_FILENO, &result, sizeof(result)) == sizeof(result) &&
	       read(STDIN_FILENO, &order, sizeof(order)) == sizeof(order))
		result = obey(api, &order);
	return 0;
}
