// SPDX-License-Identifier: GPL-2.0
/* Objects shared across mount, PID, time and user namespaces. */
#include <fcntl.h>
#include <sched.h>
#include <sys/mount.h>
#include <sys/stat.h>

#include "support/suite.h"
#include "support/system.h"

#define DAY (24 * 60 * 60)

FIXTURE_FOR_BOTH_APIS(namespace);

/* Set before any puppet is forked. */
static const char *name;

static struct monsync *new_named_sem(uint32_t mode)
{
	name = tagged_name("shared");
	return adopt_fd(RAW_CREATE(name, SEM, .flags = MONSYNC_F_TEMPORARY, .mode = mode,
				    .value = 1));
}

/* Leaves nothing in /dev/monsync but that one node, as a container would have it. */
static int enter_container(const struct call *call)
{
	const char *path = node_path(name);
	char source[32];

	must(!unshare(CLONE_NEWNS) && !mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL));
	snprintf(source, sizeof(source), "/proc/self/fd/%d", open(path, O_PATH));
	must(!mount("tmpfs", MONSYNC_DIRECTORY, "tmpfs", 0, NULL) && !mknod(path, S_IFREG, 0));
	return or_errno(mount(source, path, NULL, MS_BIND, NULL));
}

static int open_and_borrow(const struct call *call)
{
	struct monsync *sem;

	return monsync_sem_open(&sem, name, call->n, NULL) ?:
	       perform(call->api, CALL(BORROW, sem, 1));
}

static int open_node(const struct call *call)
{
	return try_open(node_path(name), O_RDWR);
}

TEST_F(namespace, a_bind_mount_shares_an_object_with_no_control_node)
{
	struct monsync *sem = new_named_sem(0);
	struct puppet *a = PROCESS("A");

	ASSERT_EQ(0, DO(a, FUNCTION, .function = enter_container));
	ASSERT_EQ(0, DO(a, FUNCTION, .n = MONSYNC_CREATE, .function = open_and_borrow));
	ASSERT_STATE("A", sem);
	puppet_kill(a);
	EXPECT_EQ(0, ME(DOWN, sem, 1));
}

/* Gives the process only a copy of the control node, as "docker run --device" does. */
static int create_with_a_copy_of_control(const struct call *call)
{
	struct monsync *anonymous, *named;
	struct stat control;

	must(!stat(MONSYNC_CONTROL, &control));
	must(!unshare(CLONE_NEWNS) && !mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL));
	must(!mount("tmpfs", MONSYNC_DIRECTORY, "tmpfs", 0, NULL));
	must(!mknod(MONSYNC_CONTROL, S_IFCHR | 0600, control.st_rdev));
	return monsync_monitor_open(&anonymous, NULL, 0, NULL) ?: monsync_enter(anonymous, MONSYNC_NOWAIT) ?:
	       monsync_monitor_open(&named, name, MONSYNC_CREATE | MONSYNC_TEMPORARY, NULL) ?:
	       monsync_enter(named, MONSYNC_NOWAIT);
}

TEST_F(namespace, a_copy_of_the_control_node_is_enough_to_create_objects)
{
	name = tagged_name("contained");
	ASSERT_EQ(0, DO(PROCESS("A"), FUNCTION, .function = create_with_a_copy_of_control));
	EXPECT_EQ(0, access(node_path(name), F_OK));
}

TEST_F(namespace, a_bind_mount_goes_stale)
{
	struct puppet *a;

	new_named_sem(0);
	a = PROCESS("A");
	ASSERT_EQ(0, DO(a, FUNCTION, .function = enter_container));
	ASSERT_EQ(0, DO(a, FUNCTION, .function = open_node));
	ASSERT_EQ(0, raw_unlink(name));
	EXPECT_EQ(-ENOENT, DO(a, FUNCTION, .function = open_node));
	new_named_sem(0);
	EXPECT_EQ(-ENOENT, DO(a, FUNCTION, .function = open_node));
}

/* /proc was mounted outside, and so goes by the outer number. */
static int outer_pid(const struct call *call)
{
	char number[16] = "";

	must(readlink("/proc/self", number, sizeof(number) - 1) > 0);
	return atoi(number);
}

static struct puppet *process_1(const char *label, enum api api)
{
	int home = open("/proc/self/ns/pid", O_RDONLY);
	struct puppet *p;

	must(!unshare(CLONE_NEWPID));
	p = puppet_process(label, api);
	must(p->pid == 1);
	p->pid = DO(p, FUNCTION, .function = outer_pid);
	p->tid = p->pid;
	must(!setns(home, CLONE_NEWPID) && !close(home));
	return p;
}

TEST_F(namespace, two_processes_with_one_pid_are_strangers)
{
	struct monsync *m = new_monitor(MONSYNC_RECURSIVE), *sem = new_sem(0, 2, 2);
	struct puppet *a = process_1("A", variant->api[0]), *b = process_1("B", variant->api[0]);

	ASSERT_EQ(0, DO(a, ENTER, m));
	ASSERT_EQ(0, DO(a, BORROW, sem, 1));
	EXPECT_EQ(-EPERM, DO(b, LEAVE, m));
	EXPECT_EQ(-EPERM, DO(b, GIVE_BACK, sem, 1));
	ASSERT_EQ(0, DO(b, BORROW, sem, 1));
	ASSERT_TRUE(BLOCKS(b, ENTER, m));
	ASSERT_STATE("A | B", m);

	puppet_kill(a);
	EXPECT_EQ(MONSYNC_OWNER_DIED, puppet_result(b));
	ASSERT_STATE("B", sem);
}

