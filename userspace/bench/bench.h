/* SPDX-License-Identifier: MIT */
#ifndef BENCH_H
#define BENCH_H

#include <monsync.h>
#include <pthread.h>
#include <semaphore.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <sys/types.h>

#define MAX_WORKERS	65
#define NR_CONDS	2
#define NR_SLOTS	16
#define REAL_WORK	200	/* multiply-adds inside a section */

#define own_line __attribute__((aligned(64)))

#define check(condition) ((condition) ? (void)0 : fail(#condition))

/* What a run's processes share. It is zeroed before each run. */
struct shared {
	own_line pthread_mutex_t mutex;
	own_line pthread_cond_t conds[NR_CONDS];
	own_line pthread_rwlock_t rwlock;
	own_line sem_t sem, urgent, cond_sems[NR_CONDS];
	int nr_urgent, nr_waiting[NR_CONDS];
	own_line uint64_t word;
	own_line long rounds;
	atomic_bool stop;

	/* The guarded data. */
	own_line long count;
	long copy, turn, waiting, head, tail, sum, slots[NR_SLOTS];
};

/* A lock, behind one interface so that both sides of a row run the same code. */
struct lock {
	void (*create)(void);
	void (*attach)(void);		/* in each worker; optional */
	void (*destroy)(void);		/* optional */
	bool (*enter)(void);		/* true if the last owner died */
	void (*leave)(void);
	void (*wait)(int cond);
	void (*signal_and_go)(int cond);	/* signal and leave, in whichever order suits it */
	void (*broadcast_and_go)(int cond);
	void (*read_lock)(void);	/* an rwlock's enter is its write lock */
};

/* One side of a comparison. */
struct side {
	const struct workload *workload;
	const struct lock *lock;
	long size;			/* the workload's own parameter */
};

struct workload {
	/* Worker @who of @workers does its part of @n rounds. */
	void (*work)(const struct side *side, int who, int workers, long n);
	/* Or goes on until told to stop, so that all overlap, and adds to the rounds. */
	bool open_ended;
	/* Checks the result, and returns how many operations that made. */
	long (*tally)(const struct side *side, int workers, long n);
	/* Instead of those two: the nanoseconds of one operation, timed its own way. */
	double (*measure)(const struct side *side);
};

struct row {
	const char *key, *work, *peer;
	double target;
	int workers;
	struct side ours, peers[2];	/* with two peers, the faster counts */
};

struct cost {
	double ns, switches;		/* for each operation */
	long operations;
};

extern struct shared *shared;
extern struct monsync *object;

static inline int swap_fails(uint64_t *word, uint64_t from, uint64_t to)
{
	return !__atomic_compare_exchange_n(word, &from, to, false, __ATOMIC_ACQ_REL,
					    __ATOMIC_RELAXED);
}

/* run.c */
_Noreturn void fail(const char *what);
uint64_t now_ns(void);
void *map_shared(size_t size);
pid_t spawn(void);
void reap(pid_t pid);
void side_create(const struct side *side);
void side_destroy(const struct side *side);
struct cost run(const struct side *side, int workers, long n);
double count_syscalls(const struct side *side, int workers, long n);
long calibrate(const struct side *side, int workers);
double median(double *values, int count);

/* ours.c */
extern const struct lock our_mesa, our_hoare, our_fifo, our_rwlock, our_sem, our_ioctls;

/* peers.c */
extern const struct lock robust_mutex, robust_mutex_late, plain_mutex, plain_mutex_late;
extern const struct lock default_rwlock, writers_rwlock, posix_sem, hoare_from_sems;
extern const struct lock sysv_sem, file_lock, no_lock;

/* The least that a library could do: one compare-and-swap behind a call. */
int call_fails(uint64_t *word, uint64_t from, uint64_t to);

/* uncontended.c */
extern const struct workload loop_enter, loop_read, loop_write, loop_borrow, loop_down;
extern const struct workload loop_mutex, loop_rdlock, loop_wrlock, loop_sem;
extern const struct workload loop_swaps, loop_called_swaps;

/* contended.c */
extern const struct workload sections, mostly_reads, ping_pong, buffer, broadcasts;
void report_waits(int runs);

/* recovery.c */
extern const struct workload recovery;

/* scale.c */
extern const struct workload among_objects, among_waiters;
void report_memory(void);

/* rows.c */
extern const struct row rows[];

#endif /* BENCH_H */
