// SPDX-License-Identifier: GPL-2.0
/*
 * The module leaks no kernel memory or address. Each test poisons its buffer, makes a call, and compares
 * every byte of the output with the expected value.
 */
#include <fcntl.h>

#include "support/scene.h"
#include "support/suite.h"

/* No id or count gets this high in a test, and any 64-bit kernel address is higher. */
#define PLAUSIBLE UINT32_MAX

#define EXPECT_SAME_BYTES(expected, seen) EXPECT_EQ(0, memcmp(&(expected), &(seen), sizeof(seen)))

static bool is_filled(const void *memory, int byte, size_t size)
{
	const unsigned char *bytes = memory;

	return bytes[0] == byte && !memcmp(bytes, bytes + 1, size - 1);
}

TEST(info_is_written_in_full)
{
	for_each_scene(s, spec->cmd == MONSYNC_IOC_INFO) {
		struct monsync_ioc_info expected = {
			.kind = target,
			.flags = MONSYNC_F_TEMPORARY,
			.max = target == MONSYNC_SEM ? SCENE_MAX : 0,
			.page_version = MONSYNC_LAYOUT,
			.data_size = PAGE,
			.undo_size = target == MONSYNC_RWLOCK ? SCENE_UNDO : 0,
			.count = target == MONSYNC_SET ? SCENE_LOCKS : 0,
		};

		if (target == MONSYNC_SLOTS) {
			expected.count = SCENE_SLOTS;
			expected.message_size = PAGE / SCENE_SLOTS;
		}
		if (expected.undo_size || expected.count)
			expected.annex_offset = MONSYNC_MAP_DATA + PAGE;
		if (target == MONSYNC_BARRIER)
			expected.count = SCENE_PARTIES;
		memset(&s->args, POISON_BYTE, sizeof(s->args));
		ASSERT_EQ(0, raw_ioctl(s->fd, spec->cmd, s->arg));
		snprintf(expected.name, sizeof(expected.name), "%s", s->name);
		expected.id = s->args.info.id;
		EXPECT_GT(PLAUSIBLE, expected.id);
		EXPECT_SAME_BYTES(expected, s->args.info);
	}
}

TEST(inspection_writes_its_parties_in_full_and_no_more)
{
	for_each_scene(s, inspects_a_holder(spec, target)) {
		struct monsync_ioc_inspect *seen = &s->args.inspect, expected = *seen;
		struct monsync_ioc_party holder = {
			.pid = getpid(),
			.tid = target == MONSYNC_SEM ? 0 : gettid(),
			.state = MONSYNC_STATE_HOLDING,
			.op = s->items[0].op,
			.count = 1,
			.cond = target == MONSYNC_SET,
		};

		expected.nr_holders = 1;
		expected.value = target == MONSYNC_SEM ? SCENE_TOKENS - 1 : 0;
		expected.consistent = 1;
		memset(&seen->nr_holders, POISON_BYTE,
		       (char *)&seen->reserved - (char *)&seen->nr_holders);
		memset(s->parties, POISON_BYTE, sizeof(s->parties));
		ASSERT_EQ(0, raw_ioctl(s->fd, spec->cmd, s->arg));
		expected.held_ns = seen->held_ns;
		EXPECT_GT(PATIENCE_MS * UINT64_C(1000000), expected.held_ns);
		EXPECT_SAME_BYTES(expected, *seen);
		EXPECT_SAME_BYTES(holder, s->parties[0]);
		EXPECT_TRUE(is_filled(&s->parties[1], POISON_BYTE, sizeof(s->parties[1])));
	}
}

TEST(a_cycle_writes_its_steps_in_full_and_no_more)
{
	for_each_scene(s, spec->cmd == MONSYNC_IOC_CYCLE && ON(target) & ON_LOCKS) {
		struct monsync_ioc_step step = {
			.pid = getpid(), .tid = gettid(), .op = s->items[0].op,
			.index = target == MONSYNC_SET,
		};
		struct monsync_ioc_info info;

		ASSERT_EQ(0, raw_ioctl(s->fd, MONSYNC_IOC_INFO, (uintptr_t)&info));
		memcpy(step.name, info.name, sizeof(step.name));
		step.id = info.id;
		ASSERT_EQ(0, scene_acquire(s, s->object, MONSYNC_NOWAIT));
		scene_deadlock(s);

		s->args.cycle.nr_steps = UINT32_MAX;
		memset(s->steps, POISON_BYTE, sizeof(s->steps));
		ASSERT_EQ(0, raw_ioctl(s->fd, spec->cmd, s->arg));
		EXPECT_EQ(1, s->args.cycle.nr_steps);
		EXPECT_SAME_BYTES(step, s->steps[0]);
		EXPECT_TRUE(is_filled(&s->steps[1], POISON_BYTE, sizeof(s->steps[1])));
	}
}