static int holder_pid(const struct call *call)
{
	struct monsync_party holder;
	struct monsync_info info;

	must(!monsync_inspect(call->obj, &info, &holder, 1) && info.holders == 1);
	must(holder.tid == holder.pid);
	return holder.pid;
}

TEST_F(namespace, a_holder_has_the_pid_that_the_inspector_knows_it_by)
{
	struct monsync *m = new_monitor(0);
	struct puppet *a = process_1("A", variant->api[0]), *b = process_1("B", variant->api[0]);

	ASSERT_EQ(0, DO(a, ENTER, m));
	EXPECT_EQ(a->pid, ME(FUNCTION, m, .function = holder_pid));
	EXPECT_EQ(1, DO(a, FUNCTION, m, .function = holder_pid));
	EXPECT_EQ(0, DO(b, FUNCTION, m, .function = holder_pid));
}

static struct puppet *with_clock_offset(int seconds, enum api api)
{
	must(!unshare(CLONE_NEWTIME));
	write_text("/proc/self/timens_offsets", "monotonic %d 0", seconds);
	return puppet_process("A", api);
}

/* Makes the call @what with a deadline by its own clock, and gives -ETIME if it ends early. */
static int time_out(const struct call *call)
{
	const struct monsync_item item = { call->obj, MONSYNC_DOWN, 1 };
	uint64_t deadline = monsync_after_ms(20);
	int result = perform(call->api, CALL(call->what, call->obj, 1, deadline, .items = &item));

	return monsync_after_ms(0) < deadline ? -ETIME : result;
}

static void expect_deadlines_to_hold(struct __test_metadata *_metadata, int offset, enum api api)
{
	struct monsync *sem = new_sem(0, 0, 0), *m = new_monitor(0);
	struct puppet *a = with_clock_offset(offset, api);

	EXPECT_EQ(-ETIMEDOUT, DO(a, FUNCTION, sem, .what = DOWN, .function = time_out));
	EXPECT_EQ(-ETIMEDOUT, DO(a, FUNCTION, sem, .what = ANY, .function = time_out));
	EXPECT_EQ(-ETIMEDOUT, DO(a, FUNCTION, sem, .what = ALL, .function = time_out));
	ASSERT_EQ(0, DO(a, ENTER, m));
	EXPECT_EQ(-ETIMEDOUT, DO(a, FUNCTION, m, .what = WAIT, .function = time_out));

	/* Applying the clock's offset must not wrap a deadline at either end of the range. */
	EXPECT_EQ(-ETIMEDOUT, DO(a, DOWN, sem, 1, 1));
	ASSERT_TRUE(BLOCKS(a, DOWN, sem, 1, INT64_MAX - 1));
	ASSERT_EQ(0, monsync_up(sem, 1));
	EXPECT_EQ(0, puppet_result(a));
}

TEST_F(namespace, deadlines_follow_a_clock_that_is_ahead)
{
	expect_deadlines_to_hold(_metadata, DAY, variant->api[0]);
}

TEST_F(namespace, deadlines_follow_a_clock_that_is_behind)
{
	/* A clock may not be set back past zero. */
	ASSERT_TRUE(eventually(monsync_after_ms(0) > 1000000000));
	expect_deadlines_to_hold(_metadata, -1, variant->api[0]);
}

static int unlink_it(const struct call *call)
{
	return raw_unlink(name);
}

static int create_it(const struct call *call)
{
	return RAW_CREATE(name, SEM, .flags = MONSYNC_F_TEMPORARY);
}

TEST_F(namespace, CAP_FOWNER_in_a_user_namespace_unlinks_nothing)
{
	struct puppet *a;

	act_as(BOB);
	new_named_sem(0);
	act_as(ROOT);
	a = PROCESS("A");
	enter_alices_namespace(a);

	/* Its capabilities do reach BOB's files. */
	EXPECT_EQ(0, DO(a, FUNCTION, .function = open_node));
	EXPECT_EQ(-EPERM, DO(a, FUNCTION, .function = unlink_it));
}

TEST_F(namespace, root_of_a_user_namespace_is_not_root_outside)
{
	struct puppet *a;
	struct stat node;

	new_named_sem(0660);
	a = PROCESS("A");
	enter_alices_namespace(a);
	EXPECT_EQ(-EACCES, DO(a, FUNCTION, .function = open_node));
	EXPECT_EQ(-EPERM, DO(a, FUNCTION, .function = unlink_it));

	ASSERT_EQ(0, raw_unlink(name));
	ASSERT_LE(0, DO(a, FUNCTION, .function = create_it));
	ASSERT_EQ(0, stat(node_path(name), &node));
	EXPECT_EQ(ALICE, node.st_uid);
	EXPECT_EQ(0, DO(a, FUNCTION, .function = unlink_it));
}

TEST_HARNESS_MAIN
