// SPDX-License-Identifier: GPL-2.0
/* The undo log: what a rollback restores, which calls commit, and which calls are refused. */
#include "support/suite.h"
#include "support/system.h"
#include "support/undo.h"

/* Only the library saves. The variants choose how the object is taken and released. */
FIXTURE_FOR_BOTH_APIS(rollback);

static struct lock *logged_locks(void)
{
	static struct lock locks[3];

	locks[0] = LOCK(new_logged(monsync_monitor_open, 0), ENTER, LEAVE);
	locks[1] = LOCK(new_logged(monsync_rwlock_open, 0), WRITE_LOCK, UNLOCK);
	return locks;
}

static void die_after_changing(const struct lock *l, uint32_t value)
{
	struct puppet *victim = puppet_process("victim", LIBRARY);

	must(DO(victim, TAKE(l)) >= 0 && !DO(victim, CHANGE(l->obj, value)));
	puppet_kill(victim);
}

/* Returns the value that remains after another holder dies without changing it, and the test rolls back. */
static uint32_t committed_value(const struct lock *l)
{
	struct puppet *victim = puppet_process("victim", LIBRARY);

	must(DO(victim, TAKE(l)) >= 0);
	puppet_kill(victim);
	must(perform(LIBRARY, CALL(TAKE(l))) == MONSYNC_OWNER_DIED);
	must(!monsync_rollback(l->obj) && !perform(LIBRARY, CALL(RELEASE(l))));
	return value_of(l->obj);
}

TEST_F(rollback, is_the_whole_repair_after_a_death)
{
	for_each_lock(l, logged_locks()) {
		ASSERT_EQ(0, ME(TAKE(l)));
		ASSERT_EQ(0, change(l->obj, 1));
		ASSERT_EQ(0, ME(RELEASE(l)));
		die_after_changing(l, 2);

		ASSERT_EQ(MONSYNC_OWNER_DIED, ME(TAKE(l)));
		ASSERT_EQ(2, value_of(l->obj));
		ASSERT_EQ(0, monsync_rollback(l->obj));
		ASSERT_EQ(1, value_of(l->obj));
		ASSERT_TRUE(info_of(l->obj).consistent);
		ASSERT_EQ(0, ME(RELEASE(l)));
		ASSERT_EQ(0, ME(TAKE(l)));
	}
}

TEST_F(rollback, takes_back_a_live_holders_overlapping_changes)
{
	for_each_lock(l, logged_locks()) {
		char *text = monsync_data(l->obj, NULL);

		sprintf(text, "the first text");
		ASSERT_EQ(0, ME(TAKE(l)));
		for (int i = 0; i < 4; i++) {
			ASSERT_EQ(0, monsync_save(l->obj, text + 2 * i, 7));
			memset(text + 2 * i, '0' + i, 7);
		}
		ASSERT_EQ(0, monsync_rollback(l->obj));
		ASSERT_STREQ("the first text", text);
		text[0] = 'T';
		ASSERT_EQ(0, monsync_rollback(l->obj));
		ASSERT_STREQ("The first text", text);
		ASSERT_STATE("me", l->obj);
	}
}

TEST_F(rollback, the_log_outlasts_holders_that_do_not_repair)
{
	for_each_lock(l, logged_locks()) {
		die_after_changing(l, 1);
		ASSERT_EQ(MONSYNC_OWNER_DIED, ME(TAKE(l)));
		ASSERT_EQ(-EOWNERDEAD, monsync_save(l->obj, monsync_data(l->obj, NULL), 0));
		ASSERT_EQ(0, ME(RELEASE(l)));
		ASSERT_EQ(0, committed_value(l));
	}
}

/* Incomplete logs */

/* A careless owner: its save is more than the log holds, and it changes the data anyway. */
static int overflow(const struct call *c)
{
	uint32_t *data = monsync_data(c->obj, NULL);
	int err = monsync_save(c->obj, data, LOGGED_DATA);

	data[1] = c->n;
	return err;
}

#define OVERFLOW(object) FUNCTION, object, 7, .function = overflow

