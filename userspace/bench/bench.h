/* SPDX-License-Identifier: MIT */
#ifndef BENCH_H
#define BENCH_H

#include <errno.h>
#include <math.h>
#include <monsync.h>
#include <pthread.h>
#include <semaphore.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <sys/types.h>
#include <time.h>

#define MAX_PAIRS	99
#define MAX_WORKERS	256
#define NR_CONDS	2
#define NR_SLOTS	16
#define NR_BUCKETS	65536
#define NR_HOARDED	100000
#define MAX_MESSAGE	65536
#define SAVED_BYTES	64
#define REAL_WORK	200	/* multiply-adds inside a section */
#define ITEM_WORK	2000	/* multiply-adds to make an item, and again to use it */

#define NO_TARGET	INFINITY

#define own_line __attribute__((aligned(64)))

#define check(condition) ((condition) ? (void)0 : fail(#condition))

/* COUNTED is one CPU of a guest whose clock advances one nanosecond for each instruction. */
enum setting { IDLE, BUSY, ONE_CPU, COUNTED, NR_SETTINGS };

/* The textbook's three semaphores for a bounded buffer. */
enum { MUTEX, EMPTY, FULL, NR_SEMS };

struct options {
	int pairs;
	int ms;			/* the length of a run */
	unsigned int settings;	/* a bit for each */
	bool syscalls, stand_in;
};

struct lone_sem {
	own_line sem_t sem;
};

/* What a run's processes share. It is zeroed before each run. */
struct shared {
	own_line pthread_mutex_t mutex;
	own_line pthread_cond_t conds[NR_CONDS];
	own_line pthread_rwlock_t rwlock;
	own_line pthread_barrier_t barrier;
	own_line uint64_t word;
	own_line sem_t sem, urgent, cond_sems[NR_CONDS];
	int nr_urgent, nr_waiting[NR_CONDS];
	struct lone_sem sems[NR_SEMS];

	own_line atomic_bool stop;
	atomic_long final_round;
	own_line atomic_long balance;	/* the sum of the items produced, minus those consumed */

	/* The guarded data. */
	own_line long count;
	long copy, turn, waiting, head, tail, slots[NR_SLOTS];
	bool last_round;
};

struct side;

/* A lock, behind one interface so that both sides of a row run the same code. */
struct lock {
	void (*create)(const struct side *side);
	void (*attach)(void);		/* in each worker; optional */
	void (*destroy)(void);		/* optional */
	bool (*enter)(void);		/* true if the last owner died */
	void (*leave)(void);
	void (*wait)(int cond);
	void (*signal_and_go)(int cond);	/* signal and leave, in whichever order suits it */
	void (*broadcast_and_go)(int cond);
	void (*read_lock)(void);	/* an rwlock's enter is its write lock */
	void (*down)(int sem);
	void (*up)(int sem);
	bool (*meet)(void);		/* waits at a barrier; true for one party of each round */

	/* Many locks under one name. */
	void (*lock_at)(uint32_t index, bool to_write);
	void (*unlock_at)(uint32_t index);
	void (*hoard)(void);		/* takes every lock except the one that enter takes; optional */

	/* A queue of messages, all of the side's size. Or one value of that size, to write and to copy. */
	void (*put)(const void *message, size_t size);
	void (*get)(void *buffer, size_t size);

	/* As put and get, for a two-way channel: way 0 carries requests, and way 1 replies. */
	void (*put_on)(int way, const void *message, size_t size);
	void (*get_from)(int way, void *buffer, size_t size);

	/* Used instead of all the above: stresses a feature, in a process of its own. */
	void (*abuse)(long size);
};

/* One side of a comparison. */
struct side {
	const struct workload *workload;
	const struct lock *lock;
	long size;			/* the workload's own parameter */
};

struct worker {
	own_line const struct side *side;
	int who, of;			/* its number, and how many there are */
	long rounds;
	bool timed;
	uint64_t last_ns, worst_ns;	/* if timed: its last round's end, and its longest */
};

