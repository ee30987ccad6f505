// SPDX-License-Identifier: GPL-2.0
/* Each user's limits, and who pays for memory. This changes the module's parameters as it runs. */
#include <fcntl.h>
#include <sys/stat.h>

#include "support/suite.h"
#include "support/system.h"

#define CGROUPS	"/sys/fs/cgroup"
#define CGROUP	CGROUPS "/monsync-selftest"
#define MIB	(1 << 20)

FIXTURE(quota) {
	unsigned long long max_objects, max_data;
	const char *name;
};

FIXTURE_SETUP(quota)
{
	self->max_objects = read_number(MAX_OBJECTS);
	self->max_data = read_number(MAX_DATA);
	self->name = tagged_name("quota");
}

FIXTURE_TEARDOWN(quota)
{
	act_as(ROOT);
	puppets_end();
	raw_unlink(self->name);
	write_text(MAX_OBJECTS, "%llu", self->max_objects);
	write_text(MAX_DATA, "%llu", self->max_data);
	rmdir(CGROUP);
}

static int create(uint64_t data_size)
{
	return RAW_CREATE(NULL, MONITOR, .data_size = data_size);
}

static int create_several(const struct call *call)
{
	for (uint32_t i = 0; i < call->n; i++) {
		int fd = create(0);

		if (fd < 0)
			return fd;
	}
	return 0;
}

#define CREATE_SEVERAL(count) FUNCTION, .n = (count), .function = create_several

TEST_F(quota, a_slot_is_charged_at_most_64_bytes_beyond_its_message)
{
	write_text(MAX_DATA, "%d", 16 * MIB);
	act_as(ALICE);
	EXPECT_EQ(-ENOSPC, RAW_CREATE(NULL, SLOTS, .count = MONSYNC_SLOTS_MAX, .message_size = MONSYNC_MESSAGE_MAX));
	EXPECT_EQ(-ENOSPC, RAW_CREATE(NULL, SLOTS, .count = 16 * MIB / 64, .message_size = 64));
	/*
	 * The worst case for overhead: a count just above a power of two, and a size just above a multiple
	 * of 16.
	 */
	EXPECT_LE(0, RAW_CREATE(NULL, SLOTS, .count = 131073, .message_size = 16 * MIB / 131073 - 64 - 14));
}

TEST_F_TIMEOUT(quota, a_user_may_have_16384_objects_by_default, 300)
{
	allow_descriptors(16384);
	act_as(ALICE);
	ASSERT_EQ(0, perform(IOCTLS, CALL(CREATE_SEVERAL(16384))));
	EXPECT_EQ(-ENOSPC, create(0));
	act_as(BOB);
	EXPECT_LE(0, create(0));
}

TEST_F(quota, a_user_may_have_1_GiB_of_data_by_default)
{
	act_as(ALICE);
	EXPECT_EQ(-ENOSPC, create(1024 * MIB + 1));
	EXPECT_LE(0, create(1024 * MIB));
	EXPECT_EQ(-ENOSPC, create(1));
}

TEST_F(quota, a_user_at_the_limit_can_do_all_but_create)
{
	struct monsync *m, *refused;

	write_text(MAX_OBJECTS, "1");
	act_as(ALICE);
	ASSERT_LE(0, RAW_CREATE(self->name, MONITOR));
	EXPECT_EQ(-ENOSPC, RAW_CREATE(tagged_name("more"), SEM));
	EXPECT_EQ(-ENOENT, try_open(node_path(tagged_name("more")), O_PATH));
	EXPECT_EQ(-EEXIST, RAW_CREATE(self->name, MONITOR));
	ASSERT_EQ(0, monsync_monitor_open(&m, self->name, MONSYNC_CREATE, NULL));
	EXPECT_EQ(0, monsync_enter(m, MONSYNC_NOWAIT));

	act_as(ROOT);
	write_text(MAX_OBJECTS, "0");
	EXPECT_EQ(-ENOSPC, monsync_sem_open(&refused, NULL, MONSYNC_CREATE, NULL));
	EXPECT_EQ(0, monsync_leave(m));
	write_text(MAX_OBJECTS, "2");
	act_as(ALICE);
	EXPECT_LE(0, create(0));
}

