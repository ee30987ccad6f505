// SPDX-License-Identifier: GPL-2.0
/* A released program that saves nothing, and may know of no undo log, gets no stale one applied. */
#include "released.h"
#include "support/suite.h"
#include "support/system.h"
#include "support/undo.h"

FIXTURE(stale_log) {
	struct monsync *obj;
};

FIXTURE_VARIANT(stale_log) {
	typeof(monsync_monitor_open) *open;
	enum op take, release;
};

FIXTURE_VARIANT_ADD(stale_log, monitor) { monsync_monitor_open, ENTER, LEAVE };
FIXTURE_VARIANT_ADD(stale_log, rwlock) { monsync_rwlock_open, WRITE_LOCK, UNLOCK };

FIXTURE_SETUP(stale_log)
{
	const struct monsync_attr attr = { .data_size = LOGGED_DATA, .undo_size = LOGGED_UNDO };

	ASSERT_EQ(0, variant->open(&self->obj, own_name(), MONSYNC_CREATE | MONSYNC_TEMPORARY,
				   &attr));
}

FIXTURE_TEARDOWN(stale_log)
{
	puppets_end();
}

static int write_unsaved(const struct call *call)
{
	*(uint32_t *)IN(own_library, monsync_data)(own_handle, NULL) = call->n;
	return 0;
}

#define OLD(p, op)		DO(p, OWN(op, self->obj))
#define OLD_WRITES(p, value)	DO(p, OWN_CALL(write_unsaved, self->obj, value))

/* Today's library leaves the object with the old value in the log. */
#define DIE_AFTER_WRITING(value) do {							\
	struct puppet *victim = puppet_process("V", LIBRARY);				\
											\
	ASSERT_EQ(0, DO(victim, variant->take, self->obj) ?:				\
		     DO(victim, CHANGE(self->obj, value)));				\
	puppet_kill(victim);								\
} while (0)

#define EXPECT_ROLLBACK_TO(value) do {							\
	ASSERT_EQ(MONSYNC_OWNER_DIED, perform(LIBRARY, CALL(variant->take, self->obj)));\
	ASSERT_EQ(0, monsync_rollback(self->obj));					\
	EXPECT_EQ(value, value_of(self->obj))						\
		TH_LOG("with release %s", released->version);				\
	ASSERT_EQ(0, perform(LIBRARY, CALL(variant->release, self->obj)));		\
} while (0)

TEST_F(stale_log, its_death_does_not_undo_a_commit)
{
	for_each_release_with(released, monsync_open) {
		struct puppet *old = puppet_using(released, "O", own_name());
		uint32_t value = value_of(self->obj) + 1;

		ASSERT_EQ(0, perform(LIBRARY, CALL(variant->take, self->obj)) ?:
			     change(self->obj, value) ?:
			     perform(LIBRARY, CALL(variant->release, self->obj)));
		ASSERT_EQ(0, OLD(old, variant->take));
		puppet_kill(old);
		EXPECT_ROLLBACK_TO(value);
	}
}

TEST_F(stale_log, its_own_repair_is_not_undone)
{
	for_each_release_with(released, monsync_open) {
		struct puppet *old = puppet_using(released, "O", own_name());
		uint32_t value = value_of(self->obj) + 2;

		DIE_AFTER_WRITING(value - 1);
		ASSERT_EQ(MONSYNC_OWNER_DIED, OLD(old, variant->take));
		ASSERT_EQ(0, OLD_WRITES(old, value) ?: OLD(old, MARK_CONSISTENT));
		puppet_kill(old);
		EXPECT_ROLLBACK_TO(value);
	}
}

TEST_F(stale_log, its_work_after_a_repair_is_not_undone)
{
	for_each_release_with(released, monsync_open) {
		struct puppet *old = puppet_using(released, "O", own_name());

		DIE_AFTER_WRITING(1);
		ASSERT_EQ(MONSYNC_OWNER_DIED, OLD(old, variant->take));
		ASSERT_EQ(0, OLD_WRITES(old, 2) ?: OLD(old, MARK_CONSISTENT) ?:
			     OLD(old, variant->release));
		ASSERT_EQ(0, OLD(old, variant->take) ?: OLD_WRITES(old, 3) ?:
			     OLD(old, variant->release));
		DIE_AFTER_WRITING(4);
		EXPECT_ROLLBACK_TO(3);
	}
}

TEST_F(stale_log, a_log_that_it_passes_over_is_kept)
{
	for_each_release_with(released, monsync_open) {
		struct puppet *old = puppet_using(released, "O", own_name());

		DIE_AFTER_WRITING(1);
		ASSERT_EQ(MONSYNC_OWNER_DIED, OLD(old, variant->take));
		ASSERT_EQ(0, OLD(old, variant->release));
		EXPECT_ROLLBACK_TO(0);
	}
}

TEST_HARNESS_MAIN
