/* SPDX-License-Identifier: MIT */
/* Objects with an undo log. Their data starts with a number, which the tests change and roll back. */
#ifndef SUPPORT_UNDO_H
#define SUPPORT_UNDO_H

#include "ops.h"

#define LOGGED_DATA	256
#define LOGGED_UNDO	128

struct monsync *new_logged(typeof(monsync_monitor_open) *open, unsigned int flags);

uint32_t value_of(struct monsync *obj);

/* Saves the number in the undo log and, if the save succeeds, sets the number to @value. */
int change(struct monsync *obj, uint32_t value);

/* DO(p, CHANGE(obj, 7)) and DO(p, ROLLBACK(obj)), which use the library in any puppet. */
#define CHANGE(object, value)	FUNCTION, object, value, .function = call_change
#define ROLLBACK(object)	FUNCTION, object, .function = call_rollback

int call_change(const struct call *call);
int call_rollback(const struct call *call);

#endif
