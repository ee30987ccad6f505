// SPDX-License-Identifier: MIT
/* Threads that come and go, and thousands of threads that wait at once. */
#include <signal.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#include "bench.h"

#define NR_MONITORS	8
#define NR_LOCKS	16
#define PER_PROCESS	20	/* threads of a crowd */
#define HOLD_US		2000
#define RUN_US		2000000

static struct {
	atomic_long rounds, ready;

	own_line pthread_mutex_t mutexes[NR_MONITORS];
} *common;

static struct monsync *monitors[NR_MONITORS], *set;
static uint64_t deadline;

/* Starts @count processes, and times their rounds once @expected threads are ready and have warmed up. */
static double time_rounds(long count, void (*work)(long number), long expected, void (*release)(void))
{
	pid_t *pids = calloc((size_t)count, sizeof(*pids));
	uint64_t start;
	long rounds;

	check(pids);
	for (long i = 0; i < count; i++) {
		pids[i] = spawn();
		while (!pids[i])
			work(i);
	}
	while (common->ready < expected)
		usleep(10000);
	if (release)
		release();
	usleep(RUN_US);
	start = now_ns();
	rounds = common->rounds;
	usleep(RUN_US);
	rounds = common->rounds - rounds;
	start = now_ns() - start;
	for (long i = 0; i < count; i++)
		kill(pids[i], SIGKILL);
	for (long i = 0; i < count; i++)
		end_process(pids[i]);
	free(pids);
	munmap(common, sizeof(*common));
	return (double)start / (double)(rounds ?: 1);
}

static void *lock_each(void *unused)
{
	for (int i = 0; i < NR_MONITORS; i++) {
		if (monitors[i])
			check(monsync_enter(monitors[i], MONSYNC_FOREVER) >= 0 && !monsync_leave(monitors[i]));
		else if (pthread_mutex_lock(&common->mutexes[i]) != ENOTRECOVERABLE)
			pthread_mutex_unlock(&common->mutexes[i]);
	}
	return unused;
}

static void serve_a_request(long number)
{
	pthread_t thread;

	check(!pthread_create(&thread, NULL, lock_each, NULL) && !pthread_join(thread, NULL));
	common->rounds++;
}

static double time_our_churn(const struct side *side)
{
	double ns;

	common = map_shared(sizeof(*common));
	for (int i = 0; i < NR_MONITORS; i++)
		check(!monsync_monitor_open(&monitors[i], NULL, 0, NULL));
	ns = time_rounds(side->size, serve_a_request, 0, NULL);
	for (int i = 0; i < NR_MONITORS; i++) {
		monsync_close(monitors[i]);
		monitors[i] = NULL;
	}
	return ns;
}

static double time_pthread_churn(const struct side *side)
{
	pthread_mutexattr_t attr;

	common = map_shared(sizeof(*common));
	check(!pthread_mutexattr_init(&attr) && !pthread_mutexattr_setpshared(&attr, PTHREAD_PROCESS_SHARED) &&
	      !pthread_mutexattr_setrobust(&attr, PTHREAD_MUTEX_ROBUST));
	for (int i = 0; i < NR_MONITORS; i++)
		check(!pthread_mutex_init(&common->mutexes[i], &attr));
	return time_rounds(side->size, serve_a_request, 0, NULL);
}

const struct workload our_churn = { .measure = time_our_churn }, pthread_churn = { .measure = time_pthread_churn };

/* Locks are taken in rising order, so there is no deadlock. */
static void *use_locks(void *arg)
{
	unsigned int seed = (unsigned int)(uintptr_t)arg;

	for (common->ready++;; common->rounds++) {
		uint32_t first = (uint32_t)rand_r(&seed) % (NR_LOCKS - 1);
		uint32_t second = first + 1 + (uint32_t)rand_r(&seed) % (NR_LOCKS - 1 - first);

		if (rand_r(&seed) % 4) {
			check(monsync_set_read_lock(set, first, deadline) >= 0);
			check(monsync_set_read_lock(set, second, deadline) >= 0 && !monsync_set_unlock(set, second));
		} else {
			check(monsync_set_write_lock(set, first, deadline) >= 0);
			usleep(HOLD_US);
		}
		check(!monsync_set_unlock(set, first));
	}
	return NULL;
}

static void join_the_crowd(long number)
{
	pthread_attr_t attr;
	pthread_t thread;

	check(!pthread_attr_init(&attr) && !pthread_attr_setstacksize(&attr, 1 << 17));
	for (long i = 1; i < PER_PROCESS; i++)
		check(!pthread_create(&thread, &attr, use_locks, (void *)(number * PER_PROCESS + i)));
	use_locks((void *)(number * PER_PROCESS));
}

static void unlock_all(void)
{
	for (uint32_t i = 0; i < NR_LOCKS; i++)
		check(!monsync_set_unlock(set, i));
}

static double time_crowd(long threads, uint64_t until)
{
	double ns;

	common = map_shared(sizeof(*common));
	deadline = until;
	check(!monsync_set_open(&set, NULL, 0, &(struct monsync_attr){ .count = NR_LOCKS }));
	for (uint32_t i = 0; i < NR_LOCKS; i++)
		check(!monsync_set_write_lock(set, i, MONSYNC_FOREVER));
	ns = time_rounds(threads / PER_PROCESS, join_the_crowd, threads, unlock_all);
	monsync_close(set);
	return ns;
}

static double time_watched(const struct side *side)
{
	return time_crowd(side->size, MONSYNC_FOREVER);
}

static double time_unwatched(const struct side *side)
{
	return time_crowd(side->size, monsync_after_ms(3600000));
}

const struct workload crowd_forever = { .measure = time_watched }, crowd_until = { .measure = time_unwatched };
