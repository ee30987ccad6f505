// SPDX-License-Identifier: GPL-2.0
/* Reader/writer locks: the four policies, nesting, and changing a hold. */
#include "support/suite.h"

FIXTURE_FOR_EACH_API(rwlock);

/* The textbook's AR, WR, AW and WW: active and waiting readers and writers. */
static const char *counts_of(struct monsync *lock)
{
	static char text[64];
	struct monsync_party parties[8];
	struct monsync_info info;
	int n[2][2] = { 0 };

	must(!monsync_inspect(lock, &info, parties, ARRAY_SIZE(parties)));
	for (int i = 0; i < info.holders + info.waiters; i++)
		n[parties[i].op == MONSYNC_WRITE][parties[i].state != MONSYNC_HOLDING]++;
	sprintf(text, "AR=%d WR=%d AW=%d WW=%d", n[0][0], n[0][1], n[1][0], n[1][1]);
	return text;
}

TEST_F(rwlock, r1_r2_w1_r3_gives_the_textbook_counts)
{
	struct monsync *locks[] = {
		new_rwlock(0), new_rwlock(MONSYNC_PREFER_WRITERS), new_rwlock(MONSYNC_FIFO)
	};
	struct puppet *r1, *r2, *w1, *r3;

	puppets_share_one_cpu();
	r1 = PROCESS("R1");
	r2 = PROCESS("R2");
	w1 = PROCESS("W1");
	r3 = PROCESS("R3");
	for (int i = 0; i < ARRAY_SIZE(locks); i++) {
		struct monsync *l = locks[i];

		ASSERT_EQ(0, DO(r1, READ_LOCK, l));
		ASSERT_STREQ("AR=1 WR=0 AW=0 WW=0", counts_of(l));
		ASSERT_EQ(0, DO(r2, READ_LOCK, l));
		ASSERT_STREQ("AR=2 WR=0 AW=0 WW=0", counts_of(l));
		ASSERT_TRUE(BLOCKS(w1, WRITE_LOCK, l));
		ASSERT_STREQ("AR=2 WR=0 AW=0 WW=1", counts_of(l));
		ASSERT_TRUE(BLOCKS(r3, READ_LOCK, l));
		ASSERT_STREQ("AR=2 WR=1 AW=0 WW=1", counts_of(l));
		ASSERT_EQ(0, DO(r2, UNLOCK, l));
		ASSERT_STREQ("AR=1 WR=1 AW=0 WW=1", counts_of(l));
		ASSERT_EQ(0, DO(r1, UNLOCK, l));
		ASSERT_EQ(0, puppet_result(w1));
		ASSERT_STREQ("AR=0 WR=1 AW=1 WW=0", counts_of(l));
		ASSERT_EQ(0, DO(w1, UNLOCK, l));
		ASSERT_EQ(0, puppet_result(r3));
		ASSERT_STREQ("AR=1 WR=0 AW=0 WW=0", counts_of(l));
		ASSERT_EQ(0, DO(r3, UNLOCK, l));
		ASSERT_STREQ("AR=0 WR=0 AW=0 WW=0", counts_of(l));
	}
}

/* Each policy's phases, when these arrive in this order behind a writer. */
static const char * const arrivals[] = { "W1", "R1", "R2", "W2", "R3" };
static const struct {
	unsigned int flags;
	const char *phases[5];
} policies[] = {
	{ 0, { "R1 R2 R3 | W1 W2", "W1 | W2", "W2" } },
	{ MONSYNC_PREFER_READERS, { "R1 R2 R3 | W1 W2", "W1 | W2", "W2" } },
	{ MONSYNC_PREFER_WRITERS, { "W1 | R1 R2 W2 R3", "W2 | R1 R2 R3", "R1 R2 R3" } },
	{ MONSYNC_FIFO, { "W1 | R1 R2 W2 R3", "R1 R2 | W2 R3", "W2 | R3", "R3" } },
};

static bool holds_in(const char *phase, const struct puppet *p)
{
	const char *name = strstr(phase, p->name);

	return name && name < strchrnul(phase, '|');
}

TEST_F(rwlock, each_policy_admits_the_same_arrivals_in_its_own_order)
{
	struct puppet *p[ARRAY_SIZE(arrivals)];

	puppets_share_one_cpu();
	for (int i = 0; i < ARRAY_SIZE(p); i++)
		p[i] = THREAD(arrivals[i]);
	for (int k = 0; k < ARRAY_SIZE(policies); k++) {
		struct monsync *l = new_rwlock(policies[k].flags);

		ASSERT_EQ(0, ME(WRITE_LOCK, l));
		for (int i = 0; i < ARRAY_SIZE(p); i++)
			ASSERT_TRUE(BLOCKS(p[i], *p[i]->name == 'W' ? WRITE_LOCK : READ_LOCK, l));
		ASSERT_STATE("me | W1 R1 R2 W2 R3", l);
		ASSERT_EQ(0, ME(UNLOCK, l));
		for (const char * const *phase = policies[k].phases; *phase; phase++) {
			for (int i = 0; i < ARRAY_SIZE(p); i++)
				if (holds_in(*phase, p[i]))
					ASSERT_EQ(0, puppet_result(p[i]));
			ASSERT_STATE(*phase, l);
			for (int i = 0; i < ARRAY_SIZE(p); i++)
				if (holds_in(*phase, p[i]))
					ASSERT_EQ(0, DO(p[i], UNLOCK, l));
		}
		ASSERT_STATE("", l);
	}
}

