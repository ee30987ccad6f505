// SPDX-License-Identifier: GPL-2.0
/* The undo logs of a set. Lock i guards number i of the data. rollback_test.c has the rules of a log. */
#include <monsync_guard.h>

#include "support/suite.h"
#include "support/system.h"

#define LOCKS		1000
#define UNDO_SIZE	100

FIXTURE_FOR_EACH_API(set);

static uint32_t *numbers;

static struct monsync *new_logged_set(uint32_t count, uint64_t undo_size)
{
	const struct monsync_attr attr = { .count = count, .data_size = LOCKS * sizeof(*numbers), .undo_size = undo_size };
	struct monsync *set;

	must(!monsync_set_open(&set, NULL, 0, &attr));
	numbers = monsync_data(set, NULL);
	return set;
}

static int increment(const struct call *call)
{
	int err = monsync_set_save(call->obj, call->n, &numbers[call->n], sizeof(*numbers));

	numbers[call->n]++;
	return err;
}

#define INCREMENT(set, index) FUNCTION, set, index, .function = increment

TEST_F(set, each_lock_rolls_back_alone_after_a_death)
{
	struct monsync *set = new_logged_set(LOCKS, UNDO_SIZE);
	struct puppet *victim = PROCESS("V"), *other = PROCESS("O");

	for (int i = 997; i < LOCKS; i++)
		ASSERT_EQ(0, DO(victim, SET_WRITE_LOCK, set, i) ?: DO(victim, INCREMENT(set, i)) ?: DO(victim, INCREMENT(set, i)));
	ASSERT_EQ(0, DO(victim, SET_UNLOCK, set, 997) ?: DO(victim, SET_WRITE_LOCK, set, 997));
	ASSERT_EQ(0, DO(other, SET_WRITE_LOCK, set, 0) ?: DO(other, INCREMENT(set, 0)));
	puppet_kill(victim);
	for (int i = 997; i < LOCKS; i++) {
		ASSERT_EQ(2, numbers[i]);
		ASSERT_EQ(MONSYNC_OWNER_DIED, ME(SET_WRITE_LOCK, set, i));
		ASSERT_EQ(0, monsync_set_rollback(set, i) ?: ME(SET_UNLOCK, set, i));
		ASSERT_EQ(i == 997 ? 2 : 0, numbers[i]);
	}
	ASSERT_TRUE(numbers[0] == 1 && info_of(set).consistent);
}

TEST_F(set, every_way_of_giving_up_the_write_lock_commits)
{
	static const enum op commits[] = { SET_UNLOCK, SET_DOWNGRADE, SET_MARK_CONSISTENT };
	struct monsync *set = new_logged_set(LOCKS, UNDO_SIZE);
	struct puppet *p = PROCESS("P");

	for (uint32_t i = 0; i < ARRAY_SIZE(commits); i++) {
		ASSERT_EQ(0, DO(p, SET_WRITE_LOCK, set, i) ?: DO(p, INCREMENT(set, i)) ?: DO(p, commits[i], set, i));
		DO(p, SET_UNLOCK, set, i);
		ASSERT_EQ(0, ME(SET_WRITE_LOCK, set, i) ?: monsync_set_rollback(set, i));
		ASSERT_EQ(1, numbers[i]);
	}
}

TEST_F(set, a_refused_save_makes_only_that_locks_log_incomplete)
{
	struct monsync *set = new_logged_set(LOCKS, sizeof(*numbers));
	struct puppet *victim = PROCESS("V");

	for (int i = 0; i < 2; i++)
		ASSERT_EQ(0, DO(victim, SET_WRITE_LOCK, set, i) ?: DO(victim, INCREMENT(set, i)));
	ASSERT_EQ(-ENOSPC, DO(victim, INCREMENT(set, 0)));
	puppet_kill(victim);
	ASSERT_EQ(2 * MONSYNC_OWNER_DIED, ME(SET_WRITE_LOCK, set, 0) + ME(SET_WRITE_LOCK, set, 1));
	ASSERT_EQ(-ENOSPC, monsync_set_rollback(set, 0));
	ASSERT_EQ(-EOWNERDEAD, monsync_set_save(set, 1, numbers, 0));
	ASSERT_EQ(0, monsync_set_rollback(set, 1));
	ASSERT_TRUE(numbers[0] == 2 && !numbers[1]);
	ASSERT_EQ(1, monsync_set_inconsistent(set, NULL, 0));
}

