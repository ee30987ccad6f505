// SPDX-License-Identifier: GPL-2.0
/* MONSYNC_PRIORITY: the order of every queue, and who runs at whose priority. */
#include <sys/resource.h>

#include "support/deadlocks.h"
#include "support/suite.h"
#include "support/system.h"
#include "support/tasks.h"

enum { LOW = 10, MIDDLE = 20, HIGH = 30, TOP = 40 };

#define ASSERT_PRIORITY(expected, p) ASSERT_EQ(expected, priority_once_donors_sleep(p, expected))

static int effective_priority(const struct puppet *p)
{
	return priority_of(p->pid, p->tid);
}

static struct puppet *at(int priority, struct puppet *p)
{
	set_priority(p->tid, priority);
	return p;
}

/* Returns the locks whose holder can inherit a priority: a monitor, an rwlock and a set. */
static struct lock *new_lending_locks(unsigned int flags)
{
	struct lock *locks = new_locks(flags);

	locks[2] = LOCK(new_set(flags, 3), SET_WRITE_LOCK, SET_UNLOCK);
	return locks;
}

static struct monsync *for_any_thread(struct monsync *obj)
{
	must(!monsync_reopen(&obj, obj, MONSYNC_ANY_THREAD));
	return obj;
}

/* Each of @order, up to a NULL, gets the lock in turn and releases it. */
static bool granted_in_order(const struct lock *l, struct puppet **order)
{
	for (; *order; order++)
		if (puppet_result(*order) || DO(*order, RELEASE(l)))
			return false;
	return true;
}

#define GRANTED_IN_ORDER(l, ...) granted_in_order(l, (struct puppet *[]){ __VA_ARGS__, NULL })

FIXTURE_FOR_BOTH_APIS(order);

TEST_F(order, every_kind_grants_by_priority_and_then_by_arrival)
{
	struct puppet *n = THREAD("N"), *low = at(LOW, THREAD("L")), *h = at(HIGH, THREAD("H"));
	struct puppet *first = at(MIDDLE, THREAD("1")), *second = at(MIDDLE, THREAD("2"));
	struct puppet *arrivals[] = { n, first, low, h, second };
	struct lock *locks = new_lending_locks(MONSYNC_PRIORITY);
	struct lock tokens = LOCK(new_sem(MONSYNC_PRIORITY, 1, 1), BORROW, GIVE_BACK);
	struct lock *kinds[] = { &locks[0], &locks[1], &locks[2], &tokens };

	for (int k = 0; k < ARRAY_SIZE(kinds); k++) {
		ASSERT_EQ(0, ME(TAKE(kinds[k])));
		for (int i = 0; i < ARRAY_SIZE(arrivals); i++)
			ASSERT_TRUE(SLEEPS(arrivals[i], TAKE(kinds[k])));
		ASSERT_STATE(k == 2 ? "me#1 | H#1 1#1 2#1 L#1 N#1" : "me | H 1 2 L N",
			     kinds[k]->obj);
		ASSERT_EQ(0, ME(RELEASE(kinds[k])));
		ASSERT_TRUE(GRANTED_IN_ORDER(kinds[k], h, first, second, low, n));
	}
}

TEST_F(order, a_signal_picks_the_most_urgent_and_a_broadcast_keeps_the_order)
{
	struct lock l = LOCK(new_monitor(MONSYNC_PRIORITY), ENTER, LEAVE);
	struct puppet *low = at(LOW, THREAD("L")), *h = at(HIGH, THREAD("H"));
	struct puppet *first = at(MIDDLE, THREAD("1")), *second = at(MIDDLE, THREAD("2"));
	struct puppet *arrivals[] = { low, first, h, second };

	for (int i = 0; i < ARRAY_SIZE(arrivals); i++)
		ASSERT_TRUE(puppet_waits_on(arrivals[i], l.obj, 3));
	ASSERT_EQ(0, ME(ENTER, l.obj));
	ASSERT_EQ(0, ME(SIGNAL, l.obj, 3));
	ASSERT_STATE("me | H 1@3 2@3 L@3", l.obj);
	ASSERT_EQ(0, ME(BROADCAST, l.obj, 3));
	ASSERT_EQ(0, ME(LEAVE, l.obj));
	ASSERT_TRUE(GRANTED_IN_ORDER(&l, h, first, second, low));
}

