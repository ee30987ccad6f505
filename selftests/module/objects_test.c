// SPDX-License-Identifier: GPL-2.0
/* Objects: their names, nodes, permissions, lifetimes and data. */
#include <fcntl.h>
#include <linux/capability.h>
#include <sched.h>
#include <sys/mount.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/syscall.h>

#include "support/suite.h"

#define ALICE	60001
#define BOB	60002

#define ATTR(...) (&(struct monsync_attr){ __VA_ARGS__ })
#define CREATE_NEW (MONSYNC_CREATE | MONSYNC_EXCL)

/* Acts as @uid, with the capabilities in the mask @caps. Root can be had back. */
static void become(uid_t uid, uint32_t caps)
{
	struct __user_cap_header_struct header = { .version = _LINUX_CAPABILITY_VERSION_3 };
	struct __user_cap_data_struct sets[2];

	must(!seteuid(0) && !setegid(uid) && !seteuid(uid));
	if (!uid)
		return;
	must(!syscall(SYS_capget, &header, sets));
	sets[0].effective = caps;
	must(!syscall(SYS_capset, &header, sets));
}

/* Stands for an administrator who has opened up the control node. */
#define WITH_CONTROL CAP_TO_MASK(CAP_DAC_OVERRIDE)

static const char *name;
static char path[64];

FIXTURE(objects) {};

FIXTURE_SETUP(objects)
{
	name = own_name();
	sprintf(path, MONSYNC_DIRECTORY "/%s", name);
}

FIXTURE_TEARDOWN(objects)
{
	become(0, 0);
	puppets_end();
	monsync_unlink(name);
}

static struct monsync *create_sem(unsigned int flags, const struct monsync_attr *attr)
{
	struct monsync *sem;

	errno = -monsync_sem_open(&sem, name, flags | CREATE_NEW, attr);
	must(!errno);
	return sem;
}

/* Only the result, having checked that a failure stores no handle. */
static int try_open(typeof(monsync_sem_open) *open, const char *what, unsigned int flags,
		    const struct monsync_attr *attr)
{
	struct monsync *poison = (void *)(uintptr_t)POISON, *obj = poison;
	int err = open(&obj, what, flags, attr);

	must(!err == (obj != poison));
	if (!err)
		monsync_close(obj);
	return err;
}

#define TRY_SEM(...)		try_open(monsync_sem_open, __VA_ARGS__)
#define TRY_MONITOR(...)	try_open(monsync_monitor_open, __VA_ARGS__)
#define TRY_RWLOCK(...)		try_open(monsync_rwlock_open, __VA_ARGS__)

static int on_control(unsigned long cmd, void *args)
{
	int control = open(MONSYNC_CONTROL, O_RDWR), ret;

	must(control >= 0);
	ret = raw_ioctl(control, cmd, (uintptr_t)args);
	close(control);
	return ret;
}

static int raw_create(const char *what, uint32_t kind, uint32_t flags)
{
	struct monsync_ioc_create args = { .kind = kind, .flags = flags };

	memcpy(args.name, what, strlen(what));
	return on_control(MONSYNC_IOC_CREATE, &args);
}

static int raw_unlink(const char *what)
{
	struct monsync_ioc_unlink args = { 0 };

	memcpy(args.name, what, strlen(what));
	return on_control(MONSYNC_IOC_UNLINK, &args);
}

static struct stat status_of(const char *file)
{
	struct stat status;

	must(!stat(file, &status));
	return status;
}

static void leave_mount_namespace(void)
{
	must(!unshare(CLONE_NEWNS) && !mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL));
}

TEST_F(objects, control_is_for_root_only)
{
	ASSERT_EQ(S_IFCHR | 0600, status_of(MONSYNC_CONTROL).st_mode);
	ASSERT_EQ(0, status_of(MONSYNC_CONTROL).st_uid);
	become(ALICE, 0);
	ASSERT_EQ(-EACCES, TRY_SEM(name, MONSYNC_CREATE, NULL));
	ASSERT_EQ(-EACCES, TRY_SEM(NULL, MONSYNC_CREATE, NULL));
}

TEST_F(objects, node_belongs_to_its_creator_with_exactly_the_mode_asked_for)
{
	static const mode_t modes[] = { 0, 0666, 0640, 0004 };

	umask(0077);
	become(ALICE, WITH_CONTROL);
	for (int i = 0; i < ARRAY_SIZE(modes); i++) {
		monsync_close(create_sem(0, ATTR(.mode = modes[i])));
		ASSERT_EQ(S_IFCHR | (modes[i] ?: 0600), status_of(path).st_mode);
		ASSERT_EQ(ALICE, status_of(path).st_uid);
		ASSERT_EQ(ALICE, status_of(path).st_gid);
		ASSERT_EQ(0, monsync_unlink(name));
	}
}

