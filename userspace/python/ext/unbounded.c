// SPDX-License-Identifier: MIT
/* The methods of a handle that is an unbounded queue. Where time runs out, the result is False or None. */
#include "binding.h"

#define SMALL		4096	/* a message of up to this size takes one call to receive */
#define LONG_COPY	65536	/* copying a larger message releases the GIL */

struct call {
	struct monsync_queue *queue;
	struct iovec *parts;
	size_t nr_parts;
	uint64_t limit;
	struct monsync_delivery delivery;
};

static int put(void *args, uint64_t deadline)
{
	struct call *call = args;

	return monsync_queue_putv(call->queue, call->parts, call->nr_parts, call->limit, deadline);
}

static int get(void *args, uint64_t deadline)
{
	struct call *call = args;

	return monsync_queue_receive(call->queue, &call->delivery, deadline);
}

static int call_for(size_t size, blocking_fn *function, struct call *call, uint64_t deadline)
{
	PyThreadState *thread;
	int err;

	if (size > LONG_COPY) {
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
		PyObject *part = PyList_GetItem(list, (Py_ssize_t)got);

		if (!part || PyObject_GetBuffer(part, &views[got], PyBUF_SIMPLE))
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

/* send(parts, limit, timeout) */
PyObject *handle_send(struct handle *self, PyObject *const *args, Py_ssize_t count)
{
	struct call call = { .queue = self->queue };
	uint64_t timeout;
	Py_buffer *views;
	int err;

	if (!self->queue || count != 3 || !PyList_Check(args[0]))
		return raise_result(-EINVAL, NULL);
	if (!to_u64(args[1], &call.limit) || !to_timeout(args[2], &timeout))
		return NULL;
	call.nr_parts = (size_t)PyList_Size(args[0]);
	views = PyMem_Malloc(call.nr_parts * (sizeof(*views) + sizeof(*call.parts)));
	if (!views)
		return PyErr_NoMemory();
	call.parts = (struct iovec *)(views + call.nr_parts);
	err = put_list(&call, args[0], views, deadline_after(timeout));
	PyMem_Free(views);
	return err && err != -ETIMEDOUT ? raise_result(err, NULL) : PyBool_FromLong(!err);
}

/*
 * Allocates a buffer for the message, without touching its pages. If the allocation fails and the
 * caller @truncates, allocates only enough for the message's start.
 */
static PyObject *alloc_buffer(struct monsync_delivery *delivery, bool truncates)
{
	PyObject *buffer = PyByteArray_FromStringAndSize(NULL, 0);

	delivery->truncate_from = 0;
	if (buffer && PyByteArray_Resize(buffer, (Py_ssize_t)delivery->size) && truncates) {
		PyErr_Clear();
		delivery->truncate_from = delivery->size;
		PyByteArray_Resize(buffer, TRUNCATED_SIZE);
	}
	if (PyErr_Occurred()) {
		Py_XDECREF(buffer);
		return NULL;
	}
	delivery->buffer = PyByteArray_AsString(buffer);
	delivery->capacity = (size_t)PyByteArray_Size(buffer);
	return buffer;
}

static PyObject *receive(struct call *call, bool truncates, uint64_t deadline)
{
	struct monsync_delivery *delivery = &call->delivery;
	PyObject *buffer = NULL;
	char small[SMALL];
	int err;

	delivery->buffer = small;
	delivery->capacity = sizeof(small);
	while ((err = call_for(delivery->capacity, get, call, deadline)) == -EMSGSIZE) {
		Py_XDECREF(buffer);
		buffer = alloc_buffer(delivery, truncates);
		if (!buffer)
			return NULL;
	}
	if (!err && !buffer)
		return PyBytes_FromStringAndSize(small, (Py_ssize_t)delivery->size);
	if (!err && delivery->size < delivery->capacity && PyByteArray_Resize(buffer, (Py_ssize_t)delivery->size))
		err = RAISED;
	if (!err)
		return buffer;
	Py_XDECREF(buffer);
	return none_or_raise(err == -ETIMEDOUT ? 0 : err);
}

/* receive(timeout[, receipt[, truncates]]) */
PyObject *handle_receive(struct handle *self, PyObject *const *args, Py_ssize_t count)
{
	struct call call = { .queue = self->queue };
	Py_buffer view = { 0 };
	PyObject *result;
	uint64_t timeout;

	if (!self->queue || !count)
		return raise_result(-EINVAL, NULL);
	if (!to_timeout(args[0], &timeout) ||
	    (count > 1 && args[1] != Py_None && PyObject_GetBuffer(args[1], &view, PyBUF_WRITABLE)))
		return NULL;
	call.delivery.receipt = view.len == sizeof(struct monsync_receipt) ? view.buf : NULL;
	result = receive(&call, count > 2 && args[2] == Py_True, deadline_after(timeout));
	PyBuffer_Release(&view);
	return result;
}

/* Returns a descriptor that becomes readable when a send is worth trying. */
PyObject *handle_watch_send(struct handle *self, PyObject *number)
{
	uint64_t limit;

	if (!to_u64(number, &limit))
		return NULL;
	return number_or_raise(self->queue ? monsync_queue_poll_putv(self->queue, limit) : -EINVAL);
}

PyObject *handle_nr_messages(struct handle *self, PyObject *unused)
{
	struct monsync_queue_info info;
	int err = self->queue ? monsync_queue_inspect(self->queue, &info) : -EINVAL;

	return err ? raise_result(err, NULL) : PyLong_FromUnsignedLongLong(info.messages);
}

PyObject *handle_nr_delivered(struct handle *self, PyObject *unused)
{
	struct monsync_queue_info info;
	int err = self->queue ? monsync_queue_inspect(self->queue, &info) : -EINVAL;

	return err ? raise_result(err, NULL) : PyLong_FromUnsignedLongLong(info.delivered);
}
