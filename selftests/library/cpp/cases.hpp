/* SPDX-License-Identifier: MIT */
/* What the C++ cases share. A failed check aborts, which fails the suite. */
#ifndef CPP_CASES_HPP
#define CPP_CASES_HPP

#include <monsync.hpp>

#include <cstring>
#include <shared_mutex>
#include <sys/wait.h>
#include <thread>

extern "C" {
#define _Noreturn [[noreturn]]
#include "support/objects.h"
}

using namespace monsyncpp;
using namespace std::chrono_literals;

struct test_case {
	const char *name;
	void (*run)();
};

#define CASE(...) { #__VA_ARGS__, __VA_ARGS__ }

/* Each file registers its cases with this, before main() runs. */
bool add_cases(std::initializer_list<test_case> cases);

template <class Error, class Call>
bool throws(Call call, const char *text = "")
{
	try {
		call();
	} catch (const Error &error) {
		if constexpr (std::is_base_of_v<std::exception, Error>)
			return strstr(error.what(), text);
		return true;
	}
	return false;
}

inline monsync_attr with(uint32_t value, uint64_t data_size, uint64_t undo_size = 0)
{
	monsync_attr attr = {};

	attr.value = value;
	attr.data_size = data_size;
	attr.undo_size = undo_size;
	return attr;
}

inline queue new_slots(uint32_t count = 2)
{
	monsync_attr attr = {};

	attr.count = count;
	attr.message_size = 8;
	return queue(nullptr, 0, attr);
}

/* Runs @call in a child, and returns its wait status. */
template <class Call>
int in_child(Call call)
{
	pid_t pid = fork();
	int status;

	if (!pid) {
		call();
		_exit(0);
	}
	must(waitpid(pid, &status, 0) == pid);
	return status;
}

#endif
