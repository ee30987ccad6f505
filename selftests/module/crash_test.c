// SPDX-License-Identifier: GPL-2.0
/* Signals other than SIGKILL: signals that end or stop a process, and signals that look fatal but are not. */
#include <fcntl.h>
#include <poll.h>
#include <sys/ptrace.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/syscall.h>

#include "support/suite.h"
#include "support/system.h"
#include "support/tasks.h"

#define CORE_PATTERN	"/proc/sys/kernel/core_pattern"
#define CORE_PIPE_LIMIT	"/proc/sys/kernel/core_pipe_limit"

/*
 * A sleeper is sent a signal, and the object is released before it can run. The kernel gives the signal to
 * the main thread, so a sleeper that is not the main thread runs first, and has no signal pending.
 */
FIXTURE(doomed) {};
FIXTURE_VARIANT(doomed) { int sig; bool threaded; };
FIXTURE_VARIANT_ADD(doomed, abort) { SIGABRT };
FIXTURE_VARIANT_ADD(doomed, quit) { SIGQUIT };
FIXTURE_VARIANT_ADD(doomed, stop) { SIGSTOP };
FIXTURE_VARIANT_ADD(doomed, abort_by_another_thread) { SIGABRT, true };
FIXTURE_VARIANT_ADD(doomed, stop_by_another_thread) { SIGSTOP, true };

FIXTURE_SETUP(doomed)
{
	ASSERT_EQ(0, setrlimit(RLIMIT_CORE, &(struct rlimit){ 0, 0 }));
	signal(SIGQUIT, SIG_DFL);
	puppets_share_one_cpu();
	set_priority(0, 3);
}

FIXTURE_TEARDOWN(doomed)
{
	puppets_end();
}

static struct puppet *new_sleeper(bool threaded)
{
	struct puppet *p = puppet_process("S", LIBRARY);

	set_priority(p->tid, 1);
	if (threaded)
		p = puppet_thread_of(p, "T");
	set_priority(p->tid, 2);
	return p;
}

/* Waits until @sig has ended or stopped @p, without reaping it. */
static bool succumbs(const struct puppet *p, int sig)
{
	siginfo_t how;

	return !waitid(P_PID, p->pid, &how, WEXITED | WSTOPPED | WNOWAIT) && how.si_status == sig;
}

static int poll_and_finish(const struct call *call)
{
	struct pollfd watch = { monsync_request_start(call->obj, MONSYNC_ENTER, 1), POLLIN, 0 };

	poll(&watch, 1, -1);
	return monsync_request_finish(watch.fd);
}

static int read_token(const struct call *call)
{
	char token;

	return or_errno(read(monsync_fd(call->obj), &token, 1));
}

/* @call waits for @lock, which the test and the next waiter take in the plain way. */
struct path {
	struct lock *lock;
	struct call call;
};

static void expect_to_pass_on(struct __test_metadata *_metadata,
			      const FIXTURE_VARIANT(doomed) * variant, struct path path,
			      struct puppet *next)
{
	struct puppet *sleeper = new_sleeper(variant->threaded);
	const struct lock *l = path.lock;

	path.call.obj = l->obj;
	ASSERT_EQ(0, perform(IOCTLS, CALL(TAKE(l))));
	ASSERT_TRUE(puppet_blocks(sleeper, path.call) && await_sleep(sleeper));
	ASSERT_TRUE(SLEEPS(next, TAKE(l)));
	ASSERT_EQ(0, kill(sleeper->pid, variant->sig));
	ASSERT_EQ(0, perform(IOCTLS, CALL(RELEASE(l))));
	ASSERT_TRUE(succumbs(sleeper, variant->sig));

	/* A stopped process's request stays granted, but it must not have been finished. */
	if (path.call.function == poll_and_finish)
		ASSERT_EQ(0, kill(sleeper->pid, SIGKILL));
	ASSERT_EQ(0, puppet_result(next))
		TH_LOG("op %d: %s", path.call.op, state_of(l->obj));
	ASSERT_EQ(0, DO(next, RELEASE(l)));
	puppet_kill(sleeper);
	ASSERT_EQ(0, info_of(l->obj).deaths)
		TH_LOG("op %d", path.call.op);
}

