// SPDX-License-Identifier: GPL-2.0
/* Monitors: entering, conditions, and the three ways to signal. */
#include "support/deadlocks.h"
#include "support/suite.h"
#include "support/tasks.h"

FIXTURE_FOR_EACH_API(monitor);

TEST_F(monitor, admits_one_at_a_time)
{
	struct monsync *m = new_monitor(0);
	struct puppet *a = PROCESS("A"), *b = PROCESS("B");

	ASSERT_EQ(0, DO(a, ENTER, m));
	ASSERT_EQ(-ETIMEDOUT, DO(b, ENTER, m));
	ASSERT_STATE("A", m);
	ASSERT_TRUE(BLOCKS(b, ENTER, m));
	ASSERT_STATE("A | B", m);
	ASSERT_EQ(0, DO(a, LEAVE, m));
	ASSERT_EQ(0, puppet_result(b));
	ASSERT_EQ(-ETIMEDOUT, DO(a, ENTER, m));
	ASSERT_STATE("B", m);
	ASSERT_EQ(0, DO(b, LEAVE, m));
	ASSERT_STATE("", m);
}

TEST_F(monitor, wait_releases_every_level_and_gets_them_back)
{
	struct monsync *m = new_monitor(MONSYNC_RECURSIVE);
	struct puppet *a = PROCESS("A");

	for (int level = 0; level < 3; level++)
		ASSERT_EQ(0, DO(a, ENTER, m));
	ASSERT_TRUE(BLOCKS(a, WAIT, m, 0));
	ASSERT_STATE("| A@0", m);
	ASSERT_EQ(0, ME(ENTER, m));
	ASSERT_EQ(0, ME(SIGNAL, m, 0));
	ASSERT_EQ(0, ME(LEAVE, m));
	ASSERT_EQ(0, puppet_result(a));
	for (int level = 0; level < 3; level++) {
		ASSERT_STATE("A", m);
		ASSERT_EQ(0, DO(a, LEAVE, m));
	}
	ASSERT_STATE("", m);
	ASSERT_EQ(-EPERM, DO(a, LEAVE, m));
}

TEST_F(monitor, each_condition_is_a_fifo_queue_of_its_own)
{
	struct monsync *m = new_monitor(0);
	struct puppet *a = PROCESS("A"), *b = PROCESS("B"), *c = PROCESS("C");

	ASSERT_TRUE(puppet_waits_on(a, m, 1023));
	ASSERT_TRUE(puppet_waits_on(b, m, 0));
	ASSERT_TRUE(puppet_waits_on(c, m, 1023));
	ASSERT_EQ(0, ME(ENTER, m));
	ASSERT_EQ(0, ME(SIGNAL, m, 31));
	ASSERT_STATE("me | B@0 A@1023 C@1023", m);
	ASSERT_EQ(0, ME(SIGNAL, m, 1023));
	ASSERT_STATE("me | A B@0 C@1023", m);
	ASSERT_EQ(0, ME(SIGNAL, m, 1023));
	ASSERT_STATE("me | A C B@0", m);
	ASSERT_EQ(0, ME(SIGNAL, m, 0));
	ASSERT_STATE("me | A C B", m);
}

TEST_F(monitor, mesa_signaller_carries_on_and_waiter_enters_later)
{
	struct monsync *m = new_monitor(MONSYNC_FIFO);
	struct puppet *s = PROCESS("S"), *w = PROCESS("W"), *e = PROCESS("E");

	ASSERT_TRUE(puppet_waits_on(w, m, 5));
	ASSERT_EQ(0, DO(s, ENTER, m));
	ASSERT_TRUE(BLOCKS(e, ENTER, m));
	ASSERT_EQ(0, DO(s, SIGNAL, m, 5));
	ASSERT_STATE("S | E W", m);
	ASSERT_EQ(0, DO(s, LEAVE, m));
	ASSERT_EQ(0, puppet_result(e));
	ASSERT_STATE("E | W", m);
	ASSERT_EQ(0, DO(e, LEAVE, m));
	ASSERT_EQ(0, puppet_result(w));
	ASSERT_STATE("W", m);
}

