// SPDX-License-Identifier: GPL-2.0
/* Objects: their names, lifetimes and data. */
#include <fcntl.h>
#include <sys/mount.h>
#include <sys/socket.h>
#include <sys/syscall.h>

#include "support/named.h"

NAMED_FIXTURE(objects);

TEST_F(objects, name_is_1_to_128_plain_characters)
{
	static char longest[MONSYNC_NAME_LEN + 2];
	static const char * const bad[] = {
		".", "..", ".a", "control", "a/b", "a b", "a\n", "\xe9", longest
	};

	memset(longest, 'x', MONSYNC_NAME_LEN + 1);
	for (int i = 0; i < ARRAY_SIZE(bad); i++) {
		ASSERT_EQ(-EINVAL, TRY_SEM(bad[i], MONSYNC_CREATE, NULL));
		ASSERT_EQ(-EINVAL, monsync_unlink(bad[i]));
		ASSERT_EQ(-EINVAL, RAW_CREATE(bad[i], SEM));
		ASSERT_EQ(-EINVAL, raw_unlink(bad[i]));
	}
	ASSERT_EQ(-EINVAL, TRY_SEM("", MONSYNC_CREATE, NULL));
	ASSERT_EQ(-EINVAL, TRY_SEM("/", MONSYNC_CREATE, NULL));
	ASSERT_EQ(-EINVAL, TRY_SEM(MONSYNC_CONTROL, 0, NULL));

	longest[MONSYNC_NAME_LEN] = '\0';
	memcpy(longest, "-AZaz09._", 9);
	ASSERT_EQ(0, TRY_SEM(longest, CREATE_NEW | MONSYNC_TEMPORARY, NULL));
	ASSERT_EQ(0, TRY_SEM("_", CREATE_NEW | MONSYNC_TEMPORARY, NULL));
}

/* Sends @fd over a socket, and returns the descriptor that arrives. */
static int pass_descriptor(int fd)
{
	_Alignas(struct cmsghdr) char control[CMSG_SPACE(sizeof(fd))] = "";
	struct msghdr message = { .msg_control = control, .msg_controllen = sizeof(control) };
	struct cmsghdr *header = CMSG_FIRSTHDR(&message);
	int ends[2];

	*header = (struct cmsghdr){ CMSG_LEN(sizeof(fd)), SOL_SOCKET, SCM_RIGHTS };
	memcpy(CMSG_DATA(header), &fd, sizeof(fd));
	must(!socketpair(AF_UNIX, SOCK_DGRAM, 0, ends) && !sendmsg(ends[0], &message, 0));
	must(!close(fd) && !recvmsg(ends[1], &message, 0));
	memcpy(&fd, CMSG_DATA(header), sizeof(fd));
	return fd;
}

TEST_F(objects, anonymous_object_travels_by_scm_rights)
{
	int fd = pass_descriptor(RAW_CREATE(NULL, MONITOR));
	struct monsync *m;

	ASSERT_EQ(0, monsync_from_fd(&m, fd));
	ASSERT_EQ(fd, monsync_fd(m));
	ASSERT_EQ(MONSYNC_MONITOR, info_of(m).kind);
	ASSERT_EQ(0, monsync_enter(m, MONSYNC_NOWAIT));
	monsync_close(m);
	ASSERT_EQ(-1, fcntl(fd, F_GETFD));
}

static bool is_for(enum op op, const struct lock *l)
{
	switch (op) {
	case MARK_CONSISTENT:
		return l->take != BORROW;
	case DOWN: case UP: case BORROW: case GIVE_BACK:
		return l->take == BORROW;
	case READ_LOCK: case WRITE_LOCK: case UNLOCK: case DOWNGRADE: case TRY_UPGRADE:
		return l->take == WRITE_LOCK;
	default:
		return l->take == ENTER;
	}
}

TEST_F(objects, operation_of_another_kind_is_einval)
{
	for_each_lock(l, new_locks(0)) {
		ASSERT_EQ(0, perform(LIBRARY, CALL(TAKE(l))));
		for (enum op op = ENTER; op <= MARK_CONSISTENT; op++) {
			if (is_for(op, l))
				continue;
			ASSERT_EQ(-EINVAL, perform(LIBRARY, CALL(op, l->obj, 1)));
			ASSERT_EQ(-EINVAL, perform(IOCTLS, CALL(op, l->obj, 1)));
		}
		ASSERT_STATE("me", l->obj);
	}
}

TEST_F(objects, unlink_frees_the_name_and_open_handles_keep_working)
{
	struct monsync *old = create_sem(0, NULL), *new;
	struct puppet *a = puppet_thread("A", LIBRARY);

	ASSERT_TRUE(BLOCKS(a, DOWN, old, 1));
	ASSERT_EQ(0, monsync_unlink(name));
	ASSERT_EQ(-1, access(path, F_OK));
	new = create_sem(0, NULL);
	ASSERT_EQ(0, monsync_up(new, 1));
	ASSERT_STATE("| A", old);
	ASSERT_EQ(0, monsync_up(old, 1));
	ASSERT_EQ(0, puppet_result(a));
	ASSERT_EQ(1, info_of(new).value);
}

TEST_F(objects, temporary_object_goes_with_its_last_handle)
{
	struct monsync *first = create_sem(MONSYNC_TEMPORARY, NULL), *last = open_named(name, 0);

	monsync_close(first);
	ASSERT_EQ(0, access(path, F_OK));
	monsync_close(last);
	ASSERT_EQ(-1, access(path, F_OK));

	first = create_sem(MONSYNC_TEMPORARY, NULL);
	ASSERT_EQ(0, monsync_unlink(name));
	create_sem(0, NULL);
	monsync_close(first);
	ASSERT_EQ(0, TRY_SEM(name, 0, NULL));
}

