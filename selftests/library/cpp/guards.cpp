// SPDX-License-Identifier: MIT
/* Monitors, rwlocks and semaphores with the standard's guards. */
#include <atomic>
#include <csignal>

#include "cases.hpp"

static void guards_hold_for_their_scope()
{
	semaphore sem(nullptr, 0, with(1, 0));
	monitor mon(nullptr);
	rwlock lock(nullptr);

	{
		std::scoped_lock all(mon, lock, sem);

		must(mon.info().holders == 1 && lock.info().holders == 1 && sem.info().value == 0);
	}
	must(!mon.info().holders && !lock.info().holders && sem.info().value == 1);
}

static void readers_share_and_a_writer_times_out()
{
	rwlock lock(nullptr);
	std::shared_lock reading(lock);

	std::thread([&] {
		must(std::shared_lock(lock, 0s).owns_lock());
		must(std::shared_lock(lock, std::chrono::system_clock::now()).owns_lock());
		must(!std::unique_lock(lock, std::try_to_lock).owns_lock());
		must(!std::unique_lock(lock, 1ms).owns_lock());
		must(!lock.try_lock_until(std::chrono::steady_clock::time_point::min()));
	}).join();
}

static void the_longest_timeout_and_a_handler_do_not_end_a_wait()
{
	static std::atomic<bool> handled;
	struct sigaction action = {};
	semaphore sem(nullptr);
	std::thread waiter([&] { must(sem.try_down_for(std::chrono::hours::max(), 2)); });

	action.sa_handler = [](int) { handled = true; };
	sigaction(SIGUSR1, &action, nullptr);
	must(await_waiters(sem.native_handle(), 1));
	pthread_kill(waiter.native_handle(), SIGUSR1);
	must(eventually(handled));
	sem.up(3);
	waiter.join();
	sem.down();
	must(!sem.try_lock());
}

static void errors_are_exceptions()
{
	monitor mon(nullptr, 0, with(0, 1));
	std::lock_guard inside(mon);

	must(throws<std::system_error>([] { rwlock("cpp-missing"); }));
	must(throws<std::system_error>([&] { mon.lock(); }));
	must(throws<std::length_error>([&] { mon.data<int>(); }));
	must(mon.info().holders == 1);
}

static void a_wait_ends_when_its_predicate_is_true()
{
	monitor mon(nullptr, 0, with(0, sizeof(int)));
	int &step = mon.data<int>();
	std::unique_lock inside(mon);
	std::thread other([&] {
		std::unique_lock guard(mon);

		step = 1;
		mon.broadcast(1);
		mon.wait(2, [&] { return step == 2; });
	});

	must(!mon.wait_for(1, 1ms, [] { return false; }));
	mon.wait(1, [&] { return step == 1; });
	step = 2;
	mon.signal_leave(2, inside);
	must(!inside.owns_lock());
	other.join();
}

template <template <class> class Guard, class Object>
static void a_dead_owner_throws_until_repaired()
{
	Object obj(nullptr);
	auto take = [&] { Guard<Object> guard(obj); };
	int repairs = 0;

	std::thread([&] { obj.lock(); }).join();
	must(throws<owner_died>(take));
	obj.on_owner_died([] { throw 1; });
	must(throws<int>(take));
	must(!obj.info().holders && !obj.info().consistent);

	obj.on_owner_died([&] { repairs++; });
	take();
	take();
	must(repairs == 1 && !obj.info().holders && obj.info().consistent);
}

static void a_death_during_a_wait_throws_and_the_guard_leaves()
{
	monitor mon(nullptr);
	std::thread victim;

	must(throws<owner_died>([&] {
		std::lock_guard inside(mon);

		victim = std::thread([&] { mon.lock(); });
		mon.wait(0, [] { return false; });
	}));
	victim.join();
	must(!mon.info().holders && mon.info().deaths == 1);
}

static void a_repair_that_returns_false_has_failed()
{
	monitor mon(nullptr);
	bool sound = false;

	std::thread([&] { mon.lock(); }).join();
	mon.on_owner_died([&] { return sound; });
	must(throws<owner_died>([&] { mon.lock(); }));
	must(!mon.info().holders && !mon.info().consistent);
	sound = true;
	must(std::unique_lock(mon).owns_lock() && mon.info().consistent);
	mon.on_owner_died(nullptr);
}

