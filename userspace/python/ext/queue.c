// SPDX-License-Identifier: MIT
/* The methods of a handle that is the library's queue. */
#include "binding.h"

struct transfer {
	struct monsync_queue *queue;
	void *buffer;
	size_t capacity, size;
};

static int put(void *args, uint64_t deadline)
{
	struct transfer *message = args;

	return monsync_queue_put(message->queue, message->buffer, message->size, deadline);
}

static int get(void *args, uint64_t deadline)
{
	struct transfer *message = args;

	return monsync_queue_get(message->queue, message->buffer, message->capacity, &message->size,
				 deadline);
}

PyObject *handle_put(struct handle *self, PyObject *args)
{
	struct transfer message = { .queue = self->queue };
	uint64_t timeout;
	Py_buffer view;
	int err;

	if (!self->queue)
		return raise_result(-EINVAL, NULL);
	if (!PyArg_ParseTuple(args, "y*O&", &view, to_timeout, &timeout))
		return NULL;
	message.buffer = view.buf;
	message.size = (size_t)view.len;
	err = call_blocking(put, &message, deadline_after(timeout));
	PyBuffer_Release(&view);
	return none_or_raise(err);
}

PyObject *handle_get(struct handle *self, PyObject *seconds)
{
	struct transfer message = { .queue = self->queue, .size = 512 };
	uint64_t timeout, deadline;
	PyObject *bytes;
	int err;

	if (!self->queue)
		return raise_result(-EINVAL, NULL);
	if (!to_timeout(seconds, &timeout))
		return NULL;
	deadline = deadline_after(timeout);
	do {
		free(message.buffer);
		message.capacity = message.size;
		message.buffer = malloc(message.capacity);
		err = message.buffer ? call_blocking(get, &message, deadline) : -ENOMEM;
	} while (err == -EMSGSIZE);

	bytes = err ? raise_for_consumer(err) :
		      PyBytes_FromStringAndSize(message.buffer, (Py_ssize_t)message.size);
	free(message.buffer);
	return bytes;
}

/* Returns a descriptor that becomes readable when a get is worth trying, or a put if @size is not None. */
PyObject *handle_watch(struct handle *self, PyObject *size)
{
	size_t bytes = size == Py_None ? 0 : PyLong_AsSize_t(size);
	PyThreadState *thread;
	int fd;

	if (PyErr_Occurred())
		return NULL;
	if (!self->queue)
		return raise_result(-EINVAL, NULL);
	thread = PyEval_SaveThread();
	fd = size == Py_None ? monsync_queue_poll_get(self->queue) :
			       monsync_queue_poll_put(self->queue, bytes);
	PyEval_RestoreThread(thread);
	return number_or_raise(fd);
}

PyObject *handle_fill(struct handle *self, PyObject *unused)
{
	struct monsync_queue_info info;
	int err = self->queue ? monsync_queue_inspect(self->queue, &info) : -EINVAL;

	if (err)
		return raise_result(err, NULL);
	return Py_BuildValue("KKKK", (unsigned long long)info.messages,
			     (unsigned long long)info.used, (unsigned long long)info.capacity,
			     (unsigned long long)info.largest);
}

static PyObject *list_of_slots(const struct monsync_slot *slot, size_t count)
{
	PyObject *list = PyList_New((Py_ssize_t)count), *item;

	for (size_t i = 0; list && i < count; i++, slot++) {
		item = Py_BuildValue("IiI", slot->number, slot->pid, slot->deliveries);
		if (!item || PyList_SetItem(list, (Py_ssize_t)i, item))
			Py_CLEAR(list);
	}
	return list;
}

PyObject *handle_slots(struct handle *self, PyObject *unused)
{
	struct monsync_slot *held_slots = NULL;
	struct monsync_queue_info info;
	size_t capacity, count = 16;
	PyObject *result;
	int err;

	if (!self->queue)
		return raise_result(-EINVAL, NULL);
	do {
		free(held_slots);
		capacity = 2 * count;
		held_slots = calloc(capacity, sizeof(*held_slots));
		err = held_slots ? monsync_queue_inspect_slots(self->queue, &info, held_slots, capacity) : -ENOMEM;
		count = err ? 0 : (size_t)info.taken + info.reserved_slots;
	} while (count > capacity);

	result = err ? raise_result(err, NULL) :
		       Py_BuildValue("IKKNN", info.slots, (unsigned long long)info.largest,
				     (unsigned long long)info.messages, PyBool_FromLong(info.shut_down),
				     list_of_slots(held_slots, count));
	free(held_slots);
	return result;
}

PyObject *handle_shutdown(struct handle *self, PyObject *unused)
{
	return none_or_raise(self->queue ? monsync_queue_shutdown(self->queue) : -EINVAL);
}

PyObject *handle_is_shut_down(struct handle *self, PyObject *unused)
{
	return PyBool_FromLong(self->queue && monsync_queue_is_shut_down(self->queue));
}
