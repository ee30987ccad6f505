// SPDX-License-Identifier: GPL-2.0
/*
 * Random ioctls, most of them nearly right, from several processes and threads. Half of the objects also
 * have their shared memory scribbled on. The other half must keep mutual exclusion and lose no token, even
 * when they share an ANY or ALL with a scribbled object.
 *
 * MONSYNC_SEED repeats each thread's choices, though not their interleaving. MONSYNC_FUZZ_CALLS is how
 * many calls each thread makes at least.
 */
#include <fcntl.h>
#include <sys/param.h>
#include <sys/resource.h>

#include "fuzz/fuzz.h"
#include "support/suite.h"

#define THREADS		3
#define ROUND_CALLS	500	/* then every thread and process ends, with all that it holds */
#define SPARE_ROUNDS	200	/* for the rarest ioctl, which works in about one of ten */
#define TOKENS		3
#define TOP_PRIORITY	10

static const struct monsync_ioc_create kinds[OBJECTS / 2] = {
	{ .kind = MONSYNC_MONITOR },
	{ .kind = MONSYNC_MONITOR, .flags = MONSYNC_HOARE | MONSYNC_PEEKABLE, .data_size = 8 },
	{ .kind = MONSYNC_MONITOR, .flags = MONSYNC_RECURSIVE | MONSYNC_FIFO },
	{ .kind = MONSYNC_MONITOR, .flags = MONSYNC_PRIORITY | MONSYNC_HOARE },
	{ .kind = MONSYNC_MONITOR, .flags = MONSYNC_PRIORITY, .data_size = 8,
	  .undo_size = UNDO_SIZE },
	{ .kind = MONSYNC_SEM },
	{ .kind = MONSYNC_SEM, .flags = MONSYNC_FIFO },
	{ .kind = MONSYNC_SEM, .flags = MONSYNC_PRIORITY },
	{ .kind = MONSYNC_RWLOCK, .flags = MONSYNC_PEEKABLE, .data_size = 8, .undo_size = UNDO_SIZE },
	{ .kind = MONSYNC_RWLOCK, .flags = MONSYNC_FIFO },
	{ .kind = MONSYNC_RWLOCK, .flags = MONSYNC_PREFER_READERS },
	{ .kind = MONSYNC_RWLOCK, .flags = MONSYNC_PREFER_WRITERS },
	{ .kind = MONSYNC_RWLOCK, .flags = MONSYNC_PRIORITY },
	{ .kind = MONSYNC_SET, .count = SET_LOCKS },
	{ .kind = MONSYNC_SET, .count = SET_LOCKS, .flags = MONSYNC_PREFER_WRITERS },
	{ .kind = MONSYNC_SET, .count = SET_LOCKS, .flags = MONSYNC_PRIORITY },
	{ .kind = MONSYNC_SLOTS, .count = QUEUE_SLOTS, .message_size = 1 },
	{ .kind = MONSYNC_BARRIER, .count = 2 },
	{ .kind = MONSYNC_SET, .count = SET_LOCKS, .data_size = 8, .undo_size = UNDO_SIZE },
	{ .kind = MONSYNC_SET, .count = SET_LOCKS, .flags = MONSYNC_MONITORS },
	{ .kind = MONSYNC_SET, .count = SET_LOCKS, .flags = MONSYNC_SEMAPHORES },
	{ .kind = MONSYNC_MONITOR, .flags = MONSYNC_QUEUE, .data_size = 8, .undo_size = UNDO_SIZE },
	{ .kind = MONSYNC_MONITOR, .flags = MONSYNC_QUEUE | MONSYNC_UNBOUNDED, .data_size = 8, .undo_size = UNDO_SIZE },
};

struct object objects[OBJECTS];
uint64_t *successes;
const char *names[2];

