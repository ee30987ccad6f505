// SPDX-License-Identifier: MIT
/* up, down and reduce. */
#include <stdlib.h>

#include "snapshot.h"

static int change_tokens(const struct args *args, const char *who,
			 int (*change)(const struct args *args, struct monsync *sem, uint32_t n))
{
	uint32_t n = args->nr_operands > 1 ? parse_count("N", args->operands[1], 1) : 1;
	struct monsync *sem = open_object(args->operands[0]);
	const struct monsync_info info = info_of(sem);
	int err;

	need_tokens(&info, n, who);
	err = change(args, sem, n);
	if (err)
		fail_to_get(args, err);
	monsync_close(sem);
	return EXIT_SUCCESS;
}

static int up(const struct args *args __attribute__((unused)), struct monsync *sem, uint32_t n)
{
	return monsync_up(sem, n);
}

static int down(const struct args *args, struct monsync *sem, uint32_t n)
{
	return monsync_down(sem, n, deadline_of(args));
}

/* Waiters are served in order, so one that can never have its tokens would hold up all the rest. */
static void check_waiters(const char *name, uint32_t n)
{
	struct snapshot snap = { 0 };
	int err = take_snapshot(&snap, name);
	uint64_t tokens;

	if (err)
		fail_on(name, err);
	tokens = all_tokens(&snap);
	for (uint32_t i = 0; tokens > n && i < snap.info.waiters; i++) {
		const struct monsync_party *waiter = &snap.parties[snap.info.holders + i];

		if (waiter->op == MONSYNC_BORROW && waiter->n > tokens - n)
			fail("%s: pid %d waits for %u tokens, more than would be left, and would hold up every job; %s",
			     name, waiter->pid, waiter->n, "end it, or let it run first");
	}
	free_snapshot(&snap);
}

static int reduce(const struct args *args, struct monsync *sem, uint32_t n)
{
	check_waiters(args->operands[0], n);
	return monsync_sem_reduce(sem, n);
}

int do_up(const struct args *args)
{
	return change_tokens(args, "up", up);
}

int do_down(const struct args *args)
{
	return change_tokens(args, "down", down);
}

int do_reduce(const struct args *args)
{
	return change_tokens(args, "reduce", reduce);
}
