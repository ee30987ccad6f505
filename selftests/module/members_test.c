// SPDX-License-Identifier: GPL-2.0
/* The members of a monitor. barrier_test.c and queue_members_test.c have those of the other kinds. */
#include "support/suite.h"
#include "support/system.h"
#include "support/tasks.h"

FIXTURE_FOR_BOTH_APIS(members);

/* Such as "0 1! 3", in which member 1 is lost. The next call overwrites the text. */
static const char *members_of(struct monsync *obj)
{
	static char text[64];
	struct monsync_member list[8];
	int count = monsync_members(obj, list, ARRAY_SIZE(list));
	char *end = text;

	must(count >= 0 && count <= ARRAY_SIZE(list));
	for (int i = 0; i < count; i++)
		end += sprintf(end, "%s%u%s", i ? " " : "", list[i].number, list[i].lost ? "!" : "");
	*end = '\0';
	return text;
}

TEST_F(members, each_gets_the_lowest_free_number_and_a_lost_one_keeps_its_own)
{
	struct monsync *m = new_monitor(0);
	struct puppet *a = PROCESS("A"), *b = PROCESS("B"), *c = PROCESS("C");
	uint32_t lost[2] = { 9, 9 };

	ASSERT_EQ(0, DO(a, ENROLL, m));
	ASSERT_EQ(1, DO(b, ENROLL, m));
	ASSERT_EQ(1, DO(puppet_thread_of(b, "B2"), ENROLL, m));
	ASSERT_EQ(2, DO(c, ENROLL, m));
	ASSERT_EQ(0, DO(a, RESIGN, m));
	ASSERT_EQ(-EPERM, DO(a, RESIGN, m));
	puppet_kill(a);
	puppet_kill(b);
	ASSERT_STREQ("1! 2", members_of(m));
	ASSERT_EQ(1, monsync_lost(m, lost, 2));
	ASSERT_TRUE(lost[0] == 1 && lost[1] == 9);
	ASSERT_EQ(0, ME(ENROLL, m));
	ASSERT_EQ(3, DO(PROCESS("D"), ENROLL, m));
	ASSERT_EQ(-ENOENT, ME(FORGET, m, 2));
	ASSERT_EQ(0, ME(FORGET, m, 1));
	ASSERT_EQ(0, monsync_lost(m, NULL, 0));
	ASSERT_EQ(1, DO(PROCESS("E"), ENROLL, m));
}

TEST_F(members, a_loss_wakes_the_waiters_on_every_condition_inside_the_monitor)
{
	for (unsigned int flags = 0; flags <= MONSYNC_HOARE; flags += MONSYNC_FIFO) {
		struct monsync *m = new_monitor(flags);
		struct puppet *victim = PROCESS("V"), *a = PROCESS("A"), *b = THREAD("B"), *first;

		ASSERT_EQ(0, DO(victim, ENROLL, m));
		ASSERT_TRUE(puppet_waits_on(a, m, 0) && puppet_waits_on(b, m, 1023));
		puppet_kill(victim);
		ASSERT_TRUE(eventually(puppet_returned(a) || puppet_returned(b)));
		first = puppet_returned(a) ? a : b;
		for (int i = 0; i < 2; i++, first = first == a ? b : a) {
			ASSERT_EQ(-ECONNRESET, puppet_result(first));
			ASSERT_EQ(0, DO(first, LEAVE, m));
		}
		ASSERT_TRUE(info_of(m).consistent && !info_of(m).deaths);
	}
}

TEST_F(members, every_wait_fails_until_the_lost_are_forgotten)
{
	struct monsync *m = new_monitor(0);
	struct puppet *victim = PROCESS("V");
	int request;

	ASSERT_EQ(0, DO(victim, ENROLL, m));
	puppet_exit(victim);
	ASSERT_EQ(0, ME(ENTER, m));
	ASSERT_EQ(-ECONNRESET, ME(WAIT, m, 3, MONSYNC_FOREVER));
	ASSERT_EQ(-ECONNRESET, ME(WAIT, m, 3, MONSYNC_NOWAIT));
	ASSERT_EQ(-ECONNRESET, monsync_wait_cancellable(m, 3, -1, MONSYNC_FOREVER));
	request = ME(REQUEST, m, 3, .what = WAIT);
	ASSERT_TRUE(is_readable(request, 0));
	ASSERT_EQ(-ECONNRESET, ME(FINISH, .n = request));
	ASSERT_STATE("me", m);
	ASSERT_EQ(0, ME(FORGET, m, 0));
	ASSERT_EQ(-ETIMEDOUT, ME(WAIT, m, 3, SOON));
}

