/* SPDX-License-Identifier: MIT */
/*
 * A storm is a stress test in which a supervisor and its workers use four objects. It runs in rounds:
 *
 *   1. Some workers are woken, and act at random while the supervisor harasses them.
 *   2. The calm begins. Each worker finishes its act and parks, touching no object.
 *   3. The supervisor audits the idle objects.
 *
 * Any call into the module would make up for an earlier lost wake-up. So rounds are short, and in the calm
 * nobody inspects: a waiter who was missed stays asleep, and the round does not end.
 *
 * In some storms a set stands in for the rwlock, and each act picks one of its locks. In one storm the
 * monitor belongs to a byte queue, and in another a queue with slots replaces the monitor.
 */
#ifndef STORM_STORM_H
#define STORM_STORM_H

#include <sys/types.h>

#include "stress/case.h"
#include "support/objects.h"
#include "support/ops.h"

#define NR_SLOTS	48	/* three in four use the library: more than the page has lines */
#define NR_SHELVES	2
#define POOL_TOKENS	4
#define MAILBOX_MAX	6
#define SCRATCH_NAME	"storm.scratch"
#define NR_LOCKS	48	/* that are used of a set */
#define NR_HOT_LOCKS	3
#define MAX_PARTIES	(NR_SLOTS * (NR_LOCKS + 1))
#define NR_CELLS	16	/* of data under an undo log */
#define NR_LETTERS	8192	/* messages in one round */
#define QUEUE_SIZE	600
#define QUEUE_SLOTS	5
#define LETTER_SIZE	416
#define TOP_PRIORITY	20	/* the supervisor's */

/* In the order in which they nest. The pool is borrowed from; the mailbox is for down and up. */
enum object { MONITOR, RWLOCK, POOL, MAILBOX, NR_OBJECTS };

enum hazard {
	KILLS		= 1 << 0,
	SUICIDES	= 1 << 1,	/* a holder exits, crashes, execs, or loses its handles */
	STOPS		= 1 << 2,
	HANDLERS	= 1 << 3,
	TIMEOUTS	= 1 << 4,
	FORKS		= 1 << 5,
	INSPECTIONS	= 1 << 6,
	UNSHARES	= 1 << 7,	/* a holder's helper thread drops its own copy of the files */
	HELPERS		= 1 << 8,	/* another thread works on the data for a holder */
	COMMON_HAZARDS	= (1 << 9) - 1,

	LONG_STOP	= 1 << 9,	/* long enough for the module to look for deadlocks */
	DEADLOCKS	= 1 << 10,	/* locks nest in either order */
	RUSH		= 1 << 11,	/* a few keep one buffer so busy that its waiters spin */
	ROLLBACKS	= 1 << 12,	/* the locks have undo logs */
	MESSAGES	= 1 << 13,	/* the monitor is a queue */
	BARRIERS	= 1 << 14,	/* barrier.c has a supervisor and workers of its own */
};

struct storm {
	const char *name;
	unsigned int policies[POOL + 1];	/* the pool's are the mailbox's too */
	bool has_set, has_slots;
	enum hazard speciality;			/* in every round, if not 0 */
	uint64_t seed, kills;

	_Atomic uint64_t *killed;		/* it adds its kills here */
};

/* What a slot's worker is doing. */
enum state {
	PARKED,
	WORKING,
	WANTS_MESSAGE,
	WANTS_ROOM,
	WANTS_ITEM,				/* and on, one for each shelf */
	WANTS_MAIL = WANTS_ITEM + NR_SHELVES,	/* one token; the next is two */
};

/* Things that must have happened for a storm to mean anything. */
enum tally {
	ACTS, KILLED, CRASHED, EXITED, EXECED, CLOSED, FILES_LOST, THREADS_ENDED, FORKED, UNSHARED,
	HELPED, OWNERS_DIED, TIMED_OUT, INTERRUPTED, SIGNALLED,
	NR_COMMON_TALLIES,
	DEADLOCKED = NR_COMMON_TALLIES, RELAYED, BOOSTED, ROLLED_BACK, DELIVERED, REDELIVERED,
	NR_TALLIES
};

/* The data that a lock guards. */
struct guarded {
	_Atomic uint64_t stamp;	/* of the last writer */
	_Atomic bool torn;
};

/* What the cells under an undo log may hold. */
struct account {
	_Atomic uint64_t found;		/* by the last holder */
	_Atomic uint64_t left;		/* by the last holder, unless it died before its commit */
	_Atomic bool refused;		/* that holder has gone on after a save that was refused */
};

/* What has become of this round's messages. */
struct post {
	_Atomic uint64_t first, next;		/* their numbers */
	_Atomic uint8_t fates[NR_LETTERS];
	_Atomic unsigned int unfinished_gets;
};

struct slot {
	_Atomic uint32_t state;	/* a futex */
	_Atomic bool begun;	/* its present worker has started an act */
	_Atomic size_t size;	/* of the message for which it wants room */
	uint64_t seed;
};

/* Shared by the supervisor and all workers, across exec too. */
struct ledger {
	int fds[NR_OBJECTS];
	struct storm storm;