static void *fuzz_thread(void *seed)
{
	struct object *obj = objects;

	seed_thread(((uint64_t *)seed)[0], ((uint64_t *)seed)[1]);
	for (int i = 0; i < ROUND_CALLS; i++) {
		if (!i || one_in(16))
			obj = &objects[below(OBJECTS)];
		if (obj->scribbled && one_in(3))
			scribble(obj);
		if (one_in(50))
			change_priority();
		if (one_in(40))
			replace_handle(obj);
		else if (one_in(obj->kind == MONSYNC_SEM ? 5 : 50))
			use_as_pipe(obj);
		else
			call_something(obj);
	}
	return NULL;
}

static void on_signal(int sig)
{
}

/* A millisecond, or on a slow machine enough to leave the CPUs to the threads that fuzz. */
static void rest(void)
{
	static long used_us;
	struct timespec used;
	long turn_us;

	must(!clock_gettime(CLOCK_THREAD_CPUTIME_ID, &used));
	turn_us = used.tv_sec * 1000000 + used.tv_nsec / 1000 - used_us;
	used_us += turn_us;
	usleep(MAX(1000, 10 * turn_us));
}

/* Any call may wait for ever, so the first thread keeps interrupting the others. */
static void fuzz_process(uint64_t seed, uint64_t number)
{
	struct sigaction interrupt = { .sa_handler = on_signal };
	uint64_t seeds[THREADS][2];
	pthread_t threads[THREADS];
	int running = THREADS;

	must(!sigaction(SIG_INTERRUPT, &interrupt, NULL));
	for (int i = 0; i < THREADS; i++) {
		seeds[i][0] = seed;
		seeds[i][1] = number * THREADS + i;
		must(!pthread_create(&threads[i], NULL, fuzz_thread, seeds[i]));
	}
	must(!sched_setscheduler(0, SCHED_FIFO, &(struct sched_param){ TOP_PRIORITY }));
	while (running) {
		rest();
		for (int i = running - 1; i >= 0; i--)
			if (pthread_tryjoin_np(threads[i], NULL))
				pthread_kill(threads[i], SIG_INTERRUPT);
			else
				threads[i] = threads[--running];
	}
}

static bool fuzz_round(uint64_t seed, uint64_t round)
{
	bool passed = true;
	int status;

	for (int i = 0; i < PROCESSES; i++) {
		pid_t pid = fork();

		must(pid >= 0);
		if (!pid) {
			fuzz_process(seed, round * PROCESSES + i);
			_exit(0);
		}
	}
	while (wait(&status) > 0)
		passed &= !status;
	return passed;
}

static unsigned int anonymous_targets(uint32_t flags)
{
	if (flags & MONSYNC_MONITORS)
		return ON(MONITOR_SET) | ON(MONSYNC_MONITOR);
	return flags & MONSYNC_SEMAPHORES ? ON(SEM_SET) : flags & MONSYNC_UNBOUNDED ? ON(UNBOUNDED_QUEUE) : 0;
}

static void make_object(struct object *obj, size_t n)
{
	struct monsync_ioc_create args = kinds[n / 2];
	const char *name = tagged_name((char[]){ 'a' + n / 2, '0' + n % 2, '\0' });
	int fd;

	args.flags |= MONSYNC_F_TEMPORARY;
	args.value = args.kind == MONSYNC_SEM ? TOKENS : 0;
	args.max = args.kind == MONSYNC_SEM ? MAX_TOKENS : 0;
	obj->targets = ON(args.kind) | anonymous_targets(args.flags);
	obj->path = obj->targets & ON_ANONYMOUS ? NULL : node_path(name);
	fd = raw_create(obj->path ? name : NULL, args);
	map_for_scribbling(obj, fd);
	obj->fd = raw_ioctl(fd, MONSYNC_IOC_REOPEN, 0);
	obj->scribbled = n % 2;
	obj->tokens = shared_memory(sizeof(*obj->tokens));
	*obj->tokens = args.value;
}

/* The name of an ioctl that has yet to work, or NULL. */
static const char *untested(void)
{
	for (int i = 0; i < NR_IOCTLS; i++)
		if (!successes[i])
			return ioctl_specs[i].name;
	return NULL;
}

