// SPDX-License-Identifier: GPL-2.0
/* Opening and creating through the library, and how it reports errors. */
#include <fcntl.h>
#include <sys/resource.h>

#include "support/named.h"

NAMED_FIXTURE(opening);

TEST_F(opening, library_takes_three_spellings_of_a_name)
{
	uint64_t id = info_of(create_sem(0, NULL)).id;

	ASSERT_EQ(id, info_of(open_named(name, 0)).id);
	ASSERT_EQ(id, info_of(open_named(strrchr(path, '/'), 0)).id);
	ASSERT_EQ(id, info_of(open_named(path, 0)).id);
	ASSERT_EQ(0, monsync_unlink(path));
}

TEST_F(opening, from_fd_refuses_and_leaves_a_foreign_descriptor)
{
	int fd = open(MONSYNC_CONTROL, O_RDWR);
	struct monsync *obj;

	ASSERT_EQ(-EINVAL, monsync_from_fd(&obj, fd));
	ASSERT_EQ(0, close(fd));
	ASSERT_EQ(-EBADF, monsync_from_fd(&obj, fd));
}

/* Leaves room for @spare more bytes of mappings. */
static void limit_address_space(size_t spare)
{
	struct rlimit limit = { atol(text_of("/proc/self/statm")) * PAGE + spare, RLIM_INFINITY };

	must(!setrlimit(RLIMIT_AS, &limit));
}

TEST_F(opening, a_create_that_fails_at_any_mapping_leaves_nothing)
{
	const struct monsync_attr attr = { .count = 4, .message_size = PAGE };
	struct monsync_queue *queue;

	for (unsigned int flags = 0; flags <= MONSYNC_ANY_THREAD; flags += MONSYNC_ANY_THREAD) {
		int err = -ENOMEM, failures = -1;

		for (size_t spare = 0; err == -ENOMEM; spare += PAGE, failures++) {
			ASSERT_EQ(-ENOENT, try_open(path, O_PATH));
			limit_address_space(spare);
			err = monsync_queue_open(&queue, name, MONSYNC_CREATE | flags, &attr);
			limit_address_space(1 << 30);
		}
		ASSERT_EQ(0, err);
		ASSERT_LT(4, failures);
		ASSERT_EQ(0, monsync_unlink(name));
	}
}

TEST_F(opening, a_failure_never_removes_an_object_that_another_has_opened)
{
	int creator = RAW_CREATE(name, MONITOR, .data_size = 64 << 20);
	struct monsync *m;

	limit_address_space(1 << 20);
	ASSERT_EQ(-ENOMEM, monsync_monitor_open(&m, name, MONSYNC_CREATE, ATTR(.data_size = 64 << 20)));
	ASSERT_EQ(0, try_open(path, O_RDWR));
	for (int i = 0; i < 3; i++)
		ASSERT_EQ(0, raw_ioctl(creator, MONSYNC_IOC_DISCARD, 0));
	ASSERT_EQ(0, try_open(path, O_PATH));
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

TEST_F(opening, of_racing_creators_one_creates_and_none_resets)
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

TEST_F(opening, mode_value_and_temporary_apply_only_at_creation)
{
	monsync_close(create_sem(0, ATTR(.value = 1)));
	ASSERT_EQ(0, TRY_SEM(name, MONSYNC_CREATE | MONSYNC_TEMPORARY,
			     ATTR(.mode = 0666, .value = 7)));
	ASSERT_EQ(S_IFCHR | 0600, status_of(path).st_mode);
	ASSERT_EQ(1, info_of(open_named(name, 0)).value);
}

TEST_F(opening, what_is_given_must_match_and_with_create_the_defaults_too)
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

TEST_F(opening, bad_flags_and_attributes_create_nothing)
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
		ASSERT_EQ(-EINVAL, try_object(opens[bad[i].kind], name,
					      MONSYNC_CREATE | bad[i].flags, NULL));
		ASSERT_EQ(-EINVAL, raw_create(name, (struct monsync_ioc_create){
			.kind = bad[i].kind, .flags = bad[i].flags }));
	}
	ASSERT_EQ(-EINVAL, TRY_SEM(name, MONSYNC_EXCL, NULL));
	ASSERT_EQ(-EINVAL, TRY_SEM(name, MONSYNC_CREATE, ATTR(.value = 3, .max = 2)));
	ASSERT_EQ(-EINVAL, TRY_SEM(name, MONSYNC_CREATE, ATTR(.max = 1U << 31)));
	ASSERT_EQ(-EINVAL, TRY_SEM(name, MONSYNC_CREATE, ATTR(.reserved[1] = 1)));
	ASSERT_EQ(-ENOENT, TRY_SEM(name, 0, NULL));
}

TEST_F(opening, no_call_changes_errno)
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
