// SPDX-License-Identifier: GPL-2.0
/* The C scope guard. */
#include <monsync_guard.h>

#include "support/suite.h"
#include "support/undo.h"

FIXTURE_FOR_LIBRARY(guard);

static bool succeed(void *calls)
{
	++*(int *)calls;
	return true;
}

static bool give_in(void *calls)
{
	return !succeed(calls);
}

static int holders_before_return(struct monsync *monitor)
{
	int err;

	monsync_scoped(guard, err, monsync_guard_enter(monitor, MONSYNC_FOREVER, NULL, NULL))
		return info_of(monitor).holders;
	return err;
}

TEST_F(guard, every_way_out_releases)
{
	struct monsync *monitor = new_monitor(0), *sem = new_sem(0, 3, 0);
	int err = 1, runs = 0;

	ASSERT_EQ(1, holders_before_return(monitor));
	ASSERT_STATE("", monitor);

	monsync_scoped(guard, err, monsync_guard_borrow(sem, 2, MONSYNC_NOWAIT)) {
		ASSERT_STATE("me*2", sem);
		ASSERT_EQ(0, err);
		runs++;
		err = 42;
	}
	ASSERT_EQ(42, err);
	monsync_scoped(guard, err, monsync_guard_borrow(sem, 3, MONSYNC_NOWAIT)) {
		runs++;
		break;
	}
	ASSERT_EQ(2, runs);
	ASSERT_EQ(3, info_of(sem).value);
}

TEST_F(guard, a_failure_skips_the_block_and_releases_nothing)
{
	struct monsync *monitor = new_monitor(0);
	int err = 0;

	ASSERT_EQ(0, ME(ENTER, monitor));
	monsync_scoped(guard, err, monsync_guard_enter(monitor, MONSYNC_NOWAIT, NULL, NULL))
		ASSERT_TRUE(false);
	ASSERT_EQ(-EDEADLK, err);
	ASSERT_STATE("me", monitor);
}

TEST_F(guard, an_early_release_is_the_only_one)
{
	struct monsync *monitor = new_monitor(0);
	int err = 0;

	monsync_scoped(guard, err, monsync_guard_enter(monitor, MONSYNC_NOWAIT, NULL, NULL)) {
		ASSERT_EQ(0, monsync_guard_signal_leave(&guard, 0));
		ASSERT_EQ(0, ME(ENTER, monitor));
		monsync_guard_release(&guard);
	}
	ASSERT_STATE("me", monitor);
}

TEST_F(guard, a_dead_owner_skips_the_block_until_repaired)
{
	const struct {
		__typeof__(monsync_guard_enter) *take;
		struct monsync *obj;
		enum op killed;
		uint32_t held;
	} ways[] = {
		{ monsync_guard_enter, new_monitor(0), ENTER, MONSYNC_ENTER },
		{ monsync_guard_write, new_rwlock(0), WRITE_LOCK, MONSYNC_WRITE },
		{ monsync_guard_read, new_rwlock(0), WRITE_LOCK, MONSYNC_READ },
	};

	for (size_t i = 0; i < ARRAY_SIZE(ways); i++) {
		struct monsync *obj = ways[i].obj;
		struct puppet *owner = PROCESS("A");
		struct monsync_party holder = { 0 };
		struct monsync_info info = { 0 };
		int err = 0, calls = 0;

		ASSERT_EQ(0, DO(owner, ways[i].killed, obj));
		puppet_kill(owner);
		monsync_scoped(guard, err, ways[i].take(obj, MONSYNC_FOREVER, NULL, NULL))
			ASSERT_TRUE(false);
		ASSERT_EQ(-EOWNERDEAD, err);
		monsync_scoped(guard, err, ways[i].take(obj, MONSYNC_FOREVER, give_in, &calls))
			ASSERT_TRUE(false);
		ASSERT_EQ(-EOWNERDEAD, err);
		ASSERT_STATE("", obj);

		monsync_scoped(guard, err, ways[i].take(obj, MONSYNC_FOREVER, succeed, &calls))
			ASSERT_EQ(0, monsync_inspect(obj, &info, &holder, 1));
		ASSERT_EQ(MONSYNC_OWNER_DIED, err);
		ASSERT_EQ(2, calls);
		ASSERT_EQ(ways[i].held, holder.op);
		ASSERT_TRUE(info.consistent);
		ASSERT_STATE("", obj);
	}
}