TEST_F(order, a_hoare_signal_picks_the_most_urgent)
{
	struct monsync *m = new_monitor(MONSYNC_PRIORITY | MONSYNC_HOARE);
	struct puppet *low = at(LOW, THREAD("L")), *h = at(HIGH, THREAD("H")), *s = THREAD("S");

	ASSERT_TRUE(puppet_waits_on(low, m, 0));
	ASSERT_TRUE(puppet_waits_on(h, m, 0));
	ASSERT_EQ(0, DO(s, ENTER, m));
	ASSERT_TRUE(BLOCKS(s, SIGNAL, m, 0));
	ASSERT_EQ(0, puppet_result(h));
	ASSERT_STATE("H | S! L@0", m);
}

TEST_F(order, only_a_more_urgent_thread_takes_tokens_that_a_waiter_needs)
{
	struct monsync *s = new_sem(MONSYNC_PRIORITY, 1, 0);
	struct puppet *w = at(MIDDLE, THREAD("W")), *rival = THREAD("R");

	ASSERT_TRUE(SLEEPS(w, DOWN, s, 2));
	ASSERT_EQ(-ETIMEDOUT, DO(at(LOW, rival), DOWN, s, 1));
	ASSERT_EQ(-ETIMEDOUT, DO(at(MIDDLE, rival), DOWN, s, 1));
	ASSERT_EQ(0, DO(at(HIGH, rival), DOWN, s, 1));
	ASSERT_EQ(0, ME(UP, s, 2));
	ASSERT_EQ(0, puppet_result(w));
}

TEST_F(order, priority_decides_between_readers_and_writers_under_every_policy)
{
	static const unsigned int policies[] = {
		0, MONSYNC_FIFO, MONSYNC_PREFER_READERS, MONSYNC_PREFER_WRITERS
	};
	struct puppet *low = at(LOW, THREAD("L")), *h = at(HIGH, THREAD("H"));
	struct puppet *w = at(MIDDLE, THREAD("W"));

	for (int i = 0; i < ARRAY_SIZE(policies); i++) {
		struct monsync *rwlock = new_rwlock(MONSYNC_PRIORITY | policies[i]);
		struct lock l = LOCK(rwlock, WRITE_LOCK, UNLOCK);

		ASSERT_EQ(0, ME(WRITE_LOCK, l.obj));
		ASSERT_TRUE(SLEEPS(low, READ_LOCK, l.obj));
		ASSERT_TRUE(SLEEPS(w, WRITE_LOCK, l.obj));
		ASSERT_TRUE(SLEEPS(h, READ_LOCK, l.obj));
		ASSERT_EQ(0, ME(UNLOCK, l.obj));
		ASSERT_STATE("H | W L", l.obj);
		ASSERT_EQ(-ETIMEDOUT, ME(READ_LOCK, l.obj));
		ASSERT_TRUE(GRANTED_IN_ORDER(&l, h, w, low));
	}
}

TEST_F(order, requests_any_and_all_are_enqueued_by_priority)
{
	struct lock l = LOCK(new_monitor(MONSYNC_PRIORITY), ENTER, LEAVE);
	struct monsync_item any[] = {
		{ new_sem(0, 0, 0), MONSYNC_DOWN, 1 }, { l.obj, MONSYNC_ENTER, 1 }
	}, all[] = {
		{ new_sem(0, 1, 0), MONSYNC_DOWN, 1 }, { l.obj, MONSYNC_ENTER, 1 }
	};
	struct puppet *low = at(LOW, THREAD("L")), *one = at(MIDDLE, THREAD("ANY"));
	struct puppet *both = at(HIGH, THREAD("ALL")), *r = at(TOP, THREAD("R"));
	int request;

	ASSERT_EQ(0, ME(ENTER, l.obj));
	ASSERT_TRUE(SLEEPS(low, ENTER, l.obj));
	ASSERT_TRUE(SLEEPS(one, ANY, .n = 2, .items = any));
	ASSERT_TRUE(SLEEPS(both, ALL, .n = 2, .items = all));
	request = DO(r, REQUEST, l.obj, .what = ENTER);
	ASSERT_STATE("me | R ALL ANY L", l.obj);
	ASSERT_EQ(0, ME(LEAVE, l.obj));
	START(r, FINISH, .n = request);
	ASSERT_TRUE(GRANTED_IN_ORDER(&l, r, both, one, low));
}

