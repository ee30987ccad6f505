// SPDX-License-Identifier: GPL-2.0
/* Read locks and borrowed tokens that only their clients' lines record. */
#include <sched.h>
#include <stdatomic.h>

#include "support/suite.h"
#include "support/system.h"
#include "support/tasks.h"

/* More than the module scans in one step. */
#define CROWD 1000

FIXTURE_FOR_LIBRARY(lines);

static struct monsync *crowd[CROWD];

static void make_crowd(struct monsync *obj, struct call call)
{
	allow_descriptors(2 * CROWD);
	for (int i = 0; i < CROWD; i++) {
		must(!monsync_reopen(&crowd[i], obj, 0));
		call.obj = crowd[i];
		must(!perform(LIBRARY, call));
	}
}

static void writer_waits_for_each(struct monsync *obj, enum op read, enum op write, enum op unlock)
{
	struct puppet *writer = puppet_thread("W", LIBRARY);

	make_crowd(obj, CALL(read, NULL, 1));
	must(perform(IOCTLS, CALL(write, obj, 1)) == -ETIMEDOUT && info_of(obj).holders == CROWD);
	START(writer, write, obj, 1, MONSYNC_FOREVER);
	must(await_waiters(obj, 1));
	for (int i = 0; i < CROWD; i++) {
		must(!puppet_returned(writer));
		must(!perform(LIBRARY, CALL(unlock, crowd[7 * i % CROWD], 1)));
	}
	must(!puppet_result(writer));
}

TEST_F(lines, a_writer_waits_for_each_of_a_thousand_readers)
{
	writer_waits_for_each(new_rwlock(0), READ_LOCK, WRITE_LOCK, UNLOCK);
	writer_waits_for_each(new_set(0, 2), SET_READ_LOCK, SET_WRITE_LOCK, SET_UNLOCK);
}

TEST_F(lines, a_writer_that_does_not_wait_gets_a_lock_that_a_thousand_have_read)
{
	struct monsync *l = new_rwlock(0);

	make_crowd(l, CALL(READ_LOCK));
	for (int i = 0; i < CROWD; i++)
		ASSERT_EQ(0, monsync_unlock(crowd[i]));
	ASSERT_EQ(0, perform(IOCTLS, CALL(WRITE_LOCK, l)));
}

static atomic_bool should_stop;
static atomic_uint rounds;

/* After a call has closed the word, @p needs a few rounds to get out of the module. */
static void await_fast_path(struct puppet *p)
{
	for (unsigned int start = rounds; rounds - start < 100 && !puppet_returned(p);)
		sched_yield();
}

static int borrow_once(const struct call *call)
{
	return monsync_borrow(call->obj, 2, MONSYNC_NOWAIT) ?: monsync_give_back(call->obj, 2);
}

static int borrow_over_and_over(const struct call *call)
{
	int err = 0;

	for (; !err && !should_stop; rounds++)
		err = borrow_once(call);
	return err;
}

/* An up scans the lines. That unlocks the object midway, and the borrower may then finish a transfer. */
TEST_F(lines, each_token_is_counted_once_during_a_long_scan)
{
	struct puppet *borrower = puppet_thread("B", LIBRARY);
	struct monsync *sem = new_sem(0, 2, 3);

	ASSERT_EQ(0, borrow_once(&CALL(FUNCTION, sem)));
	make_crowd(sem, CALL(FUNCTION, .function = borrow_once));
	pin(borrower->tid, 1);
	pin(gettid(), 0);
	START(borrower, FUNCTION, sem, .function = borrow_over_and_over);
	for (int i = 0; i < 300; i++) {
		await_fast_path(borrower);
		ASSERT_EQ(0, monsync_up(sem, 1));
		ASSERT_EQ(0, monsync_down(sem, 1, MONSYNC_NOWAIT));
	}
	should_stop = true;
	ASSERT_EQ(0, puppet_result(borrower));
}

#define LAST_LOCK 100

