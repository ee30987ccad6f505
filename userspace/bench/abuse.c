// SPDX-License-Identifier: MIT
/*
 * One process stresses a feature of monsync, and then does the same to file locks. The measure is
 * either how long that delays a real-time bystander, or how long the work itself takes.
 */
#include <fcntl.h>
#include <sched.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>

#include "bench.h"

#define TICK_NS		1000000
#define WATCH_US	50000	/* how long the bystander watches, at least */
#define WATCH_EACH_US	25	/* or this long for each lock of a thread that ends */
#define LOCKS_PER_FILE	100	/* taking a file lock is linear in the number on the file */
#define NR_REOPENS	50

static struct watch {
	atomic_bool on;
	uint64_t start, took;
	atomic_uint_least64_t worst;
} *watch;

static void begin(void)
{
	watch->start = now_ns();
	watch->on = true;
}

/*
 * Keeps watching until @watch_us have passed, because the kernel may still be working. A longer
 * watch finds a worse delay even on an idle machine, so both sides are watched for the same time,
 * however soon they finish.
 */
static void end(long watch_us)
{
	watch->took = now_ns() - watch->start;
	watch_us -= (long)(watch->took / 1000);
	if (watch_us > 0 && !shared->stop)
		usleep((useconds_t)watch_us);
	watch->on = false;
}

static struct monsync *open_set(long count)
{
	struct monsync *set;

	check(!monsync_set_open(&set, NULL, MONSYNC_CREATE, &(struct monsync_attr){ .count = count }));
	return set;
}

/* A lock word can show at most two read holds of one thread, so three force the module to track each lock. */
static void *hoard_set(void *count)
{
	object = open_set((long)count);
	for (uint32_t i = 0; i < 3 * (long)count; i++)
		check(!monsync_set_read_lock(object, i / 3, MONSYNC_FOREVER));
	return NULL;
}

static int lock_file(int fd, long index)
{
	check(!fcntl(fd, F_SETLK, &(struct flock){ .l_type = F_RDLCK, .l_start = 2 * index, .l_len = 1 }));
	return fd;
}

/* Unshares the file table, so that the locks are released when the thread ends. */
static void *hoard_files(void *count)
{
	int fd = -1;

	check(!unshare(CLONE_FILES));
	for (long i = 0; i < (long)count; i++)
		fd = lock_file(i % LOCKS_PER_FILE ? fd : memfd_create("locks", 0), i);
	return NULL;
}

static void *(*hoarder)(void *count);

static void *hoard_and_begin(void *count)
{
	hoarder(count);
	begin();
	return NULL;
}

static void end_thread(void *(*hoard)(void *count), long count)
{
	pthread_t thread;

	hoarder = hoard;
	check(!pthread_create(&thread, NULL, hoard_and_begin, (void *)count) && !pthread_join(thread, NULL));
	/* The close finishes whatever the reaper has not yet done, so that all the work is timed. */
	if (shared->stop)
		monsync_close(object);
	end(WATCH_EACH_US * count);
}

static void end_our_thread(long count)
{
	end_thread(hoard_set, count);
}

static void end_file_thread(long count)
{
	end_thread(hoard_files, count);
}

static void list_set(long count)
{
	struct monsync_party *parties = calloc((size_t)count, sizeof(*parties));
	struct monsync_info info;

	hoard_set((void *)count);
	begin();
	check(!monsync_inspect(object, &info, parties, (size_t)count) && info.holders == count);
	end(WATCH_US);
}

static void list_files(long count)
{
	static char text[1 << 16];
	int fd;

	hoard_files((void *)count);
	begin();
	fd = open("/proc/locks", O_RDONLY);
	check(fd >= 0);
	while (read(fd, text, sizeof(text)) > 0)
		;
	end(WATCH_US);
}

static void close_in_child(void)
{
	pid_t child = spawn();

	if (!child) {
		begin();
		closefrom(STDERR_FILENO + 1);
		end(WATCH_US);
		_exit(0);
	}
	reap(child);
}

static void close_handles(long count)
{
	while (count--) {
		check(!monsync_monitor_open(&object, NULL, MONSYNC_CREATE, NULL));
		check(!monsync_enter(object, MONSYNC_NOWAIT) && !monsync_leave(object));
	}
	close_in_child();
}

static void close_files(long count)
{
	while (count--)
		lock_file(memfd_create("lock", 0), 0);
	close_in_child();
}

static void reopen_set(long count)
{
	struct monsync *set = open_set(count), *again;

	for (uint32_t i = 0; i < count; i += getpagesize() / sizeof(uint64_t))
		check(!monsync_set_write_lock(set, i, MONSYNC_NOWAIT) && !monsync_set_unlock(set, i));
	begin();
	for (int i = 0; i < NR_REOPENS; i++) {
		check(!monsync_reopen(&again, set, 0) && !monsync_set_read_lock(again, 0, MONSYNC_NOWAIT));
		check(!monsync_set_unlock(again, 0));
		monsync_close(again);
	}
	end(WATCH_US);
}

static void reopen_file(long count)
{
	int fd = memfd_create("locks", 0);

	check(!fallocate(fd, 0, 0, count * (long)sizeof(uint64_t)));
	begin();
	for (int i = 0; i < NR_REOPENS; i++)
		close(lock_file(dup(fd), 0));
	end(WATCH_US);
}

const struct lock our_ending = { .abuse = end_our_thread }, files_ending = { .abuse = end_file_thread };
const struct lock our_listing = { .abuse = list_set }, files_listing = { .abuse = list_files };
const struct lock our_closing = { .abuse = close_handles }, files_closing = { .abuse = close_files };
const struct lock our_reopens = { .abuse = reopen_set }, files_reopens = { .abuse = reopen_file };

/* With @for_cost, the child finishes all the work before it stops the clock. */
static void abuse(const struct side *side, bool for_cost)
{
	pid_t abuser = spawn();

	if (!abuser) {
		shared = map_shared(sizeof(*shared));
		shared->stop = for_cost;
		allow_all_descriptors();
		side->lock->abuse(side->size);
		_exit(0);
	}
	reap(abuser);
}

static pid_t start_bystander(int cpu)
{
	pid_t pid = spawn();

	if (pid)
		return pid;
	confine(cpu, 1);
	check(set_priority(50));
	for (uint64_t last = now_ns(), now;; last = now) {
		bool was_on = watch->on;

		nanosleep(&(struct timespec){ .tv_nsec = TICK_NS }, NULL);
		now = now_ns();
		if ((was_on || watch->on) && now - last - TICK_NS > watch->worst)
			watch->worst = now - last - TICK_NS;
	}
}

static double worst_delay(const struct side *side)
{
	pid_t bystanders[2];

	watch = map_shared(sizeof(*watch));
	confine(0, 2);
	for (int cpu = 0; cpu < 2; cpu++)
		bystanders[cpu] = start_bystander(cpu);
	abuse(side, false);
	usleep(2 * TICK_NS / 1000);
	for (int cpu = 0; cpu < 2; cpu++)
		end_process(bystanders[cpu]);
	return (double)watch->worst;
}

static const char *lacks(void)
{
	return setting_is_possible(IDLE) ? lacks_real_time() : "two CPUs";
}

static double cost_of_all(const struct side *side)
{
	watch = map_shared(sizeof(*watch));
	abuse(side, true);
	return (double)watch->took;
}

static double cost_of_each(const struct side *side)
{
	return cost_of_all(side) / (double)side->size;
}

const struct workload delays = { .measure = worst_delay, .lacks = lacks };
const struct workload costs = { .measure = cost_of_all }, costs_each = { .measure = cost_of_each };