TEST_F(quota, an_object_counts_while_a_name_handle_or_request_keeps_it)
{
	struct monsync *m;
	int request;

	write_text(MAX_OBJECTS, "1");
	act_as(ALICE);
	ASSERT_EQ(0, close(RAW_CREATE(self->name, MONITOR)));
	EXPECT_EQ(-ENOSPC, create(0));
	ASSERT_EQ(0, monsync_open(&m, self->name, 0));
	ASSERT_EQ(0, raw_unlink(self->name));
	EXPECT_EQ(-ENOSPC, create(0));
	request = monsync_request_start(m, MONSYNC_ENTER, 1);
	monsync_close(m);
	EXPECT_EQ(-ENOSPC, create(0));
	ASSERT_EQ(0, close(request));
	EXPECT_LE(0, create(0));
}

TEST_F(quota, the_refund_goes_to_the_creator)
{
	write_text(MAX_OBJECTS, "1");
	act_as(ALICE);
	ASSERT_EQ(0, close(RAW_CREATE(self->name, MONITOR)));
	act_as(ROOT);
	ASSERT_LE(0, create(0));
	ASSERT_EQ(0, chown(node_path(self->name), ROOT, ROOT));
	ASSERT_EQ(0, raw_unlink(self->name));
	EXPECT_EQ(-ENOSPC, create(0));
	act_as(ALICE);
	EXPECT_LE(0, create(0));
}

TEST_F(quota, a_killed_process_gives_back_its_share)
{
	struct puppet *a;

	write_text(MAX_OBJECTS, "8");
	act_as(ALICE);
	a = puppet_process("A", IOCTLS);
	ASSERT_EQ(-ENOSPC, DO(a, CREATE_SEVERAL(9)));
	EXPECT_EQ(-ENOSPC, create(0));
	puppet_kill(a);
	EXPECT_EQ(0, perform(IOCTLS, CALL(CREATE_SEVERAL(8))));
}

TEST_F(quota, data_counts_in_whole_pages_for_each_user)
{
	int first;

	write_text(MAX_DATA, "%d", 4 * PAGE);
	act_as(ALICE);
	first = create(PAGE + 1);
	ASSERT_LE(0, first);
	EXPECT_EQ(-ENOSPC, create(2 * PAGE + 1));
	EXPECT_LE(0, create(2 * PAGE));
	EXPECT_EQ(-ENOSPC, create(1));
	EXPECT_LE(0, create(0));

	act_as(BOB);
	EXPECT_LE(0, create(4 * PAGE));
	ASSERT_EQ(0, close(first));
	EXPECT_EQ(-ENOSPC, create(1));
	act_as(ALICE);
	EXPECT_EQ(-ENOSPC, create(3 * PAGE));
	EXPECT_LE(0, create(2 * PAGE));
}

TEST_F(quota, a_log_and_the_words_of_a_set_count_as_data)
{
	const uint32_t page_of_locks = PAGE / sizeof(uint64_t);
	const uint64_t page_of_log = PAGE - MONSYNC_UNDO_HEADER;

	write_text(MAX_DATA, "%d", 2 * PAGE);
	act_as(ALICE);
	EXPECT_EQ(-ENOSPC, RAW_CREATE(NULL, RWLOCK, .data_size = 1, .undo_size = page_of_log + 1));
	EXPECT_EQ(-ENOSPC, RAW_CREATE(NULL, SET, .data_size = 1, .count = page_of_locks + 1));
	EXPECT_EQ(0, close(RAW_CREATE(NULL, RWLOCK, .data_size = 1, .undo_size = page_of_log)));
	EXPECT_EQ(0, close(RAW_CREATE(NULL, SET, .data_size = 1, .count = page_of_locks)));
	EXPECT_LE(0, create(2 * PAGE));
}

