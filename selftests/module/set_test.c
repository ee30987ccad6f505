// SPDX-License-Identifier: GPL-2.0
/* Sets: each lock is an rwlock by itself, and many of them are cheap. */
#include <poll.h>
#include <sys/mman.h>
#include <sys/resource.h>

#include "support/deadlocks.h"
#include "support/suite.h"
#include "support/system.h"

#define MILLION 1000000

FIXTURE_FOR_EACH_API(set);

TEST_F(set, each_lock_excludes_by_itself)
{
	struct monsync *s = new_set(0, MILLION);
	struct puppet *a = PROCESS("A"), *b = PROCESS("B"), *c = THREAD("C");

	ASSERT_EQ(0, DO(a, SET_WRITE_LOCK, s, 0));
	ASSERT_EQ(0, DO(b, SET_WRITE_LOCK, s, 1));
	ASSERT_EQ(0, DO(a, SET_READ_LOCK, s, MILLION - 1));
	ASSERT_EQ(0, DO(b, SET_READ_LOCK, s, MILLION - 1));
	ASSERT_EQ(-ETIMEDOUT, DO(b, SET_READ_LOCK, s, 0));
	ASSERT_EQ(-ETIMEDOUT, DO(c, SET_WRITE_LOCK, s, MILLION - 1, SOON));
	ASSERT_TRUE(BLOCKS(c, SET_WRITE_LOCK, s, 1));
	ASSERT_STATE("A#0 A#999999 B#1 B#999999 | C#1", s);
	ASSERT_EQ(0, DO(b, SET_UNLOCK, s, MILLION - 1));
	ASSERT_EQ(0, DO(a, SET_UNLOCK, s, 0));
	ASSERT_STATE("A#999999 B#1 | C#1", s);
	ASSERT_EQ(0, DO(b, SET_UNLOCK, s, 1));
	ASSERT_EQ(0, puppet_result(c));
	ASSERT_STATE("A#999999 C#1", s);
}

TEST_F(set, each_policy_chooses_between_waiting_readers_and_writers)
{
	static const struct {
		unsigned int flags;
		const char *after_writer;
		int new_reader;
	} policies[] = {
		{ 0, "R#5 | W#5", -ETIMEDOUT },
		{ MONSYNC_PREFER_READERS, "R#5 | W#5", 0 },
		{ MONSYNC_PREFER_WRITERS, "W#5 | R#5", -ETIMEDOUT },
		{ MONSYNC_FIFO, "W#5 | R#5", -ETIMEDOUT },
	};

	puppets_share_one_cpu();
	for (int i = 0; i < ARRAY_SIZE(policies); i++) {
		struct monsync *s = new_set(policies[i].flags, 8);
		struct puppet *w = THREAD("W"), *r = THREAD("R"), *late = THREAD("L");

		ASSERT_EQ(0, ME(SET_WRITE_LOCK, s, 5));
		ASSERT_TRUE(BLOCKS(w, SET_WRITE_LOCK, s, 5));
		ASSERT_TRUE(BLOCKS(r, SET_READ_LOCK, s, 5));
		ASSERT_EQ(0, ME(SET_UNLOCK, s, 5));
		AWAIT_STATE(policies[i].after_writer, s);

		ASSERT_EQ(0, ME(SET_READ_LOCK, s, 6));
		ASSERT_TRUE(BLOCKS(THREAD("X"), SET_WRITE_LOCK, s, 6));
		ASSERT_EQ(policies[i].new_reader, DO(late, SET_READ_LOCK, s, 6));
		ASSERT_EQ(0, DO(late, SET_READ_LOCK, s, 7));
	}
}