/* Nothing inspects between the signals, since that would deliver a posted signal. */
TEST_F(monitor, signals_and_broadcasts_of_one_visit_all_arrive_in_order)
{
	struct monsync *m = new_monitor(MONSYNC_FIFO);
	struct puppet *s = THREAD("S"), *a = THREAD("A"), *b = THREAD("B");
	struct puppet *c = THREAD("C"), *d = THREAD("D");

	ASSERT_TRUE(puppet_waits_on(a, m, 1));
	ASSERT_TRUE(puppet_waits_on(b, m, 1));
	ASSERT_TRUE(puppet_waits_on(c, m, 2));
	ASSERT_TRUE(puppet_waits_on(d, m, 2));
	ASSERT_EQ(0, DO(s, ENTER, m));
	ASSERT_EQ(0, DO(s, SIGNAL, m, 2));
	ASSERT_EQ(0, DO(s, BROADCAST, m, 1));
	ASSERT_EQ(0, DO(s, SIGNAL, m, 1));
	START(s, WAIT, m, 1, MONSYNC_FOREVER);
	ASSERT_EQ(0, puppet_result(c));
	ASSERT_STATE("C | A B S@1 D@2", m);

	ASSERT_EQ(0, DO(c, BROADCAST, m, 2));
	ASSERT_EQ(0, DO(c, LEAVE, m));
	ASSERT_EQ(0, puppet_result(a));
	ASSERT_STATE("A | B D S@1", m);
}

TEST_F(monitor, timed_out_waiter_returns_inside_and_takes_no_signal)
{
	struct monsync *m = new_monitor(MONSYNC_FIFO);
	struct puppet *s = PROCESS("S"), *a = PROCESS("A"), *b = PROCESS("B");

	ASSERT_EQ(0, DO(a, ENTER, m));
	ASSERT_TRUE(BLOCKS(b, ENTER, m));
	ASSERT_TRUE(BLOCKS(s, ENTER, m));
	START(a, WAIT, m, 0, SOON);
	ASSERT_EQ(0, puppet_result(b));
	AWAIT_STATE("B | S A", m);
	ASSERT_TRUE(BLOCKS(b, WAIT, m, 0));
	ASSERT_EQ(0, puppet_result(s));
	ASSERT_EQ(0, DO(s, SIGNAL, m, 0));
	ASSERT_STATE("S | A B", m);
	ASSERT_EQ(0, DO(s, LEAVE, m));
	ASSERT_EQ(-ETIMEDOUT, puppet_result(a));
	ASSERT_EQ(0, DO(a, LEAVE, m));
	ASSERT_EQ(0, puppet_result(b));
}

/*
 * The library only posts this signal in the page, and nobody calls the module
 * until the deadline has woken W. A round counts if the signal was in time.
 */
TEST_F(monitor, signal_beats_a_later_timeout)
{
	struct monsync *m = new_monitor(0);
	struct puppet *s = PROCESS("S"), *w = PROCESS("W");
	bool in_time = false;

	for (uint64_t ms = 40; !in_time; ms *= 4) {
		uint64_t deadline;
		long sleeps;
		int result;

		ASSERT_EQ(0, DO(w, ENTER, m));
		ASSERT_TRUE(BLOCKS(s, ENTER, m));
		deadline = monsync_after_ms(ms);
		START(w, WAIT, m, 0, deadline);
		ASSERT_EQ(0, puppet_result(s));
		ASSERT_EQ(0, DO(s, SIGNAL, m, 0));
		ASSERT_TRUE(await_sleep(w));
		sleeps = sleeps_of(w);
		in_time = monsync_after_ms(0) < deadline;
		ASSERT_TRUE(!in_time || eventually(sleeps_of(w) > sleeps));
		ASSERT_EQ(0, DO(s, LEAVE, m));
		result = puppet_result(w);
		ASSERT_TRUE(result == 0 || (!in_time && result == -ETIMEDOUT));
		ASSERT_EQ(0, DO(w, LEAVE, m));
	}
}

/* The waiter's own search for a deadlock is then the first to come upon the signal. */
TEST_F(monitor, signal_reaches_a_waiter_however_long_the_signaller_stays)
{
	struct monsync *m = new_monitor(0);
	struct puppet *s = PROCESS("S"), *w = PROCESS("W");

	ASSERT_TRUE(puppet_waits_on(w, m, 0));
	ASSERT_EQ(0, DO(s, ENTER, m) ?: DO(s, SIGNAL, m, 0));
	outlast_a_search();
	ASSERT_EQ(0, DO(s, LEAVE, m));
	ASSERT_EQ(0, puppet_result(w));
}

