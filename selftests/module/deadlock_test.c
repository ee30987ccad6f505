// SPDX-License-Identifier: GPL-2.0
/* Deadlock detection: exactly one call in each cycle fails with -EDEADLK, and no call fails without a cycle. */
#include "support/deadlocks.h"
#include "support/suite.h"

#define ENTERING(m) { m, MONSYNC_ENTER, 1 }
#define OF(first, second) .items = (struct monsync_item[]){ first, second }, .n = 2

PUPPET_FIXTURE(deadlock);
API_VARIANT(deadlock, mixed, LIBRARY, IOCTLS);

/* Puppet i holds monitor i, and wants the next monitor in the cycle. */
static void close_cycle(struct puppet **p, struct monsync **m, int size)
{
	for (int i = 0; i < size; i++)
		must(DO(p[i], ENTER, m[i]) == 0);
	for (int i = 0; i < size; i++)
		START(p[i], ENTER, m[(i + 1) % size], .deadline = MONSYNC_FOREVER);
}

TEST_F(deadlock, of_two_processes_one_loses_and_keeps_what_it_held)
{
	struct monsync *m[] = { new_monitor(0), new_monitor(0) };
	struct puppet *p[] = { PROCESS("A"), PROCESS("B"), NULL };
	int lost;

	close_cycle(p, m, 2);
	ASSERT_TRUE(eventually(first_to_return(p)));
	lost = first_to_return(p) - p;
	ASSERT_EQ(-EDEADLK, puppet_result(p[lost]));
	outlast_a_search();
	ASSERT_STATE(lost ? "B | A" : "A | B", m[lost]);
	ASSERT_STATE(lost ? "A" : "B", m[!lost]);
	ASSERT_EQ(0, DO(p[lost], LEAVE, m[lost]));
	ASSERT_EQ(0, puppet_result(p[!lost]));
	ASSERT_EQ(1, info_of(m[0]).deadlocks);
	ASSERT_EQ(1, info_of(m[1]).deadlocks);
}

#define CYCLE 12

TEST_F(deadlock, long_cycle_of_processes_and_threads_is_recorded_from_the_victim_on)
{
	struct puppet *p[CYCLE], *cast[CYCLE + 1] = { 0 }, *victim;
	struct monsync_step steps[CYCLE + 1];
	struct monsync *m[CYCLE];
	int first = 0;

	for (int i = 0; i < CYCLE; i++)
		m[i] = new_monitor(0);
	for (int i = 0; i < CYCLE; i++)
		cast[i] = p[i] = i < CYCLE / 2 ? PROCESS("P") : THREAD("T");
	ASSERT_EQ(0, monsync_last_deadlock(m[0], steps, CYCLE));
	close_cycle(p, m, CYCLE);
	victim = sole_victim(cast);
	ASSERT_TRUE(victim);
	while (p[first] != victim)
		first++;

	memset(steps, POISON_BYTE, sizeof(steps));
	ASSERT_EQ(-ERANGE, monsync_last_deadlock(m[0], steps, CYCLE - 1));
	ASSERT_EQ(POISON, steps[0].id);
	for (int i = 0; i < CYCLE; i++) {
		int at = (first + i) % CYCLE;

		ASSERT_EQ(CYCLE, monsync_last_deadlock(m[i], steps, CYCLE + 1));
		ASSERT_EQ(p[at]->pid, steps[i].pid);
		ASSERT_EQ(p[at]->tid, steps[i].tid);
		ASSERT_EQ(MONSYNC_ENTER, steps[i].op);
		ASSERT_EQ(info_of(m[(at + 1) % CYCLE]).id, steps[i].id);
	}
	ASSERT_EQ(POISON, steps[CYCLE].id);
}

TEST_F(deadlock, thread_that_waits_for_itself_through_another_handle)
{
	unsigned int flags = MONSYNC_CREATE | MONSYNC_TEMPORARY;
	struct monsync_step step;
	struct monsync *m;

	ASSERT_EQ(0, monsync_monitor_open(&m, own_name(), flags, NULL));
	ASSERT_EQ(0, ME(ENTER, m));
	ASSERT_EQ(-EDEADLK, ME(ENTER, open_named(own_name(), 0), .deadline = MONSYNC_FOREVER));
	ASSERT_EQ(1, monsync_last_deadlock(open_named(own_name(), MONSYNC_READ_ONLY), &step, 1));
	ASSERT_STREQ(own_name(), step.name);
}

static int request_write(const struct call *call)
{
	return monsync_request_start(call->obj, MONSYNC_WRITE, call->n);
}

TEST_F(deadlock, thread_that_waits_for_what_its_own_request_was_granted_in_a_set)
{
	struct monsync *set = new_set(0, 4);
	struct puppet *a = THREAD("A");

	ASSERT_LE(0, DO(a, FUNCTION, set, 2, .function = request_write));
	EXPECT_EQ(-EDEADLK, DO(a, SET_WRITE_LOCK, set, 2, MONSYNC_FOREVER));
}

