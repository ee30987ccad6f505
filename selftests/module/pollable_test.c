// SPDX-License-Identifier: GPL-2.0
/* Requests that an event loop waits for. */
#include <fcntl.h>
#include <sys/epoll.h>
#include <sys/socket.h>

#include "support/suite.h"
#include "support/system.h"

#define ASK(l)		REQUEST, .obj = (l)->obj, .n = 1, .what = (l)->take

FIXTURE_FOR_BOTH_APIS(pollable);

TEST_F(pollable, free_object_is_granted_at_once_and_finished_once)
{
	for_each_lock(l, new_locks(0)) {
		int fd = ME(ASK(l));

		ASSERT_EQ(FD_CLOEXEC, fcntl(fd, F_GETFD));
		ASSERT_TRUE(is_readable(fd, 0));
		ASSERT_EQ(0, ME(FINISH, .n = fd));
		ASSERT_EQ(-EALREADY, ME(FINISH, .n = fd));
		ASSERT_EQ(-EALREADY, ME(CANCEL, .n = fd));
		ASSERT_EQ(0, close(fd));
		ASSERT_STATE("me", l->obj);
		ASSERT_EQ(0, ME(RELEASE(l)));
		ASSERT_STATE("", l->obj);
	}
}

/* The one descriptor that is ready, or -1. */
static int next_event(int epoll, int timeout)
{
	struct epoll_event events[2];

	return epoll_wait(epoll, events, 2, timeout) == 1 ? events[0].data.fd : -1;
}

static void add_to(int epoll, int fd)
{
	must(!epoll_ctl(epoll, EPOLL_CTL_ADD, fd, &(struct epoll_event){ EPOLLIN, { .fd = fd } }));
}

TEST_F(pollable, epoll_watches_it_beside_a_socket)
{
	struct lock *locks = new_locks(0);
	struct puppet *a = PROCESS("A");
	int epoll = epoll_create1(0), ends[2];
	char byte = 0;

	ASSERT_EQ(0, socketpair(AF_UNIX, SOCK_STREAM, 0, ends));
	add_to(epoll, ends[0]);
	for_each_lock(l, locks) {
		int fd;

		ASSERT_EQ(0, DO(a, TAKE(l)));
		fd = ME(ASK(l));
		add_to(epoll, fd);
		ASSERT_EQ(-1, next_event(epoll, 0));
		ASSERT_EQ(-EAGAIN, ME(FINISH, .n = fd));
		ASSERT_EQ(1, write(ends[1], &byte, 1));
		ASSERT_EQ(ends[0], next_event(epoll, PATIENCE_MS));
		ASSERT_EQ(1, read(ends[0], &byte, 1));

		START(a, RELEASE(l));
		ASSERT_EQ(fd, next_event(epoll, PATIENCE_MS));
		ASSERT_EQ(0, puppet_result(a));
		ASSERT_EQ(0, ME(FINISH, .n = fd));
		ASSERT_STATE("me", l->obj);
		ASSERT_EQ(0, close(fd));
	}
}

TEST_F(pollable, is_granted_before_a_later_sleeper)
{
	struct lock *locks = new_locks(0);
	struct puppet *a = PROCESS("A"), *b = PROCESS("B");

	for_each_lock(l, locks) {
		int fd;

		ASSERT_EQ(0, DO(b, TAKE(l)));
		fd = ME(ASK(l));
		ASSERT_TRUE(BLOCKS(a, TAKE(l)));
		ASSERT_STATE("B | me A", l->obj);
		ASSERT_FALSE(is_readable(fd, 0));
		ASSERT_EQ(0, DO(b, RELEASE(l)));
		ASSERT_TRUE(is_readable(fd, 0));
		ASSERT_STATE("me | A", l->obj);
		ASSERT_EQ(0, ME(FINISH, .n = fd));
		ASSERT_EQ(0, ME(RELEASE(l)));
		ASSERT_EQ(0, puppet_result(a));
	}
}