TEST_F(objects, chmod_and_chown_decide_access_and_opening_needs_no_control)
{
	create_sem(0, NULL);
	become(ALICE, 0);
	ASSERT_EQ(-EACCES, TRY_SEM(name, 0, NULL));
	become(0, 0);
	ASSERT_EQ(0, chown(path, ALICE, ALICE));
	become(ALICE, 0);
	ASSERT_EQ(0, TRY_SEM(name, 0, NULL));
	ASSERT_EQ(0, chmod(path, 0606));
	become(BOB, 0);
	ASSERT_EQ(0, TRY_SEM(name, MONSYNC_CREATE, NULL));
	ASSERT_EQ(-EEXIST, TRY_SEM(name, CREATE_NEW, NULL));
}

TEST_F(objects, one_who_may_only_read_can_only_inspect)
{
	static const enum op ops[] = { DOWN, UP, BORROW, GIVE_BACK, REQUEST };
	struct monsync *sem;

	create_sem(0, ATTR(.mode = 0644, .value = 3));
	become(ALICE, 0);
	ASSERT_EQ(-EACCES, TRY_SEM(name, 0, NULL));
	sem = open_named(name, MONSYNC_READ_ONLY);
	for (int i = 0; i < ARRAY_SIZE(ops); i++) {
		ASSERT_EQ(-EBADF, perform(LIBRARY, CALL(ops[i], sem, 1, .what = DOWN)));
		ASSERT_EQ(-EBADF, perform(IOCTLS, CALL(ops[i], sem, 1, .what = DOWN)));
	}
	ASSERT_EQ(3, info_of(sem).value);
}

TEST_F(objects, node_works_through_a_bind_mount_and_without_control)
{
	struct monsync *sem = create_sem(0, NULL);
	char source[32];

	leave_mount_namespace();
	sprintf(source, "/proc/self/fd/%d", open(path, O_PATH));
	ASSERT_EQ(0, mount("tmpfs", MONSYNC_DIRECTORY, "tmpfs", 0, NULL));
	ASSERT_EQ(0, close(creat(path, 0600)));
	ASSERT_EQ(0, mount(source, path, NULL, MS_BIND, NULL));
	ASSERT_EQ(0, monsync_up(open_named(name, 0), 2));
	ASSERT_EQ(2, info_of(sem).value);

	ASSERT_EQ(-ENODEV, TRY_SEM("other", 0, NULL));
	ASSERT_EQ(-ENODEV, TRY_SEM("other", MONSYNC_CREATE, NULL));
	ASSERT_EQ(-ENODEV, monsync_unlink("other"));
	ASSERT_EQ(0, umount2(MONSYNC_DIRECTORY, MNT_DETACH));
}

TEST_F(objects, only_the_creator_or_cap_fowner_unlinks)
{
	become(ALICE, WITH_CONTROL);
	create_sem(0, ATTR(.mode = 0666));
	become(0, 0);
	ASSERT_EQ(0, chown(path, BOB, BOB));
	become(BOB, WITH_CONTROL);
	ASSERT_EQ(-EPERM, monsync_unlink(name));
	ASSERT_EQ(-EPERM, raw_unlink(name));
	become(ALICE, WITH_CONTROL);
	ASSERT_EQ(0, raw_unlink(name));
	create_sem(0, NULL);
	become(BOB, WITH_CONTROL | CAP_TO_MASK(CAP_FOWNER));
	ASSERT_EQ(0, monsync_unlink(name));
	ASSERT_EQ(-ENOENT, monsync_unlink(name));
}

/* It stays the control node's owner, and has every capability in its own namespace. */
static int unlink_from_user_namespace(const struct call *c)
{
	must(!unshare(CLONE_NEWUSER));
	return monsync_unlink(name);
}

TEST_F(objects, cap_fowner_in_a_user_namespace_does_not_unlink)
{
	become(ALICE, WITH_CONTROL);
	create_sem(0, NULL);
	become(0, 0);
	ASSERT_EQ(-EPERM, DO(puppet_process("A", LIBRARY), FUNCTION,
			     .function = unlink_from_user_namespace));
}

TEST_F(objects, rm_is_not_unlink_and_create_restores_the_node)
{
	struct monsync *sem = create_sem(0, ATTR(.mode = 0640, .value = 3));

	ASSERT_EQ(0, unlink(path));
	ASSERT_EQ(-ENOENT, TRY_SEM(name, 0, NULL));
	ASSERT_EQ(0, TRY_SEM(name, MONSYNC_CREATE, ATTR(.mode = 0666, .value = 9)));
	ASSERT_EQ(S_IFCHR | 0640, status_of(path).st_mode);
	ASSERT_EQ(0, monsync_up(open_named(name, 0), 1));
	ASSERT_EQ(4, info_of(sem).value);

	ASSERT_EQ(0, unlink(path));
	ASSERT_EQ(-EEXIST, raw_create(name, MONSYNC_KIND_SEM, 0));
	ASSERT_EQ(0, unlink(path));
	ASSERT_EQ(0, monsync_unlink(name));
	ASSERT_EQ(0, info_of(create_sem(0, NULL)).value);
}

