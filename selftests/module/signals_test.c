// SPDX-License-Identifier: GPL-2.0
/* Signal handlers, stops, debuggers and thread cancellation. */
#include <sys/ptrace.h>
#include <sys/time.h>

#include "support/suite.h"

FIXTURE_FOR_BOTH_APIS(signals);

static void run_restarting_handler(struct puppet *p)
{
	puppet_signal(p, SIG_RESTART);
}

static void stop_and_continue(struct puppet *p)
{
	puppet_stop(p);
	puppet_continue(p);
}

static void attach_debugger(struct puppet *p)
{
	must(!ptrace(PTRACE_SEIZE, p->pid, 0, 0) && !ptrace(PTRACE_INTERRUPT, p->pid, 0, 0));
	must(waitpid(p->pid, NULL, 0) == p->pid);
	must(!ptrace(PTRACE_DETACH, p->pid, 0, 0));
}

/* Disturbances that must have no effect on a waiter. */
static void (* const disturbances[])(struct puppet *) = {
	run_restarting_handler, stop_and_continue, attach_debugger
};

TEST_F(signals, handler_without_sa_restart_ends_an_acquisition)
{
	struct lock *locks = new_locks(0);
	struct puppet *a = PROCESS("A");

	for_each_lock(l, locks) {
		ASSERT_EQ(0, ME(TAKE(l)));
		ASSERT_TRUE(BLOCKS(a, TAKE(l)));
		puppet_signal(a, SIG_INTERRUPT);
		ASSERT_EQ(-EINTR, puppet_result(a));
		ASSERT_STATE("me", l->obj);
		ASSERT_EQ(0, ME(RELEASE(l)));
		ASSERT_STATE("", l->obj);
	}
}

TEST_F(signals, restart_stop_or_debugger_does_not_cost_a_waiter_its_arrival_time)
{
	struct lock *locks = new_locks(0);
	struct puppet *a, *b;

	puppets_share_one_cpu();
	a = PROCESS("A");
	b = PROCESS("B");
	for_each_lock(l, locks) {
		ASSERT_EQ(0, ME(TAKE(l)));
		ASSERT_TRUE(BLOCKS(a, TAKE(l), .deadline = monsync_after_ms(PATIENCE_MS)));
		ASSERT_TRUE(BLOCKS(b, TAKE(l)));
		for (int i = 0; i < ARRAY_SIZE(disturbances); i++) {
			disturbances[i](a);
			AWAIT_STATE("me | A B", l->obj);
		}
		ASSERT_EQ(0, ME(RELEASE(l)));
		ASSERT_EQ(0, puppet_result(a));
		ASSERT_EQ(0, DO(a, RELEASE(l)));
		ASSERT_EQ(0, puppet_result(b));
	}
}

TEST_F(signals, restart_stop_or_debugger_is_invisible_to_wait_and_hoare_signal)
{
	struct monsync *m = new_monitor(MONSYNC_HOARE);
	struct puppet *a = PROCESS("A"), *b = PROCESS("B"), *s = PROCESS("S");

	ASSERT_TRUE(puppet_waits_on(a, m, 0));
	ASSERT_TRUE(puppet_waits_on(b, m, 0));
	for (int i = 0; i < ARRAY_SIZE(disturbances); i++) {
		disturbances[i](a);
		ASSERT_STATE("| A@0 B@0", m);
	}
	ASSERT_EQ(0, DO(s, ENTER, m));
	ASSERT_TRUE(BLOCKS(s, SIGNAL, m, 0));
	ASSERT_EQ(0, puppet_result(a));
	for (int i = 0; i < ARRAY_SIZE(disturbances); i++) {
		disturbances[i](s);
		ASSERT_STATE("A | S! B@0", m);
	}
	ASSERT_EQ(0, DO(a, LEAVE, m));
	ASSERT_EQ(0, puppet_result(s));
	ASSERT_STATE("S | B@0", m);
}

TEST_F(signals, waiter_that_is_stopped_or_in_a_handler_holds_nobody_up)
{
	struct lock *locks = new_locks(MONSYNC_FIFO);
	struct puppet *stopped = PROCESS("S"), *busy = PROCESS("H"), *c = PROCESS("C");

	for_each_lock(l, locks) {
		ASSERT_EQ(0, ME(TAKE(l)));
		ASSERT_TRUE(BLOCKS(stopped, TAKE(l)));
		ASSERT_TRUE(BLOCKS(busy, TAKE(l)));
		ASSERT_TRUE(BLOCKS(c, TAKE(l)));
		puppet_stop(stopped);
		puppet_hold_in_handler(busy, SIG_RESTART);
		ASSERT_EQ(0, ME(RELEASE(l)));
		ASSERT_EQ(0, puppet_result(c));
		puppet_leave_handler(busy);
		puppet_continue(stopped);
		AWAIT_STATE("C | S H", l->obj);
		ASSERT_EQ(0, DO(c, RELEASE(l)));
		ASSERT_EQ(0, puppet_result(stopped));
		ASSERT_EQ(0, DO(stopped, RELEASE(l)));
		ASSERT_EQ(0, puppet_result(busy));
	}
}

