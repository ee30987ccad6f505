// SPDX-License-Identifier: GPL-2.0
/* Peeks. step_test.c also peeks at every instruction of a write, and writes at every instruction of a peek. */
#include <linux/seccomp.h>
#include <sys/prctl.h>
#include <sys/syscall.h>

#include "support/suite.h"
#include "support/system.h"
#include "support/tasks.h"

#define SIZE 100

static struct monsync *obj;
static char *data;

static void create(typeof(monsync_monitor_open) *open, unsigned int flags)
{
	must(!open(&obj, own_name(), flags | MONSYNC_PEEKABLE | MONSYNC_CREATE | MONSYNC_TEMPORARY,
		   &(struct monsync_attr){ .data_size = SIZE, .undo_size = SIZE, .mode = 0644 }));
	data = monsync_data(obj, NULL);
}

/* Gives the byte that the data is full of, or DIED, or an error. */
#define DIED 1000

static int peek(const struct call *call)
{
	char copy[SIZE];
	int result = monsync_peek(call->obj, monsync_data(call->obj, NULL), copy, SIZE, call->deadline);

	must(result || !memcmp(copy, copy + 1, SIZE - 1));
	return result > 0 ? DIED : result ?: copy[0];
}

#define PEEK(handle)	FUNCTION, handle, .function = peek
#define PEEK_NOW()	peek(&CALL(PEEK(obj)))

static int save_all(const struct call *call)
{
	return monsync_save(obj, data, SIZE);
}

FIXTURE_FOR_EACH_API(peek);

TEST(only_a_monitor_or_an_rwlock_with_data_is_peekable)
{
	const struct monsync_attr attr = { .data_size = 1 }, set = { .data_size = 1, .count = 1 };
	struct monsync_queue *queue;
	char byte;

	EXPECT_EQ(-EINVAL, monsync_monitor_open(&obj, NULL, MONSYNC_PEEKABLE, NULL));
	EXPECT_EQ(-EINVAL, monsync_sem_open(&obj, NULL, MONSYNC_PEEKABLE, &attr));
	EXPECT_EQ(-EINVAL, monsync_set_open(&obj, NULL, MONSYNC_PEEKABLE, &set));
	EXPECT_EQ(-EINVAL, monsync_queue_open(&queue, NULL, MONSYNC_PEEKABLE, NULL));
	EXPECT_EQ(-EINVAL, RAW_CREATE(NULL, SET, .flags = MONSYNC_F_PEEKABLE, .data_size = 1, .count = 1));
	EXPECT_EQ(-EINVAL, RAW_CREATE(NULL, SEM, .flags = MONSYNC_F_PEEKABLE, .data_size = 1));
	ASSERT_EQ(0, monsync_rwlock_open(&obj, own_name(), MONSYNC_CREATE | MONSYNC_TEMPORARY, &attr));
	EXPECT_EQ(-EINVAL, monsync_peek(obj, monsync_data(obj, NULL), &byte, 1, MONSYNC_FOREVER));
	EXPECT_EQ(-EPROTOTYPE, monsync_rwlock_open(&obj, own_name(), MONSYNC_PEEKABLE, NULL));
}

TEST(every_range_is_copied_exactly_and_none_outside_the_data)
{
	char copy[SIZE + 1];

	create(monsync_rwlock_open, 0);
	for (int i = 0; i < SIZE; i++)
		data[i] = i;
	for (int start = 0; start <= 9; start++) {
		for (int size = 0; size <= SIZE - start; size++) {
			memset(copy, POISON_BYTE, sizeof(copy));
			ASSERT_EQ(0, monsync_peek(obj, data + start, copy, size, MONSYNC_NOWAIT));
			ASSERT_TRUE(!memcmp(copy, data + start, size) && copy[size] == (char)POISON_BYTE);
		}
	}
	EXPECT_EQ(-EINVAL, monsync_peek(obj, data - 1, copy, 1, MONSYNC_NOWAIT));
	EXPECT_EQ(-EINVAL, monsync_peek(obj, data + 1, copy, SIZE, MONSYNC_NOWAIT));
	EXPECT_EQ(-EINVAL, monsync_peek(obj, data + 1, copy, SIZE_MAX, MONSYNC_NOWAIT));
	EXPECT_EQ(-EINVAL, monsync_peek(obj, data, NULL, 1, MONSYNC_NOWAIT));
	ASSERT_EQ(0, close(monsync_fd(obj)));
	EXPECT_EQ(-EBADF, monsync_peek(obj, data, copy, 1, MONSYNC_FOREVER));
}

