// SPDX-License-Identifier: GPL-2.0
/* Queues with slots. step_test.c kills and stops their users at every instruction. */
#include <fcntl.h>
#include <linux/seccomp.h>
#include <stdatomic.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/ptrace.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <sys/wait.h>

#include "support/suite.h"
#include "support/system.h"
#include "support/tasks.h"

#define SLOTS	3
#define ROOM	40

static struct monsync_queue *queue;
static struct monsync *obj;
static struct monsync_message held[2];	/* each process has its own */

static void open_queue(const char *name, uint32_t count, uint64_t message_size)
{
	must(!monsync_queue_open(&queue, name, MONSYNC_CREATE | MONSYNC_TEMPORARY,
				 &(struct monsync_attr){ .count = count, .message_size = message_size }));
	obj = monsync_queue_monitor(queue);
}

static struct monsync_queue_info fullness(void)
{
	struct monsync_queue_info info;

	must(!monsync_queue_inspect(queue, &info));
	return info;
}

/* A message is a positive int. An action that receives a message returns its value, or an error. */
enum { PUT, GET, GET_NOTHING, RESERVE, COMMIT, TAKE_ONE, DONE, GIVE_UP, PUT_BACK, SHUT_DOWN, CLOSE };

static int act(int action, int number, int which, uint64_t deadline)
{
	struct monsync_message *message = &held[which];
	size_t size;

	switch (action) {
	case PUT:
		return monsync_queue_put(queue, &number, sizeof(number), deadline);
	case GET:
	case GET_NOTHING:
		return monsync_queue_get(queue, &number, action == GET ? sizeof(number) : 0, &size,
					 deadline) ?: number;
	case RESERVE:
		return monsync_queue_reserve(queue, message, deadline);
	case COMMIT:
		*(int *)message->bytes = number;
		return monsync_queue_commit(queue, message, sizeof(number));
	case TAKE_ONE:
		return monsync_queue_take(queue, message, deadline) ?: *(int *)message->bytes;
	case DONE:
		return monsync_queue_done(queue, message);
	case GIVE_UP:
		return monsync_queue_cancel(queue, message);
	case PUT_BACK:
		return monsync_queue_put_back(queue, message);
	case SHUT_DOWN:
		return monsync_queue_shutdown(queue);
	default:
		monsync_queue_close(queue);
		return 0;
	}
}

static int puppet_act(const struct call *c)
{
	return act(c->what, c->n % 1000, c->n / 1000, c->deadline);
}

/* DO(p, Q(PUT, 7)), or I(PUT, 7) for the test itself. OTHER picks held[1]. */
#define Q(action, ...)	FUNCTION, obj, __VA_OPT__((__VA_ARGS__) +) 0, .what = (enum op)(action), .function = puppet_act
#define I(...)		perform(LIBRARY, CALL(Q(__VA_ARGS__)))
#define OTHER		1000
#define CLIENT(name)	puppet_process(name, LIBRARY)

FIXTURE(slots) {};

FIXTURE_SETUP(slots)
{
	open_queue(own_name(), SLOTS, ROOM);
}

FIXTURE_TEARDOWN(slots)
{
	puppets_end();
}

/* Opening */

TEST(bad_arguments_are_refused)
{
	static const struct monsync_attr good = { .count = 1, .message_size = 1 }, bad[] = {
		{ .count = 1 }, { .message_size = 1 },
		{ .count = MONSYNC_MAX_SLOTS + 1, .message_size = 1 },
		{ .count = 1, .message_size = 1, .data_size = 64 },
		{ .count = 1, .message_size = 1, .undo_size = 64 },
	};
	const struct monsync_attr huge = { .count = 1, .message_size = 1ULL << 32 | 1 };
	struct monsync_queue_info info;

	for (int i = 0; i < ARRAY_SIZE(bad); i++)
		EXPECT_EQ(-EINVAL, monsync_queue_open(&queue, NULL, 0, &bad[i]));
	EXPECT_EQ(-ENOSPC, monsync_queue_open(&queue, NULL, 0, &huge));
	EXPECT_EQ(-EINVAL, monsync_queue_open(&queue, NULL, MONSYNC_FIFO, &good));
	EXPECT_EQ(-EINVAL, monsync_queue_open(&queue, NULL, MONSYNC_PRIORITY, &good));
	EXPECT_EQ(-EINVAL, monsync_monitor_open(&obj, NULL, 0, &(struct monsync_attr){ .message_size = 1 }));
	open_queue(NULL, 1, 1);
	EXPECT_EQ(-EINVAL, monsync_queue_reserve(queue, NULL, MONSYNC_NOWAIT));
	EXPECT_EQ(-EINVAL, monsync_queue_take(queue, NULL, MONSYNC_NOWAIT));
	EXPECT_EQ(-EINVAL, monsync_queue_done(queue, NULL));
	EXPECT_EQ(-EINVAL, monsync_queue_put(queue, NULL, 1, MONSYNC_NOWAIT));
	EXPECT_EQ(-EINVAL, monsync_queue_inspect_slots(queue, &info, NULL, 1));
	EXPECT_EQ(-EINVAL, monsync_enter(obj, MONSYNC_NOWAIT));
}

