/* SPDX-License-Identifier: GPL-2.0 */
/*
 * All that a suite needs to include:
 *
 *	FIXTURE_FOR_EACH_API(monitor);
 *
 *	TEST_F(monitor, admits_one_at_a_time)
 *	{
 *		struct monsync *m = new_monitor(0);
 *		struct puppet *a = PROCESS("A"), *b = PROCESS("B");
 *
 *		ASSERT_EQ(0, DO(a, ENTER, m));
 *		ASSERT_TRUE(BLOCKS(b, ENTER, m));
 *		ASSERT_STATE("A | B", m);
 *		ASSERT_EQ(0, DO(a, LEAVE, m));
 *		ASSERT_EQ(0, puppet_result(b));
 *	}
 */
#ifndef SUPPORT_SUITE_H
#define SUPPORT_SUITE_H

#include <kselftest_harness.h>

#include "locks.h"
#include "objects.h"
#include "state.h"

/* The time limit of a case, in seconds. It only has to end a hang, and the debug kernel is ten times as slow. */
#undef TEST_TIMEOUT_DEFAULT
#define TEST_TIMEOUT_DEFAULT 120

/* The harness's macros compare across signs, and leave parameters unused. */
#pragma GCC diagnostic ignored "-Wsign-compare"
#pragma GCC diagnostic ignored "-Wunused-parameter"

#define ASSERT_STATE(expected, obj) ASSERT_STREQ(expected, state_of(obj))

#define AWAIT_STATE(expected, obj) do {					\
	if (!eventually(!strcmp(expected, state_of(obj))))		\
		ASSERT_STATE(expected, obj);				\
} while (0)

/* A deadline that is meant to pass. */
#define SOON monsync_after_ms(2)

/* Declares a fixture, but none of its variants. New puppets alternate between the variant's two APIs. */
#define PUPPET_FIXTURE(name)						\
	FIXTURE(name) { int turn; };					\
	FIXTURE_VARIANT(name) { enum api api[2]; };			\
	FIXTURE_SETUP(name) {}						\
	FIXTURE_TEARDOWN(name) { puppets_end(); }			\
	struct needs_a_semicolon

#define API_VARIANT(name, label, first, second)				\
	FIXTURE_VARIANT_ADD(name, label) { { first, second } };		\
	struct needs_a_semicolon

#define FIXTURE_FOR_LIBRARY(name)					\
	PUPPET_FIXTURE(name);						\
	API_VARIANT(name, library, LIBRARY, LIBRARY);			\
	struct needs_a_semicolon

#define FIXTURE_FOR_BOTH_APIS(name)					\
	FIXTURE_FOR_LIBRARY(name);					\
	API_VARIANT(name, ioctls, IOCTLS, IOCTLS);			\
	struct needs_a_semicolon

#define FIXTURE_FOR_EACH_API(name)					\
	FIXTURE_FOR_BOTH_APIS(name);					\
	API_VARIANT(name, mixed, LIBRARY, IOCTLS);			\
	struct needs_a_semicolon

/* For tests of these fixtures. PROCESS() and THREAD() create a puppet. ME() makes a call in the test itself. */
#define PROCESS(name)	puppet_process(name, variant->api[self->turn++ % 2])
#define THREAD(name)	puppet_thread(name, variant->api[self->turn++ % 2])
#define ME(...)		perform(variant->api[1], CALL(__VA_ARGS__))

#endif
