// SPDX-License-Identifier: MIT
/* up and down. */
#include <stdlib.h>

#include "cli.h"

static int move_tokens(const struct args *args, bool up)
{
	uint32_t n = args->nr_operands > 1 ? parse_count("N", args->operands[1], 1) : 1;
	struct monsync *sem = open_object(args->operands[0]);
	const struct monsync_info info = info_of(sem);
	int err;

	need_tokens(&info, n, up ? "up" : "down");
	err = up ? monsync_up(sem, n) : monsync_down(sem, n, deadline_of(args));
	if (err)
		fail_to_get(args, err);
	monsync_close(sem);
	return EXIT_SUCCESS;
}

int do_up(const struct args *args)
{
	return move_tokens(args, true);
}

int do_down(const struct args *args)
{
	return move_tokens(args, false);
}