struct workload {
	void (*prepare)(const struct side *side);	/* in each worker, untimed; optional */
	/* Goes on until shared->stop, and counts each round with end_round(). */
	void (*work)(const struct side *side, struct worker *me);
	/* Checks the result of all workers' @rounds, and returns how many operations they made. */
	long (*tally)(long rounds, int workers);
	bool threads;			/* the workers are threads, not processes */
	/* Used instead of work and tally: times itself, and returns the nanoseconds of one operation. */
	double (*measure)(const struct side *side);
	/* Names a missing prerequisite, or returns NULL; optional. */
	const char *(*lacks)(void);
};

struct row {
	const char *key, *work, *peer;
	double targets[COUNTED];	/* the row runs in each setting that has a target, and in COUNTED */
	int workers;
	struct side ours, peers[2];	/* with two peers, the faster counts */
	bool waits;			/* the row is also in the table of waits */
	double least_share;		/* its target for LEAST_SHARE in that table, if not 0 */
	bool slow;			/* run at most three pairs */
	/* if not 0, this contended row also runs over a stand-in, with this target */
	double on_hardware;
	double when_counted;		/* if not 0, its target in instructions, in place of 1 */
	double slack;			/* instructions that it may take beyond that target */
	bool needs_module;		/* an uncontended row that cannot run over a stand-in */
};

/* What a run cost. A figure that was not measured is negative. */
enum figure {
	NS, CPU_NS, SYSCALLS, SWITCHES,	/* for each operation */
	WORST_MS,			/* the longest round of any worker */
	LEAST_SHARE,			/* the slowest worker's rounds, in percent of the mean */
	LEAST_RATE,			/* the slowest worker's rounds per second */
	NR_FIGURES
};

struct cost {
	double of[NR_FIGURES];
};

extern struct options options;
extern struct shared *shared;
extern struct monsync *object;

/* options.c */
void parse_arguments(int argc, char **argv);
bool is_chosen(const char *key);

/* system.c */
_Noreturn void fail(const char *what);
uint64_t clock_ns(clockid_t clock);
void *map_shared(size_t size);
pid_t spawn(void);
void reap(pid_t pid);
void end_process(pid_t pid);
bool set_priority(int priority);
const char *lacks_real_time(void);
void allow_all_descriptors(void);
double median(double *values, int count);

/* syscalls.c */
bool syscalls_start(void);
uint64_t syscalls_so_far(void);

/* setting.c */
extern const char *const setting_keys[NR_SETTINGS], *const setting_titles[NR_SETTINGS];
void confine(int skip, int count);
double target_of(const struct row *row, enum setting setting);
bool setting_is_possible(enum setting setting);
void setting_enter(enum setting setting);
void setting_leave(void);

/* standin.c */
void stand_in_start(void);
void stand_in_add_clients(long count);
int stand_in_create(enum monsync_kind kind, unsigned int flags, const struct monsync_attr *attr);

/* run.c */
void side_create(const struct side *side);
void side_destroy(const struct side *side);
struct cost run(const struct side *side, int workers, bool timed);
void time_round(struct worker *me);

/* compare.c */
struct table {
	const char *heading;
	void (*print_row)(const struct row *row, enum setting setting);
};

extern const struct table speed_table, counted_table, waits_table;
const char *miss_if(bool missed);

/* ours.c */
extern const struct lock our_mesa, our_hoare, our_fifo, our_rwlock, our_sem, our_sems, our_ioctls;
extern const struct lock our_logged, our_logged_set, our_priority, our_any_thread, our_crowded;
void add_idle_clients(long count);
void create_object(enum monsync_kind kind, unsigned int flags, const struct monsync_attr *attr);

/* peers.c */
extern const struct lock robust_mutex, robust_mutex_late, plain_mutex, plain_mutex_late;
extern const struct lock default_rwlock, writers_rwlock, posix_sem, posix_sems, hoare_from_sems;
extern const struct lock inheriting_mutex, sysv_sem, file_lock, no_lock;
void init_rwlock(pthread_rwlock_t *rwlock, int preference);

/* uncontended.c */
extern const struct workload loop_enter, loop_read, loop_write, loop_borrow, loop_down;
extern const struct workload loop_mutex, loop_rdlock, loop_wrlock, loop_sem;
extern const struct workload loop_swaps, loop_save, loop_set_save;
extern const struct workload loop_set_read, loop_set_write, threads_set_read, threads_rdlock;
extern const struct workload loop_same_read, loop_nested, loop_nested_rdlock;
extern const struct workload few_writes, few_wrlocks, half_writes, half_wrlocks;

