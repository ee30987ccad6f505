// SPDX-License-Identifier: GPL-2.0
/* State that the library keeps by itself: a handle's descriptor, and a thread's nested holds. */
#include <fcntl.h>
#include <sys/resource.h>

#include "support/suite.h"
#include "support/system.h"
#include "support/undo.h"

FIXTURE_FOR_LIBRARY(library);

static int reopen_with_no_stdio(const struct call *c)
{
	struct monsync *made[4];
	int request;

	must(!close_range(0, STDERR_FILENO, 0));
	must(!monsync_monitor_open(&made[0], own_name(), MONSYNC_CREATE | MONSYNC_TEMPORARY, NULL));
	must(!monsync_open(&made[1], own_name(), MONSYNC_ANY_THREAD));
	must(!monsync_reopen(&made[2], made[0], 0));
	must(!monsync_from_fd(&made[3], open(node_path(own_name()), O_RDWR | O_CLOEXEC)));
	request = monsync_request_start(made[0], MONSYNC_ENTER, 1);
	for (int i = 0; i < ARRAY_SIZE(made); i++)
		must(fcntl(monsync_fd(made[i]), F_GETFD) == FD_CLOEXEC);
	must(fcntl(request, F_GETFD) == FD_CLOEXEC);

	for (int fd = 0; fd <= STDERR_FILENO; fd++)
		must(open("/dev/null", O_RDWR) == fd);
	return monsync_request_finish(request) ?: monsync_leave(made[0]);
}

TEST_F(library, handles_and_requests_keep_off_descriptors_0_to_2)
{
	ASSERT_EQ(0, DO(PROCESS("P"), FUNCTION, .function = reopen_with_no_stdio));
}

/* Returns one lock of each kind, with nesting enabled where the kind supports it. */
static struct lock *nesting_locks(void)
{
	static struct lock locks[5];

	locks[0] = LOCK(new_logged(monsync_monitor_open, MONSYNC_RECURSIVE), ENTER, LEAVE);
	locks[1] = LOCK(new_rwlock(0), READ_LOCK, UNLOCK);
	locks[2] = LOCK(new_sem(0, 4, 0), BORROW, GIVE_BACK);
	locks[3] = LOCK(new_set(0, 2), SET_READ_LOCK, SET_UNLOCK);
	return locks;
}

static bool every_call_is_ebadf(const struct lock *l)
{
	static const enum op ops[][8] = {
		[ENTER] = { LEAVE, ENTER, WAIT, SIGNAL, BROADCAST, SIGNAL_LEAVE, MARK_CONSISTENT },
		[READ_LOCK] = { UNLOCK, READ_LOCK, WRITE_LOCK, DOWNGRADE, TRY_UPGRADE },
		[BORROW] = { GIVE_BACK, BORROW, UP, DOWN },
		[SET_READ_LOCK] = { SET_UNLOCK, SET_READ_LOCK, SET_WRITE_LOCK, SET_DOWNGRADE,
				    SET_TRY_UPGRADE, SET_MARK_CONSISTENT },
	};
	struct monsync_item items[] = {
		{ new_monitor(0), MONSYNC_ENTER, 1 },
		{ l->obj, l->take == SET_READ_LOCK ? MONSYNC_READ : l->take, 1 },
	};
	struct monsync_info info;
	struct monsync *other;

	for (const enum op *op = ops[l->take]; *op; op++)
		if (perform(LIBRARY, CALL(*op, l->obj, 1, MONSYNC_FOREVER)) != -EBADF)
			return false;
	return perform(LIBRARY, CALL(REQUEST, l->obj, 1, .what = l->take)) == -EBADF &&
	       perform(LIBRARY, CALL(ANY, .items = items, .n = 2)) == -EBADF &&
	       perform(LIBRARY, CALL(ALL, .items = items, .n = 2)) == -EBADF &&
	       monsync_inspect(l->obj, &info, NULL, 0) == -EBADF &&
	       monsync_save(l->obj, monsync_data(l->obj, NULL), 0) == -EBADF &&
	       monsync_rollback(l->obj) == -EBADF &&
	       monsync_reopen(&other, l->obj, 0) == -EBADF && monsync_fd(l->obj) == -EBADF;
}

TEST_F(library, a_replaced_descriptor_fails_every_call_and_gets_none)
{
	for_each_lock(l, nesting_locks()) {
		int fd = monsync_fd(l->obj);
		struct lock successor = *l;

		ASSERT_EQ(0, monsync_reopen(&successor.obj, l->obj, 0));
		ASSERT_EQ(0, ME(TAKE(l)) ?: ME(TAKE(l)));
		ASSERT_EQ(fd, dup2(monsync_fd(successor.obj), fd));
		ASSERT_STATE("", successor.obj);
		ASSERT_LE(0, ME(TAKE(&successor)));

		ASSERT_TRUE(every_call_is_ebadf(l));
		monsync_close(l->obj);
		ASSERT_EQ(0, close(fd));
		ASSERT_EQ(0, ME(RELEASE(&successor)));
		ASSERT_STATE("", successor.obj);
	}
}

