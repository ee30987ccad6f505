// SPDX-License-Identifier: GPL-2.0
/* A semaphore's node as make's token pipe. cli_jobserver_test.py tries make itself. */
#include <fcntl.h>
#include <poll.h>
#include <sys/epoll.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/wait.h>

#include "support/suite.h"

#define NODE MONSYNC_DIRECTORY "/jobserver"

FIXTURE(pool) {
	struct monsync *sem;
	int in, out, in_now;
};

FIXTURE_SETUP(pool)
{
	const struct monsync_attr attr = { .mode = 0644, .value = 2 };

	ASSERT_EQ(0, monsync_sem_open(&self->sem, NODE, MONSYNC_CREATE | MONSYNC_EXCL, &attr));
	self->in = open(NODE, O_RDONLY);
	self->out = open(NODE, O_WRONLY);
	self->in_now = open(NODE, O_RDONLY | O_NONBLOCK);
	ASSERT_TRUE(self->in >= 0 && self->out >= 0 && self->in_now >= 0);
}

FIXTURE_TEARDOWN(pool)
{
	puppets_end();
	must(!seteuid(0));
	monsync_unlink(NODE);
}

static int take(int fd)
{
	char tokens[8];

	return read(fd, tokens, sizeof(tokens)) < 0 ? -errno : tokens[0];
}

static int give(int fd, size_t count)
{
	ssize_t written = write(fd, "++++", count);

	return written < 0 ? -errno : written;
}

static int events(int fd)
{
	struct pollfd poller = { .fd = fd, .events = POLLIN };

	must(poll(&poller, 1, 0) >= 0);
	return poller.revents;
}

static int take_call(const struct call *call)
{
	return take(call->n);
}

#define READ_FROM(fd) FUNCTION, .obj = self->sem, .n = (fd), .function = take_call

TEST_F(pool, a_read_borrows_one_token_and_another_descriptor_gives_it_back)
{
	char tokens[8];

	ASSERT_EQ(0, read(self->in, tokens, 0));
	ASSERT_EQ(1, read(self->in, tokens, sizeof(tokens)));
	ASSERT_STATE("me", self->sem);
	ASSERT_EQ('+', take(self->in_now));
	ASSERT_EQ(-EAGAIN, take(self->in_now));
	ASSERT_EQ(2, give(self->out, 2));
	ASSERT_STATE("", self->sem);
	ASSERT_EQ(2, info_of(self->sem).value);
}

TEST_F(pool, a_process_may_write_one_token_more_than_it_read_and_owes_that)
{
	struct puppet *a = puppet_process("A", LIBRARY);

	ASSERT_EQ('+', DO(a, READ_FROM(self->in)));
	ASSERT_EQ(-EPERM, give(self->out, 2));
	ASSERT_EQ('+', take(self->in));
	ASSERT_EQ(-EPERM, give(self->out, 3));
	ASSERT_EQ(0, info_of(self->sem).value);
	ASSERT_EQ(2, give(self->out, 2));
	ASSERT_EQ(0, monsync_borrow(self->sem, 1, MONSYNC_NOWAIT));
	ASSERT_EQ(-EPERM, give(self->out, 1));
	ASSERT_EQ(-EPERM, give(monsync_fd(self->sem), 1));

	/* The next token that the process reads counts as borrowed again. */
	ASSERT_EQ('+', take(self->in));
	ASSERT_STATE("A me", self->sem);
	ASSERT_EQ(0, info_of(self->sem).value);
	ASSERT_EQ(1, give(self->out, 1));
	ASSERT_EQ(-EPERM, give(self->out, 1));
}

TEST_F(pool, the_token_more_is_refused_if_a_borrowed_one_would_then_overflow_the_count)
{
	struct puppet *a = puppet_process("A", LIBRARY);

	ASSERT_EQ(0, monsync_up(self->sem, MONSYNC_TOKENS_MAX - 2) ?: DO(a, BORROW, self->sem, 1));
	ASSERT_EQ(-EPERM, give(self->out, 1));
	ASSERT_EQ(0, DO(a, GIVE_BACK, self->sem, 1));
	ASSERT_EQ(MONSYNC_TOKENS_MAX, info_of(self->sem).value);
}

