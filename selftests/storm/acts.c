// SPDX-License-Identifier: MIT
/* What workers do. Each act starts and ends with nothing held. */
#include <errno.h>

#include "storm.h"

#define SHELF_SIZE	2
#define ROOM		1	/* a condition that no shelf has */

static bool has_policy(enum object o, unsigned int policy)
{
	return ledger->policies[o] & policy;
}

static void set_state(enum state state)
{
	ledger->slots[my_slot].state = state;
}

static void write_data(enum object o, int result)
{
	write_guarded(&ledger->guarded[o], handle_of(o), result);
}

/* Any acquisition */

static struct monsync_item some_item(enum object o)
{
	struct monsync_item item = { handle_of(o), MONSYNC_ENTER, 1 };

	if (o == RWLOCK) {
		item.op = one_in(3) ? MONSYNC_WRITE : MONSYNC_READ;
	} else if (o == POOL) {
		item.op = MONSYNC_BORROW;
		item.n = appetite_of(my_slot);
	}
	return item;
}

static void use(enum object o, const struct monsync_item *item, int result)
{
	if (o == POOL) {
		check(!result, "MONSYNC_OWNER_DIED from a semaphore");
		use_tokens();
	} else if (item->op == MONSYNC_READ) {
		read_guarded(&ledger->guarded[o], result);
	} else {
		write_data(o, result);
	}
}

static void release(enum object o)
{
	if (o != POOL) {
		must_call(o == MONITOR ? LEAVE : UNLOCK, o, 0);
	} else if (one_in(2)) {
		must_call(GIVE_BACK, POOL, appetite_of(my_slot));
	} else {
		for (uint32_t n = appetite_of(my_slot); n; n--)
			must_call(GIVE_BACK, POOL, 1);
	}
}

/* Takes each of @order while it holds those before. */
static void nest(const enum object *order, unsigned int count)
{
	unsigned int held;

	for (held = 0; held < count; held++) {
		struct monsync_item item = some_item(order[held]);
		int result = acquire(item.op, order[held], item.n, held);

		if (result < 0)
			break;
		use(order[held], &item, result);
	}
	while (held--)
		release(order[held]);
}

static void nest_locks(void)
{
	static const enum object orders[2][2] = { { MONITOR, RWLOCK }, { RWLOCK, MONITOR } };

	nest(orders[ledger->hazards & DEADLOCKS && one_in(2)], 2);
}

static void nest_all(void)
{
	nest((enum object[]){ MONITOR, RWLOCK, POOL }, 3);
}

/* These hold nothing while they wait, so any order is safe. */
static void acquire_many(void)
{
	unsigned int first = random_below(3), stride = 1 + one_in(2), count = 2 + one_in(2);
	uint64_t deadline = some_deadline(), out = 0, held, died;
	enum op op = one_in(2) ? ANY : ALL;
	struct monsync_item items[3];
	enum object objects[3];
	int result;

	for (unsigned int i = 0; i < count; i++) {
		objects[i] = (first + i * stride) % 3;
		items[i] = some_item(objects[i]);
	}
	result = perform(my_api, CALL(op, NULL, count, deadline, .items = items, .out = &out));
	if (judge(result, deadline, false) < 0)
		return;
	held = op == ANY ? 1U << out : ~0U;
	died = op == ANY ? (uint64_t)result << out : out;
	for (unsigned int i = 0; i < count; i++)
		if (held >> i & 1)
			use(objects[i], &items[i], died >> i & 1);
	for (unsigned int i = 0; i < count; i++)
		if (held >> i & 1)
			release(objects[i]);
}

static void use_two_threads(void)
{
	in_two_threads(nest_locks);
}

/* Monitors */

/* Returns how many levels it has entered. */
static unsigned int enter(void)
{
	int result = acquire(ENTER, MONITOR, 1, false);

	if (result < 0)
		return 0;
	write_data(MONITOR, result);
	if (!has_policy(MONITOR, MONSYNC_RECURSIVE) || one_in(2))
		return 1;
	must_call(ENTER, MONITOR, 1);
	return 2;
}

static void leave(unsigned int levels)
{
	while (levels--)
		release(MONITOR);
}