TEST_F(order, without_the_flag_priority_neither_jumps_the_queue_nor_is_lent)
{
	struct puppet *o = THREAD("O"), *low = at(LOW, THREAD("L")), *h = at(HIGH, THREAD("H"));

	/* Nothing is lent even to a thread that could inherit a priority through another object. */
	ASSERT_EQ(0, DO(o, ENTER, new_monitor(MONSYNC_PRIORITY)));
	for_each_lock(l, new_lending_locks(MONSYNC_FIFO)) {
		ASSERT_EQ(0, DO(o, TAKE(l)));
		ASSERT_TRUE(SLEEPS(low, TAKE(l)));
		ASSERT_TRUE(SLEEPS(h, TAKE(l)));
		ASSERT_PRIORITY(0, o);
		ASSERT_EQ(0, DO(o, RELEASE(l)));
		ASSERT_TRUE(GRANTED_IN_ORDER(l, low, h));
	}
}

FIXTURE_FOR_BOTH_APIS(loan);

TEST_F(loan, is_that_of_the_most_urgent_waiter_until_the_release)
{
	struct puppet *o = THREAD("O"), *low = at(LOW, THREAD("L")), *h = at(HIGH, THREAD("H"));

	for_each_lock(l, new_lending_locks(MONSYNC_PRIORITY)) {
		/* So that the library takes the next hold with no system call. */
		ASSERT_EQ(0, DO(o, TAKE(l)) ?: DO(o, RELEASE(l)));
		ASSERT_EQ(0, DO(o, TAKE(l)));
		ASSERT_TRUE(SLEEPS(low, TAKE(l)));
		ASSERT_PRIORITY(LOW, o);
		ASSERT_TRUE(SLEEPS(h, TAKE(l)));
		ASSERT_PRIORITY(HIGH, o);
		ASSERT_EQ(0, DO(o, RELEASE(l)));
		ASSERT_PRIORITY(0, o);
		ASSERT_TRUE(GRANTED_IN_ORDER(l, h, low));
		ASSERT_PRIORITY(LOW, low);
	}
}

TEST_F(loan, is_the_greatest_of_several_and_a_downgrade_ends_one)
{
	struct monsync *s = new_set(MONSYNC_PRIORITY, 3);
	struct puppet *o = THREAD("O"), *r = at(LOW, THREAD("R")), *w = at(HIGH, THREAD("W"));

	ASSERT_EQ(0, DO(o, SET_WRITE_LOCK, s, 0));
	ASSERT_EQ(0, DO(o, SET_WRITE_LOCK, s, 2));
	ASSERT_TRUE(SLEEPS(w, SET_WRITE_LOCK, s, 0));
	ASSERT_TRUE(SLEEPS(r, SET_READ_LOCK, s, 2));
	ASSERT_PRIORITY(HIGH, o);
	ASSERT_EQ(0, DO(o, SET_DOWNGRADE, s, 0));
	ASSERT_PRIORITY(LOW, o);
	ASSERT_EQ(0, DO(o, SET_TRY_UPGRADE, s, 0));
	ASSERT_PRIORITY(HIGH, o);
}

TEST_F(loan, ends_when_the_waiter_times_out_is_interrupted_or_dies)
{
	struct lock *locks = new_lending_locks(MONSYNC_PRIORITY);
	struct puppet *o = THREAD("O"), *low = at(LOW, THREAD("L"));

	for_each_lock(l, locks) {
		struct puppet *h = at(HIGH, PROCESS("H"));

		ASSERT_EQ(0, DO(o, TAKE(l)));
		ASSERT_TRUE(SLEEPS(low, TAKE(l)));
		ASSERT_EQ(-ETIMEDOUT, DO(h, TAKE(l), .deadline = monsync_after_ms(50)));
		ASSERT_PRIORITY(LOW, o);

		ASSERT_TRUE(SLEEPS(h, TAKE(l)));
		ASSERT_PRIORITY(HIGH, o);
		puppet_signal(h, SIG_INTERRUPT);
		ASSERT_EQ(-EINTR, puppet_result(h));
		ASSERT_PRIORITY(LOW, o);

		ASSERT_TRUE(SLEEPS(h, TAKE(l)));
		ASSERT_PRIORITY(HIGH, o);
		puppet_kill(h);
		ASSERT_PRIORITY(LOW, o);
		ASSERT_EQ(0, DO(o, RELEASE(l)));
		ASSERT_TRUE(GRANTED_IN_ORDER(l, low));
	}
}

