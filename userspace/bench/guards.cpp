// SPDX-License-Identifier: MIT
// The C++ interface against the standard library's, in the rows and the unit of calls.c.
#include <algorithm>
#include <chrono>
#include <cstdio>
#include <monsync.hpp>
#include <mutex>
#include <shared_mutex>

template <class Operation> static double each(Operation operation)
{
	double least = 1e18;

	for (int round = 0; round < 9; round++) {
		auto start = std::chrono::steady_clock::now();

		for (int i = 0; i < 100; i++)
			operation();
		std::chrono::duration<double, std::nano> took = std::chrono::steady_clock::now() - start;
		least = std::min(least, took.count() / 100);
	}
	return least;
}

// Runs one operation on our locks, and then on the standard ones.
template <class Ours, class Theirs, class Operation>
static void row(const char *work, Ours &&ours, Theirs &&theirs, Operation operation)
{
	double our = each([&] { operation(ours); }), their = each([&] { operation(theirs); });
	double target = 2 + 100 / their;

	std::printf("| %s | %.2f | %.2f%s | %.0f / %.0f |\n", work, our / their, target,
		    our / their > target ? " **miss**" : "", our, their);
}

int main()
{
	monsyncpp::monitor monitors[2] = { monsyncpp::monitor(nullptr), monsyncpp::monitor(nullptr) };
	monsyncpp::rwlock rwlock(nullptr);
	std::recursive_mutex mutexes[2];
	std::shared_mutex shared;

	std::puts("\n### Single calls in C++\n\n| Work | Ratio | Target | instructions |\n| --- | ---: | ---: | ---: |");
	row("lock_guard", monitors, mutexes, [](auto &locks) { std::lock_guard guard(locks[0]); });
	row("scoped_lock of two", monitors, mutexes, [](auto &locks) { std::scoped_lock guard(locks[0], locks[1]); });
	row("shared_lock", rwlock, shared, [](auto &lock) { std::shared_lock guard(lock); });
	row("unique_lock, trying", rwlock, shared, [](auto &lock) { std::unique_lock guard(lock, std::try_to_lock); });
}
