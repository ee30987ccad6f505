// SPDX-License-Identifier: GPL-2.0
/* Byte queues that overflow to a file. step_test.c kills their users at every instruction. */
#include <sys/resource.h>
#include <sys/stat.h>

#include "support/suite.h"
#include "support/system.h"

#define DATA_SIZE	512
#define LARGEST		(3 << 20)

static struct monsync_queue *queue;
static struct monsync *monitor;
static unsigned char pattern[LARGEST + 256], buffer[LARGEST];

/* Puts a message that is split into three iovecs. */
static int put(size_t size, uint64_t limit, uint64_t deadline)
{
	unsigned char *bytes = pattern + size % 256;
	const struct iovec parts[] = { { bytes, size / 3 }, { NULL, 0 }, { bytes + size / 3, size - size / 3 } };

	return monsync_queue_putv(queue, parts, ARRAY_SIZE(parts), limit, deadline);
}

/* Gives the message's size, once it has checked the bytes. */
static int get(void)
{
	size_t size;
	int err = monsync_queue_get(queue, buffer, sizeof(buffer), &size, MONSYNC_NOWAIT);

	must(err || !memcmp(buffer, pattern + size % 256, size));
	return err ?: (int)size;
}

static int puppet_put(const struct call *call)
{
	return put(1, call->n, call->deadline);
}

static long overflow_bytes(void)
{
	int fd = raw_ioctl(monsync_fd(monitor), MONSYNC_IOC_OVERFLOW, 0);
	struct stat status;

	must(!fstat(fd, &status) && !close(fd));
	return status.st_blocks * 512;
}

static int lowest_free_descriptor(void)
{
	int fd = dup(0);

	close(fd);
	return fd;
}

FIXTURE(unbounded) {};

FIXTURE_SETUP(unbounded)
{
	for (size_t i = 0; i < sizeof(pattern); i++)
		pattern[i] = i % 251;
	must(!monsync_queue_open(&queue, NULL, MONSYNC_UNBOUNDED, &(struct monsync_attr){ .data_size = DATA_SIZE }));
	monitor = monsync_queue_monitor(queue);
}

FIXTURE_TEARDOWN(unbounded)
{
	puppets_end();
}

TEST_F(unbounded, messages_of_any_size_keep_their_order)
{
	unsigned int for_puts = 1, for_gets = 1, chance = 2, waiting = 0, delivered = 0;
	struct monsync_queue_info info;

	for (int i = 0; i < 5000; i++) {
		if (rand_r(&chance) % 5 < (i / 50 % 3 ? 2 : 3)) {
			ASSERT_EQ(0, put(rand_r(&for_puts) % (DATA_SIZE + 30), MONSYNC_NO_LIMIT, MONSYNC_NOWAIT));
			waiting++;
		} else if (waiting) {
			ASSERT_EQ(rand_r(&for_gets) % (DATA_SIZE + 30), get());
			waiting--;
			delivered++;
		} else {
			ASSERT_EQ(-ETIMEDOUT, get());
		}
		ASSERT_EQ(0, monsync_queue_inspect(queue, &info));
		ASSERT_TRUE(info.messages == waiting && info.delivered == delivered);
	}
}

TEST_F(unbounded, the_overflow_gives_back_its_memory_and_keeps_no_descriptor)
{
	int free_descriptor = lowest_free_descriptor();

	for (int i = 0; i < 20; i++)
		ASSERT_EQ(0, put(LARGEST - i, MONSYNC_NO_LIMIT, MONSYNC_NOWAIT));
	ASSERT_EQ(free_descriptor, lowest_free_descriptor());
	for (int i = 0; i < 20; i++) {
		ASSERT_EQ(LARGEST - i, get());
		ASSERT_GT(3 * (20 - i) * LARGEST + PAGE, overflow_bytes());
	}
	ASSERT_EQ(0, overflow_bytes());
	ASSERT_EQ(free_descriptor, lowest_free_descriptor());
}

TEST_F(unbounded, a_put_waits_under_a_limit_on_messages_or_while_any_has_overflowed)
{
	struct puppet *a = puppet_process("A", LIBRARY);

	ASSERT_EQ(0, put(1, 2, MONSYNC_NOWAIT));
	ASSERT_EQ(0, put(DATA_SIZE, MONSYNC_LIMIT_TO_DATA, MONSYNC_NOWAIT));
	ASSERT_EQ(-ETIMEDOUT, put(1, 2, SOON));
	ASSERT_TRUE(BLOCKS(a, FUNCTION, monitor, 2, .function = puppet_put));
	ASSERT_EQ(1, get());
	ASSERT_EQ(0, puppet_result(a));

	ASSERT_TRUE(BLOCKS(a, FUNCTION, monitor, MONSYNC_LIMIT_TO_DATA, .function = puppet_put));
	ASSERT_EQ(DATA_SIZE, get());
	ASSERT_FALSE(puppet_returned(a));
	ASSERT_EQ(1, get());
	ASSERT_EQ(0, puppet_result(a));
}

