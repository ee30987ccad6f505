// SPDX-License-Identifier: GPL-2.0
/* Holds that belong to a process, and condition waits that an event loop polls. */
#include "support/suite.h"
#include "support/system.h"
#include "support/undo.h"

#define ASK_WAIT(m, cond) REQUEST, m, cond, .what = WAIT

FIXTURE_FOR_EACH_API(any_thread);

static struct lock *process_locks(void)
{
	static struct lock locks[5];

	locks[0] = LOCK(new_monitor(MONSYNC_ANY_THREAD), ENTER, LEAVE);
	locks[1] = locks[0];
	locks[1].obj = new_monitor(MONSYNC_ANY_THREAD | MONSYNC_RECURSIVE);
	locks[2] = LOCK(new_rwlock(MONSYNC_ANY_THREAD), WRITE_LOCK, UNLOCK);
	locks[3] = LOCK(new_set(MONSYNC_ANY_THREAD, 2), SET_WRITE_LOCK, SET_UNLOCK);
	return locks;
}

TEST_F(any_thread, a_hold_outlives_its_thread_and_a_new_thread_releases_it)
{
	for_each_lock(l, process_locks()) {
		struct puppet *taker = THREAD("T"), *stranger = PROCESS("S");

		ASSERT_EQ(0, DO(taker, TAKE(l)));
		puppet_exit(taker);
		ASSERT_EQ(-EPERM, DO(stranger, RELEASE(l)));
		ASSERT_TRUE(BLOCKS(stranger, TAKE(l)));
		ASSERT_EQ(0, DO(THREAD("R"), RELEASE(l)));
		ASSERT_EQ(0, puppet_result(stranger));
		ASSERT_EQ(-EPERM, ME(RELEASE(l)));
		ASSERT_EQ(0, info_of(l->obj).deaths);
	}
}

TEST_F(any_thread, a_second_acquisition_waits_like_a_strangers)
{
	for_each_lock(l, process_locks()) {
		struct puppet *a = THREAD("A"), *b = THREAD("B");

		ASSERT_EQ(0, DO(a, TAKE(l)));
		ASSERT_EQ(-ETIMEDOUT, DO(a, TAKE(l)));
		ASSERT_EQ(-ETIMEDOUT, DO(b, TAKE(l), .deadline = SOON));
		ASSERT_TRUE(BLOCKS(a, TAKE(l)));
		ASSERT_EQ(0, DO(b, RELEASE(l)));
		ASSERT_EQ(0, puppet_result(a));
		ASSERT_EQ(0, DO(b, RELEASE(l)));
		ASSERT_EQ(-EPERM, DO(b, RELEASE(l)));
	}
}

TEST_F(any_thread, read_locks_are_counted_and_none_passes_a_waiting_writer)
{
	struct monsync *l = new_rwlock(MONSYNC_ANY_THREAD);
	struct puppet *a = THREAD("A"), *b = THREAD("B"), *w = PROCESS("W");

	ASSERT_EQ(0, DO(a, READ_LOCK, l));
	ASSERT_EQ(0, DO(a, READ_LOCK, l));
	ASSERT_EQ(0, DO(b, READ_LOCK, l));
	ASSERT_TRUE(BLOCKS(w, WRITE_LOCK, l));
	ASSERT_EQ(-ETIMEDOUT, DO(a, READ_LOCK, l));
	for (int i = 0; i < 3; i++) {
		ASSERT_EQ(1, info_of(l).waiters);
		ASSERT_EQ(0, DO(b, UNLOCK, l));
	}
	ASSERT_EQ(0, puppet_result(w));
}

TEST_F(any_thread, the_death_of_the_process_is_told)
{
	for_each_lock(l, process_locks()) {
		struct puppet *victim = PROCESS("V"), *next = THREAD("N");

		ASSERT_EQ(0, DO(victim, TAKE(l)));
		ASSERT_TRUE(BLOCKS(next, TAKE(l)));
		puppet_kill(victim);
		ASSERT_EQ(MONSYNC_OWNER_DIED, puppet_result(next));
		ASSERT_EQ(0, ME(l->take == SET_WRITE_LOCK ? SET_MARK_CONSISTENT : MARK_CONSISTENT,
				l->obj, 1));
		ASSERT_TRUE(info_of(l->obj).consistent);
	}
}