TEST_F(set, a_read_lock_nests_despite_a_waiting_writer)
{
	struct monsync *s = new_set(0, 8);
	struct puppet *r = THREAD("R"), *w = PROCESS("W");

	ASSERT_EQ(0, DO(r, SET_READ_LOCK, s, 2));
	ASSERT_EQ(0, DO(r, SET_READ_LOCK, s, 2));
	ASSERT_EQ(0, DO(r, SET_UNLOCK, s, 2));
	ASSERT_TRUE(BLOCKS(w, SET_WRITE_LOCK, s, 2));
	ASSERT_EQ(0, DO(r, SET_READ_LOCK, s, 2));
	ASSERT_EQ(0, DO(r, SET_UNLOCK, s, 2));
	ASSERT_STATE("R#2 | W#2", s);
	ASSERT_EQ(0, DO(r, SET_UNLOCK, s, 2));
	ASSERT_EQ(0, puppet_result(w));
}

TEST_F(set, downgrade_and_upgrade_let_no_writer_in_between)
{
	struct monsync *s = new_set(0, 8);
	struct puppet *a = PROCESS("A"), *w = PROCESS("W"), *r = PROCESS("R");

	ASSERT_EQ(0, DO(a, SET_WRITE_LOCK, s, 3));
	ASSERT_TRUE(BLOCKS(w, SET_WRITE_LOCK, s, 3));
	ASSERT_TRUE(BLOCKS(r, SET_READ_LOCK, s, 3));
	ASSERT_EQ(0, DO(a, SET_DOWNGRADE, s, 3));
	ASSERT_EQ(0, puppet_result(r));
	ASSERT_EQ(-ETIMEDOUT, DO(a, SET_TRY_UPGRADE, s, 3));
	ASSERT_EQ(0, DO(r, SET_UNLOCK, s, 3));
	ASSERT_EQ(0, DO(a, SET_TRY_UPGRADE, s, 3));
	ASSERT_STATE("A#3 | W#3", s);
	ASSERT_EQ(0, DO(a, SET_UNLOCK, s, 3));
	ASSERT_EQ(0, puppet_result(w));
}

TEST_F(set, a_death_is_told_by_exactly_the_locks_held_for_writing)
{
	struct monsync *s = new_set(0, 8);
	struct puppet *victim = PROCESS("V"), *next = PROCESS("N");
	uint32_t indexes[3] = { 0, 0, 77 };

	for (uint32_t i = 1; i <= 6; i++)
		ASSERT_EQ(0, DO(victim, i % 2 ? SET_READ_LOCK : SET_WRITE_LOCK, s, i));
	ASSERT_TRUE(BLOCKS(next, SET_READ_LOCK, s, 4));
	puppet_kill(victim);
	ASSERT_EQ(MONSYNC_OWNER_DIED, puppet_result(next));
	ASSERT_EQ(-EPERM, DO(next, SET_MARK_CONSISTENT, s, 4));
	ASSERT_EQ(0, DO(next, SET_UNLOCK, s, 4));
	ASSERT_EQ(3, monsync_set_inconsistent(s, indexes, 2));
	ASSERT_TRUE(indexes[0] == 2 && indexes[1] == 4 && indexes[2] == 77);

	for (uint32_t i = 0; i < 8; i++) {
		ASSERT_EQ(i > 6, info_of(s).consistent);
		ASSERT_EQ(i && i % 2 == 0, ME(SET_WRITE_LOCK, s, i));
		ASSERT_EQ(0, ME(SET_MARK_CONSISTENT, s, i));
		ASSERT_EQ(0, ME(SET_UNLOCK, s, i));
		ASSERT_EQ(0, DO(next, SET_READ_LOCK, s, i));
	}
	ASSERT_EQ(0, monsync_set_inconsistent(s, NULL, 0));
}

