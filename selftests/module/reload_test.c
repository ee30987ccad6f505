// SPDX-License-Identifier: GPL-2.0
/* Unloading and loading the module $MONSYNC_KO. This removes every object on the machine. */
#include <fcntl.h>
#include <glob.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/sysmacros.h>

#include "support/suite.h"
#include "support/system.h"
#include "support/tasks.h"

#define CYCLES	10
#define LINK	"/dev/monsync-selftest-link"

static int load(const char *parameters)
{
	int fd = open(getenv("MONSYNC_KO"), O_RDONLY);
	int result = or_errno(syscall(SYS_finit_module, fd, parameters, 0));

	close(fd);
	return result;
}

static int unload(void)
{
	return or_errno(syscall(SYS_delete_module, "monsync", O_NONBLOCK));
}

FIXTURE(module) {};

FIXTURE_SETUP(module)
{
	ASSERT_NE(NULL, getenv("MONSYNC_KO"))
		TH_LOG("set MONSYNC_KO to the path of monsync.ko");
}

/* In the parent, once the test's descriptors are closed. */
FIXTURE_TEARDOWN_PARENT(module)
{
	unlink(LINK);
	EXPECT_TRUE(eventually(unload() != -EWOULDBLOCK));
	EXPECT_EQ(0, load(""));
}

static struct monsync *named_monitor(const char *name)
{
	struct monsync *m;

	must(!monsync_monitor_open(&m, name, MONSYNC_CREATE | MONSYNC_EXCL, NULL));
	return m;
}

TEST_F(module, is_pinned_by_each_kind_of_descriptor_and_by_mapped_words)
{
	struct monsync *m = named_monitor("pinned");
	void *page;
	int fd;

	EXPECT_EQ(-EWOULDBLOCK, unload());
	monsync_close(m);

	m = new_monitor(0);
	EXPECT_EQ(-EWOULDBLOCK, unload());
	fd = monsync_request_start(m, MONSYNC_ENTER, 1);
	monsync_close(m);
	EXPECT_EQ(-EWOULDBLOCK, unload());
	close(fd);

	fd = open(node_path("pinned"), O_RDWR);
	page = map_object(fd, PAGE, MONSYNC_MAP_PAGE);
	close(fd);
	EXPECT_EQ(-EWOULDBLOCK, unload());
	munmap(page, PAGE);

	m = new_set(0, 1);
	fd = raw_ioctl(monsync_fd(m), MONSYNC_IOC_REOPEN, 0);
	monsync_close(m);
	EXPECT_EQ(-EWOULDBLOCK, unload());
	page = map_object(fd, PAGE, MONSYNC_MAP_DATA);
	close(fd);
	EXPECT_EQ(-EWOULDBLOCK, unload());
	munmap(page, PAGE);

	fd = open(MONSYNC_CONTROL, O_RDWR);
	EXPECT_EQ(-EWOULDBLOCK, unload());
	close(fd);
	EXPECT_EQ(0, unload());
}

TEST_F(module, takes_idle_objects_with_it)
{
	struct monsync *m;

	monsync_close(named_monitor("idle"));
	monsync_close(named_monitor("removed"));
	ASSERT_EQ(0, unlink(node_path("removed")));
	ASSERT_EQ(0, unload());
	EXPECT_EQ(-ENOENT, try_open(node_path("idle"), O_PATH));
	EXPECT_EQ(-ENOENT, try_open(MONSYNC_CONTROL, O_PATH));
	EXPECT_EQ(-ENODEV, monsync_open(&m, "idle", 0));
	EXPECT_EQ(-ENODEV, monsync_monitor_open(&m, "idle", MONSYNC_CREATE, NULL));
	EXPECT_EQ(-ENODEV, monsync_monitor_open(&m, NULL, MONSYNC_CREATE, NULL));
	EXPECT_EQ(-ENODEV, monsync_unlink("idle"));

	ASSERT_EQ(0, load(""));
	EXPECT_EQ(-ENOENT, monsync_open(&m, "idle", 0));
	EXPECT_EQ(-ENOENT, monsync_unlink("removed"));
}

TEST_F(module, starts_with_its_parameters_and_a_control_node_for_root_only)
{
	struct monsync *m;
	struct stat node;

	ASSERT_EQ(0, unload());
	ASSERT_EQ(0, load("max_objects=1 max_data=8192"));
	EXPECT_EQ(8192, read_number(MAX_DATA));
	new_monitor(0);
	EXPECT_EQ(-ENOSPC, monsync_monitor_open(&m, NULL, MONSYNC_CREATE, NULL));

	ASSERT_EQ(0, stat(MONSYNC_CONTROL, &node));
	EXPECT_EQ(S_IFCHR | 0600, node.st_mode);
	EXPECT_EQ(ROOT, node.st_uid);
}

TEST_F(module, takes_the_device_numbers_that_it_is_given)
{
	struct stat node;

	ASSERT_EQ(0, unload());
	ASSERT_EQ(-EBUSY, load("major=1"));
	ASSERT_EQ(-EINVAL, load("control_minor=100"));
	ASSERT_EQ(0, load("major=120 control_minor=240"));
	monsync_close(named_monitor("numbered"));
	ASSERT_EQ(0, stat(node_path("numbered"), &node));
	EXPECT_EQ(120, major(node.st_rdev));
	ASSERT_EQ(0, stat(MONSYNC_CONTROL, &node));
	EXPECT_EQ(makedev(10, 240), node.st_rdev);
}