TEST_F(any_thread, several_threads_wait_for_what_others_entered)
{
	struct monsync *m = new_monitor(MONSYNC_ANY_THREAD);
	struct puppet *w[] = { THREAD("W0"), THREAD("W1") };

	for (int i = 0; i < ARRAY_SIZE(w); i++) {
		ASSERT_EQ(0, ME(ENTER, m));
		ASSERT_TRUE(BLOCKS(w[i], WAIT, m, i));
	}
	for (int i = ARRAY_SIZE(w) - 1; i >= 0; i--) {
		ASSERT_EQ(0, ME(ENTER, m));
		ASSERT_EQ(0, DO(THREAD("S"), SIGNAL, m, i));
		ASSERT_EQ(0, DO(THREAD("L"), LEAVE, m));
		ASSERT_EQ(0, puppet_result(w[i]));
		ASSERT_EQ(i, info_of(m).waiters);
		ASSERT_EQ(0, ME(LEAVE, m));
	}
}

TEST_F(any_thread, a_handler_ends_only_its_own_threads_wait)
{
	struct monsync *m = new_monitor(MONSYNC_ANY_THREAD);
	struct puppet *w[] = { THREAD("W0"), THREAD("W1") };

	for (int i = 0; i < ARRAY_SIZE(w); i++) {
		ASSERT_EQ(0, ME(ENTER, m));
		ASSERT_TRUE(BLOCKS(w[i], WAIT, m, 0));
	}
	puppet_signal(w[1], SIG_INTERRUPT);
	ASSERT_EQ(-EINTR, puppet_result(w[1]));
	ASSERT_EQ(0, ME(SIGNAL_LEAVE, m, 0));
	ASSERT_EQ(0, puppet_result(w[0]));
}

TEST_F(any_thread, new_threads_save_commit_and_roll_back)
{
	struct monsync *m = new_logged(monsync_monitor_open, MONSYNC_ANY_THREAD);

	ASSERT_EQ(0, ME(ENTER, m));
	ASSERT_EQ(0, DO(THREAD("A"), CHANGE(m, 1)));
	ASSERT_EQ(0, DO(THREAD("B"), LEAVE, m));
	ASSERT_EQ(0, ME(ENTER, m));
	ASSERT_EQ(0, DO(THREAD("C"), CHANGE(m, 2)));
	ASSERT_EQ(-EPERM, DO(PROCESS("child"), ROLLBACK(m)));
	ASSERT_EQ(0, DO(THREAD("D"), ROLLBACK(m)));
	ASSERT_EQ(1, value_of(m));
}

TEST_F(any_thread, a_request_outlives_its_thread_and_any_thread_finishes_it)
{
	for_each_lock(l, process_locks()) {
		struct puppet *asker = THREAD("A");
		int fd;

		ASSERT_EQ(0, ME(TAKE(l)));
		fd = DO(asker, REQUEST, l->obj, 1, .what = l->take);
		puppet_exit(asker);
		ASSERT_EQ(-EAGAIN, ME(FINISH, .n = fd));
		ASSERT_EQ(0, ME(RELEASE(l)));
		ASSERT_EQ(0, DO(THREAD("F"), FINISH, .n = fd));
		ASSERT_EQ(0, ME(RELEASE(l)));
	}
}

TEST_F(any_thread, other_handles_keep_their_own_rules)
{
	struct monsync *plain = new_monitor(0), *shared;
	struct puppet *a = THREAD("A");

	ASSERT_EQ(0, monsync_reopen(&shared, plain, MONSYNC_ANY_THREAD));
	ASSERT_EQ(0, DO(a, ENTER, shared));
	ASSERT_EQ(-EPERM, DO(a, LEAVE, plain));
	ASSERT_EQ(-ETIMEDOUT, ME(ENTER, plain));
	ASSERT_EQ(0, ME(LEAVE, shared));
	ASSERT_EQ(0, DO(a, ENTER, plain));
	ASSERT_EQ(-EDEADLK, DO(a, ENTER, plain));
	ASSERT_EQ(-EPERM, ME(LEAVE, plain));
	ASSERT_EQ(-EPERM, DO(a, LEAVE, shared));
	monsync_close(shared);
	ASSERT_STATE("A", plain);
}

