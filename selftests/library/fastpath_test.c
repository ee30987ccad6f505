// SPDX-License-Identifier: GPL-2.0
/* With no contention, and after a thread's first call on a handle, no system call is made. */
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/ioctl.h>
#include <sys/syscall.h>

#include "support/suite.h"
#include "support/system.h"
#include "support/undo.h"

#define LOAD(field)	BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, field))
#define IF(test, value, then, or_else) BPF_JUMP(BPF_JMP | (test) | BPF_K, value, then, or_else)
#define RETURN(action)	BPF_STMT(BPF_RET | BPF_K, action)

/* The filters load the low half of an argument. */
_Static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "little-endian only");

static int install(struct sock_filter *filter, unsigned short length, unsigned int flags)
{
	struct sock_fprog program = { length, filter };

	return syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, flags, &program);
}

static _Atomic int system_calls;

static void count_system_call(int sig)
{
	system_calls++;
}

/* Traps every system call of this thread, except the futex calls and signal returns that a puppet needs. */
static int trap_system_calls(const struct call *c)
{
	uint32_t puppet = (uintptr_t)puppet_find(getpid(), gettid());
	struct sock_filter filter[] = {
		LOAD(nr),
		IF(BPF_JEQ, SYS_rt_sigreturn, 4, 0),
		IF(BPF_JEQ, SYS_futex, 0, 4),
		LOAD(args[0]),
		BPF_STMT(BPF_ALU | BPF_SUB | BPF_K, puppet),
		IF(BPF_JGE, sizeof(struct puppet), 1, 0),
		RETURN(SECCOMP_RET_ALLOW),
		RETURN(SECCOMP_RET_TRAP),
	};

	signal(SIGSYS, count_system_call);
	return install(filter, ARRAY_SIZE(filter), 0);
}

static void watch(struct puppet *p)
{
	must(DO(p, FUNCTION, .function = trap_system_calls) == 0);
}

/* Does each operation in turn, with 1 as its number. True if all give 0. */
static bool does(struct puppet *p, struct monsync *obj, const enum op *ops)
{
	for (; *ops; ops++)
		if (DO(p, *ops, obj, 1, MONSYNC_FOREVER))
			return false;
	return true;
}

#define DOES(p, obj, ...) does(p, obj, (enum op[]){ __VA_ARGS__, 0 })

#define ASSERT_QUIET(p, obj, ...) do {					\
	EXPECT_TRUE(DOES(p, obj, __VA_ARGS__));				\
	ASSERT_EQ(0, system_calls);					\
} while (0)

FIXTURE_FOR_LIBRARY(fast);

TEST_F(fast, the_watch_sees_a_system_call)
{
	struct monsync *m = new_monitor(0);
	struct puppet *a = puppet_thread("A", IOCTLS);

	watch(a);
	DO(a, ENTER, m);
	ASSERT_EQ(1, system_calls);
}

TEST_F(fast, monitors_of_every_policy)
{
	static const unsigned int policies[] = {
		0, MONSYNC_HOARE, MONSYNC_FIFO, MONSYNC_PRIORITY
	};

	for (int i = 0; i < ARRAY_SIZE(policies); i++) {
		struct monsync *m = new_monitor(policies[i] | MONSYNC_RECURSIVE);
		struct monsync *plain = new_monitor(policies[i]);
		struct puppet *a = THREAD("A");

		ASSERT_TRUE(DOES(a, m, ENTER, LEAVE) && DOES(a, plain, ENTER, LEAVE));
		watch(a);
		ASSERT_QUIET(a, plain, ENTER, LEAVE, ENTER, SIGNAL, LEAVE, ENTER, SIGNAL_LEAVE);
		if (policies[i] != MONSYNC_HOARE)
			ASSERT_QUIET(a, plain, ENTER, BROADCAST, LEAVE);
		ASSERT_QUIET(a, m, ENTER, ENTER, ENTER, SIGNAL, LEAVE, LEAVE);
		ASSERT_STATE("A", m);
		ASSERT_QUIET(a, m, LEAVE);
		ASSERT_STATE("", m);
	}
}

TEST_F(fast, monitor_with_a_waiter_on_another_condition)
{
	struct monsync *m = new_monitor(0);
	struct puppet *a = THREAD("A");

	ASSERT_TRUE(puppet_waits_on(THREAD("W"), m, 0));
	ASSERT_TRUE(DOES(a, m, ENTER, LEAVE));
	watch(a);
	ASSERT_QUIET(a, m, ENTER, SIGNAL, LEAVE);
	ASSERT_STATE("| W@0", m);
}