static int close_all_and_call(const struct call *c)
{
	struct lock l = { .obj = c->obj, .take = c->what };

	must(!close_range(STDERR_FILENO + 1, ~0U, 0));
	return every_call_is_ebadf(&l);
}

TEST_F(library, a_child_that_closes_everything_fails_and_its_parent_goes_on)
{
	for_each_lock(l, nesting_locks()) {
		ASSERT_EQ(0, ME(TAKE(l)));
		ASSERT_EQ(true, DO(PROCESS("C"), FUNCTION, l->obj, .what = l->take,
				   .function = close_all_and_call));
		ASSERT_EQ(0, ME(RELEASE(l)));
	}
}

TEST_F(library, a_stale_reader_does_not_erase_the_hold_of_the_next_in_its_line)
{
	struct monsync *stale = new_rwlock(0), *l;
	struct puppet *reader = THREAD("R");

	ASSERT_EQ(0, monsync_reopen(&l, stale, 0));
	ASSERT_EQ(0, ME(READ_LOCK, stale));
	ASSERT_EQ(0, close(monsync_fd(stale)));
	ASSERT_EQ(0, DO(reader, READ_LOCK, l));
	ASSERT_EQ(-EBADF, ME(UNLOCK, stale));
	ASSERT_EQ(-ETIMEDOUT, ME(WRITE_LOCK, l));
	ASSERT_STATE("R", l);
}

TEST_F(library, a_read_only_handle_notices_too)
{
	struct monsync *m, *watcher;
	struct monsync_info info;

	must(!monsync_monitor_open(&m, own_name(), MONSYNC_CREATE | MONSYNC_TEMPORARY, NULL));
	watcher = open_named(own_name(), MONSYNC_READ_ONLY);
	ASSERT_LE(0, dup2(monsync_fd(m), monsync_fd(watcher)));
	ASSERT_EQ(-EBADF, monsync_inspect(watcher, &info, NULL, 0));
}

TEST_F(library, with_a_duplicate_left_a_new_handle_on_the_number_is_noticed)
{
	for_each_lock(l, nesting_locks()) {
		int fd = monsync_fd(l->obj), kept = dup(fd);
		struct monsync *successor = new_monitor(0);
		struct monsync_info info;

		ASSERT_EQ(0, ME(TAKE(l)) ?: ME(TAKE(l)));
		successor = adopt_fd(dup2(monsync_fd(successor), fd));
		ASSERT_EQ(-EBADF, monsync_inspect(l->obj, &info, NULL, 0));
		ASSERT_TRUE(every_call_is_ebadf(l));
		monsync_close(l->obj);
		ASSERT_STATE("", successor);
		ASSERT_EQ(1, info_of(adopt_fd(kept)).holders);
	}
}

TEST_F(library, with_a_duplicate_left_another_kind_of_file_is_noticed_and_stays_open)
{
	struct lock called = LOCK(new_monitor(0), ENTER, LEAVE);
	struct monsync *closed = new_monitor(0);
	int fd[] = { monsync_fd(called.obj), monsync_fd(closed) };

	for (int i = 0; i < ARRAY_SIZE(fd); i++)
		ASSERT_TRUE(dup(fd[i]) >= 0 && dup2(open("/dev/null", O_RDWR), fd[i]) == fd[i]);
	ASSERT_TRUE(every_call_is_ebadf(&called));
	monsync_close(called.obj);
	monsync_close(closed);
	ASSERT_EQ(0, close(fd[0]) || close(fd[1]));
}

static int pages_for_first_call(const struct call *c)
{
	unsigned long long before;

	read_number("/proc/self/statm");
	before = read_number("/proc/self/statm");
	must(!monsync_enter(c->obj, MONSYNC_NOWAIT) && !monsync_leave(c->obj));
	return read_number("/proc/self/statm") - before;
}

TEST_F(library, a_high_descriptor_costs_a_thread_no_more_than_a_low_one)
{
	struct monsync *low = new_monitor(0), *high;

	allow_descriptors(140000);
	high = adopt_fd(dup2(monsync_fd(new_monitor(0)), 140000));
	ASSERT_EQ(1, DO(THREAD("L"), FUNCTION, low, .function = pages_for_first_call));
	ASSERT_EQ(1, DO(THREAD("H"), FUNCTION, high, .function = pages_for_first_call));
}