TEST_F(rollback, is_refused_to_later_owners_after_a_save_that_did_not_fit)
{
	for_each_lock(l, logged_locks()) {
		struct puppet *victim = puppet_process("victim", LIBRARY);

		ASSERT_EQ(0, DO(victim, TAKE(l)) ?: DO(victim, CHANGE(l->obj, 1)));
		ASSERT_EQ(-ENOSPC, DO(victim, OVERFLOW(l->obj)));
		ASSERT_EQ(0, DO(victim, CHANGE(l->obj, 2)));
		puppet_kill(victim);
		for (int owner = 0; owner < 2; owner++) {
			ASSERT_EQ(MONSYNC_OWNER_DIED, ME(TAKE(l)));
			ASSERT_EQ(-ENOSPC, monsync_rollback(l->obj));
			ASSERT_EQ(2, value_of(l->obj));
			ASSERT_EQ(0, owner ? ME(MARK_CONSISTENT, l->obj) : 0);
			ASSERT_EQ(0, ME(RELEASE(l)));
		}
		die_after_changing(l, 3);
		ASSERT_EQ(2, committed_value(l));
	}
}

TEST_F(rollback, works_again_once_the_refused_owner_commits_or_rolls_back)
{
	for_each_lock(l, logged_locks()) {
		struct puppet *victim = puppet_process("victim", LIBRARY);

		ASSERT_EQ(0, ME(TAKE(l)) ?: change(l->obj, 1));
		ASSERT_EQ(-ENOSPC, ME(OVERFLOW(l->obj)));
		ASSERT_EQ(0, ME(RELEASE(l)));
		ASSERT_EQ(1, committed_value(l));

		ASSERT_EQ(0, DO(victim, TAKE(l)) ?: DO(victim, CHANGE(l->obj, 2)));
		ASSERT_EQ(-ENOSPC, DO(victim, OVERFLOW(l->obj)));
		ASSERT_EQ(0, DO(victim, ROLLBACK(l->obj)) ?: DO(victim, CHANGE(l->obj, 3)));
		puppet_kill(victim);
		ASSERT_EQ(1, committed_value(l));
	}
}

TEST_F(rollback, comes_before_any_save_after_a_death)
{
	for_each_lock(l, logged_locks()) {
		die_after_changing(l, 1);
		ASSERT_EQ(MONSYNC_OWNER_DIED, ME(TAKE(l)));
		ASSERT_EQ(-EOWNERDEAD, change(l->obj, 2));
		ASSERT_EQ(0, monsync_rollback(l->obj) ?: ME(RELEASE(l)));
		ASSERT_EQ(0, value_of(l->obj));

		/* The same thread is a later owner once it has left. */
		die_after_changing(l, 1);
		ASSERT_EQ(MONSYNC_OWNER_DIED, ME(TAKE(l)));
		ASSERT_EQ(-EOWNERDEAD, change(l->obj, 2));
		ASSERT_EQ(0, ME(RELEASE(l)));
		ASSERT_EQ(MONSYNC_OWNER_DIED, ME(TAKE(l)));
		ASSERT_EQ(-ENOSPC, monsync_rollback(l->obj));
		ASSERT_EQ(1, value_of(l->obj));
	}
}

static bool save_everything(void *obj)
{
	return !overflow(&CALL(OVERFLOW(obj))) && !change(obj, 9);
}

static bool save_and_die(void *obj)
{
	return save_everything(obj) && raise(SIGKILL);
}

TEST_F(rollback, a_repair_function_may_save_and_is_not_half_undone)
{
	for_each_lock(l, logged_locks()) {
		const struct monsync_item item = { l->obj, l->take, 1 };
		int status;

		die_after_changing(l, 1);
		if (!fork())
			_exit(ME(TAKE(l)) + monsync_repair(&item, save_and_die, l->obj));
		ASSERT_TRUE(wait(&status) > 0 && WIFSIGNALED(status));
		ASSERT_EQ(MONSYNC_OWNER_DIED, ME(TAKE(l)));
		ASSERT_EQ(-EOWNERDEAD, change(l->obj, 2));
		ASSERT_EQ(-EOWNERDEAD, monsync_repair(&item, NULL, NULL));
		ASSERT_EQ(0, monsync_repair(&item, save_everything, l->obj));
		ASSERT_EQ(-ENOSPC, ME(OVERFLOW(l->obj)));
		ASSERT_EQ(0, ME(RELEASE(l)));
		ASSERT_EQ(9, committed_value(l));
	}
}

/* Commits */

TEST_F(rollback, a_repair_by_hand_commits)
{
	for_each_lock(l, logged_locks()) {
		struct puppet *repairer = PROCESS("R");

		die_after_changing(l, 1);
		ASSERT_EQ(MONSYNC_OWNER_DIED, DO(repairer, TAKE(l)));
		ASSERT_EQ(0, DO(repairer, MARK_CONSISTENT, l->obj));
		puppet_kill(repairer);
		ASSERT_EQ(1, committed_value(l));
	}
}

