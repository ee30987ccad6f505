// SPDX-License-Identifier: GPL-2.0
/* Who owns a hold, and how a hold ends without a kill: by exit, exec or close. */
#include <fcntl.h>

#include "support/suite.h"

FIXTURE_FOR_BOTH_APIS(ownership);

TEST_F(ownership, try_right_after_waitpid_sees_the_exit_or_the_kill)
{
	for (int round = 0; round < 4; round++) {
		struct lock *locks = new_locks(0);
		struct puppet *a = PROCESS("A");

		ASSERT_TRUE(takes_all(a, locks));
		(round % 2 ? puppet_kill : puppet_exit)(a);
		for_each_lock(l, locks)
			ASSERT_EQ(l->after_death, ME(TAKE(l)));
	}
}

/* pthread_join() returns before the thread has finished leaving the kernel. */
TEST_F(ownership, try_right_after_pthread_join_sees_the_death)
{
	struct monsync *m = new_monitor(0), *l = new_rwlock(0);

	for (int round = 0; round < 30; round++) {
		struct puppet *t = THREAD("T");

		ASSERT_EQ(0, DO(t, ENTER, m));
		ASSERT_EQ(0, DO(t, READ_LOCK, l));
		puppet_exit(t);
		ASSERT_EQ(MONSYNC_OWNER_DIED, ME(ENTER, m));
		ASSERT_EQ(0, ME(WRITE_LOCK, l));
		ASSERT_EQ(0, ME(MARK_CONSISTENT, m));
		ASSERT_EQ(0, ME(LEAVE, m));
		ASSERT_EQ(0, ME(UNLOCK, l));
	}
}

TEST_F(ownership, end_of_a_thread_wakes_its_waiters_and_leaves_its_tokens)
{
	struct monsync *m = new_monitor(0), *other = new_monitor(0), *s = new_sem(0, 1, 0);
	struct puppet *a = PROCESS("A"), *t = puppet_thread_of(a, "T"), *w = THREAD("W");

	ASSERT_EQ(0, DO(a, ENTER, other));
	ASSERT_EQ(0, DO(t, ENTER, m));
	ASSERT_EQ(0, DO(t, BORROW, s, 1));
	ASSERT_TRUE(BLOCKS(w, ENTER, m));
	puppet_exit(t);
	ASSERT_EQ(MONSYNC_OWNER_DIED, puppet_result(w));
	ASSERT_STATE("A", other);
	ASSERT_STATE("A", s);
	ASSERT_EQ(0, DO(a, GIVE_BACK, s, 1));
}

TEST_F(ownership, end_of_the_main_thread_is_not_the_end_of_the_process)
{
	struct monsync *m = new_monitor(0), *s = new_sem(0, 1, 0);
	struct puppet *a = PROCESS("A"), *t = puppet_thread_of(a, "T");

	ASSERT_EQ(0, DO(a, ENTER, m));
	ASSERT_EQ(0, DO(a, BORROW, s, 1));
	START(a, FUNCTION, .function = end_thread);
	ASSERT_EQ(MONSYNC_OWNER_DIED, DO(t, ENTER, m, .deadline = MONSYNC_FOREVER));
	ASSERT_STATE("A", s);
	puppet_kill(a);
	ASSERT_EQ(0, ME(BORROW, s, 1));
}

static int exec_sleep(const struct call *c)
{
	return execl("/bin/sleep", "sleep", "60", NULL);
}

TEST_F(ownership, exec_by_any_thread_ends_the_holds_though_descriptors_stay_open)
{
	for (int by_thread = 0; by_thread < 2; by_thread++) {
		struct lock *locks = new_locks(0);
		struct puppet *a;

		for_each_lock(l, locks)
			ASSERT_EQ(0, fcntl(monsync_fd(l->obj), F_SETFD, 0));
		a = PROCESS("A");
		if (by_thread)
			a = puppet_thread_of(a, "T");
		ASSERT_TRUE(takes_all(a, locks));
		START(a, FUNCTION, .function = exec_sleep);
		for_each_lock(l, locks)
			ASSERT_EQ(l->after_death, ME(TAKE(l), .deadline = MONSYNC_FOREVER));
		ASSERT_EQ(0, waitpid(a->pid, NULL, WNOHANG));
		puppet_kill(a);
	}
}

static int close_descriptor(const struct call *c)
{
	return close(c->n);
}

