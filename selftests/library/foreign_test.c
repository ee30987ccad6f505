// SPDX-License-Identifier: GPL-2.0
/* A 32-bit client and a musl one share objects with this 64-bit glibc program. */
#include <sys/socket.h>

#include "foreign/orders.h"
#include "support/suite.h"
#include "support/system.h"

FIXTURE(foreign) {
	struct monsync *monitor, *sem, *rwlock;
	pid_t pid;
	int line;
};

FIXTURE_VARIANT(foreign) {
	const char *program, *api;
};

FIXTURE_VARIANT_ADD(foreign, i386_library) { "i386", "library" };
FIXTURE_VARIANT_ADD(foreign, i386_ioctls) { "i386", "ioctls" };
FIXTURE_VARIANT_ADD(foreign, musl_library) { "musl", "library" };
FIXTURE_VARIANT_ADD(foreign, musl_ioctls) { "musl", "ioctls" };

static int answer(int line)
{
	int32_t result;

	must(read(line, &result, sizeof(result)) == sizeof(result));
	return result;
}

static void tell(int line, struct order order)
{
	must(write(line, &order, sizeof(order)) == sizeof(order));
}

/* TELL() starts an order, ANSWER() waits for its result, and ASK() does both. */
#define TELL(...)	tell(self->line, (struct order){ .op = __VA_ARGS__ })
#define ANSWER()	answer(self->line)
#define ASK(...)	(TELL(__VA_ARGS__), ANSWER())

FIXTURE_SETUP(foreign)
{
	const char *monitor = tagged_name("monitor"), *sem = tagged_name("sem");
	const char *rwlock = tagged_name("rwlock");
	char *path;
	int ends[2];

	must(asprintf(&path, "%s/selftests/library/foreign/%s", getenv("MONSYNC_BUILD") ?: "build",
		      variant->program) > 0);
	ASSERT_EQ(0, access(path, X_OK))
		TH_LOG("there is no %s; run: make -C selftests foreign", path);
	must(!socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends));
	self->pid = fork();
	must(self->pid >= 0);
	if (!self->pid) {
		must(dup2(ends[1], STDIN_FILENO) >= 0 && dup2(ends[1], STDOUT_FILENO) >= 0);
		must(!execl(path, path, variant->api, monitor, sem, rwlock, NULL));
	}
	close(ends[1]);
	self->line = ends[0];
	ASSERT_EQ(0, ANSWER());
	ASSERT_EQ(0, monsync_monitor_open(&self->monitor, monitor, 0, NULL));
	ASSERT_EQ(0, monsync_sem_open(&self->sem, sem, 0, NULL));
	ASSERT_EQ(0, monsync_rwlock_open(&self->rwlock, rwlock, 0, NULL));
}

FIXTURE_TEARDOWN(foreign)
{
	kill(self->pid, SIGKILL);
	waitpid(self->pid, NULL, 0);
}

TEST_F(foreign, no_update_to_the_monitors_data_is_lost)
{
	const int rounds = 1000;

	ASSERT_EQ(0, monsync_enter(self->monitor, MONSYNC_NOWAIT));
	TELL(COUNT, THE_MONITOR, rounds);
	ASSERT_TRUE(await_waiters(self->monitor, 1));
	ASSERT_EQ(0, monsync_leave(self->monitor));
	for (int i = 0; i < rounds; i++)
		ASSERT_EQ(0, count(self->monitor, LIBRARY));
	ASSERT_EQ(0, ANSWER());
	EXPECT_EQ(2 * rounds, *(uint64_t *)monsync_data(self->monitor, NULL));
}

TEST_F(foreign, signals_go_both_ways)
{
	ASSERT_EQ(0, ASK(ENTER, THE_MONITOR));
	TELL(WAIT, THE_MONITOR, 1023, .deadline = MONSYNC_FOREVER);
	ASSERT_EQ(0, monsync_enter(self->monitor, MONSYNC_FOREVER));
	ASSERT_EQ(0, monsync_signal(self->monitor, 1023));
	TELL(SIGNAL, THE_MONITOR, 33);
	TELL(LEAVE, THE_MONITOR);
	EXPECT_EQ(0, monsync_wait(self->monitor, 33, MONSYNC_FOREVER));
	for (int i = 0; i < 3; i++)
		EXPECT_EQ(0, ANSWER());
}