TEST_F(rollback, every_way_of_giving_up_the_hold_commits)
{
	struct lock *locks = logged_locks();
	const struct {
		struct lock *l;
		enum op op;
	} ways[] = {
		{ locks, LEAVE }, { locks, SIGNAL_LEAVE }, { locks, WAIT },
		{ locks + 1, UNLOCK }, { locks + 1, DOWNGRADE },
	};

	for (int i = 0; i < ARRAY_SIZE(ways); i++) {
		struct puppet *p = PROCESS("P");
		struct lock *l = ways[i].l;

		ASSERT_EQ(0, DO(p, TAKE(l)));
		ASSERT_EQ(0, DO(p, CHANGE(l->obj, i + 1)));
		ASSERT_EQ(ways[i].op == WAIT ? -ETIMEDOUT : 0,
			  DO(p, ways[i].op, l->obj, .deadline = SOON));
		puppet_kill(p);
		ASSERT_EQ(i + 1, committed_value(l));
	}
}

TEST_F(rollback, a_release_to_a_waiter_commits)
{
	for_each_lock(l, logged_locks()) {
		struct puppet *next = PROCESS("N");

		ASSERT_EQ(0, ME(TAKE(l)));
		ASSERT_TRUE(BLOCKS(next, TAKE(l)));
		ASSERT_EQ(0, change(l->obj, 1));
		ASSERT_EQ(0, ME(RELEASE(l)));
		ASSERT_EQ(0, puppet_result(next));
		ASSERT_EQ(0, DO(next, ROLLBACK(l->obj)));
		ASSERT_EQ(1, value_of(l->obj));
	}
}

TEST_F(rollback, a_hoare_signal_commits_and_a_mesa_signal_does_not)
{
	for (int hoare = 0; hoare <= 1; hoare++) {
		struct monsync *m = new_logged(monsync_monitor_open, hoare ? MONSYNC_HOARE : 0);
		struct puppet *waiter = PROCESS("W"), *signaller = PROCESS("S");

		ASSERT_TRUE(puppet_waits_on(waiter, m, 0));
		ASSERT_EQ(0, DO(signaller, ENTER, m));
		ASSERT_EQ(0, DO(signaller, CHANGE(m, 1)));
		START(signaller, SIGNAL, m, 0);
		if (!hoare) {
			ASSERT_EQ(0, puppet_result(signaller));
			puppet_kill(signaller);
		}
		ASSERT_EQ(hoare ? 0 : MONSYNC_OWNER_DIED, puppet_result(waiter));
		ASSERT_EQ(0, DO(waiter, ROLLBACK(m)));
		ASSERT_EQ(hoare, value_of(m));
	}
}

TEST_F(rollback, only_the_last_leave_commits)
{
	struct monsync *m = new_logged(monsync_monitor_open, MONSYNC_RECURSIVE);

	ASSERT_EQ(0, ME(ENTER, m));
	ASSERT_EQ(0, ME(ENTER, m));
	ASSERT_EQ(0, change(m, 1));
	ASSERT_EQ(0, ME(LEAVE, m));
	ASSERT_EQ(0, monsync_rollback(m));
	ASSERT_EQ(0, value_of(m));
}

TEST_F(rollback, a_stranger_can_neither_save_nor_roll_back_nor_commit)
{
	for_each_lock(l, logged_locks()) {
		struct puppet *strangers[] = { THREAD("T"), PROCESS("P") };

		ASSERT_EQ(-EPERM, change(l->obj, 1));
		ASSERT_EQ(0, ME(TAKE(l)));
		ASSERT_EQ(0, change(l->obj, 1));
		for (int i = 0; i < ARRAY_SIZE(strangers); i++) {
			ASSERT_EQ(-EPERM, DO(strangers[i], CHANGE(l->obj, 2)));
			ASSERT_EQ(-EPERM, DO(strangers[i], ROLLBACK(l->obj)));
			ASSERT_EQ(-EPERM, DO(strangers[i], RELEASE(l)));
		}
		ASSERT_EQ(1, value_of(l->obj));
		ASSERT_EQ(0, monsync_rollback(l->obj));
		ASSERT_EQ(0, value_of(l->obj));
	}
}

