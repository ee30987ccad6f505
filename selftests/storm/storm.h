/* SPDX-License-Identifier: MIT */
/*
 * A storm is a supervisor and its workers, on four objects. It goes in rounds:
 *
 *   1. Some workers are woken, and act at random while the supervisor harasses them.
 *   2. Calm falls. Each worker finishes its act and parks, touching no object.
 *   3. The supervisor audits the idle objects.
 *
 * Any call into the module would make up for an earlier lost wake-up. So rounds
 * are short, and in the calm nobody inspects: a waiter who was missed stays
 * asleep, and the round does not end.
 */
#ifndef STORM_STORM_H
#define STORM_STORM_H

#include <sys/types.h>

#include "case.h"
#include "support/objects.h"
#include "support/ops.h"

#define NR_SLOTS	48	/* three in four use the library: more than there are seats */
#define NR_SHELVES	2
#define POOL_TOKENS	4
#define MAILBOX_MAX	6
#define SCRATCH_NAME	"storm.scratch"

/* In the order in which they nest. The pool is borrowed from; the mailbox is for down and up. */
enum object { MONITOR, RWLOCK, POOL, MAILBOX, NR_OBJECTS };

enum hazard {
	KILLS		= 1 << 0,
	SUICIDES	= 1 << 1,	/* a holder exits, execs, closes, or its thread ends */
	STOPS		= 1 << 2,
	HANDLERS	= 1 << 3,
	TIMEOUTS	= 1 << 4,
	FORKS		= 1 << 5,
	INSPECTIONS	= 1 << 6,
	COMMON_HAZARDS	= (1 << 7) - 1,

	LONG_STOP	= 1 << 7,	/* long enough for the module to look for deadlocks */
	DEADLOCKS	= 1 << 8,	/* locks nest in either order */
	RUSH		= 1 << 9,	/* a few keep one buffer so busy that its waiters spin */
};

/* What a slot's worker is doing. */
enum state {
	PARKED,
	WORKING,
	WANTS_ITEM,				/* and on, one for each shelf */
	WANTS_MAIL = WANTS_ITEM + NR_SHELVES,	/* one token; the next is two */
};

/* Things that must have happened for a storm to mean anything. */
enum tally {
	ACTS, KILLED, EXITED, EXECED, CLOSED, THREADS_ENDED, FORKED, OWNERS_DIED, TIMED_OUT,
	INTERRUPTED, SIGNALLED, DEADLOCKED, NR_TALLIES
};

/* The data that a lock guards. */
struct guarded {
	_Atomic uint64_t stamp;	/* of the last writer */
	_Atomic bool torn;
};

struct slot {
	_Atomic uint32_t state;	/* a futex */
	_Atomic bool begun;	/* its present worker has started an act */
	uint64_t seed;
};

/* Shared by the supervisor and all workers, across exec too. */
struct ledger {
	int fds[NR_OBJECTS];
	unsigned int policies[NR_OBJECTS];

	/* The round. */
	_Atomic uint32_t round;	/* a futex */
	_Atomic unsigned int hazards, focus;
	_Atomic bool calm, failed;
	struct slot slots[NR_SLOTS];

	struct guarded guarded[POOL];
	_Atomic unsigned int shelves[NR_SHELVES];	/* items, guarded by the monitor */

	/* Bits of slots. A doomed borrower may be dead; epoch counts the clearing of dooms. */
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

/* worker.c */
extern unsigned int my_slot;
extern enum api my_api;
struct monsync *handle_of(enum object o);
void dawdle(void);
void mask_handlers(int how);
void in_two_threads(void (*act)(void));
_Noreturn void worker_main(unsigned int slot, int ledger_fd, struct monsync *const *inherited);
_Noreturn void worker_after_exec(char **argv);

/* calls.c */
int call(enum op op, enum object o, uint32_t n);
void must_call(enum op op, enum object o, uint32_t n);
uint64_t some_deadline(void);
int judge(int result, uint64_t deadline, bool may_deadlock);
int acquire(enum op op, enum object o, uint32_t n, bool nested);

/* guard.c */
void check_guarded(struct guarded *data, int result);
void write_guarded(struct guarded *data, struct monsync *lock, int result);
void read_guarded(struct guarded *data, int result);
void use_tokens(void);
int send_mail(enum api api, struct monsync *mailbox, uint32_t n);
void check_snapshot(enum object o, struct monsync *obj);

/* acts.c */
void act(void);

/* crew.c */
void crew_hire(int ledger_fd, struct monsync *const *objects);
void crew_replace_dead(void);
void crew_signal(unsigned int slot, int sig);
void crew_stop_process(pid_t pid);
void crew_continue(void);
void crew_show(void);
void crew_dismiss(void);

/* supervisor.c */
struct storm {
	const char *name;
	unsigned int monitor, rwlock, sem;	/* policies */
	enum hazard speciality;			/* in every round, if not 0 */
	uint64_t seed, kills;
	_Atomic uint64_t *killed;		/* it adds its kills here */
};

void run_storm(const void *storm);

#endif
