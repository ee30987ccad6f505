/* SPDX-License-Identifier: MIT */
/* Helpers that create a deadlock and find its victim. The module may choose any waiter in the cycle. */
#ifndef SUPPORT_DEADLOCKS_H
#define SUPPORT_DEADLOCKS_H

#include "puppet.h"

#define CAST(...) ((struct puppet *[]){ __VA_ARGS__, NULL })

/* Returns the entry of @cast for a puppet whose call has returned, or NULL if all are still blocked. */
struct puppet **first_to_return(struct puppet **cast);

/*
 * Ends each puppet as its call returns, which unblocks the next puppet. Returns the victim, provided that
 * the first call failed with -EDEADLK and every other call succeeded.
 */
struct puppet *sole_victim(struct puppet **cast);

/* Makes @p enter @held and then start to enter @wanted. */
void hold_and_enter(struct puppet *p, struct monsync *held, struct monsync *wanted);

/*
 * Creates a new deadlock and waits until the module breaks it. By then, the deadlock detector has also
 * examined every thread that went to sleep earlier.
 */
void outlast_a_search(void);

#endif
