/* SPDX-License-Identifier: MIT */
/* Which puppets hold an object, and which wait for it. */
#ifndef SUPPORT_STATE_H
#define SUPPORT_STATE_H

#include "puppet.h"

/*
 * The holders by name, then after a bar the waiters in order: "A B | C! D E@7".
 * C is on the urgent queue, D waits for the object, and E for condition 7.
 * "A*2" has or wants two tokens, and "A#5" lock 5 of a set. "me" is the caller,
 * "?" is a stranger, and "" is an idle object. The next call overwrites the text.
 */
const char *state_of(struct monsync *obj);

/* Starts a call, by default with no deadline. True once it waits; false if it returns. */
bool puppet_blocks(struct puppet *p, struct call call);

#define BLOCKS(p, ...) puppet_blocks(p, CALL(__VA_ARGS__))

/* Enters a free monitor, and waits on @cond with no deadline. */
bool puppet_waits_on(struct puppet *p, struct monsync *monitor, unsigned int cond);

/* Waits until each waiter of @obj has waited for longer than the module lets it be overtaken. */
bool await_impatience(struct monsync *obj);

/*
 * Releases, and at once tries to take it again. Was that refused, for the sake of a
 * woken heir? One that gets no CPU is passed over, and the host can stall a virtual
 * CPU at any time. So a try that came too late proves nothing, and is undone.
 */
bool is_reserved_for_handoff(enum api api, struct call release, struct call take);

#endif