/* Holds the last lock nearly all the time, as a reader and as the writer in turn. */
static int read_and_write_in_turn(const struct call *call)
{
	int err = 0;

	for (; !err && !should_stop; rounds++) {
		err = (rounds % 2 ? monsync_set_read_lock : monsync_set_write_lock)(call->obj, LAST_LOCK, MONSYNC_FOREVER);
		for (int i = 0; i < 1000 && !should_stop; i++)
			;
		err = err ?: monsync_set_unlock(call->obj, LAST_LOCK);
	}
	return err;
}

/* An inspection reads a set's lines first, and then each lock that is held. */
TEST_F(lines, a_reader_that_has_left_is_not_shown_beside_the_next_writer)
{
	struct puppet *user = puppet_thread("U", LIBRARY);
	struct monsync *set = new_set(0, LAST_LOCK + 1);
	struct monsync_party parties[LAST_LOCK + 3];
	struct monsync_info info;

	for (int i = 0; i < LAST_LOCK; i++)
		ASSERT_EQ(0, monsync_set_write_lock(set, i, MONSYNC_NOWAIT));
	pin(user->tid, 1);
	pin(gettid(), 0);
	START(user, FUNCTION, set, .function = read_and_write_in_turn);
	for (int i = 0; i < 300; i++) {
		await_fast_path(user);
		ASSERT_EQ(0, monsync_inspect(set, &info, parties, ARRAY_SIZE(parties)));
		ASSERT_LE(info.holders, LAST_LOCK + 1);
	}
	should_stop = true;
	ASSERT_EQ(0, puppet_result(user));
}

TEST_F(lines, borrowed_tokens_count_toward_the_max_wherever_they_are)
{
	struct monsync *few = new_sem(0, 2 * CROWD, 2 * CROWD + 1), *many = new_sem(0, MONSYNC_TOKENS_MAX - 1, 0);

	make_crowd(few, CALL(BORROW, NULL, 2));
	ASSERT_EQ(0, monsync_borrow(many, MONSYNC_TOKENS_MAX - 1, MONSYNC_NOWAIT));
	for (int i = 0; i < 2; i++) {
		struct monsync *s = i ? many : few;

		ASSERT_EQ(-EOVERFLOW, monsync_up(s, 2));
		ASSERT_EQ(0, monsync_up(s, 1));
		ASSERT_EQ(-EOVERFLOW, monsync_up(s, 1));
	}
}

TEST_F(lines, a_dead_borrowers_tokens_come_back_from_the_word_and_the_line)
{
	struct monsync *s = new_sem(0, 100, 0);
	struct puppet *victim = PROCESS("V"), *other = PROCESS("O");

	ASSERT_EQ(0, DO(victim, BORROW, s, 1) ?: DO(victim, BORROW, s, 20) ?: DO(other, BORROW, s, 3));
	ASSERT_EQ(76, monsync_sem_value(s));
	puppet_kill(victim);
	ASSERT_EQ(97, monsync_sem_value(s));
	ASSERT_EQ(-EPERM, DO(other, GIVE_BACK, s, 4));
	ASSERT_STATE("O*3", s);
}

TEST_F(lines, the_library_and_the_ioctls_release_each_others_holds)
{
	struct monsync *l = new_rwlock(0), *set = new_set(0, 2), *s = new_sem(0, 5, 0);

	for (enum api takes = LIBRARY; takes <= IOCTLS; takes++) {
		for (int level = 0; level < 2; level++)
			ASSERT_EQ(0, perform(takes, CALL(READ_LOCK, l)) ?: perform(takes, CALL(SET_READ_LOCK, set, 1)) ?:
				  perform(takes, CALL(BORROW, s, 1 + level)));
		for (int level = 0; level < 2; level++)
			ASSERT_EQ(0, perform(!takes, CALL(UNLOCK, l)) ?: perform(!takes, CALL(SET_UNLOCK, set, 1)));
		ASSERT_EQ(0, perform(!takes, CALL(GIVE_BACK, s, 3)));
		ASSERT_EQ(0, info_of(l).holders + info_of(set).holders + info_of(s).holders);
	}
}

