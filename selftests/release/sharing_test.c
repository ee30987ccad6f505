// SPDX-License-Identifier: GPL-2.0
/* Each release's library shares objects, byte queues and undo logs with today's, either way round. */
#include "released.h"
#include "support/suite.h"
#include "support/system.h"

#define TEMPORARY	(MONSYNC_CREATE | MONSYNC_EXCL | MONSYNC_TEMPORARY)
#define DATA_SIZE	256
#define ROUNDS		1000

/* A, whose library also creates the object, and B. One of them has the release. */
FIXTURE(sharing) {
	struct puppet *a, *b;
	struct monsync *obj;
};

FIXTURE_VARIANT(sharing) { bool a_is_old; };
FIXTURE_VARIANT_ADD(sharing, old_then_new) { true };
FIXTURE_VARIANT_ADD(sharing, new_then_old) { false };
FIXTURE_SETUP(sharing) {}
FIXTURE_TEARDOWN(sharing) { puppets_end(); }

#define LIBRARY_OF_A (variant->a_is_old ? released : todays_library())
#define LIBRARY_OF_B (variant->a_is_old ? todays_library() : released)

/* @open is the name of the function that creates it, and @handle the type that it gives. */
#define SHARE(open, handle, ...) do {							\
	const char *name = tagged_name(released->version);				\
	handle *made;									\
											\
	TH_LOG("with release %s", released->version);					\
	ASSERT_EQ(0, IN(LIBRARY_OF_A, open)(&made, name, TEMPORARY,			\
					    &(struct monsync_attr){ __VA_ARGS__ }));	\
	self->obj = open_named(name, 0);						\
	self->a = puppet_using(LIBRARY_OF_A, "A", name);				\
	self->b = puppet_using(LIBRARY_OF_B, "B", name);				\
} while (0)

#define A(op, ...)		DO(self->a, OWN(op, self->obj, ##__VA_ARGS__))
#define B(op, ...)		DO(self->b, OWN(op, self->obj, ##__VA_ARGS__))
#define B_BLOCKS(op, ...)	BLOCKS(self->b, OWN(op, self->obj, ##__VA_ARGS__))

static void *own_data(void)
{
	return IN(own_library, monsync_data)(own_handle, NULL);
}

/* Adds to a counter, in a way that loses updates unless the monitor excludes. */
static int count(const struct call *call)
{
	uint64_t *counter = own_data(), seen;
	int err = 0;

	for (int i = 0; !err && i < ROUNDS; i++) {
		err = IN(own_library, monsync_enter)(own_handle, MONSYNC_FOREVER);
		seen = *counter;
		if (seen % 16 == 0)
			sched_yield();
		*counter = seen + 1;
		err = err ?: IN(own_library, monsync_leave)(own_handle);
	}
	return err;
}

TEST_F(sharing, a_monitor_excludes_signals_and_tells_of_a_death)
{
	for_each_release_with(released, monsync_monitor_open) {
		SHARE(monsync_monitor_open, struct monsync, .data_size = DATA_SIZE);
		START(self->a, OWN_CALL(count, self->obj));
		ASSERT_EQ(0, DO(self->b, OWN_CALL(count, self->obj)) ?: puppet_result(self->a));
		ASSERT_EQ(2 * ROUNDS, *(uint64_t *)monsync_data(self->obj, NULL));

		for (enum op how = SIGNAL; how <= BROADCAST; how += BROADCAST - SIGNAL) {
			ASSERT_EQ(0, B(ENTER));
			ASSERT_TRUE(B_BLOCKS(WAIT, 1023));
			ASSERT_EQ(0, A(ENTER) ?: A(how, 1023) ?: A(LEAVE));
			ASSERT_EQ(0, puppet_result(self->b) ?: B(LEAVE));
		}

		ASSERT_EQ(0, A(ENTER));
		ASSERT_TRUE(B_BLOCKS(ENTER));
		puppet_kill(self->a);
		ASSERT_EQ(MONSYNC_OWNER_DIED, puppet_result(self->b));
	}
}