TEST(inconsistent_locks_are_written_as_far_as_they_fit_and_no_more)
{
	for_each_scene(s, spec->cmd == MONSYNC_IOC_INCONSISTENT) {
		for (uint32_t capacity = 0; capacity <= 2; capacity++) {
			struct monsync_ioc_inconsistent *seen = &s->args.inconsistent;
			struct monsync_ioc_inconsistent expected = { seen->indexes, capacity, 1 };

			seen->capacity = capacity;
			seen->count = UINT32_MAX;
			memset(s->indexes, POISON_BYTE, sizeof(s->indexes));
			ASSERT_EQ(0, raw_ioctl(s->fd, spec->cmd, s->arg));
			EXPECT_SAME_BYTES(expected, *seen);
			EXPECT_EQ(capacity ? 1 : (uint32_t)POISON, s->indexes[0]);
			EXPECT_EQ((uint32_t)POISON, s->indexes[1]);
		}
	}
}

TEST(any_and_all_write_both_masks_and_nothing_else)
{
	for_each_scene(s, spec->cmd == MONSYNC_IOC_ANY || spec->cmd == MONSYNC_IOC_ALL) {
		struct monsync_ioc_many expected = s->args.many;

		expected.acquired = spec->cmd == MONSYNC_IOC_ANY ? 1 : 3;
		s->args.many.acquired = POISON;
		s->args.many.died = POISON;
		ASSERT_EQ(0, raw_ioctl(s->fd, spec->cmd, s->arg));
		EXPECT_SAME_BYTES(expected, s->args.many);
	}
}

TEST(the_shared_page_names_a_holder_by_a_small_id)
{
	for_each_scene(s, spec->cmd == MONSYNC_IOC_JOIN && target < MONSYNC_SET) {
		struct monsync_page *page = map_object(s->fd, PAGE, MONSYNC_MAP_PAGE);
		struct monsync_ioc_join *me = &s->args.join;
		struct monsync_line *lines = (void *)page, line = { .id = target != MONSYNC_MONITOR };
		struct monsync_page expected = { .nr_lines = target == MONSYNC_MONITOR ? 0 : MONSYNC_FIRST_LINE + 1 };

		memset(me, POISON_BYTE, sizeof(*me));
		ASSERT_EQ(0, raw_ioctl(s->fd, spec->cmd, s->arg));
		EXPECT_EQ(1, me->id);
		EXPECT_EQ(target == MONSYNC_MONITOR ? 0 : MONSYNC_FIRST_LINE, me->line);

		ASSERT_EQ(0, scene_acquire(s, s->fd, MONSYNC_NOWAIT));
		expected.word = target == MONSYNC_SEM ? MONSYNC_WORD_LENT + SCENE_TOKENS - 1 : me->id;
		line.entries[0] = target == MONSYNC_SEM;
		EXPECT_SAME_BYTES(expected, *page);
		EXPECT_TRUE(is_filled(page + 1, 0, MONSYNC_FIRST_LINE * sizeof(line) - sizeof(*page)));
		EXPECT_SAME_BYTES(line, lines[MONSYNC_FIRST_LINE]);
		EXPECT_TRUE(is_filled(&lines[MONSYNC_FIRST_LINE + 1], 0, PAGE - (MONSYNC_FIRST_LINE + 1) * sizeof(line)));
		munmap(page, PAGE);
	}
}

TEST(the_words_of_a_set_name_a_holder_by_a_small_id)
{
	for_each_scene(s, spec->cmd == MONSYNC_IOC_JOIN && target == MONSYNC_SET) {
		uint64_t *words = map_object(s->fd, PAGE, MONSYNC_MAP_DATA + PAGE);

		ASSERT_EQ(0, raw_ioctl(s->fd, spec->cmd, s->arg));
		ASSERT_EQ(0, scene_acquire(s, s->fd, MONSYNC_NOWAIT));
		EXPECT_EQ(1, s->args.join.id);
		EXPECT_EQ(0, words[0]);
		EXPECT_EQ((uint64_t)MONSYNC_FIRST_LINE << MONSYNC_HINT_SHIFT | 1, words[1]);
		EXPECT_TRUE(is_filled(words + 2, 0, PAGE - 2 * sizeof(*words)));
		munmap(words, PAGE);
	}
}