/* calls.c */
extern const struct row call_rows[];

/* contended.c */
extern const struct workload sections, mostly_reads, ping_pong, broadcasts, barrier;

/* barriers.c */
extern const struct lock our_barrier, pthread_barrier;
extern const struct workload meetings;

/* buffers.c */
extern const struct workload buffer, sem_buffer, messages, messages_with_boost, round_trips;

/* queues.c */
extern const struct lock our_queue, posix_queue, packet_socket, boost_queue;
long queue_depth(long size);
const char *lacks_boost(void);

/* slots.c */
extern const struct lock our_slots, our_slots_in_place;
extern const struct workload among_empty, among_full, among_held, after_an_exit;

/* peeks.c */
extern const struct lock our_peeks, our_copies, our_peekable_monitor, pthread_copies, bare_seqlock;
extern const struct workload reads, lone_reads, reads_beside_a_writer;

/* sets.c */
extern const struct lock our_set, our_hoard, rwlock_array, file_ranges;
extern const struct workload hash_table, among_locks;
extern pthread_rwlock_t *rwlocks;
void report_creation(void);

/* inversion.c */
extern const struct workload inversion;

/* bystander.c */
enum presence { UNLOADED, LOADED, IN_USE };
extern const struct workload process_lives;

/* abuse.c */
extern const struct lock our_ending, our_listing, our_closing, our_reopens;
extern const struct lock files_ending, files_listing, files_closing, files_reopens;
extern const struct workload delays, costs, costs_each;

/* recovery.c */
extern const struct workload recovery;

/* scale.c */
extern const struct workload among_objects, among_waiters;
void report_memory(void);

/* commands.c */
extern const struct workload our_run, our_list, our_jobs, flock_run, xargs_list;

/* crowds.c */
extern const struct workload our_churn, pthread_churn, crowd_forever, crowd_until;

/* sleeps.c */
void report_sleeps(void);

/* rows.c */
enum { UNCONTENDED, CONTENDED, OTHER, CALLS };

extern const struct group {
	const char *key;
	const struct row *rows;
} groups[];

/* Results that are not a ratio of times. They are printed after the last group. */
extern const struct report {
	const char *key;
	void (*print)(void);
} reports[];

static inline bool runs_over_stand_in(const struct group *group, const struct row *row)
{
	return group == &groups[UNCONTENDED] ? !row->needs_module : row->on_hardware;
}

static inline uint64_t now_ns(void)
{
	return clock_ns(CLOCK_MONOTONIC);
}

static inline void end_round(struct worker *me)
{
	me->rounds++;
	if (me->timed)
		time_round(me);
}

/* Arithmetic that the compiler can neither drop nor move the data's accesses across. */
static inline void burn_cpu(long steps)
{
	uint32_t x = 1;

	while (steps--) {
		x = x * 1664525 + 1013904223;
		__asm__ volatile("" : "+r"(x) : : "memory");
	}
}

static inline unsigned int first_tokens(int sem)
{
	return sem == MUTEX ? 1 : sem == EMPTY ? NR_SLOTS : 0;
}

static inline int swap_fails(uint64_t *word, uint64_t from, uint64_t to)
{
	return !__atomic_compare_exchange_n(word, &from, to, false, __ATOMIC_ACQ_REL,
					    __ATOMIC_RELAXED);
}

/* The linker sends the library's calls of these to standin.c. */
struct monsync_ioc_event_wait;
int __real_monsync_call(struct monsync *obj, unsigned int cmd, uintptr_t arg);
void *__real_monsync_map_counters(struct monsync *obj);
void __real_monsync_event_notify(struct monsync *obj, unsigned int event, uint32_t count);
int __real_monsync_event_wait(struct monsync *obj, struct monsync_ioc_event_wait *args);
typeof(__real_monsync_call) __wrap_monsync_call;
typeof(__real_monsync_map_counters) __wrap_monsync_map_counters;
typeof(__real_monsync_event_notify) __wrap_monsync_event_notify;
typeof(__real_monsync_event_wait) __wrap_monsync_event_wait;

#endif /* BENCH_H */
