// SPDX-License-Identifier: GPL-2.0
/* Queues. step_test.c kills their users at every instruction, and storm_test.c at random. */
#include <linux/seccomp.h>
#include <sys/prctl.h>
#include <sys/syscall.h>

#include "support/suite.h"
#include "support/system.h"

#define HEADER		32
#define CAPACITY	256
#define LARGEST		(CAPACITY - 8)

/* Indexes of the 64-bit words in the queue's data. */
enum { HEAD = 1, USED, MESSAGES, FIRST_RECORD };

static struct monsync_queue *queue;
static struct monsync *monitor;
static uint64_t *words;

static void open_queue(const char *name, unsigned int flags, uint64_t data_size)
{
	must(!monsync_queue_open(&queue, name, flags | MONSYNC_CREATE | MONSYNC_TEMPORARY,
				 &(struct monsync_attr){ .data_size = data_size }));
	monitor = monsync_queue_monitor(queue);
	words = monsync_data(monitor, NULL);
}

static void fill(unsigned char *message, size_t size)
{
	for (size_t i = 0; i < size; i++)
		message[i] = size + i;
}

static int put(size_t size, uint64_t deadline)
{
	unsigned char message[2 * CAPACITY];

	fill(message, size);
	return monsync_queue_put(queue, message, size, deadline);
}

/* Gives the message's size, once it has checked the bytes and those after them. */
static int get(size_t capacity, uint64_t deadline)
{
	unsigned char buffer[2 * CAPACITY], expected[2 * CAPACITY];
	size_t size = POISON_BYTE;
	int err;

	memset(buffer, POISON_BYTE, sizeof(buffer));
	memset(expected, POISON_BYTE, sizeof(expected));
	err = monsync_queue_get(queue, buffer, capacity, &size, deadline);
	fill(expected, err ? 0 : size);
	must(!memcmp(buffer, expected, sizeof(buffer)));
	return err ?: (int)size;
}

static int puppet_put(const struct call *c)
{
	return put(c->n, c->deadline);
}

static int puppet_get(const struct call *c)
{
	return get(c->n, c->deadline);
}

#define PUT(size)	FUNCTION, monitor, size, .function = puppet_put
#define GET(capacity)	FUNCTION, monitor, capacity, .function = puppet_get

static struct monsync_queue_info fullness(void)
{
	struct monsync_queue_info info;

	must(!monsync_queue_inspect(queue, &info));
	return info;
}

FIXTURE(queue) {};
FIXTURE_VARIANT(queue) { unsigned int policy; };
FIXTURE_VARIANT_ADD(queue, plain) { 0 };
FIXTURE_VARIANT_ADD(queue, fifo) { MONSYNC_FIFO };
FIXTURE_VARIANT_ADD(queue, priority) { MONSYNC_PRIORITY };
FIXTURE_VARIANT_ADD(queue, any_thread) { MONSYNC_ANY_THREAD };

FIXTURE_SETUP(queue)
{
	open_queue(NULL, variant->policy, HEADER + CAPACITY);
}

FIXTURE_TEARDOWN(queue)
{
	puppets_end();
}

#define CLIENT(name) puppet_process(name, LIBRARY)

/* Opening */

TEST(default_size_is_64_kib)
{
	ASSERT_EQ(0, monsync_queue_open(&queue, NULL, 0, NULL));
	ASSERT_EQ(65536 - HEADER, fullness().capacity);
	ASSERT_EQ(65536 - HEADER - 8, fullness().largest);
	monsync_queue_close(queue);
	monsync_queue_close(NULL);
}

TEST(bad_arguments_are_refused)
{
	static const struct monsync_attr bad[] = {
		{ .data_size = 47 }, { .undo_size = 64 }, { .value = 1 }, { .count = 1 },
	};
	size_t size;

	for (int i = 0; i < ARRAY_SIZE(bad); i++)
		ASSERT_EQ(-EINVAL, monsync_queue_open(&queue, NULL, 0, &bad[i]));
	ASSERT_EQ(-EINVAL, monsync_queue_open(&queue, NULL, MONSYNC_HOARE, NULL));
	ASSERT_EQ(-EINVAL, monsync_queue_open(&queue, NULL, MONSYNC_RECURSIVE, NULL));
	ASSERT_EQ(-EINVAL, monsync_queue_open(NULL, NULL, 0, NULL));
	ASSERT_EQ(-ENOENT, monsync_queue_open(&queue, own_name(), 0, NULL));
	open_queue(NULL, 0, 48);
	ASSERT_EQ(-EINVAL, monsync_queue_put(queue, NULL, 1, MONSYNC_NOWAIT));
	ASSERT_EQ(-EINVAL, monsync_queue_get(queue, NULL, 1, &size, MONSYNC_NOWAIT));
	ASSERT_EQ(-EINVAL, monsync_queue_get(queue, &size, 1, NULL, MONSYNC_NOWAIT));
	ASSERT_EQ(-EINVAL, monsync_queue_inspect(queue, NULL));
}