/* The count is too large to go back into a line, so its hold stays. */
static void forge_read_lock(struct monsync_line *line, uint64_t *words, uint32_t index, uint32_t line_nr)
{
	for (int nr = 0; nr < 2; nr++)
		line->entries[nr] = (uint64_t)index << MONSYNC_KEY_SHIFT | MONSYNC_ENTRY_COUNT;
	words[index] = MONSYNC_HINT_OF(line_nr);
}

TEST_F(quota, forged_read_locks_use_up_the_forgers_records_and_nobody_elses)
{
	const uint32_t locks = 20000;
	struct monsync *set = new_set(0, locks), *mine, *other = new_monitor(0);
	struct monsync_line *lines = map_object(monsync_fd(set), PAGE, MONSYNC_MAP_PAGE);
	uint64_t *words = map_object(monsync_fd(set), locks * sizeof(*words), MONSYNC_MAP_DATA);
	struct monsync_ioc_join victim;
	int result = -ETIMEDOUT;

	write_text(MAX_DATA, "%d", MIB);
	must(!monsync_reopen(&mine, set, 0));
	act_as(ALICE);
	must(!raw_ioctl(monsync_fd(set), MONSYNC_IOC_JOIN, (uintptr_t)&victim));
	act_as(BOB);
	for (uint32_t i = 0; i < locks && result == -ETIMEDOUT; i++) {
		forge_read_lock(&lines[victim.line], words, i, victim.line);
		result = perform(IOCTLS, CALL(SET_WRITE_LOCK, mine, i));
	}
	EXPECT_EQ(-ENOSPC, result);
	act_as(ALICE);
	EXPECT_EQ(0, monsync_enter(other, MONSYNC_NOWAIT));
}

TEST_F(quota, forged_read_locks_of_one_set_cost_a_writer_only_so_much)
{
	const uint32_t locks = 3 * MONSYNC_NR_LINES;
	struct monsync *set = new_set(0, locks), *writers, *other = new_set(0, 1);
	struct monsync_line *lines = map_object(monsync_fd(set), PAGE, MONSYNC_MAP_PAGE);
	uint64_t *words = map_object(monsync_fd(set), locks * sizeof(*words), MONSYNC_MAP_DATA);
	struct monsync_ioc_join forger;
	int result = -ETIMEDOUT;

	must(!monsync_reopen(&writers, set, 0) && !raw_ioctl(monsync_fd(set), MONSYNC_IOC_JOIN, (uintptr_t)&forger));
	act_as(ALICE);
	for (uint32_t i = 0; i < locks && result == -ETIMEDOUT; i++) {
		forge_read_lock(&lines[forger.line], words, i, forger.line);
		result = perform(IOCTLS, CALL(SET_WRITE_LOCK, writers, i));
	}
	EXPECT_EQ(-ENOSPC, result);
	EXPECT_EQ(0, perform(IOCTLS, CALL(SET_WRITE_LOCK, other, 0)));
}

TEST_F(quota, a_reopened_handle_costs_no_object_and_keeps_its_own)
{
	int first, second;

	write_text(MAX_OBJECTS, "1");
	act_as(ALICE);
	first = create(0);
	second = raw_ioctl(first, MONSYNC_IOC_REOPEN, MONSYNC_F_ANY_THREAD);
	ASSERT_LE(0, second);
	ASSERT_EQ(0, close(first));
	EXPECT_EQ(-ENOSPC, create(0));
	ASSERT_EQ(0, close(second));
	EXPECT_LE(0, create(0));
}

static int become_user_1(const struct call *call)
{
	return or_errno(setuid(1));
}

TEST_F(quota, every_user_of_a_namespace_draws_on_its_owner)
{
	struct puppet *a;

	write_text(MAX_OBJECTS, "2");
	a = puppet_process("A", IOCTLS);
	enter_alices_namespace(a);
	ASSERT_EQ(0, DO(a, CREATE_SEVERAL(1)));
	ASSERT_EQ(0, DO(a, FUNCTION, .function = become_user_1));
	ASSERT_EQ(0, DO(a, CREATE_SEVERAL(1)));
	EXPECT_EQ(-ENOSPC, DO(a, CREATE_SEVERAL(1)));

	act_as(ALICE);
	EXPECT_EQ(-ENOSPC, create(0));
	act_as(BOB);
	EXPECT_EQ(0, perform(IOCTLS, CALL(CREATE_SEVERAL(2))));
}