TEST_F(members, a_polled_wait_hears_of_a_loss)
{
	struct monsync *m = new_monitor(0);
	struct puppet *victim = PROCESS("V");
	struct monsync_wakeups wakeups;
	int alone, shared;

	ASSERT_EQ(0, DO(victim, ENROLL, m) ?: ME(ENTER, m));
	alone = ME(REQUEST, m, 1, .what = WAIT);
	shared = ME(REQUEST, m, 2, .what = WAIT);
	ASSERT_EQ(0, monsync_request_share(shared, MONSYNC_ADD_WAITER, &wakeups) ?: ME(LEAVE, m));
	puppet_kill(victim);
	ASSERT_TRUE(is_readable(alone, 0) && is_readable(shared, 0));
	ASSERT_EQ(-ECONNRESET, ME(FINISH, .n = alone));
	ASSERT_EQ(0, monsync_request_share(shared, MONSYNC_LOOK, &wakeups) ?: ME(ENTER, m));
	ASSERT_TRUE(wakeups.broadcast && wakeups.member_lost && !wakeups.owner_died);
	ASSERT_EQ(-ECONNRESET, monsync_request_share(shared, MONSYNC_ADD_WAITER, &wakeups));
}

TEST_F(members, a_signal_comes_before_a_loss)
{
	struct monsync *m = new_monitor(0);
	struct puppet *victim = PROCESS("V"), *waiter = PROCESS("W");

	ASSERT_EQ(0, DO(victim, ENROLL, m));
	ASSERT_TRUE(puppet_waits_on(waiter, m, 0));
	ASSERT_EQ(0, ME(ENTER, m) ?: ME(SIGNAL, m, 0));
	puppet_kill(victim);
	ASSERT_EQ(0, ME(LEAVE, m));
	ASSERT_EQ(0, puppet_result(waiter));
}

static int wait_and_count_lost(const struct call *call)
{
	int result = perform(call->api, CALL(ENTER, call->obj)) ?: perform(call->api, CALL(WAIT, call->obj, 0, MONSYNC_FOREVER));

	*call->out = monsync_lost(call->obj, NULL, 0);
	return result;
}

TEST_F(members, an_owners_death_comes_before_its_loss_which_is_on_record_by_then)
{
	struct monsync *m = new_monitor(0);
	struct puppet *victim = PROCESS("V"), *waiter = PROCESS("W");

	START(waiter, FUNCTION, m, .function = wait_and_count_lost);
	AWAIT_STATE("| W@0", m);
	ASSERT_EQ(0, DO(victim, ENTER, m) ?: DO(victim, ENROLL, m));
	puppet_kill(victim);
	ASSERT_EQ(MONSYNC_OWNER_DIED, puppet_result(waiter));
	ASSERT_EQ(1, waiter->out);
}

TEST_F(members, a_stopped_waiter_hears_of_a_loss_that_has_been_forgotten_since)
{
	struct monsync *m = new_monitor(0);
	struct puppet *victim = PROCESS("V"), *waiter = PROCESS("W");

	ASSERT_EQ(0, DO(victim, ENROLL, m));
	ASSERT_TRUE(puppet_waits_on(waiter, m, 0));
	puppet_stop(waiter);
	puppet_kill(victim);
	ASSERT_EQ(0, ME(FORGET, m, 0));
	puppet_continue(waiter);
	ASSERT_EQ(-ECONNRESET, puppet_result(waiter));
}

TEST_F(members, a_thread_a_forked_child_and_a_duplicate_descriptor_are_no_members)
{
	struct monsync *m = new_monitor(0);
	struct puppet *thread = THREAD("T"), *child;

	ASSERT_EQ(0, DO(thread, ENROLL, m));
	puppet_exit(thread);
	child = PROCESS("C");
	ASSERT_EQ(-EPERM, DO(child, RESIGN, m));
	puppet_kill(child);
	ASSERT_EQ(0, close(dup(monsync_fd(m))));
	ASSERT_STREQ("0", members_of(m));
}

TEST_F(members, the_list_says_who_was_lost_and_how)
{
	struct monsync *m = new_monitor(0);
	struct puppet *killed = PROCESS("K"), *exited = PROCESS("E"), *closed = PROCESS("C");
	struct monsync_member list[3];

	ASSERT_EQ(3, DO(killed, ENROLL, m) + DO(exited, ENROLL, m) + DO(closed, ENROLL, m));
	ASSERT_EQ(3, monsync_members(m, list, 3));
	ASSERT_TRUE(list[0].status == -1 && info_of(m).members == 3);
	puppet_kill(killed);
	puppet_exit(exited);
	ASSERT_EQ(0, DO(closed, FUNCTION, m, .function = close_handle));
	ASSERT_EQ(3, monsync_members(m, list, 3));
	for (int i = 0; i < 3; i++)
		ASSERT_EQ(list[i].pid == killed->pid ? SIGKILL : list[i].pid == exited->pid ? 0 : -1, list[i].status);
	ASSERT_TRUE(info_of(m).lost == 3 && !info_of(m).members);
}

