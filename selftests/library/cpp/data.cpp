// SPDX-License-Identifier: MIT
/* Transactions, queues and sets. */
#include <csignal>

#include "cases.hpp"

struct accounts {
	int mine, yours;
};

static_assert(!std::is_constructible_v<transaction, monitor &>);

template <class Object>
static void a_transaction_commits_only_if_its_function_returns()
{
	Object bank(nullptr, 0, with(0, sizeof(accounts), 256));
	accounts &money = bank.template data<accounts>();
	auto half = [&](transaction &change) { return change.save(money.mine) -= 10; };

	must(bank.atomically([&](transaction &change) { change.save(money.yours) -= half(change); }));
	must(!bank.atomically([&](transaction &change) { return half(change) > 0; }));
	must(throws<int>([&] { bank.atomically([&](transaction &change) { throw half(change); }); }));
	std::thread([&] {
		bank.atomically([&](transaction &change) {
			half(change);
			pthread_cancel(pthread_self());
			pause();
		});
	}).join();
	must(money.mine == -10 && money.yours == 10 && !bank.info().holders && !bank.info().deaths);
	must(bank.atomically([&](transaction &change) { return change.save(money.mine) = 0; }) == 0 && !money.mine);
}

template <template <class> class Guard, class Object>
static void a_log_is_the_default_repair()
{
	Object bank(nullptr, 0, with(0, sizeof(int), 256));
	int &money = bank.template data<int>();

	must(in_child([&] {
		bank.atomically([&](transaction &change) {
			change.save(money) = 1;
			raise(SIGKILL);
		});
	}) == SIGKILL);
	must(money == 1);
	Guard<Object> guard(bank);

	must(money == 0 && bank.info().consistent);
}

static void a_transaction_that_an_inner_one_has_undone_does_not_commit_its_rest()
{
	monitor bank(nullptr, MONSYNC_RECURSIVE, with(0, sizeof(accounts), 256));
	accounts &money = bank.data<accounts>();

	must(throws<std::system_error>([&] {
		bank.atomically([&](transaction &outer) {
			outer.save(money).mine -= 10;
			bank.atomically([](transaction &) { return false; });
			money.yours += 10;
		});
	}, "inner transaction"));
	must(!money.mine && !money.yours);
}

static void a_save_that_fails_says_why_and_rolls_back()
{
	monitor plain(nullptr, 0, with(0, 8)), bank(nullptr, 0, with(0, 1024, 64));
	int &money = bank.data<int>(), outside = 0;

	must(throws<std::system_error>([&] { plain.atomically([](transaction &) {}); }, "no undo log"));
	must(throws<std::system_error>([&] {
		bank.atomically([&](transaction &change) { change.save(outside); });
	}, "not inside"));
	must(throws<std::system_error>([&] {
		bank.atomically([&](transaction &change) {
			change.save(money) = 1;
			change.save(&money, 1024);
		});
	}, "log is full"));
	must(!money && !plain.info().holders && !bank.info().holders);
}

static void owner_died_says_how_to_go_on()
{
	monitor bare(nullptr), logged(nullptr, 0, with(0, 1024, 8));

	must(!in_child([&] {
		std::lock(bare, logged);
		must(throws<std::system_error>([&] { logged.save(logged.data<char[1024]>()); }));
	}));
	must(throws<owner_died>([&] { logged.lock(); }, "incomplete"));
	must(throws<owner_died>([&] { bare.lock(); }, "on_owner_died()"));
	bare.on_owner_died([] {});
	must(std::unique_lock(bare).owns_lock());
}

static void a_queue_carries_any_bytes_in_order()
{
	const std::string messages[] = { "one", "", std::string("a\0b", 3), std::string(999, 'x') };
	queue box(nullptr, 0, with(0, 1040));
	std::thread producer([&] {
		for (const std::string &message : messages)
			box.put(message);
	});

	for (const std::string &message : messages)
		must(box.get() == message);
	producer.join();
}

static void a_queue_that_is_full_or_empty_times_out()
{
	queue box(nullptr, 0, with(0, 128));
	const std::string longest(box.info().largest, 'x');

	must(!box.try_get() && !box.try_get_for(1ms));
	must(throws<std::system_error>([&] { box.put(longest + "x"); }, "longer than"));
	must(box.try_put(longest) && box.info().messages == 1);
	must(!box.try_put("") && !box.try_put_until("", std::chrono::steady_clock::now() + 1ms));
	must(box.try_get_until(std::chrono::system_clock::now()) == longest);
}

static void a_peek_is_a_copy_and_tells_of_a_death()
{
	rwlock bank(nullptr, MONSYNC_PEEKABLE, with(0, sizeof(accounts)));

	bank.data<accounts>() = { 1, -1 };
	must(bank.peek<accounts>().yours == -1);
	{
		std::lock_guard guard(bank);

		std::thread([&] { must(!bank.try_peek_for<accounts>(1ms)); }).join();
	}
	must(!in_child([&] { bank.lock(); }));
	must(throws<owner_died>([&] { (void)bank.peek<int>(); }));
	must(throws<std::length_error>([&] { (void)bank.peek<long double>(); }));
	must(throws<std::system_error>([] { (void)monitor(nullptr, 0, with(0, 4)).peek<int>(); }, "peekable"));
}

