/* SPDX-License-Identifier: MIT */
/* What the tracer, the victim and the survivors of step_test.c share. */
#ifndef STEP_STEP_H
#define STEP_STEP_H

#include <stdatomic.h>

#include "stress/case.h"
#include "support/objects.h"
#include "support/ops.h"

#define TOKENS		3
#define INDEX		TOKENS	/* of the set's lock, so that one .n does for every object */
#define COND		7
#define DATA_SIZE	64
#define SCRIPT_LENGTH	6

enum object { MONITOR, RWLOCK, SEM, SET, NR_OBJECTS };

/* Flags for a scene: what the other tasks do, and how the victim is stepped. */
enum {
	RIVAL		= 1 << 0,	/* a survivor is queued for the object */
	HELD		= 1 << 1,	/* the objects are taken until the victim sleeps */
	BRIEFLY		= 1 << 2,	/* or until the victim has made BRIEF_STEPS */
	SLEEPER		= 1 << 3,	/* a survivor waits on the condition */
	SLEEPERS	= 1 << 4,	/* two survivors wait on it */
	SIGNALLED	= 1 << 5,	/* the victim waits and is signalled, with a survivor behind */
	IN_CROWD	= 1 << 6,	/* other clients have all the lines of the page */
	FIRST_CALL	= 1 << 7,	/* the victim has never used the library */
	BY_SYSCALL	= 1 << 8,	/* for long code that writes no shared memory */
	LONG		= 1 << 9,
	LOGGED		= 1 << 10,	/* the object has data and an undo log */
	QUEUE		= 1 << 11,	/* the monitor is a queue's */
	CONSUMER	= 1 << 12,	/* the queue is empty, and a survivor waits to get */
	PRODUCER	= 1 << 13,	/* the queue is full, and a survivor waits to put */
	SLOTS		= 1 << 14,	/* the queue has slots; works with CONSUMER and PRODUCER */
	SHUT		= 1 << 15,	/* the queue is shut down, once the victim has been set up */
	RESUMED		= 1 << 16,	/* the victim is not killed, but stopped while others go on */
	PEEKED		= 1 << 17,	/* with LOGGED: the object is peekable */
	IN_ORDER	= 1 << 18,	/* with SLOTS: even the messages that come again keep their order */
	UNBOUNDED	= 1 << 19,	/* with QUEUE */
	OVERFLOWED	= 1 << 20,	/* with QUEUE and UNBOUNDED: no message fits in its data */
	MEMBER		= 1 << 21,	/* a survivor waits on the monitor's condition, for a member's sake */
	BARRIER		= 1 << 22,	/* there is a barrier of two */
	PARTY		= 1 << 23,	/* with BARRIER: a survivor waits at it */
	CONTENDED	= HELD | RIVAL,
};

typedef void (*action)(void);

struct scene {
	const char *name;
	enum object object;
	unsigned int policy, company;
	action before[SCRIPT_LENGTH], stepped[SCRIPT_LENGTH];
};

/* Would the victim's death leave a mark: a dead owner, or on the semaphore a token short? */
enum mark { NO, MAYBE, SURELY };

struct board {
	atomic_int marks[NR_OBJECTS];
	atomic_bool ready, done;	/* the condition is true; the operation is over */
	atomic_int committed;		/* an enum mark: has its change to the data been kept? */
	atomic_bool excluded;		/* the tracer has been granted all of the object */
	atomic_bool refused;		/* it has made a save that will be refused */
	atomic_int enrolled;		/* an enum mark: would its death be a loss? */
	atomic_int passed;		/* what its wait at the barrier has returned */
	atomic_uint moved;		/* the bit of the message that it puts or gets */
	atomic_uint again;		/* the bits of the messages that may be delivered again */
};

/* step_test.c */
extern const char *names[NR_OBJECTS], *fresh_name;
extern const enum op takes[NR_OBJECTS], releases[NR_OBJECTS];
extern const struct scene *scene;
extern struct monsync *objects[NR_OBJECTS];
extern struct board *board;
extern unsigned int steps;

/* victim.c */
extern const struct scene scenes[];
extern const size_t nr_scenes;
extern struct monsync_item items[NR_OBJECTS];
void mark_all(enum mark mark);
_Noreturn void be_victim(void);

/* data.c */
void stage_data(void);
void check_data(int result);
void check_commit(bool is_old, bool is_new);
void peek_at_data(uint64_t deadline);
void begin_to_overtake(void);
void end_overtaking(void);
void peek_once(void);
void edit_data(void);
void overflow_log(void);
void edit_unsaved(void);
void repair_by_function(void);
void roll_back(void);
void committing(void);
void committed(void);
void lose_an_owner(void);
void leave_unrepaired(void);
void take_over(void);

/* queue.c */
struct monsync *make_queue(unsigned int flags);
void stage_queue(void);
void check_queue(void);
void put_next(void);
void get_first(void);

/* slots.c */
void stage_slots(void);
void accompany_slots(void);
void wake_consumer(void);
void go_on_with_slots(void);
void check_slots(void);
void join_slots(void);
void put_in_slot(void);
void get_from_slot(void);
void reserve_slot(void);
void commit_slot(void);
void take_slot(void);
void finish_slot(void);
void cancel_slot(void);
void put_slot_back(void);
void take_two_slots(void);
void shut_slots(void);
void poll_slots(void);
void close_slots(void);
void orphan_slots(void);
void orphan_two_slots(void);

/* members.c */
void stage_members(void);
void accompany_members(void);
void complete_round(void);
void break_and_reset(void);
void check_members(void);
void enroll(void);
void resign(void);
void warm_up_barrier(void);
void wait_at_barrier(void);
void give_up_at_barrier(void);
void wait_in_broken_round(void);
void lose_a_member(void);
void reset_barrier(void);

/* survivors.c */
extern unsigned int nr_survivors;
void expect(bool ok, const char *complaint);
void take(enum api api, enum object o, uint64_t deadline);
void release(enum api api, enum object o);
void *be_rival(void *unused);
void *be_sleeper(void *unused);
void start_survivor(void *(*role)(void *));
void add_survivor(void *(*role)(void *), enum monsync_state state, unsigned int count);
void join_survivors(void);

#endif
