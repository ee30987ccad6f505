// SPDX-License-Identifier: GPL-2.0
/* monsync_explain() distinguishes between mistakes that return the same error. */
#include "support/named.h"
#include "support/undo.h"

#define EXPECT_CAUSE(expected, words, call) do {			\
	int result_ = (call);						\
									\
	EXPECT_EQ(expected, result_);					\
	EXPECT_NE(NULL, strstr(monsync_explain(result_), words))	\
		TH_LOG("it says: %s", monsync_explain(result_));	\
} while (0)

#define EXPECT_INVALID(words, call) EXPECT_CAUSE(-EINVAL, words, call)

static struct monsync_queue *queue;
static struct monsync *obj;

NAMED_FIXTURE(explain);

TEST_F(explain, names_each_mistake_in_an_open)
{
	EXPECT_INVALID("needs a count", monsync_set_open(&obj, NULL, 0, NULL));
	EXPECT_INVALID("16,777,216", monsync_set_open(&obj, NULL, 0, ATTR(.count = MONSYNC_MAX_LOCKS + 1)));
	EXPECT_INVALID("peekable", monsync_set_open(&obj, NULL, MONSYNC_PEEKABLE, ATTR(.count = 1)));
	EXPECT_INVALID("undo_size", monsync_sem_open(&obj, NULL, 0, ATTR(.undo_size = 8)));
	EXPECT_INVALID("than the max", monsync_sem_open(&obj, NULL, 0, ATTR(.value = 2, .max = 1)));
	EXPECT_INVALID("0777", monsync_monitor_open(&obj, NULL, 0, ATTR(.mode = 01000)));
	EXPECT_INVALID("create flag", monsync_monitor_open(&obj, name, MONSYNC_EXCL, NULL));
	EXPECT_INVALID("no '/'", monsync_monitor_open(&obj, "tmp/lock", 0, NULL));
	EXPECT_INVALID("one order", monsync_rwlock_open(&obj, NULL, MONSYNC_FIFO | MONSYNC_PREFER_READERS, NULL));
	EXPECT_INVALID("needs a message_size", monsync_queue_open(&queue, NULL, 0, ATTR(.count = 1)));
	EXPECT_INVALID("needs a count", monsync_queue_open(&queue, NULL, 0, ATTR(.message_size = 1)));
	EXPECT_INVALID("at least 48", monsync_queue_open(&queue, NULL, 0, ATTR(.data_size = 47)));
	EXPECT_INVALID("FIFO", monsync_queue_open(&queue, NULL, MONSYNC_FIFO, ATTR(.count = 1, .message_size = 1)));
	EXPECT_INVALID("either a data_size",
		       monsync_queue_open(&queue, NULL, 0, ATTR(.count = 1, .message_size = 1, .data_size = 64)));
}

TEST_F(explain, says_how_an_existing_object_differs)
{
	ASSERT_EQ(0, monsync_set_open(&obj, name, MONSYNC_CREATE, ATTR(.count = 4, .data_size = 8)));
	EXPECT_CAUSE(-EPROTOTYPE, "a set", monsync_monitor_open(&obj, name, 0, NULL));
	EXPECT_CAUSE(-EPROTOTYPE, "a set", monsync_queue_open(&queue, name, 0, NULL));
	EXPECT_CAUSE(-EPROTOTYPE, "another count", monsync_set_open(&obj, name, 0, ATTR(.count = 5)));
	EXPECT_CAUSE(-EPROTOTYPE, "another data_size", monsync_set_open(&obj, name, 0, ATTR(.data_size = 9)));
	EXPECT_CAUSE(-EPROTOTYPE, "another policy", monsync_set_open(&obj, name, MONSYNC_FIFO, NULL));
}

TEST_F(explain, names_each_mistake_in_a_call)
{
	struct monsync *set = new_set(0, 4), *sem = new_sem(0, 1, 2), *hoare = new_monitor(MONSYNC_HOARE);
	const struct monsync_item twice[] = { { set, MONSYNC_READ, 1 }, { set, MONSYNC_READ, 1 } };
	struct monsync_message message;
	size_t index;

	EXPECT_INVALID("index must be less", monsync_set_write_lock(set, 4, MONSYNC_NOWAIT));
	EXPECT_INVALID("index must be less", monsync_set_unlock(set, 4));
	EXPECT_INVALID("to a set", monsync_write_lock(set, MONSYNC_NOWAIT));
	EXPECT_INVALID("to a semaphore", monsync_set_read_lock(sem, 0, MONSYNC_NOWAIT));
	EXPECT_INVALID("to a semaphore", monsync_enter(sem, MONSYNC_NOWAIT));
	EXPECT_INVALID("tokens", monsync_down(sem, 3, MONSYNC_NOWAIT));
	EXPECT_INVALID("tokens", monsync_up(sem, 0));
	EXPECT_INVALID("twice", monsync_acquire_any(twice, 2, MONSYNC_NOWAIT, &index));
	ASSERT_EQ(0, monsync_enter(hoare, MONSYNC_NOWAIT));
	EXPECT_INVALID("1023", monsync_wait(hoare, 1024, MONSYNC_NOWAIT));
	EXPECT_INVALID("no broadcast", monsync_broadcast(hoare, 0));
	EXPECT_INVALID("no undo log", change(hoare, 1));
	ASSERT_EQ(0, monsync_queue_open(&queue, NULL, 0, NULL));
	EXPECT_INVALID("no slots", monsync_queue_take(queue, &message, MONSYNC_NOWAIT));
	EXPECT_INVALID("NULL", monsync_queue_put(queue, NULL, 1, MONSYNC_NOWAIT));
}

static int open_a_set_with_no_count(const struct call *c)
{
	return monsync_set_open(&obj, NULL, 0, NULL);
}

TEST_F(explain, gives_no_cause_of_another_thread_or_result)
{
	EXPECT_INVALID("0777", monsync_monitor_open(&obj, NULL, 0, ATTR(.mode = 01000)));
	ASSERT_EQ(-EINVAL, DO(puppet_thread("T", LIBRARY), FUNCTION, .function = open_a_set_with_no_count));
	EXPECT_NE(NULL, strstr(monsync_explain(-EINVAL), "0777"));
	EXPECT_STREQ(monsync_strerror(-ENOSPC), monsync_explain(-ENOSPC));
}

TEST_HARNESS_MAIN