TEST_F(doomed, sleeper_takes_nothing_in_any_way_of_waiting)
{
	struct puppet *next = puppet_thread("N", LIBRARY);

	for (unsigned int flags = 0; flags <= MONSYNC_FIFO; flags += MONSYNC_FIFO) {
		struct lock *m = new_locks(flags), *rw = m + 1, *sem = m + 2;
		struct lock set = LOCK(new_set(flags, 2), SET_WRITE_LOCK, SET_UNLOCK);
		const struct monsync_item any[] = {
			{ new_sem(0, 0, 0), MONSYNC_DOWN, 1 }, { m->obj, MONSYNC_ENTER, 1 }
		}, all[] = {
			{ new_sem(0, 1, 0), MONSYNC_DOWN, 1 }, { sem->obj, MONSYNC_DOWN, 1 }
		};
		const struct path paths[] = {
			{ m,	CALL(ENTER) },
			{ rw,	CALL(READ_LOCK) },
			{ &set,	CALL(SET_WRITE_LOCK, .n = 1) },
			{ sem,	CALL(DOWN, .n = 1) },
			{ m,	CALL(ANY, .n = 2, .items = any) },
			{ sem,	CALL(ALL, .n = 2, .items = all) },
			{ m,	CALL(FUNCTION, .function = poll_and_finish) },
			{ sem,	CALL(FUNCTION, .function = read_token) },
		};

		for (int i = 0; i < ARRAY_SIZE(paths); i++)
			expect_to_pass_on(_metadata, variant, paths[i], next);
		ASSERT_EQ(1, info_of(all[0].obj).value);
	}
}

/* A waiter that is only stopped keeps its signal and, under Hoare, the monitor that comes with the signal. */
TEST_F(doomed, condition_waiter_does_not_get_back_in)
{
	static const unsigned int policies[] = { 0, MONSYNC_FIFO, MONSYNC_HOARE };
	struct puppet *next = puppet_thread("N", LIBRARY);

	for (int i = 0; i < ARRAY_SIZE(policies); i++) {
		struct monsync *m = new_monitor(policies[i]);
		struct puppet *sleeper = new_sleeper(variant->threaded);
		bool hoare = policies[i] == MONSYNC_HOARE;

		ASSERT_TRUE(puppet_waits_on(sleeper, m, 0) && await_sleep(sleeper));
		ASSERT_TRUE(puppet_waits_on(next, m, 0));
		ASSERT_EQ(0, monsync_enter(m, MONSYNC_FOREVER));
		ASSERT_EQ(0, kill(sleeper->pid, variant->sig));
		ASSERT_EQ(0, hoare ? monsync_signal_leave(m, 0) :
				     monsync_signal(m, 0) ?: monsync_leave(m));
		ASSERT_TRUE(succumbs(sleeper, variant->sig));
		if (variant->sig == SIGSTOP) {
			if (!hoare)
				ASSERT_EQ(0, monsync_enter(m, MONSYNC_NOWAIT) ?: monsync_leave(m));
			puppet_kill(sleeper);
		}
		ASSERT_EQ(0, puppet_result(next));
		ASSERT_EQ(0, info_of(m).deaths);
	}
}

/* Core dumps go to a shell, which waits for its script in a FIFO until the test closes that. */
FIXTURE(dump) {
	char pattern[256], fifo[64];
	unsigned long long pipe_limit;
};

FIXTURE_VARIANT(dump) { bool threaded; };
FIXTURE_VARIANT_ADD(dump, one_thread) { false };
FIXTURE_VARIANT_ADD(dump, two_threads) { true };