TEST_F(signals, mesa_waiter_that_is_stopped_after_its_signal_keeps_it_and_holds_nobody_up)
{
	struct monsync *m = new_monitor(MONSYNC_FIFO);
	struct puppet *a = PROCESS("A"), *b = PROCESS("B");

	ASSERT_TRUE(puppet_waits_on(a, m, 0));
	ASSERT_TRUE(puppet_waits_on(b, m, 0));
	ASSERT_EQ(0, ME(ENTER, m));
	ASSERT_EQ(0, ME(SIGNAL, m, 0));
	puppet_stop(a);
	ASSERT_EQ(0, ME(LEAVE, m));
	ASSERT_EQ(0, ME(ENTER, m));
	ASSERT_EQ(0, ME(LEAVE, m));
	puppet_continue(a);
	ASSERT_EQ(0, puppet_result(a));
	ASSERT_STATE("A | B@0", m);
}

TEST_F(signals, stopped_waiter_chosen_by_a_hoare_signal_is_the_holder)
{
	struct monsync *m = new_monitor(MONSYNC_HOARE);
	struct puppet *w = PROCESS("W"), *s = PROCESS("S");

	ASSERT_TRUE(puppet_waits_on(w, m, 0));
	puppet_stop(w);
	ASSERT_EQ(0, DO(s, ENTER, m));
	ASSERT_TRUE(BLOCKS(s, SIGNAL, m, 0));
	ASSERT_EQ(-ETIMEDOUT, ME(ENTER, m, .deadline = SOON));
	ASSERT_STATE("W | S!", m);
	puppet_continue(w);
	ASSERT_EQ(0, puppet_result(w));
}

TEST_F(signals, interrupted_wait_returns_inside_however_long_that_takes)
{
	struct monsync *m = new_monitor(0);
	struct puppet *w = PROCESS("W");

	ASSERT_TRUE(puppet_waits_on(w, m, 0));
	ASSERT_EQ(0, ME(ENTER, m));
	for (int i = 0; i < 2; i++) {
		puppet_signal(w, SIG_INTERRUPT);
		AWAIT_STATE("me | W", m);
	}
	ASSERT_FALSE(puppet_returned(w));
	ASSERT_EQ(0, ME(LEAVE, m));
	ASSERT_EQ(-EINTR, puppet_result(w));
	ASSERT_STATE("W", m);
}

TEST_F(signals, waiter_in_a_handler_misses_no_signal)
{
	static const int sigs[] = { SIG_INTERRUPT, SIG_RESTART };
	struct monsync *m = new_monitor(0);
	struct puppet *w = PROCESS("W");

	for (int i = 0; i < ARRAY_SIZE(sigs); i++) {
		ASSERT_TRUE(puppet_waits_on(w, m, 0));
		puppet_hold_in_handler(w, sigs[i]);
		ASSERT_EQ(0, ME(ENTER, m));
		ASSERT_EQ(0, ME(SIGNAL, m, 0));
		ASSERT_EQ(0, ME(LEAVE, m));
		puppet_leave_handler(w);
		ASSERT_EQ(0, puppet_result(w));
		ASSERT_EQ(0, DO(w, LEAVE, m));
	}
}

TEST_F(signals, handler_does_not_end_a_hoare_signal)
{
	struct monsync *m = new_monitor(MONSYNC_HOARE);
	struct puppet *w = PROCESS("W"), *s = PROCESS("S");

	ASSERT_TRUE(puppet_waits_on(w, m, 0));
	ASSERT_EQ(0, DO(s, ENTER, m));
	ASSERT_TRUE(BLOCKS(s, SIGNAL, m, 0));
	ASSERT_EQ(0, puppet_result(w));
	puppet_signal(s, SIG_INTERRUPT);
	ASSERT_STATE("W | S!", m);
	ASSERT_EQ(0, DO(w, LEAVE, m));
	ASSERT_EQ(0, puppet_result(s));
	ASSERT_STATE("S", m);
}

/* One ioctl and no more, so that the test sees its EINTR. */
static int bare_wait(const struct call *c)
{
	struct monsync_ioc_wait args = { .cond = c->n, .deadline = c->deadline };

	return raw_ioctl(monsync_fd(c->obj), MONSYNC_IOC_WAIT, (uintptr_t)&args);
}

static int bare_signal(const struct call *c)
{
	return raw_ioctl(monsync_fd(c->obj), MONSYNC_IOC_SIGNAL, c->n);
}