TEST_F(set, a_threads_end_and_a_close_end_the_holds)
{
	struct monsync *s = new_set(0, 8), *other;
	struct puppet *t = THREAD("T");

	ASSERT_EQ(0, DO(t, SET_WRITE_LOCK, s, 1));
	ASSERT_EQ(0, DO(t, SET_READ_LOCK, s, 2));
	puppet_exit(t);
	ASSERT_EQ(MONSYNC_OWNER_DIED, ME(SET_WRITE_LOCK, s, 1));
	ASSERT_EQ(0, ME(SET_WRITE_LOCK, s, 2));

	ASSERT_EQ(0, monsync_reopen(&other, s, 0));
	ASSERT_EQ(0, ME(SET_WRITE_LOCK, other, 3));
	ASSERT_EQ(-ETIMEDOUT, ME(SET_READ_LOCK, s, 3));
	monsync_close(other);
	ASSERT_EQ(MONSYNC_OWNER_DIED, ME(SET_READ_LOCK, s, 3));
}

static int ask_often(const struct call *call)
{
	int fd = 0;

	for (uint32_t i = 0; fd >= 0 && i < call->n; i++)
		fd = perform(call->api, CALL(REQUEST, call->obj, 0, .what = SET_WRITE_LOCK));
	return fd;
}

/* The module ends 32 requests in one hold of the spinlock, and passes the grant of each on to the next. */
TEST_F(set, any_number_of_requests_for_one_lock_end_with_their_thread_or_process)
{
	static const uint32_t counts[] = { 3, 32, 33, 34, 64, 65, 66 };
	struct monsync *s = new_set(0, 1);

	for (int i = 0; i < 2 * ARRAY_SIZE(counts); i++) {
		struct puppet *p = i % 2 ? PROCESS("P") : THREAD("T");

		ASSERT_LE(0, DO(p, FUNCTION, s, counts[i / 2], .function = ask_often));
		(i % 2 ? puppet_kill : puppet_exit)(p);
		AWAIT_STATE("", s);
		ASSERT_EQ(0, ME(SET_WRITE_LOCK, s, 0) ?: ME(SET_UNLOCK, s, 0));
	}
}

TEST_F(set, a_dead_readers_line_carries_no_locks_to_its_next_user)
{
	struct monsync *s = new_set(0, MILLION);
	struct puppet *victim = PROCESS("V"), *survivor = PROCESS("H");

	ASSERT_EQ(0, DO(victim, SET_READ_LOCK, s, 5));
	ASSERT_EQ(0, DO(victim, SET_READ_LOCK, s, MILLION - 5));
	puppet_kill(victim);
	ASSERT_EQ(0, DO(survivor, SET_READ_LOCK, s, 6));
	ASSERT_EQ(-EPERM, DO(survivor, SET_UNLOCK, s, 5));
	ASSERT_EQ(0, ME(SET_WRITE_LOCK, s, MILLION - 5));
	ASSERT_STATE("H#6 me#999995", s);
}

TEST_F(set, a_writer_waits_for_readers_of_every_group)
{
	struct monsync *s = new_set(0, 8);
	struct puppet *readers[MONSYNC_NR_GROUPS + 5];

	for (int i = 0; i < ARRAY_SIZE(readers); i++) {
		readers[i] = puppet_thread("R", variant->api[i > 32]);
		ASSERT_EQ(0, DO(readers[i], SET_READ_LOCK, s, 7));
	}
	for (int i = 0; i < ARRAY_SIZE(readers); i++) {
		ASSERT_EQ(-ETIMEDOUT, ME(SET_WRITE_LOCK, s, 7));
		ASSERT_EQ(ARRAY_SIZE(readers) - i, info_of(s).holders);
		ASSERT_EQ(0, DO(readers[i], SET_UNLOCK, s, 7));
	}
	ASSERT_EQ(0, ME(SET_WRITE_LOCK, s, 7));
}