static struct puppet *in_new_cgroup(void)
{
	struct puppet *p = puppet_process("A", IOCTLS);

	write_text(CGROUPS "/cgroup.subtree_control", "+memory");
	must(!mkdir(CGROUP, 0755));
	write_text(CGROUP "/cgroup.procs", "%d", p->pid);
	return p;
}

static unsigned long long charged(void)
{
	return read_number(CGROUP "/memory.current");
}

TEST_F(quota, objects_are_charged_to_the_creators_cgroup)
{
	const int count = 2000;
	struct puppet *a;

	allow_descriptors(count);
	a = in_new_cgroup();
	ASSERT_GT(count * PAGE / 4, charged());
	ASSERT_EQ(0, DO(a, CREATE_SEVERAL(count)));
	EXPECT_LT(count * PAGE, charged());
	puppet_kill(a);
	EXPECT_TRUE(eventually(charged() < count * PAGE / 4));
}

static int fill_data(const struct call *call)
{
	size_t size;
	void *data = monsync_data(call->obj, &size);

	memset(data, 1, size);
	return 0;
}

TEST_F(quota, data_is_charged_to_the_cgroup_that_first_touches_it)
{
	struct monsync *m = adopt_fd(create(8 * MIB));
	struct puppet *a = in_new_cgroup();

	ASSERT_GT(2 * MIB, charged());
	ASSERT_EQ(0, DO(a, FUNCTION, m, .function = fill_data));
	puppet_kill(a);
	EXPECT_LE(8 * MIB, charged());
	monsync_close(m);
	EXPECT_TRUE(eventually(charged() < 2 * MIB));
}

static int touch_every_page_of_locks(const struct call *call)
{
	int err = 0;

	for (uint32_t i = 0; !err && i < call->n; i += PAGE / sizeof(uint64_t))
		err = perform(call->api, CALL(SET_READ_LOCK, call->obj, i)) ?:
		      perform(call->api, CALL(SET_UNLOCK, call->obj, i));
	return err;
}

TEST_F(quota, the_words_of_a_set_are_charged_to_the_cgroup_that_first_uses_them)
{
	struct monsync *set = new_set(0, MIB);
	struct puppet *a = in_new_cgroup();

	ASSERT_GT(2 * MIB, charged());
	ASSERT_EQ(0, DO(a, FUNCTION, set, MIB, .function = touch_every_page_of_locks));
	puppet_kill(a);
	EXPECT_LE(8 * MIB, charged());
	monsync_close(set);
	EXPECT_TRUE(eventually(charged() < 2 * MIB));
}

static int create_populated(const struct call *call)
{
	int fd = RAW_CREATE(NULL, MONITOR, .flags = MONSYNC_F_POPULATE, .data_size = (uint64_t)call->n * MIB);

	return fd < 0 ? fd : 0;
}

TEST_F(quota, populating_takes_the_memory_at_once_or_fails_and_kills_nobody)
{
	struct puppet *p = in_new_cgroup();

	write_text(CGROUP "/memory.max", "%d", 24 * MIB);
	EXPECT_EQ(-ENOMEM, DO(p, FUNCTION, .n = 32, .function = create_populated));
	EXPECT_EQ(0, DO(p, FUNCTION, .n = 16, .function = create_populated));
	EXPECT_LE(16 * MIB, read_number(CGROUP "/memory.current"));
	EXPECT_EQ(-ENOMEM, DO(p, FUNCTION, .n = 16, .function = create_populated));
	EXPECT_NE(NULL, strstr(text_of(CGROUP "/memory.events"), "oom_kill 0\n"));
}

TEST_HARNESS_MAIN