/* Without MONSYNC_FIFO the request would go ahead if the sleeper were slow to get a CPU. */
TEST_F(pollable, is_granted_after_an_earlier_sleeper)
{
	struct lock *locks = new_locks(MONSYNC_FIFO);
	struct puppet *a = PROCESS("A"), *b = PROCESS("B");

	for_each_lock(l, locks) {
		int fd;

		ASSERT_EQ(0, DO(a, TAKE(l)));
		ASSERT_TRUE(BLOCKS(b, TAKE(l)));
		fd = ME(ASK(l));
		ASSERT_EQ(0, DO(a, RELEASE(l)));
		ASSERT_EQ(0, puppet_result(b));
		ASSERT_STATE("B | me", l->obj);
		ASSERT_FALSE(is_readable(fd, 0));
		ASSERT_EQ(0, DO(b, RELEASE(l)));
		ASSERT_TRUE(is_readable(fd, 0));
	}
}

TEST_F(pollable, cancel_or_close_leaves_the_queue_or_passes_the_grant_on)
{
	struct lock *locks = new_locks(0);
	struct puppet *a = PROCESS("A");

	for_each_lock(l, locks) {
		for (int by_close = 0; by_close < 2; by_close++) {
			int fd = ME(ASK(l));

			ASSERT_TRUE(BLOCKS(a, TAKE(l)));
			ASSERT_EQ(0, by_close ? close(fd) : ME(CANCEL, .n = fd));
			ASSERT_EQ(0, puppet_result(a));

			fd = ME(ASK(l));
			ASSERT_EQ(0, close(dup(fd)));
			ASSERT_STATE("A | me", l->obj);
			ASSERT_EQ(0, by_close ? close(fd) : ME(CANCEL, .n = fd));
			ASSERT_EQ(by_close ? -EBADF : -EALREADY, ME(FINISH, .n = fd));
			ASSERT_EQ(0, DO(a, RELEASE(l)));
			ASSERT_STATE("", l->obj);
		}
	}
}

TEST_F(pollable, cancel_that_races_with_a_grant_loses_nothing)
{
	struct monsync *s = new_sem(0, 0, 0);
	struct puppet *a = PROCESS("A");

	for (int round = 0; round < 100; round++) {
		int fd = ME(REQUEST, s, 2, .what = round % 2 ? DOWN : BORROW);

		/* Varies the timing of the cancel, so that it falls before, during and after the grant. */
		START(a, UP, s, 2);
		for (int spins = round * round; spins && !puppet_returned(a); spins--)
			;
		ASSERT_EQ(0, ME(CANCEL, .n = fd));
		ASSERT_EQ(0, puppet_result(a));
		ASSERT_EQ(0, close(fd));
		ASSERT_EQ(0, ME(DOWN, s, 2));
	}
	ASSERT_EQ(0, info_of(s).value);
}

TEST_F(pollable, death_drops_a_request_and_passes_an_unfinished_grant_on)
{
	struct lock *locks = new_locks(0);
	struct monsync *s = new_sem(0, 2, 0);
	struct puppet *granted = PROCESS("G"), *queued = PROCESS("Q");

	ASSERT_LE(0, DO(granted, REQUEST, s, 2, .what = DOWN));
	for_each_lock(l, locks) {
		ASSERT_LE(0, DO(granted, ASK(l)));
		ASSERT_LE(0, DO(queued, ASK(l)));
		ASSERT_STATE("G | Q", l->obj);
	}
	puppet_child_of(granted, "keeps the descriptors open");
	puppet_kill(queued);
	for_each_lock(l, locks)
		ASSERT_STATE("G", l->obj);
	puppet_kill(granted);
	for_each_lock(l, locks)
		ASSERT_EQ(0, ME(TAKE(l)));
	ASSERT_EQ(2, info_of(s).value);
}

