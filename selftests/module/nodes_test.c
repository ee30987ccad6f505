// SPDX-License-Identifier: GPL-2.0
/* An object's file in /dev/monsync, as users of the library see it. */
#include <fcntl.h>
#include <linux/capability.h>
#include <sched.h>
#include <sys/mount.h>

#include "support/named.h"

/* Stands for an administrator who has opened up the control node. */
#define WITH_CONTROL CAP_TO_MASK(CAP_DAC_OVERRIDE)

static void become(uid_t user, uint32_t capabilities)
{
	act_as(user);
	use_capabilities(capabilities);
}

NAMED_FIXTURE(nodes);

TEST_F(nodes, control_is_for_root_only)
{
	ASSERT_EQ(S_IFCHR | 0600, status_of(MONSYNC_CONTROL).st_mode);
	ASSERT_EQ(0, status_of(MONSYNC_CONTROL).st_uid);
	act_as(ALICE);
	ASSERT_EQ(-EACCES, TRY_SEM(name, MONSYNC_CREATE, NULL));
	ASSERT_EQ(-EACCES, TRY_SEM(NULL, MONSYNC_CREATE, NULL));
}

TEST_F(nodes, node_belongs_to_its_creator_with_exactly_the_mode_asked_for)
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

TEST_F(nodes, the_creators_descriptor_has_the_nodes_path)
{
	char link[64], target[256] = "";

	snprintf(link, sizeof(link), "/proc/self/fd/%d", monsync_fd(create_sem(0, NULL)));
	ASSERT_LT(0, readlink(link, target, sizeof(target) - 1));
	ASSERT_STREQ(path, target);
}

TEST_F(nodes, chmod_and_chown_decide_access_and_opening_needs_no_control)
{
	create_sem(0, NULL);
	act_as(ALICE);
	ASSERT_EQ(-EACCES, TRY_SEM(name, 0, NULL));
	act_as(ROOT);
	ASSERT_EQ(0, chown(path, ALICE, ALICE));
	act_as(ALICE);
	ASSERT_EQ(0, TRY_SEM(name, 0, NULL));
	ASSERT_EQ(0, chmod(path, 0606));
	act_as(BOB);
	ASSERT_EQ(0, TRY_SEM(name, MONSYNC_CREATE, NULL));
	ASSERT_EQ(-EEXIST, TRY_SEM(name, CREATE_NEW, NULL));
}

TEST_F(nodes, one_who_may_only_read_can_only_inspect)
{
	static const enum op ops[] = { DOWN, UP, BORROW, GIVE_BACK, REQUEST };
	struct monsync *sem;

	create_sem(0, ATTR(.mode = 0644, .value = 3));
	act_as(ALICE);
	ASSERT_EQ(-EACCES, TRY_SEM(name, 0, NULL));
	sem = open_named(name, MONSYNC_READ_ONLY);
	for (int i = 0; i < ARRAY_SIZE(ops); i++) {
		ASSERT_EQ(-EBADF, perform(LIBRARY, CALL(ops[i], sem, 1, .what = DOWN)));
		ASSERT_EQ(-EBADF, perform(IOCTLS, CALL(ops[i], sem, 1, .what = DOWN)));
	}
	ASSERT_EQ(3, info_of(sem).value);
}

TEST_F(nodes, node_works_through_a_bind_mount_and_without_control)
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

TEST_F(nodes, only_the_creator_or_cap_fowner_unlinks)
{
	become(ALICE, WITH_CONTROL);
	create_sem(0, ATTR(.mode = 0666));
	act_as(ROOT);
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

/* The caller stays the control node's owner, and has every capability in its own namespace. */
static int unlink_from_user_namespace(const struct call *c)
{
	must(!unshare(CLONE_NEWUSER));
	return monsync_unlink(name);
}

TEST_F(nodes, cap_fowner_in_a_user_namespace_does_not_unlink)
{
	become(ALICE, WITH_CONTROL);
	create_sem(0, NULL);
	act_as(ROOT);
	ASSERT_EQ(-EPERM, DO(puppet_process("A", LIBRARY), FUNCTION,
			     .function = unlink_from_user_namespace));
}

TEST_F(nodes, rm_is_not_unlink_and_create_restores_the_node)
{
	struct monsync *sem = create_sem(0, ATTR(.mode = 0640, .value = 3));

	ASSERT_EQ(0, unlink(path));
	ASSERT_EQ(-ENOENT, TRY_SEM(name, 0, NULL));
	ASSERT_EQ(0, TRY_SEM(name, MONSYNC_CREATE, ATTR(.mode = 0666, .value = 9)));
	ASSERT_EQ(S_IFCHR | 0640, status_of(path).st_mode);
	ASSERT_EQ(0, monsync_up(open_named(name, 0), 1));
	ASSERT_EQ(4, info_of(sem).value);

	ASSERT_EQ(0, unlink(path));
	ASSERT_EQ(-EEXIST, RAW_CREATE(name, SEM));
	ASSERT_EQ(0, unlink(path));
	ASSERT_EQ(0, monsync_unlink(name));
	ASSERT_EQ(0, info_of(create_sem(0, NULL)).value);
}

TEST_F(nodes, mknod_copy_or_stale_node_opens_nothing)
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

TEST_HARNESS_MAIN
