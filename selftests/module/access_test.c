// SPDX-License-Identifier: GPL-2.0
/* The node's permissions decide who may do what, and a stale node opens nothing. */
#include <fcntl.h>
#include <linux/capability.h>
#include <poll.h>
#include <sys/stat.h>

#include "support/suite.h"
#include "support/system.h"

/* ALICE's semaphore, with one token and a page of data; the test starts as ROOT. */
FIXTURE(node) {
	const char *name, *path, *alias;
	struct monsync *sem;
};

static int create(const char *name, uint32_t mode)
{
	return RAW_CREATE(name, SEM, .flags = MONSYNC_F_TEMPORARY, .mode = mode, .value = 1,
			  .data_size = PAGE);
}

FIXTURE_SETUP(node)
{
	self->name = tagged_name("node");
	self->path = node_path(self->name);
	self->alias = node_path(tagged_name("alias"));
	act_as(ALICE);
	self->sem = adopt_fd(create(self->name, 0644));
	act_as(ROOT);
}

FIXTURE_TEARDOWN(node)
{
	act_as(ROOT);
	unlink(self->alias);
}

static int open_as(uid_t user, const char *path, int flags)
{
	int result;

	act_as(user);
	result = try_open(path, flags);
	act_as(ROOT);
	return result;
}

static const char *path_of(int fd)
{
	static char path[32];

	snprintf(path, sizeof(path), "/proc/self/fd/%d", fd);
	return path;
}

TEST(a_node_has_its_creator_and_exactly_the_mode_asked_for)
{
	static const uint32_t modes[] = { 0, 0400, 0060, 0666, 0777 };
	const char *name = tagged_name("mode");
	struct stat node;

	umask(0777);
	act_as(ALICE);
	for (size_t i = 0; i < ARRAY_SIZE(modes); i++) {
		struct monsync *sem = adopt_fd(create(name, modes[i]));

		ASSERT_EQ(0, stat(node_path(name), &node));
		EXPECT_EQ(S_IFCHR | (modes[i] ?: 0600), node.st_mode);
		EXPECT_EQ(ALICE, node.st_uid);
		EXPECT_EQ(ALICE, node.st_gid);
		EXPECT_EQ(0, monsync_up(sem, 1));
		monsync_close(sem);
	}
}

TEST_F(node, mode_and_group_decide_who_opens_it)
{
	static const struct { int mode, group, user, to_read, to_write; } cases[] = {
		{ 0600, ALICE,	ALICE,	0,	 0 },
		{ 0400, ALICE,	ALICE,	0,	 -EACCES },
		{ 0600, ALICE,	BOB,	-EACCES, -EACCES },
		{ 0660, ALICE,	BOB,	-EACCES, -EACCES },
		{ 0604, ALICE,	BOB,	0,	 -EACCES },
		{ 0606, ALICE,	BOB,	0,	 0 },
		{ 0640, BOB,	BOB,	0,	 -EACCES },
		{ 0660, BOB,	BOB,	0,	 0 },
		{ 0000, ALICE,	ROOT,	0,	 0 },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		ASSERT_EQ(0, chmod(self->path, cases[i].mode));
		ASSERT_EQ(0, chown(self->path, ALICE, cases[i].group));
		EXPECT_EQ(cases[i].to_read, open_as(cases[i].user, self->path, O_RDONLY))
			TH_LOG("case %zu", i);
		EXPECT_EQ(cases[i].to_write, open_as(cases[i].user, self->path, O_RDWR))
			TH_LOG("case %zu", i);
	}
}

TEST_F(node, creating_it_again_gives_a_stranger_nothing)
{
	struct monsync *obj;

	act_as(BOB);
	EXPECT_EQ(-EACCES, monsync_sem_open(&obj, self->name, 0, NULL));
	EXPECT_EQ(-EACCES, monsync_sem_open(&obj, self->name, MONSYNC_CREATE, NULL));
	EXPECT_EQ(-EEXIST, create(self->name, 0666));
	EXPECT_EQ(-EACCES, try_open(self->path, O_RDWR));

	/* BOB also gains no access by restoring a node that root removed. */
	act_as(ROOT);
	ASSERT_EQ(0, unlink(self->path));
	act_as(BOB);
	EXPECT_EQ(-EEXIST, create(self->name, 0666));
	EXPECT_EQ(-EACCES, try_open(self->path, O_RDWR));
	EXPECT_EQ(0, open_as(ALICE, self->path, O_RDWR));
}