FIXTURE_SETUP(dump)
{
	int fd = open(CORE_PATTERN, O_RDONLY);

	ASSERT_LT(0, read(fd, self->pattern, sizeof(self->pattern) - 1));
	close(fd);
	self->pipe_limit = read_number(CORE_PIPE_LIMIT);
	snprintf(self->fifo, sizeof(self->fifo), "/tmp/%s", own_name());
	ASSERT_EQ(0, mkfifo(self->fifo, 0600));
	write_text(CORE_PATTERN, "|/bin/bash %s", self->fifo);
	/* With a limit, the dump lasts until the shell has ended. */
	write_text(CORE_PIPE_LIMIT, "16");
}

FIXTURE_TEARDOWN_PARENT(dump)
{
	write_text(CORE_PATTERN, "%s", self->pattern);
	write_text(CORE_PIPE_LIMIT, "%llu", self->pipe_limit);
	unlink(self->fifo);
}

/* Crashes @p, and returns a descriptor. The core dump lasts until that descriptor is closed. */
static int begin_dump(const struct puppet *p, const char *fifo)
{
	int fd;

	must(!tgkill(p->pid, p->tid, SIGSEGV));
	must(eventually((fd = open(fifo, O_WRONLY | O_NONBLOCK)) >= 0));
	return fd;
}

/* Lets the dump finish. Returns true if it was still in progress. */
static bool end_dump(const struct puppet *p, int fd)
{
	bool going_on = waitpid(p->pid, NULL, WNOHANG) == 0;

	close(fd);
	return going_on && succumbs(p, SIGSEGV);
}

TEST_F(dump, crashed_waiter_swallows_no_signal_and_is_handed_no_monitor)
{
	for (unsigned int flags = 0; flags <= MONSYNC_HOARE; flags += MONSYNC_HOARE) {
		struct monsync *m = new_monitor(flags);
		struct puppet *crasher = puppet_process("C", LIBRARY);
		struct puppet *w = variant->threaded ? puppet_thread_of(crasher, "T") : crasher;
		struct puppet *next = puppet_thread("N", LIBRARY), *s = puppet_thread("S", LIBRARY);
		int dump;

		ASSERT_TRUE(puppet_waits_on(w, m, 0) && puppet_waits_on(next, m, 0));
		dump = begin_dump(crasher, self->fifo);
		ASSERT_EQ(0, DO(s, ENTER, m));
		START(s, SIGNAL, m, 0);
		if (!flags)
			ASSERT_EQ(0, puppet_result(s) ?: DO(s, LEAVE, m));
		ASSERT_EQ(0, puppet_result(next));
		ASSERT_STATE(flags ? "N | S!" : "N", m);
		ASSERT_TRUE(end_dump(crasher, dump));
	}
}

TEST_F(dump, crashed_holders_locks_and_tokens_are_free_already)
{
	struct lock *locks = new_locks(0);
	struct monsync *set = new_set(0, 2);
	struct puppet *crasher = puppet_process("C", LIBRARY), *waiters[3];
	struct puppet *holder = variant->threaded ? puppet_thread_of(crasher, "T") : crasher;
	int dump;

	ASSERT_EQ(0, DO(crasher, SET_WRITE_LOCK, set, 1));
	for_each_lock(l, locks) {
		waiters[l - locks] = puppet_thread("W", LIBRARY);
		ASSERT_EQ(0, DO(holder, TAKE(l)));
		ASSERT_TRUE(BLOCKS(waiters[l - locks], TAKE(l)));
	}
	dump = begin_dump(crasher, self->fifo);
	for_each_lock(l, locks)
		ASSERT_EQ(l->after_death, puppet_result(waiters[l - locks]));
	ASSERT_EQ(MONSYNC_OWNER_DIED, monsync_set_write_lock(set, 1, MONSYNC_NOWAIT));
	ASSERT_TRUE(end_dump(crasher, dump));
}

static void *crash_with_the_others(void *barrier)
{
	pthread_barrier_wait(barrier);
	return (void *)(intptr_t)raise(SIGSEGV);
}

