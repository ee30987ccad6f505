// SPDX-License-Identifier: GPL-2.0
/* Unusual processes: with several file tables, with borrowed memory, or with very many mappings. */
#include <spawn.h>

#include "support/deadlocks.h"
#include "support/suite.h"
#include "support/system.h"
#include "support/tasks.h"

#define MAPPINGS 30000

FIXTURE_FOR_BOTH_APIS(process);

static int unshare_files(const struct call *call)
{
	return or_errno(unshare(CLONE_FILES));
}

static int close_everything(const struct call *call)
{
	return or_errno(close_range(3, ~0U, 0));
}

static struct puppet *thread_with_own_table(struct puppet *p)
{
	struct puppet *t = puppet_thread_of(p, "T");

	must(!DO(t, FUNCTION, .function = unshare_files));
	return t;
}

/* A thread closes its files only after pthread_join() has returned, so wait until the thread has gone. */
static void drop_table(struct puppet *t, bool by_exit)
{
	if (by_exit) {
		puppet_exit(t);
		must(eventually(tgkill(t->pid, t->tid, 0)));
	} else {
		must(!DO(t, FUNCTION, .function = close_everything));
	}
}

/* @p holds each of @locks, and its handles still work. */
static void expect_undisturbed(struct __test_metadata *_metadata, struct puppet *p,
			       struct lock *locks)
{
	for_each_lock(l, locks) {
		ASSERT_STATE(p->name, l->obj);
		ASSERT_EQ(0, DO(p, RELEASE(l)));
		ASSERT_EQ(0, DO(p, TAKE(l)));
		ASSERT_EQ(-ETIMEDOUT, perform(LIBRARY, CALL(TAKE(l))));
		ASSERT_EQ(0, info_of(l->obj).deaths);
	}
}

TEST_F(process, thread_that_drops_its_own_file_table_ends_no_hold_and_no_request)
{
	struct lock *locks = new_locks(0);
	struct monsync *sem = new_sem(0, 0, 0);
	struct puppet *a = PROCESS("A");
	int request = DO(a, REQUEST, sem, 1, .what = DOWN);

	ASSERT_TRUE(takes_all(a, locks));
	for (int by_exit = 0; by_exit <= 1; by_exit++) {
		drop_table(thread_with_own_table(a), by_exit);
		expect_undisturbed(_metadata, a, locks);
	}
	ASSERT_EQ(0, ME(UP, sem, 1));
	ASSERT_EQ(0, DO(a, FINISH, .n = request));
}

TEST_F(process, holds_end_with_the_last_copy_in_any_file_table)
{
	for (int by_exit = 0; by_exit <= 1; by_exit++) {
		struct lock *locks = new_locks(0);
		struct puppet *a = PROCESS("A"), *t = thread_with_own_table(a);

		ASSERT_TRUE(takes_all(a, locks));
		drop_table(a, false);
		for_each_lock(l, locks)
			ASSERT_STATE("A", l->obj);
		drop_table(t, by_exit);
		for_each_lock(l, locks) {
			ASSERT_EQ(l->after_death, ME(TAKE(l)));
			ASSERT_EQ(-EBADF, DO(a, RELEASE(l)));
			ASSERT_STATE("me", l->obj);
		}
	}
}

static int closing_child(void *unused)
{
	return close_everything(NULL);
}

/* Gives the child's pid, once it has ended. */
static int vfork_and_close(const struct call *call)
{
	static char stack[1 << 16] __attribute__((aligned(16)));

	return or_errno(clone(closing_child, stack + sizeof(stack),
			      CLONE_VM | CLONE_VFORK | SIGCHLD | call->n, NULL));
}

static int spawn_and_close(const struct call *call)
{
	char name[] = "true", *argv[] = { name, NULL };
	posix_spawn_file_actions_t actions;
	pid_t pid;

	posix_spawn_file_actions_init(&actions);
	posix_spawn_file_actions_addclosefrom_np(&actions, 3);
	return -posix_spawnp(&pid, argv[0], &actions, NULL, argv, environ) ?: pid;
}

static int exit_status(const struct call *call)
{
	int status;

	return waitpid(call->n, &status, 0) < 0 ? -errno : status;
}

TEST_F(process, child_that_borrows_the_memory_and_closes_everything_disturbs_nothing)
{
	struct lock *locks = new_locks(0);
	struct puppet *a = PROCESS("A"), *t = puppet_thread_of(a, "T");
	pid_t child;

	ASSERT_TRUE(takes_all(a, locks));
	child = DO(a, FUNCTION, .function = vfork_and_close);
	ASSERT_EQ(0, DO(a, FUNCTION, .n = child, .function = exit_status));
	expect_undisturbed(_metadata, a, locks);

	child = DO(t, FUNCTION, .function = spawn_and_close);
	ASSERT_EQ(0, DO(t, FUNCTION, .n = child, .function = exit_status));
	expect_undisturbed(_metadata, a, locks);

	child = DO(a, FUNCTION, .n = CLONE_PARENT, .function = vfork_and_close);
	ASSERT_EQ(0, ME(FUNCTION, .n = child, .function = exit_status));
	expect_undisturbed(_metadata, a, locks);
}

static void tick(int sig)
{
}

TEST_F(process, first_call_returns_despite_many_mappings_and_a_fast_timer)
{
	struct sigaction restart = { .sa_handler = tick, .sa_flags = SA_RESTART };
	char *pages = mmap(NULL, (size_t)MAPPINGS * PAGE, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS,
			   -1, 0);
	struct monsync *m = new_monitor(0);

	ASSERT_NE(MAP_FAILED, pages);
	for (size_t i = 0; i < MAPPINGS; i += 2)
		ASSERT_EQ(0, mprotect(pages + i * PAGE, PAGE, PROT_READ));
	ASSERT_EQ(0, sigaction(SIGALRM, &restart, NULL));
	ualarm(4000, 4000);
	EXPECT_EQ(0, ME(ENTER, m));
	EXPECT_EQ(0, ME(LEAVE, m));
	monsync_close(m);
	ualarm(0, 0);
}

/* Each thread may wake once, to search for a deadlock, but must not wake again when other threads search. */
TEST_F(process, thread_that_has_made_a_request_sleeps_through_a_later_wait)
{
	struct monsync *m = new_monitor(0), *other = new_monitor(0);
	struct puppet *done = THREAD("D"), *pending = THREAD("P");
	long sleeps[2];

	ASSERT_EQ(0, DO(done, FINISH, .n = DO(done, REQUEST, other, .what = ENTER)));
	ASSERT_LE(0, DO(pending, REQUEST, other, .what = ENTER));
	ASSERT_EQ(0, ME(ENTER, m));
	ASSERT_TRUE(SLEEPS(done, ENTER, m) && SLEEPS(pending, ENTER, m));
	sleeps[0] = sleeps_of(done);
	sleeps[1] = sleeps_of(pending);
	for (int i = 0; i < 4; i++)
		outlast_a_search();
	EXPECT_GE(2, sleeps_of(done) - sleeps[0]);
	EXPECT_GE(2, sleeps_of(pending) - sleeps[1]);
}

TEST_HARNESS_MAIN
