// SPDX-License-Identifier: GPL-2.0
/*
 * Bad calls get their exact errno and change nothing. Each is made in a scene
 * where the well-formed call works, so the flaw is the only reason to refuse it.
 */
#include <fcntl.h>
#include <poll.h>
#include <sys/resource.h>

#include "support/scene.h"
#include "support/suite.h"

#define KERNEL_ADDRESS	((uintptr_t)-PAGE * 16)
#define WRAPS_TO_ONE	((UINT64_C(1) << 32) + 1)

#define LOG_SCENE(s) TH_LOG("%s on target %d", (s)->spec->name, (s)->target)

/* @result is that of a call in the scene @s. */
#define REFUSED(s, error, result) do {							\
	EXPECT_EQ(-(error), result)							\
		LOG_SCENE(s);								\
	ASSERT_TRUE(scene_is_unchanged(s))						\
		LOG_SCENE(s);								\
} while (0)

#define STILL_WORKS(s) do {								\
	int result = call(s);								\
											\
	ASSERT_TRUE(scene_worked(s, result))						\
		TH_LOG("%s on target %d: %d", (s)->spec->name, (s)->target, result);	\
} while (0)

static int call_with(const struct scene *s, uintptr_t arg)
{
	return raw_ioctl(s->fd, s->spec->cmd, arg);
}

static int call(const struct scene *s)
{
	return call_with(s, s->arg);
}

static bool is_many(const struct ioctl_spec *spec)
{
	return spec->cmd == MONSYNC_IOC_ANY || spec->cmd == MONSYNC_IOC_ALL;
}

/* A copy of @size bytes that ends where an inaccessible page begins. */
static uintptr_t before_a_gap(const void *from, size_t size, int protection)
{
	char *pages = shared_memory(2 * PAGE);

	memcpy(pages + PAGE - size, from, size);
	must(!mprotect(pages, PAGE, protection) && !mprotect(pages + PAGE, PAGE, PROT_NONE));
	return (uintptr_t)pages + PAGE - size;
}

#define NR_BAD_POINTERS 5

/* The last of them is good but for its final byte. */
static uintptr_t bad_pointer(int which, const void *good, size_t size)
{
	const uintptr_t fixed[] = { 0, KERNEL_ADDRESS, UINTPTR_MAX, UINTPTR_MAX / 2 + 1 };

	if (which < ARRAY_SIZE(fixed))
		return fixed[which];
	return before_a_gap(good, size - 1, PROT_READ | PROT_WRITE);
}

TEST(a_bad_pointer_is_EFAULT)
{
	for_each_scene(s, _IOC_SIZE(spec->cmd)) {
		size_t size = _IOC_SIZE(spec->cmd);

		for (int i = 0; i < NR_BAD_POINTERS; i++)
			REFUSED(s, EFAULT, call_with(s, bad_pointer(i, &s->args, size)));
		s->arg = before_a_gap(&s->args, size, PROT_READ | PROT_WRITE);
		STILL_WORKS(s);
	}
}

TEST(output_to_read_only_memory_is_EFAULT_and_acquires_nothing)
{
	for_each_scene(s, _IOC_SIZE(spec->cmd)) {
		uintptr_t read_only = before_a_gap(&s->args, _IOC_SIZE(spec->cmd), PROT_READ);

		if (spec->has_output)
			REFUSED(s, EFAULT, call_with(s, read_only));
		else
			s->arg = read_only;
		STILL_WORKS(s);
	}
}

/* Each struct begins with the address of its array. */
static void spoil_array(struct __test_metadata *_metadata, struct scene *s, size_t size)
{
	uint64_t good = s->args.many.items;

	for (int i = 0; i < NR_BAD_POINTERS; i++) {
		s->args.many.items = bad_pointer(i, (void *)(uintptr_t)good, size);
		REFUSED(s, EFAULT, call(s));
	}
	s->args.many.items = good;
	STILL_WORKS(s);
}

