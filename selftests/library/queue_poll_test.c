// SPDX-License-Identifier: GPL-2.0
/* poll() on a queue's own descriptor. */
#include <poll.h>
#include <sys/epoll.h>

#include "support/suite.h"
#include "support/system.h"
#include "support/tasks.h"

#define SIZE 24

static struct monsync_queue *queue;
static char message[SIZE];

static int descriptor(void)
{
	return monsync_fd(monsync_queue_monitor(queue));
}

static short events(void)
{
	struct pollfd watch = { descriptor(), POLLIN | POLLOUT, 0 };

	must(poll(&watch, 1, 0) >= 0);
	return watch.revents;
}

static int put(const struct call *unused)
{
	return monsync_queue_put(queue, message, SIZE, MONSYNC_NOWAIT);
}

static int get(const struct call *unused)
{
	size_t size;

	return monsync_queue_get(queue, message, SIZE, &size, MONSYNC_NOWAIT);
}

static int take(const struct call *unused)
{
	return monsync_queue_take(queue, &(struct monsync_message){ 0 }, MONSYNC_NOWAIT);
}

static int poll_for(const struct call *call)
{
	struct pollfd watch = { descriptor(), call->n, 0 };

	return poll(&watch, 1, -1) == 1 ? watch.revents : -1;
}

static bool sleeps_in_poll(struct puppet *p, short wanted)
{
	long sleeps = sleeps_of(p);

	START(p, FUNCTION, .n = wanted, .function = poll_for);
	return eventually(sleeps_of(p) > sleeps && run_state_of(p) == 'S') && !puppet_returned(p);
}

FIXTURE(polled) {};
FIXTURE_VARIANT(polled) { unsigned int flags; struct monsync_attr attr; };
FIXTURE_VARIANT_ADD(polled, bytes) { 0, { .data_size = 200 } };
FIXTURE_VARIANT_ADD(polled, slots) { 0, { .count = 5, .message_size = SIZE } };
FIXTURE_VARIANT_ADD(polled, unbounded) { MONSYNC_UNBOUNDED, { .data_size = 200 } };

FIXTURE_SETUP(polled)
{
	must(!monsync_queue_open(&queue, NULL, variant->flags, &variant->attr));
}

FIXTURE_TEARDOWN(polled)
{
	puppets_end();
}

TEST_F(polled, it_tells_exactly_whether_a_get_or_a_put_would_wait)
{
	unsigned int seed = 1;

	for (int i = 0; i < 2000; i++) {
		short before = events(), wanted = rand_r(&seed) % 2 ? POLLOUT : POLLIN;

		ASSERT_EQ(0, before & ~(POLLIN | POLLOUT));
		ASSERT_EQ(before & wanted ? 0 : -ETIMEDOUT, wanted == POLLOUT ? put(NULL) : get(NULL));
	}
}

TEST_F(polled, a_put_wakes_every_poller_and_a_get_wakes_those_that_want_room)
{
	struct puppet *a = puppet_process("A", LIBRARY), *b = puppet_process("B", LIBRARY);

	for (int round = 0; round < 3; round++) {
		ASSERT_TRUE(sleeps_in_poll(a, POLLIN) && sleeps_in_poll(b, POLLIN));
		ASSERT_EQ(0, put(NULL));
		ASSERT_EQ(POLLIN, puppet_result(a));
		ASSERT_EQ(POLLIN, puppet_result(b));
		ASSERT_EQ(0, get(NULL));
	}
	if (variant->flags & MONSYNC_UNBOUNDED)
		return;
	while (!put(NULL))
		;
	ASSERT_TRUE(sleeps_in_poll(a, POLLOUT));
	ASSERT_EQ(0, get(NULL));
	ASSERT_EQ(POLLOUT, puppet_result(a));
}

static int put_many(const struct call *call)
{
	int err = 0;

	for (uint32_t i = 0; !err && i < call->n; i++)
		err = monsync_queue_put(queue, message, SIZE, MONSYNC_FOREVER);
	return err;
}

TEST_F(polled, epoll_misses_no_message_of_a_racing_producer)
{
	for (int edge = 0; edge < 2; edge++) {
		struct epoll_event event = { .events = EPOLLIN | (edge ? EPOLLET : 0) };
		struct puppet *producer = puppet_process("P", LIBRARY);
		int epoll = epoll_create1(0), received = 0;

		ASSERT_EQ(0, epoll_ctl(epoll, EPOLL_CTL_ADD, descriptor(), &event));
		START(producer, FUNCTION, .n = 3000, .function = put_many);
		while (received < 3000) {
			ASSERT_EQ(1, epoll_wait(epoll, &event, 1, PATIENCE_MS));
			while (!get(NULL))
				received++;
		}
		ASSERT_EQ(0, puppet_result(producer));
		close(epoll);
	}
}

TEST(the_message_of_a_dead_consumer_and_the_end_of_the_stream_are_readable)
{
	struct puppet *victim, *a;

	ASSERT_EQ(0, monsync_queue_open(&queue, NULL, 0, &(struct monsync_attr){ .count = 5, .message_size = SIZE }));
	victim = puppet_process("V", LIBRARY);
	a = puppet_process("A", LIBRARY);
	ASSERT_EQ(0, put(NULL));
	ASSERT_EQ(0, DO(victim, FUNCTION, .function = take));
	ASSERT_EQ(0, monsync_queue_shutdown(queue));
	ASSERT_TRUE(sleeps_in_poll(a, POLLIN));
	puppet_kill(victim);
	ASSERT_EQ(POLLIN, puppet_result(a));
	victim = puppet_process("W", LIBRARY);
	ASSERT_EQ(0, DO(victim, FUNCTION, .function = take));
	ASSERT_EQ(POLLOUT, events());
	puppet_kill(victim);
	ASSERT_TRUE(is_readable(descriptor(), PATIENCE_MS));
	ASSERT_EQ(0, get(NULL));
	ASSERT_EQ(POLLIN | POLLOUT, events());
	ASSERT_EQ(-EPIPE, get(NULL));
	puppets_end();
}

TEST_HARNESS_MAIN