static int nest_with_no_memory(const struct call *c)
{
	must(!setrlimit(RLIMIT_AS, &(struct rlimit){ 0, 0 }));
	return monsync_enter(c->obj, MONSYNC_NOWAIT) ?: monsync_enter(c->obj, MONSYNC_NOWAIT) ?:
	       monsync_leave(c->obj);
}

TEST_F(library, a_thread_that_can_map_nothing_still_takes_and_releases)
{
	struct monsync *m = new_monitor(MONSYNC_RECURSIVE);
	struct puppet *p = PROCESS("P");

	ASSERT_EQ(0, DO(p, FUNCTION, m, .function = nest_with_no_memory));
	ASSERT_STATE("P", m);
	ASSERT_EQ(0, DO(p, LEAVE, m));
	ASSERT_STATE("", m);
}

/* Releases until that is refused, and returns how often it worked. */
static int levels_of(struct puppet *p, enum op release, struct monsync *obj)
{
	int levels = 0;

	while (!DO(p, release, obj))
		levels++;
	return levels;
}

TEST_F(library, threads_of_one_handle_keep_their_own_levels_across_waits)
{
	struct monsync *m = new_monitor(MONSYNC_RECURSIVE | MONSYNC_HOARE);
	struct puppet *waiter = THREAD("W"), *signaller = THREAD("S");

	ASSERT_EQ(0, DO(waiter, ENTER, m) ?: DO(waiter, ENTER, m));
	ASSERT_TRUE(puppet_waits_on(waiter, m, 0));
	ASSERT_EQ(0, ME(ENTER, m) ?: ME(LEAVE, m));
	ASSERT_EQ(0, DO(signaller, ENTER, m) ?: DO(signaller, ENTER, m));
	ASSERT_EQ(-EINVAL, DO(signaller, SIGNAL_LEAVE, m, MONSYNC_NR_CONDS));
	START(signaller, SIGNAL, m, 0);
	ASSERT_EQ(0, puppet_result(waiter));
	ASSERT_EQ(3, levels_of(waiter, LEAVE, m));
	ASSERT_EQ(0, puppet_result(signaller));
	ASSERT_EQ(2, levels_of(signaller, LEAVE, m));
}

TEST_F(library, nobody_inherits_the_levels_of_threads_that_ended)
{
	for (struct lock *l = nesting_locks(); l->take != BORROW; l++) {
		struct puppet *last = THREAD("L");

		for (int i = 0; i < 40; i++) {
			struct puppet *t = THREAD("T");

			ASSERT_TRUE(DO(t, TAKE(l)) >= 0 && DO(t, TAKE(l)) >= 0);
			puppet_exit(t);
		}
		ASSERT_TRUE(DO(last, TAKE(l)) >= 0 && DO(last, TAKE(l)) >= 0);
		ASSERT_EQ(2, levels_of(last, l->release, l->obj));
	}
}

TEST_F(library, more_readers_nest_than_a_handle_has_room_for)
{
	struct monsync *l = new_rwlock(0);
	struct puppet *readers[40];

	for (int i = 0; i < ARRAY_SIZE(readers); i++) {
		readers[i] = THREAD("R");
		for (int level = 0; level < 2 + i % 2; level++)
			ASSERT_EQ(0, DO(readers[i], READ_LOCK, l));
	}
	for (int i = 0; i < ARRAY_SIZE(readers); i++)
		ASSERT_EQ(2 + i % 2, levels_of(readers[i], UNLOCK, l));
	ASSERT_STATE("", l);
}

TEST(priority_is_a_policy_of_every_kind)
{
	typeof(monsync_sem_open) *opens[] = {
		monsync_monitor_open, monsync_sem_open, monsync_rwlock_open, monsync_set_open
	};
	unsigned int create = MONSYNC_CREATE | MONSYNC_TEMPORARY;

	for (int i = 0; i < 2 * ARRAY_SIZE(opens); i++) {
		typeof(monsync_sem_open) *open = opens[i / 2];
		struct monsync_attr attr = { .count = open == monsync_set_open };
		unsigned int policy = i % 2 ? MONSYNC_PRIORITY : 0;
		const char *name = tagged_name((char[]){ 'a' + i, 0 });
		struct monsync *obj;

		ASSERT_EQ(0, open(&obj, name, create | policy, &attr));
		EXPECT_EQ(MONSYNC_TEMPORARY | policy, info_of(obj).flags);
		EXPECT_EQ(0, open(&obj, name, 0, NULL));
		EXPECT_EQ(policy ? 0 : -EPROTOTYPE, open(&obj, name, MONSYNC_PRIORITY, NULL));
		EXPECT_EQ(policy ? -EPROTOTYPE : 0, open(&obj, name, create, &attr));
	}
}

