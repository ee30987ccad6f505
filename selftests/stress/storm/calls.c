// SPDX-License-Identifier: MIT
/* A worker's calls, and which results each may have. */
#include <errno.h>
#include <poll.h>
#include <unistd.h>

#include "storm.h"

#define HOUR_MS 3600000

__thread unsigned int my_lock;

struct call call_on(enum op op, enum object o, uint32_t n, uint64_t deadline)
{
	static const enum op on_set[] = {
		[READ_LOCK] = SET_READ_LOCK, [WRITE_LOCK] = SET_WRITE_LOCK, [UNLOCK] = SET_UNLOCK,
		[DOWNGRADE] = SET_DOWNGRADE, [TRY_UPGRADE] = SET_TRY_UPGRADE,
		[MARK_CONSISTENT] = SET_MARK_CONSISTENT,
	};

	if (is_set(o))
		return CALL(on_set[op], handle_of(o), index_of(my_lock), deadline);
	return CALL(op, handle_of(o), n, deadline);
}

int call(enum op op, enum object o, uint32_t n)
{
	return perform(my_api, call_on(op, o, n, MONSYNC_NOWAIT));
}

void must_call(enum op op, enum object o, uint32_t n)
{
	int result = call(op, o, n);

	check(!result, "operation %d on %s: %s", op, object_names[o], monsync_strerror(result));
}

/*
 * A wait with no deadline wakes once to look for a deadlock, which could hide a lost wake-up. A wait with
 * a distant deadline never does.
 */
uint64_t some_deadline(void)
{
	if (now_and_then(TIMEOUTS, 3))
		return one_in(3) ? MONSYNC_NOWAIT : monsync_after_ms(0) + random_below(2000000);
	if (ledger->hazards & (DEADLOCKS | LONG_STOP) || one_in(2))
		return MONSYNC_FOREVER;
	return monsync_after_ms(HOUR_MS);
}

/* Checks that the result of a blocking call has a legitimate cause. Returns @result. */
int judge(int result, uint64_t deadline, bool may_deadlock)
{
	switch (result) {
	case 0:
		break;
	case MONSYNC_OWNER_DIED:
		check(ledger->hazards & (KILLS | SUICIDES), "MONSYNC_OWNER_DIED with no death");
		ledger->tallies[OWNERS_DIED]++;
		break;
	case -ETIMEDOUT:
		check(deadline <= monsync_after_ms(0), "-ETIMEDOUT before the deadline");
		ledger->tallies[TIMED_OUT]++;
		break;
	case -EINTR:
		check(ledger->hazards & HANDLERS, "-EINTR with no handler");
		ledger->tallies[INTERRUPTED]++;
		break;
	case -EDEADLK:
		check(may_deadlock && deadline == MONSYNC_FOREVER, "-EDEADLK with no deadlock");
		ledger->tallies[DEADLOCKED]++;
		break;
	default:
		fail("a wait ended with: %s", monsync_strerror(result));
	}
	return result;
}

/* False if the worker gives up instead. */
bool await_descriptor(int fd)
{
	check(fd >= 0, "starting a request: %s", monsync_strerror(fd));
	return poll(&(struct pollfd){ fd, POLLIN, 0 }, 1,
		    now_and_then(TIMEOUTS, 3) ? (int)random_below(2) : -1) > 0;
}

/* Giving up races with the grant, by a cancel or by a close. */
static int acquire_by_request(struct call c)
{
	int fd = perform(my_api, CALL(REQUEST, c.obj, c.n, .what = c.op));
	int result = -ETIMEDOUT;

	if (await_descriptor(fd) && !one_in(8))
		result = judge(perform(my_api, CALL(FINISH, .n = fd)), MONSYNC_FOREVER, false);
	else if (one_in(2))
		check(!perform(my_api, CALL(CANCEL, .n = fd)), "a cancel failed");
	close(fd);
	return result;
}

/* The module does not detect a cycle that passes through poll(), so the workers must not form one. */
int acquire(enum op op, enum object o, uint32_t n, bool nested)
{
	bool reckless = ledger->hazards & DEADLOCKS;
	struct call c = call_on(op, o, n, some_deadline());

	if (!reckless && one_in(8))
		return acquire_by_request(c);
	return judge(perform(my_api, c), c.deadline, reckless && nested);
}
