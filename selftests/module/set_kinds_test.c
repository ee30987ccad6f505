// SPDX-License-Identifier: GPL-2.0
/* Sets of monitors and sets of semaphores, from which language bindings build their locks. */
#include "support/suite.h"
#include "support/system.h"

#define COUNT		100000
#define COND(index, n)	((index) * MONSYNC_NR_CONDS + (n))

static int acquire_member(const struct call *c)
{
	struct monsync_ioc_acquire args = { .op = c->what, .count = c->n, .deadline = c->deadline };

	if (c->api == IOCTLS)
		return raw_ioctl(monsync_fd(c->obj), MONSYNC_IOC_ACQUIRE, (uintptr_t)&args);
	return monsync_acquire(&(struct monsync_item){ c->obj, (enum monsync_op)c->what, c->n }, c->deadline);
}

static int release_member(const struct call *c)
{
	if (c->api == IOCTLS)
		return raw_ioctl(monsync_fd(c->obj), MONSYNC_IOC_UNLOCK, c->n);
	return monsync_release(&(struct monsync_item){ c->obj, (enum monsync_op)c->what, c->n });
}

static int disown_member(const struct call *c)
{
	return monsync_set_disown(c->obj, c->n);
}

#define GET(op, ...)	FUNCTION, __VA_ARGS__, .what = op, .function = acquire_member
#define PUT(op, ...)	FUNCTION, __VA_ARGS__, .what = op, .function = release_member
#define DISOWN(...)	FUNCTION, __VA_ARGS__, .function = disown_member

static bool waits_on(struct puppet *p, struct monsync *set, uint32_t index, uint32_t cond)
{
	return !DO(p, GET(ENTER, set, index)) && BLOCKS(p, WAIT, set, COND(index, cond));
}

FIXTURE_FOR_EACH_API(monitors);

TEST_F(monitors, each_excludes_by_itself)
{
	struct monsync *s = new_set(MONSYNC_MONITORS, COUNT);
	struct puppet *a = PROCESS("A"), *b = PROCESS("B");

	ASSERT_EQ(0, DO(a, GET(ENTER, s, 0)));
	ASSERT_EQ(0, DO(b, GET(ENTER, s, COUNT - 1)));
	ASSERT_EQ(-EDEADLK, DO(a, GET(ENTER, s, 0)));
	ASSERT_EQ(-EPERM, DO(b, PUT(ENTER, s, 0)));
	ASSERT_EQ(0, monsync_set_value(s, 0));
	ASSERT_EQ(1, monsync_set_value(s, 1));
	ASSERT_TRUE(BLOCKS(b, GET(ENTER, s, 0)));
	ASSERT_STATE("A#0 B#99999 | B#0", s);
	ASSERT_EQ(0, DO(a, PUT(ENTER, s, 0)));
	ASSERT_EQ(0, puppet_result(b));
}

TEST_F(monitors, each_has_conditions_of_its_own)
{
	struct monsync *s = new_set(MONSYNC_MONITORS, COUNT);
	struct puppet *a = PROCESS("A"), *b = PROCESS("B"), *c = PROCESS("C");

	ASSERT_TRUE(waits_on(a, s, 1, 7) && waits_on(b, s, 2, 7) && waits_on(c, s, 2, 7));
	ASSERT_EQ(-EPERM, ME(SIGNAL, s, COND(2, 7)));
	ASSERT_EQ(0, ME(GET(ENTER, s, 2)));
	ASSERT_EQ(-EPERM, ME(SIGNAL, s, COND(1, 7)));
	ASSERT_EQ(0, ME(SIGNAL, s, COND(2, 6)));
	ASSERT_EQ(0, ME(SIGNAL, s, COND(2, 7)));
	ASSERT_EQ(0, ME(PUT(ENTER, s, 2)));
	ASSERT_EQ(0, puppet_result(b));
	ASSERT_STATE("B#2 | A#1031@1031 C#2055@2055", s);
	ASSERT_EQ(0, DO(b, BROADCAST, s, COND(2, 7)));
	ASSERT_EQ(-ETIMEDOUT, DO(b, WAIT, s, COND(2, 7)));
	ASSERT_EQ(0, DO(b, PUT(ENTER, s, 2)));
	ASSERT_EQ(0, puppet_result(c));
	ASSERT_STATE("C#2 | A#1031@1031", s);
}