TEST_F(monitor, hoare_order_is_waiter_signaller_entrant)
{
	struct monsync *m = new_monitor(MONSYNC_HOARE);
	struct puppet *s = PROCESS("S"), *w = PROCESS("W"), *e = PROCESS("E");

	ASSERT_TRUE(puppet_waits_on(w, m, 0));
	ASSERT_EQ(0, DO(s, ENTER, m));
	ASSERT_TRUE(BLOCKS(e, ENTER, m));
	ASSERT_EQ(0, DO(s, SIGNAL, m, 1));
	ASSERT_EQ(-EINVAL, DO(s, BROADCAST, m, 0));
	ASSERT_EQ(-EINVAL, DO(s, BROADCAST, m, 1));
	ASSERT_STATE("S | E W@0", m);

	ASSERT_TRUE(BLOCKS(s, SIGNAL, m, 0));
	ASSERT_EQ(0, puppet_result(w));
	ASSERT_STATE("W | S! E", m);
	ASSERT_EQ(0, DO(w, LEAVE, m));
	ASSERT_EQ(0, puppet_result(s));
	ASSERT_STATE("S | E", m);
	ASSERT_EQ(0, DO(s, LEAVE, m));
	ASSERT_EQ(0, puppet_result(e));
	ASSERT_STATE("E", m);
}

TEST_F(monitor, hoare_signallers_resume_in_order_with_every_level)
{
	struct monsync *m = new_monitor(MONSYNC_HOARE | MONSYNC_RECURSIVE);
	struct puppet *s = THREAD("S"), *a = THREAD("A"), *b = THREAD("B");

	ASSERT_TRUE(puppet_waits_on(a, m, 0));
	ASSERT_TRUE(puppet_waits_on(b, m, 0));
	ASSERT_EQ(0, DO(s, ENTER, m));
	ASSERT_EQ(0, DO(s, ENTER, m));
	ASSERT_TRUE(BLOCKS(s, SIGNAL, m, 0));
	ASSERT_EQ(0, puppet_result(a));
	ASSERT_TRUE(BLOCKS(a, SIGNAL, m, 0));
	ASSERT_EQ(0, puppet_result(b));
	ASSERT_STATE("B | S! A!", m);
	ASSERT_TRUE(BLOCKS(b, WAIT, m, 0));
	ASSERT_EQ(0, puppet_result(s));
	ASSERT_EQ(0, DO(s, LEAVE, m));
	ASSERT_STATE("S | A! B@0", m);
	ASSERT_EQ(0, DO(s, LEAVE, m));
	ASSERT_EQ(0, puppet_result(a));
}

TEST_F(monitor, signal_leave_passes_it_straight_to_the_first_waiter)
{
	struct monsync *kinds[] = { new_monitor(0), new_monitor(MONSYNC_HOARE) };

	for (int i = 0; i < 2; i++) {
		struct puppet *s = THREAD("S"), *a = THREAD("A");
		struct puppet *b = THREAD("B"), *e = THREAD("E");
		struct monsync *m = kinds[i];

		ASSERT_TRUE(puppet_waits_on(a, m, 0));
		ASSERT_TRUE(puppet_waits_on(b, m, 0));
		ASSERT_EQ(0, DO(s, ENTER, m));
		ASSERT_TRUE(BLOCKS(e, ENTER, m));
		ASSERT_EQ(0, DO(s, SIGNAL_LEAVE, m, 0));
		ASSERT_EQ(0, puppet_result(a));
		ASSERT_STATE("A | E B@0", m);
		ASSERT_EQ(0, DO(a, SIGNAL_LEAVE, m, 1));
		ASSERT_EQ(0, puppet_result(e));
		ASSERT_STATE("E | B@0", m);
	}
}

#define ITEMS 100

static struct { int item; bool full; } *slot;