TEST_F(rollback, a_reader_may_only_once_it_has_upgraded)
{
	struct lock *l = logged_locks() + 1;

	die_after_changing(l, 1);
	ASSERT_EQ(MONSYNC_OWNER_DIED, ME(READ_LOCK, l->obj));
	ASSERT_EQ(-EPERM, change(l->obj, 2));
	ASSERT_EQ(-EPERM, monsync_rollback(l->obj));
	ASSERT_EQ(MONSYNC_OWNER_DIED, ME(TRY_UPGRADE, l->obj));
	ASSERT_EQ(0, monsync_rollback(l->obj));
	ASSERT_EQ(0, value_of(l->obj));
}

static struct monsync *entered(void)
{
	struct monsync *m = new_logged(monsync_monitor_open, 0);

	must(!monsync_enter(m, MONSYNC_NOWAIT));
	return m;
}

TEST(a_range_outside_the_data_or_no_log_is_einval)
{
	struct monsync *plain[] = { new_monitor(0), new_sem(0, 1, 0), new_set(0, 1) };
	struct monsync *m = entered();
	char *data = monsync_data(m, NULL);

	EXPECT_EQ(0, monsync_save(m, data + LOGGED_DATA - 1, 1));
	EXPECT_EQ(0, monsync_save(m, data + LOGGED_DATA, 0));
	EXPECT_EQ(-EINVAL, monsync_save(m, data + LOGGED_DATA - 1, 2));
	EXPECT_EQ(-EINVAL, monsync_save(m, data - 1, 2));
	EXPECT_EQ(-EINVAL, monsync_save(m, data + 8, SIZE_MAX));
	EXPECT_EQ(-EINVAL, monsync_save(m, NULL, 1));
	ASSERT_EQ(0, monsync_enter(plain[0], MONSYNC_NOWAIT));
	for (int i = 0; i < ARRAY_SIZE(plain); i++) {
		EXPECT_EQ(-EINVAL, monsync_save(plain[i], NULL, 0));
		EXPECT_EQ(-EINVAL, monsync_rollback(plain[i]));
	}
}

TEST(the_log_holds_what_the_manual_says_and_a_full_one_loses_nothing)
{
	struct monsync *m = entered();
	char *data = monsync_data(m, NULL), zeroes[LOGGED_DATA] = { 0 };
	int saves = 0;

	ASSERT_EQ(-ENOSPC, monsync_save(m, data, LOGGED_UNDO + 1));
	ASSERT_EQ(0, monsync_save(m, data, LOGGED_UNDO));
	ASSERT_EQ(-ENOSPC, monsync_save(m, data, 1));
	ASSERT_EQ(0, monsync_rollback(m));

	for (; !monsync_save(m, data + 5 * saves, 5); saves++)
		memset(data + 5 * saves, 'x', 5);
	ASSERT_EQ((LOGGED_UNDO + MONSYNC_SAVE_OVERHEAD) / (5 + MONSYNC_SAVE_OVERHEAD), saves);
	ASSERT_EQ(0, monsync_rollback(m));
	ASSERT_EQ(0, memcmp(data, zeroes, LOGGED_DATA));
}

TEST(undo_size_is_reported_and_must_match)
{
	struct monsync_attr attr = { .data_size = 8, .undo_size = 1 << 20 };
	unsigned int create = MONSYNC_CREATE | MONSYNC_TEMPORARY;
	struct monsync *m, *other;

	ASSERT_EQ(0, monsync_monitor_open(&m, own_name(), create, &attr));
	other = open_named(own_name(), MONSYNC_READ_ONLY);
	EXPECT_EQ(1 << 20, info_of(other).undo_size);
	EXPECT_EQ(-EBADF, change(other, 1));
	EXPECT_EQ(-EBADF, monsync_rollback(other));
	EXPECT_EQ(0, monsync_monitor_open(&other, own_name(), 0, NULL));
	EXPECT_EQ(-EINVAL, monsync_sem_open(&other, NULL, 0, &attr));
	attr.undo_size = 0;
	EXPECT_EQ(-EPROTOTYPE, monsync_monitor_open(&other, own_name(), create, &attr));
	attr.undo_size = 1;
	EXPECT_EQ(-EPROTOTYPE, monsync_monitor_open(&other, own_name(), 0, &attr));
	attr.undo_size = UINT64_MAX;
	EXPECT_GT(0, monsync_monitor_open(&other, NULL, 0, &attr));
}