static int cancel_wait(const struct call *c)
{
	return raw_ioctl(monsync_fd(c->obj), MONSYNC_IOC_CANCEL_WAIT, 0);
}

PUPPET_FIXTURE(after_eintr);
API_VARIANT(after_eintr, ioctls, IOCTLS, IOCTLS);

TEST_F(after_eintr, waiter_stays_queued_until_it_cancels)
{
	struct monsync *m = new_monitor(0);
	struct puppet *w = PROCESS("W");

	ASSERT_EQ(0, DO(w, ENTER, m));
	ASSERT_EQ(-EPERM, DO(w, FUNCTION, m, .function = cancel_wait));
	ASSERT_TRUE(BLOCKS(w, FUNCTION, m, 3, .function = bare_wait));
	puppet_signal(w, SIG_INTERRUPT);
	ASSERT_EQ(-EINTR, puppet_result(w));
	ASSERT_EQ(-EBUSY, DO(w, ENTER, m));
	ASSERT_EQ(-EBUSY, DO(w, LEAVE, m));
	ASSERT_EQ(-EBUSY, DO(w, SIGNAL, m, 3));
	ASSERT_EQ(-EBUSY, DO(w, WAIT, m, 4));
	ASSERT_STATE("| W@3", m);
	ASSERT_EQ(-ECANCELED, DO(w, FUNCTION, m, .function = cancel_wait));
	ASSERT_STATE("W", m);
}

TEST_F(after_eintr, repeating_the_call_resumes_it)
{
	struct monsync *m = new_monitor(MONSYNC_HOARE);
	struct puppet *w = PROCESS("W"), *s = PROCESS("S");

	ASSERT_EQ(0, DO(w, ENTER, m));
	ASSERT_TRUE(BLOCKS(w, FUNCTION, m, 3, .function = bare_wait));
	puppet_signal(w, SIG_INTERRUPT);
	ASSERT_EQ(-EINTR, puppet_result(w));
	ASSERT_EQ(0, DO(s, ENTER, m));
	ASSERT_TRUE(BLOCKS(s, FUNCTION, m, 3, .function = bare_signal));
	puppet_signal(s, SIG_INTERRUPT);
	ASSERT_EQ(-EINTR, puppet_result(s));
	ASSERT_STATE("W | S!", m);

	ASSERT_EQ(0, DO(w, WAIT, m, 3, MONSYNC_FOREVER));
	ASSERT_EQ(0, DO(w, LEAVE, m));
	ASSERT_EQ(0, DO(s, SIGNAL, m, 3));
	ASSERT_STATE("S", m);
}

static struct monsync *alarm_sem;
static _Atomic int handler_ups;

static void up_from_handler(int sig)
{
	handler_ups += monsync_up(alarm_sem, 1) == 0;
}

TEST(up_is_safe_in_a_handler_that_interrupts_the_library)
{
	struct itimerval often = { { 0, 2000 }, { 0, 2000 } }, never = { 0 };

	alarm_sem = new_sem(0, 0, 0);
	signal(SIGALRM, up_from_handler);
	ASSERT_EQ(0, setitimer(ITIMER_REAL, &often, NULL));
	ASSERT_EQ(0, monsync_down(alarm_sem, 1, MONSYNC_FOREVER));
	while (handler_ups < 30) {
		ASSERT_EQ(0, monsync_up(alarm_sem, 1));
		ASSERT_EQ(0, monsync_borrow(alarm_sem, 1, MONSYNC_NOWAIT));
		ASSERT_EQ(0, monsync_give_back(alarm_sem, 1));
		ASSERT_EQ(0, monsync_down(alarm_sem, 1, MONSYNC_NOWAIT));
	}
	ASSERT_EQ(0, setitimer(ITIMER_REAL, &never, NULL));
	ASSERT_EQ(handler_ups - 1, info_of(alarm_sem).value);
}

static void *work_while_cancelled(void *finished)
{
	const char *name = own_name();
	struct monsync *m;

	pthread_cancel(pthread_self());
	must(!monsync_monitor_open(&m, name, MONSYNC_CREATE, NULL));
	must(!monsync_unlink(name));
	must(!monsync_enter(m, MONSYNC_FOREVER));
	must(monsync_wait(m, 0, SOON) == -ETIMEDOUT);
	must(!monsync_leave(m));
	monsync_close(m);
	*(bool *)finished = true;
	pthread_testcancel();
	return NULL;
}

TEST(no_call_is_a_cancellation_point)
{
	bool finished = false;
	pthread_t thread;
	void *result;

	ASSERT_EQ(0, pthread_create(&thread, NULL, work_while_cancelled, &finished));
	ASSERT_EQ(0, pthread_join(thread, &result));
	ASSERT_TRUE(result == PTHREAD_CANCELED);
	ASSERT_TRUE(finished);
}

TEST_HARNESS_MAIN
