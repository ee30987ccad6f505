// SPDX-License-Identifier: MIT
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "objects.h"
#include "scene.h"

#define MONITOR	ON(MONSYNC_MONITOR)
#define SEM	ON(MONSYNC_SEM)
#define SLOTS	ON(MONSYNC_SLOTS)
#define BARRIER	ON(MONSYNC_BARRIER)
#define MEMBERS	(MONITOR | SLOTS | BARRIER)
#define IOCTL(which, ...) { #which, MONSYNC_IOC_##which, .targets = __VA_ARGS__ }

const struct ioctl_spec ioctl_specs[] = {
	IOCTL(CREATE,		ON(CONTROL_NODE), .makes_descriptor = true),
	IOCTL(UNLINK,		ON(CONTROL_NODE)),
	IOCTL(UNLINK_IDLE,	ON(CONTROL_NODE)),
	IOCTL(INFO,		ON_OBJECTS, .has_output = true, .access = NEEDS_NOTHING),
	IOCTL(INSPECT,		ON_OBJECTS, .has_output = true, .access = NEEDS_READ),
	IOCTL(CYCLE,		ON_OBJECTS, .has_output = true, .access = NEEDS_READ),
	IOCTL(JOIN,		ON_OBJECTS, .has_output = true),
	IOCTL(THREAD_ENDS,	ON_OBJECTS),
	IOCTL(ACQUIRE,		ON_HELD),
	IOCTL(ANY,		ON_HELD, .has_output = true),
	IOCTL(ALL,		ON_HELD, .has_output = true),
	IOCTL(REQUEST,		ON_HELD, .makes_descriptor = true),
	IOCTL(MARK_CONSISTENT,	ON_LOCKS, .needs_hold = true, .takes_index = true),
	IOCTL(MARK_INCONSISTENT, ON_LOCKS, .needs_hold = true, .takes_index = true),
	IOCTL(DISCARD,		ON_OBJECTS),
	IOCTL(UNLINK_UNCHANGED,	ON_OBJECTS, .access = NEEDS_READ, .result = -EBUSY),
	IOCTL(REOPEN,		ON_OBJECTS, .makes_descriptor = true),
	IOCTL(LEAVE,		MONITOR, .needs_hold = true),
	IOCTL(WAIT,		MONITOR, .needs_hold = true, .result = -ETIMEDOUT),
	IOCTL(WAIT_OR_LEAVE,	MONITOR, .needs_hold = true, .result = -ETIMEDOUT),
	IOCTL(REENTER,		MONITOR, .allocates = true),
	IOCTL(CANCEL_WAIT,	MONITOR, .needs_hold = true, .result = -ECANCELED),
	IOCTL(SIGNAL,		MONITOR, .needs_hold = true, .takes_value = true),
	IOCTL(BROADCAST,	MONITOR, .needs_hold = true, .takes_value = true),
	IOCTL(SIGNAL_LEAVE,	MONITOR, .needs_hold = true, .takes_value = true),
	IOCTL(UP,		SEM, .takes_value = true),
	IOCTL(GIVE_BACK,	SEM, .needs_hold = true, .takes_value = true),
	IOCTL(REDUCE,		SEM, .takes_value = true),
	IOCTL(END_TRANSFER,	SEM),
	IOCTL(UNLOCK,		ON_RWLOCKS, .needs_hold = true, .takes_index = true),
	IOCTL(DOWNGRADE,	ON_RWLOCKS, .needs_hold = true, .takes_index = true),
	IOCTL(TRY_UPGRADE,	ON_RWLOCKS, .needs_hold = true, .takes_index = true),
	IOCTL(INCONSISTENT,	ON(MONSYNC_SET), .has_output = true, .access = NEEDS_READ),
	IOCTL(EVENT_WAIT,		SLOTS, .result = -ETIMEDOUT),
	IOCTL(NOTIFY_MESSAGE,	SLOTS, .takes_value = true),
	IOCTL(NOTIFY_ROOM,	SLOTS, .takes_value = true),
	IOCTL(WHO,		SLOTS, .takes_value = true, .access = NEEDS_READ, .result = -ESRCH),
	IOCTL(ENROLL,		MEMBERS, .takes_value = true, .allocates = true),
	IOCTL(RESIGN,		MEMBERS),
	IOCTL(FORGET,		MEMBERS, .takes_value = true),
	IOCTL(LOST,		MEMBERS, .has_output = true, .access = NEEDS_READ),
	IOCTL(MEMBERS,		MEMBERS, .has_output = true, .access = NEEDS_READ),
	IOCTL(RESET,		BARRIER),
	IOCTL(CHECK_IN,		BARRIER, .allocates = true),
	IOCTL(AWAIT_ROUND,	BARRIER, .result = -ETIMEDOUT),
	IOCTL(WAKE_PARTIES,	BARRIER),
	IOCTL(FINISH,		ON(REQUEST_FILE)),
	IOCTL(CANCEL,		ON(REQUEST_FILE)),
	IOCTL(SHARE,		ON(REQUEST_FILE), .has_output = true),
	IOCTL(SET_UP,		ON(SEM_SET)),
	IOCTL(SET_VALUE,	ON(MONITOR_SET) | ON(SEM_SET), .takes_index = true),
	IOCTL(DISOWN,		ON(MONITOR_SET), .takes_index = true),
	IOCTL(FORCE_UNLOCK,	ON(MONITOR_SET), .takes_index = true),
	IOCTL(OVERFLOW,		ON(UNBOUNDED_QUEUE), .makes_descriptor = true),
};

