// SPDX-License-Identifier: GPL-2.0
/* Deadlock detection among thousands of sleeping threads. */
#include <stdatomic.h>
#include <unistd.h>

#include "support/deadlocks.h"
#include "support/suite.h"
#include "support/tasks.h"

#define CROWD 4000

FIXTURE_FOR_LIBRARY(crowd);

static struct monsync *locks, *gate;
static pthread_t threads[CROWD];
static pid_t tids[CROWD];
static atomic_long nr_victims;

static void start_crowd(void *(*work)(void *), long count)
{
	pthread_attr_t attr;

	must(!pthread_attr_init(&attr) && !pthread_attr_setstacksize(&attr, 1 << 17));
	for (long i = 0; i < count; i++)
		must(!pthread_create(&threads[i], &attr, work, (void *)i));
}

static void join_crowd(long count)
{
	for (long i = 0; i < count; i++)
		must(!pthread_join(threads[i], NULL));
}

static long sleeps_so_far(void)
{
	long sum = 0;

	for (long i = 0; i < CROWD; i++)
		sum += sleeps_of(&(struct puppet){ .pid = getpid(), .tid = tids[i] });
	return sum;
}

/* Every second thread holds a lock of its own, and all threads wait for lock 0. */
static void *hold_and_wait(void *arg)
{
	long nr = (long)arg;

	tids[nr] = gettid();
	must(nr % 2 || !monsync_set_write_lock(locks, nr + 1, MONSYNC_FOREVER));
	must(!monsync_set_read_lock(locks, 0, MONSYNC_FOREVER) && !monsync_set_unlock(locks, 0));
	must(nr % 2 || !monsync_set_unlock(locks, nr + 1));
	return NULL;
}

TEST_F_TIMEOUT(crowd, waiters_with_no_deadline_stay_asleep_and_hold_up_no_search, 600)
{
	long before;

	locks = new_set(0, CROWD + 1);
	ASSERT_EQ(0, monsync_set_write_lock(locks, 0, MONSYNC_FOREVER));
	start_crowd(hold_and_wait, CROWD);
	ASSERT_TRUE(await_waiters(locks, CROWD));
	before = sleeps_so_far();
	for (int i = 0; i < 3; i++)
		outlast_a_search();
	EXPECT_GT(CROWD / 2, sleeps_so_far() - before);
	ASSERT_EQ(0, monsync_set_unlock(locks, 0));
	join_crowd(CROWD);
}

/* The deadlock's victim releases what it holds. */
static void *close_a_cycle(void *arg)
{
	long nr = (long)arg;
	int err;

	must(!monsync_set_write_lock(locks, nr, MONSYNC_FOREVER));
	must(!monsync_down(gate, 1, MONSYNC_FOREVER));
	err = monsync_set_write_lock(locks, (nr + 1) % CROWD, MONSYNC_FOREVER);
	nr_victims += err == -EDEADLK;
	must(err == -EDEADLK || (!err && !monsync_set_unlock(locks, (nr + 1) % CROWD)));
	must(!monsync_set_unlock(locks, nr));
	return NULL;
}

TEST_F_TIMEOUT(crowd, a_cycle_of_thousands_has_one_victim, 600)
{
	locks = new_set(0, CROWD);
	gate = new_sem(0, 0, 0);
	start_crowd(close_a_cycle, CROWD);
	ASSERT_TRUE(await_waiters(gate, CROWD));
	ASSERT_EQ(0, monsync_up(gate, CROWD));
	join_crowd(CROWD);
	EXPECT_EQ(1, nr_victims);
}

static void *read_until_let_go(void *unused)
{
	must(!monsync_read_lock(locks, MONSYNC_FOREVER));
	must(!monsync_down(gate, 1, MONSYNC_FOREVER) && !monsync_unlock(locks));
	return unused;
}

/* The stuck reader is listed last, past what a search looks at in one hold of the spinlock. */
TEST_F_TIMEOUT(crowd, one_stuck_reader_is_found_among_thousands, 600)
{
	struct monsync *m = new_monitor(0);
	struct puppet *r = THREAD("R"), *w = THREAD("W"), *cast[] = { r, w, NULL };

	locks = new_rwlock(0);
	gate = new_sem(0, 0, 0);
	start_crowd(read_until_let_go, CROWD / 2);
	ASSERT_TRUE(await_waiters(gate, CROWD / 2));
	ASSERT_EQ(0, DO(r, READ_LOCK, locks) ?: DO(w, ENTER, m));
	START(w, WRITE_LOCK, locks, .deadline = MONSYNC_FOREVER);
	START(r, ENTER, m, .deadline = MONSYNC_FOREVER);
	ASSERT_TRUE(eventually(first_to_return(cast)));
	ASSERT_EQ(0, monsync_up(gate, CROWD / 2));
	join_crowd(CROWD / 2);
	EXPECT_TRUE(sole_victim(cast));
}

static void *wait_in_line(void *unused)
{
	must(!monsync_enter(gate, MONSYNC_FOREVER) && !monsync_leave(gate));
	return unused;
}

/* When B begins to wait, nobody waits for B, so B will never search for a cycle. */
TEST_F(crowd, a_cycle_through_a_sleeper_in_a_crowd_is_found_by_the_other)
{
	struct monsync *m = new_monitor(0);
	struct puppet *a = THREAD("A"), *b = THREAD("B"), *cast[] = { a, b, NULL };

	gate = new_monitor(0);
	ASSERT_EQ(0, DO(a, ENTER, gate) ?: DO(b, ENTER, m));
	start_crowd(wait_in_line, 100);
	ASSERT_TRUE(await_waiters(gate, 100));
	ASSERT_TRUE(SLEEPS(b, ENTER, gate));
	START(a, ENTER, m, .deadline = MONSYNC_FOREVER);
	ASSERT_TRUE(eventually(first_to_return(cast)));
	EXPECT_EQ(-EDEADLK, puppet_result(*first_to_return(cast)));
}

TEST_HARNESS_MAIN
