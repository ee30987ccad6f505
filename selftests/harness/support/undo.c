// SPDX-License-Identifier: MIT
#include "objects.h"
#include "undo.h"

struct monsync *new_logged(typeof(monsync_monitor_open) *open, unsigned int flags)
{
	struct monsync_attr attr = { .data_size = LOGGED_DATA, .undo_size = LOGGED_UNDO };
	struct monsync *obj;

	must(!open(&obj, NULL, flags, &attr));
	return obj;
}

uint32_t value_of(struct monsync *obj)
{
	return *(uint32_t *)monsync_data(obj, NULL);
}

int change(struct monsync *obj, uint32_t value)
{
	uint32_t *number = monsync_data(obj, NULL);
	int err = monsync_save(obj, number, sizeof(*number));

	if (!err)
		*number = value;
	return err;
}

int call_change(const struct call *call)
{
	return change(call->obj, call->n);
}

int call_rollback(const struct call *call)
{
	return monsync_rollback(call->obj);
}