static int wait_for_any(const struct call *call)
{
	const struct monsync_item item = { call->obj, MONSYNC_ENTER, 1 };

	return perform(call->api, CALL(ANY, .n = 1, .deadline = MONSYNC_FOREVER, .items = &item,
				       .out = call->out));
}

TEST_F(loan, falls_with_its_sources_priority_in_every_way_of_waiting)
{
	const struct call ways[] = {
		CALL(ENTER), CALL(REQUEST, .n = 1, .what = ENTER), CALL(FUNCTION, .function = wait_for_any)
	};

	for (int i = 0; i < ARRAY_SIZE(ways); i++) {
		struct monsync *m = new_monitor(MONSYNC_PRIORITY);
		struct puppet *owner = THREAD("O"), *source = at(HIGH, THREAD("S"));
		struct call way = ways[i];

		way.obj = m;
		way.deadline = MONSYNC_FOREVER;
		ASSERT_EQ(0, DO(owner, ENTER, m));
		puppet_start(source, way);
		ASSERT_TRUE(eventually(effective_priority(owner) == HIGH));
		set_priority(source->tid, LOW);
		ASSERT_TRUE(eventually(effective_priority(owner) == LOW));
		set_priority(source->tid, 0);
		ASSERT_TRUE(eventually(!effective_priority(owner)));
	}
}

TEST_F(loan, ends_with_the_thread_that_made_a_request_for_its_process)
{
	struct monsync *m = new_monitor(MONSYNC_PRIORITY);
	struct puppet *owner = THREAD("O"), *source = at(HIGH, THREAD("S"));

	ASSERT_EQ(0, DO(owner, ENTER, m));
	ASSERT_LE(0, DO(source, REQUEST, for_any_thread(m), 1, .what = ENTER));
	ASSERT_PRIORITY(HIGH, owner);
	puppet_exit(source);
	ASSERT_TRUE(eventually(!effective_priority(owner)));
	ASSERT_EQ(1, info_of(m).waiters);
}

static int compute(const struct call *call)
{
	uint64_t limit = monsync_after_ms(PATIENCE_MS / 2);

	while (!__atomic_load_n((bool *)monsync_data(call->obj, NULL), __ATOMIC_SEQ_CST))
		if (monsync_after_ms(0) > limit)
			return -ETIME;
	return 0;
}

/* A new donor thread must not take the CPU on which the waiter is to wake. */
TEST_F(loan, to_an_owner_that_never_sleeps_ends_at_the_waiters_deadline)
{
	struct monsync *m = adopt_fd(RAW_CREATE(NULL, MONITOR, .flags = MONSYNC_F_PRIORITY, .data_size = 1));

	for (int round = 0; round < 8; round++) {
		struct puppet *owner = THREAD("O"), *source = at(HIGH, THREAD("S"));
		bool *stop = monsync_data(m, NULL);

		*stop = false;
		ASSERT_EQ(0, DO(owner, ENTER, m));
		START(owner, FUNCTION, m, .function = compute);
		ASSERT_EQ(-ETIMEDOUT, DO(source, ENTER, m, .deadline = monsync_after_ms(20)));
		__atomic_store_n(stop, true, __ATOMIC_SEQ_CST);
		ASSERT_EQ(0, puppet_result(owner) ?: DO(owner, LEAVE, m));
	}
}

/* What ps and top show of an ordinary thread. */
static int shown_nice(const struct puppet *p)
{
	int shown;

	must(sscanf(strrchr(text_of("/proc/%d/task/%d/stat", p->pid, p->tid), ')'),
		    ") %*c %*d %*d %*d %*d %*d %*u %*u %*u %*u %*u %*u %*u %*d %*d %d", &shown) == 1);
	return shown - 20;
}

TEST_F(loan, leaves_a_nice_value_as_it_was)
{
	struct monsync *m = new_monitor(MONSYNC_PRIORITY);
	struct puppet *owner = THREAD("O"), *source = at(HIGH, THREAD("S"));

	ASSERT_EQ(0, setpriority(PRIO_PROCESS, owner->tid, 10));
	ASSERT_EQ(0, DO(owner, ENTER, m));
	ASSERT_EQ(10, shown_nice(owner));
	ASSERT_TRUE(SLEEPS(source, ENTER, m));
	ASSERT_PRIORITY(HIGH, owner);
	ASSERT_EQ(0, DO(owner, LEAVE, m));
	ASSERT_EQ(10, shown_nice(owner));
}