TEST(a_bad_array_is_EFAULT)
{
	for_each_scene(s, is_many(spec))
		spoil_array(_metadata, s, sizeof(s->items));
	for_each_scene(s, spec->cmd == MONSYNC_IOC_INSPECT)
		spoil_array(_metadata, s, sizeof(s->parties[0]));
	for_each_scene(s, spec->cmd == MONSYNC_IOC_CYCLE && target == MONSYNC_MONITOR) {
		ASSERT_EQ(0, scene_acquire(s, s->object, MONSYNC_NOWAIT));
		scene_deadlock(s);
		spoil_array(_metadata, s, sizeof(s->steps[0]));
	}
}

TEST(a_short_array_is_ERANGE_and_gives_the_length)
{
	for_each_scene(s, spec->cmd == MONSYNC_IOC_INSPECT) {
		s->args.inspect.capacity = 0;
		REFUSED(s, ERANGE, call(s));
		EXPECT_EQ(1, s->args.inspect.nr_holders);
		EXPECT_EQ(0, s->parties[0].pid);
		s->args.inspect.capacity = UINT32_MAX;
		STILL_WORKS(s);
	}
	for_each_scene(s, spec->cmd == MONSYNC_IOC_CYCLE && target == MONSYNC_RWLOCK) {
		ASSERT_EQ(0, scene_acquire(s, s->object, MONSYNC_NOWAIT));
		scene_deadlock(s);
		s->args.cycle.capacity = 0;
		REFUSED(s, ERANGE, call(s));
		EXPECT_EQ(1, s->args.cycle.nr_steps);
		EXPECT_EQ(0, s->steps[0].pid);
		s->args.cycle.capacity = UINT32_MAX;
		STILL_WORKS(s);
	}
}

