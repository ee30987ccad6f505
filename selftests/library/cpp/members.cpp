// SPDX-License-Identifier: MIT
/* Members, barriers, and lowering a limit. */
#include <csignal>

#include "cases.hpp"

template <class Call>
static bool tells_of_a_loss(Call call)
{
	try {
		call();
	} catch (const std::system_error &error) {
		return error.code() == std::errc::connection_reset;
	}
	return false;
}

static void a_wait_tells_of_a_lost_member_until_it_is_forgotten()
{
	monitor room(nullptr);

	must(room.enroll() == 0 && room.enroll() == 0);
	must(in_child([&] { room.enroll(), raise(SIGKILL); }) == SIGKILL);
	std::lock_guard guard(room);

	must(tells_of_a_loss([&] { room.wait(condition_id(0)); }));
	must(room.lost() == std::vector<uint32_t>{ 1 } && room.info().holders == 1);
	must(room.members().size() == 2 && room.members()[1].status == SIGKILL);
	room.forget(1);
	must(room.wait_for(condition_id(0), 1ms) == std::cv_status::timeout);
	must(throws<std::system_error>([&] { room.forget(1); }));
	room.resign();
	must(room.members().empty() && throws<std::system_error>([&] { room.resign(); }));
}

static void a_queue_is_emptied_before_it_tells_of_a_lost_producer()
{
	queue jobs = new_slots();

	must(throws<std::system_error>([&] { jobs.enroll(); }, "role"));
	must(!in_child([&] { jobs.enroll(MONSYNC_PRODUCER), jobs.put("last"); }));
	must(jobs.get() == "last" && tells_of_a_loss([&] { (void)jobs.get(); }));
	must(jobs.enroll(MONSYNC_PRODUCER) == 0 && jobs.lost().empty());
}

static void a_barrier_breaks_at_a_death_and_can_be_reset()
{
	barrier meeting(2);
	bool other_was_last = false;

	must(!meeting.try_wait_for(1ms) && !meeting.try_wait_until(std::chrono::steady_clock::now()));
	must(in_child([&] { meeting.enroll(), raise(SIGKILL); }) == SIGKILL);
	must(tells_of_a_loss([&] { meeting.wait(); }));
	meeting.reset();
	std::thread other([&] { other_was_last = meeting.wait(); });
	const bool was_last = meeting.wait();

	other.join();
	must(was_last != other_was_last);
	must(throws<std::system_error>([] { barrier(0); }, "count"));
	must(throws<std::system_error>([] { barrier(1ull << 32 | 2); }, "count"));
}

static void a_limit_is_lowered_without_waiting()
{
	semaphore builds(3);

	{
		std::lock_guard guard(builds);

		builds.reduce(3);
		must(builds.info().owed == 1 && throws<std::system_error>([&] { builds.reduce(); }));
	}
	must(!builds.value() && !builds.info().owed);
}

static const bool added = add_cases({
	CASE(a_wait_tells_of_a_lost_member_until_it_is_forgotten),
	CASE(a_queue_is_emptied_before_it_tells_of_a_lost_producer),
	CASE(a_barrier_breaks_at_a_death_and_can_be_reset),
	CASE(a_limit_is_lowered_without_waiting),
});
