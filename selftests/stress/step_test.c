// SPDX-License-Identifier: MIT
/*
 * Death at every instruction. A victim is single-stepped through an operation and killed after 0 steps,
 * another after 1, and so on until one gets to the end. Each time the survivors must get the objects, the
 * tokens must add up, and MONSYNC_OWNER_DIED must agree with what the victim did to the data. Data under
 * an undo log, and a queue, must be exactly as the last commit left them. A queue with slots must also
 * keep working while the victim is only stopped, and a lock must stay exclusive. A peek must return a
 * whole copy, at whichever instruction the peeker or a writer is interrupted. A member's death must be
 * reported, and must end the waits at a barrier.
 *
 * MONSYNC_STEP_ALL=1 adds the scenes that are marked LONG. An argument selects one scene.
 */
#include <errno.h>
#include <fcntl.h>
#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/ptrace.h>
#include <sys/wait.h>
#include <unistd.h>

#include "step/step.h"
#include "step/tracer.h"
#include "support/system.h"

#define BRIEF_STEPS	100	/* enough to get into the library's spin */
#define MAX_STEPS	4096

const enum op takes[] = { ENTER, WRITE_LOCK, BORROW, SET_WRITE_LOCK };
const enum op releases[] = { LEAVE, UNLOCK, GIVE_BACK, SET_UNLOCK };

const struct scene *scene;
const char *names[NR_OBJECTS], *fresh_name;
struct monsync *objects[NR_OBJECTS];
struct board *board;
unsigned int steps;

/* The tracer, which uses only ioctls, so that a victim's first call really is the library's first */

static const char *fresh_path;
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

/* Does the tracer have to wake a sleeping victim? If not, the sleep ends by itself. */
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

static void stop_victim(void)
{
	must(!kill(victim, SIGSTOP));
	await_victim(false);
}

/*
 * The victim is stopped before it can re-enter the monitor, so it has been given the signal but has not
 * acted on it. It cannot be stopped earlier, since a Mesa signal skips a waiter that is already stopped.
 */
static void signal_victim(void)
{
	add_survivor(be_sleeper, MONSYNC_ON_CONDITION, 1);
	take(IOCTLS, MONITOR, monsync_after_ms(PATIENCE_MS));
	board->ready = true;
	if (scene->policy & MONSYNC_HOARE) {
		stop_victim();
		must(!perform(IOCTLS, CALL(SIGNAL_LEAVE, objects[MONITOR], COND)));
	} else {
		must(!perform(IOCTLS, CALL(SIGNAL, objects[MONITOR], COND)));
		stop_victim();
		release(IOCTLS, MONITOR);
	}
}

