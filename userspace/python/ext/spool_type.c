// SPDX-License-Identifier: MIT
/* Spool: spool.h for Python. Where time runs out, the result is False or None. */
#include "binding.h"

#include <unistd.h>

#include "spool.h"

#define SMALL 4096	/* an item of up to this size takes one visit to the monitor */

struct spool_object {
	PyObject ob_base;
	struct spool spool;
	PyObject *monitor;
};

struct call {
	struct spool *spool;
	struct iovec *parts;
	size_t nr_parts;
	uint64_t limit;
	struct spool_item item;
};

static int put(void *args, uint64_t deadline)
{
	struct call *call = args;

	return spool_put(call->spool, call->parts, call->nr_parts, call->limit, deadline);
}

static int get(void *args, uint64_t deadline)
{
	struct call *call = args;

	return spool_get(call->spool, &call->item, deadline);
}

/* Its first try is not to wait, and would get a timer. */
static int watch_patiently(void *args, uint64_t deadline)
{
	return deadline ? spool_watch(args, 0, deadline) : -ETIMEDOUT;
}

/* A long copy lets other threads run. */
static int call_for(size_t size, blocking_fn *function, struct call *call, uint64_t deadline)
{
	PyThreadState *thread;
	int err;

	if (size > 16 * SMALL) {
		thread = PyEval_SaveThread();
		err = function(call, MONSYNC_NOWAIT);
		PyEval_RestoreThread(thread);
		if (err != -ETIMEDOUT)
			return err;
	}
	return call_blocking(function, call, deadline);
}

static int put_list(struct call *call, PyObject *list, Py_buffer *views, uint64_t deadline)
{
	size_t got = 0, size = 0;
	int err = RAISED;

	for (; got < call->nr_parts; got++) {
		if (PyObject_GetBuffer(PyList_GetItem(list, (Py_ssize_t)got), &views[got], PyBUF_SIMPLE))
			break;
		call->parts[got] = (struct iovec){ views[got].buf, (size_t)views[got].len };
		size += (size_t)views[got].len;
	}
	if (got == call->nr_parts)
		err = call_for(size, put, call, deadline);
	while (got)
		PyBuffer_Release(&views[--got]);
	return err;
}

/* put(parts, limit, timeout) */
static PyObject *method_put(struct spool_object *self, PyObject *args)
{
	struct call call = { .spool = &self->spool };
	uint64_t timeout;
	Py_buffer *views;
	PyObject *list;
	int err;

	if (!PyArg_ParseTuple(args, "O!O&O&", &PyList_Type, &list, to_u64, &call.limit, to_timeout, &timeout))
		return NULL;
	call.nr_parts = (size_t)PyList_Size(list);
	views = PyMem_Malloc(call.nr_parts * (sizeof(*views) + sizeof(*call.parts)));
	if (!views)
		return PyErr_NoMemory();
	call.parts = (struct iovec *)(views + call.nr_parts);
	err = put_list(&call, list, views, deadline_after(timeout));
	PyMem_Free(views);
	return err && err != -ETIMEDOUT ? raise_result(err, NULL) : PyBool_FromLong(!err);
}

/* Whose memory is not touched yet. Without that memory, the caller may rather have the item's start. */
static PyObject *make_room(struct spool_item *item, bool cuts)
{
	PyObject *room = PyByteArray_FromStringAndSize(NULL, 0);

	item->cut_from = SIZE_MAX;
	if (room && PyByteArray_Resize(room, (Py_ssize_t)item->size) && cuts) {
		PyErr_Clear();
		item->cut_from = item->size;
		PyByteArray_Resize(room, SMALL);
	}
	if (PyErr_Occurred()) {
		Py_XDECREF(room);
		return NULL;
	}
	item->bytes = PyByteArray_AsString(room);
	item->capacity = (size_t)PyByteArray_Size(room);
	return room;
}