TEST(a_byte_queue_has_no_slots)
{
	struct monsync_queue_info info;

	ASSERT_EQ(0, monsync_queue_open(&queue, NULL, 0, NULL));
	EXPECT_EQ(-EINVAL, monsync_queue_commit(queue, held, 0));
	EXPECT_EQ(-EINVAL, monsync_queue_inspect_slots(queue, &info, NULL, 0));
	for (int action = RESERVE; action <= SHUT_DOWN; action++)
		if (action != COMMIT)
			EXPECT_EQ(-EINVAL, I(action));
	EXPECT_EQ(0, fullness().slots);
}

TEST_F(slots, a_name_leads_to_the_same_messages_if_the_sizes_match)
{
	const struct monsync_attr more = { .count = SLOTS + 1, .message_size = ROOM };
	const struct monsync_attr longer = { .count = SLOTS, .message_size = ROOM + 1 };

	ASSERT_EQ(0, I(PUT, 5));
	EXPECT_EQ(-EPROTOTYPE, monsync_queue_open(&queue, own_name(), MONSYNC_CREATE, NULL));
	EXPECT_EQ(-EPROTOTYPE, monsync_queue_open(&queue, own_name(), MONSYNC_CREATE, &more));
	EXPECT_EQ(-EPROTOTYPE, monsync_queue_open(&queue, own_name(), MONSYNC_CREATE, &longer));
	EXPECT_EQ(-EPROTOTYPE, monsync_monitor_open(&obj, own_name(), 0, NULL));
	ASSERT_EQ(0, monsync_queue_open(&queue, own_name(), 0, NULL));
	EXPECT_EQ(5, I(GET));
}

TEST_F(slots, a_read_only_handle_sees_who_has_what_and_changes_nothing)
{
	struct puppet *a = CLIENT("A"), *b = CLIENT("B");
	struct monsync_queue_info info;
	struct monsync_slot slots[SLOTS];

	ASSERT_EQ(0, I(PUT, 1) ?: I(PUT, 2) ?: DO(b, Q(RESERVE)));
	ASSERT_EQ(1, DO(a, Q(TAKE_ONE)));
	ASSERT_EQ(0, monsync_queue_from_monitor(&queue, open_named(own_name(), MONSYNC_READ_ONLY)));
	ASSERT_EQ(0, monsync_queue_inspect_slots(queue, &info, slots, SLOTS));
	EXPECT_TRUE(info.messages == 1 && info.taken == 1 && info.reserved_slots == 1 && info.slots == SLOTS);
	EXPECT_TRUE(info.used == SLOTS * ROOM && info.capacity == info.used && info.largest == ROOM);
	EXPECT_TRUE(slots[0].number == 0 && slots[0].pid == a->pid && slots[0].deliveries == 1);
	EXPECT_TRUE(slots[1].number == 2 && slots[1].pid == b->pid && !slots[1].deliveries);

	puppet_kill(a);
	puppet_kill(b);
	EXPECT_TRUE(fullness().messages == 2 && fullness().used == 2 * ROOM);
	EXPECT_EQ(-EBADF, I(PUT, 1));
	EXPECT_EQ(-EBADF, I(TAKE_ONE));
	EXPECT_EQ(-EBADF, I(SHUT_DOWN));
	EXPECT_EQ(-EBADF, monsync_queue_poll_get(queue));
}

/* Messages */

TEST(every_count_and_size_goes_round_in_order_and_aligned)
{
	for (uint32_t count = 1; count <= 9; count++) {
		open_queue(NULL, count, 3 + count * 5);
		for (int lap = 0; lap < 5; lap++) {
			for (int i = 1; i <= count; i++)
				ASSERT_EQ(0, I(PUT, i));
			ASSERT_EQ(-ETIMEDOUT, I(PUT, 1));
			for (int i = 1; i <= count; i++) {
				ASSERT_EQ(i, I(TAKE_ONE));
				ASSERT_EQ(0, (uintptr_t)held->bytes % _Alignof(max_align_t));
				ASSERT_TRUE(held->size == sizeof(int) && held->deliveries == 1);
				ASSERT_EQ(0, I(DONE));
			}
			ASSERT_EQ(-ETIMEDOUT, I(GET));
		}
		monsync_queue_close(queue);
	}
}

TEST_F(slots, order_is_that_of_the_commits)
{
	ASSERT_EQ(0, I(RESERVE) ?: I(RESERVE, OTHER));
	EXPECT_EQ(ROOM, held->size);
	EXPECT_EQ(-ETIMEDOUT, I(GET));
	ASSERT_EQ(0, I(COMMIT, OTHER + 2) ?: I(PUT, 3) ?: I(COMMIT, 1));
	EXPECT_EQ(2, I(GET));
	EXPECT_EQ(3, I(GET));
	EXPECT_EQ(1, I(GET));
}