TEST_F(set, a_deadlock_between_two_locks_is_broken_and_recorded)
{
	struct monsync *s = new_set(0, 100);
	struct puppet *a = PROCESS("A"), *b = PROCESS("B");
	struct monsync_step steps[2];

	ASSERT_EQ(0, DO(a, SET_WRITE_LOCK, s, 10));
	ASSERT_EQ(0, DO(b, SET_READ_LOCK, s, 20));
	START(a, SET_WRITE_LOCK, s, 20, MONSYNC_FOREVER);
	START(b, SET_READ_LOCK, s, 10, MONSYNC_FOREVER);
	ASSERT_TRUE(sole_victim(CAST(a, b)));
	ASSERT_EQ(1, info_of(s).deadlocks);
	ASSERT_EQ(2, monsync_last_deadlock(s, steps, 2));
	for (int i = 0; i < 2; i++)
		ASSERT_EQ(steps[i].pid == a->pid ? 20 : 10, steps[i].index);
}

TEST_F(set, a_deadlock_with_another_object_is_broken)
{
	struct monsync *s = new_set(0, 100), *m = new_monitor(0);
	struct puppet *a = PROCESS("A"), *b = PROCESS("B");

	ASSERT_EQ(0, DO(a, SET_READ_LOCK, s, 10));
	ASSERT_EQ(0, DO(b, ENTER, m));
	START(a, ENTER, m, .deadline = MONSYNC_FOREVER);
	START(b, SET_WRITE_LOCK, s, 10, MONSYNC_FOREVER);
	ASSERT_TRUE(sole_victim(CAST(a, b)));
}

FIXTURE_FOR_BOTH_APIS(set_rules);

TEST_F(set_rules, each_call_needs_its_own_hold_of_its_own_lock)
{
	struct monsync *s = new_set(0, 8);

	ASSERT_EQ(0, ME(SET_WRITE_LOCK, s, 1));
	for (enum op op = SET_UNLOCK; op <= SET_MARK_CONSISTENT; op++) {
		EXPECT_EQ(-EPERM, ME(op, s, 0));
		EXPECT_EQ(-EPERM, DO(THREAD("T"), op, s, 1));
	}
	EXPECT_EQ(-EDEADLK, ME(SET_WRITE_LOCK, s, 1, MONSYNC_FOREVER));
	EXPECT_EQ(-EDEADLK, ME(SET_READ_LOCK, s, 1, MONSYNC_FOREVER));
	ASSERT_EQ(0, ME(SET_DOWNGRADE, s, 1));
	EXPECT_EQ(-EDEADLK, ME(SET_WRITE_LOCK, s, 1, MONSYNC_FOREVER));
	ASSERT_EQ(0, ME(SET_READ_LOCK, s, 1));
	EXPECT_EQ(-EDEADLK, ME(SET_TRY_UPGRADE, s, 1));
	ASSERT_STATE("me#1", s);
}

TEST_F(set_rules, an_index_out_of_range_is_einval)
{
	struct monsync *s = new_set(0, 8);

	ASSERT_EQ(0, ME(SET_READ_LOCK, s, 7));
	for (enum op op = SET_READ_LOCK; op <= SET_MARK_CONSISTENT; op++) {
		EXPECT_EQ(-EINVAL, ME(op, s, 8));
		EXPECT_EQ(-EINVAL, ME(op, s, UINT32_MAX));
	}
	EXPECT_EQ(-EINVAL, ME(REQUEST, s, 8, .what = SET_READ_LOCK));
}

TEST_F(set_rules, a_lock_can_be_polled_for_and_be_one_of_several)
{
	struct monsync *s = new_set(0, 8), *m = new_monitor(0);
	struct monsync_item items[] = { { s, MONSYNC_WRITE, 0 }, { m, MONSYNC_ENTER, 1 } };
	struct puppet *a = PROCESS("A"), *b = PROCESS("B");
	struct pollfd request = { .events = POLLIN };

	ASSERT_EQ(0, DO(a, SET_WRITE_LOCK, s, 0));
	request.fd = ME(REQUEST, s, 0, .what = SET_READ_LOCK);
	ASSERT_EQ(0, poll(&request, 1, 0));
	ASSERT_EQ(0, DO(a, SET_UNLOCK, s, 0));
	ASSERT_EQ(1, poll(&request, 1, PATIENCE_MS));
	ASSERT_EQ(0, ME(FINISH, .n = request.fd));

	ASSERT_EQ(0, DO(a, ANY, .items = items, .n = 2));
	ASSERT_EQ(1, a->out);
	ASSERT_EQ(0, DO(a, LEAVE, m));
	ASSERT_TRUE(BLOCKS(b, ALL, .items = items, .n = 2));
	ASSERT_EQ(0, ME(SET_UNLOCK, s, 0));
	ASSERT_EQ(0, puppet_result(b));
	ASSERT_STATE("B#0", s);
	ASSERT_EQ(0, DO(b, SET_UNLOCK, s, 0));
}

