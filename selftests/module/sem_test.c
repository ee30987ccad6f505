// SPDX-License-Identifier: GPL-2.0
/* Semaphores: down and up, borrow and give back. */
#include "support/suite.h"

#define ASSERT_VALUE(expected, sem) ASSERT_EQ(expected, info_of(sem).value)

FIXTURE_FOR_EACH_API(sem);

TEST_F(sem, up_in_one_process_ends_down_in_another)
{
	struct monsync *s = new_sem(0, 0, 0);
	struct puppet *a = PROCESS("A"), *b = PROCESS("B");

	ASSERT_EQ(-ETIMEDOUT, DO(a, DOWN, s, 1));
	ASSERT_TRUE(BLOCKS(a, DOWN, s, 1));
	ASSERT_EQ(0, DO(b, UP, s, 3));
	ASSERT_EQ(0, puppet_result(a));
	ASSERT_VALUE(2, s);
	ASSERT_TRUE(BLOCKS(b, DOWN, s, 3));
	ASSERT_EQ(0, DO(a, UP, s, 1));
	ASSERT_EQ(0, puppet_result(b));
	ASSERT_VALUE(0, s);
	ASSERT_STATE("", s);
}

TEST_F(sem, tokens_are_taken_all_at_once_or_not_at_all)
{
	struct monsync *s = new_sem(0, 2, 0);
	struct puppet *a = PROCESS("A");

	ASSERT_EQ(-ETIMEDOUT, DO(a, DOWN, s, 3));
	ASSERT_EQ(-ETIMEDOUT, DO(a, BORROW, s, 3, SOON));
	ASSERT_TRUE(BLOCKS(a, BORROW, s, 4));
	ASSERT_VALUE(2, s);
	ASSERT_EQ(0, ME(UP, s, 1));
	ASSERT_VALUE(3, s);
	ASSERT_STATE("| A*4", s);
	ASSERT_EQ(0, ME(UP, s, 1));
	ASSERT_EQ(0, puppet_result(a));
	ASSERT_VALUE(0, s);
	ASSERT_STATE("A*4", s);
}

TEST_F(sem, one_up_wakes_every_waiter_that_fits_in_order)
{
	struct monsync *s = new_sem(0, 0, 0);
	struct puppet *a, *b, *c;

	puppets_share_one_cpu(); /* so that they run in the order that they are woken */
	a = THREAD("A");
	b = THREAD("B");
	c = THREAD("C");
	ASSERT_TRUE(BLOCKS(a, DOWN, s, 2));
	ASSERT_TRUE(BLOCKS(b, DOWN, s, 1));
	ASSERT_TRUE(BLOCKS(c, DOWN, s, 2));
	ASSERT_EQ(0, ME(UP, s, 4));
	ASSERT_EQ(0, puppet_result(a));
	ASSERT_EQ(0, puppet_result(b));
	ASSERT_STATE("| C*2", s);
	ASSERT_VALUE(1, s);
}

TEST_F(sem, small_requests_do_not_starve_a_large_one)
{
	struct monsync *s = new_sem(0, 2, 0);
	struct puppet *large = PROCESS("large");

	ASSERT_EQ(0, ME(BORROW, s, 1));
	ASSERT_TRUE(BLOCKS(large, DOWN, s, 2));
	ASSERT_TRUE(await_impatience(s));
	ASSERT_EQ(-ETIMEDOUT, ME(DOWN, s, 1));
	ASSERT_EQ(-ETIMEDOUT, ME(BORROW, s, 1));
	ASSERT_TRUE(is_reserved_for_handoff(variant->api[1], CALL(GIVE_BACK, s, 1),
					    CALL(BORROW, s, 1)));
	ASSERT_EQ(0, puppet_result(large));
}

TEST_F(sem, large_request_does_not_hold_up_one_that_came_before_it)
{
	struct monsync *s = new_sem(0, 0, 0);
	struct puppet *small = PROCESS("small"), *large = PROCESS("large");

	ASSERT_TRUE(BLOCKS(small, DOWN, s, 1));
	ASSERT_TRUE(BLOCKS(large, DOWN, s, 2));
	ASSERT_TRUE(await_impatience(s));
	ASSERT_EQ(0, ME(UP, s, 1));
	ASSERT_EQ(0, puppet_result(small));
}