/* The module hears of a crash before the kernel has set the process's exit status. */
TEST_F(members, a_crash_is_reported_with_its_signal)
{
	struct monsync *m = new_monitor(0);
	struct monsync_member member;

	signal(SIGQUIT, SIG_DFL);
	for (int i = 0; i < 20; i++) {
		struct puppet *victim = PROCESS("V");

		ASSERT_EQ(0, DO(victim, ENROLL, m));
		set_priority(victim->pid, 1);
		pin(victim->pid, 0);
		must(!kill(victim->pid, SIGQUIT));
		ASSERT_TRUE(eventually(monsync_lost(m, NULL, 0)));
		ASSERT_EQ(1, monsync_members(m, &member, 1));
		ASSERT_EQ(SIGQUIT, WTERMSIG(member.status));
		ASSERT_EQ(0, ME(FORGET, m, 0));
	}
}

TEST_F(members, an_object_has_4096_and_no_more)
{
	static int fds[MONSYNC_MAX_MEMBERS];
	static uint32_t lost[MONSYNC_MAX_MEMBERS];
	struct monsync *b = new_barrier(2);

	allow_descriptors(MONSYNC_MAX_MEMBERS + 100);
	for (int i = 0; i < MONSYNC_MAX_MEMBERS; i++) {
		fds[i] = raw_ioctl(monsync_fd(b), MONSYNC_IOC_REOPEN, 0);
		ASSERT_EQ(i, raw_ioctl(fds[i], MONSYNC_IOC_ENROLL, 0));
	}
	ASSERT_EQ(-ENOSPC, ME(ENROLL, b));
	ASSERT_EQ(-ENOSPC, ME(BARRIER_WAIT, b));
	for (int i = 0; i < MONSYNC_MAX_MEMBERS; i++)
		close(fds[i]);
	ASSERT_EQ(MONSYNC_MAX_MEMBERS, monsync_lost(b, lost, MONSYNC_MAX_MEMBERS));
	ASSERT_EQ(MONSYNC_MAX_MEMBERS - 1, lost[MONSYNC_MAX_MEMBERS - 1]);
	ASSERT_EQ(0, ME(RESET, b) ?: ME(ENROLL, b));
}

#define EXPLAINS(result, call, words) do {			\
	EXPECT_EQ(result, call);				\
	EXPECT_NE(NULL, strstr(monsync_explain(result), words));	\
} while (0)

TEST(each_misuse_is_explained)
{
	struct monsync *m = new_monitor(0), *b;
	struct monsync_queue *q;

	must(!monsync_queue_open(&q, NULL, 0, NULL));
	EXPLAINS(-EINVAL, monsync_enroll(m, MONSYNC_PRODUCER), "only a queue has roles");
	EXPLAINS(-EINVAL, monsync_enroll(monsync_queue_monitor(q), 0), "a producer or of a consumer");
	EXPLAINS(-EINVAL, monsync_enroll(new_rwlock(0), 0), "has members");
	EXPLAINS(-EINVAL, monsync_lost(new_set(0, 1), NULL, 0), "has members");
	EXPLAINS(-EINVAL, monsync_lost(m, NULL, 1), "NULL");
	EXPLAINS(-EINVAL, monsync_forget(m, 4096), "from 0 to 4095");
	EXPLAINS(-ENOENT, monsync_forget(m, 0), "no lost member");
	EXPLAINS(-EPERM, monsync_resign(m), "has not enrolled");
	EXPLAINS(-EINVAL, monsync_barrier_wait(m, MONSYNC_FOREVER), "a monitor");
	EXPLAINS(-EINVAL, monsync_barrier_reset(m), "a monitor");
	EXPLAINS(-EINVAL, monsync_barrier_open(&b, NULL, 0, NULL), "a count of parties");
	EXPLAINS(-EINVAL, monsync_enter(new_barrier(1), MONSYNC_FOREVER), "a barrier");
	EXPLAINS(-EINVAL, monsync_reopen(&b, new_barrier(1), MONSYNC_ANY_THREAD), "a barrier");
	ASSERT_EQ(0, monsync_enroll(monsync_queue_monitor(q), MONSYNC_CONSUMER));
	EXPLAINS(-EINVAL, monsync_enroll(monsync_queue_monitor(q), MONSYNC_PRODUCER), "the other role");
}

TEST_HARNESS_MAIN