TEST_F(slots, what_does_not_fit_changes_nothing)
{
	char bytes[ROOM + 1] = "";
	size_t size;

	EXPECT_EQ(-EMSGSIZE, monsync_queue_put(queue, bytes, ROOM + 1, MONSYNC_FOREVER));
	EXPECT_EQ(-EMSGSIZE, monsync_queue_poll_put(queue, ROOM + 1));
	ASSERT_EQ(0, I(RESERVE));
	EXPECT_EQ(-EMSGSIZE, monsync_queue_commit(queue, held, ROOM + 1));
	ASSERT_EQ(0, monsync_queue_commit(queue, held, ROOM));
	EXPECT_EQ(-EMSGSIZE, monsync_queue_get(queue, bytes, ROOM - 1, &size, MONSYNC_NOWAIT));
	EXPECT_EQ(ROOM, size);
	ASSERT_EQ(0, monsync_queue_take(queue, held, MONSYNC_NOWAIT));
	EXPECT_EQ(1, held->deliveries);
	ASSERT_EQ(0, monsync_queue_put(queue, NULL, 0, MONSYNC_NOWAIT));
	ASSERT_EQ(0, monsync_queue_get(queue, NULL, 0, &size, MONSYNC_NOWAIT));
	EXPECT_EQ(0, size);
}

TEST_F(slots, a_cancel_frees_a_slot_or_returns_its_message_to_the_back)
{
	ASSERT_EQ(0, I(PUT, 1) ?: I(PUT, 2) ?: I(RESERVE) ?: I(GIVE_UP));
	ASSERT_EQ(1, I(TAKE_ONE));
	ASSERT_EQ(0, I(PUT, 3) ?: I(GIVE_UP));
	EXPECT_EQ(2, I(GET));
	EXPECT_EQ(3, I(GET));
	EXPECT_EQ(1, I(TAKE_ONE));
	EXPECT_EQ(2, held->deliveries);
}

TEST_F(slots, a_message_that_is_put_back_keeps_its_position_and_its_count)
{
	struct puppet *a = CLIENT("A");

	ASSERT_EQ(0, I(PUT, 1) ?: I(PUT, 2) ?: I(RESERVE));
	EXPECT_EQ(-EPERM, I(PUT_BACK));
	ASSERT_EQ(0, I(COMMIT, 3));
	ASSERT_EQ(1, I(TAKE_ONE));
	ASSERT_EQ(2, I(TAKE_ONE, OTHER));
	ASSERT_EQ(0, I(PUT_BACK, OTHER) ?: I(PUT_BACK));
	EXPECT_EQ(3, fullness().messages);
	EXPECT_EQ(1, I(TAKE_ONE, OTHER));
	EXPECT_EQ(1, held[1].deliveries);
	EXPECT_EQ(-EPERM, I(DONE));
	EXPECT_EQ(2, I(GET));
	EXPECT_EQ(3, I(GET));

	ASSERT_TRUE(BLOCKS(a, Q(GET)));
	ASSERT_EQ(0, I(PUT_BACK, OTHER));
	EXPECT_EQ(1, puppet_result(a));
}

/* The messages first go round the ring some way, so that their slots are in another order. */
static void fill_with_numbers(uint32_t count)
{
	open_queue(NULL, count, sizeof(int));
	for (uint32_t i = 0; i < count / 3; i++)
		must(!act(PUT, 1, 0, MONSYNC_NOWAIT) && act(GET, 0, 0, MONSYNC_NOWAIT) == 1);
	for (uint32_t i = 1; i <= count; i++)
		must(!act(PUT, i, 0, MONSYNC_NOWAIT));
}

/* Takes @count messages, puts some of them back in a random order, and dies with the rest. */
static void take_a_batch_and_die(uint32_t count)
{
	struct monsync_message *batch = calloc(count, sizeof(*batch));

	for (uint32_t i = 0; i < count; i++)
		must(!monsync_queue_take(queue, &batch[i], MONSYNC_NOWAIT));
	for (uint32_t i = 0; i < count; i++)
		monsync_queue_put_back(queue, &batch[random() % count]);
	raise(SIGKILL);
}

TEST(messages_come_back_in_their_former_order)
{
	static const uint32_t counts[] = { 2, 8, 16, 17, 31, 256, 257, 5000, 50000 };
	int status;

	for (int i = 0; i < ARRAY_SIZE(counts); i++) {
		fill_with_numbers(counts[i]);
		for (uint32_t batch = counts[i] - 1; batch > counts[i] / 4; batch /= 2) {
			if (!fork())
				take_a_batch_and_die(batch);
			ASSERT_TRUE(wait(&status) > 0 && WTERMSIG(status) == SIGKILL);
		}
		for (int number = 1; number <= counts[i]; number++)
			ASSERT_EQ(number, I(GET));
		ASSERT_EQ(-ETIMEDOUT, I(GET));
		monsync_queue_close(queue);
	}
}

TEST(a_slot_is_finished_once_and_only_in_the_way_that_it_is_held)
{
	open_queue(NULL, 1, ROOM);
	EXPECT_EQ(-EPERM, I(GIVE_UP));
	ASSERT_EQ(0, I(RESERVE));
	EXPECT_EQ(-EPERM, I(DONE));
	ASSERT_EQ(0, I(COMMIT, 1));
	EXPECT_EQ(-EPERM, I(COMMIT, 1));
	EXPECT_EQ(-EPERM, I(GIVE_UP));
	ASSERT_EQ(1, I(TAKE_ONE));
	EXPECT_EQ(-EPERM, I(COMMIT, 1));
	ASSERT_EQ(0, I(DONE) ?: I(PUT, 2));

	/* The old message is not mistaken for the same slot's next message, or for a message of another queue. */
	ASSERT_EQ(2, I(TAKE_ONE, OTHER));
	EXPECT_EQ(-EPERM, I(DONE));
	open_queue(NULL, 1, ROOM);
	ASSERT_EQ(0, I(PUT, 3));
	ASSERT_EQ(3, I(TAKE_ONE, OTHER));
	EXPECT_EQ(-EPERM, I(DONE));
}

