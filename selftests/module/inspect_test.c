// SPDX-License-Identifier: GPL-2.0
/* Observing an object without acquiring it: inspection, fdinfo and the tracepoints. */
#include <fcntl.h>
#include <sched.h>
#include <stdatomic.h>
#include <sys/prctl.h>
#include <sys/syscall.h>

#include "support/suite.h"
#include "support/system.h"

#define TRACER TRACERS "monsync-selftest"

static struct monsync_info info;
static struct monsync_party parties[8];

static int inspect(struct monsync *obj, size_t capacity)
{
	memset(&info, POISON_BYTE, sizeof(info));
	memset(parties, POISON_BYTE, sizeof(parties));
	return monsync_inspect(obj, &info, parties, capacity);
}

static bool is_party(int i, const struct puppet *p, enum monsync_state state, enum op op)
{
	return parties[i].pid == p->pid && parties[i].tid == p->tid &&
	       parties[i].state == state && parties[i].op == op;
}

FIXTURE_FOR_BOTH_APIS(inspection);

TEST_F(inspection, read_only_handle_shows_it_all_in_the_ioctl_and_in_fdinfo)
{
	struct monsync_attr attr = { .value = 5, .max = 9, .data_size = 10 };
	unsigned int flags = MONSYNC_FIFO | MONSYNC_TEMPORARY;
	struct monsync *s, *view;
	char *summary;

	ASSERT_EQ(0, monsync_sem_open(&s, own_name(), MONSYNC_CREATE | flags, &attr));
	view = open_named(own_name(), MONSYNC_READ_ONLY);
	ASSERT_EQ(0, ME(BORROW, s, 2));
	ASSERT_TRUE(BLOCKS(PROCESS("A"), DOWN, s, 4));
	ASSERT_STATE("me*2 | A*4", view);

	ASSERT_EQ(0, inspect(view, 2));
	ASSERT_STREQ(own_name(), info.name);
	ASSERT_EQ(MONSYNC_SEM, info.kind);
	ASSERT_EQ(flags, info.flags);
	ASSERT_EQ(3, info.value);
	ASSERT_EQ(9, info.max);
	ASSERT_EQ(10, info.data_size);
	ASSERT_EQ(1, info.consistent);
	ASSERT_EQ(0, parties[0].tid);
	ASSERT_NE(info.id, info_of(new_monitor(0)).id);

	ASSERT_LT(0, asprintf(&summary, "monsync-name:\t%s\nmonsync-id:\t%ju\nmonsync-kind:\tsem\n"
			      "monsync-flags:\t0xc\nmonsync-value:\t3\nmonsync-consistent:\t1\n"
			      "monsync-holders:\t1\nmonsync-waiters:\t1\nmonsync-contended:\t1\n"
			      "monsync-deaths:\t0\nmonsync-deadlocks:\t0\n",
			      own_name(), (uintmax_t)info.id));
	ASSERT_STREQ(summary, fdinfo_of(monsync_fd(view)));
}

/* With the library, the second hold of each is taken with no system call. */
TEST_F(inspection, holders_are_named_though_the_module_never_saw_them_take_it)
{
	struct lock *locks = new_locks(0);
	struct puppet *t = puppet_thread_of(PROCESS("P"), "T");

	for_each_lock(l, locks) {
		ASSERT_EQ(0, DO(t, TAKE(l)) ?: DO(t, RELEASE(l)) ?: DO(t, TAKE(l)));
		ASSERT_EQ(0, inspect(l->obj, 1));
		ASSERT_EQ(1, info.holders);
		ASSERT_EQ(t->pid, parties[0].pid);
		ASSERT_EQ(l->take == BORROW ? 0 : t->tid, parties[0].tid);
		ASSERT_EQ(l->take, parties[0].op);
		ASSERT_EQ(1, parties[0].n);
		ASSERT_EQ(0, info.contended);
	}
}

TEST_F(inspection, waiters_come_in_order_with_what_they_want_and_for_how_long)
{
	struct monsync *m = new_monitor(MONSYNC_HOARE);
	struct puppet *high = THREAD("H"), *low = THREAD("L"), *w = THREAD("W");
	struct puppet *s = THREAD("S"), *e = THREAD("E");
	uint64_t before, after, looked;

	before = monsync_after_ms(0);
	ASSERT_TRUE(puppet_waits_on(high, m, 900));
	after = monsync_after_ms(0);
	ASSERT_TRUE(puppet_waits_on(low, m, 2));
	ASSERT_TRUE(puppet_waits_on(w, m, 7));
	ASSERT_EQ(0, DO(s, ENTER, m));
	ASSERT_TRUE(BLOCKS(e, ENTER, m));
	ASSERT_TRUE(BLOCKS(s, SIGNAL, m, 7));
	ASSERT_EQ(0, puppet_result(w));

	looked = monsync_after_ms(0);
	ASSERT_EQ(0, inspect(m, 8));
	ASSERT_TRUE(is_party(0, w, MONSYNC_HOLDING, ENTER));
	ASSERT_TRUE(is_party(1, s, MONSYNC_URGENT, SIGNAL) && parties[1].cond == 7);
	ASSERT_TRUE(is_party(2, e, MONSYNC_QUEUED, ENTER));
	ASSERT_TRUE(is_party(3, low, MONSYNC_ON_CONDITION, WAIT) && parties[3].cond == 2);
	ASSERT_TRUE(is_party(4, high, MONSYNC_ON_CONDITION, WAIT) && parties[4].cond == 900);
	ASSERT_EQ(POISON, parties[5].waited_ns);
	ASSERT_GE(parties[4].waited_ns, looked - after);
	ASSERT_LE(parties[4].waited_ns, monsync_after_ms(0) - before);

	ASSERT_EQ(-ERANGE, inspect(m, 4));
	ASSERT_EQ(1, info.holders);
	ASSERT_EQ(4, info.waiters);
	ASSERT_EQ(POISON, parties[0].waited_ns);
}

