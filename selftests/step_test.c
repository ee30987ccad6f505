// SPDX-License-Identifier: MIT
/*
 * Death at every instruction. A victim is single-stepped through an operation
 * and killed after 0 steps, another after 1, and so on until one gets to the end.
 * Each time the survivors must get the objects, the tokens must add up, and
 * MONSYNC_OWNER_DIED must agree with what the victim did to the data.
 *
 * MONSYNC_STEP_ALL=1 adds the scenes that are marked LONG. An argument picks one.
 */
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdio.h>
#include <string.h>
#include <sys/ptrace.h>
#include <sys/wait.h>
#include <unistd.h>

#include "storm/case.h"
#include "storm/tracer.h"
#include "support/objects.h"
#include "support/ops.h"

#define TOKENS		3
#define COND		7
#define BRIEF_STEPS	100	/* enough to get into the library's spin */
#define MAX_STEPS	4096
#define FRESH_NAME	"step.fresh"

enum object { MONITOR, RWLOCK, SEM, NR_OBJECTS };

/* The company that the victim has, and how it is stepped. */
enum {
	RIVAL		= 1 << 0,	/* a survivor is queued for the object */
	HELD		= 1 << 1,	/* the objects are taken until the victim sleeps */
	BRIEFLY		= 1 << 2,	/* or until it has made BRIEF_STEPS */
	SLEEPER		= 1 << 3,	/* a survivor waits on the condition */
	SLEEPERS	= 1 << 4,	/* two do */
	SIGNALLED	= 1 << 5,	/* once it waits, it is signalled, with a survivor behind */
	NO_SEAT		= 1 << 6,
	FIRST_CALL	= 1 << 7,	/* it has never used the library */
	BY_SYSCALL	= 1 << 8,	/* for long code that writes no shared memory */
	LONG		= 1 << 9,
	CONTENDED	= HELD | RIVAL,
};

typedef void (*action)(void);

struct scene {
	const char *name;
	enum object object;
	unsigned int policy, company;
	action before[2], stepped[2];
};

/* Would the victim's death leave a mark: a dead owner, or on the semaphore a token short? */
enum mark { NO, MAYBE, SURELY };

static struct board {
	atomic_int marks[NR_OBJECTS];
	atomic_bool ready, done;	/* the condition is true; the operation is over */
} *board;

static const char *const names[] = { "step.monitor", "step.rwlock", "step.sem" };
static const enum op takes[] = { ENTER, WRITE_LOCK, BORROW };
static const enum op releases[] = { LEAVE, UNLOCK, GIVE_BACK };

static const struct scene *scene;
static struct monsync *objects[NR_OBJECTS];
static unsigned int steps;

/* What the victim does */

#define MARKING(object, call, then) do {	\
	board->marks[object] = MAYBE;		\
	must(call);				\
	board->marks[object] = then;		\
} while (0)

static struct monsync_item items[NR_OBJECTS];
static int request;

static void enter(void)
{
	MARKING(MONITOR, !monsync_enter(objects[MONITOR], MONSYNC_FOREVER), SURELY);
}

static void leave(void)
{
	MARKING(MONITOR, !monsync_leave(objects[MONITOR]), NO);
}

static void enter_again(void)
{
	must(!monsync_enter(objects[MONITOR], MONSYNC_FOREVER));
}

static void leave_a_level(void)
{
	must(!monsync_leave(objects[MONITOR]));
}

static void wait_for_signal(void)
{
	MARKING(MONITOR, !monsync_wait(objects[MONITOR], COND, MONSYNC_FOREVER), SURELY);
}

static void wait_in_vain(void)
{
	MARKING(MONITOR, monsync_wait(objects[MONITOR], COND, 1) == -ETIMEDOUT, SURELY);
}

static void signal_one(void)
{
	board->ready = true;
	MARKING(MONITOR, !monsync_signal(objects[MONITOR], COND), SURELY);
}

static void broadcast(void)
{
	board->ready = true;
	must(!monsync_broadcast(objects[MONITOR], COND));
}

static void signal_leave(void)
{
	board->ready = true;
	MARKING(MONITOR, !monsync_signal_leave(objects[MONITOR], COND), NO);
}