static void a_child_that_was_forked_inside_guards_can_leave_them()
{
	monitor mon(nullptr);
	rwlock lock(nullptr);
	semaphore sem(1);
	int status;
	pid_t pid;

	{
		std::scoped_lock both(mon, sem);
		std::shared_lock reading(lock);

		pid = fork();
		if (pid) {
			must(waitpid(pid, &status, 0) == pid && !status);
			must(mon.info().holders && lock.info().holders && !sem.info().value);
		}
	}
	/* A release that matches no acquisition is still a mistake, in the parent and in the child. */
	must(throws<std::system_error>([&] { mon.unlock(); }));
	if (!pid)
		_exit(0);
}

static void a_plain_wait_takes_an_enum_class()
{
	enum class event { ready = 5 };
	monitor mon(nullptr);
	std::unique_lock inside(mon);
	bool signalled = false;

	must(mon.wait_for(event::ready, 1ms) == std::cv_status::timeout);
	std::thread other([&] {
		std::lock_guard guard(mon);

		signalled = true;
		mon.signal(5);
	});
	mon.wait(event::ready);
	must(signalled);
	inside.unlock();
	other.join();
}

static void a_name_can_be_a_string_and_can_be_unlinked()
{
	const std::string name = own_name();

	{
		rwlock lock(name, MONSYNC_CREATE | MONSYNC_PRIORITY);

		must(lock.name() == name && lock.info().flags & MONSYNC_PRIORITY);
		must(!unlink_idle(name));
	}
	must(unlink_idle(name));
	queue(name, MONSYNC_CREATE).put("");
	must(monsyncpp::unlink(name) && !monsyncpp::unlink(name));
}

static void an_error_names_the_object_and_the_cause()
{
	auto fails = [](const char *text, auto call) {
		return throws<std::system_error>(call, text);
	};
	monitor mon("cpp-errors", MONSYNC_CREATE | MONSYNC_TEMPORARY | MONSYNC_HOARE);
	monsync_attr bad_mode = {};

	bad_mode.mode = 01000;
	must(fails("cpp-missing: no such object", [] { rwlock("cpp-missing"); }));
	must(fails("a/b: a name may have only", [] { monsyncpp::unlink("a/b"); }));
	must(fails("a name may have only", [] { rwlock(std::string("a\0b", 3)); }));
	must(fails("/.a: a name must not start", [] { queue("/.a"); }));
	must(fails("the mode must", [&] { rwlock(nullptr, 0, bad_mode); }));
	must(fails("only a monitor", [] { rwlock(nullptr, MONSYNC_HOARE); }));
	must(fails("the value must", [] { semaphore(-1); }));
	must(fails("anonymous object: the number of tokens must", [] { semaphore(0).up(0); }));

	std::thread([&] { mon.lock(); }).join();
	must(throws<owner_died>([&] { mon.lock(); }, "cpp-errors: an owner died"));
	mon.on_owner_died([] {});
	std::lock_guard inside(mon);

	must(fails("cpp-errors: a condition must", [&] { mon.signal(1024); }));
	must(fails("Hoare monitor has no broadcast", [&] { mon.broadcast(0); }));
}

static void a_guard_can_move_to_another_thread()
{
	monitor mon(nullptr, MONSYNC_ANY_THREAD);
	std::unique_lock<monitor> guard;

	std::thread([&] { guard = std::unique_lock(mon); }).join();
	must(!mon.try_lock());
	guard.unlock();
	must(!mon.info().holders && mon.info().consistent);
}

static const bool added = add_cases({
	CASE(guards_hold_for_their_scope),
	CASE(readers_share_and_a_writer_times_out),
	CASE(the_longest_timeout_and_a_handler_do_not_end_a_wait),
	CASE(errors_are_exceptions),
	CASE(a_wait_ends_when_its_predicate_is_true),
	CASE(a_dead_owner_throws_until_repaired<std::lock_guard, monitor>),
	CASE(a_dead_owner_throws_until_repaired<std::unique_lock, rwlock>),
	CASE(a_dead_owner_throws_until_repaired<std::shared_lock, rwlock>),
	CASE(a_death_during_a_wait_throws_and_the_guard_leaves),
	CASE(a_repair_that_returns_false_has_failed),
	CASE(a_child_that_was_forked_inside_guards_can_leave_them),
	CASE(a_plain_wait_takes_an_enum_class),
	CASE(a_name_can_be_a_string_and_can_be_unlinked),
	CASE(an_error_names_the_object_and_the_cause),
	CASE(a_guard_can_move_to_another_thread),
});