static void *end_inside(void *monitor)
{
	must(!monsync_enter(monitor, MONSYNC_FOREVER));
	return NULL;
}

TEST_F(guard, a_death_during_a_wait_is_repaired_or_reported)
{
	for (int can = 0; can <= 1; can++) {
		monsync_repair_fn *repair = can ? succeed : give_in;
		struct monsync *m = new_monitor(0);
		int err = 0, calls = 0;
		pthread_t victim;

		monsync_scoped(guard, err, monsync_guard_enter(m, MONSYNC_NOWAIT, repair, &calls)) {
			ASSERT_EQ(0, pthread_create(&victim, NULL, end_inside, m));
			err = monsync_guard_wait(&guard, 0, MONSYNC_FOREVER);
			ASSERT_STATE("me", m);
			pthread_join(victim, NULL);
		}
		ASSERT_EQ(can ? MONSYNC_OWNER_DIED : -EOWNERDEAD, err);
		ASSERT_EQ(1, calls);
		ASSERT_EQ(can, info_of(m).consistent);
		ASSERT_STATE("", m);
	}
}

TEST_F(guard, an_object_with_a_log_repairs_itself)
{
	const struct {
		__typeof__(monsync_guard_enter) *take;
		struct monsync *obj;
		enum op killed;
	} ways[] = {
		{ monsync_guard_enter, new_logged(monsync_monitor_open, 0), ENTER },
		{ monsync_guard_write, new_logged(monsync_rwlock_open, 0), WRITE_LOCK },
		{ monsync_guard_read, new_logged(monsync_rwlock_open, 0), WRITE_LOCK },
	};

	for (size_t i = 0; i < ARRAY_SIZE(ways); i++) {
		struct monsync *obj = ways[i].obj;
		struct puppet *owner = PROCESS("A");
		int err = 0, seen = -1;

		ASSERT_EQ(0, DO(owner, ways[i].killed, obj));
		ASSERT_EQ(0, DO(owner, CHANGE(obj, 7)));
		puppet_kill(owner);
		monsync_scoped(guard, err, ways[i].take(obj, MONSYNC_FOREVER, NULL, NULL))
			seen = value_of(obj);
		ASSERT_EQ(MONSYNC_OWNER_DIED, err);
		ASSERT_EQ(0, seen);
		ASSERT_TRUE(info_of(obj).consistent);
		ASSERT_STATE("", obj);
	}
}

TEST_F(guard, a_repair_function_takes_the_place_of_the_rollback)
{
	struct monsync *m = new_logged(monsync_monitor_open, 0);
	struct puppet *owner = PROCESS("A");
	int err = 0, calls = 0;

	ASSERT_EQ(0, DO(owner, ENTER, m));
	ASSERT_EQ(0, DO(owner, CHANGE(m, 7)));
	puppet_kill(owner);
	monsync_scoped(guard, err, monsync_guard_enter(m, MONSYNC_FOREVER, succeed, &calls))
		ASSERT_EQ(0, monsync_rollback(m));
	ASSERT_EQ(1, calls);
	ASSERT_EQ(7, value_of(m));
}

enum way_out { BY_THE_END, BY_CONTINUE, BY_RELEASE, BY_BREAK, BY_RETURN, BY_GOTO };