TEST_F(fast, rwlocks_of_every_policy)
{
	static const unsigned int policies[] = {
		0, MONSYNC_FIFO, MONSYNC_PREFER_READERS, MONSYNC_PREFER_WRITERS, MONSYNC_PRIORITY
	};

	for (int i = 0; i < ARRAY_SIZE(policies); i++) {
		struct monsync *l = new_rwlock(policies[i]), *set = new_set(policies[i], 2);
		struct puppet *a = THREAD("A"), *b = THREAD("B");

		ASSERT_TRUE(DOES(a, l, WRITE_LOCK, UNLOCK) && DOES(b, l, READ_LOCK, UNLOCK));
		ASSERT_EQ(0, DO(a, SET_WRITE_LOCK, set, 0));
		ASSERT_TRUE(DOES(b, set, SET_READ_LOCK));
		watch(a);
		watch(b);
		ASSERT_QUIET(a, set, SET_READ_LOCK, SET_UNLOCK);
		ASSERT_QUIET(b, set, SET_UNLOCK, SET_WRITE_LOCK, SET_UNLOCK);
		ASSERT_QUIET(b, l, WRITE_LOCK, UNLOCK, READ_LOCK);
		ASSERT_QUIET(a, l, READ_LOCK, READ_LOCK, UNLOCK);
		ASSERT_STATE("A B", l);
		ASSERT_QUIET(b, l, UNLOCK);
		ASSERT_QUIET(a, l, UNLOCK, WRITE_LOCK, UNLOCK);
	}
}

TEST_F(fast, semaphores)
{
	struct monsync *s = new_sem(0, 3, 3);
	struct puppet *a = THREAD("A");

	ASSERT_TRUE(DOES(a, s, BORROW, GIVE_BACK));
	watch(a);
	ASSERT_QUIET(a, s, DOWN, DOWN, UP, UP, BORROW, GIVE_BACK, BORROW, DOWN, UP, GIVE_BACK);
	ASSERT_EQ(0, DO(a, DOWN, s, 3));
	ASSERT_EQ(0, DO(a, UP, s, 2));
	ASSERT_EQ(0, system_calls);
	ASSERT_EQ(2, info_of(s).value);
}

TEST_F(fast, more_threads_on_one_handle_than_the_page_has_lines)
{
	struct monsync *m = new_monitor(0), *l = new_rwlock(0), *s = new_sem(0, 1, 0);
	struct puppet *p[MONSYNC_LINES_IN_PAGE + 8];
	struct monsync *set = new_set(0, 2);

	for (int i = 0; i < ARRAY_SIZE(p); i++) {
		p[i] = THREAD("T");
		ASSERT_TRUE(DOES(p[i], m, ENTER, LEAVE) && DOES(p[i], l, READ_LOCK, UNLOCK) &&
			    DOES(p[i], s, BORROW, GIVE_BACK) &&
			    DOES(p[i], set, SET_READ_LOCK, SET_UNLOCK));
		watch(p[i]);
	}
	for (int i = 0; i < ARRAY_SIZE(p); i++) {
		ASSERT_QUIET(p[i], m, ENTER, LEAVE);
		ASSERT_QUIET(p[i], l, READ_LOCK, READ_LOCK, UNLOCK, UNLOCK, WRITE_LOCK, UNLOCK);
		ASSERT_QUIET(p[i], s, BORROW, GIVE_BACK);
		ASSERT_QUIET(p[i], set, SET_READ_LOCK, SET_UNLOCK, SET_WRITE_LOCK, SET_UNLOCK);
	}
}

#define CROWD 4096

static struct monsync *readers[CROWD], *set_readers[CROWD], *borrowers[CROWD];

/* Each handle is a client of its own. All hold at once, and then all release. */
static int hold_as_a_crowd(const struct call *c)
{
	int err = 0;

	for (int i = 0; !err && i < CROWD; i++)
		err = monsync_read_lock(readers[i], MONSYNC_FOREVER) ?:
		      monsync_set_read_lock(set_readers[i], 1, MONSYNC_FOREVER) ?:
		      monsync_borrow(borrowers[i], 1 + i % 3, MONSYNC_FOREVER);
	for (int i = 0; !err && i < CROWD; i++)
		err = monsync_unlock(readers[i]) ?: monsync_set_unlock(set_readers[i], 1) ?:
		      monsync_give_back(borrowers[i], 1 + i % 3);
	return err ?: monsync_write_lock(readers[0], MONSYNC_NOWAIT) ?: monsync_unlock(readers[0]);
}

