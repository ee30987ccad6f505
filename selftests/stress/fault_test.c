// SPDX-License-Identifier: GPL-2.0
/*
 * Fails each allocation and user copy of each operation in turn. The operation
 * either works anyway, or says why not and changes nothing. This needs a kernel
 * with fault injection, such as the debug one.
 */
#include <fcntl.h>
#include <poll.h>

#include "support/scene.h"
#include "support/suite.h"

#define DEBUGFS "/sys/kernel/debug/"

struct trial {
	const char *name;
	unsigned int cmd;		/* the ioctl whose scene is used */
	int target;
	int (*act)(struct scene *s);	/* gives 0 if it worked */
	void (*prepare)(struct scene *s);
	bool never_fails;
};

#define TRIAL(function, scene, ...) \
	{ #function, MONSYNC_IOC_##scene, .act = function, .target = __VA_ARGS__ }

FIXTURE(fault) {
	unsigned long long max_objects;
};

FIXTURE_SETUP(fault)
{
	ASSERT_EQ(0, access("/proc/self/fail-nth", W_OK))
		TH_LOG("this kernel has no fault injection; use KERNEL=debug");
	self->max_objects = read_number(MAX_OBJECTS);
}

FIXTURE_TEARDOWN(fault)
{
	puppets_end();
	write_text(MAX_OBJECTS, "%llu", self->max_objects);
}

/* Returns true if the operation hit the fault. Otherwise the fault may hit the read or write of fail-nth. */
static bool act_with_fault(const struct trial *t, struct scene *s, int nth, int *result)
{
	int knob = open("/proc/thread-self/fail-nth", O_RDWR);
	char left[16];
	bool reached;

	scene_remember(s);
	must(write(knob, left, sprintf(left, "%d", nth)) > 0);
	*result = t->act(s);
	reached = pread(knob, left, sizeof(left), 0) > 0 && left[0] == '0';
	must(write(knob, "0", 1) == 1 || write(knob, "0", 1) == 1);
	return reached;
}

enum outcome { NOT_REACHED = 10, SURVIVED, REFUSED, WRONG_RESULT };

static enum outcome try_fault(const struct trial *t, int nth)
{
	struct scene s;
	bool reached;
	int result;

	scene_begin(&s, spec_of(t->cmd), t->target);
	if (t->prepare)
		t->prepare(&s);
	reached = act_with_fault(t, &s, nth, &result);
	if (!result)
		return reached ? SURVIVED : NOT_REACHED;

	must(reached && scene_is_unchanged(&s) && t->act(&s) == 0);
	if (!t->never_fails && (result == -ENOMEM || result == -EFAULT))
		return REFUSED;
	fprintf(stderr, "# %s: %s\n", t->name, strerror(-result));
	return WRONG_RESULT;
}

/* A new process each time, since a process's first call allocates the most. */
static int fail_in_turn(struct __test_metadata *_metadata, const struct trial *t)
{
	int refusals = 0, outcome = 0;

	for (int nth = 1; outcome != NOT_REACHED; nth++) {
		int status;
		pid_t pid = fork();

		if (!pid)
			_exit(try_fault(t, nth));
		ASSERT_EQ(pid, waitpid(pid, &status, 0));
		ASSERT_TRUE(WIFEXITED(status))
			TH_LOG("%s on target %d, fault %d", t->name, t->target, nth);
		outcome = WEXITSTATUS(status);
		EXPECT_NE(WRONG_RESULT, outcome)
			TH_LOG("%s on target %d, fault %d", t->name, t->target, nth);
		refusals += outcome == REFUSED;
	}
	return refusals;
}

/*
 * Slab allocations first, then whole pages. How many pages a call takes varies,
 * so counting both at once would step over some of the others.
 */
static int run_trial(struct __test_metadata *_metadata, const struct trial *t)
{
	int refusals[2];

	write_text(DEBUGFS "fail_page_alloc/ignore-gfp-highmem", "N");
	write_text(DEBUGFS "fail_page_alloc/ignore-gfp-wait", "N");
	for (int pages = 0; pages <= 1; pages++) {
		write_text(DEBUGFS "failslab/ignore-gfp-wait", "%d", pages);
		write_text(DEBUGFS "fail_page_alloc/min-order", "%d", pages ? 0 : 64);
		refusals[pages] = fail_in_turn(_metadata, t);
	}
	if (!t->never_fails)
		fprintf(stderr, "# %s on target %d: refused %d + %d times\n", t->name, t->target,
			refusals[0], refusals[1]);
	return refusals[0] + refusals[1];
}

static void run_trials(struct __test_metadata *_metadata, const struct trial *trials, size_t count)
{
	for (const struct trial *t = trials; t < trials + count; t++) {
		EXPECT_TRUE(run_trial(_metadata, t) || t->never_fails)
			TH_LOG("no fault reached %s", t->name);
	}
}

static int make_call(struct scene *s)
{
	int result = raw_ioctl(s->fd, s->spec->cmd, s->arg);

	return scene_worked(s, result) ? 0 : result ?: -EPROTO;
}

TEST_F_TIMEOUT(fault, an_ioctl_loses_nothing_and_a_release_never_fails, 600)
{
	for_each_ioctl(spec) {
		for (int target = 0; target < NR_TARGETS; target++) {
			const struct trial trial = {
				spec->name, spec->cmd, target, make_call,
				.never_fails = !_IOC_SIZE(spec->cmd) && !spec->makes_descriptor && !spec->allocates,
			};

			if (spec->targets & ON(target))
				run_trials(_metadata, &trial, 1);
		}
	}
}

static void hold(struct scene *s)
{
	must(!scene_acquire(s, s->object, MONSYNC_NOWAIT));
}

static void record_deadlock(struct scene *s)
{
	hold(s);
	scene_deadlock(s);
}

static void remove_node(struct scene *s)
{
	must(!unlink(node_path(s->name)));
}

static int restore_node(struct scene *s)
{
	const char *path = node_path(s->name);
	int result = RAW_CREATE(s->name, MONITOR);

	if (result != -EEXIST)
		return result;
	/* The fault may hit access() instead, so try twice. */
	return access(path, F_OK) && access(path, F_OK) ? -ENOENT : 0;
}

static int reopen(struct scene *s)
{
	return try_open(node_path(s->name), O_RDWR);
}

static int read_token(struct scene *s)
{
	char token;

	return read(s->object, &token, 1) == 1 ? 0 : -errno;
}

static void read_first(struct scene *s)
{
	must(!read_token(s));
}

static int write_token(struct scene *s)
{
	return write(s->object, "+", 1) == 1 ? 0 : -errno;
}

static int poll_for_token(struct scene *s)
{
	struct pollfd watch = { s->object, POLLIN, 0 };

	return poll(&watch, 1, -1) == 1 && watch.revents == POLLIN ? 0 : -errno;
}

static int second;

static void hold_and_reopen(struct scene *s)
{
	hold(s);
	second = scene_reopen(s, O_RDWR);
}

/* The call queues, sleeps, finds the cycle, and tries to record it. */
static int end_deadlock(struct scene *s)
{
	int result = scene_acquire(s, second, MONSYNC_FOREVER);

	return result == -EDEADLK ? 0 : result ?: -EPROTO;
}

static void hold_second(struct scene *s)
{
	second = scene_reopen(s, O_RDWR);
	must(!scene_acquire(s, second, MONSYNC_NOWAIT));
}

static int close_second(struct scene *s)
{
	return or_errno(close(second));
}

static void ask_for_set(struct scene *s)
{
	s->args.create.kind = MONSYNC_KIND_SET;
	s->args.create.count = SCENE_LOCKS;
}

static void ask_for_log(struct scene *s)
{
	s->args.create.undo_size = SCENE_UNDO;
}

static void ask_to_poll_condition(struct scene *s)
{
	hold(s);
	s->args.request.op = MONSYNC_OP_WAIT;
}

/* The thread's first wait through such a handle makes it a client of its own. */
static void hold_for_process(struct scene *s)
{
	must(!raw_ioctl(s->object, MONSYNC_IOC_LEAVE, 0));
	s->fd = raw_ioctl(s->object, MONSYNC_IOC_REOPEN, MONSYNC_F_ANY_THREAD);
	must(!scene_acquire(s, s->fd, MONSYNC_NOWAIT));
}

/* The thread's first call on a MONSYNC_PRIORITY monitor allocates its PI mutex. */
static void use_priority_monitor(struct scene *s)
{
	s->object = RAW_CREATE(NULL, MONITOR, .flags = MONSYNC_F_PRIORITY);
	s->fd = s->object;
}

static void use_set_of_monitors(struct scene *s)
{
	s->object = RAW_CREATE(NULL, SET, .flags = MONSYNC_F_MONITORS, .count = SCENE_LOCKS);
	s->fd = s->object;
	hold(s);
	s->args.wait.cond = MONSYNC_NR_CONDS;
}

static void use_set_of_semaphores(struct scene *s)
{
	s->object = RAW_CREATE(NULL, SET, .flags = MONSYNC_F_SEMAPHORES, .count = SCENE_LOCKS);
}

static int add_token_in_set(struct scene *s)
{
	return raw_ioctl(s->object, MONSYNC_IOC_SET_UP, (uintptr_t)&(struct monsync_ioc_up){ 1, 1, 1, 0 });
}

static void use_unbounded_queue(struct scene *s)
{
	s->object = RAW_CREATE(NULL, MONITOR, .flags = MONSYNC_F_QUEUE | MONSYNC_F_UNBOUNDED);
}

static int open_overflow(struct scene *s)
{
	int fd = raw_ioctl(s->object, MONSYNC_IOC_OVERFLOW, 0);

	return fd < 0 ? fd : close(fd);
}

TEST_F_TIMEOUT(fault, the_rarer_paths_lose_nothing, 600)
{
	static const struct trial trials[] = {
		TRIAL(reopen, INFO, MONSYNC_MONITOR),
		TRIAL(restore_node, INFO, MONSYNC_MONITOR, .prepare = remove_node),
		TRIAL(end_deadlock, INFO, MONSYNC_MONITOR, .prepare = hold_and_reopen),
		TRIAL(make_call, CYCLE, MONSYNC_RWLOCK, .prepare = record_deadlock),
		TRIAL(make_call, CREATE, CONTROL_NODE, .prepare = ask_for_set),
		TRIAL(make_call, CREATE, CONTROL_NODE, .prepare = ask_for_log),
		TRIAL(make_call, REQUEST, MONSYNC_MONITOR, .prepare = ask_to_poll_condition),
		TRIAL(make_call, WAIT, MONSYNC_MONITOR, .prepare = hold_for_process),
		TRIAL(make_call, ACQUIRE, MONSYNC_MONITOR, .prepare = use_priority_monitor),
		TRIAL(make_call, WAIT, MONSYNC_MONITOR, .prepare = use_set_of_monitors),
		TRIAL(add_token_in_set, INFO, MONSYNC_SET, .prepare = use_set_of_semaphores),
		TRIAL(open_overflow, INFO, MONSYNC_MONITOR, .prepare = use_unbounded_queue),
		TRIAL(read_token, INFO, MONSYNC_SEM),
		TRIAL(poll_for_token, INFO, MONSYNC_SEM),
		TRIAL(write_token, INFO, MONSYNC_SEM, .prepare = read_first, .never_fails = true),
		TRIAL(close_second, INFO, MONSYNC_SEM, .prepare = hold_second, .never_fails = true),
		TRIAL(close_second, INFO, MONSYNC_SET, .prepare = hold_second, .never_fails = true),
	};

	run_trials(_metadata, trials, ARRAY_SIZE(trials));
}

static struct monsync *obj;

static int library_open(struct scene *s)
{
	return monsync_open(&obj, s->name, 0);
}

static void open_first(struct scene *s)
{
	must(!library_open(s));
}

/* If the acquisition survives a fault, as it does in JOIN, the release must still work. */
static int take_and_release(struct scene *s)
{
	enum op take = s->items[0].op;
	enum op release = take == ENTER ? LEAVE : take == BORROW ? GIVE_BACK : UNLOCK;
	int result;

	if (s->target == MONSYNC_SET) {
		take = SET_WRITE_LOCK;
		release = SET_UNLOCK;
	}
	result = perform(LIBRARY, CALL(take, obj, 1));
	must(result || !perform(LIBRARY, CALL(release, obj, 1)));
	return result;
}

TEST_F_TIMEOUT(fault, the_library_passes_a_failure_on_and_always_releases, 600)
{
	const struct trial opening = TRIAL(library_open, INFO, MONSYNC_SEM);

	run_trials(_metadata, &opening, 1);
	for (int kind = MONSYNC_MONITOR; kind <= MONSYNC_SET; kind++) {
		const struct trial taking =
			TRIAL(take_and_release, INFO, kind, .prepare = open_first);

		run_trial(_metadata, &taking);
	}
}

/* The scene has two objects, so with a limit of three, any leaked object makes the next create fail. */
static void leave_room_for_one(struct scene *s)
{
	write_text(MAX_OBJECTS, "3");
}

TEST_F_TIMEOUT(fault, a_failed_creation_costs_no_quota, 600)
{
	const struct trial creating =
		TRIAL(make_call, CREATE, CONTROL_NODE, .prepare = leave_room_for_one);

	run_trials(_metadata, &creating, 1);
}

TEST_F(fault, a_death_frees_its_holds_whatever_fails)
{
	struct monsync *m = new_monitor(0), *sem = new_sem(0, 1, 1), *set = new_set(0, 2);
	struct puppet *b = puppet_process("B", LIBRARY);
	char knob[64];

	write_text(DEBUGFS "failslab/ignore-gfp-wait", "N");
	for (int nth = 1; nth <= 8; nth++) {
		struct puppet *a = puppet_process("A", LIBRARY);

		ASSERT_LE(0, DO(a, ENTER, m));
		ASSERT_EQ(0, DO(a, BORROW, sem, 1));
		ASSERT_EQ(nth > 1, DO(a, SET_WRITE_LOCK, set, 1));
		ASSERT_TRUE(BLOCKS(b, ENTER, m));
		snprintf(knob, sizeof(knob), "/proc/%d/fail-nth", a->pid);
		write_text(knob, "%d", nth);
		puppet_kill(a);
		ASSERT_EQ(MONSYNC_OWNER_DIED, puppet_result(b));
		ASSERT_EQ(0, DO(b, MARK_CONSISTENT, m));
		ASSERT_EQ(0, DO(b, LEAVE, m));
		ASSERT_EQ(1, info_of(sem).value);
		ASSERT_EQ(1, monsync_set_inconsistent(set, NULL, 0));
	}
}

TEST_HARNESS_MAIN
