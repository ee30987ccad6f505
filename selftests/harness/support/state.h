/* SPDX-License-Identifier: MIT */
/* Which puppets hold an object, and which wait for it. */
#ifndef SUPPORT_STATE_H
#define SUPPORT_STATE_H

#include "puppet.h"

/*
 * Describes an object as text: the holders by name, a bar, and the waiters in order. In "A B | C! D E@7",
 * A and B are holders, C is on the urgent queue, D waits for the object, and E waits for condition 7.
 * "A*2" has or wants two tokens, and "A#5" has or wants lock 5 of a set. "me" is the caller, "?" is any
 * other task that is not a puppet, and "" is an idle object. The next call overwrites the text.
 */
const char *state_of(struct monsync *obj);

/* Starts a call, by default with no deadline. Returns true once the call blocks, or false if it returns. */
bool puppet_blocks(struct puppet *p, struct call call);

#define BLOCKS(p, ...) puppet_blocks(p, CALL(__VA_ARGS__))

/* Makes @p enter a free monitor and wait on @cond with no deadline. */
bool puppet_waits_on(struct puppet *p, struct monsync *monitor, unsigned int cond);

/* Waits until every waiter of @obj has waited long enough to qualify for a handoff. */
bool await_impatience(struct monsync *obj);

/*
 * Releases the lock and at once tries to take it again. Returns true if the attempt fails because the lock
 * is reserved for a woken handoff waiter.
 *
 * The module skips a handoff waiter that gets no CPU, and the host can stall a virtual CPU at any time. So
 * an attempt that succeeds only after that timeout proves nothing. It is undone, and also counts as true.
 */
bool is_reserved_for_handoff(enum api api, struct call release, struct call take);

#endif