/* Otherwise no wait on a condition would sleep again. */
static void forget_the_lost(const struct object *obj, uint32_t count)
{
	for (uint32_t number = 0; count; number++) {
		must(number < MONSYNC_NR_MEMBERS);
		count -= !raw_ioctl(obj->fd, MONSYNC_IOC_FORGET, number);
	}
}

FIXTURE(fuzz) {
	uint64_t seed;
};

FIXTURE_SETUP(fuzz)
{
	self->seed = setting("MONSYNC_SEED", 1);
	fprintf(stderr, "# MONSYNC_SEED=%ju\n", (uintmax_t)self->seed);
}

FIXTURE_TEARDOWN(fuzz)
{
	puppets_end();
}

#define CALLS setting("MONSYNC_FUZZ_CALLS", 2000)

TEST_F_TIMEOUT(fuzz, random_calls_and_scribbles_harm_no_other_object, 120 + CALLS / 20)
{
	uint64_t round, deaths = 0, deadlocks = 0;

	must(!setrlimit(RLIMIT_RTPRIO, &(struct rlimit){ TOP_PRIORITY, TOP_PRIORITY }));
	act_as(ALICE);
	successes = shared_memory(NR_IOCTLS * sizeof(*successes));
	names[0] = tagged_name("first");
	names[1] = tagged_name("second");
	for (size_t i = 0; i < OBJECTS; i++)
		make_object(&objects[i], i);

	for (round = 0; round * ROUND_CALLS < CALLS || untested(); round++) {
		ASSERT_GT(CALLS / ROUND_CALLS + SPARE_ROUNDS, round)
			TH_LOG("%s never works", untested());
		ASSERT_TRUE(fuzz_round(self->seed, round));
		for (struct object *obj = objects; obj < objects + OBJECTS; obj++) {
			struct monsync_ioc_inspect now = { 0 };

			ASSERT_EQ(0, raw_ioctl(obj->fd, MONSYNC_IOC_INSPECT, (uintptr_t)&now));
			ASSERT_EQ(0, now.nr_holders + now.nr_waiters);
			if (!obj->scribbled && obj->kind != MONSYNC_BARRIER)
				ASSERT_EQ(*obj->tokens > 0 ? *obj->tokens : 0, now.value);
			ASSERT_EQ(0, now.nr_members);
			forget_the_lost(obj, now.nr_lost);
		}
	}
	for (struct object *obj = objects; obj < objects + OBJECTS; obj++) {
		struct monsync_info info = info_of(adopt_fd(obj->fd));

		deaths += info.deaths;
		deadlocks += info.deadlocks;
	}
	TH_LOG("%ju calls, %ju deaths, %ju deadlocks", round * ROUND_CALLS * THREADS * PROCESSES,
	       deaths, deadlocks);
}

static struct progress {
	uint64_t scribbles, calls;
} *progress;

static int scribble_for_ever(const struct call *call)
{
	struct object obj;

	map_for_scribbling(&obj, monsync_fd(call->obj));
	for (;; __atomic_add_fetch(&progress->scribbles, 1, __ATOMIC_RELAXED))
		scribble(&obj);
	return 0;
}

/* Whatever the results, it goes through every library call of every kind. */
static int call_for_ever(const struct call *call)
{
	for (;; __atomic_add_fetch(&progress->calls, 1, __ATOMIC_RELAXED)) {
		enum op op = one_in(4) ? SET_READ_LOCK + below(FUNCTION - SET_READ_LOCK) :
					 ENTER + below(MARK_CONSISTENT);

		perform(LIBRARY, CALL(op, call->obj, 1, call->deadline));
	}
	return 0;
}

static bool has_advanced(const struct progress *since)
{
	return __atomic_load_n(&progress->scribbles, __ATOMIC_RELAXED) > since->scribbles + 10000 &&
	       __atomic_load_n(&progress->calls, __ATOMIC_RELAXED) > since->calls + 1000;
}

