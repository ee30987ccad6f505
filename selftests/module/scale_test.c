// SPDX-License-Identifier: GPL-2.0
/* Many objects, and many waiters on one. */
#include <fcntl.h>

#include "support/suite.h"
#include "support/system.h"

#define OBJECTS 10000
#define WAITERS 3000	/* many times what the module wakes, ends or lists in one batch */

FIXTURE_FOR_LIBRARY(scale);

static const char *nth_name(int n)
{
	char tag[16];

	snprintf(tag, sizeof(tag), "%d", n);
	return tagged_name(tag);
}

TEST_F_TIMEOUT(scale, ten_thousand_names_each_lead_to_their_own_object, 600)
{
	static int fds[OBJECTS];

	allow_descriptors(OBJECTS);
	act_as(ALICE);
	for (int i = 0; i < OBJECTS; i++) {
		fds[i] = RAW_CREATE(nth_name(i), SEM, .flags = MONSYNC_F_TEMPORARY, .value = i);
		ASSERT_LE(0, fds[i]);
	}
	for (int i = 0; i < OBJECTS; i++) {
		struct monsync_ioc_inspect now = { 0 };
		int fd = open(node_path(nth_name(i)), O_RDONLY);

		ASSERT_EQ(0, raw_ioctl(fd, MONSYNC_IOC_INSPECT, (uintptr_t)&now));
		ASSERT_EQ(i, now.value);
		close(fd);
		close(fds[i]);
	}
	EXPECT_EQ(-ENOENT, try_open(node_path(nth_name(OBJECTS - 1)), O_PATH));
}

static int requests[WAITERS];

static int start_requests(const struct call *call)
{
	for (int i = 0; i < WAITERS; i++) {
		requests[i] = monsync_request_start(call->obj, (enum monsync_op)call->what, 1);
		if (requests[i] < 0)
			return requests[i];
	}
	return 0;
}

TEST_F(scale, thousands_of_waiters_are_listed_and_granted_in_order)
{
	static struct monsync_party parties[WAITERS];
	struct monsync *sem = new_sem(0, 0, 0);
	struct monsync_info info;

	allow_descriptors(WAITERS);
	ASSERT_EQ(0, ME(FUNCTION, sem, .what = DOWN, .function = start_requests));
	ASSERT_EQ(0, monsync_inspect(sem, &info, parties, WAITERS));
	ASSERT_EQ(WAITERS, info.waiters);
	for (int i = 0; i < WAITERS; i++) {
		ASSERT_GE(parties[i ? i - 1 : 0].waited_ns, parties[i].waited_ns);
		ASSERT_EQ(-EAGAIN, monsync_request_finish(requests[i]));
		ASSERT_EQ(0, monsync_up(sem, 1));
		ASSERT_EQ(0, monsync_request_finish(requests[i]));
	}
	ASSERT_STATE("", sem);
}

TEST_F(scale, one_release_wakes_thousands_of_waiters)
{
	struct monsync *sem = new_sem(0, 0, 0);

	allow_descriptors(WAITERS);
	ASSERT_EQ(0, ME(FUNCTION, sem, .what = BORROW, .function = start_requests));
	ASSERT_EQ(0, monsync_up(sem, WAITERS));
	for (int i = 0; i < WAITERS; i++)
		ASSERT_EQ(0, monsync_request_finish(requests[i]));
	ASSERT_STATE("me*3000", sem);
}

TEST_F(scale, one_death_drops_thousands_of_waiters)
{
	struct monsync *m = new_monitor(0);
	struct puppet *a, *b;

	allow_descriptors(WAITERS);
	a = PROCESS("A");
	b = PROCESS("B");
	ASSERT_EQ(0, ME(ENTER, m));
	ASSERT_EQ(0, DO(a, FUNCTION, m, .what = ENTER, .function = start_requests));
	START(b, ENTER, m, .deadline = MONSYNC_FOREVER);
	ASSERT_TRUE(await_waiters(m, WAITERS + 1));
	puppet_kill(a);
	ASSERT_STATE("me | B", m);
	ASSERT_EQ(0, ME(LEAVE, m));
	EXPECT_EQ(0, puppet_result(b));
}

TEST_F(scale, thousands_of_waiters_are_each_listed_once_and_in_order)
{
	static struct monsync_party parties[WAITERS];
	struct monsync *sem = new_sem(0, 0, 0);
	struct monsync_info info;

	allow_descriptors(WAITERS);
	for (int i = 0; i < WAITERS; i++)
		ASSERT_LE(0, monsync_request_start(sem, MONSYNC_DOWN, WAITERS - i));
	ASSERT_EQ(-ERANGE, monsync_inspect(sem, &info, parties, WAITERS - 1));
	ASSERT_EQ(0, monsync_inspect(sem, &info, parties, WAITERS));
	for (int i = 0; i < WAITERS; i++)
		ASSERT_EQ(WAITERS - i, parties[i].n);
}

/* A new wait starts right after the broadcast, and the broadcast must not wake it. */
TEST_F(scale, a_broadcast_or_a_death_reaches_thousands_of_waiters_and_no_later_one)
{
	struct monsync *m = new_monitor(0);
	struct puppet *owner = PROCESS("O");
	int later;

	allow_descriptors(2 * WAITERS);
	ASSERT_EQ(0, ME(ENTER, m) ?: ME(FUNCTION, m, .what = WAIT, .function = start_requests));
	ASSERT_EQ(0, ME(BROADCAST, m, 1));
	later = ME(REQUEST, m, 1, .what = WAIT);
	ASSERT_EQ(0, ME(LEAVE, m));
	for (int i = 0; i < WAITERS; i++)
		ASSERT_EQ(0, monsync_request_finish(requests[i]));
	ASSERT_EQ(-EAGAIN, monsync_request_finish(later));

	ASSERT_EQ(0, ME(ENTER, m) ?: ME(FUNCTION, m, .what = WAIT, .function = start_requests));
	ASSERT_EQ(0, ME(LEAVE, m) ?: DO(owner, ENTER, m));
	puppet_kill(owner);
	ASSERT_TRUE(is_readable(requests[WAITERS - 1], PATIENCE_MS));
	for (int i = 0; i < WAITERS; i++)
		ASSERT_EQ(MONSYNC_OWNER_DIED, monsync_request_finish(requests[i]));
}

/* The thread's descriptors stay open, so the requests end with the thread and not one by one. */
TEST_F(scale, the_end_of_a_thread_passes_on_thousands_of_grants)
{
	struct monsync *l = new_rwlock(0);
	struct puppet *reader = THREAD("R"), *writer = THREAD("W");

	allow_descriptors(WAITERS);
	ASSERT_EQ(0, DO(reader, FUNCTION, l, .what = READ_LOCK, .function = start_requests));
	ASSERT_TRUE(BLOCKS(writer, WRITE_LOCK, l));
	puppet_exit(reader);
	ASSERT_EQ(0, puppet_result(writer));
	ASSERT_STATE("W", l);
}

TEST_HARNESS_MAIN