TEST_F(node, only_its_owner_changes_the_mode_and_open_handles_keep_working)
{
	act_as(BOB);
	EXPECT_EQ(-EPERM, or_errno(chmod(self->path, 0666)));
	EXPECT_EQ(-EPERM, or_errno(fchmod(monsync_fd(self->sem), 0666)));
	act_as(ALICE);
	ASSERT_EQ(0, chmod(self->path, 0));
	EXPECT_EQ(-EACCES, try_open(self->path, O_RDONLY));
	EXPECT_EQ(0, monsync_borrow(self->sem, 1, MONSYNC_NOWAIT));
}

TEST_F(node, chown_passes_on_access_but_not_the_right_to_unlink)
{
	ASSERT_EQ(0, chown(self->path, BOB, BOB));
	EXPECT_EQ(0, open_as(BOB, self->path, O_RDWR));
	EXPECT_EQ(-EACCES, open_as(ALICE, self->path, O_RDWR));
	act_as(BOB);
	EXPECT_EQ(-EPERM, raw_unlink(self->name));
	EXPECT_EQ(-EACCES, or_errno(unlink(self->path)));
	act_as(ALICE);
	EXPECT_EQ(0, raw_unlink(self->name));
}

TEST_F(node, a_stranger_unlinks_it_only_with_CAP_FOWNER)
{
	use_capabilities(~CAP_TO_MASK(CAP_FOWNER));
	EXPECT_EQ(-EPERM, raw_unlink(self->name));
	act_as(BOB);
	use_capabilities(CAP_TO_MASK(CAP_FOWNER));
	EXPECT_EQ(0, raw_unlink(self->name));
}

TEST_F(node, a_stranger_neither_unlinks_it_when_idle_nor_keeps_it_busy)
{
	struct monsync_ioc_unlink args = { 0 };

	snprintf(args.name, sizeof(args.name), "%s", self->name);
	act_as(BOB);
	open_named(self->name, MONSYNC_READ_ONLY);
	EXPECT_EQ(-EPERM, raw_ioctl(control_fd(), MONSYNC_IOC_UNLINK_IDLE, (uintptr_t)&args));
	monsync_close(self->sem);
	EXPECT_EQ(-EPERM, raw_ioctl(control_fd(), MONSYNC_IOC_UNLINK_IDLE, (uintptr_t)&args));
	act_as(ALICE);
	EXPECT_EQ(0, raw_ioctl(control_fd(), MONSYNC_IOC_UNLINK_IDLE, (uintptr_t)&args));
}

TEST_F(node, one_who_may_only_read_sees_it_and_changes_nothing)
{
	static const struct call changes[] = {
		{ .op = DOWN, .n = 1 }, { .op = BORROW, .n = 1 }, { .op = UP, .n = 1 },
		{ .op = GIVE_BACK, .n = 1 }, { .op = REQUEST, .n = 1, .what = DOWN },
	};
	struct pollfd watch = { .events = POLLIN };
	struct monsync *view;
	char token;

	*(char *)monsync_data(self->sem, NULL) = 'A';
	act_as(BOB);
	ASSERT_EQ(0, monsync_open(&view, self->name, MONSYNC_READ_ONLY));
	EXPECT_EQ('A', *(char *)monsync_data(view, NULL));
	for (size_t i = 0; i < ARRAY_SIZE(changes); i++) {
		struct call change = changes[i];

		change.obj = view;
		EXPECT_EQ(-EBADF, perform(LIBRARY, change));
	}
	watch.fd = monsync_fd(view);
	EXPECT_EQ(-EACCES, or_errno(read(watch.fd, &token, 1)));
	EXPECT_EQ(-EBADF, or_errno(write(watch.fd, "+", 1)));
	EXPECT_EQ(1, poll(&watch, 1, 0));
	EXPECT_EQ(POLLERR, watch.revents);
	EXPECT_EQ(-EACCES, try_open(path_of(watch.fd), O_RDWR));
	EXPECT_EQ(-EBADF, raw_ioctl(watch.fd, MONSYNC_IOC_REOPEN, 0));
	EXPECT_EQ(1, info_of(view).value);
	EXPECT_STREQ("", state_of(view));
}