TEST_F(ownership, holds_end_with_the_last_descriptor_of_the_process)
{
	struct lock *locks = new_locks(0);

	for_each_lock(l, locks) {
		int first = dup(monsync_fd(l->obj)), last = dup(first);
		struct puppet *a = PROCESS("A");

		ASSERT_EQ(0, DO(puppet_thread_of(a, "A"), TAKE(l)));
		ASSERT_EQ(0, DO(a, FUNCTION, .n = first, .function = close_descriptor));
		ASSERT_EQ(0, DO(a, FUNCTION, l->obj, .function = close_handle));
		ASSERT_STATE("A", l->obj);
		ASSERT_EQ(0, DO(a, FUNCTION, .n = last, .function = close_descriptor));
		ASSERT_EQ(l->after_death, ME(TAKE(l)));
	}
}

TEST_F(ownership, through_another_handle_a_holder_is_a_stranger)
{
	static typeof(monsync_sem_open) * const opens[] = {
		monsync_monitor_open, monsync_rwlock_open, monsync_sem_open
	};
	struct lock *locks = new_locks(0);

	for_each_lock(l, locks) {
		struct monsync_attr attr = { .value = l->take == BORROW };
		struct lock other = *l;

		ASSERT_EQ(0, opens[l - locks](&l->obj, own_name(), MONSYNC_CREATE, &attr));
		other.obj = open_named(own_name(), 0);
		ASSERT_EQ(0, ME(TAKE(l)));
		monsync_close(open_named(own_name(), 0));
		ASSERT_EQ(0, monsync_unlink(own_name()));
		ASSERT_EQ(-ETIMEDOUT, ME(TAKE(&other)));
		ASSERT_EQ(-EPERM, ME(RELEASE(&other)));
		ASSERT_STATE("me", l->obj);
		monsync_close(l->obj);
		ASSERT_EQ(l->after_death, ME(TAKE(&other)));
	}
}

TEST_F(ownership, new_handle_on_an_old_descriptor_number_holds_nothing)
{
	struct monsync *m = new_monitor(MONSYNC_RECURSIVE);
	int fd = monsync_fd(m);

	ASSERT_EQ(0, ME(ENTER, m));
	ASSERT_EQ(0, ME(ENTER, m));
	monsync_close(m);
	m = new_monitor(MONSYNC_RECURSIVE);
	ASSERT_EQ(fd, monsync_fd(m));
	ASSERT_EQ(-EPERM, ME(LEAVE, m));
	ASSERT_EQ(0, ME(ENTER, m));
	ASSERT_EQ(0, ME(LEAVE, m));
	ASSERT_STATE("", m);
}

TEST_F(ownership, forked_child_holds_nothing_and_can_use_the_handles)
{
	struct lock *locks = new_locks(0);
	struct puppet *child;

	for_each_lock(l, locks)
		ASSERT_EQ(0, ME(TAKE(l)));
	puppet_exit(PROCESS("brief"));
	child = PROCESS("C");
	for_each_lock(l, locks) {
		ASSERT_EQ(-EPERM, DO(child, RELEASE(l)));
		ASSERT_TRUE(BLOCKS(child, TAKE(l)));
		ASSERT_STATE("me | C", l->obj);
		ASSERT_EQ(0, ME(RELEASE(l)));
		ASSERT_EQ(0, puppet_result(child));
	}
}

TEST_F(ownership, child_of_a_bare_clone_inherits_no_nested_hold)
{
	struct monsync *m = new_monitor(MONSYNC_RECURSIVE);
	struct puppet *parent = PROCESS("P"), *child;

	ASSERT_EQ(0, DO(parent, ENTER, m));
	ASSERT_EQ(0, DO(parent, ENTER, m));
	child = puppet_child_of(parent, "C");
	ASSERT_EQ(-EPERM, DO(child, LEAVE, m));
	ASSERT_EQ(-ETIMEDOUT, DO(child, ENTER, m));
	ASSERT_STATE("P", m);
}

TEST_F(ownership, stopped_holder_is_not_taken_for_dead)
{
	struct lock *locks = new_locks(0);
	struct puppet *a = PROCESS("A");

	ASSERT_TRUE(takes_all(a, locks));
	puppet_stop(a);
	for_each_lock(l, locks)
		ASSERT_EQ(-ETIMEDOUT, ME(TAKE(l), .deadline = monsync_after_ms(10)));
	puppet_continue(a);
	for_each_lock(l, locks) {
		ASSERT_EQ(0, DO(a, RELEASE(l)));
		ASSERT_EQ(0, ME(TAKE(l)));
	}
}

TEST_HARNESS_MAIN