static void mark_consistent(void)
{
	must(!monsync_mark_consistent(objects[MONITOR]));
}

static void close_monitor(void)
{
	monsync_close(objects[MONITOR]);
}

static void create_and_close(void)
{
	struct monsync *fresh;

	must(!monsync_monitor_open(&fresh, FRESH_NAME, MONSYNC_CREATE | MONSYNC_TEMPORARY, NULL));
	must(!monsync_enter(fresh, MONSYNC_NOWAIT));
	monsync_close(fresh);
}

static void read_lock(void)
{
	must(!monsync_read_lock(objects[RWLOCK], MONSYNC_FOREVER));
}

static void read_unlock(void)
{
	must(!monsync_unlock(objects[RWLOCK]));
}

static void write_lock(void)
{
	MARKING(RWLOCK, !monsync_write_lock(objects[RWLOCK], MONSYNC_FOREVER), SURELY);
}

static void write_unlock(void)
{
	MARKING(RWLOCK, !monsync_unlock(objects[RWLOCK]), NO);
}

static void upgrade(void)
{
	MARKING(RWLOCK, !monsync_try_upgrade(objects[RWLOCK]), SURELY);
}

static void downgrade(void)
{
	MARKING(RWLOCK, !monsync_downgrade(objects[RWLOCK]), NO);
}

static void down(void)
{
	MARKING(SEM, !monsync_down(objects[SEM], 1, MONSYNC_FOREVER), SURELY);
}

static void up(void)
{
	MARKING(SEM, !monsync_up(objects[SEM], 1), NO);
}

static void borrow(void)
{
	must(!monsync_borrow(objects[SEM], 1, MONSYNC_FOREVER));
}

static void give_back(void)
{
	must(!monsync_give_back(objects[SEM], 1));
}

static void mark_all(enum mark mark)
{
	for (enum object o = 0; o < NR_OBJECTS; o++)
		board->marks[o] = mark;
}

static void acquire_any(void)
{
	size_t index;

	mark_all(MAYBE);
	must(!monsync_acquire_any(items, NR_OBJECTS, MONSYNC_FOREVER, &index));
	for (enum object o = 0; o < NR_OBJECTS; o++)
		board->marks[o] = o == index ? SURELY : NO;
}

static void acquire_all(void)
{
	mark_all(MAYBE);
	must(!monsync_acquire_all(items, NR_OBJECTS, MONSYNC_FOREVER, NULL));
	mark_all(SURELY);
}

/* Until it is finished, even a granted request must leave no mark. */
static void start(void)
{
	request = monsync_request_start(objects[scene->object], items[scene->object].op, 1);
	must(request >= 0);
}

static void finish(void)
{
	must(poll(&(struct pollfd){ request, POLLIN, 0 }, 1, -1) == 1);
	MARKING(scene->object, !monsync_request_finish(request), SURELY);
}

static void cancel(void)
{
	must(!monsync_request_cancel(request));
}

