// SPDX-License-Identifier: MIT
/* Other ways to get a handle, and acquiring several objects at once. */
#include "cases.hpp"

static void a_read_only_handle_can_peek_and_inspect()
{
	monitor writer(own_name(), MONSYNC_CREATE | MONSYNC_TEMPORARY | MONSYNC_PEEKABLE, with(0, sizeof(int)));
	monitor reader(own_name(), MONSYNC_READ_ONLY);

	writer.data<int>() = 7;
	must(reader.peek<int>() == 7);
	must(throws<std::system_error>([&] { reader.lock(); }, "read-only"));
	must(throws<std::system_error>([] { rwlock(own_name(), MONSYNC_READ_ONLY); }, "another kind"));
	must(throws<std::system_error>([] { monitor(own_name(), MONSYNC_READ_ONLY, with(0, 8)); },
				       "another data_size"));
	must(throws<std::system_error>([] { queue(own_name(), MONSYNC_READ_ONLY); }, "not a queue"));
	std::lock_guard inside(writer);

	must(reader.parties().size() == 1 && reader.parties()[0].pid == getpid() && reader.last_deadlock().empty());
}

static void a_descriptor_becomes_an_object_of_its_own_kind()
{
	semaphore sem(3);
	queue jobs = new_slots();
	int fd = dup(sem.fd());

	must(throws<std::system_error>([&] { monitor::from_fd(fd); }, "another kind"));
	semaphore::from_fd(fd).down(2);
	must(sem.info().value == 1 && fcntl(fd, F_GETFD) < 0);
	queue::from_fd(dup(jobs.fd())).put("job");
	must(jobs.get() == "job");
	must(throws<std::system_error>([] { lock_set::from_fd(STDOUT_FILENO); }, "not that of a monsync object"));
}

static void a_lock_can_be_downgraded_and_upgraded()
{
	rwlock lock(nullptr), other = lock.reopen();
	std::unique_lock guard(lock);

	lock.downgrade();
	{
		std::shared_lock reading(other);

		must(!lock.try_upgrade());
	}
	must(lock.try_upgrade() && !other.try_lock_shared());
}

static void any_takes_the_first_that_is_free()
{
	semaphore none(0), two(2);
	monitor lock(nullptr);

	{
		holds held = acquire_any({ none, { two, 2 }, lock });

		must(held.index() == 1 && !two.info().value && !lock.info().holders);
		must(!try_acquire_any_for({ none, two }, 1ms));
	}
	must(two.info().value == 2);
	must(throws<std::system_error>([&] { (void)acquire_any({ lock, lock }); }, "twice"));
}

static void all_takes_every_one_and_repairs_first()
{
	monsync_attr attr = {};

	attr.count = 4;
	lock_set set(nullptr, 0, attr);
	monitor lock(nullptr);
	rwlock rates(nullptr);
	const std::vector<wanted> list = { lock, wanted::shared(rates), set[1], wanted::shared(set[2]) };

	must(!in_child([&] { rates.lock(); }));
	must(throws<owner_died>([&] { (void)acquire_all(list); }) && !lock.info().holders && !set.info().holders);
	rates.on_owner_died([] {});
	holds held = acquire_all(list);

	must(rates.info().consistent && rates.parties()[0].op == MONSYNC_READ);
	must(lock.info().holders == 1 && set.info().holders == 2);
}

static const bool added = add_cases({
	CASE(a_read_only_handle_can_peek_and_inspect),
	CASE(a_descriptor_becomes_an_object_of_its_own_kind),
	CASE(a_lock_can_be_downgraded_and_upgraded),
	CASE(any_takes_the_first_that_is_free),
	CASE(all_takes_every_one_and_repairs_first),
});
