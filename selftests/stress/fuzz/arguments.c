// SPDX-License-Identifier: GPL-2.0
/* Arguments for ioctls, most of them nearly right. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "fuzz.h"

#define MAX_PARTIES 128

__thread struct monsync_ioc_item items[MONSYNC_NR_ITEMS];
static __thread unsigned short random_state[3];

void seed_thread(uint64_t seed, uint64_t thread)
{
	uint64_t mixed = (seed + (thread << 32)) * 0x9e3779b97f4a7c15;

	mixed ^= mixed >> 32;
	memcpy(random_state, &mixed, sizeof(random_state));
}

uint32_t below(uint32_t bound)
{
	return erand48(random_state) * bound;
}

bool one_in(uint32_t n)
{
	return !below(n);
}

/* Usually @usual, and otherwise noise or a number next to a power of two. */
uint64_t mostly(uint64_t usual)
{
	if (!one_in(24))
		return usual;
	if (one_in(4))
		return (uint64_t)jrand48(random_state) << 32 ^ jrand48(random_state);
	return (one_in(4) ? 0 : 1ULL << below(64)) + below(3) - 1;
}

/* Picks one of a set's first two locks, or its last lock. */
uint32_t some_index(void)
{
	return one_in(4) ? SET_LOCKS - 1 : below(2);
}

static uint32_t some_cond(const struct object *obj)
{
	return (obj->flags & MONSYNC_MONITORS ? some_index() * MONSYNC_NR_CONDS : 0) + below(2);
}

static uint64_t some_deadline(void)
{
	if (one_in(2))
		return MONSYNC_NOWAIT;
	return mostly(one_in(2) ? MONSYNC_FOREVER : monsync_after_ms(0) + below(300000));
}

/* An arrival time from long ago makes the caller search for a deadlock at once. */
static uint64_t some_arrival_time(void)
{
	return mostly(one_in(4));
}

static struct monsync_ioc_item some_item(const struct object *obj)
{
	struct monsync_ioc_item item = { .fd = obj->fd, .op = MONSYNC_OP_ENTER, .count = 1 };

	if (obj->kind == MONSYNC_SEM || obj->flags & MONSYNC_SEMAPHORES) {
		item.op = one_in(2) ? MONSYNC_OP_DOWN : MONSYNC_OP_BORROW;
		item.count += below(2);
	} else if (!(obj->targets & ON(MONSYNC_MONITOR))) {
		item.op = one_in(2) ? MONSYNC_OP_READ : MONSYNC_OP_WRITE;
	}
	if (obj->kind == MONSYNC_SET)
		item.count = some_index();
	item.op = mostly(item.op);
	item.count = mostly(item.count);
	return item;
}

static void choose_creation(struct monsync_ioc_create *create)
{
	create->kind = mostly(1 + below(MONSYNC_BARRIER));
	create->flags = mostly(one_in(2) ? 0 : 1 << below(17));
	create->max = mostly(0);
	create->data_size = mostly(below(2));
	create->undo_size = mostly(one_in(4));
	create->count = mostly(create->kind >= MONSYNC_SET ? SET_LOCKS : 0);
	create->message_size = mostly(create->kind == MONSYNC_SLOTS);
}

static void choose_numbers(unsigned int cmd, const struct object *obj, union ioctl_args *a)
{
	struct monsync_ioc_item item = some_item(obj);

	switch (cmd) {
	case MONSYNC_IOC_CREATE:
		choose_creation(&a->create);
		break;
	case MONSYNC_IOC_ACQUIRE:
		a->acquire = (struct monsync_ioc_acquire){ .op = item.op, .count = item.count };
		a->acquire.deadline = some_deadline();
		a->acquire.place = some_arrival_time();
		break;
	case MONSYNC_IOC_ANY:
	case MONSYNC_IOC_ALL:
		a->many.nr_items = mostly(1 + below(3));
		a->many.deadline = some_deadline();
		a->many.place = some_arrival_time();
		break;
	case MONSYNC_IOC_REQUEST:
		if (obj->kind == MONSYNC_SLOTS || (obj->targets & ON(MONSYNC_MONITOR) && one_in(2)))
			item = (struct monsync_ioc_item){ .op = MONSYNC_OP_WAIT, .count = some_cond(obj) };
		if (obj->kind == MONSYNC_BARRIER)
			item = (struct monsync_ioc_item){ .op = MONSYNC_OP_WAIT, .count = mostly(0) };
		a->request = (struct monsync_ioc_request){ .op = item.op, .count = item.count };
		break;
	case MONSYNC_IOC_WAIT:
	case MONSYNC_IOC_WAIT_OR_LEAVE:
		a->wait.cond = mostly(some_cond(obj));
		a->wait.deadline = some_deadline();
		break;
	case MONSYNC_IOC_SET_UP:
		a->up = (struct monsync_ioc_up){ mostly(some_index()), mostly(1), mostly(MAX_TOKENS), 0 };
		break;
	case MONSYNC_IOC_AWAIT_ROUND:
		a->round.round = mostly(MONSYNC_ROUND_OF(__atomic_load_n(&obj->page->word, __ATOMIC_RELAXED)) - one_in(4));
		a->round.deadline = some_deadline();
		break;
	case MONSYNC_IOC_SHARE:
		a->share.action = mostly(below(MONSYNC_SHARE_PASS + 1));
		break;
	case MONSYNC_IOC_EVENT_WAIT:
		a->event_wait.event = mostly(below(2));
		a->event_wait.ticket = mostly(obj->page->eventcounts[a->event_wait.event % 2] | MONSYNC_EVENT_WANTED);
		a->event_wait.deadline = some_deadline();
		break;
	}
}

