// SPDX-License-Identifier: MIT
/* Running one side once: the workers, the clock and the counters. */
#include <math.h>
#include <string.h>
#include <sys/resource.h>
#include <unistd.h>

#include "bench.h"

struct shared *shared;
struct monsync *object;

static struct track {
	pthread_barrier_t gate, finish;
	atomic_int ready, done;
	uint64_t syscalls;
	struct lap {
		struct worker worker;
		uint64_t start, end, cpu_ns, switches;
		pthread_t thread;
	} laps[MAX_WORKERS];
} *track;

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

static void *run_lap(void *arg)
{
	struct lap *lap = arg;
	struct worker *me = &lap->worker;

	warm_up(me->side);
	if (++track->ready == me->of)
		track->syscalls = syscalls_so_far();
	pthread_barrier_wait(&track->gate);

	lap->switches = switches();
	lap->cpu_ns = clock_ns(CLOCK_THREAD_CPUTIME_ID);
	lap->start = now_ns();
	me->last_ns = lap->start;
	me->side->workload->work(me->side, me);
	lap->end = now_ns();
	lap->cpu_ns = clock_ns(CLOCK_THREAD_CPUTIME_ID) - lap->cpu_ns;
	lap->switches = switches() - lap->switches;

	if (++track->done == me->of)
		track->syscalls = syscalls_so_far() - track->syscalls;
	/* Exiting costs time, which must not be taken from those still at work. */
	pthread_barrier_wait(&track->finish);
	return NULL;
}

static void lay_track(int workers)
{
	pthread_barrierattr_t attr;

	track = track ?: map_shared(sizeof(*track));
	memset(track, 0, sizeof(*track));
	pthread_barrierattr_init(&attr);
	pthread_barrierattr_setpshared(&attr, PTHREAD_PROCESS_SHARED);
	pthread_barrier_init(&track->gate, &attr, (unsigned int)workers + 1);
	pthread_barrier_init(&track->finish, &attr, (unsigned int)workers);
}

static void start_lap(struct lap *lap)
{
	if (lap->worker.side->workload->threads) {
		check(!pthread_create(&lap->thread, NULL, run_lap, lap));
	} else if (!spawn()) {
		run_lap(lap);
		_exit(0);
	}
}

static void await_lap(struct lap *lap)
{
	if (lap->worker.side->workload->threads)
		check(!pthread_join(lap->thread, NULL));
	else
		reap(-1);
}

static struct cost add_up(const struct workload *workload, int workers)
{
	double start = INFINITY, end = 0, least = INFINITY, worst = 0, cpu = 0, switched = 0, ops;
	long rounds = 0;

	for (const struct lap *lap = track->laps; lap < track->laps + workers; lap++) {
		start = fmin(start, lap->start);
		end = fmax(end, lap->end);
		least = fmin(least, lap->worker.rounds);
		worst = fmax(worst, lap->worker.worst_ns);
		rounds += lap->worker.rounds;
		cpu += lap->cpu_ns;
		switched += lap->switches;
	}
	ops = workload->tally(rounds, workers);
	check(ops > 0);
	return (struct cost){ {
		[NS] = (end - start) / ops,
		[CPU_NS] = cpu / ops,
		[SYSCALLS] = track->syscalls / ops,
		[SWITCHES] = switched / ops,
		[WORST_MS] = worst / 1e6,
		[LEAST_SHARE] = 100 * least * workers / rounds,
		[LEAST_RATE] = least * 1e9 / (end - start),
	} };
}

/* A crowd needs longer for all to get going, and for a share each worker needs several time slices. */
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

	lay_track(workers);
	side_create(side);
	for (int who = 0; who < workers; who++) {
		track->laps[who].worker = (struct worker){
			.side = side, .who = who, .of = workers, .timed = timed
		};
		start_lap(&track->laps[who]);
	}
	pthread_barrier_wait(&track->gate);
	let_them_work(workers, timed);
	shared->stop = true;
	for (int who = 0; who < workers; who++)
		await_lap(&track->laps[who]);
	cost = add_up(side->workload, workers);
	side_destroy(side);
	return cost;
}