/* The object has a page of data. Its third mappable part, if it has one, is the annex. */
static void expect_no_writable_mapping(struct __test_metadata *_metadata, const char *name,
				       size_t parts)
{
	const off_t offsets[] = { MONSYNC_MAP_PAGE, MONSYNC_MAP_DATA, MONSYNC_MAP_DATA + PAGE };
	const int both = PROT_READ | PROT_WRITE;
	int fd = open(node_path(name), O_RDONLY), memory = open("/proc/self/mem", O_RDWR);

	for (size_t i = 0; i < parts; i++) {
		char *view = mmap(NULL, PAGE, PROT_READ, MAP_SHARED, fd, offsets[i]);

		ASSERT_NE(MAP_FAILED, view);
		EXPECT_EQ(-EACCES, or_errno(mmap(NULL, PAGE, both, MAP_SHARED, fd, offsets[i])));
		EXPECT_EQ(-EINVAL, or_errno(mmap(NULL, PAGE, both, MAP_PRIVATE, fd, offsets[i])));
		EXPECT_EQ(-EACCES, or_errno(mprotect(view, PAGE, both)));
		EXPECT_EQ(-EACCES, or_errno(madvise(view, PAGE, MADV_REMOVE)));
		EXPECT_EQ(-EINVAL, or_errno(remap_file_pages(view, PAGE, 0, 0, 0)));
		EXPECT_EQ(-EIO, or_errno(pwrite(memory, "x", 1, (uintptr_t)view)));
	}
}

TEST_F(node, a_read_only_descriptor_gives_no_writable_mapping)
{
	const char *set = tagged_name("set"), *logged = tagged_name("logged");

	ASSERT_LE(0, RAW_CREATE(set, SET, .flags = MONSYNC_F_TEMPORARY, .data_size = PAGE,
				.count = 1));
	ASSERT_LE(0, RAW_CREATE(logged, MONITOR, .flags = MONSYNC_F_TEMPORARY, .data_size = PAGE,
				.undo_size = 1));
	expect_no_writable_mapping(_metadata, set, 3);
	expect_no_writable_mapping(_metadata, logged, 3);
	expect_no_writable_mapping(_metadata, self->name, 2);
	EXPECT_EQ(1, info_of(self->sem).value);
	EXPECT_EQ(0, *(char *)monsync_data(self->sem, NULL));
}

/* @path leads to the fixture's node. It opens neither the unlinked object nor its successor. */
static void expect_to_go_stale(struct __test_metadata *_metadata, FIXTURE_DATA(node) * self,
			       const char *path)
{
	struct monsync *same = adopt_fd(open(path, O_RDWR));

	EXPECT_EQ(info_of(self->sem).id, info_of(same).id);
	ASSERT_EQ(0, raw_unlink(self->name));
	EXPECT_EQ(-ENOENT, try_open(path, O_RDWR));
	ASSERT_LE(0, create(self->name, 0));
	EXPECT_EQ(-ENOENT, try_open(path, O_RDWR));
	EXPECT_EQ(0, monsync_down(same, 1, MONSYNC_NOWAIT));
}

TEST_F(node, a_hard_link_goes_stale)
{
	ASSERT_EQ(0, link(self->path, self->alias));
	expect_to_go_stale(_metadata, self, self->alias);
}

TEST_F(node, a_renamed_node_goes_stale)
{
	ASSERT_EQ(0, rename(self->path, self->alias));
	expect_to_go_stale(_metadata, self, self->alias);
}

TEST_F(node, an_O_PATH_descriptor_goes_stale)
{
	expect_to_go_stale(_metadata, self, path_of(open(self->path, O_PATH)));
}

TEST_F(node, an_open_handle_cannot_be_reopened_after_unlink)
{
	expect_to_go_stale(_metadata, self, path_of(monsync_fd(self->sem)));
}

TEST_F(node, a_copy_made_with_mknod_opens_nothing)
{
	struct stat node;

	ASSERT_EQ(0, stat(self->path, &node));
	ASSERT_EQ(0, mknod(self->alias, S_IFCHR | 0600, node.st_rdev));
	EXPECT_EQ(-ENOENT, try_open(self->alias, O_RDWR));
	EXPECT_EQ(0, try_open(self->path, O_RDWR));
}

TEST_HARNESS_MAIN