/* On one CPU, R is woken and loses the race. By then, tokens have been reserved for H, which is behind R. */
TEST_F(sem, large_request_that_is_woken_and_loses_still_goes_first)
{
	struct monsync *s = new_sem(0, 5, 0);
	struct puppet *r, *h;

	puppets_share_one_cpu();
	r = PROCESS("R");
	h = PROCESS("H");
	ASSERT_EQ(0, ME(BORROW, s, 5));
	ASSERT_TRUE(BLOCKS(r, BORROW, s, 5) && BLOCKS(h, BORROW, s, 2));
	ASSERT_TRUE(await_impatience(s));
	ASSERT_EQ(0, ME(GIVE_BACK, s, 5) ?: ME(BORROW, s, 1));
	sched_yield();
	ASSERT_EQ(-ETIMEDOUT, ME(BORROW, s, 1));
	ASSERT_EQ(0, ME(GIVE_BACK, s, 1));
	ASSERT_EQ(0, puppet_result(r));
}

TEST_F(sem, large_request_that_gives_up_lets_the_next_through)
{
	struct monsync *s = new_sem(MONSYNC_FIFO, 1, 0);
	struct puppet *large = THREAD("large"), *small = THREAD("small");

	ASSERT_TRUE(BLOCKS(large, DOWN, s, 2));
	ASSERT_TRUE(BLOCKS(small, DOWN, s, 1));
	puppet_signal(large, SIG_INTERRUPT);
	ASSERT_EQ(-EINTR, puppet_result(large));
	ASSERT_EQ(0, puppet_result(small));
	ASSERT_VALUE(0, s);
}

TEST_F(sem, any_thread_of_the_borrower_gives_back_and_nobody_else)
{
	struct monsync *s = new_sem(0, 5, 0);
	struct puppet *a = PROCESS("A"), *thread = puppet_thread_of(a, "T");

	ASSERT_EQ(0, DO(a, BORROW, s, 1));
	ASSERT_EQ(0, DO(thread, BORROW, s, 1));
	ASSERT_EQ(0, DO(a, BORROW, s, 2));
	ASSERT_EQ(-EPERM, ME(GIVE_BACK, s, 1));
	ASSERT_EQ(-EPERM, DO(a, GIVE_BACK, s, 5));
	ASSERT_STATE("A*4", s);
	ASSERT_EQ(0, DO(thread, GIVE_BACK, s, 3));
	ASSERT_STATE("A", s);
	ASSERT_EQ(0, DO(puppet_thread_of(a, "new"), GIVE_BACK, s, 1));
	ASSERT_EQ(-EPERM, DO(a, GIVE_BACK, s, 1));
	ASSERT_STATE("", s);
	ASSERT_VALUE(5, s);
}

TEST_F(sem, free_plus_borrowed_tokens_never_pass_max)
{
	struct monsync *s = new_sem(0, 3, 4);
	struct puppet *a = THREAD("A");

	ASSERT_EQ(-EOVERFLOW, ME(UP, s, 2));
	ASSERT_EQ(0, ME(UP, s, 1));
	for (int borrowed = 1; borrowed <= 4; borrowed++) {
		ASSERT_EQ(0, DO(a, BORROW, s, 1));
		ASSERT_EQ(-EOVERFLOW, DO(a, UP, s, 1));
		ASSERT_EQ(-EOVERFLOW, ME(UP, s, 1));
		ASSERT_VALUE(4 - borrowed, s);
	}
	ASSERT_EQ(0, DO(a, GIVE_BACK, s, 4));
	ASSERT_VALUE(4, s);
}

FIXTURE_FOR_BOTH_APIS(sem_rules);