/* In strict mode, any system call but read, write and exit kills the caller. */
TEST_F(slots, no_system_call_is_made_while_nobody_waits)
{
	struct puppet *earlier = CLIENT("E");
	int status;

	/* A waiter that has left again must not cost a later put a wake-up. */
	ASSERT_TRUE(SLEEPS(earlier, Q(GET)));
	puppet_signal(earlier, SIG_INTERRUPT);
	ASSERT_EQ(-EINTR, puppet_result(earlier));
	if (!fork()) {
		must(I(GET) == -ETIMEDOUT && !prctl(PR_SET_SECCOMP, SECCOMP_MODE_STRICT));
		for (int i = 1; i < 100; i++) {
			must(!I(PUT, i) && I(GET) == i && !I(RESERVE) && !I(COMMIT, i));
			must(I(TAKE_ONE) == i && !I(GIVE_UP) && I(TAKE_ONE) == i && !I(DONE));
		}
		syscall(SYS_exit, I(GET) != -ETIMEDOUT);
	}
	ASSERT_GT(wait(&status), 0);
	EXPECT_EQ(0, status);
}

/* Who owns a slot */

TEST_F(slots, any_thread_may_finish_a_slot_and_no_child_may)
{
	struct puppet *a = CLIENT("A"), *thread = puppet_thread_of(a, "T"), *child;

	ASSERT_EQ(0, I(PUT, 1));
	ASSERT_EQ(1, DO(thread, Q(TAKE_ONE)));
	puppet_exit(thread);
	child = puppet_child_of(a, "C");
	EXPECT_EQ(-EPERM, DO(child, Q(DONE)));
	EXPECT_EQ(-ETIMEDOUT, DO(child, Q(GET)));
	EXPECT_EQ(-EPERM, DO(child, Q(DONE)));
	puppet_kill(child);
	EXPECT_EQ(-ETIMEDOUT, I(GET));
	EXPECT_EQ(0, DO(a, Q(DONE)));
}

TEST_F(slots, what_the_dead_had_comes_first_and_their_reservations_are_freed)
{
	struct puppet *a = CLIENT("A");

	ASSERT_EQ(0, I(PUT, 1) ?: I(PUT, 2) ?: DO(a, Q(RESERVE, OTHER)));
	ASSERT_EQ(1, DO(a, Q(TAKE_ONE)));
	puppet_kill(a);
	ASSERT_EQ(0, I(PUT, 3));
	EXPECT_EQ(1, I(TAKE_ONE));
	EXPECT_EQ(2, held->deliveries);
	EXPECT_EQ(2, I(GET));
	EXPECT_EQ(3, I(GET));
}

TEST_F(slots, a_sleeper_wakes_for_each_message_and_slot_of_the_dead)
{
	struct puppet *a = CLIENT("A"), *b = CLIENT("B"), *c = CLIENT("C"), *d = CLIENT("D");

	ASSERT_EQ(0, I(PUT, 1) ?: I(PUT, 2) ?: DO(d, Q(RESERVE)));
	ASSERT_EQ(3, DO(a, Q(TAKE_ONE)) + DO(a, Q(TAKE_ONE, OTHER)));
	ASSERT_TRUE(BLOCKS(b, Q(TAKE_ONE)) && BLOCKS(c, Q(TAKE_ONE)));
	puppet_kill(a);
	EXPECT_EQ(3, puppet_result(b) + puppet_result(c));
	ASSERT_TRUE(BLOCKS(b, Q(RESERVE, OTHER)));
	puppet_kill(d);
	EXPECT_EQ(0, puppet_result(b));
}

TEST_F(slots, a_close_returns_reserved_and_taken_slots_and_with_none_costs_nobody_a_pass)
{
	const struct monsync_page *page = map_object(monsync_fd(obj), PAGE, MONSYNC_MAP_PAGE);
	struct puppet *a = CLIENT("A"), *b = CLIENT("B"), *c = CLIENT("C");

	ASSERT_EQ(0, DO(a, Q(PUT, 1)) ?: DO(a, Q(CLOSE)));
	EXPECT_EQ(0, page->ends);
	ASSERT_EQ(1, DO(b, Q(TAKE_ONE)));
	ASSERT_TRUE(BLOCKS(c, Q(GET)));
	ASSERT_EQ(0, DO(b, Q(CLOSE)));
	EXPECT_EQ(1, puppet_result(c));
}

/* One thread takes a message and another puts it back, so the two threads' counters are 0 only in sum. */
TEST_F(slots, a_process_that_ends_with_no_slot_costs_nobody_a_pass)
{
	const struct monsync_page *page = map_object(monsync_fd(obj), PAGE, MONSYNC_MAP_PAGE);
	struct puppet *a = CLIENT("A"), *b = CLIENT("B"), *thread = puppet_thread_of(b, "T");

	ASSERT_EQ(0, DO(a, Q(PUT, 1)) ?: DO(a, Q(RESERVE)) ?: DO(a, Q(GIVE_UP)));
	puppet_exit(a);
	ASSERT_EQ(1, DO(b, Q(TAKE_ONE)));
	ASSERT_EQ(0, DO(thread, Q(PUT_BACK)));
	ASSERT_EQ(1, DO(thread, Q(GET)));
	ASSERT_TRUE(BLOCKS(b, Q(GET)));
	puppet_kill(b);
	EXPECT_EQ(0, page->ends);
}

