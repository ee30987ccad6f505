/* SPDX-License-Identifier: MIT */
/* Each version of the library, side by side in one program. */
#ifndef RELEASE_RELEASED_H
#define RELEASE_RELEASED_H

#include <dlfcn.h>

#include "support/puppet.h"

struct library {
	const char *version;
	void *code;
};

/* IN(library, monsync_enter) is its own copy of a function, or NULL if it has none. */
#define IN(library, function) ((typeof(function) *)dlsym((library)->code, #function))

const struct library *todays_library(void);

/* Those that have @function, up to one with no code. There is at least one. */
const struct library *releases_with(const char *function);

#define for_each_release_with(each, function) \
	for (const struct library *each = releases_with(#function); each->code; each++)

/* A process that has opened @name with @library, and makes every call on it through that. */
struct puppet *puppet_using(const struct library *library, const char *label, const char *name);

/*
 * DO(p, OWN(ENTER, obj)) and BLOCKS(p, OWN(DOWN, obj, 1)), for such a puppet. @obj is
 * the test's handle of the same object. OWN_CALL() is for a function of the test's,
 * which finds the puppet's library and handle in these two.
 */
#define OWN(op, ...) FUNCTION, __VA_ARGS__, .what = op, .function = call_own_library
#define OWN_CALL(callee, ...) FUNCTION, __VA_ARGS__, .function = callee

extern const struct library *own_library;
extern struct monsync *own_handle;

int call_own_library(const struct call *call);

#endif