TEST(other_objects_are_not_queues)
{
	const struct monsync_attr attr = { .data_size = 65536, .undo_size = 128 };

	ASSERT_EQ(0, monsync_monitor_open(&monitor, own_name(), MONSYNC_CREATE | MONSYNC_TEMPORARY,
					  &attr));
	ASSERT_EQ(-EPROTOTYPE, monsync_queue_open(&queue, own_name(), 0, NULL));
	ASSERT_EQ(-EPROTOTYPE, monsync_queue_open(&queue, own_name(), MONSYNC_CREATE, NULL));
	ASSERT_EQ(-EPROTOTYPE, monsync_queue_from_monitor(&queue, monitor));
	ASSERT_EQ(0, monsync_enter(monitor, MONSYNC_NOWAIT));
}

TEST(a_name_leads_to_the_same_messages)
{
	open_queue(own_name(), 0, 1000);
	ASSERT_EQ(0, put(5, MONSYNC_NOWAIT));
	ASSERT_EQ(-EPROTOTYPE, monsync_queue_open(&queue, own_name(), MONSYNC_CREATE, NULL));
	ASSERT_EQ(0, monsync_queue_open(&queue, own_name(), 0, NULL));
	ASSERT_EQ(5, get(5, MONSYNC_NOWAIT));
}

TEST(a_read_only_handle_can_only_inspect)
{
	open_queue(own_name(), 0, HEADER + CAPACITY);
	ASSERT_EQ(0, put(9, MONSYNC_NOWAIT));
	ASSERT_EQ(0, monsync_queue_from_monitor(&queue, open_named(own_name(), MONSYNC_READ_ONLY)));
	ASSERT_EQ(1, fullness().messages);
	ASSERT_EQ(24, fullness().used);
	ASSERT_EQ(-EBADF, put(1, MONSYNC_FOREVER));
	ASSERT_EQ(-EBADF, get(9, MONSYNC_FOREVER));
	ASSERT_EQ(-EBADF, monsync_queue_poll_get(queue));
}

/* Messages */

TEST(every_size_survives_every_offset_in_the_ring)
{
	open_queue(NULL, 0, HEADER + CAPACITY + 5);
	for (int size = 0; size <= LARGEST - 8; size++) {
		ASSERT_EQ(0, put(0, MONSYNC_NOWAIT));
		for (int turn = 0; turn < CAPACITY / 8; turn++) {
			ASSERT_EQ(0, put(size, MONSYNC_NOWAIT));
			ASSERT_EQ(0, get(0, MONSYNC_NOWAIT));
			ASSERT_EQ(0, put(0, MONSYNC_NOWAIT));
			ASSERT_EQ(size, get(size, MONSYNC_NOWAIT));
		}
		ASSERT_EQ(0, get(0, MONSYNC_NOWAIT));
	}
	ASSERT_EQ(0, fullness().messages + fullness().used);
}

TEST_F(queue, a_message_that_does_not_fit_is_not_lost)
{
	size_t size = 0;

	ASSERT_EQ(-EMSGSIZE, put(LARGEST + 1, MONSYNC_FOREVER));
	ASSERT_EQ(-EMSGSIZE, monsync_queue_put(queue, "", SIZE_MAX, MONSYNC_FOREVER));
	ASSERT_EQ(-EMSGSIZE, monsync_queue_poll_put(queue, LARGEST + 1));
	ASSERT_EQ(0, put(LARGEST, MONSYNC_NOWAIT));
	ASSERT_EQ(-EMSGSIZE, monsync_queue_get(queue, NULL, 0, &size, MONSYNC_NOWAIT));
	ASSERT_EQ(LARGEST, size);
	ASSERT_EQ(-EMSGSIZE, get(LARGEST - 1, MONSYNC_NOWAIT));
	ASSERT_EQ(LARGEST, get(LARGEST, MONSYNC_NOWAIT));
}