static const struct scene scenes[] = {
	{ "enter", MONITOR, 0, 0, {}, { enter } },
	{ "first_enter", MONITOR, 0, FIRST_CALL | LONG, {}, { enter } },
	{ "spinning_enter", MONITOR, 0, HELD | BRIEFLY | LONG, {}, { enter } },
	{ "contended_enter", MONITOR, 0, CONTENDED | LONG, {}, { enter } },
	{ "contended_fifo_enter", MONITOR, MONSYNC_FIFO, HELD | LONG, {}, { enter } },
	{ "leave", MONITOR, 0, 0, { enter }, { leave } },
	{ "contended_leave", MONITOR, 0, RIVAL, { enter }, { leave } },
	{ "nested_enter_and_leave", MONITOR, MONSYNC_RECURSIVE, LONG, { enter },
	  { enter_again, leave_a_level } },
	{ "contended_nested_leave", MONITOR, MONSYNC_RECURSIVE, RIVAL | LONG,
	  { enter, enter_again }, { leave_a_level, leave } },
	{ "mesa_wait", MONITOR, 0, SIGNALLED, { enter }, { wait_for_signal } },
	{ "hoare_wait", MONITOR, MONSYNC_HOARE, SIGNALLED | LONG, { enter }, { wait_for_signal } },
	{ "nested_wait", MONITOR, MONSYNC_RECURSIVE, SIGNALLED | LONG, { enter, enter_again },
	  { wait_for_signal } },
	{ "wait_that_times_out", MONITOR, 0, RIVAL | LONG, { enter }, { wait_in_vain } },
	{ "unheard_signal", MONITOR, 0, LONG, { enter }, { signal_one, leave } },
	{ "mesa_signal", MONITOR, 0, SLEEPER | LONG, { enter }, { signal_one, leave } },
	{ "hoare_signal", MONITOR, MONSYNC_HOARE, SLEEPER | RIVAL | LONG, { enter },
	  { signal_one, leave } },
	{ "broadcast", MONITOR, 0, SLEEPERS | LONG, { enter }, { broadcast, leave } },
	{ "unheard_signal_leave", MONITOR, 0, LONG, { enter }, { signal_leave } },
	{ "signal_leave", MONITOR, 0, SLEEPER | RIVAL | LONG, { enter }, { signal_leave } },
	{ "mark_consistent", MONITOR, 0, LONG, { enter }, { mark_consistent } },
	{ "close", MONITOR, 0, RIVAL | BY_SYSCALL, { enter }, { close_monitor } },
	{ "create", MONITOR, 0, BY_SYSCALL, {}, { create_and_close } },

	{ "read_lock_and_unlock", RWLOCK, 0, 0, {}, { read_lock, read_unlock } },
	{ "first_read_lock", RWLOCK, 0, FIRST_CALL | LONG, {}, { read_lock } },
	{ "seatless_read_lock", RWLOCK, 0, NO_SEAT | LONG, {}, { read_lock } },
	{ "seatless_read_unlock", RWLOCK, 0, NO_SEAT | LONG, { read_lock }, { read_unlock } },
	{ "nested_read_lock", RWLOCK, 0, RIVAL | LONG, { read_lock }, { read_lock, read_unlock } },
	{ "contended_read_lock", RWLOCK, 0, CONTENDED | LONG, {}, { read_lock } },
	{ "contended_read_unlock", RWLOCK, 0, RIVAL | LONG, { read_lock }, { read_unlock } },
	{ "write_lock_and_unlock", RWLOCK, 0, 0, {}, { write_lock, write_unlock } },
	{ "contended_write_lock", RWLOCK, 0, CONTENDED | LONG, {}, { write_lock } },
	{ "contended_write_unlock", RWLOCK, 0, RIVAL | LONG, { write_lock }, { write_unlock } },
	{ "upgrade", RWLOCK, 0, LONG, { read_lock }, { upgrade } },
	{ "contended_upgrade", RWLOCK, 0, RIVAL | LONG, { read_lock }, { upgrade } },
	{ "downgrade", RWLOCK, 0, LONG, { write_lock }, { downgrade } },
	{ "contended_downgrade", RWLOCK, 0, RIVAL | LONG, { write_lock }, { downgrade } },

	{ "down_and_up", SEM, 0, 0, {}, { down, up } },
	{ "contended_down", SEM, 0, CONTENDED, {}, { down } },
	{ "contended_up", SEM, 0, RIVAL | LONG, { down }, { up } },
	{ "borrow_and_give_back", SEM, 0, 0, {}, { borrow, give_back } },
	{ "first_borrow", SEM, 0, FIRST_CALL | LONG, {}, { borrow } },
	{ "second_borrow", SEM, 0, LONG, { borrow }, { borrow } },
	{ "seatless_borrow", SEM, 0, NO_SEAT | LONG, {}, { borrow } },
	{ "contended_borrow", SEM, 0, CONTENDED | LONG, {}, { borrow } },
	{ "contended_give_back", SEM, 0, RIVAL | LONG, { borrow }, { give_back } },

	{ "acquire_any", MONITOR, 0, LONG, {}, { acquire_any } },
	{ "contended_acquire_any", MONITOR, 0, CONTENDED | LONG, {}, { acquire_any } },
	{ "acquire_all", MONITOR, 0, LONG, {}, { acquire_all } },
	{ "contended_acquire_all", MONITOR, 0, CONTENDED | LONG, {}, { acquire_all } },
	{ "request", MONITOR, 0, LONG, {}, { start, finish } },
	{ "contended_request", SEM, 0, CONTENDED | LONG, {}, { start, finish } },
	{ "cancel_of_a_grant", RWLOCK, 0, RIVAL | LONG, { start }, { cancel } },
};