TEST_F(rwlock, phase_fair_alternates_between_readers_and_one_writer)
{
	struct monsync *l = new_rwlock(0);
	struct puppet *r, *w1, *w2;

	puppets_share_one_cpu();
	r = THREAD("R");
	w1 = THREAD("W1");
	w2 = THREAD("W2");
	ASSERT_EQ(0, DO(r, READ_LOCK, l));
	ASSERT_TRUE(BLOCKS(w1, WRITE_LOCK, l));
	ASSERT_TRUE(BLOCKS(w2, WRITE_LOCK, l));
	ASSERT_EQ(0, DO(r, UNLOCK, l));
	ASSERT_TRUE(BLOCKS(r, READ_LOCK, l));
	ASSERT_EQ(0, puppet_result(w1));
	ASSERT_STATE("W1 | W2 R", l);
	ASSERT_EQ(0, DO(w1, UNLOCK, l));
	ASSERT_EQ(0, puppet_result(r));
	ASSERT_EQ(-ETIMEDOUT, DO(w1, READ_LOCK, l));
	ASSERT_STATE("R | W2", l);
}

TEST_F(rwlock, reader_that_waits_again_still_gets_its_turn_between_writers)
{
	struct monsync *l = new_rwlock(0);
	struct puppet *r, *w;

	puppets_share_one_cpu();
	r = THREAD("R");
	w = THREAD("W");
	for (int round = 0; round < 3; round++) {
		ASSERT_EQ(0, ME(WRITE_LOCK, l));
		ASSERT_TRUE(BLOCKS(w, WRITE_LOCK, l));
		ASSERT_TRUE(BLOCKS(r, READ_LOCK, l));
		ASSERT_EQ(0, ME(UNLOCK, l));
		ASSERT_EQ(0, puppet_result(r));
		ASSERT_STATE("R | W", l);
		ASSERT_EQ(0, DO(r, UNLOCK, l));
		ASSERT_EQ(0, puppet_result(w) ?: DO(w, UNLOCK, l));
	}
}

TEST_F(rwlock, prefer_readers_lets_a_reader_pass_a_waiting_writer)
{
	struct monsync *l = new_rwlock(MONSYNC_PREFER_READERS);
	struct puppet *r = PROCESS("R"), *w = PROCESS("W");

	ASSERT_EQ(0, ME(READ_LOCK, l));
	ASSERT_TRUE(BLOCKS(w, WRITE_LOCK, l));
	ASSERT_EQ(0, DO(r, READ_LOCK, l));
	ASSERT_EQ(0, ME(UNLOCK, l));
	ASSERT_STATE("R | W", l);
	ASSERT_EQ(0, DO(r, UNLOCK, l));
	ASSERT_EQ(0, puppet_result(w));
}

TEST_F(rwlock, reader_gets_another_read_lock_despite_a_waiting_writer)
{
	struct puppet *r = THREAD("R"), *w = THREAD("W");

	for (int k = 0; k < ARRAY_SIZE(policies); k++) {
		struct monsync *l = new_rwlock(policies[k].flags);

		ASSERT_EQ(0, DO(r, READ_LOCK, l));
		ASSERT_TRUE(BLOCKS(w, WRITE_LOCK, l));
		ASSERT_EQ(0, DO(r, READ_LOCK, l));
		ASSERT_EQ(0, DO(r, UNLOCK, l));
		ASSERT_STATE("R | W", l);
		ASSERT_EQ(0, DO(r, UNLOCK, l));
		ASSERT_EQ(0, puppet_result(w));
	}
}

TEST_F(rwlock, writer_that_gives_up_lets_the_readers_behind_it_in)
{
	struct monsync *l = new_rwlock(0);
	struct puppet *w = THREAD("W"), *r = THREAD("R");

	ASSERT_EQ(0, ME(READ_LOCK, l));
	ASSERT_TRUE(BLOCKS(w, WRITE_LOCK, l));
	ASSERT_TRUE(BLOCKS(r, READ_LOCK, l));
	puppet_signal(w, SIG_INTERRUPT);
	ASSERT_EQ(-EINTR, puppet_result(w));
	ASSERT_EQ(0, puppet_result(r));
	ASSERT_STATE("R me", l);
}