static PyObject *receive(struct call *call, bool cuts, uint64_t deadline)
{
	struct spool_item *item = &call->item;
	PyObject *room = NULL;
	char small[SMALL];
	int err;

	item->bytes = small;
	item->capacity = sizeof(small);
	while ((err = call_for(item->capacity, get, call, deadline)) == -EMSGSIZE) {
		Py_XDECREF(room);
		room = make_room(item, cuts);
		if (!room)
			return NULL;
	}
	if (!err && !room)
		return PyBytes_FromStringAndSize(small, (Py_ssize_t)item->size);
	if (!err && item->size < item->capacity && PyByteArray_Resize(room, (Py_ssize_t)item->size))
		err = RAISED;
	if (!err)
		return room;
	Py_XDECREF(room);
	return none_or_raise(err == -ETIMEDOUT ? 0 : err);
}

/* get(timeout[, receipt[, cuts]]) */
static PyObject *method_get(struct spool_object *self, PyObject *args)
{
	struct call call = { .spool = &self->spool, .item.cut_from = SIZE_MAX };
	PyObject *receipt = Py_None, *result;
	Py_buffer view = { 0 };
	uint64_t timeout;
	int cuts = false;

	if (!PyArg_ParseTuple(args, "O&|Op", to_timeout, &timeout, &receipt, &cuts) ||
	    (receipt != Py_None && PyObject_GetBuffer(receipt, &view, PyBUF_WRITABLE)))
		return NULL;
	call.item.receipt = view.len == sizeof(struct spool_receipt) ? view.buf : NULL;
	result = receive(&call, cuts, deadline_after(timeout));
	PyBuffer_Release(&view);
	return result;
}

static PyObject *method_watch(struct spool_object *self, PyObject *number)
{
	uint64_t limit;

	return to_u64(number, &limit) ? number_or_raise(spool_watch(&self->spool, limit, MONSYNC_NOWAIT)) : NULL;
}

static PyObject *method_watch_patiently(struct spool_object *self, PyObject *unused)
{
	return number_or_raise(call_blocking(watch_patiently, &self->spool, MONSYNC_FOREVER));
}

static PyObject *method_count(struct spool_object *self, PyObject *unused)
{
	return PyLong_FromUnsignedLongLong(__atomic_load_n(&self->spool.shared->state.count, __ATOMIC_ACQUIRE));
}

static PyObject *method_taken(struct spool_object *self, PyObject *unused)
{
	return PyLong_FromUnsignedLongLong(__atomic_load_n(&self->spool.shared->state.taken, __ATOMIC_ACQUIRE));
}

/* Spool(monitor, file): owns the descriptor @file on success. */
static PyObject *spool_new(PyTypeObject *type, PyObject *args, PyObject *keywords)
{
	struct spool spool = { 0 };
	struct spool_object *self;
	PyObject *monitor;
	size_t size;

	if (!PyArg_ParseTuple(args, "O!i", types.handle, &monitor, &spool.file))
		return NULL;
	spool.monitor = ((struct handle *)monitor)->obj;
	spool.shared = monsync_data(spool.monitor, &size);
	if (size < sizeof(*spool.shared))
		return raise_result(-EINVAL, NULL);
	spool.front_size = size - sizeof(*spool.shared);
	self = (struct spool_object *)PyType_GenericAlloc(type, 0);
	if (!self)
		return NULL;
	self->spool = spool;
	self->monitor = Py_NewRef(monitor);
	return (PyObject *)self;
}

static void spool_dealloc(struct spool_object *self)
{
	close(self->spool.file);
	Py_DECREF(self->monitor);
	free_instance(self);
}

static PyMethodDef methods[] = {
	METHOD("put", method_put, METH_VARARGS, NULL),
	METHOD("get", method_get, METH_VARARGS, NULL),
	METHOD("watch", method_watch, METH_O, "For an event loop. It never waits, and may be readable for nothing."),
	METHOD("watch_patiently", method_watch_patiently, METH_NOARGS, "Only an item or a death ends it."),
	METHOD("count", method_count, METH_NOARGS, NULL),
	METHOD("taken", method_taken, METH_NOARGS, NULL),
	{}
};

static PyMemberDef members[] = {
	{ "monitor", T_OBJECT, offsetof(struct spool_object, monitor), READONLY, NULL },
	{ "file", T_INT, offsetof(struct spool_object, spool.file), READONLY, NULL },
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