static void play(const action script[2])
{
	if (script[0])
		script[0]();
	if (script[1])
		script[1]();
}

static _Noreturn void be_victim(void)
{
	enum object o = scene->object;

	must(!ptrace(PTRACE_TRACEME, 0, 0, 0));
	if (!(scene->company & FIRST_CALL)) {
		must(!perform(LIBRARY, CALL(takes[o], objects[o], 1)));
		must(!perform(LIBRARY, CALL(releases[o], objects[o], 1)));
	}
	play(scene->before);
	kill(getpid(), SIGSTOP);
	play(scene->stepped);
	board->done = true;
	for (;;)
		kill(getpid(), SIGSTOP);
}

/* What the survivors do and see */

static pthread_t survivors[4];
static unsigned int nr_survivors;

static void expect(bool ok, const char *complaint)
{
	if (ok)
		return;
	printf("# with the victim killed after %u steps, %s\n", steps, complaint);
	for (enum object o = 0; o < NR_OBJECTS; o++)
		show_object(names[o], objects[o]);
	_exit(1);
}

static void check_result(enum object o, int result)
{
	enum mark mark = o == SEM ? NO : board->marks[o];

	expect(result >= 0, "a survivor did not get the object");
	expect(result || mark != SURELY, "torn data was seen without MONSYNC_OWNER_DIED");
	expect(!result || mark != NO, "MONSYNC_OWNER_DIED came though no owner died");
}

static void take(enum api api, enum object o, uint64_t deadline)
{
	check_result(o, perform(api, CALL(takes[o], objects[o], TOKENS, deadline)));
}

static void release(enum api api, enum object o)
{
	expect(!perform(api, CALL(releases[o], objects[o], TOKENS)), "a survivor could not let go");
}

static void *be_rival(void *unused)
{
	take(LIBRARY, scene->object, MONSYNC_FOREVER);
	release(LIBRARY, scene->object);
	return unused;
}

/* It waits once: the victim owes it either a signal or the news of its death. */
static void *be_sleeper(void *unused)
{
	int result;

	take(LIBRARY, MONITOR, MONSYNC_FOREVER);
	result = monsync_wait(objects[MONITOR], COND, MONSYNC_FOREVER);
	check_result(MONITOR, result);
	expect(result || board->ready, "a waiter woke with no signal");
	release(LIBRARY, MONITOR);
	return unused;
}

static unsigned int survivors_in(enum monsync_state state)
{
	struct monsync_party parties[ARRAY_SIZE(survivors) + 2];
	struct monsync_info info;
	unsigned int found = 0;

	must(!monsync_inspect(objects[scene->object], &info, parties, ARRAY_SIZE(parties)));
	for (uint32_t i = 0; i < info.holders + info.waiters; i++)
		found += parties[i].pid == getpid() && parties[i].state == state;
	return found;
}

/* Returns once it is the @count'th survivor in @state. */
static void add_survivor(void *(*role)(void *), enum monsync_state state, unsigned int count)
{
	must(!pthread_create(&survivors[nr_survivors++], NULL, role, NULL));
	expect(eventually(survivors_in(state) == count), "a survivor did not have to wait");
}

static void join_survivors(void)
{
	struct timespec limit;

	clock_gettime(CLOCK_REALTIME, &limit);
	limit.tv_sec += PATIENCE_MS / 1000;
	while (nr_survivors)
		expect(!pthread_timedjoin_np(survivors[--nr_survivors], NULL, &limit),
		       "a survivor was left waiting");
}

/* The tracer, which uses only ioctls, so that a victim's first call really is one */

static pid_t victim;
static bool holding;
static uintptr_t trail[MAX_STEPS];	/* where a victim was after each step, or 0 */

