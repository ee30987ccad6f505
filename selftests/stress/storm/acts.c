// SPDX-License-Identifier: MIT
/* What workers do. Each act starts and ends with nothing held. */
#include <errno.h>

#include "storm.h"

/* Any acquisition */

static struct monsync_item some_item(enum object o)
{
	struct monsync_item item = { handle_of(o), MONSYNC_ENTER, 1 };

	if (o == RWLOCK) {
		item.op = one_in(3) ? MONSYNC_WRITE : MONSYNC_READ;
		item.n = is_set(o) ? index_of(my_lock) : 1;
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
		read_guarded(o, result);
	} else {
		write_guarded(o, result);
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

/* ANY and ALL hold nothing while they wait, so any order is safe. */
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
	static void (*const choices[])(void) = { nest_locks, nest_locks, produce, wait_briefly };

	in_two_threads(choices[random_below(ARRAY_SIZE(choices))]);
}

static struct {
	enum object object;
	struct monsync_item item;
	int result;
} baton;

static void take_baton(void)
{
	baton.item = some_item(baton.object);
	baton.result = acquire(baton.item.op, baton.object, baton.item.n, false);
}

static void drop_baton(void)
{
	release(baton.object);
}

/* A process's hold outlives the thread that took it, and any thread may wait or release. */
static void relay(void)
{
	if (!holds_as_process)
		return;
	baton.object = one_in(2) ? MONITOR : RWLOCK;
	in_another_thread(take_baton);
	if (baton.result < 0)
		return;
	use(baton.object, &baton.item, baton.result);
	if (baton.object == MONITOR && one_in(2))
		take_item(0);
	if (one_in(2))
		in_another_thread(drop_baton);
	else
		drop_baton();
	ledger->tallies[RELAYED]++;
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
	send_mail(1 + one_in(3));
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

/* The name may refer to a different object each time, but each object must protect its own data. */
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
	{ consume,		 ON(MONITOR),		32 },
	{ consume_by_request,	 ON(MONITOR),		8 },
	{ borrow_priority,	 ON(MONITOR),		40 },
	{ lock_several,		 ON(RWLOCK),		30 },
	{ read_or_write,	 ON(RWLOCK),		40 },
	{ write_nothing,	 ON(RWLOCK),		10 },
	{ read_twice,		 ON(RWLOCK),		15 },
	{ upgrade_and_downgrade, ON(RWLOCK),		15 },
	{ borrow,		 ON(POOL),		60 },
	{ send,			 ON(MAILBOX),		30 },
	{ receive,		 ON(MAILBOX),		28 },
	{ nest_locks,		 LOCKS,			20 },
	{ use_two_threads,	 LOCKS,			12 },
	{ relay,		 LOCKS,			20 },
	{ nest_all,		 LOCKS | ON(POOL),	20 },
	{ acquire_many,		 LOCKS | ON(POOL),	60 },
	{ use_scratch,		 LOCKS | ON(MAILBOX),	2 },
};

/* Runs a random act that uses only the objects of this round. */
static void act_at_random(void)
{
	unsigned int i;

	do {
		i = random_below(ARRAY_SIZE(acts));
	} while (acts[i].objects & ~ledger->focus || random_below(60) >= acts[i].weight);
	acts[i].run();
}

static void court_deadlock(void)
{
	if (is_set(RWLOCK) && !one_in(4))
		lock_several();
	else if (one_in(4))
		in_two_threads(nest_locks);
	else
		nest_locks();
}

void act(void)
{
	my_lock = one_in(2) ? 0 : random_below(NR_HOT_LOCKS);
	switch (ledger->storm.speciality) {
	case DEADLOCKS:
		court_deadlock();
		break;
	case RUSH:
		rush();
		return;
	case ROLLBACKS:
		if (one_in(8))
			in_two_threads(transact);
		else
			transact();
		break;
	case MESSAGES:
		use_queue();
		break;
	default:
		act_at_random();
	}
	check_priority();
	if (now_and_then(INSPECTIONS, 16))
		check_snapshot(random_below(NR_OBJECTS));
}