static int change_and_leave(struct monsync *m, uint32_t value, enum way_out way)
{
	int err;

	monsync_atomically(guard, err, monsync_guard_enter(m, MONSYNC_NOWAIT, NULL, NULL)) {
		err = change(m, value);
		if (way == BY_CONTINUE)
			continue;
		if (way == BY_RELEASE)
			monsync_guard_release(&guard);
		if (way == BY_RELEASE || way == BY_BREAK)
			break;
		if (way == BY_RETURN)
			return err;
		if (way == BY_GOTO)
			goto out;
	}
out:
	return err;
}

TEST_F(guard, an_atomic_block_is_rolled_back_unless_it_ends_or_releases)
{
	struct monsync *m = new_logged(monsync_monitor_open, 0);

	for (enum way_out way = BY_THE_END; way <= BY_GOTO; way++) {
		ASSERT_EQ(0, change_and_leave(m, 10 + way, way));
		ASSERT_EQ(10 + (way < BY_BREAK ? way : BY_RELEASE), value_of(m));
		ASSERT_STATE("", m);
	}
}

TEST_F(guard, an_atomic_block_that_ends_with_a_refused_save_is_rolled_back)
{
	struct monsync *monitor = new_logged(monsync_monitor_open, 0);
	int err = 0;

	monsync_atomically(guard, err, monsync_guard_enter(monitor, MONSYNC_FOREVER, NULL, NULL))
		err = change(monitor, 1) ?: monsync_save(monitor, monsync_data(monitor, NULL), LOGGED_DATA);
	ASSERT_EQ(-ENOSPC, err);
	ASSERT_EQ(0, value_of(monitor));

	monsync_atomically(guard, err, monsync_guard_enter(monitor, MONSYNC_FOREVER, NULL, NULL))
		err = change(monitor, 1) ?: monsync_save(monitor, &err, sizeof(err));
	ASSERT_EQ(-EINVAL, err);
	ASSERT_EQ(0, value_of(monitor));
}

static bool roll_back_and_give_in(void *obj)
{
	return monsync_rollback(obj) || change(obj, 2);
}

TEST_F(guard, a_repair_that_fails_after_its_rollback_leaves_the_mark)
{
	struct monsync *monitor = new_logged(monsync_monitor_open, 0);
	struct puppet *victim = PROCESS("V");
	int err = 0;

	ASSERT_EQ(0, DO(victim, ENTER, monitor));
	puppet_kill(victim);
	monsync_scoped(guard, err, monsync_guard_enter(monitor, MONSYNC_FOREVER, roll_back_and_give_in, monitor))
		ASSERT_TRUE(false);
	ASSERT_EQ(-EOWNERDEAD, err);
	ASSERT_FALSE(info_of(monitor).consistent);
}

TEST_F(guard, refuses_an_incomplete_log)
{
	struct monsync *rwlock = new_logged(monsync_rwlock_open, 0);
	struct puppet *victim = PROCESS("V");
	int err = 0;

	ASSERT_EQ(0, DO(victim, WRITE_LOCK, rwlock));
	do {
		err = DO(victim, CHANGE(rwlock, 1));
	} while (!err);
	puppet_kill(victim);
	monsync_scoped(guard, err, monsync_guard_write(rwlock, MONSYNC_FOREVER, NULL, NULL))
		ASSERT_TRUE(false);
	ASSERT_EQ(-EOWNERDEAD, err);
	monsync_scoped(guard, err, monsync_guard_read(rwlock, MONSYNC_FOREVER, NULL, NULL))
		ASSERT_TRUE(false);
	ASSERT_EQ(-EOWNERDEAD, err);
	ASSERT_NE(NULL, strstr(monsync_explain(err), "incomplete"));
	ASSERT_STATE("", rwlock);
}

static int enter_and_die(const struct call *c)
{
	return monsync_enter(c->obj, MONSYNC_FOREVER) ?: raise(SIGKILL);
}