const struct ioctl_spec *spec_of(unsigned int cmd)
{
	for_each_ioctl(spec)
		if (spec->cmd == cmd)
			return spec;
	return NULL;
}

static uint32_t op_of(const struct scene *s)
{
	if (s->target == MONSYNC_SEM)
		return MONSYNC_OP_BORROW;
	return ON(s->target) & ON_RWLOCKS ? MONSYNC_OP_WRITE : MONSYNC_OP_ENTER;
}

int scene_acquire(const struct scene *s, int fd, uint64_t deadline)
{
	struct monsync_ioc_acquire args = { .op = op_of(s), .count = 1, .deadline = deadline };

	if (ON(s->target) & (SLOTS | BARRIER))
		return raw_ioctl(fd, MONSYNC_IOC_JOIN, (uintptr_t)&(struct monsync_ioc_join){ 0 });
	return raw_ioctl(fd, MONSYNC_IOC_ACQUIRE, (uintptr_t)&args);
}

int scene_reopen(const struct scene *s, int flags)
{
	int fd = open(s->target == CONTROL_NODE ? MONSYNC_CONTROL : node_path(s->name), flags);

	must(fd >= 0);
	return fd;
}

static void observe(const struct scene *s, struct scene_state *state)
{
	memset(state, 0, sizeof(*state));
	for (int i = 0; i < 2; i++) {
		struct monsync_ioc_inspect *counts = &state->counts[i];

		counts->parties = (uintptr_t)state->parties[i];
		counts->capacity = 2;
		must(!raw_ioctl(i ? s->other : s->object, MONSYNC_IOC_INSPECT, (uintptr_t)counts));
		counts->parties = 0;
		counts->held_ns = 0;
		state->parties[i][0].waited_ns = 0;
		state->parties[i][1].waited_ns = 0;
		state->node_errors[i] = try_open(node_path(i ? s->unused_name : s->name), O_PATH);
	}
	state->free_fd = dup(s->object);
	close(state->free_fd);
}

void scene_remember(struct scene *s)
{
	observe(s, &s->before);
}

bool scene_is_unchanged(const struct scene *s)
{
	struct scene_state now;

	observe(s, &now);
	return !memcmp(&now, &s->before, sizeof(now));
}

bool scene_worked(const struct scene *s, int result)
{
	if (s->spec->makes_descriptor)
		return result > 0 && fcntl(result, F_GETFD) == FD_CLOEXEC && !close(result);
	return result == s->spec->result;
}

