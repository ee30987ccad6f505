// SPDX-License-Identifier: MIT
/* run: what to hold. */
#include "cli.h"

static enum monsync_op op_for(enum monsync_kind kind, bool read)
{
	if (kind == MONSYNC_RWLOCK)
		return read ? MONSYNC_READ : MONSYNC_WRITE;
	return kind == MONSYNC_SEM ? MONSYNC_BORROW : MONSYNC_ENTER;
}

int do_run(const struct args *args)
{
	struct job job = { .name = args->operands[0], .args = args };
	struct monsync_info info = { .kind = MONSYNC_SEM };

	if (args->given & OPT_TOKENS)
		job.obj = open_sem(job.name, args->tokens);
	else
		job.obj = open_object(job.name, &info);
	if (args->given & OPT_READ && info.kind != MONSYNC_RWLOCK)
		fail("%s: wrong kind: %s; --read needs an rwlock", job.name, kind_name(info.kind));
	job.op = op_for(info.kind, args->given & OPT_READ);
	run_job(&job);
}
