/* SPDX-License-Identifier: MIT */
/* Helpers that create objects, inspect them, and wait for them to reach a state. */
#ifndef SUPPORT_OBJECTS_H
#define SUPPORT_OBJECTS_H

#include <monsync.h>
#include <stdbool.h>

/* How long to wait for an event that must happen. This is shorter than the harness's own time limit. */
#define PATIENCE_MS 20000

/* Aborts, and so fails the test, if a step that is not under test goes wrong. */
#define must(ok) ((ok) ? (void)0 : give_up(__FILE__, __LINE__, #ok))
_Noreturn void give_up(const char *file, int line, const char *what);

/* Polls @condition until it is true, for at most PATIENCE_MS, and returns its last value. */
#define eventually(condition) ({					\
	uint64_t limit_ = monsync_after_ms(PATIENCE_MS);		\
	bool met_;							\
									\
	do {								\
		met_ = (condition);					\
	} while (!met_ && pause_before(limit_));			\
	met_;								\
})
bool pause_before(uint64_t deadline);

/* Returns an object name that no other running process uses. */
const char *own_name(void);

/* Zeroed memory that stays shared across fork(). */
void *shared_memory(size_t size);

struct monsync *new_monitor(unsigned int flags);
struct monsync *new_sem(unsigned int flags, uint32_t value, uint32_t max);
struct monsync *new_rwlock(unsigned int flags);
struct monsync *new_set(unsigned int flags, uint32_t count);
struct monsync *new_barrier(uint32_t parties);

/* Opens another handle of a named object. @flags are passed to monsync_open(). */
struct monsync *open_named(const char *name, unsigned int flags);

struct monsync_info info_of(struct monsync *obj);
bool await_holders(struct monsync *obj, uint32_t count);
bool await_waiters(struct monsync *obj, uint32_t count);

#endif