static int give_one(const struct call *call)
{
	return give(call->n, 1);
}

#define GIVE_ONE FUNCTION, .n = self->out, .function = give_one

TEST_F(pool, a_token_that_is_owed_is_taken_back_at_the_end_or_once_it_is_free)
{
	struct puppet *a = puppet_process("A", LIBRARY), *b = puppet_process("B", LIBRARY);

	ASSERT_EQ(1, DO(a, GIVE_ONE));
	ASSERT_EQ(1, DO(b, GIVE_ONE));
	ASSERT_EQ(0, monsync_borrow(self->sem, 3, MONSYNC_NOWAIT));
	puppet_kill(a);
	puppet_kill(b);
	ASSERT_EQ(0, info_of(self->sem).value);
	ASSERT_EQ(0, monsync_give_back(self->sem, 1));
	ASSERT_EQ(-ETIMEDOUT, monsync_down(self->sem, 1, MONSYNC_NOWAIT));
	ASSERT_EQ(0, monsync_give_back(self->sem, 2));
	ASSERT_EQ(2, info_of(self->sem).value);
}

static int give_two(const struct call *call)
{
	return give(call->n, 2);
}

TEST_F(pool, a_child_gives_back_the_tokens_that_its_parent_read)
{
	for (int round = 0; round < 3; round++) {
		struct puppet *child = puppet_process("child", LIBRARY);

		ASSERT_EQ('+', take(self->in_now));
		ASSERT_EQ('+', take(self->in_now));
		ASSERT_EQ(2, DO(child, FUNCTION, .n = self->out, .function = give_two));
		puppet_kill(child);
		ASSERT_STATE("", self->sem);
		ASSERT_EQ(2, info_of(self->sem).value);
	}
}

static int give_in_a_child(const struct call *call)
{
	pid_t child = fork();
	int status;

	if (!child)
		_exit(give(call->n, 1));
	return waitpid(child, &status, 0) == child ? WEXITSTATUS(status) : -errno;
}

TEST_F(pool, a_grandchild_gives_a_token_back_too)
{
	ASSERT_EQ('+', take(self->in));
	ASSERT_EQ(1, DO(puppet_process("child", LIBRARY), FUNCTION, .n = self->out, .function = give_in_a_child));
	ASSERT_STATE("", self->sem);
	ASSERT_EQ(2, info_of(self->sem).value);
}

TEST_F(pool, a_token_that_a_child_writes_and_reads_again_is_still_its_parents)
{
	struct puppet *child = puppet_process("child", LIBRARY);

	ASSERT_EQ('+', take(self->in));
	ASSERT_EQ(1, DO(child, GIVE_ONE));
	ASSERT_EQ(2, info_of(self->sem).value);
	ASSERT_EQ('+', DO(child, READ_FROM(self->in)));
	puppet_kill(child);
	ASSERT_STATE("me", self->sem);
	ASSERT_EQ(1, info_of(self->sem).value);
	ASSERT_EQ(1, give(self->out, 1));
	ASSERT_EQ(2, info_of(self->sem).value);
}

/* Puppets are forked, so they see the value that this had when they started. */
static int sub_make_in, sub_make_out;

/* As a sub-make: reads a token for one job, and writes it while another job has given up its own token. */
static int run_a_sub_make(const struct call *call)
{
	struct puppet *job = puppet_process("job", LIBRARY);

	must(take(sub_make_in) == '+' && DO(job, FUNCTION, .n = sub_make_out, .function = give_one) == 1);
	must(give(sub_make_out, 1) == 1 && DO(job, FUNCTION, .n = sub_make_in, .function = take_call) == '+');
	puppet_exit(job);
	return 0;
}