TEST_F(lines, a_ninth_read_lock_of_a_set_keeps_writers_out_too)
{
	struct monsync *set = new_set(0, 20);
	struct puppet *reader = PROCESS("R");

	for (int i = 0; i < 20; i++)
		ASSERT_EQ(0, DO(reader, SET_READ_LOCK, set, i));
	ASSERT_EQ(20, info_of(set).holders);
	for (int i = 0; i < 20; i++) {
		ASSERT_EQ(-ETIMEDOUT, ME(SET_WRITE_LOCK, set, i));
		ASSERT_EQ(0, DO(reader, SET_UNLOCK, set, i) ?: ME(SET_WRITE_LOCK, set, i));
	}
}

TEST_F(lines, the_claim_of_a_writer_that_is_gone_keeps_nobody_out_and_marks_nothing)
{
	struct monsync *l = new_rwlock(0);
	struct monsync_page *page = map_object(monsync_fd(l), sizeof(*page), MONSYNC_MAP_PAGE);

	ASSERT_EQ(0, ME(READ_LOCK, l) ?: ME(UNLOCK, l));
	page->word |= MONSYNC_WORD_CLAIM | 99;
	ASSERT_EQ(0, ME(READ_LOCK, l));
	ASSERT_EQ(0, page->word & MONSYNC_WORD_CLAIM);
	ASSERT_EQ(0, info_of(l).deaths);
}

static struct call last_call;

static void *make_last_call(void *unused)
{
	must(perform(last_call.api, last_call) >= 0);
	return unused;
}

/* The module may hear of a thread's end only after pthread_join() has returned. */
TEST_F(lines, a_call_that_does_not_wait_gets_the_lock_of_a_thread_that_has_been_joined)
{
	struct monsync *m = new_monitor(0), *l = new_rwlock(0), *set = new_set(0, 2);
	const struct call calls[][4] = {
		{ CALL(ENTER, m), CALL(ENTER, m), CALL(MARK_CONSISTENT, m), CALL(LEAVE, m) },
		{ CALL(READ_LOCK, l), CALL(WRITE_LOCK, l), CALL(MARK_CONSISTENT, l), CALL(UNLOCK, l) },
		{ CALL(SET_WRITE_LOCK, set, 1), CALL(SET_WRITE_LOCK, set, 1), CALL(SET_MARK_CONSISTENT, set, 1),
		  CALL(SET_UNLOCK, set, 1) },
	};
	pthread_t thread;

	for (int round = 0; round < 120; round++) {
		const struct call *call = calls[round % 3];

		last_call = call[0];
		last_call.api = round % 2;
		must(!pthread_create(&thread, NULL, make_last_call, NULL) && !pthread_join(thread, NULL));
		ASSERT_EQ(call->op == READ_LOCK ? 0 : MONSYNC_OWNER_DIED, perform(LIBRARY, call[1]));
		ASSERT_EQ(0, perform(LIBRARY, call[2]) ?: perform(LIBRARY, call[3]));
	}
}

TEST_F(lines, the_module_is_asked_about_a_thread_that_has_no_destructor)
{
	struct monsync *m = new_monitor(0);
	struct monsync_page *page = map_object(monsync_fd(m), sizeof(*page), MONSYNC_MAP_PAGE);
	pthread_key_t key;

	while (!pthread_key_create(&key, NULL))
		;
	ASSERT_EQ(0, ME(ENTER, m));
	ASSERT_EQ(1, page->unjoined);
}