TEST_F(monitors, a_death_is_told_to_the_waiters_of_that_one_alone)
{
	struct monsync *s = new_set(MONSYNC_MONITORS, COUNT);
	struct puppet *a = PROCESS("A"), *b = PROCESS("B"), *victim = PROCESS("V");

	ASSERT_TRUE(waits_on(a, s, 1, 0) && waits_on(b, s, 2, 0));
	ASSERT_EQ(0, DO(victim, GET(ENTER, s, 1)));
	ASSERT_EQ(0, DO(victim, GET(ENTER, s, 3)));
	puppet_kill(victim);
	ASSERT_EQ(MONSYNC_OWNER_DIED, puppet_result(a));
	ASSERT_STATE("A#1 | B#2048@2048", s);
	ASSERT_EQ(1, monsync_set_value(s, 3));
	ASSERT_EQ(MONSYNC_OWNER_DIED, ME(GET(ENTER, s, 3)));
	ASSERT_EQ(0, ME(SET_MARK_CONSISTENT, s, 3));
	ASSERT_EQ(0, ME(PUT(ENTER, s, 3)));
	ASSERT_EQ(0, ME(GET(ENTER, s, 3)));
}

TEST_F(monitors, one_that_is_disowned_outlives_its_owner_until_it_is_forced)
{
	struct monsync *s = new_set(MONSYNC_MONITORS, COUNT);
	struct puppet *a = PROCESS("A"), *b = PROCESS("B");

	ASSERT_EQ(-EPERM, DO(a, DISOWN(s, 5)));
	ASSERT_EQ(0, DO(a, GET(ENTER, s, 5)));
	ASSERT_EQ(0, DO(a, DISOWN(s, 5)));
	puppet_kill(a);
	ASSERT_EQ(0, monsync_set_value(s, 5));
	ASSERT_EQ(-ETIMEDOUT, DO(b, GET(ENTER, s, 5)));
	ASSERT_TRUE(BLOCKS(b, GET(ENTER, s, 5)));
	ASSERT_EQ(0, monsync_set_force_unlock(s, 5));
	ASSERT_EQ(0, puppet_result(b));
}

TEST_F(monitors, forcing_ends_a_live_hold_but_hides_no_death)
{
	struct monsync *s = new_set(MONSYNC_MONITORS, COUNT);
	struct puppet *a = PROCESS("A");

	ASSERT_EQ(-EPERM, monsync_set_force_unlock(s, 5));
	ASSERT_EQ(0, DO(a, GET(ENTER, s, 5)));
	ASSERT_EQ(0, monsync_set_force_unlock(s, 5));
	ASSERT_EQ(-EPERM, DO(a, PUT(ENTER, s, 5)));
	ASSERT_EQ(0, DO(a, GET(ENTER, s, 5)));
	puppet_kill(a);
	ASSERT_EQ(MONSYNC_OWNER_DIED, monsync_set_force_unlock(s, 5));
	ASSERT_EQ(MONSYNC_OWNER_DIED, ME(GET(ENTER, s, 5)));
}

TEST_F(monitors, a_polled_wait_outlasts_the_hold_that_it_began_with)
{
	struct monsync *s = new_set(MONSYNC_MONITORS, COUNT);
	struct puppet *a = PROCESS("A");
	int fd;

	ASSERT_EQ(0, ME(GET(ENTER, s, 3)));
	fd = ME(REQUEST, s, COND(3, 1), .what = WAIT);
	ASSERT_EQ(0, ME(PUT(ENTER, s, 3)));
	ASSERT_EQ(0, DO(a, GET(ENTER, s, 3)));
	ASSERT_FALSE(is_readable(fd, 0));
	ASSERT_EQ(0, DO(a, SIGNAL, s, COND(3, 1)));
	ASSERT_EQ(0, DO(a, PUT(ENTER, s, 3)));
	ASSERT_TRUE(is_readable(fd, 0));
	ASSERT_EQ(0, close(fd));
	ASSERT_STATE("", s);
}

#define CROWD 300	/* more than the module wakes in one batch */

