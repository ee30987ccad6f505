// SPDX-License-Identifier: GPL-2.0
/* Acquiring any, or all, of several objects. */
#include <fcntl.h>
#include <sched.h>

#include "support/suite.h"

#define OF_ALL_KINDS(locks) .items = items_of(locks), .n = 3

static const struct monsync_item *items_of(const struct lock *locks)
{
	static __thread struct monsync_item items[3];

	for (int i = 0; i < 3; i++)
		items[i] = (struct monsync_item){ locks[i].obj, locks[i].take, 1 };
	return items;
}

/* The three states, with a slash after each. */
static const char *states_of(struct lock *locks)
{
	static char text[256];
	char *end = text;

	for_each_lock(l, locks)
		end += sprintf(end, "%s/", state_of(l->obj));
	return text;
}

FIXTURE_FOR_BOTH_APIS(many);

TEST_F(many, any_takes_the_earliest_that_is_free_and_no_other)
{
	struct lock *locks = new_locks(0);
	struct puppet *p[] = { PROCESS("A"), THREAD("B"), PROCESS("C") };
	static const char * const states[] = { "A///", "A/B//", "A/B/C/" };
	uint64_t index = POISON;

	for (int i = 0; i < 3; i++) {
		ASSERT_EQ(0, DO(p[i], ANY, OF_ALL_KINDS(locks)));
		ASSERT_EQ(i, p[i]->out);
		ASSERT_STREQ(states[i], states_of(locks));
	}
	ASSERT_EQ(-ETIMEDOUT, ME(ANY, OF_ALL_KINDS(locks), .out = &index));
	ASSERT_EQ(-ETIMEDOUT, ME(ANY, OF_ALL_KINDS(locks), .deadline = SOON, .out = &index));
	ASSERT_EQ(POISON, index);
	ASSERT_STREQ("A/B/C/", states_of(locks));
}

TEST_F(many, any_takes_whichever_comes_first_and_leaves_the_other_queues)
{
	struct lock *locks = new_locks(0);
	struct puppet *a = PROCESS("A");

	for_each_lock(first, locks) {
		ASSERT_EQ(0, ME(ALL, OF_ALL_KINDS(locks)));
		ASSERT_TRUE(BLOCKS(a, ANY, OF_ALL_KINDS(locks)));
		ASSERT_EQ(0, ME(RELEASE(first)));
		for_each_lock(l, locks)
			if (l != first)
				ASSERT_EQ(0, ME(RELEASE(l)));
		ASSERT_EQ(0, puppet_result(a));
		ASSERT_EQ(first - locks, a->out);
		ASSERT_EQ(0, DO(a, RELEASE(first)));
		ASSERT_STREQ("///", states_of(locks));
	}
}

TEST_F(many, all_holds_none_while_it_sleeps)
{
	struct lock *locks = new_locks(0);
	struct puppet *a = PROCESS("A");

	ASSERT_EQ(0, ME(TAKE(&locks[2])));
	ASSERT_EQ(-ETIMEDOUT, DO(a, ALL, OF_ALL_KINDS(locks)));
	ASSERT_EQ(-ETIMEDOUT, DO(a, ALL, OF_ALL_KINDS(locks), .deadline = SOON));
	ASSERT_EQ(POISON, a->out);
	ASSERT_STREQ("//me/", states_of(locks));

	ASSERT_TRUE(BLOCKS(a, ALL, OF_ALL_KINDS(locks)));
	ASSERT_EQ(0, ME(TAKE(&locks[0])));
	ASSERT_EQ(0, ME(RELEASE(&locks[2])));
	AWAIT_STATE("me | A", locks[0].obj);
	ASSERT_STREQ("me | A///", states_of(locks));
	ASSERT_EQ(0, ME(RELEASE(&locks[0])));
	ASSERT_EQ(0, puppet_result(a));
	ASSERT_EQ(0, a->out);
	ASSERT_STREQ("A/A/A/", states_of(locks));
}

TEST_F(many, both_take_64_items)
{
	struct monsync_item items[MONSYNC_MAX_ITEMS];
	struct puppet *a = THREAD("A"), *owner = THREAD("O");

	for (int i = 0; i < 63; i++)
		items[i] = (struct monsync_item){ new_sem(0, 1, 0), MONSYNC_DOWN, 2 };
	items[63] = (struct monsync_item){ new_monitor(0), MONSYNC_ENTER, 1 };
	ASSERT_EQ(0, DO(owner, ENTER, items[63].obj));
	ASSERT_TRUE(BLOCKS(a, ANY, .items = items, .n = 64));
	puppet_exit(owner);
	ASSERT_EQ(MONSYNC_OWNER_DIED, puppet_result(a));
	ASSERT_EQ(63, a->out);
	ASSERT_EQ(0, DO(a, LEAVE, items[63].obj));

	ASSERT_TRUE(BLOCKS(a, ALL, .items = items, .n = 64));
	for (int i = 0; i < 63; i++)
		ASSERT_EQ(0, ME(UP, items[i].obj, 2));
	ASSERT_EQ(MONSYNC_OWNER_DIED, puppet_result(a));
	ASSERT_EQ(1ULL << 63, a->out);
	for (int i = 0; i < 63; i++)
		ASSERT_EQ(1, info_of(items[i].obj).value);
}