static long page_faults(void)
{
	struct rusage usage;

	must(!getrusage(RUSAGE_SELF, &usage));
	return usage.ru_minflt;
}

TEST(slots_that_were_never_used_are_never_touched)
{
	struct puppet *a;
	long before;

	open_queue(NULL, 1 << 20, sizeof(int));
	a = CLIENT("A");
	ASSERT_EQ(0, I(PUT, 1));
	ASSERT_EQ(1, DO(a, Q(TAKE_ONE)));
	puppet_kill(a);
	before = page_faults();
	EXPECT_EQ(1, I(GET));
	EXPECT_EQ(0, fullness().messages);
	EXPECT_EQ(-EPIPE, I(SHUT_DOWN) ?: I(GET));
	EXPECT_GT(40, page_faults() - before);
}

/* The annex's address in this process, which a puppet inherits. */
static char *annex_of_queue(void)
{
	size_t size;
	char *data = monsync_data(obj, &size);
	struct monsync_ioc_info info;
	unsigned long start, offset;

	must(!raw_ioctl(monsync_fd(obj), MONSYNC_IOC_INFO, (uintptr_t)&info));
	for (const char *line = text_of("/proc/self/maps"); line; line = strchr(line + 1, '\n'))
		if (sscanf(line, "%lx-%*x rw-s %lx", &start, &offset) == 2 && start != (uintptr_t)data &&
		    offset == info.annex_offset - MONSYNC_MAP_DATA)
			return (char *)start;
	return data + (info.annex_offset - MONSYNC_MAP_DATA);
}

static int hide_records(const struct call *call)
{
	return or_errno(mprotect(annex_of_queue() + call->n * PAGE, PAGE, PROT_NONE));
}

/*
 * A pass goes from the last slot to the first. One caller is stopped halfway, and the next caller must
 * continue from there without revisiting any slot.
 */
TEST(callers_share_a_pass)
{
	const int per_page = PAGE / MONSYNC_SLOT_RECORD;
	struct puppet *dead, *held_up, *next;

	open_queue(NULL, 12 * per_page, sizeof(int));
	dead = CLIENT("D");
	held_up = CLIENT("C");
	next = CLIENT("N");
	ASSERT_EQ(0, DO(held_up, FUNCTION, .n = 4, .function = hide_records));
	ASSERT_EQ(0, DO(next, FUNCTION, .n = 8, .function = hide_records));
	ASSERT_EQ(0, I(PUT, 7));
	ASSERT_EQ(7, DO(dead, Q(TAKE_ONE)));
	for (int i = 0; i < 10 * per_page; i++)
		ASSERT_EQ(1, I(PUT, 1) ?: I(GET));
	puppet_kill(dead);
	must(!ptrace(PTRACE_SEIZE, held_up->pid, 0, 0));
	START(held_up, Q(GET));
	ASSERT_EQ(held_up->pid, waitpid(held_up->pid, NULL, 0));
	EXPECT_EQ(7, DO(next, Q(GET)));
	puppets_end();
}

TEST_F(slots, a_lost_descriptor_returns_reserved_and_taken_slots_and_fails_every_call)
{
	struct puppet *a = CLIENT("A");

	ASSERT_EQ(0, I(PUT, 1));
	ASSERT_EQ(1, I(TAKE_ONE));
	ASSERT_EQ(0, close(monsync_fd(obj)));
	for (int action = PUT; action <= SHUT_DOWN; action++)
		EXPECT_EQ(-EBADF, I(action, 1));
	EXPECT_EQ(1, DO(a, Q(GET)));
}

TEST_F(slots, a_client_that_has_only_a_copy_of_its_descriptor_leaves_the_dead_to_others)
{
	struct puppet *dead = CLIENT("D"), *survivor = CLIENT("H");

	ASSERT_EQ(0, I(PUT, 1));
	ASSERT_EQ(1, DO(dead, Q(TAKE_ONE)));
	ASSERT_LE(0, fcntl(monsync_fd(obj), F_DUPFD, 500));
	ASSERT_EQ(0, close(monsync_fd(obj)));
	puppet_kill(dead);
	EXPECT_EQ(-EBADF, I(GET));
	EXPECT_EQ(1, DO(survivor, Q(GET)));
}

TEST_F(slots, a_client_that_could_not_wake_a_consumer_puts_no_more)
{
	struct puppet *a = CLIENT("A");
	int copy = fcntl(monsync_fd(obj), F_DUPFD, 500);

	ASSERT_TRUE(BLOCKS(a, Q(GET)));
	ASSERT_EQ(0, I(RESERVE) ?: close(monsync_fd(obj)));
	ASSERT_EQ(0, I(PUT, 1));
	EXPECT_EQ(-EBADF, I(PUT, 2));
	EXPECT_EQ(-EBADF, I(COMMIT, 3));
	ASSERT_EQ(0, close(copy));
	EXPECT_EQ(1, puppet_result(a));
}