TEST(the_flag_is_of_the_handle_and_travels_with_its_descriptor)
{
	unsigned int create = MONSYNC_CREATE | MONSYNC_TEMPORARY;
	struct monsync *first, *other;

	ASSERT_EQ(0, monsync_monitor_open(&first, own_name(), create | MONSYNC_ANY_THREAD, NULL));
	EXPECT_EQ(MONSYNC_TEMPORARY | MONSYNC_ANY_THREAD, info_of(first).flags);
	EXPECT_EQ(info_of(first).flags, info_of(adopt_fd(dup(monsync_fd(first)))).flags);
	EXPECT_EQ(info_of(first).flags, info_of(open_named(own_name(), MONSYNC_ANY_THREAD)).flags);
	ASSERT_EQ(0, monsync_monitor_open(&other, own_name(), create, NULL));
	EXPECT_EQ(MONSYNC_TEMPORARY, info_of(other).flags);
	ASSERT_EQ(0, monsync_reopen(&other, first, 0));
	EXPECT_EQ(MONSYNC_TEMPORARY, info_of(other).flags);
	EXPECT_EQ(info_of(first).id, info_of(other).id);
}

TEST(the_flag_is_refused_where_it_means_nothing)
{
	struct monsync *sem, *other;

	EXPECT_EQ(-EINVAL, monsync_sem_open(&sem, NULL, MONSYNC_ANY_THREAD, NULL));
	ASSERT_EQ(0, monsync_sem_open(&sem, own_name(), MONSYNC_CREATE | MONSYNC_TEMPORARY, NULL));
	EXPECT_EQ(-EINVAL, monsync_open(&other, own_name(), MONSYNC_ANY_THREAD));
	EXPECT_EQ(-EINVAL, monsync_reopen(&other, sem, MONSYNC_ANY_THREAD));
	EXPECT_EQ(-EINVAL, monsync_reopen(&other, sem, MONSYNC_FIFO));
	EXPECT_EQ(-EINVAL, monsync_open(&other, "any", MONSYNC_ANY_THREAD | MONSYNC_READ_ONLY));
	EXPECT_EQ(-EBADF, monsync_reopen(&other, open_named(own_name(), MONSYNC_READ_ONLY), 0));
	EXPECT_EQ(0, monsync_reopen(&other, sem, 0));
}

FIXTURE_FOR_BOTH_APIS(polled_wait);

/* Joins the queue of condition 3, and leaves. */
static int start_wait(struct monsync *m, enum api api)
{
	int fd;

	must(!perform(api, CALL(ENTER, m)));
	fd = perform(api, CALL(ASK_WAIT(m, 3)));
	must(fd >= 0 && !perform(api, CALL(LEAVE, m)));
	return fd;
}

static void notify(struct puppet *p, struct monsync *m, enum op how, unsigned int cond)
{
	must(!DO(p, ENTER, m) && !DO(p, how, m, cond) && !DO(p, LEAVE, m));
}

TEST_F(polled_wait, is_readable_once_its_condition_is_signalled)
{
	struct monsync *monitors[] = { new_monitor(0), new_monitor(MONSYNC_ANY_THREAD) };
	struct puppet *s = PROCESS("S");

	for (int i = 0; i < ARRAY_SIZE(monitors); i++) {
		struct monsync *m = monitors[i];
		int fd = start_wait(m, variant->api[0]);

		ASSERT_STATE("| me@3", m);
		notify(s, m, SIGNAL, 4);
		ASSERT_FALSE(is_readable(fd, 0));
		ASSERT_EQ(-EAGAIN, ME(FINISH, .n = fd));
		notify(s, m, SIGNAL, 3);
		ASSERT_TRUE(is_readable(fd, 0));
		ASSERT_EQ(0, ME(ENTER, m));
		ASSERT_EQ(0, ME(FINISH, .n = fd));
		ASSERT_EQ(-EALREADY, ME(FINISH, .n = fd));
		ASSERT_EQ(0, ME(LEAVE, m));
		ASSERT_STATE("", m);
	}
}