TEST(a_revoked_page_is_written_in_full)
{
	int fd = RAW_CREATE(NULL, SET, .count = 1);
	const uint64_t *page = map_object(fd, PAGE, MONSYNC_MAP_PAGE);
	const uint64_t *words = map_object(fd, PAGE, MONSYNC_MAP_DATA);

	ASSERT_EQ(0, close(fd));
	for (size_t i = 0; i < PAGE / sizeof(*page); i++) {
		ASSERT_EQ(MONSYNC_WORD_REVOKED, page[i]);
		ASSERT_EQ(MONSYNC_WORD_REVOKED, words[i]);
	}
}

/* Maps a range that should be all zeroes, checks it, fills it, and releases it. */
static bool was_blank(int fd, size_t size, off_t offset)
{
	void *memory = map_object(fd, size, offset);
	bool blank = is_filled(memory, 0, size);

	memset(memory, POISON_BYTE, size);
	munmap(memory, size);
	return blank;
}

/* Each round is likely to get the pages that the last one filled and freed. */
TEST(a_new_object_shows_nothing_of_an_old_one)
{
	for (int round = 0; round < 32; round++) {
		int fd = RAW_CREATE(NULL, MONITOR, .data_size = PAGE + 1, .undo_size = 1);
		int set = RAW_CREATE(NULL, SET, .count = 1);

		ASSERT_TRUE(was_blank(fd, PAGE, MONSYNC_MAP_PAGE));
		ASSERT_TRUE(was_blank(fd, 2 * PAGE, MONSYNC_MAP_DATA));
		ASSERT_TRUE(was_blank(fd, PAGE, MONSYNC_MAP_DATA + 2 * PAGE));
		ASSERT_TRUE(was_blank(set, PAGE, MONSYNC_MAP_DATA));
		close(fd);
		close(set);
	}
}

TEST(the_shared_page_and_a_sets_words_cannot_be_stretched)
{
	const off_t offsets[] = { MONSYNC_MAP_PAGE, MONSYNC_MAP_DATA };
	int fd = RAW_CREATE(NULL, SET, .count = 1);

	for (size_t i = 0; i < ARRAY_SIZE(offsets); i++) {
		void *page = map_object(fd, PAGE, offsets[i]);
		size_t next = offsets[i] / PAGE + 1;

		EXPECT_EQ(-EFAULT, or_errno(mremap(page, PAGE, 2 * PAGE, MREMAP_MAYMOVE)));
		EXPECT_EQ(-EINVAL, or_errno(remap_file_pages(page, PAGE, 0, next, 0)));
	}
}

TEST(stretched_data_has_nothing_past_its_end)
{
	int fd = RAW_CREATE(NULL, MONITOR, .data_size = PAGE);
	char *data = mremap(map_object(fd, PAGE, MONSYNC_MAP_DATA), PAGE, 2 * PAGE, MREMAP_MAYMOVE);
	int ends[2];

	ASSERT_NE(MAP_FAILED, data);
	ASSERT_EQ(0, pipe(ends));
	EXPECT_EQ(1, write(ends[1], data + PAGE - 1, 1));
	EXPECT_EQ(-EFAULT, or_errno(write(ends[1], data + PAGE, 1)));
}

TEST(fdinfo_shows_no_address_and_no_state_without_read_access)
{
	for_each_scene(s, inspects_a_holder(spec, target)) {
		int write_only = scene_reopen(s, O_WRONLY);

		EXPECT_NE(NULL, strstr(fdinfo_of(s->fd), "monsync-holders:\t1\n"));
		for (const char *tab = fdinfo_of(s->fd); (tab = strchr(tab, '\t')); tab++)
			EXPECT_GT(PLAUSIBLE, strtoull(tab, NULL, 16) >> 8);
		EXPECT_NE(NULL, strstr(fdinfo_of(write_only), s->name));
		EXPECT_EQ(NULL, strstr(fdinfo_of(write_only), "holders"));
		close(write_only);
	}
}

TEST_HARNESS_MAIN