TEST_F(pool, a_token_that_was_given_up_goes_back_through_two_generations)
{
	int both = open(NODE, O_RDWR | O_NONBLOCK);

	for (int separate = 0; separate <= 1; separate++) {
		struct puppet *make;

		sub_make_in = separate ? self->in_now : both;
		sub_make_out = separate ? self->out : both;
		make = puppet_process("make", LIBRARY);
		ASSERT_EQ('+', take(sub_make_in));
		ASSERT_EQ(0, DO(make, FUNCTION, .function = run_a_sub_make));
		puppet_exit(make);
		ASSERT_STATE("me", self->sem);
		ASSERT_EQ(1, info_of(self->sem).value);
		ASSERT_EQ(1, give(sub_make_out, 1));
	}
}

TEST_F(pool, a_read_pays_for_the_token_that_nobody_read_first)
{
	const int outs[] = { self->out, open(NODE, O_WRONLY) };

	for (int first = 0; first <= 1; first++) {
		struct puppet *child = puppet_process("child", LIBRARY);

		ASSERT_EQ('+', take(self->in));
		ASSERT_EQ(1, DO(child, FUNCTION, .n = outs[first], .function = give_one));
		ASSERT_EQ(1, DO(child, FUNCTION, .n = outs[!first], .function = give_one));
		ASSERT_EQ('+', DO(child, READ_FROM(self->in)));
		puppet_exit(child);
		ASSERT_EQ(2, info_of(self->sem).value);
	}
}

TEST_F(pool, a_child_that_is_killed_after_giving_up_its_token_does_not_raise_the_limit)
{
	struct puppet *child = puppet_process("child", LIBRARY);

	ASSERT_EQ('+', take(self->in));
	ASSERT_EQ('+', take(self->in));
	ASSERT_EQ(1, DO(child, GIVE_ONE));
	puppet_kill(child);
	ASSERT_EQ(0, info_of(self->sem).value);
	ASSERT_EQ(1, give(self->out, 1));
	ASSERT_EQ(1, info_of(self->sem).value);
}

TEST_F(pool, a_parent_may_write_again_what_its_children_wrote_and_then_owes_at_most_one)
{
	for (int round = 0; round < 2; round++) {
		struct puppet *child = puppet_process("child", LIBRARY);

		ASSERT_EQ('+', take(self->in));
		ASSERT_EQ(1, DO(child, GIVE_ONE));
		puppet_exit(child);
		ASSERT_EQ(2, info_of(self->sem).value);
	}
	for (int i = 0; i < 3; i++) {
		ASSERT_EQ(1, give(self->out, 1));
		ASSERT_EQ(3, info_of(self->sem).value);
	}
	ASSERT_EQ(-EPERM, give(self->out, 1));
}

TEST_F(pool, a_killed_readers_tokens_go_to_the_next_that_lives)
{
	struct puppet *a = puppet_process("A", LIBRARY), *b = puppet_process("B", LIBRARY);
	struct puppet *c = puppet_process("C", LIBRARY);

	ASSERT_EQ('+', DO(a, READ_FROM(self->in)));
	ASSERT_EQ('+', DO(a, READ_FROM(self->in)));
	ASSERT_TRUE(BLOCKS(b, READ_FROM(self->in)));
	ASSERT_TRUE(BLOCKS(c, READ_FROM(self->in)));
	ASSERT_STATE("A*2 | B C", self->sem);
	puppet_kill(b);
	puppet_kill(a);
	ASSERT_EQ('+', puppet_result(c));
	ASSERT_STATE("C", self->sem);
	ASSERT_EQ(1, info_of(self->sem).value);
}

TEST_F(pool, a_handler_interrupts_a_read_and_no_token_is_lost)
{
	struct puppet *a = puppet_process("A", LIBRARY);

	ASSERT_EQ(0, monsync_down(self->sem, 2, MONSYNC_NOWAIT));
	ASSERT_TRUE(BLOCKS(a, READ_FROM(self->in)));
	puppet_signal(a, SIG_INTERRUPT);
	ASSERT_EQ(-EINTR, puppet_result(a));
	ASSERT_EQ(0, monsync_up(self->sem, 1));
	ASSERT_EQ('+', take(self->in_now));
}

