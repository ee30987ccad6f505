// SPDX-License-Identifier: GPL-2.0
/* The C scope guard. */
#include <monsync_guard.h>

#include "support/suite.h"

FIXTURE_FOR_LIBRARY(guard);

static bool succeed(void *calls)
{
	++*(int *)calls;
	return true;
}

static bool give_in(void *calls)
{
	return !succeed(calls);
}

static int holders_before_return(struct monsync *monitor)
{
	int err;

	monsync_scoped(guard, err, monsync_guard_enter(monitor, MONSYNC_FOREVER, NULL, NULL))
		return info_of(monitor).holders;
	return err;
}

TEST_F(guard, every_way_out_releases)
{
	struct monsync *monitor = new_monitor(0), *sem = new_sem(0, 3, 0);
	int err = 1, runs = 0;

	ASSERT_EQ(1, holders_before_return(monitor));
	ASSERT_STATE("", monitor);

	monsync_scoped(guard, err, monsync_guard_borrow(sem, 2, MONSYNC_NOWAIT)) {
		ASSERT_STATE("me*2", sem);
		ASSERT_EQ(0, err);
		runs++;
		err = 42;
	}
	ASSERT_EQ(42, err);
	monsync_scoped(guard, err, monsync_guard_borrow(sem, 3, MONSYNC_NOWAIT)) {
		runs++;
		break;
	}
	ASSERT_EQ(2, runs);
	ASSERT_EQ(3, info_of(sem).value);
}

TEST_F(guard, a_failure_skips_the_block_and_releases_nothing)
{
	struct monsync *monitor = new_monitor(0);
	int err = 0;

	ASSERT_EQ(0, ME(ENTER, monitor));
	monsync_scoped(guard, err, monsync_guard_enter(monitor, MONSYNC_NOWAIT, NULL, NULL))
		ASSERT_TRUE(false);
	ASSERT_EQ(-EDEADLK, err);
	ASSERT_STATE("me", monitor);
}

TEST_F(guard, an_early_release_is_the_only_one)
{
	struct monsync *monitor = new_monitor(0);
	int err = 0;

	monsync_scoped(guard, err, monsync_guard_enter(monitor, MONSYNC_NOWAIT, NULL, NULL)) {
		ASSERT_EQ(0, monsync_guard_signal_leave(&guard, 0));
		ASSERT_EQ(0, ME(ENTER, monitor));
		monsync_guard_release(&guard);
	}
	ASSERT_STATE("me", monitor);
}

TEST_F(guard, a_dead_owner_skips_the_block_until_repaired)
{
	const struct {
		__typeof__(monsync_guard_enter) *take;
		struct monsync *obj;
		enum op killed;
		uint32_t held;
	} ways[] = {
		{ monsync_guard_enter, new_monitor(0), ENTER, MONSYNC_ENTER },
		{ monsync_guard_write, new_rwlock(0), WRITE_LOCK, MONSYNC_WRITE },
		{ monsync_guard_read, new_rwlock(0), WRITE_LOCK, MONSYNC_READ },
	};

	for (size_t i = 0; i < ARRAY_SIZE(ways); i++) {
		struct monsync *obj = ways[i].obj;
		struct puppet *owner = PROCESS("A");
		struct monsync_party holder = { 0 };
		struct monsync_info info = { 0 };
		int err = 0, calls = 0;

		ASSERT_EQ(0, DO(owner, ways[i].killed, obj));
		puppet_kill(owner);
		monsync_scoped(guard, err, ways[i].take(obj, MONSYNC_FOREVER, NULL, NULL))
			ASSERT_TRUE(false);
		ASSERT_EQ(-EOWNERDEAD, err);
		monsync_scoped(guard, err, ways[i].take(obj, MONSYNC_FOREVER, give_in, &calls))
			ASSERT_TRUE(false);
		ASSERT_EQ(-EOWNERDEAD, err);
		ASSERT_STATE("", obj);

		monsync_scoped(guard, err, ways[i].take(obj, MONSYNC_FOREVER, succeed, &calls))
			ASSERT_EQ(0, monsync_inspect(obj, &info, &holder, 1));
		ASSERT_EQ(MONSYNC_OWNER_DIED, err);
		ASSERT_EQ(2, calls);
		ASSERT_EQ(ways[i].held, holder.op);
		ASSERT_TRUE(info.consistent);
		ASSERT_STATE("", obj);
	}
}

static void *end_inside(void *monitor)
{
	must(!monsync_enter(monitor, MONSYNC_FOREVER));
	return NULL;
}

TEST_F(guard, a_death_during_a_wait_is_repaired_or_reported)
{
	for (int can = 0; can <= 1; can++) {
		monsync_repair_fn *repair = can ? succeed : give_in;
		struct monsync *m = new_monitor(0);
		int err = 0, calls = 0;
		pthread_t victim;

		monsync_scoped(guard, err, monsync_guard_enter(m, MONSYNC_NOWAIT, repair, &calls)) {
			ASSERT_EQ(0, pthread_create(&victim, NULL, end_inside, m));
			err = monsync_guard_wait(&guard, 0, MONSYNC_FOREVER);
			ASSERT_STATE("me", m);
			pthread_join(victim, NULL);
		}
		ASSERT_EQ(can ? MONSYNC_OWNER_DIED : -EOWNERDEAD, err);
		ASSERT_EQ(1, calls);
		ASSERT_EQ(can, info_of(m).consistent);
		ASSERT_STATE("", m);
	}
}

TEST_HARNESS_MAIN