TEST_F(objects, mknod_copy_or_stale_node_opens_nothing)
{
	char copy[80], stale[32];
	int result;

	create_sem(0, NULL);
	sprintf(copy, "%s.copy", path);
	ASSERT_EQ(0, mknod(copy, S_IFCHR | 0666, status_of(path).st_rdev));
	result = TRY_SEM(copy, 0, NULL);
	ASSERT_EQ(0, unlink(copy));
	ASSERT_EQ(-ENOENT, result);

	sprintf(stale, "/proc/self/fd/%d", open(path, O_PATH));
	ASSERT_LE(0, open(stale, O_RDWR));
	ASSERT_EQ(0, monsync_unlink(name));
	create_sem(0, NULL);
	ASSERT_EQ(-1, open(stale, O_RDWR));
	ASSERT_EQ(ENOENT, errno);
}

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
		ASSERT_EQ(-EINVAL, raw_create(bad[i], MONSYNC_KIND_SEM, 0));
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

TEST_F(objects, library_takes_three_spellings_of_a_name)
{
	uint64_t id = info_of(create_sem(0, NULL)).id;

	ASSERT_EQ(id, info_of(open_named(name, 0)).id);
	ASSERT_EQ(id, info_of(open_named(strrchr(path, '/'), 0)).id);
	ASSERT_EQ(id, info_of(open_named(path, 0)).id);
	ASSERT_EQ(0, monsync_unlink(path));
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
	int fd = pass_descriptor(raw_create("", MONSYNC_KIND_MONITOR, 0));
	struct monsync *m;

	ASSERT_EQ(0, monsync_from_fd(&m, fd));
	ASSERT_EQ(fd, monsync_fd(m));
	ASSERT_EQ(MONSYNC_MONITOR, info_of(m).kind);
	ASSERT_EQ(0, monsync_enter(m, MONSYNC_NOWAIT));
	monsync_close(m);
	ASSERT_EQ(-1, fcntl(fd, F_GETFD));
}

TEST_F(objects, from_fd_refuses_and_leaves_a_foreign_descriptor)
{
	int fd = open(MONSYNC_CONTROL, O_RDWR);
	struct monsync *obj;

	ASSERT_EQ(-EINVAL, monsync_from_fd(&obj, fd));
	ASSERT_EQ(0, close(fd));
	ASSERT_EQ(-EBADF, monsync_from_fd(&obj, fd));
}

/* Takes one of the first tokens, from an object that must be complete. */
static int race_to_create(const struct call *c)
{
	struct monsync *sem;
	int err = monsync_sem_open(&sem, name, c->n, ATTR(.mode = 0604, .value = 4));

	if (err)
		return err;
	must(status_of(path).st_mode == (S_IFCHR | 0604));
	err = monsync_down(sem, 1, MONSYNC_NOWAIT);
	monsync_close(sem);
	return err;
}

TEST_F(objects, of_racing_creators_one_creates_and_none_resets)
{
	struct puppet *racers[4];

	for (int i = 0; i < 4; i++)
		racers[i] = puppet_process("racer", LIBRARY);
	for (int round = 0; round < 20; round++) {
		unsigned int flags = round % 2 ? CREATE_NEW : MONSYNC_CREATE;
		int opened = 0;

		for (int i = 0; i < 4; i++)
			START(racers[i], FUNCTION, .n = flags, .function = race_to_create);
		for (int i = 0; i < 4; i++) {
			int result = puppet_result(racers[i]);

			ASSERT_TRUE(!result || result == -EEXIST);
			opened += !result;
		}
		ASSERT_EQ(flags == CREATE_NEW ? 1 : 4, opened);
		ASSERT_EQ(4 - opened, info_of(open_named(name, 0)).value);
		ASSERT_EQ(0, monsync_unlink(name));
	}
}

TEST_F(objects, mode_value_and_temporary_apply_only_at_creation)
{
	monsync_close(create_sem(0, ATTR(.value = 1)));
	ASSERT_EQ(0, TRY_SEM(name, MONSYNC_CREATE | MONSYNC_TEMPORARY,
			     ATTR(.mode = 0666, .value = 7)));
	ASSERT_EQ(S_IFCHR | 0600, status_of(path).st_mode);
	ASSERT_EQ(1, info_of(open_named(name, 0)).value);
}