TEST(a_read_keeps_its_arrival_time_after_a_stop_or_a_restarted_handler)
{
	struct monsync *sem = new_sem(MONSYNC_FIFO, 0, 0);
	struct puppet *a = puppet_process("A", LIBRARY), *b = puppet_process("B", LIBRARY);

	ASSERT_TRUE(BLOCKS(a, FUNCTION, .obj = sem, .n = monsync_fd(sem), .function = take_call));
	ASSERT_TRUE(BLOCKS(b, BORROW, sem, 1));
	puppet_stop(a);
	puppet_continue(a);
	AWAIT_STATE("| A B", sem);
	puppet_signal(a, SIG_RESTART);
	AWAIT_STATE("| A B", sem);
	ASSERT_EQ(0, monsync_up(sem, 1));
	ASSERT_EQ('+', puppet_result(a));
	ASSERT_STATE("A | B", sem);
	puppets_end();
}

TEST_F(pool, a_bad_buffer_costs_no_token)
{
	ASSERT_EQ(-1, syscall(SYS_read, self->in, NULL, 1));
	ASSERT_EQ(EFAULT, errno);
	ASSERT_EQ(2, info_of(self->sem).value);
}

TEST_F(pool, only_the_last_close_returns_tokens)
{
	ASSERT_EQ('+', take(self->in));
	close(dup(self->in));
	close(self->out);
	ASSERT_EQ(1, info_of(self->sem).value);
	close(self->in);
	ASSERT_EQ(2, info_of(self->sem).value);
}

TEST_F(pool, the_opener_needs_write_permission)
{
	int fd;

	ASSERT_EQ(0, seteuid(65534));
	fd = open(NODE, O_RDONLY);
	ASSERT_LE(0, fd);
	ASSERT_EQ('+', take(self->in));
	ASSERT_EQ(0, seteuid(0));
	ASSERT_EQ(-EACCES, take(fd));
	ASSERT_EQ(POLLERR, events(fd));

	ASSERT_EQ(0, chmod(NODE, 0666));
	ASSERT_EQ(0, seteuid(65534));
	ASSERT_EQ('+', take(open(NODE, O_RDONLY)));
}

TEST_F(pool, poll_says_whether_a_read_would_block)
{
	struct puppet *a = puppet_process("A", LIBRARY);

	ASSERT_EQ(POLLIN, events(self->in));
	ASSERT_EQ(0, monsync_down(self->sem, 2, MONSYNC_NOWAIT));
	ASSERT_EQ(0, events(self->in));
	ASSERT_TRUE(BLOCKS(a, DOWN, self->sem, 2));
	ASSERT_EQ(0, monsync_up(self->sem, 1));
	ASSERT_EQ(0, events(self->in));
	puppet_kill(a);
	ASSERT_EQ(POLLIN, events(self->in));
}

TEST_F(pool, epoll_hears_of_a_write_an_up_and_a_death)
{
	struct epoll_event event = { .events = EPOLLIN | EPOLLET };
	struct puppet *a = puppet_process("A", LIBRARY);
	int epoll = epoll_create1(0);

	ASSERT_EQ(0, DO(a, BORROW, self->sem, 1));
	ASSERT_EQ('+', take(self->in));
	ASSERT_EQ(0, epoll_ctl(epoll, EPOLL_CTL_ADD, self->in, &event));
	for (int way = 0; way < 3; way++) {
		ASSERT_EQ(0, epoll_wait(epoll, &event, 1, 0));
		if (way == 0)
			must(give(self->out, 1) == 1);
		else if (way == 1)
			must(!monsync_up(self->sem, 1));
		else
			puppet_kill(a);
		ASSERT_EQ(1, epoll_wait(epoll, &event, 1, PATIENCE_MS));
		ASSERT_EQ(0, monsync_down(self->sem, 1, MONSYNC_NOWAIT));
	}
}

TEST(only_a_semaphore_has_tokens)
{
	int fd = monsync_fd(new_monitor(0));

	ASSERT_EQ(-EINVAL, take(fd));
	ASSERT_EQ(-EINVAL, give(fd, 1));
	ASSERT_EQ(POLLERR, events(fd));
}

TEST_HARNESS_MAIN
