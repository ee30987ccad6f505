// SPDX-License-Identifier: GPL-2.0
/*
 * Recovery and priority inheritance never wait for work of a lower priority. Real-time hogs fill every
 * CPU, and the scheduler's allowance for ordinary threads is switched off, so no kworker runs.
 */
#include <glob.h>
#include <sys/mman.h>

#include "support/suite.h"
#include "support/system.h"
#include "support/tasks.h"

#define HOG_PRIORITY	10
#define OUR_PRIORITY	20

/* The allowance is a limit on real-time threads and, since 6.12, a server on each CPU. */
#define RT_RUNTIME	"/proc/sys/kernel/sched_rt_runtime_us"
#define SERVERS		"/sys/kernel/debug/sched/fair_server/cpu*/runtime"

FIXTURE(recovery) {
	long long rt_runtime;
	unsigned long long server_runtimes[CPU_SETSIZE];
	glob_t servers;
	struct monsync *m;
	struct puppet *next;
};

FIXTURE_SETUP(recovery)
{
	/* Reading a page of this program in could need a kworker too. */
	must(!mlockall(MCL_CURRENT) && !munlockall());
	set_priority(0, OUR_PRIORITY);
	self->m = new_monitor(0);
	self->next = puppet_process("N", LIBRARY);

	self->rt_runtime = read_number(RT_RUNTIME);
	write_text(RT_RUNTIME, "-1");
	glob(SERVERS, 0, NULL, &self->servers);
	for (size_t i = 0; i < self->servers.gl_pathc; i++) {
		/* A CPU that was started after boot may have no server to switch off. */
		self->server_runtimes[i] = read_number(self->servers.gl_pathv[i]);
		if (self->server_runtimes[i])
			write_text(self->servers.gl_pathv[i], "0");
	}
}

FIXTURE_TEARDOWN(recovery)
{
	stop_hogs();
	for (size_t i = 0; i < self->servers.gl_pathc; i++)
		if (self->server_runtimes[i])
			write_text(self->servers.gl_pathv[i], "%llu", self->server_runtimes[i]);
	write_text(RT_RUNTIME, "%lld", self->rt_runtime);
	puppets_end();
}

#define EXPECT_RECOVERY(holder, death) do {				\
	ASSERT_EQ(0, DO(holder, ENTER, self->m));			\
	ASSERT_TRUE(BLOCKS(self->next, ENTER, self->m));		\
	start_hog_on_every_cpu(HOG_PRIORITY);				\
	death;								\
	EXPECT_EQ(MONSYNC_OWNER_DIED, puppet_result(self->next));	\
	EXPECT_TRUE(stop_hogs());					\
} while (0)

static int end_process(const struct call *call)
{
	_exit(0);
}

TEST_F(recovery, follows_a_threads_end)
{
	struct puppet *holder = puppet_thread_of(puppet_process("P", LIBRARY), "H");

	EXPECT_RECOVERY(holder, START(holder, FUNCTION, .function = end_thread));
}

TEST_F(recovery, follows_a_threads_end_for_a_peeker_too)
{
	struct monsync *m = adopt_fd(RAW_CREATE(NULL, MONITOR, .flags = MONSYNC_F_PEEKABLE, .data_size = 1));
	struct puppet *holder = puppet_thread_of(puppet_process("P", LIBRARY), "H");
	char copy;

	ASSERT_EQ(0, DO(holder, ENTER, m));
	start_hog_on_every_cpu(HOG_PRIORITY);
	START(holder, FUNCTION, .function = end_thread);
	EXPECT_EQ(MONSYNC_OWNER_DIED, monsync_peek(m, monsync_data(m, NULL), &copy, 1, monsync_after_ms(PATIENCE_MS)));
	EXPECT_TRUE(stop_hogs());
}

TEST_F(recovery, follows_an_exit)
{
	struct puppet *holder = puppet_process("H", LIBRARY);

	EXPECT_RECOVERY(holder, START(holder, FUNCTION, .function = end_process));
}

TEST_F(recovery, follows_a_kill)
{
	struct puppet *holder = puppet_process("H", LIBRARY);

	EXPECT_RECOVERY(holder, must(!kill(holder->pid, SIGKILL)));
}

TEST_F(recovery, follows_the_kill_of_several_threads)
{
	struct puppet *holder = puppet_thread_of(puppet_process("P", LIBRARY), "H");

	EXPECT_RECOVERY(holder, must(!kill(holder->pid, SIGKILL)));
}

TEST_F(recovery, follows_the_kill_of_an_ordinary_thread_that_inherits)
{
	struct monsync *m = new_monitor(MONSYNC_PRIORITY);
	struct puppet *holder = puppet_process("H", LIBRARY), *next = puppet_thread("U", LIBRARY);

	ASSERT_EQ(0, DO(holder, ENTER, m));
	set_priority(holder->tid, 0);
	ASSERT_TRUE(SLEEPS(next, ENTER, m));
	start_hog_on_every_cpu(HOG_PRIORITY);
	ASSERT_EQ(0, kill(holder->pid, SIGKILL));
	EXPECT_EQ(MONSYNC_OWNER_DIED, puppet_result(next));
	EXPECT_TRUE(stop_hogs());
}

TEST_F(recovery, a_boost_ends_with_its_sources_priority_even_below_hogs_of_the_same)
{
	struct monsync *m = new_monitor(MONSYNC_PRIORITY);
	struct puppet *owner = puppet_thread("O", LIBRARY), *source = puppet_thread("S", LIBRARY);

	set_priority(owner->tid, 0);
	set_priority(source->tid, HOG_PRIORITY);
	ASSERT_EQ(0, DO(owner, ENTER, m));
	ASSERT_TRUE(SLEEPS(source, ENTER, m));
	start_hog_on_every_cpu(HOG_PRIORITY);
	set_priority(source->tid, 0);
	EXPECT_TRUE(eventually(!priority_of(owner->pid, owner->tid)));
	EXPECT_TRUE(stop_hogs());
}

TEST_F(recovery, a_priority_is_inherited_even_in_a_threads_first_call)
{
	struct puppet *owner = puppet_thread("O", LIBRARY), *urgent = puppet_thread("U", LIBRARY);
	struct monsync *m = new_monitor(MONSYNC_PRIORITY);

	set_priority(owner->tid, HOG_PRIORITY + 1);
	start_hog_on_every_cpu(HOG_PRIORITY);
	ASSERT_EQ(0, DO(owner, ENTER, m));
	ASSERT_TRUE(SLEEPS(urgent, ENTER, m));
	ASSERT_EQ(OUR_PRIORITY, priority_once_donors_sleep(owner, OUR_PRIORITY));
	ASSERT_EQ(0, DO(owner, LEAVE, m));
	ASSERT_EQ(0, puppet_result(urgent) ?: DO(urgent, LEAVE, m));
	EXPECT_TRUE(stop_hogs());
}

TEST_HARNESS_MAIN