TEST_F(sharing, tokens_have_one_limit_and_come_back_from_the_dead)
{
	for_each_release_with(released, monsync_sem_open) {
		SHARE(monsync_sem_open, struct monsync, .value = 2, .max = 3);
		ASSERT_EQ(0, A(BORROW, 1) ?: B(BORROW, 1));
		ASSERT_EQ(-EOVERFLOW, B(UP, 2));
		ASSERT_EQ(0, B(GIVE_BACK, 1) ?: A(UP, 1));
		ASSERT_TRUE(B_BLOCKS(DOWN, 3));
		puppet_kill(self->a);
		ASSERT_EQ(0, puppet_result(self->b));
		ASSERT_EQ(0, info_of(self->obj).value);
	}
}

/* Lock 1 of a set, or else the rwlock, for which the index is ignored. */
static void expect_an_rwlock(struct __test_metadata *_metadata, FIXTURE_DATA(sharing) * self,
			     enum op read, enum op write, enum op unlock)
{
	ASSERT_EQ(0, A(read, 1) ?: B(read, 1) ?: B(unlock, 1));
	ASSERT_TRUE(B_BLOCKS(write, 1));
	ASSERT_EQ(0, A(unlock, 1) ?: puppet_result(self->b));
	ASSERT_EQ(-ETIMEDOUT, A(read, 1));
	ASSERT_EQ(0, B(unlock, 1) ?: A(write, 1));
	ASSERT_TRUE(B_BLOCKS(read, 1));
	puppet_kill(self->a);
	ASSERT_EQ(MONSYNC_OWNER_DIED, puppet_result(self->b));
}

TEST_F(sharing, readers_share_an_rwlock_and_a_writer_excludes_them)
{
	for_each_release_with(released, monsync_rwlock_open) {
		SHARE(monsync_rwlock_open, struct monsync, .data_size = 0);
		expect_an_rwlock(_metadata, self, READ_LOCK, WRITE_LOCK, UNLOCK);
	}
}

TEST_F(sharing, so_it_is_with_a_lock_of_a_set)
{
	for_each_release_with(released, monsync_set_open) {
		SHARE(monsync_set_open, struct monsync, .count = 8);
		expect_an_rwlock(_metadata, self, SET_READ_LOCK, SET_WRITE_LOCK, SET_UNLOCK);
	}
}

/* Saves ranges of several sizes, which overlap, and fills them with @call->n. */
static int save_and_fill(const struct call *call)
{
	char *data = own_data();
	int err = 0;

	for (size_t size = 1; !err && size < DATA_SIZE / 2; size = 3 * size + 1) {
		err = IN(own_library, monsync_save)(own_handle, data + size / 2, size);
		memset(data + size / 2, call->n + size, size);
	}
	return err;
}

static int roll_back(const struct call *call)
{
	return IN(own_library, monsync_rollback)(own_handle);
}

TEST_F(sharing, one_rolls_back_what_the_other_saved_since_the_last_commit)
{
	for_each_release_with(released, monsync_save) {
		char committed[DATA_SIZE], *data;

		SHARE(monsync_monitor_open, struct monsync, .data_size = DATA_SIZE,
		      .undo_size = 1024);
		data = monsync_data(self->obj, NULL);
		ASSERT_EQ(0, B(ENTER) ?: DO(self->b, OWN_CALL(save_and_fill, self->obj, 1)));
		ASSERT_EQ(0, B(LEAVE));
		memcpy(committed, data, DATA_SIZE);

		ASSERT_EQ(0, A(ENTER) ?: DO(self->a, OWN_CALL(save_and_fill, self->obj, 2)));
		ASSERT_NE(0, memcmp(committed, data, DATA_SIZE));
		puppet_kill(self->a);
		ASSERT_EQ(MONSYNC_OWNER_DIED, B(ENTER));
		ASSERT_EQ(0, DO(self->b, OWN_CALL(roll_back, self->obj)));
		ASSERT_EQ(0, memcmp(committed, data, DATA_SIZE));
		ASSERT_TRUE(info_of(self->obj).consistent);
	}
}

/* A write that begins and ends within a peek shows only in the page's counts. */
static uint64_t writers_so_far(struct monsync *obj)
{
	const struct monsync_page *page = map_object(monsync_fd(obj), PAGE, MONSYNC_MAP_PAGE);

	return page->takes + page->grants;
}

