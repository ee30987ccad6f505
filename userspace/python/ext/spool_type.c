// SPDX-License-Identifier: MIT
/* Spool: spool.h for Python. Where time runs out, the result is False or None. */
#include "binding.h"

#include <unistd.h>

#include "spool.h"

struct spool_object {
	PyObject ob_base;
	struct spool spool;
	PyObject *monitor, *tasks;
};

struct call {
	struct spool *spool;
	struct spool_item item;
	uint64_t limit;
};

static int put(void *args, uint64_t deadline)
{
	struct call *call = args;

	return spool_put(call->spool, &call->item, call->limit, deadline);
}

static int get(void *args, uint64_t deadline)
{
	struct call *call = args;

	return spool_get(call->spool, &call->item, deadline);
}

static int watch(void *args, uint64_t deadline)
{
	struct call *call = args;

	return spool_watch(call->spool, call->limit, deadline);
}

static int done(void *spool, uint64_t deadline)
{
	return spool_done(spool, deadline);
}

static int join(void *spool, uint64_t deadline)
{
	return spool_join(spool, deadline);
}

static int lost(void *spool, uint64_t deadline)
{
	return spool_lost(spool, deadline);
}

static int call_with_timeout(blocking_fn *call, void *args, uint64_t timeout)
{
	return call_blocking(call, args, deadline_after(timeout) ?: SPOOL_AT_ONCE);
}

static PyObject *true_unless(int expected, int err)
{
	return err && err != expected ? raise_result(err, NULL) : PyBool_FromLong(!err);
}

static PyObject *method_put(struct spool_object *self, PyObject *args)
{
	struct call call = { .spool = &self->spool };
	uint64_t timeout;
	Py_buffer view;
	int err;

	if (!PyArg_ParseTuple(args, "y*O&O&", &view, to_u64, &call.limit, to_timeout, &timeout))
		return NULL;
	call.item = (struct spool_item){ view.buf, (size_t)view.len };
	err = call_with_timeout(put, &call, timeout);
	PyBuffer_Release(&view);
	return true_unless(-ETIMEDOUT, err);
}

static PyObject *method_get(struct spool_object *self, PyObject *seconds)
{
	struct call call = { .spool = &self->spool };
	uint64_t timeout;
	PyObject *bytes;
	int err;

	if (!to_timeout(seconds, &timeout))
		return NULL;
	err = call_with_timeout(get, &call, timeout);
	if (err)
		return none_or_raise(err == -ETIMEDOUT ? 0 : err);
	bytes = PyBytes_FromStringAndSize(call.item.bytes, (Py_ssize_t)call.item.size);
	free(call.item.bytes);
	return bytes;
}

static PyObject *method_watch(struct spool_object *self, PyObject *limit)
{
	struct call call = { .spool = &self->spool };

	if (!to_u64(limit, &call.limit))
		return NULL;
	return number_or_raise(call_blocking(watch, &call, MONSYNC_FOREVER));
}

static PyObject *method_done(struct spool_object *self, PyObject *unused)
{
	return true_unless(-ERANGE, call_blocking(done, &self->spool, MONSYNC_FOREVER));
}

static PyObject *method_join(struct spool_object *self, PyObject *seconds)
{
	uint64_t timeout;

	if (!to_timeout(seconds, &timeout))
		return NULL;
	return true_unless(-ETIMEDOUT, call_with_timeout(join, &self->spool, timeout));
}

static PyObject *method_lost(struct spool_object *self, PyObject *unused)
{
	return number_or_raise(call_blocking(lost, &self->spool, MONSYNC_FOREVER));
}

static PyObject *method_count(struct spool_object *self, PyObject *unused)
{
	return PyLong_FromUnsignedLongLong(spool_state(&self->spool)->count);
}

static PyObject *method_taken(struct spool_object *self, PyObject *unused)
{
	return PyLong_FromUnsignedLongLong(spool_state(&self->spool)->taken);
}

/* Spool(monitor, file, tasks): owns the descriptor @file on success. */
static PyObject *spool_new(PyTypeObject *type, PyObject *args, PyObject *keywords)
{
	struct spool spool = { 0 };
	struct spool_object *self;
	PyObject *monitor, *tasks;
	size_t size;

	if (!PyArg_ParseTuple(args, "O!iO", types.handle, &monitor, &spool.file, &tasks))
		return NULL;
	spool.monitor = ((struct handle *)monitor)->obj;
	spool.shared = monsync_data(spool.monitor, &size);
	if (size < sizeof(*spool.shared))
		return raise_result(-EINVAL, NULL);
	spool.front_size = size - sizeof(*spool.shared);
	if (PyObject_TypeCheck(tasks, types.handle))
		spool.tasks = ((struct handle *)tasks)->obj;
	self = (struct spool_object *)PyType_GenericAlloc(type, 0);
	if (!self)
		return NULL;
	self->spool = spool;
	self->monitor = Py_NewRef(monitor);
	self->tasks = Py_NewRef(tasks);
	return (PyObject *)self;
}

static void spool_dealloc(struct spool_object *self)
{
	close(self->spool.file);
	Py_DECREF(self->monitor);
	Py_DECREF(self->tasks);
	free_instance(self);
}

static PyMethodDef methods[] = {
	METHOD("put", method_put, METH_VARARGS, NULL),
	METHOD("get", method_get, METH_O, NULL),
	METHOD("watch", method_watch, METH_O, NULL),
	METHOD("done", method_done, METH_NOARGS, NULL),
	METHOD("join", method_join, METH_O, NULL),
	METHOD("lost", method_lost, METH_NOARGS, NULL),
	METHOD("count", method_count, METH_NOARGS, NULL),
	METHOD("taken", method_taken, METH_NOARGS, NULL),
	{}
};

static PyMemberDef members[] = {
	{ "monitor", T_OBJECT, offsetof(struct spool_object, monitor), READONLY, NULL },
	{ "file", T_INT, offsetof(struct spool_object, spool.file), READONLY, NULL },
	{ "tasks", T_OBJECT, offsetof(struct spool_object, tasks), READONLY, NULL },
	{}
};

static PyType_Slot slots[] = {
	{ Py_tp_new, spool_new },
	{ Py_tp_dealloc, spool_dealloc },
	{ Py_tp_methods, methods },
	{ Py_tp_members, members },
	{}
};

PyType_Spec spool_spec = {
	.name = "monsync._core.Spool",
	.basicsize = sizeof(struct spool_object),
	.flags = Py_TPFLAGS_DEFAULT | Py_TPFLAGS_BASETYPE,
	.slots = slots,
};