static void a_slot_sends_nothing_unless_it_is_committed()
{
	queue jobs = new_slots();

	must(jobs.reserve().size() == 8);
	slot first = jobs.reserve(), second = jobs.reserve();

	must(!jobs.try_reserve_for(1ms) && !jobs.try_claim_for(1ms));
	memcpy(second.data(), "job", 3);
	must(throws<std::system_error>([&] { second.commit(9); }));
	slot(std::move(second)).commit(3);
	must(jobs.take([](message &job) { must(job.view() == "job"); }) && jobs.info().reserved_slots == 1);
	jobs.shutdown();
	must(throws<std::system_error>([&] { first.commit(0); }) && !jobs.claim());
	must(throws<std::system_error>([] { (void)queue(nullptr).claim(); }, "no slots"));
}

static void a_job_is_done_only_if_its_function_returns()
{
	queue jobs = new_slots();

	jobs.put("job");
	must(throws<int>([&] { jobs.take([](message &) { throw 1; }); }));
	must(in_child([&] { jobs.take([](message &) { raise(SIGKILL); }); }) == SIGKILL);
	must(jobs.take([](message &) { return false; }));
	must(jobs.try_take_for(1s, [](message &job) { job.put_back(); }));
	std::thread([&] {
		jobs.take([](message &) {
			pthread_cancel(pthread_self());
			pause();
		});
	}).join();
	jobs.shutdown();
	must(jobs.take([](message &job) { must(job.deliveries() == 5); }));
	must(!jobs.take([](message &) { must(false); }) && !jobs.info().used);
}

static void a_claimed_message_is_done_only_by_done()
{
	queue jobs = new_slots();
	std::vector<message> pool;

	jobs.put("one");
	jobs.put("two");
	pool.push_back(*jobs.claim());
	pool.push_back(*jobs.reopen().claim());
	must(jobs.slots_in_hand().size() == 2);
	std::thread([&] { pool.front().done(); }).join();
	pool.clear();
	must(jobs.get() == "two" && !jobs.info().used);
}

static lock_set new_table()
{
	monsync_attr attr = {};

	attr.count = 1000;
	return lock_set(nullptr, 0, attr);
}

static void the_locks_of_a_set_are_apart()
{
	lock_set table = new_table();
	auto written = table[1], read = table[999];
	std::lock_guard writing(written);
	std::shared_lock reading(read);

	std::thread([&] {
		auto other = table[2];

		must(!written.try_lock_shared() && !read.try_lock_for(1ms));
		must(std::shared_lock(read, 0s).owns_lock());
		must(std::unique_lock(other, 0s).owns_lock());
	}).join();
	must(throws<std::system_error>([&] { table[table.size()].lock(); }, "index"));
}

static void a_set_repairs_one_lock_at_a_time()
{
	lock_set table = new_table();
	auto first = table[7], second = table[8];
	uint32_t repaired = 0;

	std::thread([&] { std::lock(first, second); }).join();
	must(throws<owner_died>([&] { first.lock(); }, "lock 7"));
	must(table.inconsistent() == (std::vector<uint32_t>{ 7, 8 }));
	table.on_owner_died([](uint32_t) { return false; });
	must(throws<owner_died>([&] { first.lock_shared(); }));
	table.on_owner_died([&](uint32_t index) { repaired = index; });
	must(std::shared_lock(first).owns_lock() && repaired == 7 && !table.info().consistent);
	must(std::unique_lock(second).owns_lock() && repaired == 8 && table.info().consistent);
}

static void each_lock_of_a_set_has_a_log()
{
	monsync_attr attr = with(0, sizeof(accounts), 64);

	attr.count = 2;
	lock_set bank(nullptr, 0, attr);
	accounts &money = bank.data<accounts>();
	auto mine = bank[0], yours = bank[1];

	must(yours.atomically([&](transaction &outer) {
		outer.save(money.yours) = 1;
		return !mine.atomically([&](transaction &inner) { return inner.save(money.mine) = 1, false; });
	}));
	must(money.mine == 0 && money.yours == 1);
	must(in_child([&] {
		mine.atomically([&](transaction &change) {
			change.save(money.mine) = 2;
			raise(SIGKILL);
		});
	}) == SIGKILL);
	must(std::shared_lock(mine).owns_lock() && money.mine == 0 && bank.info().consistent);
}

static const bool added = add_cases({
	CASE(a_transaction_commits_only_if_its_function_returns<monitor>),
	CASE(a_transaction_commits_only_if_its_function_returns<rwlock>),
	CASE(a_log_is_the_default_repair<std::lock_guard, monitor>),
	CASE(a_log_is_the_default_repair<std::shared_lock, rwlock>),
	CASE(a_transaction_that_an_inner_one_has_undone_does_not_commit_its_rest),
	CASE(owner_died_says_how_to_go_on),
	CASE(a_save_that_fails_says_why_and_rolls_back),
	CASE(a_queue_carries_any_bytes_in_order),
	CASE(a_queue_that_is_full_or_empty_times_out),
	CASE(a_peek_is_a_copy_and_tells_of_a_death),
	CASE(a_slot_sends_nothing_unless_it_is_committed),
	CASE(a_job_is_done_only_if_its_function_returns),
	CASE(a_claimed_message_is_done_only_by_done),
	CASE(the_locks_of_a_set_are_apart),
	CASE(a_set_repairs_one_lock_at_a_time),
	CASE(each_lock_of_a_set_has_a_log),
});