/* In strict mode, any system call but read, write and exit kills the caller. */
TEST(neither_a_peek_nor_a_write_makes_a_system_call)
{
	struct monsync *monitor;
	int status;

	ASSERT_EQ(0, monsync_monitor_open(&monitor, NULL, MONSYNC_PEEKABLE, &(struct monsync_attr){ .data_size = 1 }));
	create(monsync_rwlock_open, 0);
	if (!fork()) {
		for (int i = 0; i < 10; i++) {
			must(i != 1 || !prctl(PR_SET_SECCOMP, SECCOMP_MODE_STRICT));
			must(!monsync_enter(monitor, 0) && !monsync_leave(monitor));
			must(!monsync_enter(monitor, 0) && !monsync_signal_leave(monitor, 0));
			must(!monsync_write_lock(obj, 0) && !save_all(NULL));
			memset(data, i, SIZE);
			must(!monsync_unlock(obj) && !monsync_read_lock(obj, 0));
			must(PEEK_NOW() == i && !monsync_unlock(obj));
		}
		syscall(SYS_exit, 0);
	}
	ASSERT_GT(wait(&status), 0);
	EXPECT_EQ(0, status);
}

TEST_F(peek, waits_for_a_writer_and_for_no_reader)
{
	struct puppet *writer, *peeker;

	create(monsync_rwlock_open, 0);
	writer = PROCESS("W");
	peeker = PROCESS("P");
	ASSERT_EQ(0, DO(writer, WRITE_LOCK, obj));
	data[0] = 1;
	EXPECT_EQ(-ETIMEDOUT, PEEK_NOW());
	EXPECT_EQ(-ETIMEDOUT, DO(peeker, PEEK(obj), .deadline = SOON));
	EXPECT_EQ(-EDEADLK, DO(writer, PEEK(obj), .deadline = MONSYNC_FOREVER));
	START(peeker, PEEK(obj), .deadline = MONSYNC_FOREVER);
	for (long naps = sleeps_of(peeker); sleeps_of(peeker) < naps + 10;)
		ASSERT_FALSE(puppet_returned(peeker));
	puppet_signal(peeker, SIG_INTERRUPT);
	ASSERT_STATE("W", obj);
	memset(data, 1, SIZE);
	ASSERT_EQ(0, DO(writer, DOWNGRADE, obj));
	EXPECT_EQ(1, puppet_result(peeker));
	EXPECT_EQ(1, DO(writer, PEEK(obj)));
	ASSERT_EQ(0, DO(writer, TRY_UPGRADE, obj));
	EXPECT_EQ(-ETIMEDOUT, PEEK_NOW());
}

TEST_F(peek, is_told_of_a_death_until_the_repair)
{
	struct puppet *writer, *peeker;

	create(monsync_monitor_open, 0);
	writer = PROCESS("W");
	peeker = PROCESS("P");
	ASSERT_EQ(0, DO(writer, ENTER, obj) ?: DO(writer, FUNCTION, .function = save_all));
	data[0] = 1;
	START(peeker, PEEK(obj), .deadline = MONSYNC_FOREVER);
	puppet_kill(writer);
	EXPECT_EQ(DIED, puppet_result(peeker));
	ASSERT_EQ(MONSYNC_OWNER_DIED, ME(ENTER, obj));
	EXPECT_EQ(-ETIMEDOUT, DO(peeker, PEEK(obj)));
	ASSERT_EQ(0, monsync_rollback(obj) ?: ME(LEAVE, obj));
	EXPECT_EQ(0, PEEK_NOW());
}

