// SPDX-License-Identifier: MIT
/* Running one side once: the workers, the clock and the counters. */
#include <math.h>
#include <string.h>
#include <sys/resource.h>
#include <unistd.h>

#include "bench.h"

struct shared *shared;
struct monsync *object;

static struct run_state {
	pthread_barrier_t gate, finish;
	atomic_int ready, done;
	uint64_t syscalls;
	struct worker_record {
		struct worker worker;
		uint64_t start, end, cpu_ns, switches;
		pthread_t thread;
	} records[MAX_WORKERS];
} *state;

void side_create(const struct side *side)
{
	shared = shared ?: map_shared(sizeof(*shared));
	memset(shared, 0, sizeof(*shared));
	side->lock->create(side);
}

void side_destroy(const struct side *side)
{
	if (side->lock->destroy)
		side->lock->destroy();
	monsync_close(object);
	object = NULL;
}

void time_round(struct worker *me)
{
	uint64_t now = now_ns();

	if (now - me->last_ns > me->worst_ns)
		me->worst_ns = now - me->last_ns;
	me->last_ns = now;
}

static uint64_t switches(void)
{
	struct rusage usage;

	getrusage(RUSAGE_THREAD, &usage);
	return (uint64_t)(usage.ru_nvcsw + usage.ru_nivcsw);
}

/* A worker's first use of a lock costs page faults and, with monsync, a system call. */
static void warm_up(const struct side *side)
{
	const struct lock *lock = side->lock;

	if (lock->attach)
		lock->attach();
	if (lock->enter) {
		lock->enter();
		lock->leave();
	}
	if (side->workload->prepare)
		side->workload->prepare(side);
}

static void *run_worker(void *arg)
{
	struct worker_record *record = arg;
	struct worker *me = &record->worker;

	warm_up(me->side);
	if (++state->ready == me->of)
		state->syscalls = syscalls_so_far();
	pthread_barrier_wait(&state->gate);

	record->switches = switches();
	record->cpu_ns = clock_ns(CLOCK_THREAD_CPUTIME_ID);
	record->start = now_ns();
	me->last_ns = record->start;
	me->side->workload->work(me->side, me);
	record->end = now_ns();
	record->cpu_ns = clock_ns(CLOCK_THREAD_CPUTIME_ID) - record->cpu_ns;
	record->switches = switches() - record->switches;

	if (++state->done == me->of)
		state->syscalls = syscalls_so_far() - state->syscalls;
	/* Exiting costs time, which must not be taken from the workers that are still running. */
	pthread_barrier_wait(&state->finish);
	return NULL;
}

static void init_run_state(int workers)
{
	pthread_barrierattr_t attr;

	state = state ?: map_shared(sizeof(*state));
	memset(state, 0, sizeof(*state));
	pthread_barrierattr_init(&attr);
	pthread_barrierattr_setpshared(&attr, PTHREAD_PROCESS_SHARED);
	pthread_barrier_init(&state->gate, &attr, (unsigned int)workers + 1);
	pthread_barrier_init(&state->finish, &attr, (unsigned int)workers);
}

static void start_worker(struct worker_record *record)
{
	if (record->worker.side->workload->threads) {
		check(!pthread_create(&record->thread, NULL, run_worker, record));
	} else if (!spawn()) {
		run_worker(record);
		_exit(0);
	}
}

static void await_worker(struct worker_record *record)
{
	if (record->worker.side->workload->threads)
		check(!pthread_join(record->thread, NULL));
	else
		reap(-1);
}

static struct cost add_up(const struct workload *workload, int workers)
{
	double start = INFINITY, end = 0, least = INFINITY, worst = 0, cpu = 0, switched = 0, ops;
	long rounds = 0;

	for (const struct worker_record *record = state->records; record < state->records + workers; record++) {
		start = fmin(start, record->start);
		end = fmax(end, record->end);
		least = fmin(least, record->worker.rounds);
		worst = fmax(worst, record->worker.worst_ns);
		rounds += record->worker.rounds;
		cpu += record->cpu_ns;
		switched += record->switches;
	}
	ops = workload->tally(rounds, workers);
	check(ops > 0);
	return (struct cost){ {
		[NS] = (end - start) / ops,
		[CPU_NS] = cpu / ops,
		[SYSCALLS] = state->syscalls / ops,
		[SWITCHES] = switched / ops,
		[WORST_MS] = worst / 1e6,
		[LEAST_SHARE] = 100 * least * workers / rounds,
		[LEAST_RATE] = least * 1e9 / (end - start),
	} };
}

/* Many workers need longer to get going. To measure its share, each worker needs several time slices. */
static void let_them_work(int workers, bool timed)
{
	long few = timed ? 2 : 1, crowd = timed ? 7 : 2;
	long ms = options.ms * (workers < 32 ? few : crowd);

	nanosleep(&(struct timespec){ ms / 1000, ms % 1000 * 1000000 }, NULL);
}

/* @timed times every round, which slows the work down. */
struct cost run(const struct side *side, int workers, bool timed)
{
	struct cost cost;

	if (side->workload->measure)
		return (struct cost){ { side->workload->measure(side), -1, -1, -1, -1, -1, -1 } };

	init_run_state(workers);
	side_create(side);
	for (int who = 0; who < workers; who++) {
		state->records[who].worker = (struct worker){
			.side = side, .who = who, .of = workers, .timed = timed
		};
		start_worker(&state->records[who]);
	}
	pthread_barrier_wait(&state->gate);
	let_them_work(workers, timed);
	shared->stop = true;
	for (int who = 0; who < workers; who++)
		await_worker(&state->records[who]);
	cost = add_up(side->workload, workers);
	side_destroy(side);
	return cost;
}