TEST_F(fuzz, clients_of_a_page_under_constant_scribbling_stay_killable)
{
	struct monsync *victims[] = {
		new_monitor(0), new_monitor(MONSYNC_PRIORITY), new_sem(0, 1, 0), new_rwlock(0),
		new_set(0, SET_LOCKS), new_barrier(2),
	};
	struct monsync *bystander = new_monitor(0);

	progress = shared_memory(sizeof(*progress));
	for (size_t i = 0; i < ARRAY_SIZE(victims); i++) {
		struct progress since = *progress;
		struct puppet *p[3];
		int status;

		for (size_t j = 0; j < ARRAY_SIZE(p); j++) {
			seed_thread(self->seed, j);
			p[j] = puppet_process("P", LIBRARY);
			START(p[j], FUNCTION, victims[i], .deadline = j == 2 ? MONSYNC_FOREVER : 0,
			      .function = j ? call_for_ever : scribble_for_ever);
		}
		ASSERT_TRUE(eventually(has_advanced(&since)));
		ASSERT_EQ(0, perform(IOCTLS, CALL(ENTER, bystander)));
		ASSERT_EQ(0, perform(IOCTLS, CALL(LEAVE, bystander)));
		ASSERT_EQ(0, waitpid(-1, &status, WNOHANG));

		for (int j = ARRAY_SIZE(p) - 1; j >= 0; j--)
			puppet_kill(p[j]);
		ASSERT_STATE("", victims[i]);
	}
}

/* The data ends in the middle of its page, whose other bytes show a write past the end. */
#define DATA_SIZE 200

static bool is_blank(const char *bytes, size_t size)
{
	return !bytes[0] && !memcmp(bytes, bytes + 1, size - 1);
}

static bool is_verdict(int result)
{
	return !result || result == -EUCLEAN || result == -ENOSPC;
}

TEST_F(fuzz, a_scribbled_log_is_never_followed_out_of_the_data)
{
	const struct monsync_attr attr = { .data_size = DATA_SIZE, .undo_size = UNDO_SIZE };
	unsigned int refusals = 0;
	struct monsync *monitor;
	struct object obj;
	char *data;

	seed_thread(self->seed, 0);
	ASSERT_EQ(0, monsync_monitor_open(&monitor, NULL, 0, &attr));
	map_for_scribbling(&obj, monsync_fd(monitor));
	data = monsync_data(monitor, NULL);
	for (uint64_t i = 0; i < 10 * CALLS; i++) {
		int result;

		ASSERT_EQ(0, monsync_enter(monitor, MONSYNC_NOWAIT));
		memset(data, POISON_BYTE, DATA_SIZE);
		for (int saves = below(4); saves; saves--)
			ASSERT_EQ(0, monsync_save(monitor, data + below(DATA_SIZE - 40), below(40)));
		scribble_on_numbers(obj.annex, MONSYNC_UNDO_HEADER + UNDO_SIZE);
		if (one_in(4))
			obj.page->undo_used = mostly(below(2 * UNDO_SIZE));
		result = one_in(2) ? monsync_save(monitor, data, 8) : 0;
		ASSERT_TRUE(is_verdict(result));
		result = monsync_rollback(monitor);
		ASSERT_TRUE(is_verdict(result));
		refusals += !!result;
		ASSERT_EQ(0, result ? monsync_mark_consistent(monitor) : 0);
		ASSERT_EQ(0, monsync_leave(monitor));
	}
	ASSERT_GT(refusals, 0);
	ASSERT_TRUE(is_blank(data + DATA_SIZE, PAGE - DATA_SIZE));
}

