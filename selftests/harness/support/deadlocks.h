/* SPDX-License-Identifier: MIT */
/* Making a cycle of waiters, and finding who loses. The module may choose any of them. */
#ifndef SUPPORT_DEADLOCKS_H
#define SUPPORT_DEADLOCKS_H

#include "puppet.h"

#define CAST(...) ((struct puppet *[]){ __VA_ARGS__, NULL })

/* Where in @cast is one whose call has returned; NULL if none has. */
struct puppet **first_to_return(struct puppet **cast);

/*
 * Ends each puppet as its call returns, which lets the next one go on. Returns
 * the victim, if the first call lost with -EDEADLK and every other succeeded.
 */
struct puppet *sole_victim(struct puppet **cast);

/* Holds one monitor and starts to enter another. */
void hold_and_enter(struct puppet *p, struct monsync *held, struct monsync *wanted);

/* By the time that a new deadlock is broken, those who slept earlier have been looked at. */
void outlast_a_search(void);

#endif
