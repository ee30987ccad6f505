// SPDX-License-Identifier: MIT
/* Group: a `with` block that holds any or all of several scopes. */
#include "binding.h"

struct group {
	PyObject ob_base;
	PyObject *scopes;	/* a tuple */
	size_t count;
	uint64_t timeout;
	int all;
	bool used, in_use;
	uint64_t held;		/* a bit for each scope */
};

struct group_attempt {
	const struct group *group;
	struct monsync_item items[MONSYNC_MAX_ITEMS];
	uint64_t acquired, died;
};

static struct scope *scope_at(const struct group *self, size_t i)
{
	return (struct scope *)PyTuple_GetItem(self->scopes, (Py_ssize_t)i);
}

static int take(void *args, uint64_t deadline)
{
	struct group_attempt *attempt = args;
	size_t count = attempt->group->count, index = 0;
	int ret;

	if (attempt->group->all) {
		attempt->acquired = UINT64_MAX >> (64 - count);
		return monsync_acquire_all(attempt->items, count, deadline, &attempt->died);
	}
	ret = monsync_acquire_any(attempt->items, count, deadline, &index);
	attempt->acquired = UINT64_C(1) << index;
	attempt->died = ret == MONSYNC_OWNER_DIED ? attempt->acquired : 0;
	return ret;
}

/*
 * If scope_finish_acquire() fails for one scope, releases them all, and stores that scope's index
 * in @failed.
 */
static int finish_acquires(struct group *self, const struct group_attempt *attempt, size_t *failed)
{
	int err = 0;

	for (size_t i = 0; !err && i < self->count; i++) {
		if (attempt->acquired >> i & 1)
			err = scope_finish_acquire(scope_at(self, i), (int)(attempt->died >> i & 1));
		*failed = i;
	}
	for (size_t i = 0; err && i < self->count; i++)
		if (attempt->acquired >> i & 1 && i != *failed)
			scope_abandon(scope_at(self, i), i < *failed);
	self->held = err ? 0 : attempt->acquired;
	return err;
}

static int acquire_pinned(struct group *self)
{
	uint64_t deadline = deadline_after(self->timeout);
	struct group_attempt attempt = { .group = self };
	size_t failed = 0;
	int ret;

	for (size_t i = 0; i < self->count; i++)
		attempt.items[i] = scope_item(scope_at(self, i));
	do {
		ret = call_blocking(take, &attempt, deadline);
		if (ret >= 0)
			ret = finish_acquires(self, &attempt, &failed);
		if (ret != NEEDS_WRITER)
			return ret;
		ret = scope_repair_as_writer(scope_at(self, failed), deadline);
	} while (!ret);
	return ret;
}

static PyObject *group_enter(struct group *self, PyObject *unused)
{
	size_t pinned = 0;
	int err = RAISED;

	self->used = true;
	if (self->in_use)
		return PyErr_Format(PyExc_RuntimeError, "another block is using this group");
	while (pinned < self->count && !scope_pin(scope_at(self, pinned)))
		pinned++;
	self->in_use = true;
	if (pinned == self->count)
		err = acquire_pinned(self);
	self->in_use = !err;
	while (pinned)
		scope_unpin(scope_at(self, --pinned));
	if (err)
		return raise_result(err, NULL);
	return self->all ? Py_NewRef(Py_None) : PyLong_FromLong(__builtin_ctzll(self->held));
}

/* Every scope is left, even if one fails; the first failure is the one that is raised. */
static PyObject *group_exit(struct group *self, PyObject *const *args, Py_ssize_t count)
{
	PyObject *type = NULL, *value = NULL, *traceback = NULL;
	bool failed = count && args[0] != Py_None;

	for (size_t i = self->count; i--;) {
		if (!(self->held >> i & 1) || !scope_leave(scope_at(self, i), failed))
			continue;
		if (type)
			PyErr_Clear();
		else
			PyErr_Fetch(&type, &value, &traceback);
	}
	self->held = 0;
	self->in_use = false;
	PyErr_Restore(type, value, traceback);
	return type ? NULL : Py_NewRef(Py_None);
}

static bool are_scopes(PyObject *scopes)
{
	Py_ssize_t count = PyTuple_Size(scopes);

	for (Py_ssize_t i = 0; i < count; i++) {
		PyObject *scope = PyTuple_GetItem(scopes, i);

		if (!PyObject_TypeCheck(scope, types.scope)) {
			PyErr_Format(PyExc_TypeError, "%R is not a monitor, a semaphore or a hold",
				     scope);
			return false;
		}
		((struct scope *)scope)->used = true;
	}
	if (count && count <= MONSYNC_MAX_ITEMS)
		return true;
	PyErr_Format(PyExc_ValueError, "there must be 1 to %d objects, not %zd", MONSYNC_MAX_ITEMS,
		     count);
	return false;
}

static PyObject *group_new(PyTypeObject *type, PyObject *args, PyObject *keywords)
{
	struct group *self;
	PyObject *scopes;
	uint64_t timeout;
	int all;

	if (!PyArg_ParseTuple(args, "O!pO&", &PyTuple_Type, &scopes, &all, to_timeout, &timeout) ||
	    !are_scopes(scopes))
		return NULL;
	self = (struct group *)PyType_GenericAlloc(type, 0);
	if (!self)
		return NULL;
	self->scopes = Py_NewRef(scopes);
	self->count = (size_t)PyTuple_Size(scopes);
	self->timeout = timeout;
	self->all = all;
	return (PyObject *)self;
}

static int group_traverse(struct group *self, visitproc visit, void *arg)
{
	Py_VISIT(Py_TYPE((PyObject *)self));
	Py_VISIT(self->scopes);
	return 0;
}

static void group_dealloc(struct group *self)
{
	PyObject_GC_UnTrack(self);
	if (!self->used)
		warn_unused();
	Py_CLEAR(self->scopes);
	free_instance(self);
}

static PyMethodDef methods[] = {
	METHOD("__enter__", group_enter, METH_NOARGS, NULL),
	METHOD("__exit__", group_exit, METH_FASTCALL, NULL),
	{}
};

static PyType_Slot slots[] = {
	{ Py_tp_new, group_new },
	{ Py_tp_traverse, group_traverse },
	{ Py_tp_dealloc, group_dealloc },
	{ Py_tp_methods, methods },
	{}
};

PyType_Spec group_spec = {
	.name = "monsync._core.Group",
	.basicsize = sizeof(struct group),
	.flags = Py_TPFLAGS_DEFAULT | Py_TPFLAGS_HAVE_GC,
	.slots = slots,
};