static int crash_in_every_thread(const struct call *call)
{
	pthread_barrier_t barrier;
	pthread_t thread;

	must(!pthread_barrier_init(&barrier, NULL, call->n + 1));
	for (uint32_t i = 0; i < call->n; i++)
		must(!pthread_create(&thread, NULL, crash_with_the_others, &barrier));
	return !crash_with_the_others(&barrier);
}

/* The module never sees the threads that lose the race to dump core receive their SIGKILL. */
TEST_F(dump, threads_that_crash_together_hold_nobody_up)
{
	struct puppet *next = puppet_thread("N", LIBRARY);

	for (int round = 0; round < 8; round++) {
		struct monsync *m = new_monitor(0);
		struct puppet *crasher = puppet_process("C", LIBRARY);
		int dump;

		ASSERT_EQ(0, DO(crasher, ENTER, m));
		ASSERT_TRUE(SLEEPS(next, ENTER, m));
		START(crasher, FUNCTION, .n = variant->threaded ? 300 : 1, .function = crash_in_every_thread);
		ASSERT_TRUE(eventually((dump = open(self->fifo, O_WRONLY | O_NONBLOCK)) >= 0));
		ASSERT_EQ(MONSYNC_OWNER_DIED, puppet_result(next));
		ASSERT_TRUE(end_dump(crasher, dump));
	}
}

/* The kernel drops most harmless signals when they are sent, but not a blocked signal. */
static void deliver(int sig)
{
	sigset_t one;

	sigemptyset(&one);
	sigaddset(&one, sig);
	must(!sigprocmask(SIG_BLOCK, &one, NULL) && !kill(getpid(), sig));
	must(!sigprocmask(SIG_UNBLOCK, &one, NULL));
}

static void handle(int sig)
{
}

static void get_harmless_signals(void)
{
	signal(SIGABRT, handle);
	signal(SIGQUIT, SIG_IGN);
	deliver(SIGABRT);
	deliver(SIGQUIT);
	deliver(SIGWINCH);
	deliver(SIGCONT);
}

static void get_deadly_signals(void)
{
	deliver(SIGABRT);
	deliver(SIGTERM);
}

static void get_deadly_signals_in_a_debugger(void)
{
	must(!ptrace(PTRACE_TRACEME, 0, NULL, NULL));
	get_deadly_signals();
}

/* A child, made with @flags, holds one lock of each kind across @ordeal. */
static void expect_holds_to_last(struct __test_metadata *_metadata, void (*ordeal)(void), int flags)
{
	struct lock *locks = new_locks(0);
	pid_t pid = syscall(SYS_clone, flags | SIGCHLD, 0, 0, 0, 0);
	int status, err = 0;

	if (!pid) {
		for_each_lock(l, locks)
			err |= perform(IOCTLS, CALL(TAKE(l)));
		ordeal();
		for_each_lock(l, locks)
			err |= perform(IOCTLS, CALL(RELEASE(l)));
		_exit(!!err);
	}
	ASSERT_LT(0, pid);
	while (waitpid(pid, &status, 0) == pid && WIFSTOPPED(status))
		ASSERT_EQ(0, ptrace(PTRACE_CONT, pid, NULL, NULL));
	EXPECT_EQ(0, status);
	for_each_lock(l, locks)
		EXPECT_EQ(0, info_of(l->obj).deaths);
}

TEST(a_handled_or_ignored_signal_ends_no_hold)
{
	expect_holds_to_last(_metadata, get_harmless_signals, 0);
}

TEST(a_signal_that_a_debugger_suppresses_ends_no_hold)
{
	expect_holds_to_last(_metadata, get_deadly_signals_in_a_debugger, 0);
}

TEST(a_signal_to_the_init_of_a_namespace_ends_no_hold)
{
	expect_holds_to_last(_metadata, get_deadly_signals, CLONE_NEWPID);
}

TEST_HARNESS_MAIN
