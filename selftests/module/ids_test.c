// SPDX-License-Identifier: GPL-2.0
/* Client ids are reused, and a new client must inherit nothing from the previous user of its id. */
#include "support/suite.h"
#include "support/system.h"

FIXTURE_FOR_LIBRARY(ids);

static void start_again(struct monsync *obj)
{
	struct monsync_ioc_info info;

	must(!raw_ioctl(monsync_fd(obj), MONSYNC_IOC_INFO, (uintptr_t)&info));
	write_text("/sys/module/monsync/parameters/wrap_ids", "%llu", (unsigned long long)info.id);
}

static int id_of(const struct call *call)
{
	struct monsync_ioc_join join;

	return raw_ioctl(monsync_fd(call->obj), MONSYNC_IOC_JOIN, (uintptr_t)&join) ?: (int)join.id;
}

#define ID(p, obj) DO(p, FUNCTION, obj, .function = id_of)

TEST_F(ids, an_id_that_is_in_use_is_skipped)
{
	struct monsync *m = new_monitor(0);
	struct puppet *owner = PROCESS("O"), *gone = PROCESS("G"), *a = PROCESS("A");

	ASSERT_EQ(0, DO(owner, ENTER, m));
	ASSERT_EQ(2, ID(gone, m));
	puppet_kill(gone);
	start_again(m);
	EXPECT_EQ(2, ID(a, m));
	EXPECT_EQ(-EPERM, DO(a, LEAVE, m));
	ASSERT_TRUE(BLOCKS(a, ENTER, m));
	ASSERT_EQ(0, DO(owner, LEAVE, m));
	EXPECT_EQ(0, puppet_result(a));
}

/* Nobody has looked at the lock since the death, so its word still has the id. */
TEST_F(ids, a_dead_writers_lock_in_a_set_does_not_pass_to_the_next_with_its_id)
{
	struct monsync *set = new_set(0, 100000);
	struct puppet *dead = PROCESS("D"), *a = PROCESS("A"), *b = PROCESS("B");

	ASSERT_EQ(0, DO(dead, SET_WRITE_LOCK, set, 99999));
	ASSERT_EQ(1, ID(dead, set));
	puppet_kill(dead);
	start_again(set);
	EXPECT_EQ(1, ID(a, set));
	EXPECT_EQ(-EPERM, DO(a, SET_UNLOCK, set, 99999));
	EXPECT_EQ(MONSYNC_OWNER_DIED, DO(b, SET_WRITE_LOCK, set, 99999));
}

TEST_F(ids, nor_does_that_of_a_writer_who_dies_after_the_wrap)
{
	struct monsync *set = new_set(0, 100000);
	struct puppet *gone = PROCESS("G"), *dead = PROCESS("D"), *a = PROCESS("A"), *b = PROCESS("B");

	ASSERT_EQ(1, ID(gone, set));
	ASSERT_EQ(0, DO(dead, SET_WRITE_LOCK, set, 99999));
	puppet_kill(gone);
	start_again(set);
	EXPECT_EQ(1, ID(a, set));
	puppet_kill(dead);
	EXPECT_EQ(2, ID(b, set));
	EXPECT_EQ(-EPERM, DO(b, SET_UNLOCK, set, 99999));
	EXPECT_EQ(MONSYNC_OWNER_DIED, DO(a, SET_WRITE_LOCK, set, 99999));
}

TEST_HARNESS_MAIN
