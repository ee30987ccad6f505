// SPDX-License-Identifier: GPL-2.0
/*
 * A bad waiter is a waiter that is stopped, in a signal handler, dying, timing out or short of CPU time.
 * For every kind and policy, the other waiters must make progress, and the bad waiter must get the lock
 * once it can run. The exception is an object with a strict order, where a waiter that only lacks a CPU
 * keeps its turn.
 */
#include <stdatomic.h>
#include <sys/time.h>

#include "support/suite.h"
#include "support/system.h"
#include "support/tasks.h"

/* Much longer than the wake timeout, after which the module skips a woken thread that has not run. */
#define OUTLAST_MS	60
#define TURN_MS		5	/* the least time between two handoffs of one lock */
#define GOOD_ROUNDS	3

#define STRICT		(MONSYNC_FIFO | MONSYNC_PRIORITY)

/* The test holds @lock. The bad waiter B requests it with @bad, and G waits behind B with @good. */
struct scene {
	struct lock lock;
	unsigned int policy;
	enum op bad, good;
};

static struct scene scenes[64], *scenes_end = scenes;

static void add_scene(struct lock lock, unsigned int policy, enum op bad, enum op good)
{
	*scenes_end++ = (struct scene){ lock, policy, bad, good };
}

static void add_scenes_of(struct lock lock, unsigned int policy, enum op read)
{
	add_scene(lock, policy, lock.take, lock.take);
	if (read) {
		add_scene(lock, policy, lock.take, read);
		add_scene(lock, policy, read, lock.take);
	}
}

static void add_every_scene(void)
{
	static const unsigned int policies[] = {
		0, MONSYNC_FIFO, MONSYNC_PRIORITY, MONSYNC_PREFER_READERS, MONSYNC_PREFER_WRITERS
	};

	add_scenes_of(LOCK(new_monitor(MONSYNC_HOARE), ENTER, LEAVE), MONSYNC_HOARE, 0);
	for (int i = 0; i < ARRAY_SIZE(policies); i++) {
		unsigned int p = policies[i];

		add_scenes_of(LOCK(new_rwlock(p), WRITE_LOCK, UNLOCK), p, READ_LOCK);
		add_scenes_of(LOCK(new_set(p, 2), SET_WRITE_LOCK, SET_UNLOCK), p, SET_READ_LOCK);
		if (p & ~STRICT)
			continue;
		add_scenes_of(LOCK(new_monitor(p), ENTER, LEAVE), p, 0);
		add_scenes_of(LOCK(new_sem(p, 1, 1), BORROW, GIVE_BACK), p, 0);
	}
}

#define for_each_scene(s) for (const struct scene *s = scenes; s < scenes_end; s++)

static bool reads(enum op op)
{
	return op == READ_LOCK || op == SET_READ_LOCK;
}

static bool is_strict(const struct scene *s)
{
	return s->policy & STRICT || (s->policy == MONSYNC_PREFER_WRITERS && reads(s->good));
}

/* How often G has had the lock: so far, and by the time that B had it. */
static struct { atomic_int good, good_before_bad; } *rounds;

static int be_bad(const struct call *c)
{
	const struct scene *s = &scenes[c->n];
	int err = perform(c->api, CALL(s->bad, c->obj, 1, c->deadline));

	rounds->good_before_bad = rounds->good;
	return err ?: perform(c->api, CALL(RELEASE(&s->lock)));
}

/* G takes the lock GOOD_ROUNDS times. After the first round, it competes as a new arrival. */
static int be_good(const struct call *c)
{
	const struct scene *s = &scenes[c->n];
	int err = 0;

	for (rounds->good = 0; !err && rounds->good < GOOD_ROUNDS;) {
		err = perform(c->api, CALL(s->good, c->obj, 1, MONSYNC_FOREVER));
		rounds->good++;
		err = err ?: perform(c->api, CALL(RELEASE(&s->lock)));
	}
	return err;
}

#define PLAY(s, part) FUNCTION, (s)->lock.obj, (s) - scenes, .function = part

#define LOG_SCENE(s) \
	TH_LOG("policy %#x, B in op %d and G in op %d: %s", (s)->policy, (s)->bad, (s)->good, \
	       state_of((s)->lock.obj))