TEST_F(guard, an_atomic_block_whose_repair_has_failed_leaves_the_mark)
{
	struct monsync *monitor = new_logged(monsync_monitor_open, 0);
	struct puppet *victim = PROCESS("V");
	int err = 0, calls = 0;

	monsync_atomically(guard, err, monsync_guard_enter(monitor, MONSYNC_FOREVER, give_in, &calls)) {
		START(victim, FUNCTION, monitor, .function = enter_and_die);
		err = monsync_guard_wait(&guard, 0, MONSYNC_FOREVER);
		break;
	}
	ASSERT_EQ(-EOWNERDEAD, err);
	ASSERT_FALSE(info_of(monitor).consistent);
}

TEST_F(guard, an_atomic_block_needs_a_log_and_an_exclusive_hold)
{
	struct monsync *plain = new_monitor(0), *l = new_logged(monsync_rwlock_open, 0);
	int err = 0;

	ASSERT_EQ(-EINVAL, change_and_leave(plain, 1, BY_THE_END));
	ASSERT_STATE("", plain);
	monsync_atomically(guard, err, monsync_guard_read(l, MONSYNC_NOWAIT, NULL, NULL))
		ASSERT_TRUE(false);
	ASSERT_EQ(-EPERM, err);
	ASSERT_STATE("", l);
}

TEST_F(guard, a_child_forked_inside_leaves_the_scope_and_changes_nothing)
{
	struct monsync *m = new_logged(monsync_monitor_open, MONSYNC_RECURSIVE);
	struct monsync *sem = new_sem(0, 1, 0), *set = new_set(0, 4);
	int err = 0, status = -1;
	pid_t child = -1;

	monsync_scoped(g1, err, monsync_guard_borrow(sem, 1, MONSYNC_NOWAIT))
	monsync_scoped(g2, err, monsync_guard_set_read(set, 2, MONSYNC_NOWAIT, NULL, NULL))
	monsync_scoped(g3, err, monsync_guard_enter(m, MONSYNC_NOWAIT, NULL, NULL))
	monsync_atomically(g4, err, monsync_guard_enter(m, MONSYNC_NOWAIT, NULL, NULL)) {
		ASSERT_EQ(0, change(m, 7));
		child = fork();
		if (!child)
			break;
		ASSERT_EQ(child, waitpid(child, &status, 0));
		ASSERT_STATE("me", m);
		ASSERT_STATE("me", sem);
		ASSERT_STATE("me#2", set);
	}
	if (!child)
		_exit(0);
	ASSERT_EQ(0, status);
	ASSERT_EQ(7, value_of(m));
	ASSERT_STATE("", m);
}

TEST_F(guard, a_lock_of_a_set_is_repaired_by_itself)
{
	__typeof__(monsync_guard_set_read) *ways[] = {
		monsync_guard_set_read, monsync_guard_set_write
	};
	struct monsync *set = new_set(0, 4);
	struct puppet *owner = PROCESS("A");
	int err = 0, calls = 0;

	ASSERT_EQ(0, DO(owner, SET_WRITE_LOCK, set, 0));
	ASSERT_EQ(0, DO(owner, SET_WRITE_LOCK, set, 1));
	puppet_kill(owner);
	for (uint32_t i = 0; i < ARRAY_SIZE(ways); i++) {
		struct monsync_party holder = { 0 };
		struct monsync_info info;

		monsync_scoped(guard, err, ways[i](set, i, MONSYNC_FOREVER, NULL, NULL))
			ASSERT_TRUE(false);
		ASSERT_EQ(-EOWNERDEAD, err);
		monsync_scoped(guard, err, ways[i](set, i, MONSYNC_FOREVER, succeed, &calls))
			ASSERT_EQ(0, monsync_inspect(set, &info, &holder, 1));
		ASSERT_EQ(MONSYNC_OWNER_DIED, err);
		ASSERT_EQ(MONSYNC_READ + i, holder.op);
		ASSERT_EQ(i, holder.cond);
		ASSERT_EQ(1 - i, monsync_set_inconsistent(set, NULL, 0));
		ASSERT_STATE("", set);
	}
	ASSERT_EQ(2, calls);
}

TEST_HARNESS_MAIN
