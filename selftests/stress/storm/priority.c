// SPDX-License-Identifier: MIT
/* Real-time workers, and checks that an inherited priority ends when the wait that caused it ends. */
#include <sched.h>
#include <unistd.h>

#include "storm.h"
#include "support/tasks.h"

/* One worker in five is an ordinary task. */
static int own_priority(void)
{
	return my_slot * 3 % 5 * 2;
}

static int effective_priority(void)
{
	return priority_of(getpid(), gettid());
}

void take_priority(void)
{
	if (has_policy(MONITOR, MONSYNC_PRIORITY) && own_priority())
		set_priority(0, own_priority());
}

static void check_own_priority(void)
{
	struct sched_param param;

	must(!sched_getparam(0, &param));
	check(param.sched_priority == own_priority(), "a worker's own priority went from %d to %d",
	      own_priority(), param.sched_priority);
}

/*
 * The caller holds nothing, so it must return to its own priority. The kernel's own locks can also boost
 * it for a moment, so this polls. It then sleeps, to let workers of lower priority run.
 */
void check_priority(void)
{
	if (!has_policy(MONITOR, MONSYNC_PRIORITY))
		return;
	check(eventually(effective_priority() == own_priority()), "a loan outlived the hold");
	check_own_priority();
	usleep(random_below(100 * own_priority() + 1));
}

/*
 * The caller is in the monitor, and may be boosted only if there is a waiter. A waiter that comes and goes
 * between the two inspections still shows in the count of contended acquisitions.
 */
static bool has_no_baseless_loan(void)
{
	struct monsync_info before = info_of(handle_of(MONITOR));
	int priority = effective_priority();

	check(priority >= own_priority() && priority < TOP_PRIORITY,
	      "a holder runs at priority %d, which no worker has", priority);
	ledger->tallies[BOOSTED] += priority > own_priority();
	return priority == own_priority() || before.waiters ||
	       info_of(handle_of(MONITOR)).contended != before.contended;
}

/* Stays in the monitor for long enough that the waiters who boost it time out, are interrupted and die. */
void borrow_priority(void)
{
	int result = has_policy(MONITOR, MONSYNC_PRIORITY) ? acquire(ENTER, MONITOR, 1, false) : -1;

	if (result < 0)
		return;
	usleep(random_below(3000));
	write_guarded(MONITOR, result);
	check(eventually(has_no_baseless_loan()), "a loan outlived its lender");
	check_own_priority();
	must_call(LEAVE, MONITOR, 0);
}