TEST_F(sem_rules, default_max_is_int32_max)
{
	struct monsync *s = new_sem(0, 0, 0);

	ASSERT_EQ(-EOVERFLOW, ME(UP, s, UINT32_MAX));
	ASSERT_EQ(0, ME(UP, s, INT32_MAX));
	ASSERT_EQ(-EOVERFLOW, ME(UP, s, 1));
	ASSERT_EQ(0, ME(BORROW, s, INT32_MAX));
	ASSERT_EQ(-EOVERFLOW, ME(UP, s, 1));
	ASSERT_EQ(0, ME(GIVE_BACK, s, INT32_MAX));
	ASSERT_EQ(0, ME(DOWN, s, INT32_MAX));
	ASSERT_VALUE(0, s);
}

TEST_F(sem_rules, no_tokens_or_more_than_max_is_einval)
{
	struct monsync *s = new_sem(0, 3, 3);

	ASSERT_EQ(0, ME(BORROW, s, 1));
	ASSERT_EQ(-EINVAL, ME(DOWN, s, 0));
	ASSERT_EQ(-EINVAL, ME(UP, s, 0));
	ASSERT_EQ(-EINVAL, ME(BORROW, s, 0));
	ASSERT_EQ(-EINVAL, ME(GIVE_BACK, s, 0));
	ASSERT_EQ(-EINVAL, ME(DOWN, s, 4, MONSYNC_FOREVER));
	ASSERT_EQ(-EINVAL, ME(BORROW, s, 4, MONSYNC_FOREVER));
	ASSERT_STATE("me", s);
	ASSERT_VALUE(2, s);
}

TEST_F(sem_rules, down_is_not_a_loan)
{
	struct monsync *s = new_sem(0, 1, 1);

	ASSERT_EQ(0, ME(DOWN, s, 1));
	ASSERT_EQ(-EPERM, ME(GIVE_BACK, s, 1));
	ASSERT_STATE("", s);
	ASSERT_VALUE(0, s);
}

TEST_F(sem, a_reduction_takes_free_tokens_at_once_and_borrowed_ones_ahead_of_every_waiter)
{
	struct monsync *s = new_sem(0, 5, 5);
	struct puppet *a = PROCESS("A"), *b = PROCESS("B"), *waiter = PROCESS("W");

	ASSERT_EQ(0, DO(a, BORROW, s, 1) ?: DO(b, BORROW, s, 3));
	ASSERT_EQ(-EINVAL, ME(REDUCE, s, 6));
	ASSERT_EQ(0, ME(REDUCE, s, 4));
	ASSERT_EQ(-EINVAL, ME(REDUCE, s, 2));
	ASSERT_TRUE(!monsync_sem_value(s) && info_of(s).owed == 3);
	ASSERT_TRUE(BLOCKS(waiter, BORROW, s, 1));
	ASSERT_EQ(0, DO(b, GIVE_BACK, s, 1));
	puppet_kill(b);
	ASSERT_STATE("A | W", s);
	ASSERT_EQ(0, DO(a, GIVE_BACK, s, 1));
	ASSERT_EQ(0, puppet_result(waiter));
	ASSERT_EQ(-ETIMEDOUT, ME(BORROW, s, 1));
}

TEST_F(sem, a_reduction_cannot_have_a_token_that_is_granted_to_a_down)
{
	struct monsync *s = new_sem(0, 1, 0);
	int request = ME(REQUEST, s, 1, .what = DOWN);

	ASSERT_EQ(-EINVAL, ME(REDUCE, s, 1));
	ASSERT_EQ(0, ME(CANCEL, .n = request) ?: ME(REDUCE, s, 1));
}

TEST_F(sem, an_up_pays_what_is_owed_first)
{
	struct monsync *s = new_sem(0, 2, 3);
	struct puppet *a = PROCESS("A");

	ASSERT_EQ(0, DO(a, BORROW, s, 2) ?: ME(REDUCE, s, 2) ?: ME(UP, s, 1));
	ASSERT_EQ(-ETIMEDOUT, ME(DOWN, s, 1));
	ASSERT_EQ(-EOVERFLOW, ME(UP, s, 3));
	ASSERT_EQ(0, ME(UP, s, 2));
	ASSERT_EQ(1, monsync_sem_value(s));
	ASSERT_EQ(0, DO(a, GIVE_BACK, s, 2));
	ASSERT_EQ(3, monsync_sem_value(s));
}

TEST_HARNESS_MAIN