static void hold(bool on)
{
	for (enum object o = 0; holding != on && o < NR_OBJECTS; o++) {
		if (on)
			must(!perform(IOCTLS, CALL(takes[o], objects[o], TOKENS)));
		else
			release(IOCTLS, o);
	}
	holding = on;
}

/* Otherwise a sleep ends by itself. */
static bool needs_waking(void)
{
	return holding || (scene->company & SIGNALLED && !board->ready);
}

static enum tracee await_victim(bool or_sleep)
{
	enum tracee state = tracee_await(victim, or_sleep);

	expect(state != LOST, "it had already failed, or was stuck");
	return state;
}

/* The victim is stopped first, so that it has the signal but has not been told. */
static void signal_victim(void)
{
	add_survivor(be_sleeper, MONSYNC_ON_CONDITION, 1);
	must(!kill(victim, SIGSTOP));
	await_victim(false);
	take(IOCTLS, MONITOR, monsync_after_ms(PATIENCE_MS));
	board->ready = true;
	if (scene->policy & MONSYNC_HOARE) {
		must(!perform(IOCTLS, CALL(SIGNAL_LEAVE, objects[MONITOR], COND)));
	} else {
		must(!perform(IOCTLS, CALL(SIGNAL, objects[MONITOR], COND)));
		release(IOCTLS, MONITOR);
	}
}

/* Makes one step, and says whether it ends asleep. Being let through is a step too. */
static bool step(bool asleep)
{
	if (asleep && scene->company & SIGNALLED) {
		signal_victim();
		return false;
	}
	if (asleep && holding) {
		add_survivor(be_rival, MONSYNC_QUEUED, nr_survivors + 1);
		hold(false);
		return true;
	}
	if (!asleep)
		must(!ptrace(scene->company & BY_SYSCALL ? PTRACE_SYSCALL : PTRACE_SINGLESTEP,
			     victim, 0, 0));
	return await_victim(needs_waking()) == ASLEEP;
}

/* The furthest step, up to the fatal one, that a breakpoint set at step @from would catch. */
static unsigned int reach_of(unsigned int from)
{
	unsigned int reach = from;

	for (unsigned int to = from; to <= steps && trail[to]; to++) {
		unsigned int first = from;

		while (trail[first] != trail[to])
			first++;
		if (first == to)
			reach = to;
		if (scene->company & BRIEFLY && to == BRIEF_STEPS && to > from)
			break;
	}
	return reach;
}

/*
 * Stepping every victim from the start would take quadratic time, so it leaps
 * over what earlier ones have been stepped through. False if it left their trail.
 */
static bool advance_victim(void)
{
	bool asleep = false;

	for (unsigned int at = 0; at < steps && !board->done;) {
		unsigned int reach = asleep ? at : reach_of(at);

		if (scene->company & BRIEFLY && at == BRIEF_STEPS)
			hold(false);
		if (reach > at + 1) {
			if (!tracee_leap(victim, trail[reach], needs_waking()))
				return false;
			at = reach;
		} else {
			asleep = step(asleep);
			at++;
			trail[at] = asleep || scene->company & BY_SYSCALL ? 0 : tracee_address(victim);
		}
	}
	return true;
}

static void set_stage(void)
{
	mark_all(NO);
	board->ready = false;
	board->done = false;
	if (scene->company & (SLEEPER | SLEEPERS))
		add_survivor(be_sleeper, MONSYNC_ON_CONDITION, 1);
	if (scene->company & SLEEPERS)
		add_survivor(be_sleeper, MONSYNC_ON_CONDITION, 2);
	victim = fork();
	must(victim >= 0);
	if (!victim)
		be_victim();
	await_victim(false);
	trail[0] = tracee_address(victim);
	hold(scene->company & HELD);
	if (scene->company & RIVAL)
		add_survivor(be_rival, MONSYNC_QUEUED, 1);
}

/* The semaphore starts full, so an up succeeds exactly when a token is missing. */
static void restore_token(void)
{
	int result = perform(IOCTLS, CALL(UP, objects[SEM], 1));

	expect(result == -EOVERFLOW || (!result && board->marks[SEM] != NO), "a token was lost");
	expect(!result || board->marks[SEM] != SURELY, "a down was undone");
}