TEST_F(loan, passes_to_no_other_thread_when_the_borrower_ends)
{
	struct monsync *m = new_monitor(MONSYNC_PRIORITY);
	struct puppet *p = PROCESS("P"), *t = puppet_thread_of(p, "T");
	struct puppet *h = at(HIGH, THREAD("H")), *n = THREAD("N");

	ASSERT_EQ(0, DO(t, ENTER, m));
	ASSERT_TRUE(SLEEPS(n, ENTER, m));
	ASSERT_TRUE(SLEEPS(h, ENTER, m));
	ASSERT_PRIORITY(HIGH, t);
	ASSERT_PRIORITY(0, p);
	puppet_exit(t);
	ASSERT_EQ(MONSYNC_OWNER_DIED, puppet_result(h));
	ASSERT_PRIORITY(0, p);
	ASSERT_EQ(0, DO(h, LEAVE, m));
	ASSERT_EQ(MONSYNC_OWNER_DIED, puppet_result(n));
	ASSERT_PRIORITY(0, n);
}

TEST_F(loan, ends_when_the_borrower_closes_the_handle)
{
	struct monsync *m = new_monitor(MONSYNC_PRIORITY);
	struct puppet *o = PROCESS("O"), *h = at(HIGH, THREAD("H"));

	ASSERT_EQ(0, DO(o, ENTER, m));
	ASSERT_TRUE(SLEEPS(h, ENTER, m));
	ASSERT_EQ(0, DO(o, FUNCTION, m, .function = close_handle));
	ASSERT_PRIORITY(0, o);
	ASSERT_EQ(MONSYNC_OWNER_DIED, puppet_result(h));
}

TEST_F(loan, follows_a_chain_up_and_down_and_reorders_its_queues)
{
	struct lock *l = new_lending_locks(MONSYNC_PRIORITY);
	struct puppet *a = THREAD("A"), *b = PROCESS("B"), *c = THREAD("C");
	struct puppet *mid = at(MIDDLE, THREAD("M")), *h = at(HIGH, THREAD("H"));

	/* H waits for C, C for B, and B for A. One link is made before H lends, and one after. */
	ASSERT_EQ(0, DO(a, TAKE(&l[0])) ?: DO(b, TAKE(&l[1])) ?: DO(c, TAKE(&l[2])));
	ASSERT_TRUE(SLEEPS(b, TAKE(&l[0])));
	ASSERT_TRUE(SLEEPS(mid, TAKE(&l[0])));
	ASSERT_TRUE(SLEEPS(h, TAKE(&l[2])));
	ASSERT_PRIORITY(MIDDLE, a);
	ASSERT_TRUE(SLEEPS(c, TAKE(&l[1])));
	ASSERT_PRIORITY(HIGH, a);
	ASSERT_STATE("A | B M", l[0].obj);

	puppet_signal(h, SIG_INTERRUPT);
	ASSERT_EQ(-EINTR, puppet_result(h));
	ASSERT_PRIORITY(0, c);
	ASSERT_PRIORITY(0, b);
	ASSERT_PRIORITY(MIDDLE, a);
	ASSERT_STATE("A | M B", l[0].obj);

	ASSERT_TRUE(SLEEPS(h, TAKE(&l[2])));
	ASSERT_PRIORITY(HIGH, a);
	puppet_kill(b);
	ASSERT_EQ(MONSYNC_OWNER_DIED, puppet_result(c));
	ASSERT_PRIORITY(MIDDLE, a);
	ASSERT_PRIORITY(HIGH, c);
}

TEST_F(loan, is_made_by_a_condition_waiter_once_it_only_waits_to_get_back_in)
{
	struct monsync *m = new_monitor(MONSYNC_PRIORITY);
	struct puppet *o = THREAD("O"), *h = at(HIGH, THREAD("H"));

	for (int signalled = 0; signalled <= 1; signalled++) {
		ASSERT_TRUE(puppet_waits_on(h, m, 0) && await_sleep(h));
		ASSERT_EQ(0, DO(o, ENTER, m));
		ASSERT_PRIORITY(0, o);
		if (signalled) {
			ASSERT_EQ(0, DO(o, SIGNAL, m, 0));
			ASSERT_PRIORITY(HIGH, o);
		} else {
			puppet_signal(h, SIG_INTERRUPT);
			ASSERT_TRUE(eventually(effective_priority(o) == HIGH));
		}
		ASSERT_EQ(0, DO(o, LEAVE, m));
		ASSERT_PRIORITY(0, o);
		ASSERT_EQ(signalled ? 0 : -EINTR, puppet_result(h));
		ASSERT_EQ(0, DO(h, LEAVE, m));
	}
}

