// SPDX-License-Identifier: GPL-2.0
/* Barriers. Through the ioctls, a party waits with a request. */
#include <stdatomic.h>

#include "support/suite.h"
#include "support/system.h"
#include "support/tasks.h"

FIXTURE_FOR_EACH_API(barrier);

static bool arrives(struct puppet *p, struct monsync *b)
{
	uint32_t before = info_of(b).waiters;

	START(p, BARRIER_WAIT, b, 0, MONSYNC_FOREVER);
	return await_waiters(b, before + 1);
}

TEST_F(barrier, the_last_party_releases_the_others)
{
	struct monsync *b = new_barrier(3);
	struct puppet *p = PROCESS("P"), *t = THREAD("T");

	for (int round = 0; round < 3; round++) {
		ASSERT_TRUE(arrives(p, b) && arrives(t, b));
		ASSERT_EQ(2, info_of(b).value);
		ASSERT_EQ(MONSYNC_BARRIER_LAST, ME(BARRIER_WAIT, b));
		ASSERT_EQ(0, puppet_result(p) ?: puppet_result(t));
	}
	ASSERT_EQ(2, info_of(b).members);
	ASSERT_EQ(MONSYNC_BARRIER_LAST, ME(BARRIER_WAIT, new_barrier(1)));
}

#define PARTIES	6
#define ROUNDS	300

static atomic_int *arrivals;

static int run_rounds(const struct call *call)
{
	int lasts = 0, result;

	for (int round = 1; round <= ROUNDS; round++) {
		++*arrivals;
		do {
			result = perform(call->api, CALL(BARRIER_WAIT, call->obj, 0, monsync_after_ms(round % 30 ? 9999 : 1)));
		} while (result == -ETIMEDOUT);
		must(result >= 0 && *arrivals >= round * PARTIES && *arrivals < (round + 1) * PARTIES);
		lasts += result == MONSYNC_BARRIER_LAST;
	}
	return lasts;
}

TEST_F(barrier, no_party_gets_ahead_even_if_waits_keep_timing_out)
{
	struct monsync *b = new_barrier(PARTIES);
	struct puppet *parties[PARTIES];
	int lasts = 0;

	arrivals = shared_memory(sizeof(*arrivals));
	for (int i = 0; i < PARTIES; i++)
		parties[i] = PROCESS("P");
	for (int i = 0; i < PARTIES; i++)
		START(parties[i], FUNCTION, b, .function = run_rounds);
	for (int i = 0; i < PARTIES; i++)
		lasts += puppet_result(parties[i]);
	ASSERT_EQ(ROUNDS, lasts);
}

TEST_F(barrier, a_timeout_or_a_signal_withdraws_only_the_caller)
{
	struct monsync *b = new_barrier(3);
	struct puppet *stays = PROCESS("S"), *leaves = PROCESS("L");

	ASSERT_TRUE(arrives(stays, b));
	ASSERT_EQ(-ETIMEDOUT, DO(leaves, BARRIER_WAIT, b));
	ASSERT_EQ(-ETIMEDOUT, DO(leaves, BARRIER_WAIT, b, 0, SOON));
	ASSERT_TRUE(arrives(leaves, b) && await_sleep(leaves));
	puppet_signal(leaves, SIG_INTERRUPT);
	ASSERT_EQ(-EINTR, puppet_result(leaves));
	ASSERT_EQ(-ETIMEDOUT, ME(BARRIER_WAIT, b));
	ASSERT_TRUE(arrives(leaves, b));
	ASSERT_EQ(MONSYNC_BARRIER_LAST, ME(BARRIER_WAIT, b));
	ASSERT_EQ(0, puppet_result(stays) ?: puppet_result(leaves));
}

TEST_F(barrier, a_death_inside_or_outside_a_wait_breaks_it_until_a_reset)
{
	struct monsync *b = new_barrier(3);
	struct puppet *survivor = PROCESS("S");

	for (int inside = 0; inside < 2; inside++) {
		struct puppet *victim = PROCESS("V"), *replacement = PROCESS("R");

		ASSERT_TRUE(arrives(survivor, b));
		ASSERT_TRUE(inside ? arrives(victim, b) : DO(victim, ENROLL, b) == 1);
		puppet_kill(victim);
		ASSERT_EQ(-ECONNRESET, puppet_result(survivor));
		ASSERT_EQ(-ECONNRESET, DO(survivor, BARRIER_WAIT, b, 0, MONSYNC_FOREVER));
		ASSERT_EQ(-ECONNRESET, ME(BARRIER_WAIT, b));
		ASSERT_EQ(0, inside ? ME(RESET, b) : ME(FORGET, b, 1));
		ASSERT_TRUE(arrives(survivor, b) && arrives(replacement, b));
		ASSERT_EQ(0, ME(RESET, b));
		ASSERT_EQ(MONSYNC_BARRIER_LAST, ME(BARRIER_WAIT, b));
		ASSERT_EQ(0, puppet_result(survivor) ?: puppet_result(replacement));
		ASSERT_EQ(0, DO(replacement, RESIGN, b));
		puppet_kill(replacement);
	}
}