/* Passes 0 to ITEMS - 1 through one slot, as producer or consumer. Returns the errors. */
static int pass_items(const struct call *c)
{
	bool producer = c->n;
	int errors = 0;

	for (int i = 0; i < ITEMS; i++) {
		errors += !!perform(c->api, CALL(ENTER, c->obj, .deadline = MONSYNC_FOREVER));
		if (slot->full == producer)
			errors += !!perform(c->api, CALL(WAIT, c->obj, producer, MONSYNC_FOREVER));
		errors += slot->full == producer;
		slot->item += producer ? i : -i;
		slot->full = producer;
		errors += !!perform(c->api, CALL(SIGNAL, c->obj, !producer));
		errors += !!perform(c->api, CALL(LEAVE, c->obj));
	}
	return errors;
}

TEST_F(monitor, under_hoare_if_is_enough)
{
	struct monsync *m = new_monitor(MONSYNC_HOARE);
	struct puppet *workers[4];

	slot = shared_memory(sizeof(*slot));
	for (int i = 0; i < 4; i++) {
		workers[i] = PROCESS("worker");
		START(workers[i], FUNCTION, m, i / 2, .function = pass_items);
	}
	for (int i = 0; i < 4; i++)
		ASSERT_EQ(0, puppet_result(workers[i]));
	ASSERT_EQ(0, slot->item);
	ASSERT_STATE("", m);
}

FIXTURE_FOR_LIBRARY(after_broadcast);

/* On one CPU, W is woken for a free monitor, and by the time that it runs, O is inside. */
static void lose_the_race_back_in(struct monsync *m, struct puppet *w, struct puppet *owner)
{
	must(puppet_waits_on(w, m, 0));
	must(!monsync_enter(m, MONSYNC_NOWAIT) && !monsync_broadcast(m, 0));
	START(owner, ENTER, m);
	must(!monsync_leave(m) && !puppet_result(owner));
	sched_yield();
}

TEST_F(after_broadcast, waiter_returns_inside_with_every_level_whatever_interrupts_it)
{
	struct monsync *m = new_monitor(MONSYNC_RECURSIVE);
	struct puppet *w, *owner;

	puppets_share_one_cpu();
	w = PROCESS("W");
	owner = PROCESS("O");
	ASSERT_EQ(0, DO(w, ENTER, m));
	lose_the_race_back_in(m, w, owner);
	for (int i = 0; i < 2; i++) {
		puppet_signal(w, i ? SIG_INTERRUPT : SIG_RESTART);
		AWAIT_STATE("O | W", m);
	}
	ASSERT_EQ(0, DO(owner, LEAVE, m));
	ASSERT_EQ(0, puppet_result(w));
	ASSERT_EQ(0, DO(w, LEAVE, m));
	ASSERT_STATE("W", m);
}

TEST_F(after_broadcast, waiter_is_told_of_a_death_on_its_way_back_in)
{
	struct monsync *m = new_monitor(0);
	struct puppet *w, *owner;

	puppets_share_one_cpu();
	w = PROCESS("W");
	owner = PROCESS("O");
	lose_the_race_back_in(m, w, owner);
	puppet_kill(owner);
	ASSERT_EQ(MONSYNC_OWNER_DIED, puppet_result(w));
	ASSERT_STATE("W", m);
}

/* W has been woken, and does not run before the test sleeps. */
TEST_F(after_broadcast, waiter_is_told_of_a_death_that_is_repaired_before_it_is_back_in)
{
	struct monsync *m = new_monitor(0), *doomed;
	struct puppet *w;

	puppets_share_one_cpu();
	w = PROCESS("W");
	ASSERT_EQ(0, monsync_reopen(&doomed, m, 0));
	ASSERT_EQ(0, ME(ENTER, doomed) ?: ME(LEAVE, doomed));
	ASSERT_TRUE(puppet_waits_on(w, m, 0));
	ASSERT_EQ(0, ME(ENTER, m) ?: ME(BROADCAST, m, 0) ?: ME(LEAVE, m));
	ASSERT_EQ(0, ME(ENTER, doomed));
	monsync_close(doomed);
	if (ME(ENTER, m) == MONSYNC_OWNER_DIED)
		ASSERT_EQ(0, ME(MARK_CONSISTENT, m) ?: ME(LEAVE, m));
	ASSERT_EQ(MONSYNC_OWNER_DIED, puppet_result(w));
}