TEST(an_argument_where_none_is_taken_is_EINVAL)
{
	for_each_scene(s, !_IOC_SIZE(spec->cmd) && !spec->takes_value) {
		REFUSED(s, EINVAL, call_with(s, 1));
		REFUSED(s, EINVAL, call_with(s, WRAPS_TO_ONE - 1));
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
	FIELD(WAIT, args.wait.pad),
	FIELD(CREATE, args.create.name[MONSYNC_NAME_SIZE - 1]),
	FIELD(UNLINK, args.unlink.name[MONSYNC_NAME_SIZE - 1]),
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
	{ FIELD(CREATE, args.create.kind),	MONSYNC_KIND_RWLOCK + 1, EINVAL },
	{ FIELD(CREATE, args.create.kind),	UINT32_MAX,		EINVAL },
	{ FIELD(CREATE, args.create.mode),	04600,			EINVAL },
	{ FIELD(CREATE, args.create.mode),	01000,			EINVAL },
	{ FIELD(CREATE, args.create.mode),	UINT32_MAX,		EINVAL },
	{ FIELD(CREATE, args.create.value),	1,			EINVAL },
	{ FIELD(CREATE, args.create.max),	1,			EINVAL },
	{ FIELD(CREATE, args.create.data_size),	UINT64_C(1) << 63,	ENOSPC },
	{ FIELD(CREATE, args.create.data_size),	UINT64_MAX,		ENOSPC },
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

/* Where the scene's call names its operation. The count follows. */
static uint32_t *operation_in(struct scene *s)
{
	if (is_many(s->spec))
		return &s->items[0].op;
	return s->spec->cmd == MONSYNC_IOC_ACQUIRE ? &s->args.acquire.op : &s->args.request.op;
}

static bool acquires(const struct ioctl_spec *spec)
{
	return is_many(spec) || spec->cmd == MONSYNC_IOC_ACQUIRE ||
	       spec->cmd == MONSYNC_IOC_REQUEST;
}

TEST(an_operation_that_the_kind_lacks_is_EINVAL)
{
	static const struct { uint32_t op, kind; } ops[] = {
		{ MONSYNC_OP_ENTER, MONSYNC_MONITOR },
		{ MONSYNC_OP_DOWN, MONSYNC_SEM }, { MONSYNC_OP_BORROW, MONSYNC_SEM },
		{ MONSYNC_OP_READ, MONSYNC_RWLOCK }, { MONSYNC_OP_WRITE, MONSYNC_RWLOCK },
		{ 0, 0 }, { MONSYNC_OP_WAIT, 0 }, { MONSYNC_OP_SIGNAL, 0 },
		{ 32 + MONSYNC_OP_ENTER, 0 }, { 64 + MONSYNC_OP_ENTER, 0 }, { UINT32_MAX, 0 },
	};

	for_each_scene(s, acquires(spec)) {
		uint32_t *op = operation_in(s), good = *op;

		for (size_t i = 0; i < ARRAY_SIZE(ops); i++) {
			*op = ops[i].op;
			if (ops[i].kind != target)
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
			0, target == MONSYNC_SEM ? SCENE_MAX + 1 : 2, 0x80000001, UINT32_MAX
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

TEST(an_item_must_be_a_writable_handle_on_an_object_of_its_own)
{
	for_each_scene(s, is_many(spec) && target == MONSYNC_RWLOCK) {
		struct monsync_ioc_request read = { .op = MONSYNC_OP_READ, .count = 1 };
		const struct { int fd, error; } items[] = {
			{ s->other, EINVAL },
			{ dup(s->other), EINVAL },
			{ control_fd(), EINVAL },
			{ raw_ioctl(s->other, MONSYNC_IOC_REQUEST, (uintptr_t)&read), EINVAL },
			{ open("/dev/null", O_RDWR), EINVAL },
			{ scene_reopen(s, O_RDONLY), EBADF },
			{ scene_reopen(s, O_WRONLY), EBADF },
			{ scene_reopen(s, O_PATH), EBADF },
			{ -1, EBADF },
			{ INT32_MAX, EBADF },
		};

		scene_remember(s);
		for (size_t i = 0; i < ARRAY_SIZE(items); i++) {
			s->items[0].fd = items[i].fd;
			REFUSED(s, items[i].error, call(s));
		}
		s->items[0].fd = s->object;
		STILL_WORKS(s);
		ASSERT_EQ(0, raw_unlink(s->name));
	}
}

static bool flags_are_valid(uint32_t kind, uint32_t flags)
{
	uint32_t policy = flags & ~MONSYNC_F_TEMPORARY;

	if (kind == MONSYNC_KIND_MONITOR)
		return !(policy & ~(MONSYNC_F_FIFO | MONSYNC_F_HOARE | MONSYNC_F_RECURSIVE));
	if (policy == MONSYNC_F_PREFER_READERS || policy == MONSYNC_F_PREFER_WRITERS)
		return kind == MONSYNC_KIND_RWLOCK;
	return !policy || policy == MONSYNC_F_FIFO;
}

/* Every mix of the low eight bits, and then each higher bit alone. */
TEST(unknown_or_conflicting_flags_are_EINVAL)
{
	for (uint32_t kind = MONSYNC_KIND_MONITOR; kind <= MONSYNC_KIND_RWLOCK; kind++) {
		for (uint32_t flags = 1; flags; flags = flags < 256 ? flags + 1 : flags << 1) {
			struct monsync_ioc_create args = { .kind = kind, .flags = flags };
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

TEST(a_name_in_use_is_EEXIST_and_an_unused_one_is_ENOENT)
{
	for_each_scene(s, spec->cmd == MONSYNC_IOC_CREATE) {
		struct monsync_ioc_info info;
		uintptr_t read_only;

		REFUSED(s, ENOENT, raw_unlink(s->unused_name));
		ASSERT_EQ(0, raw_ioctl(s->object, MONSYNC_IOC_INFO, (uintptr_t)&info));
		memcpy(s->args.create.name, info.name, sizeof(info.name));
		read_only = before_a_gap(&s->args, sizeof(s->args), PROT_READ);
		REFUSED(s, EFAULT, call_with(s, read_only));
		REFUSED(s, EEXIST, call(s));
		EXPECT_EQ(info.id, s->args.create.existing);
	}
}

TEST(an_ioctl_for_another_kind_is_EINVAL_and_for_another_file_ENOTTY)
{
	for_each_scene(s, spec->cmd == MONSYNC_IOC_INSPECT || !(spec->targets & ON_OBJECTS)) {
		for_each_ioctl(other) {
			bool both_objects = other->targets & ON_OBJECTS && ON(target) & ON_OBJECTS;
			uintptr_t arg = _IOC_SIZE(other->cmd) ? s->arg : other->takes_value;

			if (!(other->targets & ON(target)))
				REFUSED(s, both_objects ? EINVAL : ENOTTY,
					raw_ioctl(s->fd, other->cmd, arg));
		}
		STILL_WORKS(s);
	}
}

TEST(an_unknown_number_size_or_direction_is_ENOTTY)
{
	for_each_scene(s, true) {
		for (int bit = 0; bit < 32; bit++) {
			unsigned int cmd = spec->cmd ^ 1U << bit;

			if (!spec_of(cmd))
				EXPECT_EQ(-ENOTTY, raw_ioctl(s->fd, cmd, s->arg))
					TH_LOG("ioctl %#x", cmd);
		}
		REFUSED(s, ENOTTY, raw_ioctl(s->fd, 0, s->arg));
		STILL_WORKS(s);
	}
}

/* O_ACCMODE is Linux's way to open a device for ioctls alone. */
TEST(the_wrong_open_mode_is_EBADF)
{
	static const int modes[] = { O_RDONLY, O_WRONLY, O_ACCMODE };

	for_each_scene(s, target != REQUEST_FILE) {
		for (size_t i = 0; i < ARRAY_SIZE(modes); i++) {
			bool enough = spec->access == NEEDS_NOTHING ||
				      (spec->access == NEEDS_READ && modes[i] == O_RDONLY);
			int fd = scene_reopen(s, modes[i]);
			int result = raw_ioctl(fd, spec->cmd, s->arg);

			close(fd);
			REFUSED(s, enough ? 0 : EBADF, result);
		}
		STILL_WORKS(s);
	}
}

TEST(a_call_that_needs_a_hold_is_EPERM_through_another_handle)
{
	for_each_scene(s, spec->needs_hold) {
		int fd = scene_reopen(s, O_RDWR);
		int result = raw_ioctl(fd, spec->cmd, s->arg);

		close(fd);
		REFUSED(s, EPERM, result);
		STILL_WORKS(s);
	}
}

TEST(other_calls_during_an_interrupted_wait_are_EBUSY)
{
	for_each_scene(s, target == MONSYNC_MONITOR && (spec->needs_hold || acquires(spec)) &&
			  spec->cmd != MONSYNC_IOC_CANCEL_WAIT) {
		if (!spec->needs_hold)
			ASSERT_EQ(0, scene_acquire(s, s->object, MONSYNC_NOWAIT));
		if (spec->cmd == MONSYNC_IOC_WAIT)
			s->args.wait.cond = 1;
		scene_interrupt_wait(s);
		REFUSED(s, EBUSY, call(s));
		ASSERT_EQ(-ECANCELED, raw_ioctl(s->fd, MONSYNC_IOC_CANCEL_WAIT, 0));
		scene_remember(s);
		REFUSED(s, EPERM, raw_ioctl(s->fd, MONSYNC_IOC_CANCEL_WAIT, 0));
	}
}

TEST(with_no_descriptor_to_spare_nothing_is_made)
{
	for_each_scene(s, spec->makes_descriptor) {
		struct rlimit usual, none;
		int result;

		ASSERT_EQ(0, getrlimit(RLIMIT_NOFILE, &usual));
		none = (struct rlimit){ 0, usual.rlim_max };
		ASSERT_EQ(0, setrlimit(RLIMIT_NOFILE, &none));
		result = call(s);
		ASSERT_EQ(0, setrlimit(RLIMIT_NOFILE, &usual));
		REFUSED(s, EMFILE, result);
		STILL_WORKS(s);
	}
}

static long map(int fd, size_t size, int flags, off_t offset)
{
	void *address = mmap(NULL, size, PROT_READ | PROT_WRITE, flags, fd, offset);

	return address == MAP_FAILED ? -errno : munmap(address, size);
}

TEST(a_mapping_that_is_private_or_out_of_bounds_is_EINVAL)
{
	for_each_scene(s, spec->cmd == MONSYNC_IOC_INSPECT) {
		const off_t starts[] = { MONSYNC_MAP_PAGE, MONSYNC_MAP_DATA };

		for (size_t i = 0; i < ARRAY_SIZE(starts); i++) {
			REFUSED(s, EINVAL, map(s->fd, PAGE, MAP_PRIVATE, starts[i]));
			REFUSED(s, EINVAL, map(s->fd, PAGE + 1, MAP_SHARED, starts[i]));
			REFUSED(s, EINVAL, map(s->fd, PAGE, MAP_SHARED, starts[i] + PAGE));
			REFUSED(s, EINVAL, map(s->fd, PAGE, MAP_SHARED, starts[i] + (1LL << 44)));
			EXPECT_EQ(0, map(s->fd, PAGE, MAP_SHARED, starts[i]));
		}
		REFUSED(s, EINVAL, map(s->fd, 2 * PAGE, MAP_SHARED, MONSYNC_MAP_DATA - PAGE));
		REFUSED(s, EINVAL, map(s->other, PAGE, MAP_SHARED, MONSYNC_MAP_DATA));
	}
}

TEST(only_a_semaphore_can_be_read_written_or_polled)
{
	for_each_scene(s, target != MONSYNC_SEM &&
			  (spec->cmd == MONSYNC_IOC_INSPECT || !(spec->targets & ON_OBJECTS))) {
		struct pollfd watch = { s->fd, POLLIN | POLLOUT, 0 };
		char byte;

		REFUSED(s, EINVAL, or_errno(read(s->fd, &byte, 1)));
		REFUSED(s, EINVAL, or_errno(write(s->fd, "+", 1)));
		if (ON(target) & ON_OBJECTS) {
			EXPECT_EQ(1, poll(&watch, 1, 0));
			EXPECT_EQ(POLLERR, watch.revents);
		}
	}
}

TEST(a_bad_read_or_write_moves_no_token)
{
	for_each_scene(s, spec->cmd == MONSYNC_IOC_UP) {
		int reader = scene_reopen(s, O_RDONLY | O_NONBLOCK);
		int writer = scene_reopen(s, O_WRONLY);
		char bytes[2] = "++";

		scene_remember(s);
		for (int i = 0; i < NR_BAD_POINTERS; i++) {
			void *bad = (void *)bad_pointer(i, bytes, 1);

			REFUSED(s, EFAULT, or_errno(read(reader, bad, 1)));
		}
		REFUSED(s, 0, or_errno(read(reader, bytes, 0)));
		REFUSED(s, EBADF, or_errno(read(writer, bytes, 1)));
		REFUSED(s, ESPIPE, or_errno(pread(reader, bytes, 1, 0)));
		REFUSED(s, ESPIPE, or_errno(lseek(reader, 0, SEEK_SET)));
		REFUSED(s, EPERM, or_errno(write(writer, bytes, 1)));

		for (int i = 0; i < SCENE_TOKENS; i++)
			ASSERT_EQ(1, read(reader, bytes, 2));
		scene_remember(s);
		REFUSED(s, EAGAIN, or_errno(read(reader, bytes, 1)));
		REFUSED(s, EBADF, or_errno(write(reader, bytes, 1)));
		REFUSED(s, EPERM, or_errno(write(writer, "+++", SCENE_TOKENS + 1)));
		REFUSED(s, 0, or_errno(write(writer, bytes, 0)));
		EXPECT_EQ(SCENE_TOKENS, write(writer, bytes, SCENE_TOKENS));
	}
}

TEST_HARNESS_MAIN