static void *wait_once(void *set)
{
	const struct monsync_item item = { set, MONSYNC_ENTER, 9 };

	must(!monsync_acquire(&item, MONSYNC_FOREVER) && !monsync_wait(set, COND(9, 0), MONSYNC_FOREVER));
	must(!monsync_release(&item));
	return NULL;
}

TEST(a_broadcast_in_a_set_reaches_a_crowd)
{
	struct monsync *s = new_set(MONSYNC_MONITORS, COUNT);
	const struct monsync_item item = { s, MONSYNC_ENTER, 9 };
	pthread_t threads[CROWD];

	for (int i = 0; i < CROWD; i++) {
		ASSERT_EQ(0, pthread_create(&threads[i], NULL, wait_once, s));
		ASSERT_TRUE(await_waiters(s, i + 1) && await_holders(s, 0));
	}
	ASSERT_EQ(0, monsync_acquire(&item, MONSYNC_FOREVER));
	ASSERT_EQ(0, monsync_broadcast(s, COND(9, 0)));
	ASSERT_EQ(0, monsync_release(&item));
	for (int i = 0; i < CROWD; i++)
		ASSERT_EQ(0, pthread_join(threads[i], NULL));
	ASSERT_STATE("", s);
}

FIXTURE_FOR_EACH_API(semaphores);

TEST_F(semaphores, each_counts_by_itself_up_to_the_max_of_the_call)
{
	struct monsync *s = new_set(MONSYNC_SEMAPHORES, COUNT);
	struct puppet *a = PROCESS("A");

	ASSERT_EQ(0, monsync_set_up(s, 1, 2, 3));
	ASSERT_EQ(0, DO(a, GET(BORROW, s, 1)));
	ASSERT_EQ(-EOVERFLOW, monsync_set_up(s, 1, 2, 3));
	ASSERT_EQ(0, DO(a, GET(DOWN, s, 1)));
	ASSERT_EQ(0, monsync_set_value(s, 1));
	ASSERT_EQ(0, DO(a, PUT(BORROW, s, 1)));
	ASSERT_EQ(-EPERM, DO(a, PUT(BORROW, s, 1)));
	ASSERT_EQ(1, monsync_set_value(s, 1));
	ASSERT_TRUE(BLOCKS(a, GET(DOWN, s, COUNT - 1)));
	ASSERT_EQ(0, monsync_set_up(s, COUNT - 1, 1, 1));
	ASSERT_EQ(0, puppet_result(a));
	ASSERT_STATE("", s);
}

TEST_F(semaphores, a_death_gives_back_what_was_borrowed_and_nothing_else)
{
	struct monsync *s = new_set(MONSYNC_SEMAPHORES, COUNT);
	struct puppet *victim = PROCESS("V"), *next = PROCESS("N");

	for (uint32_t i = 0; i < 4; i++) {
		ASSERT_EQ(0, monsync_set_up(s, i, i + 1, i + 1));
		ASSERT_EQ(0, DO(victim, GET(i == 3 ? DOWN : BORROW, s, i)));
	}
	ASSERT_EQ(0, DO(victim, GET(BORROW, s, 2)));
	ASSERT_TRUE(BLOCKS(next, GET(DOWN, s, 0)));
	puppet_kill(victim);
	ASSERT_EQ(0, puppet_result(next));
	ASSERT_EQ(2, monsync_set_value(s, 1));
	ASSERT_EQ(3, monsync_set_value(s, 2));
	ASSERT_EQ(3, monsync_set_value(s, 3));
}

TEST_F(semaphores, tokens_come_back_from_more_borrowers_than_a_word_can_show)
{
	struct monsync *s = new_set(MONSYNC_SEMAPHORES, COUNT);

	for (uint32_t i = 0; i < 100; i++) {
		struct puppet *victim = PROCESS("V");

		ASSERT_EQ(0, monsync_set_up(s, i, 1, 1));
		ASSERT_EQ(0, DO(victim, GET(BORROW, s, i)));
		puppet_kill(victim);
		puppets_end();
	}
	for (uint32_t i = 0; i < 100; i++)
		ASSERT_EQ(1, monsync_set_value(s, i));
}