TEST_F(after_broadcast, waiter_on_its_way_back_in_is_no_victim_of_a_deadlock)
{
	struct monsync *m = new_monitor(0), *x = new_monitor(0);
	struct puppet *w, *owner;

	puppets_share_one_cpu();
	w = PROCESS("W");
	owner = PROCESS("O");
	ASSERT_EQ(0, DO(w, ENTER, x));
	lose_the_race_back_in(m, w, owner);
	ASSERT_EQ(-EDEADLK, DO(owner, ENTER, x, .deadline = MONSYNC_FOREVER));
	ASSERT_EQ(0, DO(owner, LEAVE, m));
	ASSERT_EQ(0, puppet_result(w));
}

FIXTURE_FOR_BOTH_APIS(monitor_rules);

TEST_F(monitor_rules, only_the_thread_inside_may_act)
{
	static const enum op ops[] = {
		LEAVE, WAIT, SIGNAL, BROADCAST, SIGNAL_LEAVE, MARK_CONSISTENT
	};
	struct monsync *m = new_monitor(0);

	ASSERT_EQ(0, ME(ENTER, m));
	ASSERT_EQ(0, ME(LEAVE, m));
	for (int i = 0; i < ARRAY_SIZE(ops); i++)
		ASSERT_EQ(-EPERM, ME(ops[i], m, 0, MONSYNC_FOREVER));
	ASSERT_EQ(0, DO(THREAD("T"), ENTER, m));
	for (int i = 0; i < ARRAY_SIZE(ops); i++)
		ASSERT_EQ(-EPERM, ME(ops[i], m, 0, MONSYNC_FOREVER));
	ASSERT_STATE("T", m);
}

TEST_F(monitor_rules, entering_twice_is_edeadlk_and_keeps_the_hold)
{
	struct monsync *m = new_monitor(0);

	ASSERT_EQ(0, ME(ENTER, m));
	ASSERT_EQ(-EDEADLK, ME(ENTER, m));
	ASSERT_EQ(-EDEADLK, ME(ENTER, m, .deadline = MONSYNC_FOREVER));
	ASSERT_STATE("me", m);
	ASSERT_EQ(0, ME(LEAVE, m));
	ASSERT_STATE("", m);
}

TEST_F(monitor_rules, conditions_end_at_1023)
{
	static const enum op ops[] = { WAIT, SIGNAL, BROADCAST, SIGNAL_LEAVE };
	struct monsync *m = new_monitor(0);

	ASSERT_EQ(0, ME(ENTER, m));
	for (int i = 0; i < ARRAY_SIZE(ops); i++) {
		ASSERT_EQ(-EINVAL, ME(ops[i], m, 1024, MONSYNC_FOREVER));
		ASSERT_EQ(-EINVAL, ME(ops[i], m, UINT32_MAX, MONSYNC_FOREVER));
		ASSERT_STATE("me", m);
	}
}

TEST_F(monitor_rules, signal_with_no_waiter_is_forgotten)
{
	struct monsync *m = new_monitor(0);
	uint64_t deadline = SOON;

	ASSERT_EQ(0, ME(ENTER, m));
	ASSERT_EQ(0, ME(SIGNAL, m, 0));
	ASSERT_EQ(0, ME(BROADCAST, m, 0));
	ASSERT_EQ(-ETIMEDOUT, ME(WAIT, m, 0, deadline));
	ASSERT_GE(monsync_after_ms(0), deadline);
	ASSERT_STATE("me", m);
}

TEST_F(monitor_rules, wait_with_nowait_never_leaves)
{
	struct monsync *m = new_monitor(MONSYNC_FIFO);

	ASSERT_EQ(0, ME(ENTER, m));
	ASSERT_TRUE(BLOCKS(THREAD("E"), ENTER, m));
	ASSERT_EQ(-ETIMEDOUT, ME(WAIT, m, 0, MONSYNC_NOWAIT));
	ASSERT_STATE("me | E", m);
}

TEST_F(monitor_rules, signal_leave_returns_outside_from_any_level)
{
	struct monsync *m = new_monitor(MONSYNC_RECURSIVE);

	ASSERT_EQ(0, ME(ENTER, m));
	ASSERT_EQ(0, ME(ENTER, m));
	ASSERT_EQ(0, ME(SIGNAL_LEAVE, m, 0));
	ASSERT_STATE("", m);
	ASSERT_EQ(-EPERM, ME(LEAVE, m));
}

TEST_HARNESS_MAIN