TEST_F(loan, ends_when_the_borrower_waits_on_a_condition)
{
	struct monsync *m = new_monitor(MONSYNC_PRIORITY);
	struct puppet *o = THREAD("O"), *h = at(HIGH, THREAD("H"));

	ASSERT_EQ(0, DO(o, ENTER, m));
	ASSERT_TRUE(SLEEPS(h, ENTER, m));
	ASSERT_TRUE(SLEEPS(o, WAIT, m, 0));
	ASSERT_EQ(0, puppet_result(h));
	ASSERT_PRIORITY(0, o);
}

TEST_F(loan, is_made_by_a_hoare_signaller_to_the_waiter_inside)
{
	struct monsync *m = new_monitor(MONSYNC_PRIORITY | MONSYNC_HOARE);
	struct puppet *w = THREAD("W"), *s = at(HIGH, THREAD("S"));

	ASSERT_TRUE(puppet_waits_on(w, m, 0));
	ASSERT_EQ(0, DO(s, ENTER, m));
	ASSERT_TRUE(SLEEPS(s, SIGNAL, m, 0));
	ASSERT_EQ(0, puppet_result(w));
	ASSERT_PRIORITY(HIGH, w);
	ASSERT_EQ(0, DO(w, LEAVE, m));
	ASSERT_PRIORITY(0, w);
	ASSERT_EQ(0, puppet_result(s));
}

TEST_F(loan, is_not_kept_alive_by_a_stopped_hoare_signaller_that_passed_it_on)
{
	struct monsync *m = new_monitor(MONSYNC_PRIORITY | MONSYNC_HOARE);
	struct monsync *outer = new_monitor(MONSYNC_PRIORITY);
	struct puppet *s = at(LOW, PROCESS("S")), *w = THREAD("W"), *h = at(HIGH, THREAD("H"));

	ASSERT_TRUE(puppet_waits_on(w, m, 0));
	ASSERT_EQ(0, DO(s, ENTER, outer) ?: DO(s, ENTER, m));
	ASSERT_TRUE(SLEEPS(h, ENTER, outer));
	ASSERT_TRUE(SLEEPS(s, SIGNAL, m, 0));
	ASSERT_EQ(0, puppet_result(w));
	ASSERT_PRIORITY(HIGH, w);

	puppet_stop(s);
	puppet_signal(h, SIG_INTERRUPT);
	ASSERT_EQ(-EINTR, puppet_result(h));
	ASSERT_PRIORITY(LOW, s);
	ASSERT_PRIORITY(LOW, w);

	puppet_continue(s);
	ASSERT_TRUE(SLEEPS(h, ENTER, outer));
	ASSERT_TRUE(eventually(effective_priority(w) == HIGH));
}

TEST_F(loan, does_not_leak_into_a_child_or_a_new_thread)
{
	struct monsync *m = new_monitor(MONSYNC_PRIORITY), *other = new_monitor(MONSYNC_PRIORITY);
	struct puppet *o = PROCESS("O"), *h = at(HIGH, THREAD("H")), *low = at(LOW, THREAD("L"));
	struct puppet *child;

	ASSERT_EQ(0, DO(o, ENTER, m));
	ASSERT_TRUE(SLEEPS(h, ENTER, m));
	child = puppet_child_of(o, "C");
	ASSERT_PRIORITY(0, child);
	ASSERT_PRIORITY(0, puppet_thread_of(o, "T"));

	ASSERT_EQ(0, DO(child, ENTER, other));
	ASSERT_TRUE(SLEEPS(low, ENTER, other));
	ASSERT_PRIORITY(LOW, child);
	ASSERT_PRIORITY(HIGH, o);
}