TEST_F(lines, a_call_for_all_of_two_locks_leaves_the_first_alone_if_the_second_is_held)
{
	struct monsync *first = new_rwlock(0), *second = new_monitor(0);
	struct monsync_page *page = map_object(monsync_fd(first), sizeof(*page), MONSYNC_MAP_PAGE);
	const struct monsync_item items[] = { { first, MONSYNC_READ, 1 }, { second, MONSYNC_ENTER, 1 } };

	ASSERT_EQ(0, DO(PROCESS("O"), ENTER, second));
	ASSERT_EQ(-ETIMEDOUT, monsync_acquire_all(items, 2, MONSYNC_NOWAIT, NULL));
	ASSERT_EQ(0, page->word & MONSYNC_WORD_HINTS);
}

TEST_F(lines, a_call_that_does_not_wait_gets_a_sets_lock_from_a_reaped_process)
{
	struct monsync *set = new_set(0, 2);
	struct puppet *victim = PROCESS("V"), *successor = PROCESS("S");

	ASSERT_EQ(0, DO(victim, SET_WRITE_LOCK, set, 1));
	ASSERT_EQ(-ETIMEDOUT, ME(SET_WRITE_LOCK, set, 1));
	puppet_kill(victim);
	/* This client gets the victim's line. */
	ASSERT_EQ(0, DO(successor, SET_READ_LOCK, set, 0));
	ASSERT_EQ(MONSYNC_OWNER_DIED, ME(SET_WRITE_LOCK, set, 1));
}

TEST_F(lines, a_closed_descriptor_takes_the_lines_away)
{
	struct monsync *l = new_rwlock(0);
	struct puppet *reader = THREAD("R");

	make_crowd(l, CALL(READ_LOCK));
	for (int i = 0; i < CROWD - 1; i++)
		ASSERT_EQ(0, monsync_unlock(crowd[i]));
	ASSERT_EQ(0, close(monsync_fd(crowd[CROWD - 1])));
	ASSERT_EQ(0, DO(reader, READ_LOCK, l));
	ASSERT_EQ(-EBADF, monsync_unlock(crowd[CROWD - 1]));
	ASSERT_EQ(-EBADF, monsync_read_lock(crowd[CROWD - 1], MONSYNC_NOWAIT));
	ASSERT_STATE("R", l);
}

TEST_F(lines, a_client_beyond_the_last_line_works_through_the_module)
{
	struct monsync *l = new_rwlock(0);
	struct puppet *reader = THREAD("R");
	struct monsync_ioc_join join;

	allow_descriptors(MONSYNC_NR_LINES + 100);
	do {
		must(!raw_ioctl(raw_ioctl(monsync_fd(l), MONSYNC_IOC_REOPEN, 0), MONSYNC_IOC_JOIN, (uintptr_t)&join));
	} while (join.line);
	ASSERT_EQ(MONSYNC_NR_LINES - MONSYNC_FIRST_LINE + 1, join.id);
	ASSERT_EQ(0, DO(reader, READ_LOCK, l) ?: DO(reader, READ_LOCK, l) ?: DO(reader, UNLOCK, l));
	ASSERT_EQ(-ETIMEDOUT, ME(WRITE_LOCK, l));
	ASSERT_EQ(0, DO(reader, TRY_UPGRADE, l) ?: DO(reader, DOWNGRADE, l) ?: DO(reader, UNLOCK, l));
	ASSERT_EQ(0, ME(WRITE_LOCK, l));
}

TEST_F(lines, a_semaphores_value_needs_only_permission_to_read)
{
	const struct monsync_attr attr = { .value = 7 };
	struct monsync *s;

	must(!monsync_sem_open(&s, own_name(), MONSYNC_CREATE | MONSYNC_TEMPORARY, &attr));
	ASSERT_EQ(0, perform(IOCTLS, CALL(DOWN, s, 2)));
	ASSERT_EQ(5, monsync_sem_value(open_named(own_name(), MONSYNC_READ_ONLY)));
	ASSERT_EQ(-EINVAL, monsync_sem_value(new_monitor(0)));
	ASSERT_EQ(0, close(monsync_fd(s)));
	ASSERT_EQ(-EBADF, monsync_sem_value(s));
}

TEST_HARNESS_MAIN
