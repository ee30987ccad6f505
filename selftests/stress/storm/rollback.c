// SPDX-License-Identifier: MIT
/*
 * Acts on locks that have undo logs. All cells of a lock's data hold one number,
 * which must be that of the last commit.
 */
#include <errno.h>

#include "storm.h"

static uint64_t *cells_of(enum object o)
{
	return monsync_data(handle_of(o), NULL);
}

static void fill_cells(enum object o, uint64_t number)
{
	for (int i = 0; i < NR_CELLS; i++) {
		cells_of(o)[i] = number;
		dawdle();
	}
}

/* A log is incomplete only if a save has been refused. The repair is then by hand. */
static void roll_back(enum object o)
{
	int err = monsync_rollback(handle_of(o));

	if (err == -ENOSPC && ledger->accounts[o].refused) {
		fill_cells(o, ledger->accounts[o].left);
		err = monsync_mark_consistent(handle_of(o));
	}
	check(!err, "rollback: %s", monsync_strerror(err));
}

static uint64_t read_cells(enum object o, bool owner_died)
{
	const struct account *account = &ledger->accounts[o];
	const uint64_t *cells = cells_of(o);

	for (int i = 1; i < NR_CELLS; i++)
		check(cells[i] == cells[0], "half of a change to %s was kept", object_names[o]);
	check(cells[0] == account->left || (owner_died && cells[0] == account->found),
	      "%s is not as the last commit left it", object_names[o]);
	return cells[0];
}

/* For a new exclusive holder, whose acquisition gave @result. */
void check_cells(enum object o, int result)
{
	struct account *account = &ledger->accounts[o];

	if (result == MONSYNC_OWNER_DIED) {
		ledger->tallies[ROLLED_BACK] += cells_of(o)[0] != account->left;
		roll_back(o);
	}
	account->found = read_cells(o, result == MONSYNC_OWNER_DIED);
	account->left = account->found;
	account->refused = false;
}

/* Each save also covers a cell that has been changed already. */
static uint64_t change(enum object o)
{
	uint64_t *cells = cells_of(o), number = random_bits();

	for (unsigned int from = 0, to = 0; to < NR_CELLS; from = to - 1) {
		int err;

		to += 1 + random_below(NR_CELLS - to);
		err = monsync_save(handle_of(o), cells + from, (to - from) * sizeof(*cells));
		check(!err, "save: %s", monsync_strerror(err));
		while (from < to)
			cells[from++] = number;
		dawdle();
	}
	return number;
}

/* Saves only the first cell, until that is refused, and then changes all of them anyway. */
static uint64_t change_carelessly(enum object o)
{
	uint64_t number = random_bits();
	int err;

	ledger->accounts[o].refused = true;
	do {
		err = monsync_save(handle_of(o), cells_of(o), sizeof(number));
	} while (!err);
	check(err == -ENOSPC || err == -EOWNERDEAD, "save: %s", monsync_strerror(err));
	fill_cells(o, number);
	return number;
}

/* The caller's next call commits. */
static void change_or_think_better(enum object o)
{
	bool careless = one_in(8);
	uint64_t number = careless ? change_carelessly(o) : change(o);

	if (!careless && one_in(6)) {
		roll_back(o);
		read_cells(o, false);
	} else {
		ledger->accounts[o].left = number;
	}
}

/* A condition wait commits and lets other workers in. They must see the change. */
static void commit_and_come_back(void)
{
	uint64_t deadline = monsync_after_ms(0) + random_below(1000000);
	int result = perform(my_api, CALL(WAIT, handle_of(MONITOR), 0, deadline));

	check_cells(MONITOR, judge(result, deadline, false));
}

static void commit_monitor(void)
{
	if (one_in(4))
		commit_and_come_back();
	must_call(one_in(4) ? SIGNAL_LEAVE : LEAVE, MONITOR, 0);
}

static void commit_rwlock(void)
{
	if (one_in(4)) {
		must_call(DOWNGRADE, RWLOCK, 0);
		dawdle();
		read_cells(RWLOCK, false);
	}
	must_call(UNLOCK, RWLOCK, 0);
}

static void write_cells(enum object o)
{
	int result = acquire(o == MONITOR ? ENTER : WRITE_LOCK, o, 1, false);

	if (result < 0)
		return;
	/* A holder that repairs nothing must leave the log for the next, which is told of any unsaved change. */
	if (result == MONSYNC_OWNER_DIED && one_in(3)) {
		if (one_in(4))
			change_carelessly(o);
		must_call(o == MONITOR ? LEAVE : UNLOCK, o, 0);
		return;
	}
	check_cells(o, result);
	change_or_think_better(o);
	if (one_in(8)) {
		must_call(MARK_CONSISTENT, o, 0);
		check_cells(o, 0);
		change_or_think_better(o);
	}
	(o == MONITOR ? commit_monitor : commit_rwlock)();
}

static void look_at_cells(void)
{
	int result = acquire(READ_LOCK, RWLOCK, 1, false);

	if (result < 0)
		return;
	dawdle();
	if (!result)
		read_cells(RWLOCK, false);
	must_call(UNLOCK, RWLOCK, 0);
}

static void peek_at_cells(enum object o)
{
	uint64_t cells[NR_CELLS], deadline = some_deadline();

	if (judge(monsync_peek(handle_of(o), cells_of(o), cells, sizeof(cells), deadline), deadline, false))
		return;
	for (int i = 1; i < NR_CELLS; i++)
		check(cells[i] == cells[0], "a peek at %s was torn", object_names[o]);
}

void transact(void)
{
	if (has_policy(MONITOR, MONSYNC_PEEKABLE) && one_in(2))
		peek_at_cells(one_in(2) ? MONITOR : RWLOCK);
	else if (one_in(4))
		look_at_cells();
	else
		write_cells(one_in(2) ? MONITOR : RWLOCK);
}
