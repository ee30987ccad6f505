// SPDX-License-Identifier: GPL-2.0
/* What the survivors see when a holder, a waiter or a signaller is killed. */
#include <sys/resource.h>

#include "support/suite.h"

FIXTURE_FOR_EACH_API(recovery);

TEST_F(recovery, killed_condition_waiter_does_not_hang_a_broadcast)
{
	struct monsync *m = new_monitor(0);
	struct puppet *a = PROCESS("A"), *b = PROCESS("B");

	ASSERT_TRUE(puppet_waits_on(a, m, 0));
	ASSERT_TRUE(puppet_waits_on(b, m, 0));
	puppet_kill(a);
	for (int round = 0; round < 3; round++) {
		ASSERT_EQ(0, ME(ENTER, m));
		ASSERT_EQ(0, ME(BROADCAST, m, 0));
		ASSERT_EQ(0, ME(LEAVE, m));
		ASSERT_EQ(0, puppet_result(b));
		ASSERT_TRUE(BLOCKS(b, WAIT, m, 0));
		ASSERT_STATE("| B@0", m);
	}
}

TEST_F(recovery, killed_reader_is_just_dropped)
{
	struct monsync *l = new_rwlock(0);
	struct puppet *r = PROCESS("R"), *w = PROCESS("W");

	ASSERT_EQ(0, DO(r, READ_LOCK, l));
	ASSERT_EQ(0, DO(r, READ_LOCK, l));
	ASSERT_TRUE(BLOCKS(w, WRITE_LOCK, l));
	puppet_kill(r);
	ASSERT_EQ(0, puppet_result(w));
	ASSERT_STATE("W", l);
}

TEST_F(recovery, killed_writer_is_reported_until_a_writer_repairs)
{
	struct monsync *l = new_rwlock(0);
	struct puppet *w = PROCESS("W"), *r = PROCESS("R");

	ASSERT_EQ(0, DO(w, WRITE_LOCK, l));
	ASSERT_TRUE(BLOCKS(r, READ_LOCK, l));
	puppet_kill(w);
	ASSERT_EQ(MONSYNC_OWNER_DIED, puppet_result(r));
	ASSERT_EQ(MONSYNC_OWNER_DIED, DO(r, READ_LOCK, l));
	ASSERT_EQ(0, DO(r, UNLOCK, l));
	ASSERT_EQ(-EPERM, DO(r, MARK_CONSISTENT, l));
	ASSERT_EQ(MONSYNC_OWNER_DIED, DO(r, TRY_UPGRADE, l));
	ASSERT_EQ(0, DO(r, UNLOCK, l));
	ASSERT_EQ(MONSYNC_OWNER_DIED, ME(WRITE_LOCK, l));
	ASSERT_EQ(0, ME(MARK_CONSISTENT, l));
	ASSERT_EQ(0, ME(UNLOCK, l));
	ASSERT_EQ(0, DO(r, READ_LOCK, l));
}

TEST_F(recovery, killed_borrower_returns_its_loans_and_no_other_tokens)
{
	struct monsync *s = new_sem(0, 6, 0);
	struct puppet *a = PROCESS("A"), *b = PROCESS("B");

	ASSERT_EQ(0, DO(a, BORROW, s, 1));
	ASSERT_EQ(0, DO(a, BORROW, s, 3));
	ASSERT_EQ(0, DO(a, GIVE_BACK, s, 1));
	ASSERT_EQ(0, DO(a, DOWN, s, 2));
	ASSERT_EQ(0, DO(a, UP, s, 1));
	ASSERT_TRUE(BLOCKS(b, BORROW, s, 4));
	puppet_kill(a);
	ASSERT_EQ(0, puppet_result(b));
	ASSERT_STATE("B*4", s);
	ASSERT_EQ(1, info_of(s).value);
}

TEST_F(recovery, killed_owner_is_freed_while_its_forked_child_lives)
{
	struct lock *locks = new_locks(0);
	struct puppet *parent = PROCESS("P"), *child;

	for_each_lock(l, locks)
		ASSERT_EQ(0, DO(parent, TAKE(l)));
	child = puppet_child_of(parent, "C");
	puppet_kill(parent);
	for_each_lock(l, locks) {
		ASSERT_EQ(l->after_death, ME(TAKE(l)));
		ASSERT_EQ(0, ME(RELEASE(l)));
		ASSERT_EQ(l->after_death, DO(child, TAKE(l)));
	}
}