TEST_F(inspection, counts_waits_that_queued_and_holders_that_died)
{
	struct lock *locks = new_locks(0);

	for_each_lock(l, locks) {
		struct puppet *holder = PROCESS("H"), *waiter = PROCESS("W");

		ASSERT_EQ(0, DO(holder, TAKE(l)));
		ASSERT_EQ(-ETIMEDOUT, ME(TAKE(l)));
		ASSERT_TRUE(BLOCKS(waiter, TAKE(l)));
		puppet_signal(waiter, SIG_RESTART);
		AWAIT_STATE("H | W", l->obj);
		puppet_kill(waiter);
		puppet_kill(holder);
		ASSERT_EQ(0, inspect(l->obj, 0));
		ASSERT_EQ(1, info.contended);
		ASSERT_EQ(1, info.deaths);
		ASSERT_EQ(!l->after_death, info.consistent);
	}
}

struct report {
	struct monsync_party readers[3];
	atomic_bool done;
};

/* Forks the first process of a new PID namespace, which takes a read lock and reports. */
static pid_t read_in_new_namespace(struct monsync *l, struct report *report)
{
	pid_t pid = syscall(SYS_clone, CLONE_NEWPID | SIGCHLD, 0, 0, 0, 0);

	if (pid) {
		must(pid > 0 && eventually(report->done));
		return pid;
	}
	prctl(PR_SET_PDEATHSIG, SIGKILL);
	must(monsync_unlock(l) == -EPERM && !monsync_read_lock(l, MONSYNC_NOWAIT));
	must(!monsync_inspect(l, &info, report->readers, ARRAY_SIZE(report->readers)));
	report->done = true;
	for (;;)
		pause();
}

static int count_pid(const struct monsync_party readers[3], pid_t pid)
{
	int count = 0;

	for (int i = 0; i < 3; i++)
		count += readers[i].pid == pid && readers[i].tid == pid;
	return count;
}

TEST(pids_are_as_the_callers_namespace_sees_them)
{
	struct report *reports = shared_memory(2 * sizeof(*reports));
	struct monsync *l = new_rwlock(0);
	pid_t first, second;

	ASSERT_EQ(0, monsync_read_lock(l, MONSYNC_NOWAIT));
	first = read_in_new_namespace(l, &reports[0]);
	second = read_in_new_namespace(l, &reports[1]);
	ASSERT_EQ(1, count_pid(reports[1].readers, 1));
	ASSERT_EQ(2, count_pid(reports[1].readers, 0));
	ASSERT_EQ(0, inspect(l, 3));
	ASSERT_TRUE(count_pid(parties, first) && count_pid(parties, second));

	kill(first, SIGKILL);
	ASSERT_EQ(first, waitpid(first, NULL, 0));
	ASSERT_EQ(0, inspect(l, 3));
	ASSERT_EQ(2, info.holders);
	ASSERT_EQ(1, count_pid(parties, second));
	kill(second, SIGKILL);
	ASSERT_EQ(second, waitpid(second, NULL, 0));
}

/* Returns the event's position in @trace, or NULL if it is missing or @trace is NULL. */
static const char *find_event(const char *trace, const char *event, struct monsync *obj,
			      const struct puppet *p, const char *op)
{
	char line[160];

	sprintf(line, "monsync_%s: object=%ju pid=%d tid=%d op=%s count=1\n", event,
		(uintmax_t)info_of(obj).id, p->pid, p->tid, op);
	return trace ? strstr(trace, line) : NULL;
}

FIXTURE(tracing) {};

FIXTURE_SETUP(tracing)
{
	tracer_start(TRACER, "monsync");
}

FIXTURE_TEARDOWN(tracing)
{
	puppets_end();
	tracer_stop(TRACER);
}

TEST_F(tracing, shows_the_block_the_death_and_the_grant_in_order)
{
	struct monsync *l = new_rwlock(0);
	struct puppet *w = puppet_process("W", LIBRARY), *r = puppet_thread("R", LIBRARY);
	const char *trace;

	ASSERT_EQ(0, DO(w, WRITE_LOCK, l));
	ASSERT_TRUE(BLOCKS(r, READ_LOCK, l));
	puppet_kill(w);
	ASSERT_EQ(MONSYNC_OWNER_DIED, puppet_result(r));

	trace = find_event(text_of(TRACER "/trace"), "block", l, r, "read");
	EXPECT_TRUE(trace);
	trace = find_event(trace, "death", l, w, "write");
	EXPECT_TRUE(trace);
	EXPECT_TRUE(find_event(trace, "grant", l, r, "read"));
}

TEST_HARNESS_MAIN