/* In strict mode, any system call but read, write and exit kills the caller. */
TEST(no_system_call_is_made_while_nobody_waits)
{
	int status;

	open_queue(NULL, 0, HEADER + CAPACITY);
	if (!fork()) {
		must(get(8, SOON) == -ETIMEDOUT && !put(8, 0) && get(8, 0) == 8);
		must(!prctl(PR_SET_SECCOMP, SECCOMP_MODE_STRICT));
		for (int size = 0; size < 100; size++)
			must(!put(size, MONSYNC_FOREVER) && get(size, MONSYNC_FOREVER) == size);
		syscall(SYS_exit, get(8, MONSYNC_NOWAIT) != -ETIMEDOUT);
	}
	ASSERT_GT(wait(&status), 0);
	ASSERT_EQ(0, status);
}

/* Waiting */

TEST_F(queue, deadlines_pass_when_it_is_empty_or_full)
{
	ASSERT_EQ(-ETIMEDOUT, get(8, MONSYNC_NOWAIT));
	ASSERT_EQ(-ETIMEDOUT, get(8, SOON));
	ASSERT_EQ(0, put(LARGEST, 1));
	ASSERT_EQ(-ETIMEDOUT, put(0, MONSYNC_NOWAIT));
	ASSERT_EQ(-ETIMEDOUT, put(0, SOON));
	ASSERT_EQ(LARGEST, get(LARGEST, 1));
	ASSERT_STATE("", monitor);
}

TEST_F(queue, deadlines_pass_behind_a_caller_that_is_stuck_inside)
{
	struct puppet *a = CLIENT("A"), *stuck = CLIENT("S");

	ASSERT_EQ(0, put(1, MONSYNC_NOWAIT));
	ASSERT_EQ(0, DO(stuck, ENTER, monitor));
	ASSERT_EQ(-ETIMEDOUT, DO(a, GET(8)));
	ASSERT_EQ(-ETIMEDOUT, DO(a, PUT(8), .deadline = SOON));
	ASSERT_STATE("S", monitor);
}

TEST_F(queue, a_sleeper_gives_up_without_getting_back_inside)
{
	struct puppet *a = CLIENT("A"), *b = CLIENT("B"), *stuck = CLIENT("S");
	uint64_t ms = 50;

	ASSERT_TRUE(BLOCKS(a, GET(8)));
	/* B must still be asleep when the monitor is taken, however slow the machine. */
	for (;; ms *= 2) {
		BLOCKS(b, GET(8), .deadline = monsync_after_ms(ms));
		ASSERT_EQ(0, DO(stuck, ENTER, monitor, .deadline = MONSYNC_FOREVER));
		if (!strcmp(state_of(monitor), "S | A@0 B@0"))
			break;
		ASSERT_EQ(0, DO(stuck, LEAVE, monitor));
		ASSERT_EQ(-ETIMEDOUT, puppet_result(b));
	}
	ASSERT_EQ(-ETIMEDOUT, puppet_result(b));
	puppet_signal(a, SIG_INTERRUPT);
	ASSERT_EQ(-EINTR, puppet_result(a));
	ASSERT_STATE("S", monitor);
}

TEST_F(queue, each_message_wakes_one_consumer)
{
	struct puppet *a = CLIENT("A"), *b = CLIENT("B");

	ASSERT_TRUE(BLOCKS(a, GET(8)) && BLOCKS(b, GET(8)));
	ASSERT_EQ(0, put(1, MONSYNC_FOREVER));
	ASSERT_EQ(1, puppet_result(a));
	ASSERT_STATE("| B@0", monitor);
	ASSERT_EQ(0, put(2, MONSYNC_FOREVER));
	ASSERT_EQ(2, puppet_result(b));
}

