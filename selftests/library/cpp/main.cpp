// SPDX-License-Identifier: MIT
/* Runs the cases of the other files, and prints TAP. */
#include <cstdio>
#include <vector>

#include "cases.hpp"

static std::vector<test_case> &all_cases()
{
	static std::vector<test_case> cases;

	return cases;
}

bool add_cases(std::initializer_list<test_case> cases)
{
	all_cases().insert(all_cases().end(), cases);
	return true;
}

int main()
{
	size_t number = 0;

	setlinebuf(stdout);
	printf("TAP version 13\n1..%zu\n", all_cases().size());
	for (const test_case &test : all_cases()) {
		alarm(30);
		test.run();
		printf("ok %zu %s\n", ++number, test.name);
	}
}
