// SPDX-License-Identifier: GPL-2.0
/* Who may overtake whom, and deadlines, for every kind of object. */
#include "support/suite.h"

FIXTURE_FOR_EACH_API(fairness);

/* On one CPU, the sleepers run in the order that they are woken. */
TEST_F(fairness, sleepers_are_woken_in_order)
{
	static const char * const states[] = { "A | B C", "B | C", "C" };
	struct lock *locks = new_locks(0);
	struct puppet *p[3];

	puppets_share_one_cpu();
	p[0] = PROCESS("A");
	p[1] = PROCESS("B");
	p[2] = PROCESS("C");
	for_each_lock(l, locks) {
		ASSERT_EQ(0, ME(TAKE(l)));
		for (int i = 0; i < 3; i++)
			ASSERT_TRUE(BLOCKS(p[i], TAKE(l)));
		ASSERT_EQ(0, ME(RELEASE(l)));
		for (int i = 0; i < 3; i++) {
			ASSERT_EQ(0, puppet_result(p[i]));
			ASSERT_STATE(states[i], l->obj);
			ASSERT_EQ(0, DO(p[i], RELEASE(l)));
		}
	}
}

/* On one CPU, A runs only while the test sleeps. */
TEST_F(fairness, woken_sleeper_is_overtaken_until_it_has_run_and_lost)
{
	struct lock *locks = new_locks(0);
	struct puppet *a;

	puppets_share_one_cpu();
	a = PROCESS("A");
	for_each_lock(l, locks) {
		ASSERT_EQ(0, ME(TAKE(l)));
		ASSERT_TRUE(BLOCKS(a, TAKE(l)));
		ASSERT_TRUE(await_impatience(l->obj));
		for (int i = 0; i < 3; i++)
			ASSERT_EQ(0, ME(RELEASE(l)) ?: ME(TAKE(l)));
		sched_yield();
		ASSERT_TRUE(is_reserved_for_handoff(variant->api[1], CALL(RELEASE(l)), CALL(TAKE(l))));
		ASSERT_EQ(0, puppet_result(a));
		ASSERT_EQ(0, DO(a, RELEASE(l)));
	}
}

TEST_F(fairness, where_asked_a_writer_stops_new_readers_even_while_it_gets_no_cpu)
{
	struct monsync *locks[] = { new_rwlock(MONSYNC_FIFO), new_rwlock(MONSYNC_PREFER_WRITERS) };
	struct puppet *w;

	puppets_share_one_cpu();
	w = PROCESS("W");
	for (int i = 0; i < ARRAY_SIZE(locks); i++) {
		ASSERT_EQ(0, ME(READ_LOCK, locks[i]));
		START(w, WRITE_LOCK, locks[i], .deadline = MONSYNC_FOREVER);
		sched_yield();
		ASSERT_STATE("me | W", locks[i]);
		ASSERT_EQ(0, ME(UNLOCK, locks[i]));
		for (uint64_t end = monsync_after_ms(50); monsync_after_ms(0) < end;)
			ASSERT_EQ(-ETIMEDOUT, ME(READ_LOCK, locks[i]));
		ASSERT_EQ(0, puppet_result(w));
	}
}

/* The loops below run in threads, and share these. */
static const struct lock *contested;
static _Atomic bool enough;
static pid_t next_in_line;

static int hog(const struct call *c)
{
	int err = 0;

	while (!err && !enough)
		err = perform(c->api, CALL(TAKE(contested), .deadline = MONSYNC_FOREVER)) ?:
		      perform(c->api, CALL(RELEASE(contested)));
	return err;
}

TEST_F(fairness, running_threads_do_not_starve_a_sleeper)
{
	struct puppet *hogs[2];

	hogs[0] = THREAD("A");
	hogs[1] = THREAD("B");
	for_each_lock(l, new_locks(0)) {
		contested = l;
		enough = false;
		ASSERT_EQ(0, ME(TAKE(l)));
		for (int i = 0; i < 2; i++)
			ASSERT_TRUE(BLOCKS(hogs[i], FUNCTION, l->obj, .function = hog));
		for (int round = 0; round < 10; round++) {
			ASSERT_EQ(0, ME(RELEASE(l)));
			ASSERT_EQ(0, ME(TAKE(l), .deadline = monsync_after_ms(PATIENCE_MS)));
		}
		enough = true;
		ASSERT_EQ(0, ME(RELEASE(l)));
		for (int i = 0; i < 2; i++)
			ASSERT_EQ(0, puppet_result(hogs[i]));
	}
}

static _Atomic unsigned int turns;