TEST_F(fast, thousands_of_readers_and_borrowers)
{
	struct monsync *l = new_rwlock(0), *set = new_set(0, 2), *s = new_sem(0, 3 * CROWD, 0);
	struct puppet *a = THREAD("A");

	allow_descriptors(4 * CROWD);
	for (int i = 0; i < CROWD; i++)
		must(!monsync_reopen(&readers[i], l, 0) && !monsync_reopen(&set_readers[i], set, 0) &&
		     !monsync_reopen(&borrowers[i], s, 0));
	ASSERT_EQ(0, DO(a, FUNCTION, .function = hold_as_a_crowd));
	watch(a);
	ASSERT_EQ(0, DO(a, FUNCTION, .function = hold_as_a_crowd));
	ASSERT_EQ(0, system_calls);
	ASSERT_EQ(3 * CROWD, monsync_sem_value(s));
}

TEST_F(fast, eight_read_locks_of_a_set_at_any_depth)
{
	struct monsync *set = new_set(0, 1000);
	struct puppet *a = THREAD("A"), *b = THREAD("B");

	ASSERT_TRUE(DOES(a, set, SET_READ_LOCK, SET_UNLOCK) && DOES(b, set, SET_READ_LOCK, SET_UNLOCK));
	watch(a);
	watch(b);
	/* These all want the same entry of the line. */
	for (int i = 0; i < 24; i++)
		ASSERT_EQ(0, DO(a, SET_READ_LOCK, set, 8 * (i % 8)));
	for (int i = 0; i < 24; i++) {
		ASSERT_EQ(-ETIMEDOUT, DO(b, SET_WRITE_LOCK, set, 8 * (i % 8)));
		ASSERT_EQ(0, DO(a, SET_UNLOCK, set, 8 * (i % 8)));
	}
	for (int i = 0; i < 8; i++)
		ASSERT_EQ(0, DO(b, SET_WRITE_LOCK, set, 8 * i));
	ASSERT_EQ(0, system_calls);
}

TEST_F(fast, any_number_of_tokens_in_any_pieces)
{
	struct monsync *s = new_sem(0, MONSYNC_TOKENS_MAX, 0);
	struct puppet *a = THREAD("A"), *b = THREAD("B");

	ASSERT_TRUE(DOES(a, s, BORROW, GIVE_BACK) && DOES(b, s, BORROW, GIVE_BACK));
	watch(a);
	watch(b);
	ASSERT_QUIET(a, s, BORROW, BORROW, BORROW);
	ASSERT_EQ(0, DO(b, BORROW, s, MONSYNC_TOKENS_MAX - 3));
	ASSERT_EQ(0, monsync_sem_value(s));
	ASSERT_EQ(0, DO(b, GIVE_BACK, s, 5) ?: DO(a, GIVE_BACK, s, MONSYNC_TOKENS_MAX - 5));
	ASSERT_EQ(0, system_calls);
	ASSERT_EQ(MONSYNC_TOKENS_MAX, monsync_sem_value(s));
}

TEST_F(fast, an_up_beside_borrowers)
{
	struct monsync *s = new_sem(0, 5, 0);
	struct puppet *a = THREAD("A");

	ASSERT_TRUE(DOES(a, s, BORROW, BORROW, BORROW));
	watch(a);
	ASSERT_QUIET(a, s, UP, DOWN, GIVE_BACK, UP);
}

TEST_F(fast, upgrades_and_downgrades)
{
	struct monsync *l = new_rwlock(0), *set = new_set(0, 2);
	struct puppet *a = THREAD("A");

	ASSERT_TRUE(DOES(a, l, READ_LOCK) && DOES(a, set, SET_READ_LOCK));
	watch(a);
	ASSERT_QUIET(a, l, TRY_UPGRADE, DOWNGRADE, TRY_UPGRADE, DOWNGRADE);
	ASSERT_QUIET(a, set, SET_TRY_UPGRADE, SET_DOWNGRADE);
	ASSERT_EQ(0, ME(READ_LOCK, l));
	ASSERT_EQ(-ETIMEDOUT, DO(a, TRY_UPGRADE, l));
	ASSERT_QUIET(a, l, UNLOCK);
}

TEST_F(fast, a_call_that_does_not_wait_and_fails)
{
	struct lock *locks = new_locks(0);

	for_each_lock(l, locks) {
		struct puppet *owner = PROCESS("O"), *a = THREAD("A");

		ASSERT_EQ(0, DO(a, TAKE(l)) ?: DO(a, RELEASE(l)) ?: DO(owner, TAKE(l)));
		watch(a);
		ASSERT_EQ(-ETIMEDOUT, DO(a, TAKE(l)));
		ASSERT_TRUE(BLOCKS(PROCESS("W"), TAKE(l)));
		ASSERT_EQ(-ETIMEDOUT, DO(a, TAKE(l)));
		ASSERT_EQ(0, system_calls);
	}
}