#define LOG_BYTES (MONSYNC_UNDO_HEADER + LOGGED_UNDO)

static unsigned char *map_log(struct monsync *obj)
{
	struct monsync_ioc_info info;

	must(!raw_ioctl(monsync_fd(obj), MONSYNC_IOC_INFO, (uintptr_t)&info));
	return map_object(monsync_fd(obj), LOG_BYTES, info.annex_offset);
}

TEST(a_damaged_log_is_an_error_and_changes_nothing)
{
	struct monsync *m = entered();
	struct monsync_page *page = map_object(monsync_fd(m), sizeof(*page), MONSYNC_MAP_PAGE);
	unsigned char *log = map_log(m), sound[LOG_BYTES];
	uint64_t used;

	ASSERT_EQ(0, change(m, 1) ?: change(m, 2));
	used = page->undo_used;
	memcpy(sound, log, LOG_BYTES);

	for (int fill = 0; fill <= 0xff; fill += 0xff) {
		for (int from = 0; from <= MONSYNC_UNDO_HEADER; from += MONSYNC_UNDO_HEADER / 2) {
			memset(log + from, fill, LOG_BYTES - from);
			EXPECT_EQ(-EUCLEAN, monsync_rollback(m));
			memcpy(log, sound, LOG_BYTES);
		}
	}
	++*(uint32_t *)log;
	EXPECT_EQ(-EUCLEAN, monsync_rollback(m));
	EXPECT_EQ(-EUCLEAN, change(m, 3));
	--*(uint32_t *)log;
	page->undo_used = ~MONSYNC_UNDO_REPAIRING - 8;
	EXPECT_EQ(-EUCLEAN, monsync_rollback(m));
	EXPECT_EQ(-EUCLEAN, change(m, 3));
	EXPECT_EQ(2, value_of(m));

	page->undo_used = used;
	EXPECT_EQ(0, monsync_rollback(m));
	EXPECT_EQ(0, value_of(m));
}

TEST(a_change_that_cannot_be_taken_back_is_not_committed_in_silence)
{
	struct monsync *m = entered();

	ASSERT_EQ(0, change(m, 1));
	memset(map_log(m), 0xff, LOG_BYTES);
	ASSERT_EQ(-EUCLEAN, monsync_rollback(m));
	ASSERT_EQ(0, monsync_leave(m));
	ASSERT_EQ(MONSYNC_OWNER_DIED, monsync_enter(m, MONSYNC_NOWAIT));
}

static struct monsync_page *scribbled_page;
static uint64_t *scribbled_log;

/* Writes small numbers, since those are the most likely to be mistaken for valid offsets and sizes. */
static void scribble(void)
{
	scribbled_log[1 + random() % (LOG_BYTES / 8 - 1)] = random() % (2 * LOGGED_DATA) - 8;
	if (random() % 16 == 0)
		scribbled_page->undo_used = random() % (2 * LOG_BYTES) & ~7;
}

static int scribble_for_ever(const struct call *c)
{
	for (;;)
		scribble();
	return 0;
}

TEST_F(rollback, scribbling_meanwhile_never_causes_a_write_outside_the_data)
{
	struct monsync *m = entered();
	unsigned char *data = monsync_data(m, NULL), *log = map_log(m);
	int refused = 0, ret;

	scribbled_page = map_object(monsync_fd(m), sizeof(*scribbled_page), MONSYNC_MAP_PAGE);
	scribbled_log = (uint64_t *)log;
	memset(data + LOGGED_DATA, POISON_BYTE, PAGE - LOGGED_DATA);
	START(PROCESS("S"), FUNCTION, .function = scribble_for_ever);
	for (int i = 0; i < 20000; i++) {
		ret = monsync_save(m, data + 8 * (random() % 28), 32);
		ASSERT_TRUE(!ret || ret == -EUCLEAN || ret == -ENOSPC);
		scribble();
		ret = monsync_rollback(m);
		ASSERT_TRUE(!ret || ret == -EUCLEAN || ret == -ENOSPC);
		if (ret) {
			refused++;
			ASSERT_EQ(0, ME(MARK_CONSISTENT, m));
		}
	}
	ASSERT_LT(0, refused);
	for (int i = LOGGED_DATA; i < PAGE; i++)
		ASSERT_EQ(POISON_BYTE, data[i]);
	for (int i = LOG_BYTES; i < PAGE; i++)
		ASSERT_EQ(0, log[i]);
}

TEST_HARNESS_MAIN
