// SPDX-License-Identifier: GPL-2.0
/* Refusals of bad pointers, arrays and buffers. */
#include <fcntl.h>

#include "support/refusal.h"

#define KERNEL_ADDRESS ((uintptr_t)-PAGE * 16)

/* A copy of @size bytes that ends where an inaccessible page begins. */
static uintptr_t before_a_gap(const void *from, size_t size, int protection)
{
	char *pages = shared_memory(2 * PAGE);

	memcpy(pages + PAGE - size, from, size);
	must(!mprotect(pages, PAGE, protection) && !mprotect(pages + PAGE, PAGE, PROT_NONE));
	return (uintptr_t)pages + PAGE - size;
}

#define NR_BAD_POINTERS 5

/* Returns bad pointer number @which. The last points to a copy of @good whose final byte is inaccessible. */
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
	for_each_scene(s, inspects_a_holder(spec, target))
		spoil_array(_metadata, s, sizeof(s->parties[0]));
	for_each_scene(s, spec->cmd == MONSYNC_IOC_INCONSISTENT)
		spoil_array(_metadata, s, sizeof(s->indexes[0]));
	for_each_scene(s, spec->cmd == MONSYNC_IOC_CYCLE && target == MONSYNC_MONITOR) {
		ASSERT_EQ(0, scene_acquire(s, s->object, MONSYNC_NOWAIT));
		scene_deadlock(s);
		spoil_array(_metadata, s, sizeof(s->steps[0]));
	}
}

TEST(a_short_array_is_ERANGE_and_gives_the_length)
{
	for_each_scene(s, inspects_a_holder(spec, target)) {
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
		REFUSED(s, EPERM, or_errno(write(writer, bytes, 2)));

		for (int i = 0; i < SCENE_TOKENS; i++)
			ASSERT_EQ(1, read(reader, bytes, 2));
		scene_remember(s);
		REFUSED(s, EAGAIN, or_errno(read(reader, bytes, 1)));
		REFUSED(s, EBADF, or_errno(write(reader, bytes, 1)));
		REFUSED(s, EPERM, or_errno(write(writer, "++++", SCENE_TOKENS + 2)));
		REFUSED(s, 0, or_errno(write(writer, bytes, 0)));
		EXPECT_EQ(SCENE_TOKENS, write(writer, bytes, SCENE_TOKENS));
	}
}

TEST_HARNESS_MAIN