TEST_F(recovery, killed_owner_is_reported_until_someone_repairs)
{
	struct monsync *m = new_monitor(MONSYNC_RECURSIVE);
	struct puppet *a = PROCESS("A"), *b = PROCESS("B");

	ASSERT_EQ(0, DO(a, ENTER, m));
	ASSERT_EQ(0, DO(a, MARK_CONSISTENT, m));
	ASSERT_EQ(0, DO(a, ENTER, m));
	ASSERT_TRUE(BLOCKS(b, ENTER, m));
	puppet_kill(a);
	ASSERT_EQ(MONSYNC_OWNER_DIED, puppet_result(b));
	ASSERT_EQ(0, DO(b, LEAVE, m));
	ASSERT_EQ(MONSYNC_OWNER_DIED, DO(b, ENTER, m));
	puppet_kill(b);

	ASSERT_EQ(MONSYNC_OWNER_DIED, ME(ENTER, m));
	ASSERT_EQ(MONSYNC_OWNER_DIED, ME(ENTER, m));
	ASSERT_EQ(0, ME(MARK_CONSISTENT, m));
	ASSERT_EQ(0, ME(LEAVE, m));
	ASSERT_EQ(0, ME(LEAVE, m));
	ASSERT_STATE("", m);
	ASSERT_EQ(0, ME(ENTER, m));
}

TEST_F(recovery, owner_death_wakes_every_waiter_even_after_a_repair)
{
	struct monsync *m = new_monitor(MONSYNC_FIFO);
	struct puppet *owner = PROCESS("O"), *a = THREAD("A"), *b = THREAD("B");

	ASSERT_TRUE(puppet_waits_on(a, m, 0));
	ASSERT_TRUE(puppet_waits_on(b, m, 1023));
	ASSERT_EQ(0, DO(owner, ENTER, m));
	puppet_kill(owner);
	ASSERT_EQ(MONSYNC_OWNER_DIED, puppet_result(a));
	ASSERT_STATE("A | B", m);
	ASSERT_EQ(0, DO(a, MARK_CONSISTENT, m));
	ASSERT_EQ(0, DO(a, LEAVE, m));
	ASSERT_EQ(MONSYNC_OWNER_DIED, puppet_result(b));
	ASSERT_STATE("B", m);
}

#define MANY_LOCKS 3000

static struct monsync *many[MANY_LOCKS];

static int enter_many(const struct call *c)
{
	int err = 0;

	for (int i = 0; !err && i < MANY_LOCKS; i++)
		err = perform(i % 4 ? LIBRARY : IOCTLS, CALL(ENTER, many[i]));
	return err;
}

TEST(killed_owner_of_3000_locks_frees_them_all)
{
	struct rlimit files = { MANY_LOCKS + 100, MANY_LOCKS + 100 };
	struct puppet *owner;

	ASSERT_EQ(0, setrlimit(RLIMIT_NOFILE, &files));
	for (int i = 0; i < MANY_LOCKS; i++)
		many[i] = new_monitor(0);
	owner = puppet_process("owner", LIBRARY);
	ASSERT_EQ(0, DO(owner, FUNCTION, .function = enter_many));
	puppet_kill(owner);
	for (int i = 0; i < MANY_LOCKS; i++)
		ASSERT_EQ(MONSYNC_OWNER_DIED, perform(IOCTLS, CALL(ENTER, many[i])));
}

FIXTURE_FOR_BOTH_APIS(death);

TEST_F(death, killed_waiter_is_just_dropped)
{
	struct lock *locks = new_locks(MONSYNC_FIFO);
	struct puppet *b = PROCESS("B");

	for_each_lock(l, locks) {
		struct puppet *a = PROCESS("A");

		ASSERT_EQ(0, ME(TAKE(l)));
		ASSERT_TRUE(BLOCKS(a, TAKE(l)));
		ASSERT_TRUE(BLOCKS(b, TAKE(l)));
		puppet_kill(a);
		ASSERT_STATE("me | B", l->obj);
		ASSERT_EQ(0, ME(RELEASE(l)));
		ASSERT_EQ(0, puppet_result(b));
	}
}

