// SPDX-License-Identifier: MIT
/* Message: a slot of a queue, reserved or taken for one `with` block. */
#include "binding.h"

#include <string.h>
#include <unistd.h>

struct message {
	PyObject ob_base;
	struct handle *handle;
	PyObject *data;			/* a memoryview, once the slot is reserved or taken */
	struct monsync_message slot;
	uint64_t timeout;
	Py_ssize_t size;		/* before a reserve: the room that is wanted, or -1 for all */
	unsigned int deliveries;
	pid_t holder;			/* the process that holds the slot, or 0 */
	int reserves;			/* true to reserve a slot, false to take a message */
	bool used, waiting;
};

static int message_init(struct message *self, PyObject *args, PyObject *keywords)
{
	struct handle *handle;

	if (self->handle) {
		PyErr_SetString(PyExc_TypeError, "a message is initialised once");
		return -1;
	}
	if (!PyArg_ParseTuple(args, "O!pO&n", types.handle, &handle, &self->reserves, to_timeout, &self->timeout,
			      &self->size))
		return -1;
	if (!handle->queue) {
		raise_result(-EINVAL, NULL);
		return -1;
	}
	self->handle = (struct handle *)Py_NewRef((PyObject *)handle);
	return 0;
}

static int reserve_or_take(void *args, uint64_t deadline)
{
	struct message *self = args;

	return (self->reserves ? monsync_queue_reserve : monsync_queue_take)(self->handle->queue, &self->slot,
									     deadline);
}

/* Returns a slice of a view of the handle, so that the handle stays open while the slice is exported. */
static PyObject *view_of(struct message *self)
{
	Py_ssize_t start = (char *)self->slot.bytes - (char *)monsync_data(self->handle->obj, NULL);
	PyObject *whole = PyMemoryView_FromObject((PyObject *)self->handle);
	PyObject *part = whole ? PySequence_GetSlice(whole, start, start + (Py_ssize_t)self->slot.size) : NULL;

	Py_XDECREF(whole);
	return part;
}

/* The slot still has an earlier message, which would be sent along with whatever is not overwritten. */
static int clear_slot(struct message *self)
{
	if (self->size > (Py_ssize_t)self->slot.size)
		return -EMSGSIZE;
	if (self->size >= 0)
		self->slot.size = (size_t)self->size;
	memset(self->slot.bytes, 0, self->slot.size);
	return 0;
}

static int acquire_slot(struct message *self, uint64_t deadline)
{
	int err;

	if (!self->handle || self->data || self->waiting) {
		PyErr_SetString(PyExc_RuntimeError, "a message is for one `with` block");
		return RAISED;
	}
	self->used = true;
	self->waiting = true;
	err = call_blocking(reserve_or_take, self, deadline);
	self->waiting = false;
	if (err)
		return err;
	err = self->reserves ? clear_slot(self) : 0;
	self->data = err ? NULL : view_of(self);
	if (!self->data) {
		monsync_queue_cancel(self->handle->queue, &self->slot);
		return err ?: RAISED;
	}
	self->size = (Py_ssize_t)self->slot.size;
	self->deliveries = self->slot.deliveries;
	self->holder = getpid();
	return 0;
}

/* Ignores a failure: a view cannot be released while something still exports it. */
static void release_view(struct message *self)
{
	PyObject *type, *value, *traceback;

	PyErr_Fetch(&type, &value, &traceback);
	Py_XDECREF(PyObject_CallMethod(self->data, "release", NULL));
	PyErr_Restore(type, value, traceback);
}

enum ending { FINISHED, CANCELLED, PUT_BACK };

static int finish(struct message *self)
{
	struct monsync_queue *queue = self->handle->queue;

	if (!self->reserves)
		return monsync_queue_done(queue, &self->slot);
	/* What lies beyond the view has not been cleared. */
	if ((size_t)self->size > self->slot.size)
		return -EMSGSIZE;
	return monsync_queue_commit(queue, &self->slot, (size_t)self->size);
}

/* A child that was forked inside the block does not hold the slot. A commit that fails is cancelled. */
static int release_slot(struct message *self, enum ending ending)
{
	bool mine = self->holder == getpid();
	int err = 0;

	if (!self->holder)
		return 0;
	self->holder = 0;
	release_view(self);
	if (!mine)
		return 0;
	if (ending != CANCELLED)
		err = ending == PUT_BACK ? monsync_queue_put_back(self->handle->queue, &self->slot) : finish(self);
	if (err || ending == CANCELLED)
		monsync_queue_cancel(self->handle->queue, &self->slot);
	return err;
}

static PyObject *entered(struct message *self, int err)
{
	if (!err)
		return Py_NewRef((PyObject *)self);
	return self->reserves ? raise_result(err, NULL) : raise_for_consumer(err);
}

static PyObject *message_enter(struct message *self, PyObject *unused)
{
	int err = acquire_slot(self, deadline_after(self->timeout));

	return entered(self, err);
}

static PyObject *message_attempt(struct message *self, PyObject *unused)
{
	int err = acquire_slot(self, MONSYNC_NOWAIT);

	if (err == -ETIMEDOUT)
		return Py_NewRef(Py_None);
	return entered(self, err);
}

static PyObject *message_exit(struct message *self, PyObject *const *args, Py_ssize_t count)
{
	return none_or_raise(release_slot(self, count && args[0] == Py_None ? FINISHED : CANCELLED));
}

static PyObject *message_cancel(struct message *self, PyObject *unused)
{
	return none_or_raise(release_slot(self, CANCELLED));
}

static PyObject *message_put_back(struct message *self, PyObject *unused)
{
	return none_or_raise(release_slot(self, self->reserves ? CANCELLED : PUT_BACK));
}

static void message_dealloc(struct message *self)
{
	if (self->handle && !self->used)
		warn_unused();
	release_slot(self, CANCELLED);
	Py_XDECREF(self->data);
	Py_XDECREF((PyObject *)self->handle);
	free_instance(self);
}

static PyMethodDef methods[] = {
	METHOD("__enter__", message_enter, METH_NOARGS, NULL),
	METHOD("__exit__", message_exit, METH_FASTCALL, NULL),
	METHOD("cancel", message_cancel, METH_NOARGS, "Free the slot, or return the message, at once."),
	METHOD("put_back", message_put_back, METH_NOARGS,
	       "Return the message to its place at the front, and do not count this delivery."),
	METHOD("_attempt", message_attempt, METH_NOARGS, NULL),
	{}
};

static PyMemberDef members[] = {
	{ "data", T_OBJECT_EX, offsetof(struct message, data), READONLY, NULL },
	{ "size", T_PYSSIZET, offsetof(struct message, size), 0, NULL },
	{ "_used", T_BOOL, offsetof(struct message, used), 0, NULL },
	{ "deliveries", T_UINT, offsetof(struct message, deliveries), READONLY, NULL },
	{}
};

static PyType_Slot slots[] = {
	{ Py_tp_new, PyType_GenericNew },
	{ Py_tp_init, message_init },
	{ Py_tp_dealloc, message_dealloc },
	{ Py_tp_methods, methods },
	{ Py_tp_members, members },
	{}
};

PyType_Spec message_spec = {
	.name = "monsync._core.Message",
	.basicsize = sizeof(struct message),
	.flags = Py_TPFLAGS_DEFAULT | Py_TPFLAGS_BASETYPE,
	.slots = slots,
};