TEST_F(loan, and_the_holders_own_priority_do_not_disturb_each_other)
{
	struct monsync *m = new_monitor(MONSYNC_PRIORITY);
	struct puppet *o = THREAD("O"), *h = at(HIGH, THREAD("H"));
	struct sched_param own;

	ASSERT_EQ(0, DO(o, ENTER, m));
	ASSERT_TRUE(SLEEPS(h, ENTER, m));
	ASSERT_EQ(SCHED_OTHER, sched_getscheduler(o->tid));
	ASSERT_EQ(0, setpriority(PRIO_PROCESS, o->tid, 5));
	ASSERT_PRIORITY(HIGH, o);
	ASSERT_PRIORITY(TOP, at(TOP, o));
	ASSERT_PRIORITY(HIGH, at(LOW, o));
	ASSERT_EQ(0, sched_getparam(o->tid, &own));
	ASSERT_EQ(LOW, own.sched_priority);

	ASSERT_EQ(0, DO(o, LEAVE, m));
	ASSERT_PRIORITY(LOW, o);
	ASSERT_EQ(5, getpriority(PRIO_PROCESS, o->tid));
}

TEST_F(loan, is_not_made_to_readers_or_to_the_holds_of_a_process)
{
	struct monsync *rw = new_rwlock(MONSYNC_PRIORITY), *s = new_sem(MONSYNC_PRIORITY, 1, 1);
	struct monsync *m = new_monitor(MONSYNC_PRIORITY), *shared = for_any_thread(m);
	struct puppet *o = PROCESS("O");

	/* Entering the monitor once gives the thread a PI mutex, so that it could inherit a priority. */
	ASSERT_EQ(0, DO(o, ENTER, m) ?: DO(o, LEAVE, m));
	ASSERT_EQ(0, DO(o, READ_LOCK, rw) ?: DO(o, BORROW, s, 1) ?: DO(o, ENTER, shared));
	ASSERT_TRUE(SLEEPS(at(HIGH, THREAD("W")), WRITE_LOCK, rw));
	ASSERT_TRUE(SLEEPS(at(HIGH, THREAD("D")), DOWN, s, 1));
	ASSERT_TRUE(SLEEPS(at(HIGH, THREAD("E")), ENTER, m));
	ASSERT_PRIORITY(0, o);
}

TEST_F(loan, round_a_cycle_ends_in_EDEADLK)
{
	struct monsync *x = new_monitor(MONSYNC_PRIORITY), *y = new_monitor(MONSYNC_PRIORITY);
	struct puppet *a = at(LOW, THREAD("A")), *b = at(HIGH, THREAD("B")), *victim;

	ASSERT_EQ(0, DO(a, ENTER, x) ?: DO(b, ENTER, y));
	ASSERT_TRUE(SLEEPS(a, ENTER, y));
	START(b, ENTER, x, .deadline = MONSYNC_FOREVER);
	ASSERT_TRUE(eventually(first_to_return(CAST(a, b))));
	victim = *first_to_return(CAST(a, b));
	ASSERT_EQ(-EDEADLK, puppet_result(victim));
	ASSERT_EQ(0, DO(victim, LEAVE, victim == a ? x : y));
	ASSERT_EQ(0, puppet_result(victim == a ? b : a));
	ASSERT_PRIORITY(LOW, a);
	ASSERT_PRIORITY(HIGH, b);
}

/* The waiter has an id, which is the next after its process's id, but it has no PI mutex. */
TEST_F(loan, is_not_made_to_a_mere_waiter_that_a_scribbled_word_names)
{
	struct monsync *m = new_monitor(MONSYNC_PRIORITY), *shared = for_any_thread(m);
	struct monsync_page *page = map_object(monsync_fd(m), PAGE, MONSYNC_MAP_PAGE);
	struct puppet *t = THREAD("T"), *h = at(HIGH, THREAD("H"));
	struct monsync_ioc_join process;
	int result;

	ASSERT_EQ(0, raw_ioctl(monsync_fd(shared), MONSYNC_IOC_JOIN, (uintptr_t)&process));
	ASSERT_EQ(0, DO(t, ENTER, shared));
	ASSERT_EQ(-ETIMEDOUT, DO(t, WAIT, shared, 0, SOON));
	ASSERT_EQ(0, DO(t, LEAVE, shared));
	page->word = process.id + 1;

	result = DO(h, ENTER, m, .deadline = monsync_after_ms(50));
	ASSERT_TRUE(result >= 0 || result == -ETIMEDOUT);
	ASSERT_PRIORITY(0, t);
	ASSERT_EQ(0, DO(h, ENTER, new_monitor(MONSYNC_PRIORITY)));
}

TEST_HARNESS_MAIN
