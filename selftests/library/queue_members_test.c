// SPDX-License-Identifier: GPL-2.0
/* The producers and consumers of each kind of queue, as members. */
#include <poll.h>
#include <sys/epoll.h>

#include "support/suite.h"
#include "support/system.h"

static struct monsync_queue *queue;
static struct monsync *obj;

FIXTURE(queue) {};
FIXTURE_VARIANT(queue) { struct monsync_attr attr; };
FIXTURE_VARIANT_ADD(queue, bytes) { { .data_size = 64 } };
FIXTURE_VARIANT_ADD(queue, slots) { { .count = 2, .message_size = 8 } };

FIXTURE_SETUP(queue)
{
	must(!monsync_queue_open(&queue, NULL, 0, &variant->attr));
	obj = monsync_queue_monitor(queue);
}

FIXTURE_TEARDOWN(queue)
{
	puppets_end();
}

static int put(uint64_t deadline)
{
	return monsync_queue_put(queue, "message", 8, deadline);
}

static int get(uint64_t deadline)
{
	char message[8];
	size_t size;

	return monsync_queue_get(queue, message, sizeof(message), &size, deadline);
}

static int transfer(const struct call *call)
{
	return call->n == MONSYNC_PRODUCER ? put(call->deadline) : get(call->deadline);
}

#define AS(role, until) FUNCTION, obj, role, until, .function = transfer

static struct puppet *member(unsigned int role)
{
	struct puppet *p = puppet_process("M", LIBRARY);

	must(DO(p, ENROLL, obj, role) >= 0);
	return p;
}

static short events(void)
{
	struct pollfd handle = { monsync_fd(obj), POLLIN | POLLOUT, 0 };

	must(poll(&handle, 1, 0) >= 0);
	return handle.revents;
}

TEST_F(queue, consumers_get_what_a_lost_producer_put_and_then_hear_of_it)
{
	struct puppet *producer = member(MONSYNC_PRODUCER);

	ASSERT_EQ(0, DO(producer, AS(MONSYNC_PRODUCER, MONSYNC_NOWAIT)));
	puppet_kill(producer);
	ASSERT_EQ(0, get(MONSYNC_FOREVER));
	ASSERT_EQ(-ECONNRESET, get(MONSYNC_FOREVER));
	ASSERT_EQ(-ECONNRESET, get(MONSYNC_NOWAIT));
	ASSERT_TRUE(is_readable(monsync_queue_poll_get(queue), 0));
	ASSERT_EQ(POLLIN | POLLOUT, events());
	ASSERT_EQ(0, put(MONSYNC_NOWAIT) ?: get(MONSYNC_NOWAIT));
}

TEST_F(queue, the_loss_of_the_last_of_a_role_wakes_all_who_wait_for_it)
{
	for (unsigned int role = MONSYNC_PRODUCER; role <= MONSYNC_CONSUMER; role++) {
		struct puppet *first = member(role), *second = member(role), *waiters[3];
		unsigned int other = MONSYNC_PRODUCER + MONSYNC_CONSUMER - role;
		int ready;

		while (role == MONSYNC_CONSUMER && !put(MONSYNC_NOWAIT))
			;
		for (int i = 0; i < 3; i++) {
			waiters[i] = puppet_process("W", LIBRARY);
			START(waiters[i], AS(other, MONSYNC_FOREVER));
		}
		ASSERT_TRUE(await_waiters(obj, 3));
		puppet_kill(first);
		ready = role == MONSYNC_PRODUCER ? monsync_queue_poll_get(queue) : monsync_queue_poll_put(queue, 8);
		ASSERT_FALSE(is_readable(ready, 0) || puppet_returned(waiters[0]));
		ASSERT_EQ(role == MONSYNC_PRODUCER ? POLLOUT : POLLIN, events());
		ASSERT_EQ(0, DO(second, RESIGN, obj));
		for (int i = 0; i < 3; i++)
			ASSERT_EQ(-ECONNRESET, puppet_result(waiters[i]));
		ASSERT_TRUE(is_readable(ready, PATIENCE_MS));
		ASSERT_EQ(POLLIN | POLLOUT, events());
	}
}

TEST_F(queue, a_loss_wakes_a_poll_of_the_handle)
{
	struct puppet *producer = member(MONSYNC_PRODUCER);
	int epoll = epoll_create1(0);

	must(!epoll_ctl(epoll, EPOLL_CTL_ADD, monsync_fd(obj), &(struct epoll_event){ .events = EPOLLIN }));
	ASSERT_FALSE(is_readable(epoll, 0));
	puppet_kill(producer);
	ASSERT_TRUE(is_readable(epoll, 0));
}

TEST_F(queue, a_new_member_takes_the_place_of_the_lost_ones_of_its_role)
{
	struct puppet *consumer = member(MONSYNC_CONSUMER), *producer = member(MONSYNC_PRODUCER);
	uint32_t lost;

	puppet_kill(consumer);
	puppet_kill(producer);
	ASSERT_EQ(1, monsync_enroll(obj, MONSYNC_PRODUCER));
	ASSERT_EQ(1, monsync_lost(obj, &lost, 1));
	ASSERT_EQ(0, lost);
	ASSERT_EQ(-ETIMEDOUT, get(SOON));
	ASSERT_EQ(0, monsync_resign(obj));
	ASSERT_EQ(-ETIMEDOUT, get(MONSYNC_NOWAIT));
}

TEST_F(queue, a_shutdown_comes_before_a_loss)
{
	struct puppet *holder;
	struct monsync_message message;

	if (!variant->attr.count) {
		ASSERT_EQ(-EINVAL, monsync_queue_shutdown(queue));
		return;
	}
	holder = puppet_process("H", LIBRARY);
	puppet_kill(member(MONSYNC_PRODUCER));
	puppet_kill(member(MONSYNC_CONSUMER));
	ASSERT_EQ(0, put(MONSYNC_NOWAIT) ?: monsync_queue_take(queue, &message, MONSYNC_NOWAIT));
	ASSERT_EQ(0, monsync_queue_shutdown(queue));
	ASSERT_EQ(-EPIPE, put(MONSYNC_FOREVER));
	ASSERT_EQ(-ETIMEDOUT, DO(holder, AS(MONSYNC_CONSUMER, SOON)));
	ASSERT_EQ(POLLOUT, events());
	ASSERT_EQ(0, monsync_queue_done(queue, &message));
	ASSERT_EQ(-EPIPE, get(MONSYNC_FOREVER));
}

TEST_HARNESS_MAIN