TEST_F(set, an_owner_that_goes_on_without_a_repair_cannot_have_its_changes_erased)
{
	struct monsync *set = new_logged_set(LOCKS, UNDO_SIZE);
	struct puppet *victim = PROCESS("V"), *careless = PROCESS("C");

	ASSERT_EQ(0, DO(victim, SET_WRITE_LOCK, set, 7) ?: DO(victim, INCREMENT(set, 7)));
	puppet_kill(victim);
	ASSERT_EQ(MONSYNC_OWNER_DIED, DO(careless, SET_WRITE_LOCK, set, 7));
	ASSERT_EQ(-EOWNERDEAD, DO(careless, INCREMENT(set, 7)));
	ASSERT_EQ(0, DO(careless, SET_UNLOCK, set, 7));
	ASSERT_EQ(MONSYNC_OWNER_DIED, ME(SET_WRITE_LOCK, set, 7));
	ASSERT_EQ(-ENOSPC, monsync_set_rollback(set, 7));
	ASSERT_EQ(2, numbers[7]);
}

TEST_F(set, a_guard_rolls_back_after_a_death_and_at_a_break)
{
	struct monsync *set = new_logged_set(LOCKS, UNDO_SIZE);
	struct puppet *victim = PROCESS("V");
	int err;

	ASSERT_EQ(0, DO(victim, SET_WRITE_LOCK, set, 5) ?: DO(victim, INCREMENT(set, 5)));
	puppet_kill(victim);
	monsync_scoped(guard, err, monsync_guard_set_read(set, 5, MONSYNC_NOWAIT, NULL, NULL))
		ASSERT_EQ(0, numbers[5]);
	ASSERT_EQ(MONSYNC_OWNER_DIED, err);
	for (int keeps = 0; keeps < 2; keeps++) {
		monsync_atomically(guard, err, monsync_guard_set_write(set, 5, MONSYNC_NOWAIT, NULL, NULL)) {
			err = increment(&CALL(FUNCTION, set, 5));
			if (!keeps)
				break;
		}
		ASSERT_TRUE(!err && numbers[5] == keeps);
	}
}

static bool roll_back_and_fail(void *set)
{
	must(!monsync_set_save(set, 3, numbers, 8) && !monsync_set_rollback(set, 3));
	return false;
}

TEST_F(set, a_repair_function_may_save_and_its_failure_leaves_the_lock_inconsistent)
{
	struct monsync *set = new_logged_set(LOCKS, UNDO_SIZE);
	struct puppet *victim = PROCESS("V");

	ASSERT_EQ(0, DO(victim, SET_WRITE_LOCK, set, 3));
	puppet_kill(victim);
	ASSERT_EQ(MONSYNC_OWNER_DIED, ME(SET_WRITE_LOCK, set, 3));
	ASSERT_EQ(-EOWNERDEAD, monsync_repair(&(struct monsync_item){ set, MONSYNC_WRITE, 3 }, roll_back_and_fail, set));
	ASSERT_EQ(-EOWNERDEAD, monsync_set_save(set, 3, numbers, 0));
}

TEST(only_the_writer_of_that_lock_may_use_its_log)
{
	struct monsync *set = new_logged_set(LOCKS, UNDO_SIZE);

	ASSERT_EQ(0, monsync_set_write_lock(set, 1, MONSYNC_NOWAIT) ?: monsync_set_read_lock(set, 2, MONSYNC_NOWAIT));
	EXPECT_EQ(-EPERM, monsync_set_save(set, 0, numbers, 4));
	EXPECT_EQ(-EPERM, monsync_set_rollback(set, 2));
	EXPECT_EQ(-EINVAL, monsync_set_save(set, LOCKS, numbers, 4));
	EXPECT_EQ(-EINVAL, monsync_set_save(set, 1, numbers + LOCKS, 1));
	EXPECT_EQ(-EINVAL, monsync_save(set, numbers, 4));
	EXPECT_EQ(-EINVAL, monsync_rollback(set));
	EXPECT_EQ(-EINVAL, monsync_set_rollback(new_set(0, 1), 0));
	EXPECT_EQ(-ENOSPC, monsync_set_save(set, 1, numbers, UNDO_SIZE + 1));
	EXPECT_EQ(0, monsync_set_save(set, 1, numbers, UNDO_SIZE));
}

static long shared_kib(void)
{
	return atol(strstr(text_of("/proc/self/status"), "RssShmem:") + strlen("RssShmem:"));
}

TEST(a_log_takes_no_memory_until_it_is_used)
{
	struct monsync *set = new_logged_set(20000, 8192);
	long before = shared_kib();

	for (uint32_t i = 0; i < 20000; i++)
		ASSERT_EQ(0, monsync_set_write_lock(set, i, MONSYNC_NOWAIT) ?: monsync_set_rollback(set, i) ?:
			  monsync_set_unlock(set, i));
	ASSERT_GT(before + 1024, shared_kib());
	for (uint32_t i = 0; i < LOCKS; i++)
		ASSERT_EQ(0, monsync_set_write_lock(set, i, MONSYNC_NOWAIT) ?: increment(&CALL(FUNCTION, set, i)));
	ASSERT_LT(before + 2048, shared_kib());
}

TEST_HARNESS_MAIN