TEST_F(sharing, a_peek_notices_a_writer_that_knows_nothing_of_peeks)
{
	const enum op take = variant->a_is_old ? ENTER : WRITE_LOCK, release = take == ENTER ? LEAVE : UNLOCK;

	for_each_release_with(released, monsync_enter) {
		const char *name = tagged_name(released->version);
		char byte, *data;

		ASSERT_EQ(0, (take == ENTER ? monsync_monitor_open : monsync_rwlock_open)(&self->obj, name,
			  TEMPORARY | MONSYNC_PEEKABLE, &(struct monsync_attr){ .data_size = DATA_SIZE, .undo_size = 1024 }));
		data = monsync_data(self->obj, NULL);
		self->a = puppet_using(released, "A", name);
		for (int i = 0; i < 3; i++) {
			uint64_t before = writers_so_far(self->obj);

			ASSERT_EQ(0, A(take));
			EXPECT_LT(before, writers_so_far(self->obj));
			EXPECT_EQ(-ETIMEDOUT, monsync_peek(self->obj, data, &byte, 1, MONSYNC_NOWAIT));
			if (IN(released, monsync_save)) {
				ASSERT_EQ(0, DO(self->a, OWN_CALL(save_and_fill, self->obj, 1)));
				ASSERT_EQ(0, DO(self->a, OWN_CALL(roll_back, self->obj)));
			}
			ASSERT_EQ(0, A(release) ?: take == ENTER ? 0 : A(READ_LOCK) ?: A(UNLOCK));
			EXPECT_EQ(0, monsync_peek(self->obj, data, &byte, 1, MONSYNC_NOWAIT) ?: byte);
		}
	}
}

static struct monsync_queue *own_queue(void)
{
	static struct monsync_queue *queue;

	if (!queue)
		must(!IN(own_library, monsync_queue_from_monitor)(&queue, own_handle));
	return queue;
}

/* Message number i has i % 100 bytes, each of them i. So they come to every place in the ring. */
static int put_messages(const struct call *call)
{
	char message[100];
	int err = 0;

	for (int i = 0; !err && i < call->n; i++)
		err = IN(own_library, monsync_queue_put)(own_queue(), memset(message, i, 100),
							 i % 100, MONSYNC_FOREVER);
	return err;
}

static int get_messages(const struct call *call)
{
	char message[100], expected[100];
	size_t size;
	int err = 0;

	for (int i = 0; !err && i < call->n; i++) {
		err = IN(own_library, monsync_queue_get)(own_queue(), message, 100, &size,
							 MONSYNC_FOREVER);
		if (!err && (size != i % 100 || memcmp(message, memset(expected, i, 100), size)))
			err = -EBADMSG;
	}
	return err;
}

TEST_F(sharing, a_byte_queue_carries_messages_and_wakes_either_side)
{
	for_each_release_with(released, monsync_queue_open) {
		SHARE(monsync_queue_open, struct monsync_queue, .data_size = DATA_SIZE);
		ASSERT_TRUE(BLOCKS(self->b, OWN_CALL(get_messages, self->obj, ROUNDS)));
		ASSERT_EQ(0, DO(self->a, OWN_CALL(put_messages, self->obj, ROUNDS)));
		ASSERT_EQ(0, puppet_result(self->b));

		ASSERT_TRUE(BLOCKS(self->b, OWN_CALL(put_messages, self->obj, ROUNDS)));
		ASSERT_EQ(0, DO(self->a, OWN_CALL(get_messages, self->obj, ROUNDS)));
		ASSERT_EQ(0, puppet_result(self->b));
	}
}

TEST_F(sharing, a_byte_queue_keeps_its_messages_when_a_user_dies_inside)
{
	for_each_release_with(released, monsync_queue_open) {
		SHARE(monsync_queue_open, struct monsync_queue, .data_size = DATA_SIZE);
		ASSERT_EQ(0, DO(self->a, OWN_CALL(put_messages, self->obj, 10)) ?: A(ENTER));
		puppet_kill(self->a);
		ASSERT_EQ(0, DO(self->b, OWN_CALL(get_messages, self->obj, 10)));
		ASSERT_TRUE(info_of(self->obj).consistent);
	}
}

TEST_HARNESS_MAIN