TEST_F(polled_wait, a_signal_goes_to_the_first_and_a_broadcast_to_all)
{
	struct monsync *m = new_monitor(MONSYNC_ANY_THREAD);
	struct puppet *s = PROCESS("S");
	int fd[3];

	for (int i = 0; i < ARRAY_SIZE(fd); i++)
		fd[i] = start_wait(m, variant->api[0]);
	notify(s, m, SIGNAL, 3);
	ASSERT_TRUE(is_readable(fd[0], 0));
	ASSERT_FALSE(is_readable(fd[1], 0) || is_readable(fd[2], 0));
	notify(s, m, BROADCAST, 3);
	ASSERT_TRUE(is_readable(fd[1], 0) && is_readable(fd[2], 0));
}

TEST_F(polled_wait, a_cancel_or_a_close_passes_the_signal_on)
{
	struct monsync *m = new_monitor(MONSYNC_ANY_THREAD);
	struct puppet *sleeper = PROCESS("W"), *s = PROCESS("S");
	int first = start_wait(m, variant->api[0]), second = start_wait(m, variant->api[0]);

	ASSERT_EQ(0, DO(sleeper, ENTER, m));
	ASSERT_TRUE(BLOCKS(sleeper, WAIT, m, 3));
	notify(s, m, SIGNAL, 3);
	ASSERT_EQ(0, ME(CANCEL, .n = first));
	ASSERT_TRUE(is_readable(second, 0));
	ASSERT_FALSE(puppet_returned(sleeper));
	ASSERT_EQ(0, close(second));
	ASSERT_EQ(0, puppet_result(sleeper));
}

TEST_F(polled_wait, a_death_passes_the_signal_on)
{
	struct monsync *m = new_monitor(0);
	struct puppet *victim = PROCESS("V");
	int fd;

	ASSERT_EQ(0, DO(victim, ENTER, m));
	ASSERT_LE(0, DO(victim, ASK_WAIT(m, 3)));
	ASSERT_EQ(0, DO(victim, LEAVE, m));
	fd = start_wait(m, variant->api[0]);
	notify(THREAD("S"), m, SIGNAL, 3);
	ASSERT_FALSE(is_readable(fd, 0));
	puppet_kill(victim);
	ASSERT_TRUE(is_readable(fd, PATIENCE_MS));
	ASSERT_EQ(0, ME(FINISH, .n = fd));
}

TEST_F(polled_wait, is_told_of_an_owners_death)
{
	struct monsync *m = new_monitor(0);
	struct puppet *victim = PROCESS("V");
	int fd = start_wait(m, variant->api[0]);

	ASSERT_EQ(0, DO(victim, ENTER, m));
	puppet_kill(victim);
	ASSERT_TRUE(is_readable(fd, PATIENCE_MS));
	ASSERT_EQ(MONSYNC_OWNER_DIED, ME(FINISH, .n = fd));
}

TEST_F(polled_wait, needs_the_owner_of_a_mesa_monitor)
{
	struct monsync *m = new_monitor(0), *hoare = new_monitor(MONSYNC_HOARE);

	EXPECT_EQ(-EINVAL, ME(ASK_WAIT(m, 0)));
	ASSERT_EQ(0, ME(ENTER, m) ?: ME(ENTER, hoare));
	EXPECT_EQ(-EINVAL, ME(ASK_WAIT(m, MONSYNC_NR_CONDS)));
	EXPECT_EQ(-EINVAL, ME(ASK_WAIT(hoare, 0)));
	EXPECT_EQ(-EINVAL, ME(ASK_WAIT(new_rwlock(0), 1)));
}

TEST(polled_waits_are_limited)
{
	struct monsync *m = new_monitor(0);
	int fd = -1;

	allow_descriptors(MONSYNC_NR_POLLED_WAITS);
	ASSERT_EQ(0, monsync_enter(m, MONSYNC_NOWAIT));
	for (int i = 0; i < MONSYNC_NR_POLLED_WAITS; i++) {
		fd = monsync_request_start(m, MONSYNC_WAIT, i % MONSYNC_NR_CONDS);
		ASSERT_LE(0, fd);
	}
	ASSERT_EQ(-ENOSPC, monsync_request_start(m, MONSYNC_WAIT, 0));
	close(fd);
	ASSERT_LE(0, monsync_request_start(m, MONSYNC_WAIT, 0));
}

TEST_HARNESS_MAIN