TEST(unlink_idle_refuses_while_a_handle_could_acquire)
{
	struct monsync *m, *watcher;

	ASSERT_EQ(0, monsync_monitor_open(&m, own_name(), MONSYNC_CREATE, NULL));
	watcher = open_named(own_name(), MONSYNC_READ_ONLY);
	EXPECT_EQ(-EBUSY, monsync_unlink_idle(own_name()));
	monsync_close(m);
	EXPECT_EQ(0, monsync_unlink_idle(own_name()));
	EXPECT_EQ(-ENOENT, monsync_unlink_idle(own_name()));
	EXPECT_EQ(-EINVAL, monsync_unlink_idle(".."));
	EXPECT_EQ(MONSYNC_MONITOR, info_of(watcher).kind);
}

static bool answer(void *verdict)
{
	return *(bool *)verdict;
}

static void die_holding(struct monsync_item item)
{
	pid_t pid = fork();

	item.op = item.op == MONSYNC_READ ? MONSYNC_WRITE : item.op;
	if (!pid)
		_exit(monsync_acquire(&item, MONSYNC_NOWAIT));
	must(waitpid(pid, NULL, 0) == pid);
}

TEST(any_kind_of_lock_is_taken_repaired_and_released_in_one_way)
{
	const struct monsync_item items[] = {
		{ new_monitor(0), MONSYNC_ENTER, 1 },
		{ new_rwlock(0), MONSYNC_WRITE, 1 }, { new_rwlock(0), MONSYNC_READ, 1 },
		{ new_set(0, 9), MONSYNC_WRITE, 7 }, { new_set(0, 9), MONSYNC_READ, 7 },
	};

	for (const struct monsync_item *item = items; item < items + ARRAY_SIZE(items); item++) {
		struct monsync_party party;
		struct monsync_info info;

		die_holding(*item);
		for (int failure = 0; failure < 2; failure++) {
			ASSERT_EQ(MONSYNC_OWNER_DIED, monsync_acquire(item, MONSYNC_NOWAIT));
			ASSERT_EQ(-EOWNERDEAD, monsync_recover(item, failure ? answer : NULL, &(bool){ false }, 0));
			ASSERT_EQ(-EPERM, monsync_release(item));
		}
		ASSERT_EQ(MONSYNC_OWNER_DIED, monsync_acquire(item, MONSYNC_NOWAIT));
		ASSERT_EQ(MONSYNC_OWNER_DIED, monsync_recover(item, answer, &(bool){ true }, MONSYNC_NOWAIT));
		ASSERT_EQ(0, monsync_inspect(item->obj, &info, &party, 1));
		ASSERT_TRUE(info.consistent && info.holders == 1 && party.op == item->op);
		ASSERT_EQ(0, monsync_release(item));
	}
}

TEST(tokens_are_taken_and_given_back_in_that_way_too)
{
	struct monsync_item item = { new_sem(0, 3, 0), MONSYNC_DOWN, 2 };

	for (; item.op <= MONSYNC_BORROW; item.op++) {
		ASSERT_EQ(0, monsync_acquire(&item, MONSYNC_NOWAIT));
		ASSERT_EQ(1, info_of(item.obj).value);
		ASSERT_EQ(-EPERM, monsync_repair(&item, NULL, NULL));
		ASSERT_EQ(0, monsync_release(&item));
	}
	item.op = MONSYNC_WAIT;
	ASSERT_EQ(-EINVAL, monsync_acquire(&item, MONSYNC_NOWAIT));
	ASSERT_EQ(-EINVAL, monsync_release(&item));
}

TEST(any_kind_is_opened_in_one_way_and_a_bad_name_is_explained)
{
	struct monsync *obj;

	for (enum monsync_kind kind = 0; kind <= MONSYNC_BARRIER + 1; kind++) {
		const struct monsync_attr attr = {
			.count = kind >= MONSYNC_SET, .message_size = kind == MONSYNC_SLOTS
		};
		int err = monsync_open_kind(&obj, kind, NULL, 0, &attr);

		ASSERT_EQ(kind && kind <= MONSYNC_BARRIER ? kind : -EINVAL, err ?: (int)info_of(obj).kind);
	}
	ASSERT_EQ(0, monsync_open_kind(&obj, MONSYNC_MONITOR, NULL, MONSYNC_QUEUE | MONSYNC_POPULATE, NULL));
	ASSERT_EQ(MONSYNC_QUEUE, info_of(obj).flags);
	ASSERT_EQ(NULL, monsync_name_fault("/dev/monsync/a.b"));
	ASSERT_STREQ("a name must have at least one character", monsync_name_fault(NULL));
	ASSERT_STREQ("a name may have only A-Z a-z 0-9 . _ -", monsync_name_fault("a b"));
}

TEST_HARNESS_MAIN