static void on_alarm(int sig __attribute__((unused)))
{
}

/* The timer repeats, so one SIGALRM is sure to arrive while the caller is asleep. */
void scene_interrupt_wait(struct scene *s)
{
	struct monsync_ioc_wait args = { .deadline = MONSYNC_FOREVER };
	struct sigaction interrupt = { .sa_handler = on_alarm };

	must(!sigaction(SIGALRM, &interrupt, NULL));
	ualarm(1000, 20000);
	must(raw_ioctl(s->object, MONSYNC_IOC_WAIT, (uintptr_t)&args) == -EINTR);
	ualarm(0, 0);
	scene_remember(s);
}

/* The holder deadlocks with itself, by acquiring the lock again through a second handle. */
void scene_deadlock(struct scene *s)
{
	int second = scene_reopen(s, O_RDWR);

	must(scene_acquire(s, second, MONSYNC_FOREVER) == -EDEADLK);
	close(second);
	scene_remember(s);
}

static void make_objects(struct scene *s)
{
	struct monsync_ioc_create args = {
		.kind = ON(s->target) & ON_OBJECTS ? s->target : MONSYNC_MONITOR,
		.flags = MONSYNC_F_TEMPORARY,
		.value = s->target == MONSYNC_SEM ? SCENE_TOKENS : 0,
		.max = s->target == MONSYNC_SEM ? SCENE_MAX : 0,
		.data_size = PAGE,
		.undo_size = s->target == MONSYNC_RWLOCK ? SCENE_UNDO : 0,
		.count = s->target == MONSYNC_SET ? SCENE_LOCKS : s->target == MONSYNC_BARRIER ? SCENE_PARTIES : 0,
	};

	if (s->target == MONSYNC_SLOTS) {
		args.count = SCENE_SLOTS;
		args.message_size = PAGE / SCENE_SLOTS;
		args.data_size = 0;
	}
	s->object = raw_create(s->name, args);
	s->other = RAW_CREATE(NULL, RWLOCK);
	must(s->object >= 0 && s->other >= 0);
}

static unsigned int role_in(const struct scene *s)
{
	return s->target == MONSYNC_SLOTS ? MONSYNC_ROLE_PRODUCER : 0;
}

static void fill_args(struct scene *s)
{
	union ioctl_args *a = &s->args;

	s->items[0] = (struct monsync_ioc_item){ s->object, op_of(s), 1, 0 };
	s->items[1] = (struct monsync_ioc_item){ s->other, MONSYNC_OP_READ, 1, 0 };
	switch (s->spec->cmd) {
	case MONSYNC_IOC_CREATE:
		snprintf(a->create.name, sizeof(a->create.name), "%s", s->unused_name);
		a->create.kind = MONSYNC_KIND_MONITOR;
		a->create.flags = MONSYNC_F_TEMPORARY;
		a->create.data_size = PAGE;
		break;
	case MONSYNC_IOC_UNLINK:
	case MONSYNC_IOC_UNLINK_IDLE:
		snprintf(a->unlink.name, sizeof(a->unlink.name), "%s", s->name);
		break;
	case MONSYNC_IOC_INSPECT:
		a->inspect.parties = (uintptr_t)s->parties;
		a->inspect.capacity = 2;
		break;
	case MONSYNC_IOC_INCONSISTENT:
		a->inconsistent = (struct monsync_ioc_inconsistent){ (uintptr_t)s->indexes, 2, 0 };
		break;
	case MONSYNC_IOC_LOST:
	case MONSYNC_IOC_MEMBERS:
		a->members = (struct monsync_ioc_members){ (uintptr_t)s->members, 2, 0 };
		break;
	case MONSYNC_IOC_CYCLE:
		a->cycle = (struct monsync_ioc_cycle){ (uintptr_t)s->steps, 2, 0 };
		break;
	case MONSYNC_IOC_ACQUIRE:
		a->acquire = (struct monsync_ioc_acquire){ .op = op_of(s), .count = 1 };
		break;
	case MONSYNC_IOC_ANY:
	case MONSYNC_IOC_ALL:
		a->many = (struct monsync_ioc_many){ .items = (uintptr_t)s->items, .nr_items = 2 };
		break;
	case MONSYNC_IOC_REQUEST:
		a->request = (struct monsync_ioc_request){ .op = op_of(s), .count = 1 };
		break;
	case MONSYNC_IOC_WAIT:
	case MONSYNC_IOC_WAIT_OR_LEAVE:
		a->wait.deadline = 1;	/* it leaves, and then times out */
		break;
	case MONSYNC_IOC_EVENT_WAIT:
		a->event_wait = (struct monsync_ioc_event_wait){ .ticket = MONSYNC_EVENT_WANTED, .deadline = 1 };
		break;
	}
	s->arg = _IOC_SIZE(s->spec->cmd) ? (uintptr_t)a : takes_value_on(s->spec, s->target);
	if (s->spec->cmd == MONSYNC_IOC_ENROLL || s->spec->cmd == MONSYNC_IOC_FORGET)
		s->arg = s->spec->cmd == MONSYNC_IOC_ENROLL ? role_in(s) : 0;
}

