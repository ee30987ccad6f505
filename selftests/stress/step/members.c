// SPDX-License-Identifier: MIT
/*
 * Members and barriers. The victim is lost exactly if it was enrolled, a loss ends every wait, and the
 * two parties of a round agree on how it ended.
 */
#include <errno.h>

#include "step.h"

#define NO_RESULT 99

static struct monsync *barrier;
static int survivors_result;

static struct monsync *target(void)
{
	return scene->company & BARRIER ? barrier : objects[MONITOR];
}

static void *wait_on_condition(void *unused)
{
	take(LIBRARY, MONITOR, MONSYNC_FOREVER);
	survivors_result = monsync_wait(objects[MONITOR], COND, MONSYNC_FOREVER);
	release(LIBRARY, MONITOR);
	return unused;
}

static void *be_party(void *unused)
{
	survivors_result = monsync_barrier_wait(barrier, MONSYNC_FOREVER);
	return unused;
}

void stage_members(void)
{
	board->enrolled = NO;
	board->passed = NO_RESULT;
	survivors_result = NO_RESULT;
	if (scene->company & BARRIER)
		barrier = new_barrier(2);
}

void accompany_members(void)
{
	if (!(scene->company & (MEMBER | PARTY)))
		return;
	start_survivor(scene->company & MEMBER ? wait_on_condition : be_party);
	expect(await_waiters(target(), 1), "a survivor did not have to wait");
}

/* For a victim that is asleep at the barrier. */
void complete_round(void)
{
	board->ready = true;
	survivors_result = monsync_barrier_wait(barrier, MONSYNC_NOWAIT);
}

/* For a victim that is stopped. It may have arrived, or be about to. */
void break_and_reset(void)
{
	lose_a_member();
	join_survivors();
	reset_barrier();
}

static void check_barrier(void)
{
	bool survivor_passed = survivors_result >= 0 && survivors_result != NO_RESULT;

	if (board->passed != NO_RESULT && scene->company & (PARTY | SIGNALLED | RESUMED))
		expect(survivor_passed ? board->passed + survivors_result == MONSYNC_BARRIER_LAST : board->passed == -ECONNRESET,
		       "the round ended differently for its two parties");
	must(!monsync_barrier_reset(barrier));
	monsync_resign(barrier);
	expect(monsync_barrier_wait(barrier, MONSYNC_NOWAIT) == -ETIMEDOUT, "a dead party was still counted");
	monsync_close(barrier);
}

void check_members(void)
{
	struct monsync_member members[4];
	int count = monsync_members(target(), members, ARRAY_SIZE(members)), lost = 0;

	for (int i = 0; i < count; i++)
		lost += members[i].lost && members[i].status >= 0;
	expect(!lost || board->enrolled != NO, "a loss was reported that did not happen");
	expect(lost == 1 || board->enrolled != SURELY, "a loss was not reported");
	if (!lost && scene->company & MEMBER) {
		take(IOCTLS, MONITOR, monsync_after_ms(PATIENCE_MS));
		must(!perform(IOCTLS, CALL(SIGNAL_LEAVE, objects[MONITOR], COND)));
	} else if (!lost && scene->company & PARTY) {
		lose_a_member();
	}
	join_survivors();
	if (scene->company & BARRIER)
		return check_barrier();
	expect(survivors_result == (lost ? -ECONNRESET : 0), "a waiter was misinformed");
	must(!lost || !monsync_forget(objects[MONITOR], 0));
}

/* The victim's actions */

void enroll(void)
{
	board->enrolled = MAYBE;
	must(monsync_enroll(target(), 0) >= 0);
	board->enrolled = SURELY;
}

void resign(void)
{
	board->enrolled = MAYBE;
	must(!monsync_resign(target()));
	board->enrolled = NO;
}

void give_up_at_barrier(void)
{
	must(monsync_barrier_wait(barrier, 1) == -ETIMEDOUT);
}

/* After these failures the next waits do not spin, which would take thousands of steps. */
void warm_up_barrier(void)
{
	enroll();
	give_up_at_barrier();
	give_up_at_barrier();
}

void wait_at_barrier(void)
{
	board->enrolled = board->enrolled ?: MAYBE;
	board->passed = monsync_barrier_wait(barrier, MONSYNC_FOREVER);
	board->enrolled = SURELY;
}

/* Nobody else comes, so the wait times out unless the round is broken first. */
void wait_in_broken_round(void)
{
	int result = monsync_barrier_wait(barrier, 1);

	board->passed = result == -ETIMEDOUT ? NO_RESULT : result;
}

void lose_a_member(void)
{
	struct monsync *other;

	must(!monsync_reopen(&other, barrier, 0) && monsync_enroll(other, 0) >= 0);
	monsync_close(other);
}

void reset_barrier(void)
{
	must(!monsync_barrier_reset(barrier));
}