TEST_F(peek, finds_a_waiter_outside_until_it_is_back)
{
	struct puppet *waiter;

	create(monsync_monitor_open, 0);
	waiter = PROCESS("W");
	ASSERT_TRUE(puppet_waits_on(waiter, obj, 0));
	EXPECT_EQ(0, PEEK_NOW());
	ASSERT_EQ(0, ME(ENTER, obj) ?: ME(BROADCAST, obj) ?: ME(LEAVE, obj) ?: puppet_result(waiter));
	EXPECT_EQ(-ETIMEDOUT, PEEK_NOW());
}

static void *peek_once_cancelled(void *result)
{
	char copy;

	pthread_cancel(pthread_self());
	*(int *)result = monsync_peek(obj, data, &copy, 1, monsync_after_ms(20));
	return NULL;
}

TEST_F(peek, is_no_cancellation_point)
{
	pthread_t thread;
	int result = 0;

	create(monsync_rwlock_open, 0);
	ASSERT_EQ(0, ME(WRITE_LOCK, obj));
	ASSERT_EQ(0, pthread_create(&thread, NULL, peek_once_cancelled, &result));
	ASSERT_EQ(0, pthread_join(thread, NULL));
	EXPECT_EQ(-ETIMEDOUT, result);
}

TEST_F(peek, finds_no_moment_in_a_hand_over)
{
	struct puppet *waiter;

	create(monsync_monitor_open, MONSYNC_HOARE);
	puppets_share_one_cpu();
	waiter = PROCESS("W");
	ASSERT_TRUE(puppet_waits_on(waiter, obj, 0) && await_sleep(waiter));
	ASSERT_EQ(0, ME(ENTER, obj));
	data[0] = 1;
	ASSERT_EQ(0, ME(SIGNAL_LEAVE, obj));
	EXPECT_EQ(-ETIMEDOUT, PEEK_NOW());
	ASSERT_EQ(0, puppet_result(waiter));
	memset(data, 1, SIZE);
	ASSERT_EQ(0, DO(waiter, LEAVE, obj));
	EXPECT_EQ(1, PEEK_NOW());
}

TEST_F(peek, many_readers_still_keep_a_writer_out)
{
	struct puppet *readers[MONSYNC_LINES_IN_PAGE];

	create(monsync_rwlock_open, 0);
	for (int i = 0; i < ARRAY_SIZE(readers); i++) {
		readers[i] = THREAD("R");
		ASSERT_EQ(0, DO(readers[i], READ_LOCK, obj));
	}
	for (int i = 0; i < ARRAY_SIZE(readers); i++) {
		ASSERT_EQ(0, PEEK_NOW());
		ASSERT_EQ(-ETIMEDOUT, ME(WRITE_LOCK, obj));
		ASSERT_EQ(0, DO(readers[i], UNLOCK, obj));
	}
	ASSERT_EQ(0, ME(WRITE_LOCK, obj));
}

TEST_F(peek, needs_only_permission_to_read)
{
	struct monsync *view;
	struct puppet *writer;

	create(monsync_rwlock_open, 0);
	writer = PROCESS("W");
	memset(data, 7, SIZE);
	act_as(ALICE);
	view = open_named(own_name(), MONSYNC_READ_ONLY);
	act_as(ROOT);
	EXPECT_EQ(7, ME(PEEK(view)));
	ASSERT_EQ(0, DO(writer, WRITE_LOCK, obj));
	EXPECT_EQ(-ETIMEDOUT, ME(PEEK(view), .deadline = SOON));
	puppet_kill(writer);
	EXPECT_EQ(DIED, ME(PEEK(view), .deadline = monsync_after_ms(PATIENCE_MS)));
}

TEST_HARNESS_MAIN