static int open_target(const struct scene *s)
{
	struct monsync_ioc_request args = { .op = op_of(s), .count = 1 };

	if (s->spec->cmd == MONSYNC_IOC_SHARE) {
		must(!scene_acquire(s, s->object, MONSYNC_NOWAIT));
		args.op = MONSYNC_OP_WAIT;
	}
	if (s->target == REQUEST_FILE)
		return raw_ioctl(s->object, MONSYNC_IOC_REQUEST, (uintptr_t)&args);
	return dup(s->target == CONTROL_NODE ? control_fd() : s->object);
}

static void abandon_lock(const struct scene *s)
{
	int second = scene_reopen(s, O_RDWR);

	must(!scene_acquire(s, second, MONSYNC_NOWAIT) && !close(second));
}

static void lose_member(const struct scene *s)
{
	int second = scene_reopen(s, O_RDWR);

	must(!raw_ioctl(second, MONSYNC_IOC_ENROLL, role_in(s)) && !close(second));
}

/* Swaps the handle for a read-only handle, which keeps the name alive and lets the object count as idle. */
static void make_idle(struct scene *s)
{
	int view = open(node_path(s->name), O_RDONLY);

	must(view >= 0 && !close(s->object));
	s->object = view;
}

void scene_begin(struct scene *s, const struct ioctl_spec *spec, int target)
{
	memset(s, 0, sizeof(*s));
	s->spec = spec;
	s->target = target;
	s->name = tagged_name("scene");
	s->unused_name = tagged_name("unused");
	make_objects(s);
	fill_args(s);
	s->fd = open_target(s);
	must(s->fd >= 0);

	if (spec->needs_hold || spec->cmd == MONSYNC_IOC_INSPECT)
		must(!scene_acquire(s, s->object, MONSYNC_NOWAIT));
	if (spec->cmd == MONSYNC_IOC_TRY_UPGRADE)
		must(!raw_ioctl(s->object, MONSYNC_IOC_DOWNGRADE, s->arg));
	if (spec->cmd == MONSYNC_IOC_CANCEL_WAIT)
		scene_interrupt_wait(s);
	if (spec->cmd == MONSYNC_IOC_INCONSISTENT)
		abandon_lock(s);
	if (spec->cmd == MONSYNC_IOC_RESIGN)
		must(!raw_ioctl(s->object, MONSYNC_IOC_ENROLL, role_in(s)));
	if (spec->cmd == MONSYNC_IOC_FORGET || spec->cmd == MONSYNC_IOC_LOST || spec->cmd == MONSYNC_IOC_MEMBERS)
		lose_member(s);
	if (spec->cmd == MONSYNC_IOC_UNLINK_IDLE)
		make_idle(s);
	scene_remember(s);
}

void scene_end(struct scene *s)
{
	must(!close(s->fd) && !close(s->object) && !close(s->other));
}