TEST_F(fuzz, a_scribbled_queue_is_never_followed_out_of_the_data)
{
	char message[DATA_SIZE], *data;
	struct monsync_queue *queue;
	unsigned int refusals = 0;

	seed_thread(self->seed, 0);
	ASSERT_EQ(0, monsync_queue_open(&queue, NULL, 0,
					&(struct monsync_attr){ .data_size = DATA_SIZE }));
	data = monsync_data(monsync_queue_monitor(queue), NULL);
	for (uint64_t i = 0; i < 10 * CALLS; i++) {
		size_t size = below(DATA_SIZE / 2);
		int result;

		memset(message, POISON_BYTE, sizeof(message));
		if (one_in(3))
			scribble_on_numbers(data, DATA_SIZE);
		if (one_in(2))
			result = monsync_queue_put(queue, message, size, MONSYNC_NOWAIT);
		else
			result = monsync_queue_get(queue, message, DATA_SIZE, &size, MONSYNC_NOWAIT);
		ASSERT_LT(size, DATA_SIZE);
		if (result && result != -ETIMEDOUT) {
			ASSERT_TRUE(is_verdict(result));
			refusals++;
			memset(data, 0, DATA_SIZE);
		}
	}
	ASSERT_GT(refusals, 0);
	ASSERT_TRUE(is_blank(data + DATA_SIZE, PAGE - DATA_SIZE));
}

#define MESSAGE_SIZE 48

/* Makes one of the calls, with @message if it needs one. */
static int use_slots(struct monsync_queue *queue, struct monsync_message *message)
{
	struct monsync_slot held[QUEUE_SLOTS];
	struct monsync_queue_info info;
	char bytes[MESSAGE_SIZE];
	size_t size = below(MESSAGE_SIZE + 1);

	memset(bytes, POISON_BYTE, sizeof(bytes));
	switch (below(8)) {
	case 0:
		return monsync_queue_put(queue, bytes, size, MONSYNC_NOWAIT);
	case 1:
		return monsync_queue_get(queue, bytes + MESSAGE_SIZE - size, size, &size, MONSYNC_NOWAIT);
	case 2:
		return monsync_queue_reserve(queue, message, one_in(16));
	case 3:
		return monsync_queue_take(queue, message, one_in(16));
	case 4:
		return monsync_queue_commit(queue, message, size);
	case 5:
		return monsync_queue_done(queue, message);
	case 6:
		return one_in(16) ? monsync_queue_shutdown(queue) : monsync_queue_cancel(queue, message);
	default:
		return monsync_queue_inspect_slots(queue, &info, held, QUEUE_SLOTS);
	}
}

TEST_F(fuzz, scribbled_slots_are_never_followed_out_of_the_queue)
{
	const struct monsync_attr attr = { .count = QUEUE_SLOTS, .message_size = MESSAGE_SIZE };
	const size_t size = QUEUE_SLOTS * MESSAGE_SIZE, annex_size = MONSYNC_SLOTS_ANNEX(QUEUE_SLOTS);
	unsigned int worked = 0;

	seed_thread(self->seed, 0);
	for (uint64_t round = 0; round < CALLS / 4; round++) {
		struct monsync_message messages[2] = { 0 };
		struct monsync_queue *queue;
		struct object obj;
		char *data;

		ASSERT_EQ(0, monsync_queue_open(&queue, NULL, 0, &attr));
		data = monsync_data(monsync_queue_monitor(queue), NULL);
		map_for_scribbling(&obj, monsync_fd(monsync_queue_monitor(queue)));
		for (int i = 0; i < 100; i++) {
			struct monsync_message *m = &messages[below(2)];
			int result;

			if (one_in(8))
				scribble(&obj);
			result = use_slots(queue, m);
			worked += !result;
			ASSERT_LE(result, 0);
			ASSERT_TRUE(!m->bytes || (m->size <= MESSAGE_SIZE && (char *)m->bytes >= data &&
						  (char *)m->bytes + MESSAGE_SIZE <= data + size));
		}
		ASSERT_TRUE(is_blank(data + size, PAGE - size));
		ASSERT_TRUE(is_blank((char *)obj.annex + annex_size, PAGE - annex_size));
		munmap(obj.page, PAGE);
		munmap(obj.annex, annex_size);
		monsync_queue_close(queue);
	}
	ASSERT_GT(worked, CALLS);
}

TEST_HARNESS_MAIN
