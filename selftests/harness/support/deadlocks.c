// SPDX-License-Identifier: MIT
#include <errno.h>

#include "deadlocks.h"
#include "objects.h"
#include "state.h"

struct puppet **first_to_return(struct puppet **cast)
{
	for (; *cast; cast++)
		if (puppet_returned(*cast))
			return cast;
	return NULL;
}

struct puppet *sole_victim(struct puppet **cast)
{
	struct puppet **next, *victim = NULL;

	for (; *cast; cast++) {
		int result;

		if (!eventually(first_to_return(cast)))
			return NULL;
		next = first_to_return(cast);
		result = puppet_result(*next);
		if (victim ? result < 0 : result != -EDEADLK)
			return NULL;
		victim = victim ?: *next;
		puppet_exit(*next);
		*next = *cast;
	}
	return victim;
}

void hold_and_enter(struct puppet *p, struct monsync *held, struct monsync *wanted)
{
	must(DO(p, ENTER, held) == 0);
	must(BLOCKS(p, ENTER, wanted));
}

void outlast_a_search(void)
{
	struct puppet *a = puppet_thread("a", LIBRARY), *b = puppet_thread("b", LIBRARY);
	struct monsync *x = new_monitor(0), *y = new_monitor(0);

	must(DO(b, ENTER, y) == 0);
	hold_and_enter(a, x, y);
	START(b, ENTER, x, .deadline = MONSYNC_FOREVER);
	must(sole_victim(CAST(a, b)));
}