static void break_and_reset(struct monsync *b)
{
	struct puppet *victim = puppet_process("V", LIBRARY);

	must(DO(victim, ENROLL, b) >= 0);
	puppet_kill(victim);
	must(!monsync_barrier_reset(b));
}

TEST_F(barrier, a_member_that_was_busy_hears_of_the_loss_once_after_a_reset)
{
	struct monsync *b = new_barrier(1);
	struct puppet *busy = PROCESS("B"), *newcomer = PROCESS("N");

	ASSERT_EQ(MONSYNC_BARRIER_LAST, DO(busy, BARRIER_WAIT, b));
	break_and_reset(b);
	ASSERT_EQ(MONSYNC_BARRIER_LAST, DO(newcomer, BARRIER_WAIT, b));
	ASSERT_EQ(-ECONNRESET, DO(busy, BARRIER_WAIT, b));
	ASSERT_EQ(MONSYNC_BARRIER_LAST, DO(busy, BARRIER_WAIT, b));
}

TEST_F(barrier, a_stopped_party_learns_how_its_own_round_ended_after_many_others)
{
	for (int completed = 0; completed < 2; completed++) {
		struct monsync *b = new_barrier(2);
		struct puppet *slow = PROCESS("S"), *other = PROCESS("O");

		ASSERT_TRUE(arrives(slow, b));
		puppet_stop(slow);
		if (completed)
			ASSERT_EQ(MONSYNC_BARRIER_LAST, ME(BARRIER_WAIT, b));
		for (int i = 0; i < 3; i++) {
			break_and_reset(b);
			ME(RESIGN, b);
			DO(other, RESIGN, b);
			ASSERT_TRUE(arrives(other, b));
			ASSERT_EQ(MONSYNC_BARRIER_LAST, ME(BARRIER_WAIT, b));
			ASSERT_EQ(0, puppet_result(other));
		}
		puppet_continue(slow);
		ASSERT_EQ(completed ? 0 : -ECONNRESET, puppet_result(slow));
		ASSERT_EQ(completed ? -ECONNRESET : -ETIMEDOUT, DO(slow, BARRIER_WAIT, b));
	}
}

TEST_F(barrier, a_wait_enrolls_a_process_that_has_resigned_and_a_forked_child)
{
	struct monsync *b = new_barrier(1);
	struct puppet *p = PROCESS("P"), *child;

	ASSERT_EQ(MONSYNC_BARRIER_LAST, DO(p, BARRIER_WAIT, b));
	ASSERT_EQ(0, DO(puppet_thread_of(p, "T"), RESIGN, b));
	ASSERT_EQ(MONSYNC_BARRIER_LAST, DO(p, BARRIER_WAIT, b));
	ASSERT_EQ(1, info_of(b).members);
	child = puppet_child_of(p, "C");
	ASSERT_EQ(MONSYNC_BARRIER_LAST, DO(child, BARRIER_WAIT, b));
	ASSERT_EQ(2, info_of(b).members);
}

TEST_F(barrier, a_request_cannot_be_cancelled_once_its_round_has_ended)
{
	struct monsync *b = new_barrier(2);
	int request = ME(REQUEST, b, .what = WAIT);

	ASSERT_EQ(-EAGAIN, ME(FINISH, .n = request));
	ASSERT_EQ(0, close(request));
	ASSERT_EQ(-ETIMEDOUT, ME(BARRIER_WAIT, b));
	request = ME(REQUEST, b, .what = WAIT);
	ASSERT_EQ(MONSYNC_BARRIER_LAST, ME(BARRIER_WAIT, b));
	ASSERT_EQ(-EBUSY, ME(CANCEL, .n = request));
	ASSERT_EQ(0, ME(FINISH, .n = request));
}

TEST_F(barrier, a_request_that_is_closed_unread_does_not_count_as_hearing_of_a_loss)
{
	struct monsync *b = new_barrier(1);

	ASSERT_EQ(0, ME(ENROLL, b));
	break_and_reset(b);
	ASSERT_EQ(0, close(ME(REQUEST, b, .what = WAIT)));
	ASSERT_EQ(-ECONNRESET, ME(BARRIER_WAIT, b));
}

#define CROWD 300	/* more than one batch of wake-ups, and of notes */

static void *wait_for_ever(void *b)
{
	return (void *)(long)monsync_barrier_wait(b, MONSYNC_FOREVER);
}

TEST(a_round_and_a_break_each_reach_a_whole_crowd)
{
	struct monsync *b = new_barrier(CROWD + 1), *victim;
	pthread_t threads[CROWD];
	void *result;

	must(!monsync_reopen(&victim, b, 0));
	for (long expected = 0; expected >= -ECONNRESET; expected -= ECONNRESET) {
		for (int i = 0; i < CROWD; i++)
			must(!pthread_create(&threads[i], NULL, wait_for_ever, b));
		ASSERT_TRUE(await_waiters(b, CROWD));
		if (expected)
			monsync_close(victim);
		else
			ASSERT_EQ(MONSYNC_BARRIER_LAST, monsync_barrier_wait(victim, MONSYNC_NOWAIT));
		for (int i = 0; i < CROWD; i++)
			ASSERT_TRUE(!pthread_join(threads[i], &result) && (long)result == expected);
	}
}

TEST_HARNESS_MAIN
