// SPDX-License-Identifier: GPL-2.0
/* Waiters on a queue follow the same rule as waiters on a lock, with slots and without. */
#include <sys/ptrace.h>
#include <sys/wait.h>

#include "support/suite.h"
#include "support/tasks.h"

#define SLOTS 3

static struct monsync_queue *queue;
static struct monsync *obj;

static int put(const struct call *call)
{
	return monsync_queue_put(queue, &call->n, sizeof(call->n), call->deadline);
}

static int get(const struct call *call)
{
	size_t size;
	int number;

	return monsync_queue_get(queue, &number, sizeof(number), &size, call->deadline) ?: number;
}

static int take(const struct call *call)
{
	struct monsync_message message;

	return monsync_queue_take(queue, &message, call->deadline) ?: *(int *)message.bytes;
}

#define PUT(number)	FUNCTION, obj, number, .function = put
#define GET		FUNCTION, obj, .function = get
#define TAKE_ONE	FUNCTION, obj, .function = take
#define I(...)		perform(LIBRARY, CALL(__VA_ARGS__))
#define CLIENT(name)	puppet_process(name, LIBRARY)

static void open_queue(uint32_t slots)
{
	must(!monsync_queue_open(&queue, NULL, 0,
				 &(struct monsync_attr){ .count = slots, .message_size = slots ? 8 : 0 }));
	obj = monsync_queue_monitor(queue);
}

FIXTURE(either) {};
FIXTURE_VARIANT(either) { uint32_t slots; };
FIXTURE_VARIANT_ADD(either, slots) { SLOTS };
FIXTURE_VARIANT_ADD(either, bytes) { 0 };
FIXTURE_SETUP(either) { open_queue(variant->slots); }
FIXTURE_TEARDOWN(either) { puppets_end(); }

FIXTURE(slots) {};
FIXTURE_SETUP(slots) { open_queue(SLOTS); }
FIXTURE_TEARDOWN(slots) { puppets_end(); }

TEST_F(either, a_consumer_that_gets_no_cpu_is_passed_over)
{
	struct puppet *starved, *idle;

	pin(0, 0);
	starved = CLIENT("S");
	idle = CLIENT("I");
	pin(starved->tid, 1);
	ASSERT_TRUE(SLEEPS(starved, GET) && SLEEPS(idle, GET));
	start_hog(1, 10);
	ASSERT_EQ(0, I(PUT(1)));
	ASSERT_TRUE(eventually(puppet_returned(idle) || puppet_returned(starved)));
	EXPECT_TRUE(puppet_returned(idle));
	EXPECT_TRUE(stop_hogs());
}

/* On one CPU, the consumer cannot run between its wake-up and the signal. */
TEST_F(either, a_consumer_that_is_stopped_once_woken_is_passed_over)
{
	struct puppet *stopped, *idle;

	puppets_share_one_cpu();
	stopped = CLIENT("S");
	idle = CLIENT("I");
	ASSERT_TRUE(SLEEPS(stopped, GET) && SLEEPS(idle, GET));
	ASSERT_EQ(0, I(PUT(1)));
	puppet_stop(stopped);
	EXPECT_EQ(1, puppet_result(idle));
}

TEST_F(slots, a_producer_keeps_its_arrival_time_through_a_signal_handler)
{
	struct puppet *first, *second;

	puppets_share_one_cpu();
	first = CLIENT("A");
	second = CLIENT("B");
	for (int i = 1; i <= SLOTS; i++)
		ASSERT_EQ(0, I(PUT(i)));
	ASSERT_TRUE(BLOCKS(first, PUT(4)) && BLOCKS(second, PUT(5)));
	puppet_hold_in_handler(first, SIG_RESTART);
	ASSERT_EQ(1, I(GET));
	ASSERT_EQ(0, puppet_result(second));
	ASSERT_TRUE(BLOCKS(second, PUT(6)));
	puppet_leave_handler(first);
	AWAIT_STATE("| A@1 B@1", obj);
	ASSERT_EQ(2, I(GET));
	EXPECT_EQ(0, puppet_result(first));
}