/* B shares the test's CPU, and runs only while the test sleeps. G and the kernel have others. */
FIXTURE(bad_waiter) {
	struct puppet *good;
};

FIXTURE_VARIANT(bad_waiter) { enum api api[2]; };
API_VARIANT(bad_waiter, library, LIBRARY, LIBRARY);
API_VARIANT(bad_waiter, ioctls, IOCTLS, IOCTLS);

FIXTURE_SETUP(bad_waiter)
{
	rounds = shared_memory(sizeof(*rounds));
	add_every_scene();
	self->good = puppet_thread("G", variant->api[0]);
	set_priority(self->good->tid, 1);
	puppets_share_one_cpu();
}

FIXTURE_TEARDOWN(bad_waiter)
{
	puppets_end();
}

#define BAD_PROCESS() puppet_process("B", variant->api[0])

#define ENQUEUE_BOTH(s, bad) do {					\
	ASSERT_EQ(0, ME(TAKE(&(s)->lock)));				\
	ASSERT_TRUE(SLEEPS(bad, PLAY(s, be_bad)));			\
	ASSERT_TRUE(SLEEPS(self->good, PLAY(s, be_good)));		\
} while (0)

#define GOOD_GETS_ON(s) do {						\
	ASSERT_EQ(0, ME(RELEASE(&(s)->lock)));				\
	ASSERT_EQ(0, puppet_result(self->good))				\
		LOG_SCENE(s);						\
} while (0)

#define BAD_ACQUIRES(s, bad) do {					\
	ASSERT_EQ(0, puppet_result(bad))				\
		LOG_SCENE(s);						\
	ASSERT_STATE("", (s)->lock.obj);				\
} while (0)

TEST_F(bad_waiter, that_is_stopped_holds_nobody_up)
{
	struct puppet *bad = BAD_PROCESS();

	for_each_scene(s) {
		ENQUEUE_BOTH(s, bad);
		puppet_stop(bad);
		GOOD_GETS_ON(s);
		puppet_continue(bad);
		BAD_ACQUIRES(s, bad);
	}
}

TEST_F(bad_waiter, in_a_handler_holds_nobody_up)
{
	struct puppet *bad = BAD_PROCESS();

	for_each_scene(s) {
		ENQUEUE_BOTH(s, bad);
		puppet_hold_in_handler(bad, SIG_RESTART);
		GOOD_GETS_ON(s);
		puppet_leave_handler(bad);
		BAD_ACQUIRES(s, bad);
	}
}

/* The kill comes before the release, and B runs only after both. */
TEST_F(bad_waiter, that_is_dying_holds_nobody_up)
{
	for_each_scene(s) {
		struct puppet *bad = BAD_PROCESS();

		ENQUEUE_BOTH(s, bad);
		ASSERT_EQ(0, kill(bad->pid, SIGKILL));
		GOOD_GETS_ON(s);
		puppet_kill(bad);
		ASSERT_STATE("", s->lock.obj);
	}
}

/* G is enqueued before the deadline or after it, and the release comes after both. */
TEST_F(bad_waiter, that_times_out_holds_nobody_up)
{
	struct puppet *bad = BAD_PROCESS();

	for_each_scene(s) {
		ASSERT_EQ(0, ME(TAKE(&s->lock)));
		START(bad, PLAY(s, be_bad), .deadline = monsync_after_ms(10));
		sched_yield();
		ASSERT_TRUE(SLEEPS(self->good, PLAY(s, be_good)));
		ASSERT_EQ(-ETIMEDOUT, puppet_result(bad));
		GOOD_GETS_ON(s);
		ASSERT_STATE("", s->lock.obj);
	}
}

/* Keeps the CPU until @p has returned, or for @ms. */
static bool returns_within(struct puppet *p, uint64_t ms)
{
	for (uint64_t limit = monsync_after_ms(ms); monsync_after_ms(0) < limit;)
		if (puppet_returned(p))
			return true;
	return false;
}

