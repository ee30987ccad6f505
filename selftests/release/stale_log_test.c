// SPDX-License-Identifier: GPL-2.0
/* A program of the last release, which knows of no undo log, never has a stale one applied. */
#include "support/suite.h"
#include "support/system.h"

FIXTURE(stale_log) {
	struct monsync *obj;
	const char *name;
	char *data;
};

struct kind {
	int (*open)(struct monsync **out, const char *name, unsigned int flags,
		    const struct monsync_attr *attr);
	int (*acquire)(struct monsync *obj, uint64_t deadline);
	int (*release)(struct monsync *obj);
};

static const struct kind monitor = { monsync_monitor_open, monsync_enter, monsync_leave };
static const struct kind rwlock = { monsync_rwlock_open, monsync_write_lock, monsync_unlock };

FIXTURE_VARIANT(stale_log) {
	const struct kind *kind;
};

FIXTURE_VARIANT_ADD(stale_log, monitor) { &monitor };
FIXTURE_VARIANT_ADD(stale_log, rwlock) { &rwlock };

FIXTURE_SETUP(stale_log)
{
	const struct monsync_attr attr = { .data_size = 1, .undo_size = 256 };

	self->name = tagged_name("logged");
	ASSERT_EQ(0, variant->kind->open(&self->obj, self->name, MONSYNC_CREATE | MONSYNC_TEMPORARY,
					 &attr));
	self->data = monsync_data(self->obj, NULL);
	*self->data = '0';
}

FIXTURE_TEARDOWN(stale_log) {}

/* Gives the wait status of release/writer.c, which explains @steps. */
static int run_released(const char *name, const char *steps)
{
	pid_t pid = fork();
	char *path;
	int status;

	if (!pid) {
		must(asprintf(&path, "%s/selftests/release/writer", getenv("MONSYNC_BUILD")) > 0);
		must(!execl(path, path, name, steps, NULL));
	}
	must(waitpid(pid, &status, 0) == pid);
	return status;
}

/* Leaves the object held, with the old value in the log. */
static void save_and_write(struct monsync *obj, const struct kind *kind, char value)
{
	char *data = monsync_data(obj, NULL);

	must(!kind->acquire(obj, MONSYNC_NOWAIT));
	must(!monsync_save(obj, data, 1));
	*data = value;
}

static void die_after_writing(struct monsync *obj, const struct kind *kind, char value)
{
	pid_t pid = fork();
	int status;

	if (!pid) {
		save_and_write(obj, kind, value);
		raise(SIGKILL);
	}
	must(waitpid(pid, &status, 0) == pid && status == SIGKILL);
}

#define EXPECT_ROLLBACK_TO(value) do {								\
	ASSERT_EQ(MONSYNC_OWNER_DIED, variant->kind->acquire(self->obj, MONSYNC_FOREVER));	\
	ASSERT_EQ(0, monsync_rollback(self->obj));						\
	EXPECT_EQ(value, *self->data);								\
} while (0)

TEST_F(stale_log, its_death_does_not_undo_a_commit)
{
	save_and_write(self->obj, variant->kind, '1');
	ASSERT_EQ(0, variant->kind->release(self->obj));
	ASSERT_EQ(SIGKILL, run_released(self->name, "ak"));
	EXPECT_ROLLBACK_TO('1');
}

TEST_F(stale_log, its_own_repair_is_not_undone)
{
	die_after_writing(self->obj, variant->kind, '1');
	ASSERT_EQ(SIGKILL, run_released(self->name, "A2ck"));
	EXPECT_ROLLBACK_TO('2');
}

TEST_F(stale_log, its_work_after_a_repair_is_not_undone)
{
	die_after_writing(self->obj, variant->kind, '1');
	ASSERT_EQ(0, run_released(self->name, "A2cra3r"));
	die_after_writing(self->obj, variant->kind, '4');
	EXPECT_ROLLBACK_TO('3');
}

TEST_F(stale_log, a_log_that_it_passes_over_is_kept)
{
	die_after_writing(self->obj, variant->kind, '1');
	ASSERT_EQ(0, run_released(self->name, "Ar"));
	EXPECT_ROLLBACK_TO('0');
}

TEST_HARNESS_MAIN
