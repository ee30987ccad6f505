// SPDX-License-Identifier: GPL-2.0
/* An order of a borrower's steps that only a call from inside the library can arrange. */
#include <unistd.h>

#include "../../userspace/lib/lines.h"
#include "support/suite.h"
#include "support/system.h"
#include "support/tasks.h"

/* More than the module scans in one step. */
#define CROWD 1000

FIXTURE_FOR_LIBRARY(borrowers);

static int borrow(struct monsync *set, uint32_t index)
{
	return monsync_acquire(&(struct monsync_item){ set, MONSYNC_BORROW, index }, MONSYNC_NOWAIT);
}

static int give_back(struct monsync *set, uint32_t index)
{
	return monsync_release(&(struct monsync_item){ set, MONSYNC_BORROW, index });
}

/* There is just room for this token, so the module has to scan the lines for the borrowed one. */
static int up_and_down(const struct call *c)
{
	return monsync_set_up(c->obj, c->n, 1, 2) ?:
	       monsync_acquire(&(struct monsync_item){ c->obj, MONSYNC_DOWN, c->n }, MONSYNC_NOWAIT);
}

/* The sleeps grow, since on a slow machine a short one leaves the scanner no time. */
static void await_scan(struct monsync *set, struct puppet *scanner)
{
	for (int us = 20; !(word_read(word_at(set, 0)) & MONSYNC_WORD_CLOSED) && !puppet_returned(scanner); us += us / 4)
		usleep(us);
}

TEST_F(borrowers, a_token_in_transfer_is_counted_once_while_two_locks_of_a_set_are_scanned)
{
	struct monsync *set = new_set(MONSYNC_SEMAPHORES, 2), *other;
	struct puppet *scanner = THREAD("S");
	__u64 *entry;

	ASSERT_EQ(0, monsync_set_up(set, 0, 1, 1) ?: monsync_set_up(set, 1, 1, 1) ?: borrow(set, 1) ?: give_back(set, 1));
	entry = &client_of(set, MONSYNC_SET)->line->entries[0];
	allow_descriptors(2 * CROWD);
	for (int i = 0; i < CROWD; i++)
		ASSERT_EQ(0, monsync_reopen(&other, set, 0) ?: borrow(other, 1) ?: give_back(other, 1));

	/* Whenever this thread wakes, it preempts the scanner at the end of a step. */
	pin(scanner->tid, 0);
	pin(gettid(), 0);
	set_priority(0, 1);
	for (int round = 0; round < 50; round++) {
		ASSERT_EQ(0, borrow(set, 0) ?: borrow(set, 1));
		ASSERT_EQ(entry_of(0, 1), *entry);

		/* A return of the token begins, finds the word closed by a scan, and is taken back. */
		*entry = MONSYNC_ENTRY_RETURNING;
		START(scanner, FUNCTION, set, 0, .function = up_and_down);
		await_scan(set, scanner);
		*entry = entry_of(0, 1);

		ASSERT_EQ(0, up_and_down(&CALL(FUNCTION, set, 1)));
		ASSERT_EQ(0, give_back(set, 0) ?: give_back(set, 1));
		ASSERT_EQ(0, puppet_result(scanner));
	}
}

TEST_HARNESS_MAIN