TEST(bad_sets_are_refused)
{
	EXPECT_EQ(-EINVAL, RAW_CREATE(own_name(), SET, .flags = MONSYNC_F_MONITORS, .count = 1));
	EXPECT_EQ(-EINVAL, RAW_CREATE(own_name(), SET, .flags = MONSYNC_F_SEMAPHORES, .count = 1));
	EXPECT_EQ(-EINVAL, RAW_CREATE(NULL, SET, .flags = MONSYNC_F_MONITORS | MONSYNC_F_SEMAPHORES, .count = 1));
	EXPECT_EQ(-EINVAL, RAW_CREATE(NULL, SET, .flags = MONSYNC_F_MONITORS | MONSYNC_F_HOARE, .count = 1));
	EXPECT_EQ(-EINVAL, RAW_CREATE(NULL, SET, .flags = MONSYNC_F_MONITORS | MONSYNC_F_PRIORITY, .count = 1));
	EXPECT_EQ(-EINVAL, RAW_CREATE(NULL, SET, .flags = MONSYNC_F_MONITORS, .count = MONSYNC_MONITORS_MAX + 1));
	EXPECT_LE(0, RAW_CREATE(NULL, SET, .flags = MONSYNC_F_MONITORS, .count = MONSYNC_MONITORS_MAX));
}

TEST(bad_calls_are_refused_and_change_nothing)
{
	static const struct monsync_ioc_up bad_ups[] = {
		{ 4, 1, 1, 0 }, { UINT32_MAX, 1, 1, 0 }, { 0, 0, 1, 0 }, { 0, 1, UINT32_MAX, 0 }, { 0, 1, 1, 1 },
	};
	static const unsigned int by_index[] = {
		MONSYNC_IOC_SET_VALUE, MONSYNC_IOC_DISOWN, MONSYNC_IOC_FORCE_UNLOCK, MONSYNC_IOC_UNLOCK,
	};
	struct monsync *monitors = new_set(MONSYNC_MONITORS, 4), *sems = new_set(MONSYNC_SEMAPHORES, 4);

	ASSERT_EQ(0, perform(LIBRARY, CALL(GET(ENTER, monitors, 0))));
	for (size_t i = 0; i < ARRAY_SIZE(bad_ups); i++)
		EXPECT_EQ(-EINVAL, raw_ioctl(monsync_fd(sems), MONSYNC_IOC_SET_UP, (uintptr_t)&bad_ups[i]));
	EXPECT_EQ(-EFAULT, raw_ioctl(monsync_fd(sems), MONSYNC_IOC_SET_UP, 0));
	for (size_t i = 0; i < ARRAY_SIZE(by_index); i++) {
		EXPECT_EQ(-EINVAL, raw_ioctl(monsync_fd(monitors), by_index[i], 4));
		EXPECT_EQ(-EINVAL, raw_ioctl(monsync_fd(monitors), by_index[i], UINTPTR_MAX));
	}
	for (enum api api = LIBRARY; api <= IOCTLS; api++) {
		EXPECT_EQ(-EINVAL, perform(api, CALL(GET(ENTER, monitors, 4))));
		EXPECT_EQ(-EINVAL, perform(api, CALL(GET(ENTER, sems, 0))));
		EXPECT_EQ(-EINVAL, perform(api, CALL(GET(DOWN, monitors, 0))));
		EXPECT_EQ(-EINVAL, perform(api, CALL(SET_WRITE_LOCK, monitors, 1)));
		EXPECT_EQ(-EINVAL, perform(api, CALL(SET_READ_LOCK, sems, 1)));
		EXPECT_EQ(-EINVAL, perform(api, CALL(SIGNAL, monitors, COND(4, 0))));
		EXPECT_EQ(-EINVAL, perform(api, CALL(WAIT, monitors, COND(4, 0))));
		EXPECT_EQ(-EINVAL, perform(api, CALL(LEAVE, monitors)));
		EXPECT_EQ(-EINVAL, perform(api, CALL(UP, sems, 1)));
	}
	EXPECT_EQ(-EINVAL, monsync_set_up(monitors, 1, 1, 1));
	EXPECT_EQ(-EINVAL, monsync_set_disown(sems, 0));
	EXPECT_EQ(-EINVAL, monsync_set_value(new_set(0, 4), 0));
	ASSERT_STATE("me#0", monitors);
	ASSERT_EQ(0, monsync_set_value(sems, 0));
}

TEST_HARNESS_MAIN