TEST_F(bad_waiter, that_gets_no_cpu_is_passed_over_unless_the_order_is_strict)
{
	struct puppet *bad = BAD_PROCESS();

	for_each_scene(s) {
		ENQUEUE_BOTH(s, bad);
		ASSERT_EQ(0, ME(RELEASE(&s->lock)));
		if (is_strict(s))
			returns_within(self->good, OUTLAST_MS);
		else
			ASSERT_TRUE(returns_within(self->good, PATIENCE_MS))
				LOG_SCENE(s);
		ASSERT_EQ(0, puppet_result(self->good));
		BAD_ACQUIRES(s, bad);

		/* By priority alone, a leaving writer still lets the readers in first. */
		if (is_strict(s))
			ASSERT_GE(s->policy == MONSYNC_PRIORITY && reads(s->good),
				  rounds->good_before_bad)
				LOG_SCENE(s);
	}
}

/* Does the policy let the test, which takes the lock exclusively, starve B? */
static bool may_starve(const struct scene *s)
{
	return s->policy == MONSYNC_PREFER_WRITERS && reads(s->bad);
}

TEST_F(bad_waiter, that_keeps_losing_goes_next_whatever_handlers_it_runs)
{
	struct puppet *bad = BAD_PROCESS();

	for_each_scene(s) {
		for (int handlers = 0; handlers < 3 && !may_starve(s); handlers++) {
			returns_within(bad, TURN_MS);
			ASSERT_EQ(0, ME(TAKE(&s->lock)));
			ASSERT_TRUE(SLEEPS(bad, PLAY(s, be_bad)));
			ASSERT_TRUE(await_impatience(s->lock.obj));
			for (int i = 0; i < handlers; i++) {
				puppet_signal(bad, SIG_RESTART);
				ASSERT_TRUE(await_waiters(s->lock.obj, 1) && await_sleep(bad));
			}
			if (!handlers && !(s->policy & STRICT)) {
				ASSERT_EQ(0, ME(RELEASE(&s->lock)) ?: ME(TAKE(&s->lock)));
				sched_yield();
			}
			ASSERT_TRUE(is_reserved_for_handoff(variant->api[1], CALL(RELEASE(&s->lock)),
							    CALL(TAKE(&s->lock))))
				LOG_SCENE(s);
			BAD_ACQUIRES(s, bad);
		}
	}
}

/* W becomes the handoff waiter when it returns from a handler. That must not cost R its turn. */
TEST_F(bad_waiter, that_awaits_a_handoff_does_not_keep_a_leaving_writer_from_waking_the_readers)
{
	struct monsync *l = new_rwlock(0);
	struct puppet *w = BAD_PROCESS();

	ASSERT_EQ(0, ME(WRITE_LOCK, l));
	ASSERT_TRUE(SLEEPS(w, WRITE_LOCK, l) && SLEEPS(self->good, READ_LOCK, l));
	ASSERT_TRUE(await_impatience(l));
	puppet_signal(w, SIG_RESTART);
	ASSERT_TRUE(await_waiters(l, 2) && await_sleep(w));
	ASSERT_EQ(0, ME(UNLOCK, l));
	ASSERT_TRUE(returns_within(self->good, PATIENCE_MS));
	ASSERT_STATE("G | B", l);
}

/* After a second handler, the lock is briefly reserved for the waiter, although the waiter may never restart. */
TEST_F(bad_waiter, that_has_given_up_fails_no_try_of_an_idle_lock)
{
	struct monsync *l = new_rwlock(0), *sem = new_sem(0, 2, 2);
	const struct monsync_item items[] = { { l, MONSYNC_READ, 1 }, { sem, MONSYNC_BORROW, 1 } };
	struct puppet *bad = BAD_PROCESS();

	for (int i = 0; i < 6; i++) {
		const struct monsync_item *item = &items[i % 2];
		const struct call tries[] = {
			CALL((enum op)item->op, item->obj, 1), CALL(ANY, item->obj, 1, .items = item),
			CALL(ALL, item->obj, 1, .items = item),
		};
		const struct call release = CALL(i % 2 ? GIVE_BACK : UNLOCK, item->obj, 1);

		ASSERT_EQ(0, perform(variant->api[1], tries[0]));
		ASSERT_TRUE(SLEEPS(bad, i % 2 ? BORROW : WRITE_LOCK, item->obj, 2));
		puppet_signal(bad, SIG_RESTART);
		ASSERT_TRUE(await_waiters(item->obj, 1) && await_sleep(bad));
		puppet_signal(bad, SIG_INTERRUPT);
		ASSERT_EQ(-EINTR, puppet_result(bad));
		ASSERT_EQ(0, perform(variant->api[1], release));
		ASSERT_EQ(0, perform(variant->api[1], tries[i / 2]));
		ASSERT_EQ(0, perform(variant->api[1], release));
	}
}