TEST_F(many, all_reports_each_dead_owner)
{
	struct lock *locks = new_locks(0);
	struct puppet *owner = PROCESS("O"), *a = PROCESS("A");

	ASSERT_EQ(0, DO(owner, TAKE(&locks[1])));
	ASSERT_EQ(0, DO(owner, TAKE(&locks[2])));
	ASSERT_TRUE(BLOCKS(a, ALL, OF_ALL_KINDS(locks)));
	puppet_kill(owner);
	ASSERT_EQ(MONSYNC_OWNER_DIED, puppet_result(a));
	ASSERT_EQ(1 << 1, a->out);
	puppet_kill(a);
	a = THREAD("A");
	ASSERT_EQ(MONSYNC_OWNER_DIED, DO(a, ALL, OF_ALL_KINDS(locks)));
	ASSERT_EQ(1 << 0 | 1 << 1, a->out);
}

static struct lock *shared_locks;

/* Lists the locks forwards or backwards, as c->n says. */
static int take_all_repeatedly(const struct call *c)
{
	struct lock order[4] = { 0 };
	int err = 0;

	for (int i = 0; i < 3; i++)
		order[i] = shared_locks[c->n ? 2 - i : i];
	for (int round = 0; !err && round < 30; round++) {
		err = perform(c->api, CALL(ALL, OF_ALL_KINDS(order), .deadline = MONSYNC_FOREVER));
		sched_yield();
		for_each_lock(l, order)
			err = err ?: perform(c->api, CALL(RELEASE(l)));
	}
	return err;
}

TEST_F(many, callers_of_all_in_opposite_orders_all_finish)
{
	struct puppet *p[6];

	shared_locks = new_locks(0);
	ASSERT_EQ(0, ME(ALL, OF_ALL_KINDS(shared_locks)));
	for (int i = 0; i < ARRAY_SIZE(p); i++) {
		p[i] = THREAD("T");
		ASSERT_TRUE(BLOCKS(p[i], FUNCTION, shared_locks[i % 2 * 2].obj, i % 2,
				   .function = take_all_repeatedly));
	}
	for_each_lock(l, shared_locks)
		ASSERT_EQ(0, ME(RELEASE(l)));
	for (int i = 0; i < ARRAY_SIZE(p); i++)
		ASSERT_EQ(0, puppet_result(p[i]));
	ASSERT_STREQ("///", states_of(shared_locks));
}

static int take_all_once(const struct call *c)
{
	int err = perform(c->api, CALL(ALL, .items = c->items, .n = c->n,
				       .deadline = monsync_after_ms(PATIENCE_MS / 4)));

	for (int i = 0; i < c->n; i++)
		err = err ?: perform(c->api, CALL(LEAVE, c->items[i].obj));
	return err;
}

TEST_F(many, callers_of_all_do_not_pass_free_objects_round_for_ever)
{
	struct monsync *m[] = { new_monitor(0), new_monitor(0) };
	struct puppet *p[4];

	puppets_share_one_cpu();
	ASSERT_EQ(0, ME(ENTER, m[0]) ?: ME(ENTER, m[1]));
	for (int i = 0; i < ARRAY_SIZE(p); i++) {
		struct monsync_item items[] = {
			{ m[i % 2], MONSYNC_ENTER, 1 }, { m[!(i % 2)], MONSYNC_ENTER, 1 }
		};

		p[i] = THREAD("T");
		ASSERT_TRUE(BLOCKS(p[i], FUNCTION, .items = items, .n = 2,
				   .function = take_all_once));
	}
	ASSERT_EQ(0, ME(LEAVE, m[0]) ?: ME(LEAVE, m[1]));
	for (int i = 0; i < ARRAY_SIZE(p); i++)
		ASSERT_EQ(0, puppet_result(p[i]));
}

/* A runs first and takes B's token, but still cannot finish. That must not put A ahead of B. */
TEST_F(many, caller_of_all_that_is_robbed_in_vain_keeps_its_arrival_time)
{
	struct monsync *x = new_monitor(0), *y = new_sem(MONSYNC_FIFO, 0, 0);
	struct monsync_item for_a[] = { { x, MONSYNC_ENTER, 1 }, { y, MONSYNC_DOWN, 2 } };
	struct monsync_item for_b[] = { { y, MONSYNC_DOWN, 1 } };
	struct puppet *a, *b;

	puppets_share_one_cpu();
	a = THREAD("A");
	b = THREAD("B");
	ASSERT_EQ(0, ME(ENTER, x));
	ASSERT_TRUE(BLOCKS(b, ALL, .items = for_b, .n = 1));
	ASSERT_TRUE(BLOCKS(a, ALL, .items = for_a, .n = 2));
	ASSERT_EQ(0, ME(LEAVE, x) ?: ME(UP, y, 1));
	ASSERT_EQ(0, puppet_result(b));
	ASSERT_EQ(0, ME(UP, y, 2));
	ASSERT_EQ(0, puppet_result(a));
}