TEST_F(objects, what_is_given_must_match_and_with_create_the_defaults_too)
{
	const struct monsync_attr *same = ATTR(.max = 5, .data_size = 100);
	const unsigned int create = MONSYNC_CREATE | MONSYNC_FIFO;

	create_sem(MONSYNC_FIFO, same);
	ASSERT_EQ(0, TRY_SEM(name, 0, NULL));
	ASSERT_EQ(0, TRY_SEM(name, MONSYNC_FIFO, same));
	ASSERT_EQ(0, TRY_SEM(name, create, same));
	ASSERT_EQ(-EPROTOTYPE, TRY_SEM(name, 0, ATTR(.max = 6)));
	ASSERT_EQ(-EPROTOTYPE, TRY_SEM(name, 0, ATTR(.data_size = 101)));
	ASSERT_EQ(-EPROTOTYPE, TRY_SEM(name, MONSYNC_CREATE, same));
	ASSERT_EQ(-EPROTOTYPE, TRY_SEM(name, create, ATTR(.max = 5)));
	ASSERT_EQ(-EPROTOTYPE, TRY_SEM(name, create, ATTR(.data_size = 100)));
	ASSERT_EQ(-EPROTOTYPE, TRY_MONITOR(name, 0, NULL));
	ASSERT_EQ(-EPROTOTYPE, TRY_RWLOCK(name, MONSYNC_CREATE, NULL));

	ASSERT_EQ(0, monsync_unlink(name));
	ASSERT_EQ(0, TRY_MONITOR(name, CREATE_NEW | MONSYNC_HOARE, NULL));
	ASSERT_EQ(0, TRY_MONITOR(name, 0, NULL));
	ASSERT_EQ(-EPROTOTYPE, TRY_MONITOR(name, MONSYNC_RECURSIVE, NULL));
	ASSERT_EQ(-EPROTOTYPE, TRY_MONITOR(name, MONSYNC_CREATE, NULL));
}

TEST_F(objects, bad_flags_and_attributes_create_nothing)
{
	static typeof(monsync_sem_open) * const opens[] = {
		NULL, monsync_monitor_open, monsync_sem_open, monsync_rwlock_open
	};
	static const struct { uint32_t kind, flags; } bad[] = {
		{ MONSYNC_MONITOR, MONSYNC_PREFER_READERS },
		{ MONSYNC_MONITOR, 1 << 20 },
		{ MONSYNC_SEM, MONSYNC_HOARE },
		{ MONSYNC_RWLOCK, MONSYNC_RECURSIVE },
		{ MONSYNC_RWLOCK, MONSYNC_PREFER_READERS | MONSYNC_PREFER_WRITERS },
		{ MONSYNC_RWLOCK, MONSYNC_PREFER_WRITERS | MONSYNC_FIFO },
	};

	for (int i = 0; i < ARRAY_SIZE(bad); i++) {
		ASSERT_EQ(-EINVAL,
			  try_open(opens[bad[i].kind], name, MONSYNC_CREATE | bad[i].flags, NULL));
		ASSERT_EQ(-EINVAL, raw_create(name, bad[i].kind, bad[i].flags));
	}
	ASSERT_EQ(-EINVAL, TRY_SEM(name, MONSYNC_EXCL, NULL));
	ASSERT_EQ(-EINVAL, TRY_SEM(name, MONSYNC_CREATE, ATTR(.value = 3, .max = 2)));
	ASSERT_EQ(-EINVAL, TRY_SEM(name, MONSYNC_CREATE, ATTR(.max = 1U << 31)));
	ASSERT_EQ(-EINVAL, TRY_SEM(name, MONSYNC_CREATE, ATTR(.reserved[2] = 1)));
	ASSERT_EQ(-ENOENT, TRY_SEM(name, 0, NULL));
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
	int fd = raw_create(name, MONSYNC_KIND_MONITOR, 0);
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

TEST_F(objects, no_call_changes_errno)
{
	struct monsync *m = new_monitor(0), *missing;

	errno = EDOM;
	must(monsync_open(&missing, name, 0) == -ENOENT);
	must(monsync_unlink(name) == -ENOENT);
	must(monsync_leave(m) == -EPERM);
	monsync_close(m);
	ASSERT_EQ(EDOM, errno);
}

TEST(each_result_has_a_description_of_its_own)
{
	static const int results[] = {
		0, MONSYNC_OWNER_DIED, -ETIMEDOUT, -EINTR, -EPERM, -EDEADLK, -EOVERFLOW, -ENODEV,
		-ENOENT, -EACCES, -EEXIST, -EPROTOTYPE, -EINVAL, -ENOSPC, -EBADF, INT32_MIN
	};

	for (int i = 0; i < ARRAY_SIZE(results); i++)
		for (int k = 0; k < i; k++)
			ASSERT_STRNE(monsync_strerror(results[i]), monsync_strerror(results[k]));
}

TEST_HARNESS_MAIN