#define SLEEPERS	100
#define UP_EVERY_MS	10

/* Each up wakes one more sleeper. That must not postpone the wake timeout of the first. */
TEST(token_of_a_waiter_with_no_cpu_goes_to_another_while_more_keep_being_woken)
{
	struct monsync *s = new_sem(0, 0, 0);
	struct puppet *others[SLEEPERS], *starved;
	int ups = 0;

	for (int i = 0; i < SLEEPERS; i++) {
		others[i] = puppet_thread("O", LIBRARY);
		set_priority(others[i]->tid, 1);
	}
	puppets_share_one_cpu();
	starved = puppet_thread("S", LIBRARY);
	ASSERT_TRUE(SLEEPS(starved, DOWN, s, 1));
	for (int i = 0; i < SLEEPERS; i++)
		ASSERT_TRUE(BLOCKS(others[i], DOWN, s, 1));

	do {
		ASSERT_GT(SLEEPERS, ups);
		ASSERT_EQ(0, monsync_up(s, 1));
	} while (!returns_within(others[ups++], UP_EVERY_MS) && !puppet_returned(starved));
}

FIXTURE_FOR_BOTH_APIS(mesa_signal);

TEST_F(mesa_signal, goes_to_the_longest_waiter_that_can_use_it_and_else_to_the_longest)
{
	static const unsigned int policies[] = { 0, MONSYNC_FIFO, MONSYNC_PRIORITY };

	for (int i = 0; i < ARRAY_SIZE(policies); i++) {
		struct monsync *m = new_monitor(policies[i]);
		struct puppet *s = PROCESS("S"), *h = PROCESS("H"), *r = PROCESS("R");
		unsigned int cond = i * 500;

		ASSERT_TRUE(puppet_waits_on(s, m, cond) && puppet_waits_on(h, m, cond));
		ASSERT_TRUE(puppet_waits_on(r, m, cond));
		puppet_stop(s);
		puppet_hold_in_handler(h, SIG_RESTART);
		ASSERT_EQ(0, ME(ENTER, m) ?: ME(SIGNAL, m, cond) ?: ME(LEAVE, m));
		ASSERT_EQ(0, puppet_result(r));
		ASSERT_EQ(0, DO(r, SIGNAL, m, cond) ?: DO(r, LEAVE, m));
		puppet_continue(s);
		ASSERT_EQ(0, puppet_result(s));
		ASSERT_EQ(0, DO(s, SIGNAL, m, cond) ?: DO(s, LEAVE, m));
		puppet_leave_handler(h);
		ASSERT_EQ(0, puppet_result(h));
	}
}

TEST_F(mesa_signal, goes_to_a_waiter_that_is_back_from_its_handler_before_later_ones)
{
	struct monsync *m = new_monitor(0);
	struct puppet *p[3];

	puppets_share_one_cpu();
	for (int i = 0; i < 3; i++) {
		p[i] = PROCESS("W");
		ASSERT_TRUE(puppet_waits_on(p[i], m, 0));
	}
	puppet_signal(p[1], SIG_RESTART);
	sched_yield();
	for (int i = 0; i < 3; i++) {
		ASSERT_EQ(0, ME(ENTER, m) ?: ME(SIGNAL, m, 0) ?: ME(LEAVE, m));
		ASSERT_EQ(0, puppet_result(p[i]) ?: DO(p[i], LEAVE, m));
	}
}

static int keep_boosting(const struct call *c)
{
	for (int i = 0; i < 300; i++)
		must(monsync_enter(c->obj, monsync_after_ms(0) + 100000) == -ETIMEDOUT);
	return 0;
}

/* The library drops a signal if the page shows no waiter, so that must not flicker. */
TEST_F(mesa_signal, finds_a_waiter_whose_inherited_priority_is_changing)
{
	struct monsync *m = new_monitor(MONSYNC_PRIORITY), *outer = new_monitor(MONSYNC_PRIORITY);
	struct monsync_page *page = map_object(monsync_fd(m), PAGE, MONSYNC_MAP_PAGE);
	struct puppet *w = THREAD("W"), *urgent = THREAD("U");
	unsigned int flickers = 0;

	set_priority(urgent->tid, 10);
	ASSERT_EQ(0, DO(w, ENTER, outer));
	ASSERT_TRUE(puppet_waits_on(w, m, 0));
	START(urgent, FUNCTION, outer, .function = keep_boosting);
	while (!puppet_returned(urgent))
		for (int i = 0; i < 1000; i++)
			flickers += !__atomic_load_n(&page->awaited[0], __ATOMIC_RELAXED);
	ASSERT_EQ(0, flickers);
}