static void check_and_repair(enum object o)
{
	struct monsync_info info;

	take(IOCTLS, o, MONSYNC_NOWAIT);
	must(o == SEM || !perform(IOCTLS, CALL(MARK_CONSISTENT, objects[o])));
	release(IOCTLS, o);
	info = info_of(objects[o]);
	expect(!info.holders && !info.waiters, "a holder or a waiter was left over");
	expect(info.value == info.max, "the tokens do not add up");
}

static void check_aftermath(void)
{
	hold(false);
	restore_token();
	join_survivors();
	for (enum object o = 0; o < NR_OBJECTS; o++)
		check_and_repair(o);
	expect(access(MONSYNC_DIRECTORY "/" FRESH_NAME, F_OK), "a temporary object outlived it");
}

/* Each handle is a client of its own, and keeps its seat until the scene ends. */
static void fill_seats(const char *name)
{
	struct monsync_ioc_join join;
	char path[64];

	snprintf(path, sizeof(path), MONSYNC_DIRECTORY "/%s", name);
	do {
		must(!raw_ioctl(open(path, O_RDWR), MONSYNC_IOC_JOIN, (uintptr_t)&join));
	} while (join.seat);
}

static void make_objects(void)
{
	const unsigned int flags = MONSYNC_CREATE | MONSYNC_EXCL | MONSYNC_TEMPORARY;
	const struct monsync_attr full = { .value = TOKENS, .max = TOKENS };

	must(!monsync_monitor_open(&objects[MONITOR], names[MONITOR], flags | scene->policy, NULL));
	must(!monsync_rwlock_open(&objects[RWLOCK], names[RWLOCK], flags, NULL));
	must(!monsync_sem_open(&objects[SEM], names[SEM], flags, &full));
	for (enum object o = 0; o < NR_OBJECTS; o++)
		items[o] = (struct monsync_item){ objects[o], o == SEM ? DOWN : takes[o], 1 };
	if (scene->company & NO_SEAT)
		fill_seats(names[scene->object]);
}

/* Tracer and victim only ever take turns, which is much faster on one processor. */
static void prepare_to_trace(void)
{
	cpu_set_t here;
	sigset_t child;

	CPU_ZERO(&here);
	CPU_SET(sched_getcpu(), &here);
	must(!sched_setaffinity(0, sizeof(here), &here));
	sigemptyset(&child);
	sigaddset(&child, SIGCHLD);
	must(!sigprocmask(SIG_BLOCK, &child, NULL));
}

static void kill_at_every_step(const void *arg)
{
	bool finished = false;

	scene = arg;
	board = shared_memory(sizeof(*board));
	make_objects();
	prepare_to_trace();
	while (!finished) {
		bool on_trail;

		must(steps < MAX_STEPS);
		set_stage();
		on_trail = advance_victim();
		finished = on_trail && board->done;
		must(!kill(victim, SIGKILL) && waitpid(victim, NULL, 0) == victim);
		check_aftermath();
		if (on_trail)
			steps++;
		else
			memset(trail, 0, sizeof(trail));
	}
	printf("# %u deaths\n", steps);
}

static bool is_chosen(const struct scene *candidate, const char *name)
{
	if (name)
		return !strcmp(candidate->name, name);
	return !(candidate->company & LONG) || setting("MONSYNC_STEP_ALL", 0);
}

int main(int argc, char **argv)
{
	const char *only = argc > 1 ? argv[1] : NULL;
	unsigned int count = 0, failed = 0;
	char name[80];

	for (size_t i = 0; i < ARRAY_SIZE(scenes); i++)
		count += is_chosen(&scenes[i], only);
	plan_cases(count);
	for (size_t i = 0; i < ARRAY_SIZE(scenes); i++) {
		snprintf(name, sizeof(name), "survives_death_anywhere_in_%s", scenes[i].name);
		if (is_chosen(&scenes[i], only))
			failed += !run_case(name, kill_at_every_step, &scenes[i]);
	}
	return !!failed;
}