/* A Hoare signaller has been away, and must look at the data again. */
static void signal_shelf(unsigned int shelf)
{
	int result = call(SIGNAL, MONITOR, condition_of(shelf));

	check(result >= 0, "signal: %s", monsync_strerror(result));
	write_data(MONITOR, judge(result, MONSYNC_FOREVER, false));
}

/* Each new item comes with a signal, so nobody may sleep beside an item for good. */
static void produce(void)
{
	unsigned int shelf = random_below(NR_SHELVES), levels = enter();

	if (!levels || ledger->shelves[shelf] >= SHELF_SIZE) {
		leave(levels);
	} else if (one_in(3)) {
		ledger->shelves[shelf]++;
		must_call(SIGNAL_LEAVE, MONITOR, condition_of(shelf));
	} else if (has_policy(MONITOR, MONSYNC_HOARE) || !one_in(4)) {
		ledger->shelves[shelf]++;
		signal_shelf(shelf);
		leave(levels);
	} else {
		ledger->shelves[shelf] = SHELF_SIZE;
		must_call(BROADCAST, MONITOR, condition_of(shelf));
		dawdle();
		leave(levels);
	}
}

static int wait_for_item(unsigned int shelf)
{
	uint64_t deadline = some_deadline();
	int result;

	set_state(WANTS_ITEM + shelf);
	result = perform(my_api, CALL(WAIT, handle_of(MONITOR), condition_of(shelf), deadline));
	set_state(WORKING);
	if (!judge(result, deadline, false)) {
		ledger->tallies[SIGNALLED]++;
		check(ledger->shelves[shelf] || !has_policy(MONITOR, MONSYNC_HOARE),
		      "somebody came between a Hoare signal and its waiter");
	}
	write_data(MONITOR, result);
	return result;
}

static void take_item(unsigned int shelf)
{
	while (!ledger->shelves[shelf] && wait_for_item(shelf) >= 0)
		;
	if (ledger->shelves[shelf])
		ledger->shelves[shelf]--;
}

static void consume(void)
{
	unsigned int levels = enter();

	if (levels)
		take_item(random_below(NR_SHELVES));
	leave(levels);
}

/* A bounded buffer on the first shelf. Nobody makes room in the calm, so that wait is timed. */
static void rush_in(void)
{
	uint64_t deadline = monsync_after_ms(30);
	unsigned int levels = enter();
	int result;

	if (!levels)
		return;
	if (ledger->shelves[0] >= SHELF_SIZE) {
		result = perform(my_api, CALL(WAIT, handle_of(MONITOR), ROOM, deadline));
		write_data(MONITOR, judge(result, deadline, false));
	} else {
		ledger->shelves[0]++;
		signal_shelf(0);
	}
	leave(levels);
}

static void rush_out(void)
{
	unsigned int levels = enter();

	if (!levels)
		return;
	take_item(0);
	must_call(SIGNAL, MONITOR, ROOM);
	leave(levels);
}

/* Reader/writer locks */

/* It repairs nothing, so that the next holder must be told again. */
static void write_nothing(void)
{
	int result = acquire(WRITE_LOCK, RWLOCK, 1, false);

	if (result < 0)
		return;
	read_guarded(&ledger->guarded[RWLOCK], result);
	release(RWLOCK);
}

static void read_twice(void)
{
	int result = acquire(READ_LOCK, RWLOCK, 1, false);

	if (result < 0)
		return;
	read_guarded(&ledger->guarded[RWLOCK], result);
	check(call(READ_LOCK, RWLOCK, 1) == result, "a nested read differs from the first");
	release(RWLOCK);
	read_guarded(&ledger->guarded[RWLOCK], result);
	release(RWLOCK);
}

static void upgrade_and_downgrade(void)
{
	struct guarded *data = &ledger->guarded[RWLOCK];
	uint64_t stamp;
	int result;

	if (acquire(READ_LOCK, RWLOCK, 1, false) < 0)
		return;
	stamp = data->stamp;
	result = judge(call(TRY_UPGRADE, RWLOCK, 0), MONSYNC_NOWAIT, false);
	check(data->stamp == stamp, "a writer got in during an upgrade");
	if (result >= 0) {
		write_data(RWLOCK, result);
		stamp = data->stamp;
		must_call(DOWNGRADE, RWLOCK, 0);
		read_guarded(data, 0);
		check(data->stamp == stamp, "a writer got in during a downgrade");
	}
	release(RWLOCK);
}