TEST_F(queue, a_large_put_does_not_swallow_the_room_for_a_small_one)
{
	struct puppet *large = CLIENT("L"), *small = CLIENT("S");

	ASSERT_EQ(0, put(8, MONSYNC_NOWAIT));
	ASSERT_EQ(0, put(LARGEST - 16, MONSYNC_NOWAIT));
	ASSERT_TRUE(BLOCKS(large, PUT(100)) && BLOCKS(small, PUT(7)));
	ASSERT_EQ(8, get(LARGEST, MONSYNC_FOREVER));
	ASSERT_EQ(0, puppet_result(small));
	ASSERT_EQ(LARGEST - 16, get(LARGEST, MONSYNC_FOREVER));
	ASSERT_EQ(0, puppet_result(large));
	ASSERT_EQ(7, get(LARGEST, MONSYNC_FOREVER));
	ASSERT_EQ(100, get(LARGEST, MONSYNC_FOREVER));
}

#define SMALL		8	/* a record of 16 bytes */
#define LONG_WAIT_NS	150000000

static uint64_t longest_wait(void)
{
	struct monsync_party party;
	struct monsync_info info;

	must(!monsync_inspect(monitor, &info, &party, 1));
	return info.waiters ? party.waited_ns : 0;
}

static void fill_with_small_messages(void)
{
	while (!put(SMALL, MONSYNC_NOWAIT))
		;
}

/* Gets a message, and at once refills the room with small messages if allowed. Returns true if it was large. */
static bool keep_it_full_for_a_round(void)
{
	int size = get(LARGEST, MONSYNC_NOWAIT);

	fill_with_small_messages();
	return size > SMALL;
}

static int put_from_an_event_loop(const struct call *c)
{
	int err, fd;

	while ((err = put(c->n, MONSYNC_NOWAIT)) == -ETIMEDOUT) {
		fd = monsync_queue_poll_put(queue, c->n);
		must(is_readable(fd, PATIENCE_MS) && !close(fd));
	}
	return err;
}

TEST_F(queue, small_puts_do_not_starve_a_large_one)
{
	for (unsigned int flags = 0; flags <= MONSYNC_FIFO; flags += MONSYNC_FIFO) {
		open_queue(NULL, flags, HEADER + CAPACITY);
		for (int polls = 0; polls < 2; polls++) {
			struct puppet *large = CLIENT("L");

			fill_with_small_messages();
			START(large, FUNCTION, monitor, LARGEST / 2, MONSYNC_FOREVER,
			      .function = polls ? put_from_an_event_loop : puppet_put);
			ASSERT_TRUE(await_waiters(monitor, 1));
			ASSERT_TRUE(eventually(keep_it_full_for_a_round()));
			ASSERT_EQ(0, puppet_result(large));
		}
	}
}

static int put_small_ones_for_ever(const struct call *c)
{
	while (!put(SMALL, MONSYNC_FOREVER))
		;
	return -1;
}

TEST_F(queue, sleeping_producers_do_not_starve_an_event_loops_large_put)
{
	struct puppet *large = CLIENT("L");

	START(CLIENT("A"), FUNCTION, .function = put_small_ones_for_ever);
	START(CLIENT("B"), FUNCTION, .function = put_small_ones_for_ever);
	ASSERT_TRUE(await_waiters(monitor, 2));
	START(large, FUNCTION, monitor, LARGEST / 2, .function = put_from_an_event_loop);
	ASSERT_TRUE(eventually(info_of(monitor).waiters >= 2 && get(LARGEST, MONSYNC_NOWAIT) > SMALL));
	ASSERT_EQ(0, puppet_result(large));
}

/* Leaves room for one small message, and that room is reserved for the returned puppet's large put. */
static struct puppet *make_a_large_put_wait_long(void)
{
	struct puppet *large = CLIENT("L");

	fill_with_small_messages();
	must(BLOCKS(large, PUT(LARGEST)) && eventually(longest_wait() > LONG_WAIT_NS));
	must(get(LARGEST, MONSYNC_NOWAIT) == SMALL);
	return large;
}

TEST_F(queue, no_room_is_kept_for_a_put_that_is_stopped_or_killed)
{
	struct puppet *large = make_a_large_put_wait_long();

	puppet_stop(large);
	ASSERT_EQ(0, put(SMALL, MONSYNC_NOWAIT));
	puppet_continue(large);
	ASSERT_TRUE(eventually(get(LARGEST, MONSYNC_NOWAIT) && put(SMALL, MONSYNC_NOWAIT) == -ETIMEDOUT));
	puppet_kill(large);
	ASSERT_EQ(0, put(SMALL, MONSYNC_NOWAIT));
}

