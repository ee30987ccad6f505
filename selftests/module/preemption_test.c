// SPDX-License-Identifier: GPL-2.0
/* A thread can lose its CPU, or end, at the worst moment of a call. Each case arranges one such moment. */
#include <fcntl.h>
#include <linux/io_uring.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <sys/wait.h>

#include "support/suite.h"
#include "support/system.h"
#include "support/tasks.h"

#define CHAIN	48
#define HIGH	50

FIXTURE(preemption) {};
FIXTURE_SETUP(preemption) {}
FIXTURE_TEARDOWN(preemption) {}

/* As eventually(), for a real-time caller that must keep another thread off its CPU meanwhile. */
#define without_sleeping(condition) ({					\
	uint64_t end_ = monsync_after_ms(PATIENCE_MS / 4);		\
									\
	while (!(condition) && monsync_after_ms(0) < end_)		\
		;							\
	condition;							\
})

static int close_descriptor(const struct call *call)
{
	return or_errno(close(call->n));
}

#define CLOSE(fd) FUNCTION, .n = fd, .function = close_descriptor

static bool is_boosted(const struct puppet *p)
{
	return priority_of(p->pid, p->tid) == HIGH;
}

/*
 * Makes @closer remove a boost from a chain of owners. Returns true if @closer is now partway along the
 * chain, and so holds chain_lock.
 */
static bool catch_in_the_chain(struct puppet *closer, struct monsync *first, struct puppet **owners)
{
	int request = monsync_request_start(first, MONSYNC_ENTER, 1);

	must(request >= 0 && eventually(is_boosted(owners[CHAIN - 1])));
	START(closer, CLOSE(request));
	while (is_boosted(owners[0]))
		usleep(20);
	if (is_boosted(owners[CHAIN - 2]))
		return true;
	must(!puppet_result(closer));
	return false;
}

TEST_F(preemption, an_ordinary_thread_does_not_wait_for_one_that_is_applying_boosts)
{
	struct monsync *chain[CHAIN], *other = new_monitor(MONSYNC_PRIORITY);
	struct puppet *owners[CHAIN], *closer, *bystander;

	pin(0, 1);
	for (int i = CHAIN - 1; i >= 0; i--) {
		chain[i] = new_monitor(MONSYNC_PRIORITY);
		owners[i] = puppet_thread("O", IOCTLS);
		ASSERT_EQ(0, DO(owners[i], ENTER, chain[i]));
		ASSERT_TRUE(i == CHAIN - 1 || SLEEPS(owners[i], ENTER, chain[i + 1]));
	}
	bystander = puppet_thread("B", IOCTLS);
	ASSERT_EQ(0, DO(bystander, ENTER, other));
	pin(0, 0);
	closer = puppet_thread("C", IOCTLS);
	set_priority(0, HIGH);
	ASSERT_TRUE(eventually(catch_in_the_chain(closer, chain[0], owners)));
	START(bystander, LEAVE, other);
	EXPECT_TRUE(without_sleeping(puppet_returned(bystander)));
}

static int unshare_files(const struct call *call)
{
	return or_errno(unshare(CLONE_FILES));
}

#define UNSHARE FUNCTION, .function = unshare_files

static int start_request(const struct call *call)
{
	return monsync_request_start(call->obj, MONSYNC_DOWN, 1);
}

static int grow_table(const struct call *call)
{
	return dup2(STDIN_FILENO, call->n) < 0 ? -errno : 0;
}

static bool has_no_table(const struct puppet *p)
{
	return run_state_of(p) == 'Z';
}

/*
 * A close searches each thread's file table for another descriptor. The close is preempted after the first
 * table, which is then freed. The next thread's new table gets the same address, and has the only copy.
 */
TEST_F(preemption, a_file_table_at_a_reused_address_is_searched)
{
	const int size = 1000000;
	struct monsync *sem = new_sem(0, 0, 0);
	struct puppet *first, *second, *third, *closer;
	long long before;
	int request;

	allow_descriptors(size);
	pin(0, 0);
	first = puppet_process("A", LIBRARY);
	second = puppet_thread_of(first, "B");
	third = puppet_thread_of(first, "C");
	closer = puppet_thread_of(first, "D");
	request = DO(second, FUNCTION, sem, .function = start_request);
	ASSERT_EQ(0, DO(closer, UNSHARE) ?: DO(first, UNSHARE) ?: DO(first, CLOSE(request)));
	ASSERT_EQ(0, DO(first, FUNCTION, .n = size - 1, .function = grow_table));

	pin(closer->tid, 1);
	pin(0, 1);
	set_priority(0, HIGH);
	START(closer, CLOSE(request));
	/* Only the search of the large table keeps the CPU from the test for so long. */
	do {
		before = cpu_ns_of(first->pid);
		usleep(50);
	} while (!puppet_returned(closer) && cpu_ns_of(first->pid) - before < 1000000);
	START(first, FUNCTION, .function = end_thread);
	ASSERT_TRUE(without_sleeping(has_no_table(first)));
	START(second, UNSHARE);
	ASSERT_TRUE(without_sleeping(puppet_returned(second)));
	START(third, CLOSE(request));
	ASSERT_TRUE(without_sleeping(puppet_returned(third)));

	ASSERT_EQ(0, puppet_result(closer));
	EXPECT_EQ(1, info_of(sem).waiters);
	puppets_end();
}

/* Has io_uring write a token to each handle, one after the other, in the calling thread's name. */
static void *write_later(void *arg)
{
	struct io_uring_params params = { 0 };
	int ring = syscall(SYS_io_uring_setup, 64, &params), *fds = arg;
	char *queue = map_object(ring, params.sq_off.array + 64 * sizeof(uint32_t), IORING_OFF_SQ_RING);
	struct io_uring_sqe *entries = map_object(ring, 64 * sizeof(*entries), IORING_OFF_SQES);

	for (uint32_t i = 0; i < 64; i++) {
		entries[i] = (struct io_uring_sqe){
			.opcode = IORING_OP_WRITE, .flags = IOSQE_IO_HARDLINK, .fd = fds[i],
			.addr = (uintptr_t)"+", .len = 1
		};
		((uint32_t *)(queue + params.sq_off.array))[i] = i;
	}
	__atomic_store_n((uint32_t *)(queue + params.sq_off.tail), 64, __ATOMIC_RELEASE);
	must(syscall(SYS_io_uring_enter, ring, 64, 0, 0, NULL, 0) == 64);
	return NULL;
}

/* Each write makes a client, for a process that may be declared dead meanwhile. KASAN sees the rest. */
TEST_F(preemption, writes_that_outlast_their_process_leave_nothing_behind)
{
	struct monsync *sem = new_sem(0, 0, 0);
	int fds[64], status;

	for (int i = 0; i < ARRAY_SIZE(fds); i++)
		fds[i] = raw_ioctl(monsync_fd(sem), MONSYNC_IOC_REOPEN, 0);
	for (int round = 0; round < 100; round++) {
		pthread_t thread;

		if (!fork()) {
			must(!pthread_create(&thread, NULL, write_later, fds));
			write_later(fds);
			_exit(0);
		}
		ASSERT_TRUE(wait(&status) > 0 && !status);
	}
	ASSERT_STATE("", sem);
	EXPECT_EQ(0, info_of(sem).value);
}

TEST_HARNESS_MAIN
