// SPDX-License-Identifier: MIT
/* Acts on the rwlock, or on the set that stands in for it. */
#include "storm.h"

/* Takes the write lock and repairs nothing, so the next holder must be told of the death again. */
void write_nothing(void)
{
	int result = acquire(WRITE_LOCK, RWLOCK, 1, false);

	if (result < 0)
		return;
	read_guarded(RWLOCK, result);
	must_call(UNLOCK, RWLOCK, 0);
}

/* Not for holds that belong to a process: those do not nest, so a second read would queue behind a writer. */
void read_twice(void)
{
	int result = holds_as_process ? -1 : acquire(READ_LOCK, RWLOCK, 1, false);

	if (result < 0)
		return;
	read_guarded(RWLOCK, result);
	check(call(READ_LOCK, RWLOCK, 1) == result, "a nested read differs from the first");
	must_call(UNLOCK, RWLOCK, 0);
	read_guarded(RWLOCK, result);
	must_call(UNLOCK, RWLOCK, 0);
}

void upgrade_and_downgrade(void)
{
	struct guarded *data = guarded_by(RWLOCK);
	uint64_t stamp;
	int result;

	if (acquire(READ_LOCK, RWLOCK, 1, false) < 0)
		return;
	stamp = data->stamp;
	result = judge(call(TRY_UPGRADE, RWLOCK, 0), MONSYNC_NOWAIT, false);
	check(data->stamp == stamp, "a writer got in during an upgrade");
	if (result >= 0) {
		write_guarded(RWLOCK, result);
		stamp = data->stamp;
		must_call(DOWNGRADE, RWLOCK, 0);
		read_guarded(RWLOCK, 0);
		check(data->stamp == stamp, "a writer got in during a downgrade");
	}
	must_call(UNLOCK, RWLOCK, 0);
}

static bool lock_and_use(bool nested)
{
	bool writes = !is_only_read(my_lock) && (ledger->hazards & DEADLOCKS || one_in(2));
	int result = acquire(writes ? WRITE_LOCK : READ_LOCK, RWLOCK, 1, nested);

	check(result <= 0 || !is_only_read(my_lock), "MONSYNC_OWNER_DIED after a reader's death");
	if (result >= 0)
		(writes ? write_guarded : read_guarded)(RWLOCK, result);
	return result >= 0;
}

/* A few of a set's first locks, or now and then many. Ascending order cannot deadlock. */
void lock_several(void)
{
	bool reckless = ledger->hazards & DEADLOCKS, descends = reckless && one_in(2);
	unsigned int count = reckless ? 2 : one_in(16) ? NR_LOCKS : 6;
	uint64_t held = 0;

	for (unsigned int i = 0; is_set(RWLOCK) && i < count; i++) {
		my_lock = descends ? count - 1 - i : i;
		if ((reckless || one_in(2)) && lock_and_use(held))
			held |= UINT64_C(1) << my_lock;
	}
	for (; held; held &= held - 1) {
		my_lock = __builtin_ctzll(held);
		must_call(UNLOCK, RWLOCK, 0);
	}
}