TEST_F(foreign, tokens_and_their_limit_are_shared)
{
	ASSERT_EQ(0, ASK(BORROW, THE_SEM, 1));
	ASSERT_EQ(0, monsync_borrow(self->sem, 1, MONSYNC_NOWAIT));
	EXPECT_EQ(-EOVERFLOW, ASK(UP, THE_SEM, 2));
	EXPECT_EQ(-EOVERFLOW, ASK(UP, THE_SEM, UINT32_MAX));
	EXPECT_EQ(0, ASK(GIVE_BACK, THE_SEM, 1));
	TELL(DOWN, THE_SEM, 2, .deadline = MONSYNC_FOREVER);
	ASSERT_TRUE(await_waiters(self->sem, 1));
	ASSERT_EQ(0, monsync_give_back(self->sem, 1));
	EXPECT_EQ(0, ANSWER());
	EXPECT_EQ(0, info_of(self->sem).value);
}

TEST_F(foreign, readers_share_and_deadlines_keep_all_64_bits)
{
	uint64_t soon;

	ASSERT_EQ(0, ASK(READ_LOCK, THE_RWLOCK));
	ASSERT_EQ(0, monsync_read_lock(self->rwlock, MONSYNC_NOWAIT));
	EXPECT_EQ(-ETIMEDOUT, ASK(TRY_UPGRADE, THE_RWLOCK));
	ASSERT_EQ(0, ASK(UNLOCK, THE_RWLOCK));

	soon = monsync_after_ms(20);
	EXPECT_EQ(-ETIMEDOUT, ASK(WRITE_LOCK, THE_RWLOCK, .deadline = soon));
	EXPECT_LE(soon, monsync_after_ms(0));
	TELL(WRITE_LOCK, THE_RWLOCK, .deadline = UINT64_C(1) << 62);
	ASSERT_TRUE(await_waiters(self->rwlock, 1));
	ASSERT_EQ(0, monsync_unlock(self->rwlock));
	EXPECT_EQ(0, ANSWER());
}

TEST_F(foreign, requests_inspection_and_any_work)
{
	int request;

	ASSERT_EQ(0, monsync_enter(self->monitor, MONSYNC_NOWAIT));
	EXPECT_EQ(getpid(), ASK(FIRST_HOLDER, THE_MONITOR));
	ASSERT_EQ(0, ASK(ANY, .n = NR_SHARED));
	EXPECT_EQ(1, info_of(self->sem).holders);

	request = ASK(REQUEST, THE_MONITOR, .what = ENTER);
	EXPECT_EQ(-EAGAIN, ASK(FINISH, .n = request));
	ASSERT_EQ(0, monsync_leave(self->monitor));
	EXPECT_EQ(0, ASK(FINISH, .n = request));
	EXPECT_EQ(-EALREADY, ASK(CANCEL, .n = request));
}

/* A condition waiter is never the victim, so the other side is. */
TEST_F(foreign, a_deadlock_between_the_two_is_broken_and_recorded)
{
	ASSERT_EQ(0, ASK(WRITE_LOCK, THE_RWLOCK));
	ASSERT_EQ(0, ASK(ENTER, THE_MONITOR));
	TELL(WAIT, THE_MONITOR, 0, .deadline = MONSYNC_FOREVER);
	ASSERT_EQ(0, monsync_enter(self->monitor, MONSYNC_FOREVER));
	EXPECT_EQ(-EDEADLK, monsync_write_lock(self->rwlock, MONSYNC_FOREVER));
	ASSERT_EQ(0, monsync_signal_leave(self->monitor, 0));
	ASSERT_EQ(0, ANSWER());
	EXPECT_EQ(getpid(), ASK(VICTIM, THE_RWLOCK));
}

TEST_F(foreign, its_death_frees_all_that_it_took)
{
	ASSERT_EQ(0, ASK(ALL, .n = NR_SHARED));
	ASSERT_EQ(0, kill(self->pid, SIGKILL));
	EXPECT_EQ(MONSYNC_OWNER_DIED, monsync_enter(self->monitor, MONSYNC_FOREVER));
	EXPECT_EQ(MONSYNC_OWNER_DIED, monsync_read_lock(self->rwlock, MONSYNC_FOREVER));
	EXPECT_EQ(0, monsync_down(self->sem, 2, MONSYNC_FOREVER));
}

TEST_HARNESS_MAIN