static uintptr_t usually(void *address)
{
	return one_in(32) ? below(PAGE) : (uintptr_t)address;
}

/* Sets the fields that must not be random: the addresses that the module writes to, and object names. */
static void choose_references(unsigned int cmd, union ioctl_args *a)
{
	static __thread struct monsync_ioc_party parties[MAX_PARTIES];
	static __thread struct monsync_ioc_step steps[MONSYNC_NR_STEPS];
	static __thread struct monsync_ioc_member members[4];
	static __thread uint32_t indexes[4];

	switch (cmd) {
	case MONSYNC_IOC_CREATE:
	case MONSYNC_IOC_UNLINK:
	case MONSYNC_IOC_UNLINK_IDLE:
		a->create.flags |= MONSYNC_F_TEMPORARY;
		snprintf(a->create.name, MONSYNC_NAME_SIZE, "%s", one_in(3) ? "" : names[below(2)]);
		break;
	case MONSYNC_IOC_INSPECT:
		a->inspect.parties = usually(parties);
		a->inspect.capacity = one_in(4) ? below(4) : MAX_PARTIES;
		break;
	case MONSYNC_IOC_INCONSISTENT:
		a->inconsistent.indexes = usually(indexes);
		a->inconsistent.capacity = below(ARRAY_SIZE(indexes) + 1);
		break;
	case MONSYNC_IOC_LOST:
	case MONSYNC_IOC_MEMBERS:
		a->members.list = usually(members);
		a->members.capacity = below(ARRAY_SIZE(members) + 1);
		break;
	case MONSYNC_IOC_CYCLE:
		a->cycle.steps = usually(steps);
		a->cycle.capacity = mostly(below(4));
		break;
	case MONSYNC_IOC_ANY:
	case MONSYNC_IOC_ALL:
		a->many.items = usually(items);
		for (uint32_t i = 0; i < a->many.nr_items && i < MONSYNC_NR_ITEMS; i++) {
			items[i] = some_item(&objects[below(OBJECTS)]);
			if (one_in(64))
				items[i].fd = one_in(2) ? -1 : control_fd();
		}
		break;
	}
}

static uint64_t choose_value(const struct ioctl_spec *spec, const struct object *obj)
{
	if (spec->cmd == MONSYNC_IOC_REOPEN)
		return one_in(2) ? MONSYNC_F_ANY_THREAD : 0;
	if (spec->cmd == MONSYNC_IOC_ENROLL)
		return obj->kind == MONSYNC_SLOTS || obj->flags & MONSYNC_QUEUE ? 1 + below(2) : 0;
	if (spec->cmd == MONSYNC_IOC_WHO)
		return one_in(2) ? __atomic_load_n(&obj->last_id, __ATOMIC_RELAXED) : below(24);
	if (obj->kind == MONSYNC_SET && spec->takes_index)
		return some_index();
	return spec->takes_value ? some_cond(obj) + (obj->kind == MONSYNC_SEM) : 0;
}

uintptr_t choose_argument(const struct ioctl_spec *spec, const struct object *obj,
			  union ioctl_args *a)
{
	if (!_IOC_SIZE(spec->cmd))
		return mostly(choose_value(spec, obj));
	choose_numbers(spec->cmd, obj, a);
	if (one_in(16))
		a->bytes[below(_IOC_SIZE(spec->cmd))] ^= 1 << below(8);
	choose_references(spec->cmd, a);
	return usually(a);
}
