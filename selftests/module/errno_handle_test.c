// SPDX-License-Identifier: GPL-2.0
/* Refusals of calls on the wrong file, or on a handle in the wrong mode or state. */
#include <fcntl.h>
#include <poll.h>
#include <sys/resource.h>

#include "support/refusal.h"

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
			REFUSED(s, enough ? -spec->result : EBADF, result);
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
		if (spec->cmd == MONSYNC_IOC_WAIT || spec->cmd == MONSYNC_IOC_WAIT_OR_LEAVE)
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
		const off_t starts[] = {
			MONSYNC_MAP_PAGE, MONSYNC_MAP_DATA, MONSYNC_MAP_DATA + PAGE
		};
		size_t parts = ON(target) & (ON_RWLOCKS | ON(MONSYNC_SLOTS)) ? 3 : 2;	/* the third is the annex */

		for (size_t i = 0; i < parts; i++) {
			REFUSED(s, EINVAL, map(s->fd, PAGE, MAP_PRIVATE, starts[i]));
			REFUSED(s, EINVAL, map(s->fd, PAGE + 1, MAP_SHARED, starts[i]));
			REFUSED(s, EINVAL, map(s->fd, PAGE, MAP_SHARED, starts[i] + (1LL << 44)));
			EXPECT_EQ(0, map(s->fd, PAGE, MAP_SHARED, starts[i]));
		}
		REFUSED(s, EINVAL, map(s->fd, PAGE, MAP_SHARED, MONSYNC_MAP_PAGE + PAGE));
		REFUSED(s, EINVAL, map(s->fd, PAGE, MAP_SHARED, starts[parts - 1] + PAGE));
		REFUSED(s, EINVAL, map(s->fd, 2 * PAGE, MAP_SHARED, MONSYNC_MAP_DATA - PAGE));
		REFUSED(s, EINVAL, map(s->other, PAGE, MAP_SHARED, MONSYNC_MAP_DATA));
	}
}

TEST(only_a_semaphore_can_be_read_or_written_and_no_lock_can_be_polled)
{
	for_each_scene(s, target != MONSYNC_SEM &&
			  (spec->cmd == MONSYNC_IOC_INSPECT || !(spec->targets & ON_OBJECTS))) {
		struct pollfd watch = { s->fd, POLLIN | POLLOUT, 0 };
		char byte;

		REFUSED(s, EINVAL, or_errno(read(s->fd, &byte, 1)));
		REFUSED(s, EINVAL, or_errno(write(s->fd, "+", 1)));
		if (ON(target) & ON_LOCKS) {
			EXPECT_EQ(1, poll(&watch, 1, 0));
			EXPECT_EQ(POLLERR, watch.revents);
		}
	}
}

TEST_HARNESS_MAIN
