// SPDX-License-Identifier: MIT
/* What needs C++20: stop tokens and coroutines. */
#include <coroutine>

#include "cases.hpp"

template <class Queue>
concept takes_without_a_function = requires(Queue jobs) { jobs.take(); } ||
				   requires(Queue jobs) { jobs.try_take_for(1s); };

static_assert(!takes_without_a_function<queue>);

/* Starts @call on a thread, and requests a stop once the thread waits for @obj. */
template <class Call>
static void stop_while_waiting(monsync *obj, Call call)
{
	std::jthread worker([&](std::stop_token stop) { must(!call(stop)); });

	must(await_waiters(obj, 1));
}

static void a_stop_ends_each_wait_on_a_queue()
{
	queue jobs = new_slots(1), bytes(nullptr, 0, with(0, 48));

	for (queue *q : { &jobs, &bytes }) {
		monsync *obj = monsync_queue_monitor(q->native_handle());

		stop_while_waiting(obj, [&](auto stop) { return q->get(stop); });
		stop_while_waiting(obj, [&](auto stop) { return q->try_get_for(stop, 1h); });
		q->put("full");
		stop_while_waiting(obj, [&](auto stop) { return q->put(stop, "more"); });
		must(q->get() == "full");
	}
	monsync *obj = monsync_queue_monitor(jobs.native_handle());

	stop_while_waiting(obj, [&](auto stop) { return jobs.claim(stop); });
	stop_while_waiting(obj, [&](auto stop) { return jobs.take(stop, [](message &) {}); });
	jobs.put("full");
	stop_while_waiting(obj, [&](auto stop) { return jobs.reserve(stop); });
}

static void a_worker_with_a_stop_token_works_until_the_stop_or_the_end()
{
	queue jobs = new_slots();
	std::stop_source source;
	int total = 0;
	std::thread worker([&] {
		while (jobs.take(source.get_token(), [&](message &job) { total += job.view()[0]; }))
			;
	});

	for (int i = 0; i < 100; i++)
		must(jobs.put(source.get_token(), "\1"));
	jobs.shutdown();
	worker.join();
	must(total == 100);

	jobs = new_slots();
	must(!jobs.try_claim_for(source.get_token(), 1ms));
	jobs.put("job");
	source.request_stop();
	must(!jobs.claim(source.get_token()) && jobs.info().messages == 1);
}

static void a_stop_ends_a_condition_wait_inside_the_monitor()
{
	for (unsigned int flags : { 0, +MONSYNC_RECURSIVE, +MONSYNC_ANY_THREAD }) {
		monitor box(nullptr, flags);
		int letter = 0;
		std::jthread reader([&](std::stop_token stop) {
			std::unique_lock outer(box), inner(box, std::defer_lock);

			if (flags == MONSYNC_RECURSIVE)
				inner.lock();
			must(box.wait_for(stop, 1, 1ms) == std::cv_status::timeout);
			must(box.wait(stop, 0, [&] { return letter++ > 1; }));
			letter = -1;
			must(!box.wait(stop, 0, [] { return false; }) && box.info().holders == 1);
		});

		must(eventually((std::lock_guard(box), box.signal(0), letter == -1)));
	}
}

static void a_stoppable_wait_is_told_of_a_death()
{
	monitor box(nullptr);
	bool repaired = false;

	box.on_owner_died([&] { repaired = true; });
	std::jthread reader([&](std::stop_token stop) {
		std::lock_guard inside(box);

		must(box.wait(stop, 0, [&] { return repaired; }));
	});

	must(await_waiters(box.native_handle(), 1));
	std::thread([&] { box.lock(); }).join();
	reader.join();
}

struct task {
	struct promise_type {
		task get_return_object() { return { std::coroutine_handle<promise_type>::from_promise(*this) }; }
		std::suspend_never initial_suspend() { return {}; }
		std::suspend_always final_suspend() noexcept { return {}; }
		void return_void() {}
		void unhandled_exception() {}
	};

	std::coroutine_handle<> handle;
};

static task work_later(queue &jobs)
{
	auto job = jobs.claim();

	co_await std::suspend_always();
	job->done();
}

static void a_coroutine_that_is_destroyed_gives_its_job_back()
{
	queue jobs = new_slots();

	jobs.put("job");
	work_later(jobs).handle.destroy();
	must(jobs.info().messages == 1);
}

static const bool added = add_cases({
	CASE(a_stop_ends_each_wait_on_a_queue),
	CASE(a_worker_with_a_stop_token_works_until_the_stop_or_the_end),
	CASE(a_stop_ends_a_condition_wait_inside_the_monitor),
	CASE(a_stoppable_wait_is_told_of_a_death),
	CASE(a_coroutine_that_is_destroyed_gives_its_job_back),
});
