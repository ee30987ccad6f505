// SPDX-License-Identifier: GPL-2.0
/*
 * A dying process's locks are released only when none of its threads can write any more. The holder has a
 * helper thread that gets no CPU, and so cannot stop, until the test lets it run.
 */
#include <sched.h>
#include <sys/resource.h>

#include "support/suite.h"
#include "support/system.h"
#include "support/tasks.h"

enum end { KILL, CRASH, ABORT, EXIT, EXEC };

FIXTURE(ending) {};
FIXTURE_VARIANT(ending) { enum end end; bool by_another_thread, own_files; };
FIXTURE_VARIANT_ADD(ending, kill) { KILL };
FIXTURE_VARIANT_ADD(ending, crash) { CRASH };
FIXTURE_VARIANT_ADD(ending, abort_by_another_thread) { ABORT, true };
FIXTURE_VARIANT_ADD(ending, exit) { EXIT };
FIXTURE_VARIANT_ADD(ending, exit_by_another_thread) { EXIT, true };
FIXTURE_VARIANT_ADD(ending, exec) { EXEC };
FIXTURE_VARIANT_ADD(ending, exec_by_another_thread) { EXEC, true };
FIXTURE_VARIANT_ADD(ending, kill_with_the_only_descriptors) { KILL, .own_files = true };

FIXTURE_SETUP(ending)
{
	/* With a limit of one byte, the kernel starts a dump but writes no core. */
	ASSERT_EQ(0, setrlimit(RLIMIT_CORE, &(struct rlimit){ 1, 1 }));
	pin(0, 0);
}

FIXTURE_TEARDOWN(ending)
{
	stop_hogs();
	puppets_end();
}

static int end_process(const struct call *call)
{
	static const int signals[] = { [KILL] = SIGKILL, [CRASH] = SIGSEGV, [ABORT] = SIGABRT };

	if (call->n == EXIT)
		_exit(0);
	if (call->n == EXEC)
		return execl("/bin/sleep", "sleep", "1000", NULL);
	signal(signals[call->n], SIG_DFL);
	return raise(signals[call->n]);
}

static int drop_files(const struct call *call)
{
	must(!unshare(CLONE_FILES));
	closefrom(STDERR_FILENO + 1);
	return 0;
}

/* A lock in each mode that can be held. The holder uses @holder_takes, and the test's waiters use @lock.take. */
struct held {
	struct lock lock;
	enum op holder_takes;
};

TEST_F(ending, nothing_passes_on_while_a_helper_has_yet_to_stop)
{
	struct lock *locks = new_locks(0);
	const struct held held[] = {
		{ locks[0], ENTER },
		{ locks[1], WRITE_LOCK },
		{ locks[2], BORROW },
		{ LOCK(new_rwlock(0), WRITE_LOCK, UNLOCK), READ_LOCK },
		{ LOCK(new_set(0, 2), SET_WRITE_LOCK, SET_UNLOCK), SET_WRITE_LOCK },
		{ LOCK(new_set(0, 2), SET_WRITE_LOCK, SET_UNLOCK), SET_READ_LOCK },
	};
	struct puppet *holder = puppet_process("H", LIBRARY), *waiters[ARRAY_SIZE(held)];
	struct puppet *helper = puppet_thread_of(holder, "T");
	struct puppet *ender = variant->by_another_thread ? puppet_thread_of(holder, "E") : holder;

	for (int i = 0; i < ARRAY_SIZE(held); i++) {
		waiters[i] = puppet_thread("W", LIBRARY);
		ASSERT_EQ(0, DO(holder, held[i].holder_takes, held[i].lock.obj, 1));
		ASSERT_TRUE(SLEEPS(waiters[i], TAKE(&held[i].lock)));
	}
	if (variant->own_files)
		ASSERT_EQ(0, DO(helper, FUNCTION, .function = drop_files));
	ASSERT_TRUE(await_sleep(helper));
	pin(helper->tid, 1);
	set_priority(helper->tid, 1);
	start_hog(1, 2);

	START(ender, FUNCTION, .n = variant->end, .function = end_process);
	ASSERT_TRUE(eventually(is_being_killed(helper) && strchr("ZDI", run_state_of(holder))));
	for (int i = 0; i < ARRAY_SIZE(held); i++) {
		EXPECT_EQ(-ETIMEDOUT, perform(IOCTLS, CALL(TAKE(&held[i].lock))));
		EXPECT_EQ(0, info_of(held[i].lock.obj).deaths)
			TH_LOG("op %d", held[i].holder_takes);
		EXPECT_FALSE(puppet_returned(waiters[i]));
	}

	ASSERT_TRUE(stop_hogs());
	for (int i = 0; i < ARRAY_SIZE(held); i++) {
		enum op op = held[i].holder_takes;
		bool exclusive = op == ENTER || op == WRITE_LOCK || op == SET_WRITE_LOCK;

		EXPECT_EQ(exclusive ? MONSYNC_OWNER_DIED : 0, puppet_result(waiters[i]));
	}
}

TEST_HARNESS_MAIN