TEST_F(queue, a_consumer_that_puts_does_not_wait_for_ever_behind_a_large_put)
{
	struct puppet *large = make_a_large_put_wait_long();

	ASSERT_EQ(0, put(SMALL, monsync_after_ms(PATIENCE_MS)));
	ASSERT_FALSE(puppet_returned(large));
}

/* The consumer is held in a handler while each message comes and goes, so it loses every race. */
TEST_F(queue, a_get_that_keeps_losing_goes_next)
{
	struct puppet *slow = CLIENT("S");

	ASSERT_TRUE(BLOCKS(slow, GET(LARGEST)) && eventually(longest_wait() > LONG_WAIT_NS));
	puppet_hold_in_handler(slow, SIG_RESTART);
	ASSERT_EQ(0, put(1, MONSYNC_NOWAIT));
	ASSERT_EQ(1, get(LARGEST, MONSYNC_NOWAIT));
	puppet_leave_handler(slow);
	AWAIT_STATE("| S@3", monitor);

	ASSERT_EQ(0, put(2, MONSYNC_NOWAIT));
	ASSERT_EQ(2, puppet_result(slow));
}

TEST_F(queue, one_get_can_make_room_for_several_puts)
{
	struct puppet *p[] = { CLIENT("A"), CLIENT("B"), CLIENT("C") };

	ASSERT_EQ(0, put(LARGEST, MONSYNC_NOWAIT));
	for (int i = 0; i < ARRAY_SIZE(p); i++)
		ASSERT_TRUE(BLOCKS(p[i], PUT(50)));
	ASSERT_EQ(LARGEST, get(LARGEST, MONSYNC_FOREVER));
	for (int i = 0; i < ARRAY_SIZE(p); i++)
		ASSERT_EQ(0, puppet_result(p[i]));
}

TEST_F(queue, a_consumer_with_a_small_buffer_passes_the_message_on)
{
	struct puppet *a = CLIENT("A"), *b = CLIENT("B");

	ASSERT_TRUE(BLOCKS(a, GET(8)) && BLOCKS(b, GET(9)));
	ASSERT_EQ(0, put(9, MONSYNC_FOREVER));
	ASSERT_EQ(-EMSGSIZE, puppet_result(a));
	ASSERT_EQ(9, puppet_result(b));
}

TEST_F(queue, a_killed_consumer_passes_the_message_on)
{
	struct puppet *a = CLIENT("A"), *b = CLIENT("B");

	ASSERT_TRUE(BLOCKS(a, GET(8)) && BLOCKS(b, GET(8)));
	puppet_stop(a);
	ASSERT_EQ(0, put(3, MONSYNC_FOREVER));
	puppet_kill(a);
	ASSERT_EQ(3, puppet_result(b));
}

TEST_F(queue, a_handler_interrupts_a_wait_unless_it_restarts)
{
	struct puppet *a = CLIENT("A");

	ASSERT_TRUE(BLOCKS(a, GET(LARGEST)));
	puppet_signal(a, SIG_INTERRUPT);
	ASSERT_EQ(-EINTR, puppet_result(a));
	ASSERT_TRUE(BLOCKS(a, GET(LARGEST), .deadline = monsync_after_ms(PATIENCE_MS)));
	puppet_signal(a, SIG_RESTART);
	ASSERT_EQ(0, put(LARGEST, MONSYNC_FOREVER));
	ASSERT_EQ(LARGEST, puppet_result(a));

	ASSERT_EQ(0, put(LARGEST, MONSYNC_FOREVER));
	ASSERT_TRUE(BLOCKS(a, PUT(1)));
	puppet_signal(a, SIG_INTERRUPT);
	ASSERT_EQ(-EINTR, puppet_result(a));
	ASSERT_EQ(1, fullness().messages);
	ASSERT_STATE("", monitor);
}

/* Event loops */

TEST_F(queue, descriptors_tell_of_a_message_and_of_room)
{
	int fd = monsync_queue_poll_get(queue);

	ASSERT_FALSE(is_readable(fd, 0));
	ASSERT_TRUE(is_readable(monsync_queue_poll_put(queue, LARGEST), PATIENCE_MS));
	ASSERT_EQ(0, put(LARGEST, MONSYNC_NOWAIT));
	ASSERT_TRUE(is_readable(fd, PATIENCE_MS));
	ASSERT_TRUE(is_readable(monsync_queue_poll_get(queue), PATIENCE_MS));
	fd = monsync_queue_poll_put(queue, 0);
	ASSERT_FALSE(is_readable(fd, 0));
	ASSERT_EQ(LARGEST, get(LARGEST, MONSYNC_NOWAIT));
	ASSERT_TRUE(is_readable(fd, PATIENCE_MS));
}