TEST_F(module, leaves_a_mapping_of_data_usable)
{
	const struct monsync_attr attr = { .data_size = 2 * PAGE };
	struct monsync *m;
	char *data;

	ASSERT_EQ(0, monsync_monitor_open(&m, NULL, MONSYNC_CREATE, &attr));
	data = map_object(monsync_fd(m), 2 * PAGE, MONSYNC_MAP_DATA);
	data[0] = 'x';
	monsync_close(m);
	ASSERT_EQ(0, unload());
	EXPECT_EQ('x', data[0]);
	EXPECT_EQ(0, data[PAGE]);
}

/* The first object of each load gets the same device number. */
TEST_F(module, a_node_from_an_earlier_load_opens_nothing)
{
	struct stat old, new;

	ASSERT_EQ(0, unload());
	ASSERT_EQ(0, load(""));
	monsync_close(named_monitor("first"));
	ASSERT_EQ(0, link(node_path("first"), LINK));
	ASSERT_EQ(0, try_open(LINK, O_RDWR));
	ASSERT_EQ(0, unload());
	EXPECT_EQ(-ENXIO, try_open(LINK, O_RDWR));

	ASSERT_EQ(0, load(""));
	named_monitor("first");
	ASSERT_EQ(0, stat(LINK, &old));
	ASSERT_EQ(0, stat(node_path("first"), &new));
	ASSERT_EQ(old.st_rdev, new.st_rdev);
	EXPECT_EQ(-ENOENT, try_open(LINK, O_RDWR));
}

/* A caller that has closed everything keeps its PI mutex, and the module still watches for its exit. */
static int use_briefly(const struct call *call)
{
	struct monsync *m;
	int result = monsync_monitor_open(&m, "brief", MONSYNC_CREATE | MONSYNC_PRIORITY, NULL);

	if (result)
		return result;
	result = monsync_enter(m, MONSYNC_FOREVER) ?: monsync_leave(m);
	monsync_close(m);
	return result;
}

static int enter_and_stay(const struct call *call)
{
	struct monsync *m;

	return monsync_open(&m, "brief", 0) ?: monsync_enter(m, MONSYNC_NOWAIT);
}

TEST_F_TIMEOUT(module, comes_and_goes_while_former_users_live_on, 300)
{
	struct puppet *a = puppet_process("A", LIBRARY), *t = puppet_thread_of(a, "T");

	for (int i = 0; i < CYCLES; i++) {
		ASSERT_EQ(0, DO(a, FUNCTION, .function = use_briefly));
		ASSERT_EQ(0, DO(t, FUNCTION, .function = use_briefly));
		ASSERT_EQ(0, unload());
		ASSERT_EQ(-ENODEV, DO(a, FUNCTION, .function = use_briefly));
		ASSERT_EQ(0, load(""));
	}

	/* The module that was loaded last also notices when these threads end. */
	ASSERT_EQ(0, DO(a, FUNCTION, .function = use_briefly));
	ASSERT_EQ(0, DO(t, FUNCTION, .function = enter_and_stay));
	puppet_kill(a);
	EXPECT_EQ(MONSYNC_OWNER_DIED, enter_and_stay(NULL));
}

TEST_F(module, leaves_no_kernel_thread_behind)
{
	struct puppet *a = puppet_process("A", LIBRARY);

	ASSERT_EQ(0, DO(a, FUNCTION, .function = use_briefly));
	ASSERT_LT(0, kernel_threads("monsync-lender").count);
	ASSERT_EQ(0, unload());
	EXPECT_TRUE(eventually(!kernel_threads("monsync").count));
	puppet_exit(a);
}

TEST_F_TIMEOUT(module, goes_while_former_users_are_exiting, 300)
{
	struct puppet *users[6];

	for (int i = 0; i < CYCLES; i++) {
		for (size_t j = 0; j < ARRAY_SIZE(users); j++) {
			users[j] = puppet_process("U", LIBRARY);
			ASSERT_EQ(0, DO(users[j], FUNCTION, .function = use_briefly));
		}
		/* The last user is killed only after the module has been unloaded. */
		for (size_t j = 0; j < ARRAY_SIZE(users) - 1; j++)
			ASSERT_EQ(0, kill(users[j]->pid, SIGKILL));
		ASSERT_EQ(0, unload());
		puppets_end();
		ASSERT_EQ(0, load(""));
	}
}

static int use_until_refused(const struct call *call)
{
	int result;

	do {
		result = use_briefly(call);
		usleep(100);	/* or the module would seldom be free to go */
	} while (!result);
	return result;
}

TEST_F_TIMEOUT(module, a_caller_who_races_with_the_unload_gets_ENODEV, 300)
{
	struct puppet *a = puppet_process("A", LIBRARY);

	for (int i = 0; i < CYCLES; i++) {
		START(a, FUNCTION, .function = use_until_refused);
		ASSERT_TRUE(eventually(!try_open(node_path("brief"), O_PATH)));
		ASSERT_TRUE(eventually(!unload()));
		EXPECT_EQ(-ENODEV, puppet_result(a));
		ASSERT_EQ(0, load(""));
	}
}

TEST_HARNESS_MAIN