static int hold_temporary(const struct call *c)
{
	return monsync_borrow(create_sem(MONSYNC_TEMPORARY, ATTR(.value = 1)), 1, MONSYNC_NOWAIT);
}

static int cover_node(const struct call *c)
{
	leave_mount_namespace();
	return mount("/dev/null", path, NULL, MS_BIND, NULL);
}

TEST_F(objects, temporary_object_goes_with_a_killed_holder_even_under_a_mount)
{
	enum { NOBODY, ANOTHER, THE_HOLDER };

	for (int coverer = NOBODY; coverer <= THE_HOLDER; coverer++) {
		struct puppet *holder = puppet_process("H", LIBRARY);

		ASSERT_EQ(0, DO(holder, FUNCTION, .function = hold_temporary));
		if (coverer != NOBODY)
			ASSERT_EQ(0, DO(coverer == ANOTHER ? puppet_process("M", LIBRARY) : holder,
					FUNCTION, .function = cover_node));
		puppet_kill(holder);
		ASSERT_TRUE(eventually(access(path, F_OK)));
		ASSERT_EQ(0, TRY_MONITOR(name, CREATE_NEW | MONSYNC_TEMPORARY, NULL));
	}
}

TEST_F(objects, open_handle_pins_the_module)
{
	new_monitor(0);
	ASSERT_EQ(-1, syscall(SYS_delete_module, "monsync", O_NONBLOCK));
	ASSERT_EQ(EWOULDBLOCK, errno);
}

TEST_F(objects, data_is_zeroed_and_shared_and_lives_and_dies_with_the_object)
{
	static const char zeroes[10000];
	const struct monsync_attr *attr = ATTR(.data_size = sizeof(zeroes));
	struct monsync *sem = create_sem(0, attr);
	size_t size = (size_t)POISON;
	char *data = monsync_data(sem, &size), *raw;

	ASSERT_EQ(sizeof(zeroes), size);
	ASSERT_EQ(0, memcmp(zeroes, data, size));
	data[size - 1] = 'x';
	monsync_close(sem);
	ASSERT_EQ(-1, msync(data, size, MS_ASYNC));

	raw = mmap(NULL, size, PROT_READ, MAP_SHARED, open(path, O_RDWR), MONSYNC_MAP_DATA);
	ASSERT_TRUE(raw != MAP_FAILED);
	ASSERT_EQ('x', raw[size - 1]);
	data = monsync_data(open_named(name, 0), NULL);
	ASSERT_EQ(0, monsync_unlink(name));
	data[0] = 'y';
	ASSERT_EQ('y', raw[0]);
	ASSERT_EQ(0, memcmp(zeroes, monsync_data(create_sem(0, attr), NULL), size));

	ASSERT_TRUE(!monsync_data(new_monitor(0), &size));
	ASSERT_EQ(0, size);
}

TEST_F(objects, client_with_only_a_descriptor_excludes_and_wakes_the_library)
{
	struct monsync_ioc_acquire enter = { .op = MONSYNC_OP_ENTER, .count = 1 };
	int fd = RAW_CREATE(name, MONITOR);
	struct monsync *m = open_named(name, 0);
	struct puppet *a = puppet_process("A", LIBRARY);

	ASSERT_EQ(FD_CLOEXEC, fcntl(fd, F_GETFD));
	ASSERT_EQ(FD_CLOEXEC, fcntl(monsync_fd(m), F_GETFD));
	ASSERT_EQ(0, raw_ioctl(fd, MONSYNC_IOC_ACQUIRE, (uintptr_t)&enter));
	ASSERT_TRUE(BLOCKS(a, ENTER, m));
	ASSERT_EQ(0, raw_ioctl(fd, MONSYNC_IOC_LEAVE, 0));
	ASSERT_EQ(0, puppet_result(a));
	ASSERT_EQ(-ETIMEDOUT, raw_ioctl(fd, MONSYNC_IOC_ACQUIRE, (uintptr_t)&enter));
}

TEST(a_handle_unlinks_only_its_own_object_and_only_if_nobody_can_have_changed_it)
{
	const char *path = node_path(own_name());
	int writer = RAW_CREATE(own_name(), MONITOR), early = open(path, O_RDONLY), late;

	EXPECT_EQ(-EBUSY, raw_ioctl(early, MONSYNC_IOC_UNLINK_UNCHANGED, 0));
	ASSERT_EQ(0, close(writer));
	EXPECT_EQ(-EAGAIN, raw_ioctl(early, MONSYNC_IOC_UNLINK_UNCHANGED, 0));
	late = open(path, O_RDONLY);
	act_as(ALICE);
	EXPECT_EQ(-EPERM, raw_ioctl(late, MONSYNC_IOC_UNLINK_UNCHANGED, 0));
	act_as(ROOT);
	ASSERT_EQ(0, raw_ioctl(late, MONSYNC_IOC_UNLINK_UNCHANGED, 0));
	ASSERT_EQ(0, close(RAW_CREATE(own_name(), MONITOR)));
	EXPECT_EQ(-ENOENT, raw_ioctl(late, MONSYNC_IOC_UNLINK_UNCHANGED, 0));
	EXPECT_EQ(0, raw_unlink(own_name()));
}

TEST_HARNESS_MAIN
