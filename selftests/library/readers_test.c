// SPDX-License-Identifier: GPL-2.0
/* An order of the readers' steps that only a call from inside the library can arrange. */
#include <kselftest_harness.h>

#include "../../userspace/lib/lines.h"
#include "support/objects.h"

TEST(a_reader_that_finds_a_claim_leaves_another_threads_entry_alone)
{
	const struct client *me;
	struct monsync *set;
	__u64 *entries;

	ASSERT_EQ(0, monsync_reopen(&set, new_set(0, 1), MONSYNC_ANY_THREAD));
	ASSERT_EQ(0, monsync_set_read_lock(set, 0, MONSYNC_NOWAIT));
	me = client_of(set, MONSYNC_SET);
	entries = me->line->entries;

	/* A second thread filled this entry while the usual one was another lock's. Then a writer came. */
	entries[1] = entry_of(0, 1);
	*word_at(set, 0) |= MONSYNC_WORD_CLAIM | 99;
	ASSERT_TRUE(monsync_confirm_read(word_at(set, 0), me, 0, &entries[1]) == BUSY);
	ASSERT_EQ(entry_of(0, 1), entries[0]);
	ASSERT_FALSE(entries[1]);
}

TEST_HARNESS_MAIN