TEST_F(deadlock, writer_that_waits_for_one_stuck_reader_among_live_ones)
{
	struct monsync *l = new_rwlock(0), *m = new_monitor(0);
	struct puppet *r = THREAD("R"), *w = THREAD("W"), *cast[] = { r, w, NULL };

	ASSERT_EQ(0, ME(READ_LOCK, l));
	ASSERT_EQ(0, DO(r, READ_LOCK, l));
	ASSERT_EQ(0, DO(w, ENTER, m));
	ASSERT_TRUE(BLOCKS(w, WRITE_LOCK, l));
	START(r, ENTER, m, .deadline = MONSYNC_FOREVER);
	ASSERT_TRUE(eventually(first_to_return(cast)));
	ASSERT_EQ(0, ME(UNLOCK, l));
	ASSERT_TRUE(sole_victim(cast));
}

TEST_F(deadlock, reader_held_back_by_a_waiting_writer)
{
	static const unsigned int policies[] = { 0, MONSYNC_PREFER_WRITERS, MONSYNC_FIFO };
	struct puppet *casts[3][4] = { 0 };
	struct monsync_step steps[3];
	struct monsync *locks[3];

	for (int i = 0; i < 3; i++) {
		struct puppet *first = THREAD("R1"), *w = THREAD("W"), *second = THREAD("R2");
		struct monsync *l = new_rwlock(policies[i]), *m = new_monitor(0);

		ASSERT_EQ(0, DO(first, READ_LOCK, l));
		ASSERT_TRUE(BLOCKS(w, WRITE_LOCK, l));
		ASSERT_EQ(0, DO(second, ENTER, m));
		ASSERT_TRUE(BLOCKS(second, READ_LOCK, l));
		START(first, ENTER, m, .deadline = MONSYNC_FOREVER);
		memcpy(casts[i], CAST(first, w, second), sizeof(casts[i]));
		locks[i] = l;
	}
	for (int i = 0; i < 3; i++) {
		ASSERT_TRUE(sole_victim(casts[i]));
		ASSERT_EQ(3, monsync_last_deadlock(locks[i], steps, 3));
		ASSERT_EQ(1, info_of(locks[i]).deadlocks);
	}
}

/* The waiter goes to sleep last, so it is the one that finds the cycle. */
TEST_F(deadlock, condition_waiter_is_never_the_victim)
{
	struct monsync *m = new_monitor(0), *x = new_monitor(0);
	struct puppet *w = PROCESS("W"), *owner = PROCESS("O");

	ASSERT_EQ(0, DO(w, ENTER, x));
	ASSERT_TRUE(puppet_waits_on(w, m, 0));
	puppet_hold_in_handler(w, SIG_RESTART);
	hold_and_enter(owner, m, x);
	puppet_leave_handler(w);
	ASSERT_EQ(-EDEADLK, puppet_result(owner));
	ASSERT_EQ(0, DO(owner, SIGNAL_LEAVE, m, 0));
	ASSERT_EQ(0, puppet_result(w));
}

TEST_F(deadlock, hoare_signaller_is_never_the_victim)
{
	struct monsync *m = new_monitor(MONSYNC_HOARE), *x = new_monitor(0);
	struct puppet *s = PROCESS("S"), *w = PROCESS("W");

	ASSERT_TRUE(puppet_waits_on(w, m, 0));
	ASSERT_EQ(0, DO(s, ENTER, x));
	ASSERT_EQ(0, DO(s, ENTER, m));
	ASSERT_TRUE(BLOCKS(s, SIGNAL, m, 0));
	ASSERT_EQ(0, puppet_result(w));
	ASSERT_EQ(-EDEADLK, DO(w, ENTER, x, .deadline = MONSYNC_FOREVER));
	ASSERT_EQ(0, DO(w, LEAVE, m));
	ASSERT_EQ(0, puppet_result(s));
}

TEST_F(deadlock, any_with_no_way_out_and_all_with_one_obstacle)
{
	struct puppet *casts[2][3] = { 0 };

	for (enum op op = ANY; op <= ALL; op++) {
		struct monsync *x = new_monitor(0), *y = new_monitor(0), *z = new_monitor(0);
		struct puppet *a = THREAD("A"), *b = THREAD("B");

		ASSERT_EQ(0, DO(a, ENTER, x));
		if (op == ANY)
			ASSERT_EQ(0, DO(b, ENTER, y));
		hold_and_enter(b, z, x);
		START(a, op, OF(ENTERING(y), ENTERING(z)), .deadline = MONSYNC_FOREVER);
		memcpy(casts[op - ANY], CAST(a, b), sizeof(casts[0]));
	}
	ASSERT_TRUE(sole_victim(casts[0]));
	ASSERT_TRUE(sole_victim(casts[1]));
}

TEST_F(deadlock, grant_to_a_pollable_request_closes_a_cycle_of_sleepers)
{
	struct monsync *x = new_monitor(0), *y = new_monitor(0);
	struct puppet *a = PROCESS("A"), *b = PROCESS("B");

	ASSERT_EQ(0, ME(ENTER, x));
	ASSERT_LE(0, DO(a, REQUEST, x, .what = ENTER));
	hold_and_enter(b, y, x);
	ASSERT_TRUE(BLOCKS(a, ENTER, y));
	outlast_a_search();
	ASSERT_STATE("me | A B", x);
	ASSERT_EQ(0, ME(LEAVE, x));
	ASSERT_TRUE(sole_victim(CAST(a, b)));
}