/* A page fault interrupts the producer's copy. Meanwhile the producer loses its slot to another process. */
static struct puppet *successor;
static char *guarded;

static void lose_the_slot(int sig)
{
	must(!close(monsync_fd(obj)) && !DO(successor, Q(RESERVE)));
	must(!mprotect(guarded, PAGE, PROT_READ));
}

TEST(a_put_that_outlasts_its_descriptor_does_not_take_the_slot_from_another)
{
	open_queue(NULL, 1, ROOM);
	successor = CLIENT("S");
	guarded = mmap(NULL, PAGE, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
	signal(SIGSEGV, lose_the_slot);
	EXPECT_EQ(-EBADF, monsync_queue_put(queue, guarded, ROOM, MONSYNC_NOWAIT));
	EXPECT_EQ(0, DO(successor, Q(COMMIT, 7)));
	EXPECT_EQ(7, DO(successor, Q(GET)));
	puppets_end();
}

static int stay_busy(const struct call *call)
{
	struct monsync_ioc_join join;
	struct monsync_counter *counters;

	must(!raw_ioctl(monsync_fd(obj), MONSYNC_IOC_JOIN, (uintptr_t)&join));
	counters = map_object(monsync_fd(obj), PAGE, MONSYNC_MAP_COUNTERS);
	counters->shared++;
	return 0;
}

/* Restoring the whole annex except the slot's record simulates a death halfway through the cancel. */
TEST(a_message_that_was_half_returned_does_not_pass_for_the_slots_next)
{
	const size_t size = MONSYNC_SLOTS_ANNEX(1);
	struct monsync_ioc_info info;
	char *annex, *before = malloc(size);
	struct puppet *a;

	open_queue(NULL, 1, ROOM);
	a = CLIENT("A");
	ASSERT_EQ(0, I(PUT, 1) ?: raw_ioctl(monsync_fd(obj), MONSYNC_IOC_INFO, (uintptr_t)&info));
	annex = map_object(monsync_fd(obj), size, info.annex_offset);
	ASSERT_EQ(1, DO(a, Q(TAKE_ONE)));
	memcpy(before, annex, size);
	ASSERT_EQ(0, DO(a, Q(GIVE_UP)) ?: DO(a, FUNCTION, .function = stay_busy));
	memcpy(before + MONSYNC_SLOTS_HEADER, annex + MONSYNC_SLOTS_HEADER, MONSYNC_SLOT_RECORD);
	memcpy(annex, before, size);
	puppet_kill(a);

	ASSERT_EQ(1, I(TAKE_ONE));
	ASSERT_EQ(0, I(DONE) ?: I(PUT, 2));
	ASSERT_EQ(2, I(TAKE_ONE, OTHER));
	EXPECT_EQ(-EPERM, I(DONE));
	EXPECT_EQ(0, I(DONE, OTHER));
}

/* Waiting */

TEST_F(slots, deadlines_pass_when_it_is_empty_or_full)
{
	EXPECT_EQ(-ETIMEDOUT, act(TAKE_ONE, 0, 0, SOON));
	for (int i = 1; i <= SLOTS; i++)
		ASSERT_EQ(0, act(PUT, i, 0, 1));
	EXPECT_EQ(-ETIMEDOUT, act(RESERVE, 0, 0, SOON));
	EXPECT_EQ(1, act(GET, 0, 0, 1));
	ASSERT_STATE("", obj);
}

TEST_F(slots, each_message_wakes_one_consumer_and_each_slot_one_producer)
{
	struct puppet *a = CLIENT("A"), *b = CLIENT("B");

	ASSERT_TRUE(BLOCKS(a, Q(GET)) && BLOCKS(b, Q(GET)));
	ASSERT_EQ(0, I(PUT, 1));
	EXPECT_EQ(1, puppet_result(a));
	ASSERT_STATE("| B@0", obj);
	ASSERT_EQ(0, I(PUT, 2));
	EXPECT_EQ(2, puppet_result(b));

	ASSERT_EQ(0, I(PUT, 3) ?: I(PUT, 4) ?: I(RESERVE));
	ASSERT_TRUE(BLOCKS(a, Q(PUT, 5)) && BLOCKS(b, Q(PUT, 6)));
	ASSERT_EQ(0, I(GIVE_UP));
	EXPECT_EQ(0, puppet_result(a));
	ASSERT_STATE("| B@1", obj);
	EXPECT_EQ(3, I(GET));
	EXPECT_EQ(0, puppet_result(b));
}

TEST_F(slots, a_consumer_that_cannot_use_its_wake_up_passes_it_on)
{
	struct puppet *small = CLIENT("S"), *stopped = CLIENT("T"), *b = CLIENT("B");

	ASSERT_TRUE(BLOCKS(small, Q(GET_NOTHING)) && BLOCKS(stopped, Q(GET)) && BLOCKS(b, Q(GET)));
	puppet_stop(stopped);
	ASSERT_EQ(0, I(PUT, 1));
	EXPECT_EQ(-EMSGSIZE, puppet_result(small));
	EXPECT_EQ(1, puppet_result(b));
}

TEST_F(slots, a_handler_interrupts_a_wait_unless_it_restarts)
{
	struct puppet *a = CLIENT("A");

	ASSERT_TRUE(BLOCKS(a, Q(GET)));
	puppet_signal(a, SIG_INTERRUPT);
	EXPECT_EQ(-EINTR, puppet_result(a));
	ASSERT_TRUE(BLOCKS(a, Q(GET)));
	puppet_hold_in_handler(a, SIG_RESTART);
	ASSERT_EQ(0, I(PUT, 1));
	puppet_leave_handler(a);
	EXPECT_EQ(1, puppet_result(a));
}

TEST_F(slots, descriptors_tell_of_a_message_of_room_of_a_death_and_of_the_end)
{
	struct puppet *a = CLIENT("A");
	int fd = monsync_queue_poll_get(queue);

	EXPECT_FALSE(is_readable(fd, 0));
	EXPECT_TRUE(is_readable(monsync_queue_poll_put(queue, ROOM), PATIENCE_MS));
	ASSERT_TRUE(BLOCKS(a, Q(TAKE_ONE)));
	ASSERT_EQ(0, I(PUT, 1));
	EXPECT_TRUE(is_readable(fd, PATIENCE_MS));
	EXPECT_EQ(1, puppet_result(a));

	fd = monsync_queue_poll_get(queue);
	EXPECT_FALSE(is_readable(fd, 0));
	puppet_kill(a);
	EXPECT_TRUE(is_readable(fd, PATIENCE_MS));
	EXPECT_TRUE(is_readable(monsync_queue_poll_get(queue), PATIENCE_MS));

	ASSERT_EQ(0, I(RESERVE) ?: I(RESERVE, OTHER));
	fd = monsync_queue_poll_put(queue, 0);
	EXPECT_FALSE(is_readable(fd, 0));
	EXPECT_EQ(1, I(GET));
	EXPECT_TRUE(is_readable(fd, PATIENCE_MS));

	fd = monsync_queue_poll_get(queue);
	ASSERT_EQ(0, I(SHUT_DOWN));
	EXPECT_TRUE(is_readable(fd, PATIENCE_MS));
}

TEST_F(slots, a_descriptor_is_readable_as_soon_as_the_message_is_there)
{
	for (int i = 0; i < 1000; i++) {
		int before = monsync_queue_poll_get(queue), after;

		ASSERT_EQ(0, I(PUT, 1));
		ASSERT_TRUE(is_readable(before, 0));
		after = monsync_queue_poll_get(queue);
		ASSERT_TRUE(is_readable(after, 0));
		ASSERT_EQ(1, I(GET));
		close(before);
		close(after);
	}
}

/* The end of the stream */

TEST_F(slots, a_shutdown_stops_the_producers_and_lets_the_consumers_finish)
{
	struct puppet *a = CLIENT("A");

	ASSERT_EQ(0, I(PUT, 1) ?: I(PUT, 2) ?: I(RESERVE));
	ASSERT_TRUE(BLOCKS(a, Q(PUT, 3)));
	ASSERT_EQ(0, I(SHUT_DOWN) ?: I(SHUT_DOWN));
	EXPECT_EQ(-EPIPE, puppet_result(a));
	EXPECT_EQ(-EPIPE, I(COMMIT, 4));
	EXPECT_TRUE(fullness().shut_down && fullness().reserved_slots == 1);
	EXPECT_EQ(1, I(GET));
	EXPECT_EQ(-EPIPE, I(RESERVE, OTHER));
	EXPECT_EQ(2, I(GET));
	EXPECT_EQ(-EPIPE, I(GET));
	EXPECT_EQ(0, I(GIVE_UP));
}

TEST_F(slots, the_stream_ends_only_once_no_message_can_come_back)
{
	struct puppet *a = CLIENT("A"), *b = CLIENT("B"), *c = CLIENT("C"), *d = CLIENT("D");

	ASSERT_EQ(0, I(PUT, 1) ?: I(SHUT_DOWN));
	ASSERT_EQ(1, DO(a, Q(TAKE_ONE)));
	EXPECT_EQ(-ETIMEDOUT, I(GET));
	ASSERT_TRUE(BLOCKS(b, Q(TAKE_ONE)));
	puppet_kill(a);
	ASSERT_EQ(1, puppet_result(b));
	ASSERT_TRUE(BLOCKS(c, Q(TAKE_ONE)));
	ASSERT_EQ(0, DO(b, Q(GIVE_UP)));
	ASSERT_EQ(1, puppet_result(c));
	ASSERT_TRUE(BLOCKS(b, Q(GET)) && BLOCKS(d, Q(GET)));
	EXPECT_EQ(-EPIPE, DO(c, Q(TAKE_ONE, OTHER), .deadline = MONSYNC_FOREVER));
	ASSERT_EQ(0, DO(c, Q(DONE)));
	EXPECT_EQ(-EPIPE, puppet_result(b));
	EXPECT_EQ(-EPIPE, puppet_result(d));
}

/*
 * On one CPU, A is woken for the last message, but runs only after another consumer has taken the message
 * and gone to sleep.
 */
TEST_F(slots, a_shutdown_reaches_a_consumer_that_was_woken_in_vain)
{
	struct puppet *a;

	puppets_share_one_cpu();
	a = CLIENT("A");
	ASSERT_LE(0, monsync_queue_poll_get(queue)); /* an older request, which is never closed */
	ASSERT_EQ(0, I(PUT, 1));
	ASSERT_EQ(1, DO(a, Q(TAKE_ONE)));
	ASSERT_TRUE(BLOCKS(a, Q(TAKE_ONE, OTHER)));
	ASSERT_EQ(0, I(PUT, 2) ?: I(SHUT_DOWN));
	ASSERT_EQ(2, I(GET));
	ASSERT_EQ(-ETIMEDOUT, act(GET, 0, 0, SOON));
	EXPECT_EQ(-EPIPE, puppet_result(a));
}

TEST_F(slots, an_idle_thread_waits_for_the_job_of_another_on_its_handle)
{
	struct puppet *busy = puppet_thread("B", LIBRARY), *idle = puppet_thread("I", LIBRARY);

	ASSERT_EQ(0, I(PUT, 1) ?: I(SHUT_DOWN));
	ASSERT_EQ(1, DO(busy, Q(TAKE_ONE)));
	EXPECT_EQ(-EPIPE, DO(busy, Q(GET), .deadline = MONSYNC_FOREVER));
	EXPECT_EQ(-ETIMEDOUT, DO(idle, Q(GET)));
	EXPECT_FALSE(is_readable(monsync_queue_poll_get(queue), 0));

	/* Once another thread has finished its message, the taker is idle too. */
	ASSERT_EQ(0, I(PUT_BACK));
	ASSERT_EQ(1, I(TAKE_ONE));
	EXPECT_EQ(-ETIMEDOUT, DO(busy, Q(GET)));
	START(idle, Q(GET), .deadline = MONSYNC_FOREVER);
	ASSERT_TRUE(await_waiters(obj, 1));
	ASSERT_EQ(0, I(DONE));
	EXPECT_EQ(-EPIPE, puppet_result(idle));
}

TEST_F(slots, a_handle_for_any_thread_is_one_caller)
{
	ASSERT_EQ(0, monsync_queue_open(&queue, own_name(), MONSYNC_ANY_THREAD, NULL));
	ASSERT_EQ(0, I(PUT, 1) ?: I(SHUT_DOWN));
	ASSERT_EQ(1, DO(puppet_thread("T", LIBRARY), Q(TAKE_ONE)));
	EXPECT_EQ(-EPIPE, I(GET));
}

#define TASKS 3000

TEST(each_task_of_a_thread_is_a_caller)
{
	static struct monsync_message messages[TASKS];
	static uint64_t tasks[TASKS];

	fill_with_numbers(TASKS);
	ASSERT_EQ(0, I(SHUT_DOWN));
	for (int i = 0; i < TASKS; i++) {
		ASSERT_EQ(0, monsync_queue_take(queue, &messages[i], MONSYNC_NOWAIT));
		tasks[i] = monsync_queue_switch_task(0);
	}
	for (int i = 0; i < TASKS; i += 2)
		ASSERT_EQ(0, monsync_queue_done(queue, &messages[i]));
	for (int i = 0; i < TASKS; i++) {
		monsync_queue_switch_task(tasks[i]);
		ASSERT_EQ(i % 2 ? -EPIPE : -ETIMEDOUT, I(GET));
	}
}

/* Scale */

#define CROWD 1000

/* Each takes a message, and half of them die with it. */
TEST_F_TIMEOUT(slots, a_thousand_processes_finish_every_job, 300)
{
	atomic_int *finished = shared_memory(CROWD * sizeof(*finished));
	int status, number;

	open_queue(NULL, CROWD, ROOM);
	for (int i = 0; i < CROWD; i++) {
		pid_t pid = fork();

		ASSERT_LE(0, pid);
		if (pid)
			continue;
		prctl(PR_SET_PDEATHSIG, SIGKILL);
		while ((number = act(TAKE_ONE, 0, 0, MONSYNC_FOREVER)) > 0 && i % 2) {
			finished[number - 1]++;
			must(!I(DONE));
		}
		_exit(number < 0 && number != -EPIPE);
	}
	ASSERT_TRUE(eventually(info_of(obj).waiters == CROWD));
	for (int i = 1; i <= CROWD; i++)
		ASSERT_EQ(0, act(PUT, i, 0, MONSYNC_NOWAIT));
	ASSERT_EQ(0, I(SHUT_DOWN));
	for (int i = 0; i < CROWD; i++)
		ASSERT_TRUE(wait(&status) > 0 && !status);
	for (int i = 0; i < CROWD; i++)
		ASSERT_EQ(1, finished[i]);
}

#define THREADS 8
#define EACH	500

static atomic_long total;

static void *put_and_get(void *unused)
{
	for (int i = 1; i <= EACH; i++) {
		must(!act(PUT, i, 0, MONSYNC_FOREVER));
		total += act(GET, 0, 0, MONSYNC_FOREVER);
	}
	return NULL;
}

TEST_F(slots, threads_share_a_handle_from_its_first_call)
{
	pthread_t threads[THREADS];

	for (int i = 0; i < THREADS; i++)
		ASSERT_EQ(0, pthread_create(&threads[i], NULL, put_and_get, NULL));
	for (int i = 0; i < THREADS; i++)
		ASSERT_EQ(0, pthread_join(threads[i], NULL));
	EXPECT_EQ(THREADS * EACH * (EACH + 1) / 2, total);
}

TEST_HARNESS_MAIN