TEST_F(set_rules, several_locks_of_one_set_are_acquired_at_once)
{
	struct monsync *s = new_set(0, 8);
	struct monsync_item items[] = {
		{ s, MONSYNC_WRITE, 6 }, { s, MONSYNC_READ, 2 }, { s, MONSYNC_READ, 6 }
	};

	ASSERT_EQ(-EINVAL, ME(ALL, .items = items, .n = 3));
	ASSERT_EQ(0, ME(ALL, .items = items, .n = 2));
	ASSERT_STATE("me#2 me#6", s);
	ASSERT_EQ(0, ME(SET_UNLOCK, s, 2) ?: ME(SET_UNLOCK, s, 6));
	ASSERT_STATE("", s);
}

#define MANY	100000
#define SPREAD	(MILLION / MANY)

/* Holds every tenth lock of a million: one in four of them for writing. */
static int hold_many(const struct call *c)
{
	int err = 0;

	for (uint32_t i = 0; !err && i < MANY; i++)
		err = perform(LIBRARY, CALL(i % 4 ? SET_READ_LOCK : SET_WRITE_LOCK, c->obj,
					    i * SPREAD));
	return err;
}

FIXTURE_FOR_LIBRARY(large_set);

TEST_F(large_set, a_process_killed_holding_100000_locks_frees_them_all)
{
	struct monsync *s = new_set(0, MILLION);
	struct puppet *victim = PROCESS("V"), *next = PROCESS("N");
	static uint32_t indexes[MANY / 4];

	ASSERT_EQ(0, DO(victim, FUNCTION, s, .function = hold_many));
	ASSERT_EQ(MANY, info_of(s).holders);
	START(next, SET_WRITE_LOCK, s, MILLION - SPREAD, MONSYNC_FOREVER);
	ASSERT_TRUE(await_waiters(s, 1));
	puppet_kill(victim);
	ASSERT_EQ(0, puppet_result(next));
	ASSERT_EQ(0, DO(next, SET_UNLOCK, s, MILLION - SPREAD));

	ASSERT_EQ(MANY / 4, monsync_set_inconsistent(s, indexes, ARRAY_SIZE(indexes)));
	for (uint32_t i = 0; i < MANY; i++) {
		ASSERT_EQ(i / 4 * 4 * SPREAD, indexes[i / 4]);
		ASSERT_EQ(i % 4 == 0, monsync_set_write_lock(s, i * SPREAD, MONSYNC_NOWAIT));
		ASSERT_EQ(0, monsync_set_unlock(s, i * SPREAD));
	}
	ASSERT_STATE("", s);
}

static long free_kib(void)
{
	FILE *file = fopen("/proc/meminfo", "r");
	long kib;

	must(file && fscanf(file, "%*[^\n] MemFree: %ld", &kib) == 1 && !fclose(file));
	return kib;
}

/* The words of this many locks would fill 512 MiB. */
TEST_F(large_set, untouched_locks_take_no_memory_even_after_a_death_and_a_search)
{
	long before = free_kib();

	for (int i = 0; i < 4; i++) {
		struct monsync *s = new_set(0, MONSYNC_MAX_LOCKS);
		struct puppet *victim = PROCESS("V");

		ASSERT_EQ(0, DO(victim, SET_WRITE_LOCK, s, MONSYNC_MAX_LOCKS - 1));
		ASSERT_STATE("V#16777215", s);
		puppet_kill(victim);
		ASSERT_EQ(1, monsync_set_inconsistent(s, NULL, 0));
	}
	ASSERT_GT(64 * 1024, before - free_kib());
}