TEST_F(unbounded, a_message_that_does_not_fit_stays_unless_it_may_be_truncated)
{
	struct monsync_receipt receipt = { -1, 0 };
	struct monsync_delivery delivery = {
		.buffer = buffer, .capacity = 10, .truncate_from = 1000, .receipt = &receipt
	};

	ASSERT_EQ(0, put(999, MONSYNC_NO_LIMIT, MONSYNC_NOWAIT));
	ASSERT_EQ(0, put(1000, MONSYNC_NO_LIMIT, MONSYNC_NOWAIT));
	ASSERT_EQ(-EMSGSIZE, monsync_queue_receive(queue, &delivery, MONSYNC_NOWAIT));
	ASSERT_TRUE(delivery.size == 999 && receipt.last == -1 && !receipt.count);
	ASSERT_EQ(999, get());
	ASSERT_EQ(0, monsync_queue_receive(queue, &delivery, MONSYNC_NOWAIT));
	ASSERT_TRUE(delivery.size == 1000 && receipt.last == 1 && receipt.count == 1);
	ASSERT_EQ(-ETIMEDOUT, get());
}

TEST_F(unbounded, a_put_that_fails_loses_nothing)
{
	struct monsync_queue_info info;

	must(!setrlimit(RLIMIT_FSIZE, &(struct rlimit){ 100000, 100000 }) && signal(SIGXFSZ, SIG_IGN) != SIG_ERR);
	ASSERT_EQ(0, put(30000, MONSYNC_NO_LIMIT, MONSYNC_NOWAIT));
	ASSERT_EQ(-EFBIG, put(80000, MONSYNC_NO_LIMIT, MONSYNC_NOWAIT));
	for (int i = 1; i < 20; i++) {
		ASSERT_EQ(0, put(30000 + i, MONSYNC_NO_LIMIT, MONSYNC_NOWAIT));
		ASSERT_EQ(0, monsync_queue_inspect(queue, &info));
		ASSERT_LE(60000, info.used);
		ASSERT_EQ(30000 + i - 1, get());
	}
}

TEST_F(unbounded, scribbled_offsets_are_refused)
{
	struct monsync_overflow_header *header =
		(void *)((struct monsync_ring_header *)monsync_data(monitor, NULL) + 1);

	ASSERT_EQ(0, put(1000, MONSYNC_NO_LIMIT, MONSYNC_NOWAIT));
	header->tail = 999;
	ASSERT_EQ(-EUCLEAN, get());
	header->head = 5000;
	header->tail = 9000;
	ASSERT_EQ(-EUCLEAN, get());
}

TEST_F(unbounded, bad_arguments_are_refused)
{
	const struct iovec huge[] = { { buffer, SIZE_MAX }, { buffer, SIZE_MAX } };
	struct monsync_queue *other;

	EXPECT_EQ(-EINVAL, monsync_queue_putv(queue, NULL, 1, MONSYNC_NO_LIMIT, MONSYNC_NOWAIT));
	EXPECT_EQ(-EMSGSIZE, monsync_queue_putv(queue, huge, 2, MONSYNC_NO_LIMIT, MONSYNC_NOWAIT));
	EXPECT_EQ(-EINVAL, monsync_queue_receive(queue, NULL, MONSYNC_NOWAIT));
	EXPECT_EQ(-EINVAL, monsync_queue_open(&other, own_name(), MONSYNC_CREATE | MONSYNC_UNBOUNDED, NULL));
	EXPECT_EQ(-EINVAL, monsync_queue_open(&other, NULL, MONSYNC_UNBOUNDED,
					      &(struct monsync_attr){ .count = 1, .message_size = 1 }));
	ASSERT_EQ(0, monsync_queue_open(&other, NULL, 0, NULL));
	EXPECT_EQ(-EINVAL, monsync_queue_putv(other, NULL, 0, MONSYNC_NO_LIMIT, MONSYNC_NOWAIT));
	EXPECT_EQ(-EINVAL, raw_ioctl(monsync_fd(monsync_queue_monitor(other)), MONSYNC_IOC_OVERFLOW, 0));
	ASSERT_EQ(-ETIMEDOUT, get());
}

TEST_HARNESS_MAIN