/* Run by two threads that pass a monitor to and fro, so quickly that each spins instead of sleeping. */
static int take_turns(const struct call *c)
{
	bool last = false;

	while (!last) {
		must(!perform(c->api, CALL(ENTER, c->obj, .deadline = MONSYNC_FOREVER)));
		while (turns % 2 != c->n && !enough)
			must(!perform(c->api, CALL(WAIT, c->obj, c->n, MONSYNC_FOREVER)));
		last = enough;
		turns++;
		must(!perform(c->api, CALL(SIGNAL, c->obj, !c->n)));
		must(!perform(c->api, CALL(LEAVE, c->obj)));
	}
	return 0;
}

static int wait_and_leave(const struct call *c)
{
	return perform(c->api, CALL(WAIT, c->obj, c->n, MONSYNC_FOREVER)) ?:
	       perform(c->api, CALL(LEAVE, c->obj));
}

TEST_F(fairness, signalled_sleepers_all_get_in_beside_a_spinning_pair)
{
	struct puppet *p[] = { THREAD("A"), THREAD("B"), THREAD("C") };
	struct puppet *pair[] = { THREAD("Ping"), THREAD("Pong") };

	for (int round = 0; round < 3; round++) {
		struct monsync *m = new_monitor(0);

		for (int i = 0; i < 3; i++) {
			ASSERT_EQ(0, DO(p[i], ENTER, m));
			ASSERT_TRUE(BLOCKS(p[i], FUNCTION, m, 2, .function = wait_and_leave));
		}
		enough = false;
		turns = 0;
		for (int i = 0; i < 2; i++)
			START(pair[i], FUNCTION, m, i, .function = take_turns);
		ASSERT_TRUE(eventually(turns > 200));
		ASSERT_EQ(0, ME(ENTER, m, .deadline = monsync_after_ms(PATIENCE_MS)));
		ASSERT_EQ(0, ME(BROADCAST, m, 2) ?: ME(LEAVE, m));
		for (int i = 0; i < 3; i++)
			ASSERT_EQ(0, puppet_result(p[i]));
		enough = true;
		ASSERT_EQ(0, puppet_result(pair[0]) ?: puppet_result(pair[1]));
	}
}

/* There are more waiters than the module wakes in one hold of the object's spinlock. */
TEST_F(fairness, broadcast_lets_every_waiter_in)
{
	struct monsync *m = new_monitor(0);
	struct puppet *p[70];

	for (int i = 0; i < ARRAY_SIZE(p); i++) {
		p[i] = THREAD("W");
		ASSERT_EQ(0, DO(p[i], ENTER, m));
		ASSERT_TRUE(BLOCKS(p[i], FUNCTION, m, 0, .function = wait_and_leave));
	}
	ASSERT_EQ(0, ME(ENTER, m) ?: ME(BROADCAST, m, 0) ?: ME(LEAVE, m));
	for (int i = 0; i < ARRAY_SIZE(p); i++)
		ASSERT_EQ(0, puppet_result(p[i]));
	ASSERT_STATE("", m);
}

/* Each holder notes who is first in the queue. Returns how often a different thread got the lock next. */
static int count_overtakes(const struct call *c)
{
	struct monsync_party parties[4];
	struct monsync_info info;
	int overtakes = 0;

	for (int round = 0; round < 30; round++) {
		must(!perform(c->api, CALL(TAKE(contested), .deadline = MONSYNC_FOREVER)));
		overtakes += next_in_line && next_in_line != gettid();
		must(!monsync_inspect(c->obj, &info, parties, ARRAY_SIZE(parties)));
		next_in_line = info.waiters ? parties[1].tid : 0;
		must(!perform(c->api, CALL(RELEASE(contested))));
	}
	return overtakes;
}

TEST_F(fairness, with_fifo_nobody_overtakes)
{
	struct puppet *p[] = { THREAD("A"), THREAD("B"), THREAD("C") };

	for_each_lock(l, new_locks(MONSYNC_FIFO)) {
		contested = l;
		ASSERT_EQ(0, ME(TAKE(l)));
		for (int i = 0; i < 3; i++)
			ASSERT_TRUE(BLOCKS(p[i], FUNCTION, l->obj, .function = count_overtakes));
		ASSERT_EQ(0, ME(RELEASE(l)));
		for (int i = 0; i < 3; i++)
			ASSERT_EQ(0, puppet_result(p[i]));
	}
}

static int enter_and_signal(const struct call *c)
{
	return perform(c->api, CALL(ENTER, c->obj, .deadline = MONSYNC_FOREVER)) ?:
	       perform(c->api, CALL(SIGNAL, c->obj, 0));
}