TEST_F(many, restart_keeps_the_arrival_time_and_a_handler_or_a_kill_leaves_nothing)
{
	for (enum op op = ANY; op <= ALL; op++) {
		struct lock *locks = new_locks(0);
		struct puppet *a = PROCESS("A");

		ASSERT_EQ(0, ME(ALL, OF_ALL_KINDS(locks)));
		ASSERT_TRUE(BLOCKS(a, op, OF_ALL_KINDS(locks)));
		ASSERT_TRUE(BLOCKS(THREAD("B"), TAKE(&locks[0])));
		puppet_signal(a, SIG_RESTART);
		AWAIT_STATE("me | A B", locks[0].obj);
		puppet_signal(a, SIG_INTERRUPT);
		ASSERT_EQ(-EINTR, puppet_result(a));
		ASSERT_STREQ("me | B/me/me/", states_of(locks));
		ASSERT_TRUE(BLOCKS(a, op, OF_ALL_KINDS(locks)));
		puppet_kill(a);
		ASSERT_STREQ("me | B/me/me/", states_of(locks));
	}
}

TEST_F(many, bad_item_after_a_good_one_changes_nothing)
{
	struct monsync_attr one_token = { .value = 1 };
	struct monsync *s, *again, *read_only, *m = new_monitor(0), *held = new_monitor(0);

	ASSERT_EQ(0, monsync_sem_open(&s, own_name(), MONSYNC_CREATE, &one_token));
	again = open_named(own_name(), 0);
	read_only = open_named(own_name(), MONSYNC_READ_ONLY);
	ASSERT_EQ(0, monsync_unlink(own_name()));
	ASSERT_EQ(0, ME(ENTER, held));

	const struct monsync_item token = { s, MONSYNC_DOWN, 1 }, entry = { m, MONSYNC_ENTER, 1 };
	const struct { struct monsync_item items[2]; int error; } bad[] = {
		{ { token, token }, -EINVAL },
		{ { token, { again, MONSYNC_BORROW, 1 } }, -EINVAL },
		{ { token, { m, MONSYNC_READ, 1 } }, -EINVAL },
		{ { token, { m, MONSYNC_WAIT, 1 } }, -EINVAL },
		{ { token, { m, MONSYNC_ENTER, 2 } }, -EINVAL },
		{ { token, { held, MONSYNC_ENTER, 1 } }, -EDEADLK },
		{ { entry, { s, MONSYNC_DOWN, 0 } }, -EINVAL },
		{ { entry, { read_only, MONSYNC_DOWN, 1 } }, -EBADF },
	};
	struct monsync_item too_many[MONSYNC_MAX_ITEMS + 1];
	uint64_t out = POISON;

	for (int i = 0; i < ARRAY_SIZE(too_many); i++)
		too_many[i] = token;
	for (enum op op = ANY; op <= ALL; op++) {
		for (int i = 0; i < ARRAY_SIZE(bad); i++)
			ASSERT_EQ(bad[i].error, ME(op, .items = bad[i].items, .n = 2, .out = &out));
		ASSERT_EQ(-EINVAL, ME(op, .items = too_many, .n = 0, .out = &out));
		ASSERT_EQ(-E2BIG, ME(op, .items = too_many, .n = 65, .out = &out));
	}
	ASSERT_EQ(POISON, out);
	ASSERT_EQ(1, info_of(s).value);
	ASSERT_STATE("", m);
}

TEST(foreign_descriptor_changes_nothing)
{
	static const unsigned long cmds[] = { MONSYNC_IOC_ANY, MONSYNC_IOC_ALL };
	struct monsync *s = new_sem(0, 1, 0);
	int fd = monsync_fd(s);
	struct monsync_ioc_item items[] = {
		{ fd, MONSYNC_OP_DOWN, 1, 0 }, { -1, MONSYNC_OP_DOWN, 1, 0 }
	};
	struct monsync_ioc_many args = { .items = (uintptr_t)items, .nr_items = 2 };

	for (int i = 0; i < ARRAY_SIZE(cmds); i++) {
		items[1].fd = open("/dev/null", O_RDWR);
		ASSERT_EQ(-EINVAL, raw_ioctl(fd, cmds[i], (uintptr_t)&args));
		ASSERT_EQ(0, close(items[1].fd));
		ASSERT_EQ(-EBADF, raw_ioctl(fd, cmds[i], (uintptr_t)&args));
	}
	ASSERT_EQ(1, info_of(s).value);
}

TEST_HARNESS_MAIN