/* Each of these sets up something that looks like a cycle but is not, given free monitors @x and @y. */
typedef void lookalike_fn(struct puppet *a, struct puppet *b, struct monsync *x,
			  struct monsync *y);

static void other_threads_hold(struct puppet *a, struct puppet *b, struct monsync *x,
			       struct monsync *y)
{
	must(!DO(puppet_thread_of(a, "A2"), ENTER, x) && !DO(puppet_thread_of(b, "B2"), ENTER, y));
	must(BLOCKS(a, ENTER, y) && BLOCKS(b, ENTER, x));
}

static void one_has_a_deadline(struct puppet *a, struct puppet *b, struct monsync *x,
			       struct monsync *y)
{
	must(!DO(a, ENTER, x));
	hold_and_enter(b, y, x);
	must(BLOCKS(a, ENTER, y, .deadline = monsync_after_ms(10 * PATIENCE_MS)));
}

static void one_only_polls(struct puppet *a, struct puppet *b, struct monsync *x,
			   struct monsync *y)
{
	must(!DO(a, ENTER, x));
	hold_and_enter(b, y, x);
	must(DO(a, REQUEST, y, .what = ENTER) >= 0);
}

static void waiter_on_a_free_monitor(struct puppet *a, struct puppet *b, struct monsync *x,
				     struct monsync *y)
{
	must(!DO(a, ENTER, x) && puppet_waits_on(a, y, 0) && BLOCKS(b, ENTER, x));
}

static void any_has_a_live_way_out(struct puppet *a, struct puppet *b, struct monsync *x,
				   struct monsync *y)
{
	struct monsync *z = new_monitor(0);

	must(!monsync_enter(z, MONSYNC_NOWAIT) && !DO(a, ENTER, x));
	hold_and_enter(b, y, x);
	must(BLOCKS(a, ANY, OF(ENTERING(y), ENTERING(z))));
}

static void any_may_get_a_token(struct puppet *a, struct puppet *b, struct monsync *x,
				struct monsync *y)
{
	struct monsync_item token = { new_sem(0, 0, 0), MONSYNC_DOWN, 1 };

	must(!DO(a, ENTER, x));
	hold_and_enter(b, y, x);
	must(BLOCKS(a, ANY, OF(token, ENTERING(y))));
}

static void one_waits_for_a_token(struct puppet *a, struct puppet *b, struct monsync *x,
				  struct monsync *y)
{
	struct monsync *s = new_sem(0, 1, 1);

	must(!DO(a, ENTER, x) && !DO(b, BORROW, s, 1));
	must(BLOCKS(b, ENTER, x) && BLOCKS(a, BORROW, s, 1));
}

static void hold_was_released_in_the_page(struct puppet *a, struct puppet *b, struct monsync *x,
					  struct monsync *y)
{
	must(!DO(a, ENTER, x) && info_of(x).holders == 1 && !DO(a, LEAVE, x));
	must(!monsync_enter(x, MONSYNC_NOWAIT));
	hold_and_enter(b, y, x);
	must(BLOCKS(a, ENTER, y));
}

static void long_chain(struct puppet *a, struct puppet *b, struct monsync *x, struct monsync *y)
{
	struct monsync *wanted = x;

	must(!DO(a, ENTER, x));
	for (int i = 0; i < 20; i++) {
		struct monsync *held = new_monitor(0);

		hold_and_enter(puppet_thread("link", i % 2), held, wanted);
		wanted = held;
	}
	hold_and_enter(b, y, wanted);
}

/* The lookalikes run at the same time, since each has to wait for the deadlock search. */
TEST_F(deadlock, no_lookalike_is_taken_for_a_cycle)
{
	static lookalike_fn * const lookalikes[] = {
		other_threads_hold, one_has_a_deadline, one_only_polls, waiter_on_a_free_monitor,
		any_has_a_live_way_out, any_may_get_a_token, one_waits_for_a_token,
		hold_was_released_in_the_page, long_chain,
	};
	struct { struct puppet *a, *b; struct monsync *x, *y; } all[ARRAY_SIZE(lookalikes)], *c;

	for (int i = 0; i < ARRAY_SIZE(all); i++) {
		c = &all[i];
		c->x = new_monitor(0);
		c->y = new_monitor(0);
		c->a = lookalikes[i] == other_threads_hold ? PROCESS("A") : THREAD("A");
		c->b = THREAD("B");
		lookalikes[i](c->a, c->b, c->x, c->y);
	}
	for (int i = 0; i < 3; i++)
		outlast_a_search();
	for (c = all; c < all + ARRAY_SIZE(all); c++) {
		EXPECT_FALSE(puppet_returned(c->a) || puppet_returned(c->b) ||
			     info_of(c->x).deadlocks || info_of(c->y).deadlocks)
			TH_LOG("lookalike %td was taken for a cycle", c - all);
	}
}

TEST_HARNESS_MAIN