	/* The round. */
	_Atomic uint32_t round;	/* a futex */
	_Atomic unsigned int hazards, focus;
	_Atomic bool calm, failed;
	struct slot slots[NR_SLOTS];

	struct guarded guarded[RWLOCK + NR_LOCKS];
	struct account accounts[POOL];
	struct post post;
	_Atomic unsigned int shelves[NR_SHELVES];	/* items, guarded by the monitor */

	/*
	 * Bit masks of slots. A doomed borrower may be dead. epoch counts the times that doomed bits were
	 * cleared.
	 */
	_Atomic uint64_t borrowers, doomed, epoch;

	/* Bounds on the mailbox's tokens. They drift apart with each death in a call. */
	_Atomic int least_mail, most_mail;

	_Atomic uint64_t tallies[NR_TALLIES];
};

extern struct ledger *ledger;
extern const char *const object_names[NR_OBJECTS];

/* ledger.c */
int ledger_create(void);
void ledger_map(int fd);
void futex_sleep(_Atomic uint32_t *word, uint32_t value);
void futex_set(_Atomic uint32_t *word, uint32_t value);
void seed_random(uint64_t seed);
uint64_t random_bits(void);
unsigned int random_below(unsigned int limit);
bool one_in(unsigned int n);
bool now_and_then(enum hazard hazard, unsigned int n);
_Noreturn void fail(const char *format, ...) __attribute__((format(printf, 1, 2)));

#define check(ok, ...) ((ok) ? (void)0 : fail(__VA_ARGS__))

static inline unsigned int condition_of(unsigned int shelf)
{
	return shelf * (MONSYNC_NR_CONDS - 1);
}

static inline uint32_t appetite_of(unsigned int slot)
{
	return slot % 5 < 3 ? 1 : slot % 5 - 1;
}

static inline unsigned int policy_of(enum object o)
{
	return ledger->storm.policies[o < POOL ? o : POOL];
}

static inline bool has_policy(enum object o, unsigned int policy)
{
	return policy_of(o) & policy;
}

static inline bool is_set(enum object o)
{
	return o == RWLOCK && ledger->storm.has_set;
}

static inline bool is_slots(enum object o)
{
	return o == MONITOR && ledger->storm.has_slots;
}

/* A few of a set's locks are neighbours, and the rest lie far apart. */
static inline uint32_t index_of(unsigned int lock)
{
	return lock < 8 ? lock : lock * 2083;
}

static inline bool is_only_read(unsigned int lock)
{
	return lock % 4 == 3;
}

/* handles.c */
extern bool holds_as_process;	/* its locks' handles have MONSYNC_ANY_THREAD */
void make_objects(void);
void choose_handles(void);
struct monsync *handle_of(enum object o);
struct monsync_queue *my_queue(void);
bool can_drop_handles(void);
void close_handles(void);
void lose_descriptors(void);

/* worker.c */
extern unsigned int my_slot;
extern enum api my_api;
void set_state(enum state state);
void dawdle(void);
void mask_handlers(int how);
void in_another_thread(void (*act)(void));
void in_two_threads(void (*act)(void));
_Noreturn void worker_main(unsigned int slot, int ledger_fd);
_Noreturn void worker_after_exec(char **argv);

/* helper.c */
void dawdle_over(struct guarded *data, uint64_t stamp, bool writes);
void dismiss_helper(void);

/* calls.c */
extern __thread unsigned int my_lock;	/* the one that RWLOCK stands for, if that is a set */
struct call call_on(enum op op, enum object o, uint32_t n, uint64_t deadline);
int call(enum op op, enum object o, uint32_t n);
void must_call(enum op op, enum object o, uint32_t n);
uint64_t some_deadline(void);
int judge(int result, uint64_t deadline, bool may_deadlock);
bool await_descriptor(int fd);
int acquire(enum op op, enum object o, uint32_t n, bool nested);

/* guard.c */
struct guarded *guarded_by(enum object o);
void check_guarded(struct guarded *data, int result);
void write_guarded(enum object o, int result);
void read_guarded(enum object o, int result);
void use_tokens(void);
int send_mail(uint32_t n);
void check_snapshot(enum object o);
void audit_lock(enum object o);

/* acts.c */
void act(void);

/* monitor.c */
void produce(void);
void consume(void);
void consume_by_request(void);
void take_item(unsigned int shelf);
void wait_briefly(void);
void rush(void);

/* rwlock.c */
void write_nothing(void);
void read_twice(void);
void upgrade_and_downgrade(void);
void lock_several(void);

/* priority.c */
void take_priority(void);
void check_priority(void);
void borrow_priority(void);

/* rollback.c */
void transact(void);
void check_cells(enum object o, int result);

/* queue.c */
void use_queue(void);
void supply_queue(void);
void audit_queue(void);

/* crew.c */
void crew_hire(int ledger_fd);
void crew_replace_dead(void);
void crew_signal(unsigned int slot, int sig);
void crew_stop_process(pid_t pid);
void crew_continue(void);
void crew_show(void);
void crew_dismiss(void);

/* barrier.c */
void run_barrier_storm(const void *storm);

/* supervisor.c */
void run_storm(const void *storm);

#endif
