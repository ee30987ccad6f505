// SPDX-License-Identifier: MIT
/* The handle's methods for members and barriers. inspect.c lists the members. */
#include "binding.h"

PyObject *handle_enroll(struct handle *self, PyObject *role)
{
	uint32_t value;

	return to_u32(role, &value) ? number_or_raise(monsync_enroll(self->obj, value)) : NULL;
}

PyObject *handle_resign(struct handle *self, PyObject *unused)
{
	return none_or_raise(monsync_resign(self->obj));
}

PyObject *handle_forget(struct handle *self, PyObject *number)
{
	uint32_t value;

	return to_u32(number, &value) ? none_or_raise(monsync_forget(self->obj, value)) : NULL;
}

static int wait_at(void *barrier, uint64_t deadline)
{
	return monsync_barrier_wait(barrier, deadline);
}

PyObject *handle_barrier_wait(struct handle *self, PyObject *seconds)
{
	uint64_t timeout;
	int ret;

	if (!to_timeout(seconds, &timeout))
		return NULL;
	ret = call_blocking(wait_at, self->obj, deadline_after(timeout));
	return ret < 0 ? raise_result(ret, NULL) : PyBool_FromLong(ret);
}

PyObject *handle_barrier_reset(struct handle *self, PyObject *unused)
{
	return none_or_raise(monsync_barrier_reset(self->obj));
}