TEST_F(pollable, finish_reports_a_dead_owner)
{
	struct monsync *l = new_rwlock(0);
	struct puppet *w = PROCESS("W");
	int fd;

	ASSERT_EQ(0, DO(w, WRITE_LOCK, l));
	fd = ME(REQUEST, l, .what = READ_LOCK);
	puppet_kill(w);
	ASSERT_TRUE(is_readable(fd, 0));
	ASSERT_EQ(MONSYNC_OWNER_DIED, ME(FINISH, .n = fd));
	ASSERT_EQ(0, ME(UNLOCK, l));
}

TEST_F(pollable, forked_child_can_neither_finish_nor_cancel_nor_keep_it)
{
	struct monsync *m = new_monitor(0);
	int fd = ME(REQUEST, m, .what = ENTER);
	struct puppet *child = PROCESS("C");

	ASSERT_EQ(-EPERM, DO(child, FINISH, .n = fd));
	ASSERT_EQ(-EPERM, DO(child, CANCEL, .n = fd));
	puppet_exit(PROCESS("brief"));
	ASSERT_STATE("me", m);
	ASSERT_EQ(0, close(fd));
	ASSERT_EQ(0, DO(child, ENTER, m));
}

TEST_F(pollable, another_thread_may_cancel_but_finishes_only_for_tokens)
{
	struct puppet *t = THREAD("T");

	for_each_lock(l, new_locks(0)) {
		ASSERT_EQ(0, DO(t, CANCEL, .n = ME(ASK(l))));
		ASSERT_STATE("", l->obj);
		ASSERT_EQ(l->take == BORROW ? 0 : -EPERM, DO(t, FINISH, .n = ME(ASK(l))));
		ASSERT_STATE("me", l->obj);
	}
}

TEST_F(pollable, finish_is_ebadf_once_the_asker_or_the_handle_is_gone)
{
	struct monsync *m = new_monitor(0), *s = new_sem(0, 0, 0);
	struct puppet *t = THREAD("T");
	int fd = DO(t, REQUEST, m, .what = ENTER);

	puppet_exit(t);
	ASSERT_EQ(-EBADF, ME(FINISH, .n = fd));
	ASSERT_EQ(0, ME(ENTER, m));

	fd = ME(REQUEST, s, 1, .what = DOWN);
	monsync_close(s);
	ASSERT_TRUE(is_readable(fd, 0));
	ASSERT_EQ(-EBADF, ME(FINISH, .n = fd));
}

/* The monitor would go to the request, which its sleeping thread could never finish. */
TEST_F(pollable, wait_is_ebusy_while_the_thread_has_a_request_on_that_monitor)
{
	struct monsync *m = new_monitor(0);
	struct puppet *a = THREAD("A");
	int first = DO(a, REQUEST, m, .what = ENTER), second = DO(a, REQUEST, m, .what = ENTER);

	ASSERT_EQ(0, DO(a, FINISH, .n = first));
	ASSERT_EQ(-EBUSY, DO(a, WAIT, m, 0, SOON));
	ASSERT_EQ(0, DO(a, CANCEL, .n = second));
	ASSERT_EQ(-ETIMEDOUT, DO(a, WAIT, m, 0, SOON));
}

TEST_F(pollable, bad_request_is_refused_as_the_blocking_call_would_be)
{
	struct monsync *m = new_monitor(0), *s = new_sem(0, 1, 1);

	ASSERT_EQ(-EINVAL, ME(REQUEST, m, .what = WAIT));
	ASSERT_EQ(-EINVAL, ME(REQUEST, m, .what = READ_LOCK));
	ASSERT_EQ(-EINVAL, ME(REQUEST, s, 0, .what = DOWN));
	ASSERT_EQ(-EINVAL, ME(REQUEST, s, 2, .what = DOWN));
	ASSERT_EQ(-EINVAL, monsync_request_finish(monsync_fd(m)));
	ASSERT_EQ(0, ME(ENTER, m));
	ASSERT_EQ(-EDEADLK, ME(REQUEST, m, .what = ENTER));
	ASSERT_STATE("me", m);
	ASSERT_EQ(1, info_of(s).value);
}

TEST_HARNESS_MAIN