static long faults(void)
{
	struct rusage usage;

	must(!getrusage(RUSAGE_THREAD, &usage));
	return usage.ru_minflt + usage.ru_majflt;
}

TEST(a_set_that_is_opened_after_mlockall_takes_no_page_fault)
{
	const uint32_t count = 100000;
	struct monsync *set;
	long before;
	int err;

	ASSERT_EQ(0, mlockall(MCL_CURRENT | MCL_FUTURE));
	set = new_set(0, count);
	err = monsync_set_read_lock(set, 0, MONSYNC_NOWAIT) ?: monsync_set_unlock(set, 0);
	before = faults();
	for (uint32_t i = 0; !err && i < count; i++)
		err = monsync_set_write_lock(set, i, MONSYNC_NOWAIT) ?: monsync_set_unlock(set, i);
	ASSERT_EQ(before, faults());
	ASSERT_EQ(0, err);
}

TEST(the_locks_are_charged_to_the_users_quota)
{
	uint64_t each = MONSYNC_MAX_LOCKS * sizeof(uint64_t), limit = read_number(MAX_DATA);
	int made = 0, last = -1, fd;

	act_as(ALICE);
	for (; (fd = RAW_CREATE(NULL, SET, .count = MONSYNC_MAX_LOCKS)) >= 0; last = fd)
		ASSERT_GE(limit / each, ++made);
	ASSERT_EQ(-ENOSPC, fd);
	ASSERT_LE(limit / each / 2, made);
	close(last);
	ASSERT_TRUE(eventually(RAW_CREATE(NULL, SET, .count = MONSYNC_MAX_LOCKS) >= 0));
}

static int try_set(const char *name, unsigned int flags, struct monsync_attr attr)
{
	struct monsync *s;

	return monsync_set_open(&s, name, flags | MONSYNC_TEMPORARY, &attr);
}

#define TRY_SET(name, flags, ...) try_set(name, flags, (struct monsync_attr){ __VA_ARGS__ })

TEST(a_count_is_needed_to_create_and_must_match_if_given)
{
	struct monsync_attr counted = { .count = 1 };
	const char *name = own_name();
	struct monsync *s;

	EXPECT_EQ(-EINVAL, TRY_SET(NULL, 0, .count = 0));
	EXPECT_EQ(-EINVAL, TRY_SET(name, MONSYNC_CREATE, .count = 0));
	EXPECT_EQ(-EINVAL, TRY_SET(name, MONSYNC_CREATE, .count = MONSYNC_MAX_LOCKS + 1));
	EXPECT_EQ(-EINVAL, TRY_SET(name, MONSYNC_CREATE | MONSYNC_HOARE, .count = 1));
	EXPECT_EQ(-EINVAL, monsync_rwlock_open(&s, NULL, 0, &counted));
	EXPECT_EQ(-EINVAL, RAW_CREATE(NULL, SET, .count = 0));
	EXPECT_EQ(-EINVAL, RAW_CREATE(NULL, SET, .count = MONSYNC_SET_MAX + 1));
	EXPECT_EQ(-ENOENT, TRY_SET(name, 0, .count = 0));

	ASSERT_EQ(0, TRY_SET(name, MONSYNC_CREATE, .count = 12, .data_size = 100));
	EXPECT_EQ(0, TRY_SET(name, 0, .count = 0));
	EXPECT_EQ(0, TRY_SET(name, 0, .count = 12));
	EXPECT_EQ(-EPROTOTYPE, TRY_SET(name, 0, .count = 13));
	EXPECT_EQ(-EPROTOTYPE, TRY_SET(name, MONSYNC_FIFO, .count = 12));
	EXPECT_EQ(-EPROTOTYPE, monsync_rwlock_open(&s, name, 0, NULL));

	s = open_named(name, MONSYNC_READ_ONLY);
	EXPECT_EQ(MONSYNC_SET, info_of(s).kind);
	EXPECT_EQ(12, info_of(s).count);
	EXPECT_EQ(0, ((char *)monsync_data(s, NULL))[99]);
	EXPECT_EQ(0, monsync_set_inconsistent(s, NULL, 0));
	EXPECT_EQ(-EBADF, monsync_set_read_lock(s, 0, MONSYNC_NOWAIT));
}