/* Python's executor takes a worker's exit for a crash, unless its result is readable by then. */
TEST_F(queue, a_descriptor_is_readable_as_soon_as_the_message_is_there)
{
	for (int i = 0; i < 1000; i++) {
		int before = monsync_queue_poll_get(queue), after;

		ASSERT_EQ(0, put(4, MONSYNC_NOWAIT));
		ASSERT_TRUE(is_readable(before, 0));
		after = monsync_queue_poll_get(queue);
		ASSERT_TRUE(is_readable(after, 0));
		ASSERT_EQ(4, get(4, MONSYNC_NOWAIT));
		close(before);
		close(after);
	}
}

TEST_F(queue, an_idle_event_loop_holds_nobody_up)
{
	struct puppet *a = CLIENT("A");

	ASSERT_GE(monsync_queue_poll_get(queue), 0);
	ASSERT_TRUE(BLOCKS(a, GET(8)));
	ASSERT_EQ(0, put(4, MONSYNC_FOREVER));
	ASSERT_EQ(4, puppet_result(a));
}

TEST_F(queue, event_loops_do_not_wake_each_other)
{
	int first = monsync_queue_poll_get(queue), second;

	ASSERT_EQ(0, put(4, MONSYNC_NOWAIT));
	ASSERT_EQ(4, get(4, MONSYNC_NOWAIT));
	second = monsync_queue_poll_get(queue);
	ASSERT_TRUE(is_readable(first, PATIENCE_MS));
	close(first);
	ASSERT_FALSE(is_readable(second, 0));
}

TEST_F(queue, a_thread_with_a_descriptor_can_still_block)
{
	ASSERT_GE(monsync_queue_poll_get(queue), 0);
	ASSERT_EQ(-ETIMEDOUT, get(8, monsync_after_ms(20)));
}

TEST_F(queue, an_event_loop_neither_waits_for_the_monitor_nor_takes_it)
{
	struct puppet *stuck = CLIENT("S");

	ASSERT_EQ(0, DO(stuck, ENTER, monitor));
	ASSERT_TRUE(is_readable(monsync_queue_poll_get(queue), PATIENCE_MS));
	ASSERT_STATE("S", monitor);
}

/* Damage */

TEST_F(queue, a_scribble_is_an_error_that_wakes_the_sleepers)
{
	struct puppet *a = CLIENT("A");

	ASSERT_TRUE(BLOCKS(a, GET(8)));
	words[USED] = CAPACITY + 8;
	ASSERT_EQ(-EUCLEAN, put(1, MONSYNC_FOREVER));
	ASSERT_EQ(-EUCLEAN, puppet_result(a));
	ASSERT_EQ(-EUCLEAN, monsync_queue_poll_get(queue));
	ASSERT_EQ(-EUCLEAN, monsync_queue_inspect(queue, &(struct monsync_queue_info){ 0 }));
	ASSERT_STATE("", monitor);
}

TEST(no_impossible_number_is_believed)
{
	static const struct { int word; uint64_t value; } scribbles[] = {
		{ HEAD, 4 }, { HEAD, CAPACITY }, { HEAD, -8 },
		{ USED, 0 }, { USED, 8 }, { USED, 20 }, { USED, 24 }, { USED, -8 },
		{ MESSAGES, 0 }, { MESSAGES, 2 }, { MESSAGES, 3 }, { MESSAGES, -1 },
		{ FIRST_RECORD, 0 }, { FIRST_RECORD, 9 }, { FIRST_RECORD, -1 }, { FIRST_RECORD, -8 },
	};

	open_queue(NULL, 0, HEADER + CAPACITY);
	for (int i = 0; i < ARRAY_SIZE(scribbles); i++) {
		memset(words, 0, HEADER);
		ASSERT_EQ(0, put(8, MONSYNC_NOWAIT));
		words[scribbles[i].word] = scribbles[i].value;
		ASSERT_EQ(-EUCLEAN, get(2 * CAPACITY, MONSYNC_NOWAIT))
			TH_LOG("scribble %d", i);
	}
}

TEST_HARNESS_MAIN