TEST_F(fairness, nobody_overtakes_the_urgent_queue)
{
	struct monsync *m = new_monitor(MONSYNC_HOARE);
	struct puppet *s = THREAD("S");

	for (int round = 0; round < 20; round++) {
		ASSERT_EQ(0, ME(ENTER, m));
		ASSERT_TRUE(BLOCKS(s, FUNCTION, m, .function = enter_and_signal));
		ASSERT_EQ(0, ME(WAIT, m, 0, MONSYNC_FOREVER));
		ASSERT_EQ(0, ME(LEAVE, m));
		ASSERT_EQ(-ETIMEDOUT, ME(ENTER, m));
		ASSERT_EQ(0, puppet_result(s));
		ASSERT_EQ(0, DO(s, LEAVE, m));
	}
}

TEST_F(fairness, with_fifo_no_writer_overtakes_the_readers_whose_turn_it_is)
{
	struct monsync *l = new_rwlock(MONSYNC_FIFO);
	struct puppet *r = THREAD("R");

	for (int round = 0; round < 20; round++) {
		ASSERT_EQ(0, ME(WRITE_LOCK, l));
		ASSERT_TRUE(BLOCKS(r, READ_LOCK, l));
		ASSERT_EQ(0, ME(UNLOCK, l));
		ASSERT_EQ(-ETIMEDOUT, ME(WRITE_LOCK, l));
		ASSERT_EQ(0, puppet_result(r));
		ASSERT_EQ(0, DO(r, UNLOCK, l));
	}
}

FIXTURE_FOR_BOTH_APIS(deadline);

TEST_F(deadline, what_is_free_is_granted_whatever_the_deadline)
{
	static const uint64_t deadlines[] = { MONSYNC_NOWAIT, 1, INT64_MAX, MONSYNC_FOREVER };

	for_each_lock(l, new_locks(0)) {
		for (int i = 0; i < ARRAY_SIZE(deadlines); i++) {
			ASSERT_EQ(0, ME(TAKE(l), .deadline = deadlines[i]));
			ASSERT_EQ(0, ME(RELEASE(l)));
		}
	}
}

/* The ups only wake A and B, who get no CPU. */
TEST_F(deadline, spare_tokens_are_granted_while_a_woken_waiter_has_yet_to_run)
{
	struct monsync *s = new_sem(0, 0, 0);
	struct puppet *a, *b;

	puppets_share_one_cpu();
	a = THREAD("A");
	b = THREAD("B");
	for (int round = 0; round < 10; round++) {
		START(a, DOWN, s, 1, MONSYNC_FOREVER);
		START(b, DOWN, s, 1, MONSYNC_FOREVER);
		sched_yield();
		ASSERT_EQ(0, ME(UP, s, 1) ?: ME(UP, s, 2));
		for (uint64_t end = SOON; monsync_after_ms(0) < end;)
			;
		ASSERT_EQ(0, ME(DOWN, s, 1));
		ASSERT_EQ(0, puppet_result(a) ?: puppet_result(b));
	}
}

TEST_F(deadline, timeout_is_never_early_and_leaves_the_queue)
{
	struct lock *locks = new_locks(0);
	struct puppet *a = PROCESS("A");

	for_each_lock(l, locks) {
		uint64_t deadline;

		ASSERT_EQ(0, DO(a, TAKE(l)));
		ASSERT_EQ(-ETIMEDOUT, ME(TAKE(l), .deadline = 1));
		deadline = monsync_after_ms(10);
		ASSERT_EQ(-ETIMEDOUT, ME(TAKE(l), .deadline = deadline));
		ASSERT_GE(monsync_after_ms(0), deadline);
		ASSERT_STATE("A", l->obj);
	}
}

TEST_F(deadline, distant_deadline_waits_for_the_grant)
{
	static const uint64_t deadlines[] = { INT64_MAX - 1, INT64_MAX + 1ULL, UINT64_MAX - 1 };
	struct monsync *s = new_sem(0, 0, 0);
	struct puppet *a = THREAD("A");

	for (int i = 0; i < ARRAY_SIZE(deadlines); i++) {
		ASSERT_TRUE(BLOCKS(a, DOWN, s, 1, deadlines[i]));
		ASSERT_EQ(0, ME(UP, s, 1));
		ASSERT_EQ(0, puppet_result(a));
	}
}

TEST(after_ms_is_on_the_monotonic_clock_and_saturates)
{
	uint64_t before = monsync_after_ms(1000), after;
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	after = monsync_after_ms(1000);
	ASSERT_LE(before, (now.tv_sec + 1) * 1000000000ULL + now.tv_nsec);
	ASSERT_GE(after, (now.tv_sec + 1) * 1000000000ULL + now.tv_nsec);
	ASSERT_EQ(MONSYNC_FOREVER, monsync_after_ms(UINT64_MAX));
	ASSERT_EQ(MONSYNC_FOREVER, monsync_after_ms(UINT64_MAX / 1000000));
}

TEST_HARNESS_MAIN