/* On one CPU, @sleeper runs only while the test sleeps or yields. */
static void make_it_lose(struct puppet *sleeper)
{
	must(SLEEPS(sleeper, GET) && await_impatience(obj));
	must(!I(PUT(1)) && I(GET) == 1);
	sched_yield();
}

/* As in is_reserved_for_handoff(), a get proves nothing if it comes after the handoff waiter was skipped. */
TEST_F(slots, a_consumer_that_has_lost_gets_the_next_message_and_others_the_rest)
{
	struct puppet *sleeper;
	uint64_t too_late;
	int last;

	puppets_share_one_cpu();
	sleeper = CLIENT("A");
	make_it_lose(sleeper);
	too_late = monsync_after_ms(4);
	ASSERT_EQ(0, I(PUT(2)) ?: I(PUT(3)));
	EXPECT_EQ(2, I(GET));
	last = I(GET);
	ASSERT_TRUE(last == -ETIMEDOUT || monsync_after_ms(0) >= too_late);
	ASSERT_EQ(0, last < 0 ? 0 : I(PUT(3)));
	EXPECT_EQ(3, puppet_result(sleeper));

	ASSERT_EQ(0, I(PUT(4)));
	EXPECT_EQ(4, I(GET));
}

TEST_F(slots, what_was_kept_for_a_consumer_that_is_killed_goes_to_the_next)
{
	struct puppet *handoff_waiter, *next;

	puppets_share_one_cpu();
	handoff_waiter = CLIENT("A");
	next = CLIENT("B");
	make_it_lose(handoff_waiter);
	START(next, GET, .deadline = MONSYNC_FOREVER);
	ASSERT_EQ(0, I(PUT(2)));
	puppet_kill(handoff_waiter);
	EXPECT_EQ(2, puppet_result(next));
}

/* Uses ptrace so that @p goes back to sleep in its call, and stops when that call leaves the module. */
static void stop_when_woken(struct puppet *p)
{
	must(!ptrace(PTRACE_SEIZE, p->pid, 0, 0) && !ptrace(PTRACE_INTERRUPT, p->pid, 0, 0));
	must(waitpid(p->pid, NULL, 0) == p->pid);
	do {
		must(!ptrace(PTRACE_SYSCALL, p->pid, 0, 0));
		must(eventually(waitpid(p->pid, NULL, WNOHANG) == p->pid || info_of(obj).waiters));
	} while (!info_of(obj).waiters);
}

TEST_F(slots, a_consumer_that_is_stopped_with_the_news_of_a_death_delays_no_redelivery)
{
	struct puppet *dead = CLIENT("D"), *stopped = CLIENT("S"), *a = CLIENT("A"), *b = CLIENT("B");

	ASSERT_EQ(0, I(PUT(1)) ?: I(PUT(2)));
	ASSERT_EQ(3, DO(dead, TAKE_ONE) + DO(dead, TAKE_ONE));
	ASSERT_TRUE(SLEEPS(stopped, GET));
	stop_when_woken(stopped);
	ASSERT_TRUE(BLOCKS(a, GET) && BLOCKS(b, GET));
	puppet_kill(dead);
	EXPECT_EQ(3, puppet_result(a) + puppet_result(b));
	ASSERT_EQ(stopped->pid, waitpid(stopped->pid, NULL, 0));
}

/* The wake timeout would also free the message, so only a get that comes within a few milliseconds tells. */
TEST_F(slots, nothing_stays_kept_for_a_consumer_that_is_killed_on_its_way_to_the_message)
{
	puppets_share_one_cpu();
	for (int round = 0; round < 8; round++) {
		struct puppet *sleeper = CLIENT("A");

		make_it_lose(sleeper);
		stop_when_woken(sleeper);
		ASSERT_EQ(0, I(PUT(2)));
		ASSERT_EQ(sleeper->pid, waitpid(sleeper->pid, NULL, 0));
		puppet_kill(sleeper);
		ASSERT_EQ(2, I(GET));
	}
}

TEST_HARNESS_MAIN