static void read_or_write(void)
{
	nest((enum object[]){ RWLOCK }, 1);
}

/* Semaphores */

static void borrow(void)
{
	nest((enum object[]){ POOL }, 1);
}

static void send(void)
{
	send_mail(my_api, handle_of(MAILBOX), 1 + one_in(3));
}

static void receive(void)
{
	uint32_t n = 1 + one_in(4);
	int result;

	ledger->least_mail -= n;
	set_state(WANTS_MAIL + n - 1);
	result = acquire(DOWN, MAILBOX, n, false);
	set_state(WORKING);
	check(result <= 0, "MONSYNC_OWNER_DIED from a semaphore");
	if (result)
		ledger->least_mail += n;
	else
		ledger->most_mail -= n;
}

/* Names */

/* Whichever object has the name just now, its own data must be safe with it. */
static void use_scratch(void)
{
	const struct monsync_attr attr = { .data_size = sizeof(struct guarded) };
	uint64_t stamp = random_bits();
	struct monsync *scratch;
	struct guarded *data;
	int result;

	result = monsync_monitor_open(&scratch, SCRATCH_NAME, MONSYNC_CREATE | MONSYNC_TEMPORARY,
				      &attr);
	check(!result, "create or open: %s", monsync_strerror(result));
	data = monsync_data(scratch, NULL);
	result = perform(my_api, CALL(ENTER, scratch, 1, MONSYNC_FOREVER));
	if (judge(result, MONSYNC_FOREVER, false) >= 0) {
		check_guarded(data, result);
		data->stamp = stamp;
		data->torn = true;
		result = one_in(2) ? monsync_unlink(SCRATCH_NAME) : 0;
		check(!result || result == -ENOENT, "unlink: %s", monsync_strerror(result));
		check(data->stamp == stamp, "two threads in the scratch monitor at once");
		data->torn = false;
		check(!perform(my_api, CALL(LEAVE, scratch)), "leaving the scratch monitor failed");
	}
	monsync_close(scratch);
}

#define ON(object)	(1U << (object))
#define LOCKS		(ON(MONITOR) | ON(RWLOCK))

/* Producers outnumber consumers, or soon everybody would be asleep. */
static const struct {
	void (*run)(void);
	unsigned int objects, weight;
} acts[] = {
	{ produce,		 ON(MONITOR),		50 },
	{ consume,		 ON(MONITOR),		40 },
	{ read_or_write,	 ON(RWLOCK),		40 },
	{ write_nothing,	 ON(RWLOCK),		10 },
	{ read_twice,		 ON(RWLOCK),		15 },
	{ upgrade_and_downgrade, ON(RWLOCK),		15 },
	{ borrow,		 ON(POOL),		60 },
	{ send,			 ON(MAILBOX),		30 },
	{ receive,		 ON(MAILBOX),		28 },
	{ nest_locks,		 LOCKS,			20 },
	{ use_two_threads,	 LOCKS,			12 },
	{ nest_all,		 LOCKS | ON(POOL),	20 },
	{ acquire_many,		 LOCKS | ON(POOL),	60 },
	{ use_scratch,		 LOCKS | ON(MAILBOX),	2 },
};

/* One of those that keep to the objects of this round. */
void act(void)
{
	unsigned int i;

	if (ledger->hazards & DEADLOCKS) {
		(one_in(4) ? use_two_threads : nest_locks)();
		return;
	}
	if (ledger->hazards & RUSH) {
		(my_slot % 2 ? rush_in : rush_out)();
		return;
	}
	do {
		i = random_below(ARRAY_SIZE(acts));
	} while (acts[i].objects & ~ledger->focus || random_below(60) >= acts[i].weight);
	acts[i].run();
	if (now_and_then(INSPECTIONS, 16)) {
		i = random_below(NR_OBJECTS);
		check_snapshot(i, handle_of(i));
	}
}
