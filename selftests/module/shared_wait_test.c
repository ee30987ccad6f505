// SPDX-License-Identifier: GPL-2.0
/* One request on a condition that stands for all the tasks of an event loop. */
#include "support/suite.h"
#include "support/system.h"

static struct monsync_wakeups share(int request, enum monsync_share action)
{
	struct monsync_wakeups wakeups;

	must(!monsync_request_share(request, action, &wakeups));
	return wakeups;
}

static int start_waiters(struct monsync *monitor, int count)
{
	int request;

	must(!monsync_enter(monitor, MONSYNC_FOREVER));
	request = monsync_request_start(monitor, MONSYNC_WAIT, 0);
	share(request, MONSYNC_LOOK);
	while (--count)
		share(request, MONSYNC_ADD_WAITER);
	must(!monsync_leave(monitor));
	return request;
}

static void wake(struct monsync *monitor, int (*how)(struct monsync *, unsigned int), int times)
{
	must(!monsync_enter(monitor, MONSYNC_FOREVER));
	while (times--)
		must(!how(monitor, 0));
	must(!monsync_leave(monitor));
}

FIXTURE_FOR_LIBRARY(shared);

TEST_F(shared, it_counts_as_many_signals_as_it_has_waiters)
{
	struct monsync *m = new_monitor(0);
	int request = start_waiters(m, 4);

	ASSERT_FALSE(is_readable(request, 0));
	wake(m, monsync_signal, 2);
	ASSERT_TRUE(is_readable(request, 0));
	ASSERT_EQ(2, share(request, MONSYNC_DROP_WAITER).signals);
	ASSERT_FALSE(is_readable(request, 0));
	wake(m, monsync_signal, 5);
	ASSERT_EQ(1, share(request, MONSYNC_LOOK).signals);
	ASSERT_STATE("", m);
}

TEST_F(shared, it_takes_turns_with_other_waiters)
{
	struct monsync *m = new_monitor(0);
	struct puppet *a = PROCESS("A");
	int request = start_waiters(m, 3);

	ASSERT_TRUE(puppet_waits_on(a, m, 0));
	wake(m, monsync_signal, 2);
	ASSERT_EQ(0, puppet_result(a));
	ASSERT_EQ(1, share(request, MONSYNC_LOOK).signals);
}

TEST_F(shared, a_broadcast_or_a_death_wakes_all_of_its_waiters)
{
	struct monsync *m = new_monitor(0);
	struct puppet *victim = PROCESS("V");
	int request = start_waiters(m, 3);
	struct monsync_wakeups wakeups;

	wake(m, monsync_broadcast, 1);
	wakeups = share(request, MONSYNC_LOOK);
	ASSERT_TRUE(wakeups.broadcast && !wakeups.owner_died && !wakeups.signals);
	ASSERT_STATE("", m);

	request = start_waiters(m, 3);
	ASSERT_EQ(0, DO(victim, ENTER, m));
	puppet_kill(victim);
	ASSERT_TRUE(is_readable(request, PATIENCE_MS));
	wakeups = share(request, MONSYNC_LOOK);
	ASSERT_TRUE(wakeups.broadcast && wakeups.owner_died);
}

TEST_F(shared, a_signal_that_is_not_used_goes_to_the_next_waiter)
{
	struct monsync *m = new_monitor(0);
	struct puppet *a = PROCESS("A"), *b = PROCESS("B"), *c = PROCESS("C");
	int request = start_waiters(m, 3);

	wake(m, monsync_signal, 3);
	ASSERT_TRUE(puppet_waits_on(a, m, 0) && puppet_waits_on(b, m, 0) && puppet_waits_on(c, m, 0));
	share(request, MONSYNC_USE_SIGNAL);
	ASSERT_STATE("| A@0 B@0 C@0", m);
	share(request, MONSYNC_PASS_SIGNAL);
	ASSERT_EQ(0, puppet_result(a));
	ASSERT_EQ(0, DO(a, LEAVE, m));
	ASSERT_EQ(0, close(request));
	ASSERT_EQ(0, puppet_result(b));
	ASSERT_STATE("B | C@0", m);
}

TEST_F(shared, misuse_is_refused)
{
	struct monsync *m = new_monitor(0);
	int request = start_waiters(m, 1), enter = monsync_request_start(new_monitor(0), MONSYNC_ENTER, 1);
	struct monsync_wakeups wakeups;

	EXPECT_EQ(-EPERM, monsync_request_share(request, MONSYNC_ADD_WAITER, &wakeups));
	EXPECT_EQ(-EINVAL, monsync_request_share(request, MONSYNC_USE_SIGNAL, &wakeups));
	EXPECT_EQ(-EINVAL, monsync_request_share(request, MONSYNC_PASS_SIGNAL + 1, &wakeups));
	EXPECT_EQ(-EINVAL, monsync_request_share(request, MONSYNC_LOOK, NULL));
	EXPECT_EQ(-EINVAL, monsync_request_share(enter, MONSYNC_LOOK, &wakeups));
	ASSERT_STATE("| me@0", m);
	ASSERT_EQ(0, monsync_request_cancel(request));
	EXPECT_EQ(-EALREADY, monsync_request_share(request, MONSYNC_LOOK, &wakeups));
}

TEST_HARNESS_MAIN
