// SPDX-License-Identifier: MIT
/* The C++ header. A failed check aborts, which fails the suite. */
#include <monsync.hpp>

#include <atomic>
#include <csignal>
#include <cstdio>
#include <shared_mutex>
#include <thread>
#include <unistd.h>

extern "C" {
#define _Noreturn [[noreturn]]
#include "support/objects.h"
}

using namespace monsyncpp;
using namespace std::chrono_literals;

template <class Error, class Call>
static bool throws(Call call)
{
	try {
		call();
	} catch (const Error &) {
		return true;
	}
	return false;
}

template <class Object>
static monsync_info info(Object &obj)
{
	return info_of(obj.native_handle());
}

static monsync_attr with(uint32_t value, uint64_t data_size)
{
	monsync_attr attr = {};

	attr.value = value;
	attr.data_size = data_size;
	return attr;
}

static void guards_hold_for_their_scope()
{
	semaphore sem(nullptr, 0, with(1, 0));
	monitor mon(nullptr);
	rwlock lock(nullptr);

	{
		std::scoped_lock all(mon, lock, sem);

		must(info(mon).holders == 1 && info(lock).holders == 1 && info(sem).value == 0);
	}
	must(!info(mon).holders && !info(lock).holders && info(sem).value == 1);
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
	must(info(mon).holders == 1);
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
	must(!info(obj).holders && !info(obj).consistent);

	obj.on_owner_died([&] { repairs++; });
	take();
	take();
	must(repairs == 1 && !info(obj).holders && info(obj).consistent);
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
	must(!info(mon).holders && info(mon).deaths == 1);
}

#define CASE(...) { #__VA_ARGS__, __VA_ARGS__ }

static const struct {
	const char *name;
	void (*run)();
} cases[] = {
	CASE(guards_hold_for_their_scope),
	CASE(readers_share_and_a_writer_times_out),
	CASE(the_longest_timeout_and_a_handler_do_not_end_a_wait),
	CASE(errors_are_exceptions),
	CASE(a_wait_ends_when_its_predicate_is_true),
	CASE(a_dead_owner_throws_until_repaired<std::lock_guard, monitor>),
	CASE(a_dead_owner_throws_until_repaired<std::unique_lock, rwlock>),
	CASE(a_dead_owner_throws_until_repaired<std::shared_lock, rwlock>),
	CASE(a_death_during_a_wait_throws_and_the_guard_leaves),
};

int main()
{
	setlinebuf(stdout);
	printf("TAP version 13\n1..%zu\n", std::size(cases));
	for (size_t i = 0; i < std::size(cases); i++) {
		alarm(30);
		cases[i].run();
		printf("ok %zu %s\n", i + 1, cases[i].name);
	}
}