TEST_F(fast, any_or_all_of_several)
{
	struct monsync *m = new_monitor(0), *l = new_rwlock(0), *s = new_sem(0, 2, 0), *set = new_set(0, 2);
	const struct monsync_item items[] = {
		{ m, MONSYNC_ENTER, 1 }, { l, MONSYNC_WRITE, 1 }, { s, MONSYNC_BORROW, 2 }, { set, MONSYNC_READ, 1 }
	};
	struct puppet *a = THREAD("A"), *b = THREAD("B");

	ASSERT_EQ(0, DO(a, ALL, .n = 4, .items = items));
	ASSERT_EQ(0, DO(b, ANY, .n = 4, .items = items) ?: DO(b, SET_UNLOCK, set, 1));
	watch(a);
	watch(b);
	ASSERT_EQ(-ETIMEDOUT, DO(b, ANY, .n = 3, .items = items));
	ASSERT_EQ(0, DO(a, LEAVE, m));
	ASSERT_EQ(-ETIMEDOUT, DO(b, ALL, .n = 4, .items = items));
	ASSERT_EQ(0, DO(a, ENTER, m) ?: DO(a, UNLOCK, l) ?: DO(a, GIVE_BACK, s, 2));
	ASSERT_EQ(0, DO(b, ANY, .n = 4, .items = items, .deadline = MONSYNC_FOREVER));
	ASSERT_EQ(1, b->out);
	ASSERT_EQ(0, DO(b, UNLOCK, l) ?: DO(a, LEAVE, m) ?: DO(b, ALL, .n = 4, .items = items));
	ASSERT_EQ(0, system_calls);
}

/* Both make the module import the read lock. */
TEST_F(fast, again_after_an_inspection_or_a_writer_that_gave_up)
{
	struct monsync *l = new_rwlock(0), *set = new_set(0, 2);
	struct puppet *a = THREAD("A");

	ASSERT_TRUE(DOES(a, l, READ_LOCK) && DOES(a, set, SET_READ_LOCK));
	watch(a);
	ASSERT_STATE("A", l);
	ASSERT_QUIET(a, l, READ_LOCK, UNLOCK);
	ASSERT_EQ(-ETIMEDOUT, ME(WRITE_LOCK, l, 1, monsync_after_ms(1)));
	ASSERT_EQ(-ETIMEDOUT, ME(SET_WRITE_LOCK, set, 1, monsync_after_ms(1)));
	ASSERT_QUIET(a, l, UNLOCK, WRITE_LOCK);
	ASSERT_QUIET(a, set, SET_READ_LOCK, SET_UNLOCK, SET_UNLOCK, SET_WRITE_LOCK);
}

static int change_roll_back_and_change(const struct call *c)
{
	return change(c->obj, 1) ?: monsync_rollback(c->obj) ?: change(c->obj, 2);
}

TEST_F(fast, saves_commits_and_a_live_holders_rollback)
{
	struct monsync *m = new_logged(monsync_monitor_open, 0);
	struct monsync *l = new_logged(monsync_rwlock_open, 0);
	struct puppet *a = THREAD("A");

	ASSERT_TRUE(DOES(a, m, ENTER) && DOES(a, l, WRITE_LOCK));
	watch(a);
	ASSERT_EQ(0, DO(a, FUNCTION, m, .function = change_roll_back_and_change));
	ASSERT_EQ(0, DO(a, FUNCTION, l, .function = change_roll_back_and_change));
	ASSERT_QUIET(a, m, LEAVE, ENTER, SIGNAL_LEAVE);
	ASSERT_QUIET(a, l, UNLOCK, READ_LOCK, UNLOCK);
}

TEST_F(fast, holds_that_pass_between_threads)
{
	struct monsync *m = new_monitor(MONSYNC_ANY_THREAD), *l = new_rwlock(MONSYNC_ANY_THREAD);
	struct puppet *a = THREAD("A"), *b = THREAD("B");

	ASSERT_TRUE(DOES(a, m, ENTER) && DOES(b, m, LEAVE));
	ASSERT_TRUE(DOES(a, l, READ_LOCK) && DOES(b, l, UNLOCK));
	watch(a);
	watch(b);
	ASSERT_QUIET(a, m, ENTER);
	ASSERT_QUIET(b, m, SIGNAL, LEAVE);
	ASSERT_QUIET(a, l, READ_LOCK);
	ASSERT_QUIET(b, l, READ_LOCK, UNLOCK, UNLOCK, WRITE_LOCK);
	ASSERT_QUIET(a, l, UNLOCK);
}