TEST(the_calls_of_a_set_and_of_an_rwlock_do_not_mix)
{
	static const enum op of_rwlock[] = {
		READ_LOCK, WRITE_LOCK, UNLOCK, DOWNGRADE, TRY_UPGRADE, MARK_CONSISTENT
	};
	struct monsync *s = new_set(0, 8), *l = new_rwlock(0);

	ASSERT_EQ(0, monsync_set_write_lock(s, 0, MONSYNC_NOWAIT));
	ASSERT_EQ(0, monsync_write_lock(l, MONSYNC_NOWAIT));
	for (int i = 0; i < ARRAY_SIZE(of_rwlock); i++)
		EXPECT_EQ(-EINVAL, perform(LIBRARY, CALL(of_rwlock[i], s)));
	for (enum op op = SET_READ_LOCK; op <= SET_MARK_CONSISTENT; op++)
		EXPECT_EQ(-EINVAL, perform(LIBRARY, CALL(op, l, op <= SET_WRITE_LOCK)));
	EXPECT_EQ(-EINVAL, monsync_set_inconsistent(l, NULL, 0));
	ASSERT_STATE("me#0", s);
	ASSERT_STATE("me", l);
}

#define SCRIBBLED 512

/* Writes random words that include ids and hints in use, and makes random calls. */
static int scribble_and_call(const struct call *c)
{
	struct monsync_ioc_info info;
	uint64_t *words;

	must(!raw_ioctl(monsync_fd(c->obj), MONSYNC_IOC_INFO, (uintptr_t)&info));
	words = map_object(monsync_fd(c->obj), SCRIBBLED * sizeof(*words), info.annex_offset);
	for (int i = 0; i < 4 * SCRIBBLED; i++) {
		uint32_t index = random() % SCRIBBLED;

		words[index] = (uint64_t)random() << 33 ^ random() % 4UL << 31 ^ random() % 4;
		perform(c->api, CALL(SET_READ_LOCK + random() % 6, c->obj, index));
	}
	return 0;
}

TEST_F(set_rules, scribbling_on_one_set_harms_no_other_object)
{
	struct monsync *s = new_set(0, SCRIBBLED), *other = new_set(0, SCRIBBLED);
	struct monsync *m = new_monitor(0);
	struct puppet *vandal = PROCESS("V"), *a = PROCESS("A"), *b = PROCESS("B");

	ASSERT_EQ(0, DO(a, SET_READ_LOCK, s, 1) ?: DO(a, SET_WRITE_LOCK, other, 1));
	ASSERT_EQ(0, DO(a, ENTER, m));
	ASSERT_TRUE(BLOCKS(b, SET_READ_LOCK, other, 1));
	ASSERT_EQ(0, DO(vandal, FUNCTION, s, .function = scribble_and_call));
	ASSERT_EQ(SCRIBBLED, info_of(s).count);
	puppet_kill(vandal);
	ASSERT_LE(0, monsync_set_inconsistent(s, NULL, 0));

	ASSERT_STATE("A#1 | B#1", other);
	ASSERT_STATE("A", m);
	ASSERT_EQ(0, DO(a, SET_UNLOCK, other, 1));
	ASSERT_EQ(0, puppet_result(b));
}

TEST_HARNESS_MAIN