TEST_F(bad_waiter, that_gets_no_cpu_hides_no_token_from_those_who_poll)
{
	struct monsync *sem = new_sem(0, 0, 0);
	struct puppet *bad = BAD_PROCESS();
	bool readable = false;

	ASSERT_TRUE(SLEEPS(bad, DOWN, sem, 1));
	ASSERT_EQ(0, ME(UP, sem, 2));
	EXPECT_TRUE(is_readable(monsync_fd(sem), 0));
	ASSERT_EQ(0, ME(DOWN, sem, 1));
	while (!readable && !puppet_returned(bad))
		readable = is_readable(monsync_fd(sem), 0);
	EXPECT_TRUE(readable);
}

FIXTURE_FOR_BOTH_APIS(ticking);

static atomic_bool *stop_sharing;

static int keep_sharing(const struct call *c)
{
	enum op release = c->what == BORROW ? GIVE_BACK : UNLOCK;
	int err = 0;

	/* Each thread holds the lock for longer than a tick, and they seldom leave together. */
	while (!err && !*stop_sharing) {
		err = perform(c->api, CALL(c->what, c->obj, 1, MONSYNC_FOREVER));
		usleep(5000 + 1300 * c->n);
		err = err ?: perform(c->api, CALL(release, c->obj, 1));
	}
	return err;
}

static void tick(int sig)
{
}

static void start_ticking(void)
{
	struct sigaction action = { .sa_handler = tick, .sa_flags = SA_RESTART };
	struct itimerval often = { { 0, 2000 }, { 0, 2000 } };

	must(!sigaction(SIGALRM, &action, NULL) && !setitimer(ITIMER_REAL, &often, NULL));
}

static int take_while_ticking(const struct call *c)
{
	start_ticking();
	return perform(c->api, CALL(c->what, c->obj, c->n, MONSYNC_FOREVER));
}

static int take_any_while_ticking(const struct call *c)
{
	const struct monsync_item items[] = { { new_sem(0, 0, 0), MONSYNC_DOWN, 1 }, { c->obj, c->what, c->n } };

	start_ticking();
	return perform(c->api, CALL(ANY, c->obj, ARRAY_SIZE(items), MONSYNC_FOREVER, .items = items));
}

TEST_F(ticking, waiter_gets_in_between_sharers_that_overlap)
{
	const struct call takes[] = {
		CALL(FUNCTION, new_rwlock(0), 1, .what = WRITE_LOCK, .function = take_while_ticking),
		CALL(FUNCTION, new_rwlock(MONSYNC_FIFO), 1, .what = WRITE_LOCK, .function = take_while_ticking),
		CALL(FUNCTION, new_sem(0, 6, 6), 6, .what = BORROW, .function = take_while_ticking),
		CALL(FUNCTION, new_rwlock(0), 1, .what = WRITE_LOCK, .function = take_any_while_ticking),
		CALL(FUNCTION, new_sem(0, 6, 6), 6, .what = BORROW, .function = take_any_while_ticking),
	};

	stop_sharing = shared_memory(sizeof(*stop_sharing));
	for (const struct call *take = takes; take < takes + ARRAY_SIZE(takes); take++) {
		struct puppet *sharers[6], *waiter = PROCESS("W");

		*stop_sharing = false;
		for (int i = 0; i < ARRAY_SIZE(sharers); i++) {
			sharers[i] = PROCESS("S");
			START(sharers[i], FUNCTION, take->obj, i, .function = keep_sharing,
			      .what = take->what == BORROW ? BORROW : READ_LOCK);
		}
		ASSERT_TRUE(await_holders(take->obj, ARRAY_SIZE(sharers)));
		ASSERT_EQ(0, puppet_do(waiter, *take));
		*stop_sharing = true;
		puppets_end();
	}
}

TEST_HARNESS_MAIN