TEST_F(rwlock, downgrade_admits_readers_and_no_writer)
{
	struct monsync *l = new_rwlock(0);
	struct puppet *a = PROCESS("A"), *w = PROCESS("W"), *r = PROCESS("R");

	ASSERT_EQ(0, DO(a, WRITE_LOCK, l));
	ASSERT_TRUE(BLOCKS(w, WRITE_LOCK, l));
	ASSERT_TRUE(BLOCKS(r, READ_LOCK, l));
	ASSERT_EQ(0, DO(a, DOWNGRADE, l));
	ASSERT_EQ(0, puppet_result(r));
	ASSERT_STATE("A R | W", l);
	ASSERT_EQ(0, DO(r, UNLOCK, l));
	ASSERT_STATE("A | W", l);
	ASSERT_EQ(0, DO(a, UNLOCK, l));
	ASSERT_EQ(0, puppet_result(w));
}

TEST_F(rwlock, only_a_sole_reader_upgrades)
{
	struct monsync *l = new_rwlock(0);
	struct puppet *a = PROCESS("A");

	ASSERT_EQ(0, DO(a, READ_LOCK, l));
	ASSERT_EQ(0, ME(READ_LOCK, l));
	ASSERT_EQ(-ETIMEDOUT, DO(a, TRY_UPGRADE, l));
	ASSERT_STREQ("AR=2 WR=0 AW=0 WW=0", counts_of(l));
	ASSERT_EQ(0, ME(UNLOCK, l));
	ASSERT_EQ(0, DO(a, TRY_UPGRADE, l));
	ASSERT_EQ(-ETIMEDOUT, ME(READ_LOCK, l));
	ASSERT_STREQ("AR=0 WR=0 AW=1 WW=0", counts_of(l));
	ASSERT_EQ(0, DO(a, UNLOCK, l));
	ASSERT_STATE("", l);
}

FIXTURE_FOR_BOTH_APIS(rwlock_rules);

TEST_F(rwlock_rules, locking_what_one_holds_is_edeadlk_but_for_read_after_read)
{
	struct monsync *l = new_rwlock(0);

	ASSERT_EQ(0, ME(WRITE_LOCK, l));
	ASSERT_EQ(-EDEADLK, ME(WRITE_LOCK, l, .deadline = MONSYNC_FOREVER));
	ASSERT_EQ(-EDEADLK, ME(READ_LOCK, l, .deadline = MONSYNC_FOREVER));
	ASSERT_EQ(0, ME(DOWNGRADE, l));
	ASSERT_EQ(-EDEADLK, ME(WRITE_LOCK, l, .deadline = MONSYNC_FOREVER));
	ASSERT_EQ(0, ME(READ_LOCK, l));
	ASSERT_EQ(-EDEADLK, ME(TRY_UPGRADE, l));
	ASSERT_EQ(0, ME(UNLOCK, l));
	ASSERT_EQ(0, ME(TRY_UPGRADE, l));
	ASSERT_EQ(0, ME(UNLOCK, l));
	ASSERT_STATE("", l);
}

TEST_F(rwlock_rules, each_change_needs_its_own_kind_of_hold)
{
	struct monsync *l = new_rwlock(0);

	ASSERT_EQ(0, ME(WRITE_LOCK, l));
	ASSERT_EQ(-EPERM, ME(TRY_UPGRADE, l));
	ASSERT_EQ(0, ME(DOWNGRADE, l));
	ASSERT_EQ(-EPERM, ME(DOWNGRADE, l));
	ASSERT_EQ(-EPERM, ME(MARK_CONSISTENT, l));
	ASSERT_EQ(0, ME(UNLOCK, l));

	ASSERT_EQ(0, DO(THREAD("R"), READ_LOCK, l));
	ASSERT_EQ(-EPERM, ME(UNLOCK, l));
	ASSERT_EQ(-EPERM, ME(DOWNGRADE, l));
	ASSERT_EQ(-EPERM, ME(TRY_UPGRADE, l));
	ASSERT_STATE("R", l);
}

TEST_F(rwlock_rules, writer_waits_for_readers_of_every_group)
{
	struct monsync *l = new_rwlock(0);
	struct puppet *readers[MONSYNC_NR_GROUPS + 5];

	for (int i = 0; i < ARRAY_SIZE(readers); i++) {
		readers[i] = THREAD("R");
		ASSERT_EQ(0, DO(readers[i], READ_LOCK, l));
	}
	for (int i = 0; i < ARRAY_SIZE(readers); i++) {
		ASSERT_EQ(-ETIMEDOUT, monsync_write_lock(l, MONSYNC_NOWAIT));
		ASSERT_EQ(ARRAY_SIZE(readers) - i, info_of(l).holders);
		ASSERT_EQ(0, DO(readers[i], UNLOCK, l));
	}
	ASSERT_EQ(0, ME(WRITE_LOCK, l));
}

TEST_HARNESS_MAIN