/* The kill comes first, so the waiter never sees a grant that reaches it. */
TEST_F(death, grant_to_a_dying_waiter_passes_on)
{
	struct monsync *s = new_sem(MONSYNC_FIFO, 0, 0), *m = new_monitor(MONSYNC_FIFO);
	struct puppet *a = PROCESS("A"), *a2 = puppet_thread_of(a, "A2");
	struct puppet *b = THREAD("B"), *b2 = THREAD("B2");

	ASSERT_EQ(0, ME(ENTER, m));
	ASSERT_TRUE(BLOCKS(a, DOWN, s, 1) && BLOCKS(b, DOWN, s, 1));
	ASSERT_TRUE(BLOCKS(a2, ENTER, m) && BLOCKS(b2, ENTER, m));
	ASSERT_EQ(0, kill(a->pid, SIGKILL));
	ASSERT_EQ(0, ME(UP, s, 1));
	ASSERT_EQ(0, ME(LEAVE, m));
	ASSERT_EQ(0, puppet_result(b));
	ASSERT_EQ(0, puppet_result(b2));
	ASSERT_EQ(0, info_of(s).value);
}

TEST_F(death, hold_is_judged_as_it_is_at_the_death)
{
	struct monsync *down = new_rwlock(0), *up = new_rwlock(0), *left = new_monitor(0);
	struct puppet *a = PROCESS("A");

	ASSERT_EQ(0, DO(a, WRITE_LOCK, down));
	ASSERT_EQ(0, DO(a, DOWNGRADE, down));
	ASSERT_EQ(0, DO(a, READ_LOCK, up));
	ASSERT_EQ(0, DO(a, TRY_UPGRADE, up));
	ASSERT_EQ(0, DO(a, ENTER, left));
	ASSERT_EQ(0, DO(a, LEAVE, left));
	puppet_kill(a);
	ASSERT_EQ(0, ME(WRITE_LOCK, down));
	ASSERT_EQ(MONSYNC_OWNER_DIED, ME(WRITE_LOCK, up));
	ASSERT_EQ(0, ME(ENTER, left));
}

TEST_F(death, owner_died_replaces_a_timeout_an_interruption_or_a_signal)
{
	struct monsync *m = new_monitor(MONSYNC_FIFO);
	struct puppet *late = THREAD("L"), *interrupted = THREAD("I"), *signalled = THREAD("S");
	struct puppet *owner = PROCESS("O"), *order[] = { late, interrupted, signalled };

	ASSERT_TRUE(puppet_waits_on(interrupted, m, 0));
	ASSERT_TRUE(puppet_waits_on(signalled, m, 0));
	ASSERT_EQ(0, DO(late, ENTER, m));
	ASSERT_TRUE(BLOCKS(owner, ENTER, m));
	START(late, WAIT, m, 0, SOON);
	ASSERT_EQ(0, puppet_result(owner));
	AWAIT_STATE("O | L I@0 S@0", m);
	puppet_signal(interrupted, SIG_INTERRUPT);
	AWAIT_STATE("O | L I S@0", m);
	ASSERT_EQ(0, DO(owner, SIGNAL, m, 0));
	puppet_kill(owner);
	for (int i = 0; i < ARRAY_SIZE(order); i++) {
		ASSERT_EQ(MONSYNC_OWNER_DIED, puppet_result(order[i]));
		ASSERT_EQ(0, DO(order[i], LEAVE, m));
	}
}

TEST_F(death, wait_and_hoare_signal_do_not_report_an_earlier_death)
{
	struct monsync *m = new_monitor(MONSYNC_HOARE);
	struct puppet *owner = PROCESS("O"), *w = THREAD("W"), *s = THREAD("S");

	ASSERT_EQ(0, DO(owner, ENTER, m));
	puppet_kill(owner);
	ASSERT_EQ(MONSYNC_OWNER_DIED, DO(w, ENTER, m));
	ASSERT_EQ(-ETIMEDOUT, DO(w, WAIT, m, 0, SOON));
	ASSERT_TRUE(BLOCKS(w, WAIT, m, 0));
	ASSERT_EQ(MONSYNC_OWNER_DIED, DO(s, ENTER, m));
	ASSERT_TRUE(BLOCKS(s, SIGNAL, m, 0));
	ASSERT_EQ(0, puppet_result(w));
	ASSERT_EQ(0, DO(w, LEAVE, m));
	ASSERT_EQ(0, puppet_result(s));
}