/* Enough to make the library's table for the thread grow twice. */
static struct monsync *handles[300];

static int enter_and_leave_all(const struct call *c)
{
	int err = 0;

	for (int i = 0; !err && i < ARRAY_SIZE(handles); i++)
		err = monsync_enter(handles[i], MONSYNC_FOREVER);
	for (int i = 0; !err && i < ARRAY_SIZE(handles); i++)
		err = monsync_leave(handles[i]);
	return err;
}

/* Every tenth handle has a descriptor that maps to the same slot of the thread's table. */
TEST_F(fast, one_thread_on_many_handles)
{
	struct puppet *a = THREAD("A");

	allow_descriptors(1024 * ARRAY_SIZE(handles) / 10);
	for (int i = 0; i < ARRAY_SIZE(handles); i++) {
		handles[i] = new_monitor(0);
		if (i % 10 == 9)
			handles[i] = adopt_fd(dup2(monsync_fd(handles[i]), (i / 10 + 1) * 1024));
	}
	ASSERT_EQ(0, DO(a, FUNCTION, .function = enter_and_leave_all));
	watch(a);
	ASSERT_EQ(0, DO(a, FUNCTION, .function = enter_and_leave_all));
	ASSERT_EQ(0, system_calls);
}

TEST_F(fast, again_after_contention_a_death_and_a_repair)
{
	struct lock *locks = new_locks(0);

	for_each_lock(l, locks) {
		struct puppet *victim = PROCESS("V"), *a = THREAD("A");

		ASSERT_EQ(0, DO(victim, TAKE(l)));
		ASSERT_TRUE(BLOCKS(a, TAKE(l)));
		puppet_kill(victim);
		ASSERT_EQ(l->after_death, puppet_result(a));
		if (l->after_death)
			ASSERT_EQ(0, DO(a, MARK_CONSISTENT, l->obj));
		ASSERT_EQ(0, DO(a, RELEASE(l)));
		watch(a);
		ASSERT_QUIET(a, l->obj, l->take, l->release);
	}
}

/* Returns a descriptor on which this thread's INFO ioctls arrive. */
static int divert_info(const struct call *c)
{
	struct sock_filter filter[] = {
		LOAD(nr),
		IF(BPF_JEQ, SYS_ioctl, 0, 3),
		LOAD(args[1]),
		IF(BPF_JEQ, MONSYNC_IOC_INFO, 0, 1),
		RETURN(SECCOMP_RET_USER_NOTIF),
		RETURN(SECCOMP_RET_ALLOW),
	};

	return install(filter, ARRAY_SIZE(filter), SECCOMP_FILTER_FLAG_NEW_LISTENER);
}

static struct monsync *adopted;

static int adopt(const struct call *c)
{
	return monsync_from_fd(&adopted, dup(monsync_fd(c->obj)));
}

/* Returns the result of monsync_from_fd() when INFO reports @layout. The rest of INFO's answer is genuine. */
static int adopt_with_layout(struct monsync *obj, uint32_t layout)
{
	struct puppet *opener = puppet_thread("opener", LIBRARY);
	int listener = DO(opener, FUNCTION, .function = divert_info);
	struct seccomp_notif_resp answer = { 0 };
	struct seccomp_notif asked = { 0 };
	struct monsync_ioc_info *info;

	START(opener, FUNCTION, obj, .function = adopt);
	must(!ioctl(listener, SECCOMP_IOCTL_NOTIF_RECV, &asked));
	info = (void *)(uintptr_t)asked.data.args[2];
	must(!ioctl(monsync_fd(obj), MONSYNC_IOC_INFO, info));
	info->page_version = layout;
	answer.id = asked.id;
	must(!ioctl(listener, SECCOMP_IOCTL_NOTIF_SEND, &answer));
	return puppet_result(opener);
}

TEST_F(fast, a_module_of_another_release_is_refused)
{
	struct monsync *m = new_monitor(0);

	EXPECT_EQ(-EPROTO, adopt_with_layout(m, MONSYNC_LAYOUT - 1));
	EXPECT_EQ(-EPROTO, adopt_with_layout(m, MONSYNC_LAYOUT + 1));
	EXPECT_EQ(0, adopt_with_layout(m, MONSYNC_LAYOUT));
	EXPECT_NE(NULL, strstr(monsync_strerror(-EPROTO), "reinstall"));
}

TEST_HARNESS_MAIN
