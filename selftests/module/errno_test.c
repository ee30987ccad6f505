// SPDX-License-Identifier: GPL-2.0
/* Refusals of bad numbers, flags, names and padding. */
#include "support/refusal.h"

#define WRAPS_TO_ZERO	(UINT64_C(1) << 32)
#define WRAPS_TO_ONE	(WRAPS_TO_ZERO + 1)

TEST(an_argument_where_none_is_taken_is_EINVAL)
{
	for_each_scene(s, !_IOC_SIZE(spec->cmd) && !takes_value_on(spec, target)) {
		REFUSED(s, EINVAL, call_with(s, 1));
		REFUSED(s, EINVAL, call_with(s, WRAPS_TO_ZERO));
		STILL_WORKS(s);
	}
}

struct field {
	unsigned int cmd;
	size_t offset, size;
};

#define FIELD(cmd, member) \
	{ MONSYNC_IOC_##cmd, offsetof(struct scene, member), sizeof(((struct scene *)0)->member) }

static const struct field padding[] = {
	FIELD(CREATE, args.create.pad),		FIELD(CREATE, args.create.reserved),
	FIELD(INSPECT, args.inspect.pad),	FIELD(INSPECT, args.inspect.reserved),
	FIELD(ANY, args.many.pad),		FIELD(ANY, args.many.reserved),
	FIELD(ALL, args.many.pad),		FIELD(ALL, args.many.reserved),
	FIELD(ANY, items[0].pad),		FIELD(ANY, items[1].pad),
	FIELD(ALL, items[0].pad),		FIELD(ALL, items[1].pad),
	FIELD(ACQUIRE, args.acquire.reserved),	FIELD(REQUEST, args.request.reserved),
	FIELD(WAIT, args.wait.pad),		FIELD(WAIT_OR_LEAVE, args.wait.pad),
	FIELD(AWAIT_ROUND, args.round.pad),
	FIELD(CREATE, args.create.name[MONSYNC_NAME_SIZE - 1]),
	FIELD(UNLINK, args.unlink.name[MONSYNC_NAME_SIZE - 1]),
	FIELD(UNLINK_IDLE, args.unlink.name[MONSYNC_NAME_SIZE - 1]),
};

TEST(any_byte_of_padding_that_is_not_zero_is_EINVAL)
{
	for (const struct field *f = padding; f < padding + ARRAY_SIZE(padding); f++) {
		for_each_scene(s, spec->cmd == f->cmd) {
			char *bytes = (char *)s + f->offset;

			for (size_t i = 0; i < f->size; i++) {
				bytes[i] = 'x';
				REFUSED(s, EINVAL, call(s));
				bytes[i] = 0;
			}
			STILL_WORKS(s);
		}
	}
}

static const struct bad_value {
	struct field field;
	uint64_t value;
	int error;
} bad_values[] = {
	{ FIELD(WAIT, args.wait.cond),		MONSYNC_NR_CONDS,	EINVAL },
	{ FIELD(WAIT, args.wait.cond),		UINT32_MAX,		EINVAL },
	{ FIELD(WAIT_OR_LEAVE, args.wait.cond),	MONSYNC_NR_CONDS,	EINVAL },
	{ FIELD(WAIT_OR_LEAVE, args.wait.cond),	UINT32_MAX,		EINVAL },
	{ FIELD(REOPEN, arg),			MONSYNC_F_PRIORITY,	EINVAL },
	{ FIELD(REOPEN, arg),	MONSYNC_F_ANY_THREAD | WRAPS_TO_ZERO,	EINVAL },
	{ FIELD(SIGNAL, arg),			MONSYNC_NR_CONDS,	EINVAL },
	{ FIELD(SIGNAL, arg),			WRAPS_TO_ONE,		EINVAL },
	{ FIELD(BROADCAST, arg),		MONSYNC_NR_CONDS,	EINVAL },
	{ FIELD(BROADCAST, arg),		WRAPS_TO_ONE,		EINVAL },
	{ FIELD(SIGNAL_LEAVE, arg),		MONSYNC_NR_CONDS,	EINVAL },
	{ FIELD(SIGNAL_LEAVE, arg),		WRAPS_TO_ONE,		EINVAL },
	{ FIELD(UP, arg),			0,			EINVAL },
	{ FIELD(UP, arg),		SCENE_MAX - SCENE_TOKENS + 1,	EOVERFLOW },
	{ FIELD(UP, arg),			UINT32_MAX,		EOVERFLOW },
	{ FIELD(UP, arg),			WRAPS_TO_ONE,		EOVERFLOW },
	{ FIELD(UP, arg),			UINT64_MAX,		EOVERFLOW },
	{ FIELD(GIVE_BACK, arg),		0,			EINVAL },
	{ FIELD(GIVE_BACK, arg),		2,			EPERM },
	{ FIELD(GIVE_BACK, arg),		WRAPS_TO_ONE,		EPERM },
	{ FIELD(GIVE_BACK, arg),		UINT64_MAX,		EPERM },
	{ FIELD(ANY, args.many.nr_items),	0,			EINVAL },
	{ FIELD(ANY, args.many.nr_items),	MONSYNC_NR_ITEMS + 1,	E2BIG },
	{ FIELD(ANY, args.many.nr_items),	UINT32_MAX,		E2BIG },
	{ FIELD(ALL, args.many.nr_items),	0,			EINVAL },
	{ FIELD(ALL, args.many.nr_items),	MONSYNC_NR_ITEMS + 1,	E2BIG },
	{ FIELD(ALL, args.many.nr_items),	UINT32_MAX,		E2BIG },
	{ FIELD(CREATE, args.create.kind),	0,			EINVAL },
	{ FIELD(CREATE, args.create.kind),	MONSYNC_KIND_BARRIER + 1, EINVAL },
	{ FIELD(CREATE, args.create.kind),	UINT32_MAX,		EINVAL },
	{ FIELD(CREATE, args.create.mode),	04600,			EINVAL },
	{ FIELD(CREATE, args.create.mode),	01000,			EINVAL },
	{ FIELD(CREATE, args.create.mode),	UINT32_MAX,		EINVAL },
	{ FIELD(CREATE, args.create.value),	1,			EINVAL },
	{ FIELD(CREATE, args.create.max),	1,			EINVAL },
	{ FIELD(CREATE, args.create.data_size),	UINT64_C(1) << 63,	ENOSPC },
	{ FIELD(CREATE, args.create.data_size),	UINT64_MAX,		ENOSPC },
	{ FIELD(CREATE, args.create.undo_size),	UINT64_C(1) << 60,	ENOSPC },
	{ FIELD(CREATE, args.create.undo_size),	UINT64_MAX,		ENOSPC },
	{ FIELD(CREATE, args.create.count),	1,			EINVAL },
	{ FIELD(CREATE, args.create.message_size), 1,			EINVAL },
	{ FIELD(EVENT_WAIT, args.event_wait.event),	MONSYNC_NR_EVENTS,	EINVAL },
	{ FIELD(EVENT_WAIT, args.event_wait.event),	UINT32_MAX,		EINVAL },
	{ FIELD(SHARE, args.share.action),	MONSYNC_SHARE_PASS + 1,	EINVAL },
	{ FIELD(REDUCE, arg),			0,			EINVAL },
	{ FIELD(REDUCE, arg),			SCENE_TOKENS + 1,	EINVAL },
	{ FIELD(REDUCE, arg),			WRAPS_TO_ONE,		EINVAL },
	{ FIELD(REDUCE, arg),			UINT64_MAX,		EINVAL },
	{ FIELD(ENROLL, arg),			3,			EINVAL },
	{ FIELD(ENROLL, arg),			WRAPS_TO_ZERO,		EINVAL },
	{ FIELD(ENROLL, arg),			WRAPS_TO_ONE,		EINVAL },
	{ FIELD(FORGET, arg),			1,			ENOENT },
	{ FIELD(FORGET, arg),			MONSYNC_NR_MEMBERS,	EINVAL },
	{ FIELD(FORGET, arg),			WRAPS_TO_ZERO,		EINVAL },
	{ FIELD(WHO, arg),			0,			EINVAL },
	{ FIELD(WHO, arg),			WRAPS_TO_ONE,		EINVAL },
};

static void store(struct scene *s, const struct field *field, uint64_t value)
{
	uint32_t narrow = value;

	memcpy((char *)s + field->offset, field->size == 4 ? (void *)&narrow : &value, field->size);
}

TEST(a_value_out_of_range_gets_its_errno)
{
	for (const struct bad_value *b = bad_values; b < bad_values + ARRAY_SIZE(bad_values); b++) {
		for_each_scene(s, spec->cmd == b->field.cmd) {
			struct scene good = *s;

			store(s, &b->field, b->value);
			REFUSED(s, b->error, call(s));
			*s = good;
			STILL_WORKS(s);
		}
	}
}

/* Returns the address of the operation in the scene's arguments. The next field is the count. */
static uint32_t *operation_in(struct scene *s)
{
	if (is_many(s->spec))
		return &s->items[0].op;
	return s->spec->cmd == MONSYNC_IOC_ACQUIRE ? &s->args.acquire.op : &s->args.request.op;
}

TEST(an_operation_that_the_kind_lacks_is_EINVAL)
{
	static const struct { uint32_t op, kinds; } ops[] = {
		{ MONSYNC_OP_ENTER, ON(MONSYNC_MONITOR) },
		{ MONSYNC_OP_DOWN, ON(MONSYNC_SEM) }, { MONSYNC_OP_BORROW, ON(MONSYNC_SEM) },
		{ MONSYNC_OP_READ, ON_RWLOCKS }, { MONSYNC_OP_WRITE, ON_RWLOCKS },
		{ 0, 0 }, { MONSYNC_OP_WAIT, 0 }, { MONSYNC_OP_SIGNAL, 0 },
		{ 32 + MONSYNC_OP_ENTER, 0 }, { 64 + MONSYNC_OP_ENTER, 0 }, { UINT32_MAX, 0 },
	};

	for_each_scene(s, acquires(spec)) {
		uint32_t *op = operation_in(s), good = *op;

		for (size_t i = 0; i < ARRAY_SIZE(ops); i++) {
			*op = ops[i].op;
			if (!(ops[i].kinds & ON(target)))
				REFUSED(s, EINVAL, call(s));
		}
		*op = good;
		STILL_WORKS(s);
	}
}

TEST(a_count_that_could_never_be_granted_is_EINVAL)
{
	for_each_scene(s, acquires(spec)) {
		const uint32_t counts[] = {
			target == MONSYNC_SET ? SCENE_LOCKS : 0,
			target == MONSYNC_SEM ? SCENE_MAX + 1 : target == MONSYNC_SET ? 512 : 2,
			0x80000001, UINT32_MAX
		};
		uint32_t *count = operation_in(s) + 1;

		for (size_t i = 0; i < ARRAY_SIZE(counts); i++) {
			*count = counts[i];
			REFUSED(s, EINVAL, call(s));
		}
		*count = 1;
		STILL_WORKS(s);
	}
}

TEST(an_index_out_of_range_is_EINVAL_and_of_another_lock_EPERM)
{
	for_each_scene(s, spec->takes_index && target == MONSYNC_SET) {
		REFUSED(s, EINVAL, call_with(s, SCENE_LOCKS));
		REFUSED(s, EINVAL, call_with(s, UINT32_MAX));
		REFUSED(s, EINVAL, call_with(s, WRAPS_TO_ONE));
		REFUSED(s, EPERM, call_with(s, 0));
		REFUSED(s, EPERM, call_with(s, SCENE_LOCKS - 1));
		STILL_WORKS(s);
	}
}

static bool flags_are_valid(uint32_t kind, uint32_t flags)
{
	uint32_t policy = flags & ~(MONSYNC_F_TEMPORARY | MONSYNC_F_PRIORITY);

	if (kind == MONSYNC_KIND_MONITOR)
		return !(policy & ~(MONSYNC_F_FIFO | MONSYNC_F_HOARE | MONSYNC_F_RECURSIVE |
				    MONSYNC_F_QUEUE));
	if (kind == MONSYNC_KIND_BARRIER)
		return flags == MONSYNC_F_TEMPORARY;
	if (kind == MONSYNC_KIND_SLOTS)
		return !(flags & ~(MONSYNC_F_TEMPORARY | MONSYNC_F_POPULATE));
	if (flags == MONSYNC_F_MONITORS || flags == MONSYNC_F_SEMAPHORES)
		return kind == MONSYNC_KIND_SET;
	if (policy == MONSYNC_F_PREFER_READERS || policy == MONSYNC_F_PREFER_WRITERS)
		return ON(kind) & ON_RWLOCKS;
	return !policy || policy == MONSYNC_F_FIFO;
}

/* Every mix of the low twelve bits, and then each higher bit alone. */
TEST(unknown_or_conflicting_flags_are_EINVAL)
{
	for (uint32_t kind = MONSYNC_KIND_MONITOR; kind <= MONSYNC_KIND_BARRIER; kind++) {
		for (uint32_t flags = 1; flags; flags = flags < 4096 ? flags + 1 : flags << 1) {
			struct monsync_ioc_create args = {
				.kind = kind, .flags = flags, .count = kind >= MONSYNC_KIND_SET,
				.message_size = kind == MONSYNC_KIND_SLOTS,
			};
			int fd = raw_create(NULL, args);
			int result = fd < 0 ? fd : close(fd);

			EXPECT_EQ(flags_are_valid(kind, flags) ? 0 : -EINVAL, result)
				TH_LOG("kind %u, flags %#x", kind, flags);
		}
	}
}

TEST(a_semaphore_past_its_bounds_is_EINVAL)
{
	EXPECT_EQ(-EINVAL, RAW_CREATE(NULL, SEM, .value = 3, .max = 2));
	EXPECT_EQ(-EINVAL, RAW_CREATE(NULL, SEM, .value = MONSYNC_TOKENS_MAX + 1));
	EXPECT_EQ(-EINVAL, RAW_CREATE(NULL, SEM, .max = MONSYNC_TOKENS_MAX + 1));
	EXPECT_LE(0, RAW_CREATE(NULL, SEM, .value = MONSYNC_TOKENS_MAX, .max = MONSYNC_TOKENS_MAX));
}

TEST(a_set_or_a_barrier_needs_a_count_and_only_locks_have_a_log)
{
	EXPECT_EQ(-EINVAL, RAW_CREATE(NULL, SET));
	EXPECT_EQ(-EINVAL, RAW_CREATE(NULL, SET, .count = MONSYNC_SET_MAX + 1));
	EXPECT_EQ(-EINVAL, RAW_CREATE(NULL, SET, .count = 1, .max = 1));
	EXPECT_EQ(-EINVAL, RAW_CREATE(NULL, SET, .flags = MONSYNC_F_MONITORS, .count = 1, .undo_size = 1));
	EXPECT_EQ(-ENOSPC, RAW_CREATE(NULL, SET, .count = MONSYNC_SET_MAX, .undo_size = UINT64_C(1) << 40));
	EXPECT_EQ(-EINVAL, RAW_CREATE(NULL, BARRIER));
	EXPECT_EQ(-EINVAL, RAW_CREATE(NULL, BARRIER, .count = MONSYNC_PARTIES_MAX + 1));
	EXPECT_EQ(-EINVAL, RAW_CREATE(NULL, BARRIER, .count = 1, .undo_size = 1));
	EXPECT_EQ(-EINVAL, RAW_CREATE(NULL, SEM, .undo_size = 1));
	EXPECT_EQ(-EINVAL, RAW_CREATE(NULL, RWLOCK, .count = 1));
	EXPECT_LE(0, RAW_CREATE(NULL, SET, .count = MONSYNC_SET_MAX));
}

TEST(a_queue_needs_both_of_its_sizes_and_no_other)
{
	EXPECT_EQ(-EINVAL, RAW_CREATE(NULL, SLOTS, .count = 1));
	EXPECT_EQ(-EINVAL, RAW_CREATE(NULL, SLOTS, .message_size = 1));
	EXPECT_EQ(-EINVAL, RAW_CREATE(NULL, SLOTS, .count = MONSYNC_SLOTS_MAX + 1, .message_size = 1));
	EXPECT_EQ(-EINVAL, RAW_CREATE(NULL, SLOTS, .count = 1, .message_size = MONSYNC_MESSAGE_MAX + 1));
	EXPECT_EQ(-EINVAL, RAW_CREATE(NULL, SLOTS, .count = 1, .message_size = 1, .data_size = 16));
	EXPECT_EQ(-EINVAL, RAW_CREATE(NULL, SLOTS, .count = 1, .message_size = 1, .undo_size = 16));
	EXPECT_EQ(-EINVAL, RAW_CREATE(NULL, SLOTS, .count = 1, .message_size = 1, .max = 1));
	EXPECT_EQ(-EINVAL, RAW_CREATE(NULL, SET, .count = 1, .message_size = 1));
	EXPECT_LE(0, RAW_CREATE(NULL, SLOTS, .count = MONSYNC_SLOTS_MAX, .message_size = 1));
}

TEST(what_only_a_mesa_monitor_can_do_is_EINVAL_under_hoare)
{
	struct monsync_ioc_request polled = { .op = MONSYNC_OP_WAIT };
	struct monsync_ioc_wait wait = { .deadline = 1 };
	struct monsync *m = new_monitor(MONSYNC_HOARE);

	ASSERT_EQ(0, monsync_enter(m, MONSYNC_NOWAIT));
	EXPECT_EQ(-EINVAL, raw_ioctl(monsync_fd(m), MONSYNC_IOC_BROADCAST, 0));
	EXPECT_EQ(-EINVAL, raw_ioctl(monsync_fd(m), MONSYNC_IOC_WAIT_OR_LEAVE, (uintptr_t)&wait));
	EXPECT_EQ(-EINVAL, raw_ioctl(monsync_fd(m), MONSYNC_IOC_REQUEST, (uintptr_t)&polled));
	ASSERT_STATE("me", m);
}

TEST(a_bad_name_is_EINVAL)
{
	static const char * const names[] = {
		".", "..", ".draft", "control", "/a", "a/b", "../null", "a b", "a\n",
		"%s", "\xc3\xa9",
	};

	for_each_scene(s, target == CONTROL_NODE) {
		struct scene good = *s;
		char *name = s->args.unlink.name;

		for (size_t i = 0; i < ARRAY_SIZE(names); i++) {
			memset(name, 0, MONSYNC_NAME_SIZE);
			memcpy(name, names[i], strlen(names[i]));
			REFUSED(s, EINVAL, call(s));
		}
		for (size_t len = MONSYNC_NAME_LEN + 1; len <= MONSYNC_NAME_SIZE; len++) {
			memset(name, 'x', len);
			REFUSED(s, EINVAL, call(s));
		}
		name[0] = '\0';
		REFUSED(s, EINVAL, call(s));
		*s = good;
		STILL_WORKS(s);
	}
	EXPECT_EQ(-EINVAL, raw_unlink(""));
}

TEST_HARNESS_MAIN