/* Makes one step, and returns true if the victim is then asleep. Waking the victim also counts as a step. */
static bool step(bool asleep)
{
	if (asleep && scene->company & SIGNALLED) {
		if (scene->company & SLOTS) {
			wake_consumer();
			await_victim(false);
		} else if (scene->company & BARRIER) {
			complete_round();
			await_victim(false);
		} else {
			signal_victim();
		}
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
 * Stepping every victim from the start would take quadratic time, so each victim leaps over the steps that
 * earlier victims have made. Returns false if this victim took a different path.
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
	board->committed = NO;
	board->refused = false;
	if (scene->company & LOGGED)
		stage_data();
	if (scene->company & QUEUE)
		stage_queue();
	if (scene->company & SLOTS)
		stage_slots();
	stage_members();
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
	if (scene->company & SLOTS)
		accompany_slots();
	accompany_members();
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
	enum op repair = o == SET ? SET_MARK_CONSISTENT : MARK_CONSISTENT;
	struct monsync_info info;

	take(IOCTLS, o, MONSYNC_NOWAIT);
	must(o == SEM || !perform(IOCTLS, CALL(repair, objects[o], INDEX)));
	release(IOCTLS, o);
	info = info_of(objects[o]);
	expect(!info.holders && !info.waiters, "a holder or a waiter was left over");
	expect(info.value == info.max, "the tokens do not add up");
	expect(info.consistent, "a lock that it never wrote is inconsistent");
}

static void check_aftermath(void)
{
	hold(false);
	if (scene->company & PEEKED)
		peek_at_data(monsync_after_ms(PATIENCE_MS));
	restore_token();
	if (scene->company & QUEUE)
		check_queue();
	if (scene->company & SLOTS)
		check_slots();
	if (scene->company & (MEMBER | BARRIER))
		check_members();
	join_survivors();
	for (enum object o = 0; o < NR_OBJECTS; o++)
		check_and_repair(o);
	expect(access(fresh_path, F_OK), "a temporary object outlived it");
}

/* Each handle is a client of its own, and keeps its line until the scene ends. */
static void fill_page(const char *name)
{
	struct monsync_ioc_join join;
	const char *path = node_path(name);

	do {
		must(!raw_ioctl(open(path, O_RDWR), MONSYNC_IOC_JOIN, (uintptr_t)&join));
	} while (join.line < MONSYNC_LINES_IN_PAGE);
}

static void make_objects(void)
{
	const unsigned int flags = MONSYNC_CREATE | MONSYNC_EXCL | MONSYNC_TEMPORARY;
	const struct monsync_attr full = { .value = TOKENS, .max = TOKENS };
	const struct monsync_attr logged = { .data_size = DATA_SIZE, .undo_size = 256 };
	const struct monsync_attr *attr = scene->company & LOGGED ? &logged : NULL;
	struct monsync_attr set = attr ? logged : (struct monsync_attr){ 0 };
	const unsigned int lock_flags = flags | (scene->company & PEEKED ? MONSYNC_PEEKABLE : 0);

	if (scene->company & QUEUE)
		objects[MONITOR] = make_queue(flags | scene->policy);
	else
		must(!monsync_monitor_open(&objects[MONITOR], names[MONITOR], lock_flags | scene->policy, attr));
	must(!monsync_rwlock_open(&objects[RWLOCK], names[RWLOCK], lock_flags, attr));
	must(!monsync_sem_open(&objects[SEM], names[SEM], flags, &full));
	set.count = 16;
	must(!monsync_set_open(&objects[SET], names[SET], flags, &set));
	for (enum object o = 0; o < SET; o++)
		items[o] = (struct monsync_item){ objects[o], o == SEM ? DOWN : takes[o], 1 };
	items[SET] = (struct monsync_item){ objects[SET], MONSYNC_WRITE, INDEX };
	if (scene->company & IN_CROWD)
		fill_page(names[scene->object]);
}

static void prepare_to_trace(void)
{
	sigset_t child;

	sigemptyset(&child);
	sigaddset(&child, SIGCHLD);
	must(!sigprocmask(SIG_BLOCK, &child, NULL));
}

/* Even in the middle of a transfer, each token must be shown once: as free, or with its holder. */
static void check_tokens_shown(void)
{
	struct monsync_party parties[2];
	struct monsync_info info;

	must(!monsync_inspect(objects[SEM], &info, parties, ARRAY_SIZE(parties)));
	expect(info.holders == 1 && info.value + parties[0].n == TOKENS &&
	       parties[0].pid == (board->excluded ? getpid() : victim), "a token was not shown");
}

/*
 * Asks for all of the object while the victim is stopped. That closes the word, and imports the victim's
 * shares or cancels its claim. The victim must stay out if the request is granted, and otherwise release.
 */
static void resume_beside_a_request(void)
{
	enum object o = scene->object;
	int request = perform(IOCTLS, CALL(REQUEST, objects[o], TOKENS, .what = takes[o]));

	must(request >= 0);
	board->excluded = is_readable(request, 0);
	expect(o != SEM || perform(IOCTLS, CALL(UP, objects[o], 1)) == -EOVERFLOW, "a token was overlooked");
	if (o == SEM)
		check_tokens_shown();
	must(!ptrace(PTRACE_CONT, victim, 0, 0));
	if (await_victim(true) == ASLEEP) {
		expect(board->excluded, "it waited for a request that was waiting for it");
		board->excluded = false;
		close(request);
		await_victim(false);
	} else {
		expect(is_readable(request, 0), "it kept a hold");
		board->excluded = false;
		close(request);
	}
	expect(board->done, "it did not finish");
}

static void resume_victim(void)
{
	if (!(scene->company & (SLOTS | PEEKED | BARRIER)))
		return resume_beside_a_request();
	(scene->company & SLOTS ? go_on_with_slots : scene->company & BARRIER ? break_and_reset : begin_to_overtake)();
	must(!ptrace(PTRACE_CONT, victim, 0, 0));
	await_victim(false);
	expect(board->done, "it did not finish");
	if (scene->company & PEEKED)
		end_overtaking();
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
		if (on_trail && scene->company & RESUMED)
			resume_victim();
		if (scene->company & PEEKED && !holding)
			peek_at_data(MONSYNC_NOWAIT);
		must(!kill(victim, SIGKILL) && waitpid(victim, NULL, 0) == victim);
		check_aftermath();
		if (on_trail)
			steps++;
		else
			memset(trail, 0, sizeof(trail));
	}
	printf("# %u %s in %s\n", steps, scene->company & RESUMED ? "stops" : "deaths", scene->name);
}

static bool is_chosen(const struct scene *candidate, const char *name)
{
	if (name)
		return !strcmp(candidate->name, name);
	return !(candidate->company & LONG) || setting("MONSYNC_STEP_ALL", 0);
}

static struct {
	atomic_uint next, failed;
} *progress;

/* Tracer and victim only ever take turns, which is much faster on one CPU. */
static void run_scenes_on(int cpu, const char *only)
{
	static const char *const tags[] = { "monitor", "rwlock", "sem", "set" };
	char name[80];
	cpu_set_t one;

	CPU_ZERO(&one);
	CPU_SET(cpu, &one);
	must(!sched_setaffinity(0, sizeof(one), &one));
	for (enum object o = 0; o < NR_OBJECTS; o++)
		names[o] = tagged_name(tags[o]);
	fresh_name = tagged_name("fresh");
	fresh_path = node_path(fresh_name);

	for (size_t i; (i = progress->next++) < nr_scenes;) {
		snprintf(name, sizeof(name), "survives_%s_anywhere_in_%s",
			 scenes[i].company & RESUMED ? "a_stop" : "death", scenes[i].name);
		if (is_chosen(&scenes[i], only))
			progress->failed += !run_case(name, kill_at_every_step, &scenes[i]);
	}
}

/* Each CPU takes the next scene that is left. */
int main(int argc, char **argv)
{
	const char *only = argc > 1 ? argv[1] : NULL;
	unsigned int count = 0;
	cpu_set_t cpus;
	int status;

	for (size_t i = 0; i < nr_scenes; i++)
		count += is_chosen(&scenes[i], only);
	plan_cases(count);
	progress = shared_memory(sizeof(*progress));
	must(!sched_getaffinity(0, sizeof(cpus), &cpus));
	for (int cpu = 0; cpu < CPU_SETSIZE; cpu++) {
		if (CPU_ISSET(cpu, &cpus) && !fork()) {
			must(!prctl(PR_SET_PDEATHSIG, SIGTERM));
			run_scenes_on(cpu, only);
			_exit(0);
		}
	}
	while (wait(&status) > 0)
		progress->failed += !!status;
	return !!progress->failed;
}