TEST_F(death, hoare_signal_reports_the_death_of_the_waiter_inside)
{
	struct monsync *m = new_monitor(MONSYNC_HOARE);
	struct puppet *w = PROCESS("W"), *s = THREAD("S"), *e = THREAD("E");

	ASSERT_TRUE(puppet_waits_on(w, m, 0));
	ASSERT_EQ(0, DO(s, ENTER, m));
	ASSERT_TRUE(BLOCKS(e, ENTER, m));
	ASSERT_TRUE(BLOCKS(s, SIGNAL, m, 0));
	ASSERT_EQ(0, puppet_result(w));
	puppet_kill(w);
	ASSERT_EQ(MONSYNC_OWNER_DIED, puppet_result(s));
	ASSERT_STATE("S | E", m);
	ASSERT_FALSE(info_of(m).consistent);
}

TEST_F(death, killed_hoare_signaller_wakes_the_waiters_and_leaves_it_consistent)
{
	struct monsync *m = new_monitor(MONSYNC_HOARE);
	struct puppet *s = PROCESS("S"), *a = THREAD("A"), *b = THREAD("B");

	ASSERT_TRUE(puppet_waits_on(a, m, 0));
	ASSERT_TRUE(puppet_waits_on(b, m, 1));
	ASSERT_EQ(0, DO(s, ENTER, m));
	ASSERT_TRUE(BLOCKS(s, SIGNAL, m, 0));
	ASSERT_EQ(0, puppet_result(a));
	puppet_kill(s);
	ASSERT_STATE("A | B", m);
	ASSERT_EQ(0, DO(a, LEAVE, m));
	ASSERT_EQ(MONSYNC_OWNER_DIED, puppet_result(b));
	ASSERT_EQ(0, DO(b, LEAVE, m));
	ASSERT_EQ(0, ME(ENTER, m));
	ASSERT_EQ(1, info_of(m).deaths);
}

TEST_F(death, mesa_signal_to_a_killed_waiter_goes_to_the_next)
{
	struct monsync *m = new_monitor(0);
	struct puppet *a = PROCESS("A"), *b = THREAD("B"), *c = THREAD("C");

	ASSERT_TRUE(puppet_waits_on(a, m, 0));
	ASSERT_TRUE(puppet_waits_on(b, m, 0));
	ASSERT_TRUE(puppet_waits_on(c, m, 0));
	ASSERT_EQ(0, ME(ENTER, m));
	ASSERT_EQ(0, ME(SIGNAL, m, 0));
	puppet_kill(a);
	ASSERT_EQ(0, ME(LEAVE, m));
	ASSERT_EQ(0, puppet_result(b));
	ASSERT_STATE("B | C@0", m);
}

TEST_F(death, broadcast_to_a_killed_waiter_goes_to_nobody)
{
	struct monsync *m = new_monitor(0);
	struct puppet *a = PROCESS("A"), *b = THREAD("B");

	ASSERT_TRUE(puppet_waits_on(a, m, 0));
	puppet_stop(a);
	ASSERT_EQ(0, DO(b, ENTER, m));
	ASSERT_EQ(0, DO(b, BROADCAST, m, 0));
	ASSERT_TRUE(BLOCKS(b, WAIT, m, 0));
	puppet_kill(a);
	ASSERT_STATE("| B@0", m);
}

TEST_F(death, monitor_handed_to_a_killed_waiter_goes_to_the_next)
{
	struct monsync *m = new_monitor(MONSYNC_HOARE);
	struct puppet *a = PROCESS("A"), *b = THREAD("B"), *s = THREAD("S");

	ASSERT_TRUE(puppet_waits_on(a, m, 0));
	ASSERT_TRUE(puppet_waits_on(b, m, 0));
	puppet_stop(a);
	ASSERT_EQ(0, DO(s, ENTER, m));
	ASSERT_TRUE(BLOCKS(s, SIGNAL, m, 0));
	ASSERT_STATE("A | S! B@0", m);
	puppet_kill(a);
	ASSERT_EQ(0, puppet_result(b));
	ASSERT_STATE("B | S!", m);
	ASSERT_EQ(0, DO(b, LEAVE, m));
	ASSERT_EQ(0, puppet_result(s));
	ASSERT_TRUE(info_of(m).consistent);
}

TEST_HARNESS_MAIN
