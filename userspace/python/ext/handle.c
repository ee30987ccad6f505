// SPDX-License-Identifier: MIT
/* Handle: a struct monsync, which stays open for as long as anything refers to it. */
#include "binding.h"

#include <unistd.h>

static void handle_dealloc(struct handle *self)
{
	if (self->queue)
		monsync_queue_close(self->queue);
	else
		monsync_close(self->obj);
	Py_XDECREF(self->changes);
	Py_XDECREF(self->changes_by_lock);
	free_instance(self);
}

static int describe(struct handle *self)
{
	struct monsync_info info;
	int err = monsync_inspect(self->obj, &info, NULL, 0);

	if (err)
		return err;
	self->kind = info.kind;
	self->flags = info.flags;
	self->count = info.count;
	self->has_log = info.undo_size;
	self->changes = PyList_New(0);
	self->changes_by_lock = PyDict_New();
	if (!self->changes || !self->changes_by_lock)
		return RAISED;
	if (!self->queue && (info.flags & MONSYNC_QUEUE || info.kind == MONSYNC_SLOTS))
		return monsync_queue_from_monitor(&self->queue, self->obj);
	return 0;
}

/* Completes a handle whose opening gave @err. */
static PyObject *opened(struct handle *self, int err, const char *name)
{
	err = err ?: describe(self);
	if (!err)
		return (PyObject *)self;
	Py_DECREF((PyObject *)self);
	return raise_result(err, name);
}

static struct handle *handle_alloc(PyTypeObject *type)
{
	return (struct handle *)PyType_GenericAlloc(type, 0);
}

static int open_kind(struct handle *self, int kind, const char *name, unsigned int flags,
		     const struct monsync_attr *attr)
{
	int err;

	if (!kind)
		return monsync_open(&self->obj, name, flags);
	if (kind != MONSYNC_QUEUE)
		return monsync_open_kind(&self->obj, kind, name, flags, attr);
	err = monsync_queue_open(&self->queue, name, flags, attr);
	if (!err)
		self->obj = monsync_queue_monitor(self->queue);
	return err;
}

static int to_name(PyObject *name, void *out)
{
	*(const char **)out = name == Py_None ? NULL : PyBytes_AsString(name);
	return !PyErr_Occurred();
}

static PyObject *handle_open(PyTypeObject *type, PyObject *args, PyObject *keywords)
{
	static const char * const names[] = {
		"kind", "name", "flags", "mode", "value", "max", "data_size", "undo_size", "count",
		"message_size", NULL
	};
	struct monsync_attr attr = { 0 };
	struct handle *self;
	unsigned int flags;
	const char *name;
	int kind;

	if (!PyArg_ParseTupleAndKeywords(args, keywords, "iO&I|O&O&O&O&O&O&O&", (char **)names,
					 &kind, to_name, &name, &flags, to_u32, &attr.mode,
					 to_u32, &attr.value, to_u32, &attr.max,
					 to_u64, &attr.data_size, to_u64, &attr.undo_size,
					 to_u32, &attr.count, to_u64, &attr.message_size))
		return NULL;
	self = handle_alloc(type);
	return self ? opened(self, open_kind(self, kind, name, flags, &attr), name) : NULL;
}

static PyObject *handle_from_fd(PyTypeObject *type, PyObject *number)
{
	int fd = PyObject_AsFileDescriptor(number);
	struct handle *self = fd < 0 ? NULL : handle_alloc(type);
	int err;

	if (!self)
		return NULL;
	err = monsync_from_fd(&self->obj, fd);
	if (err)
		close(fd);
	return opened(self, err, NULL);
}

static PyObject *handle_for_any_thread(struct handle *self, PyObject *unused)
{
	struct handle *twin = handle_alloc(Py_TYPE((PyObject *)self));

	if (!twin)
		return NULL;
	return opened(twin, monsync_reopen(&twin->obj, self->obj, MONSYNC_ANY_THREAD), NULL);
}

static PyObject *handle_fileno(struct handle *self, PyObject *unused)
{
	return number_or_raise(monsync_fd(self->obj));
}

static int handle_get_buffer(struct handle *self, Py_buffer *view, int flags)
{
	static char nothing;
	size_t size;
	void *data = monsync_data(self->obj, &size);

	return PyBuffer_FillInfo(view, (PyObject *)self, data ?: &nothing, (Py_ssize_t)size, 0,
				 flags);
}

/* Atomically increments one 32-bit word of the data, without holding the object. */
static PyObject *handle_next_number(struct handle *self, PyObject *number)
{
	size_t size;
	uint32_t *words = monsync_data(self->obj, &size), index;

	if (!to_u32(number, &index))
		return NULL;
	if (index >= size / sizeof(*words))
		return raise_result(-EINVAL, NULL);
	return PyLong_FromUnsignedLong(__atomic_add_fetch(&words[index], 1, __ATOMIC_RELAXED));
}

static bool call_repair(void *function)
{
	PyObject *result = PyObject_CallNoArgs(function);
	bool repaired = result && result != Py_False;

	Py_XDECREF(result);
	return repaired;
}

/* repair(index, function or None): None once the object is consistent, or else the reason why not. */
static PyObject *handle_repair(struct handle *self, PyObject *args)
{
	struct monsync_item item = { self->obj, self->kind == MONSYNC_MONITOR ? MONSYNC_ENTER : MONSYNC_WRITE, 0 };
	PyObject *function;
	int err;

	if (!PyArg_ParseTuple(args, "O&O", to_u32, &item.n, &function))
		return NULL;
	err = monsync_repair(&item, function == Py_None ? NULL : call_repair, function);
	if (PyErr_Occurred())
		return NULL;
	return err == -EOWNERDEAD || err == -EUCLEAN ? PyUnicode_FromString(monsync_explain(err)) : none_or_raise(err);
}

/* The caller has checked the range. */
int handle_save(struct handle *self, uint64_t start, uint64_t size, uint32_t index)
{
	char *data = monsync_data(self->obj, NULL);

	return self->kind == MONSYNC_SET ? monsync_set_save(self->obj, index, data + start, (size_t)size) :
					   monsync_save(self->obj, data + start, (size_t)size);
}

int handle_rollback(struct handle *self, uint32_t index)
{
	return self->kind == MONSYNC_SET ? monsync_set_rollback(self->obj, index) : monsync_rollback(self->obj);
}

static PyObject *handle_save_method(struct handle *self, PyObject *args)
{
	uint64_t start, size;
	uint32_t index = 0;

	if (!PyArg_ParseTuple(args, "O&O&|O&", to_u64, &start, to_u64, &size, to_u32, &index))
		return NULL;
	return none_or_raise(handle_save(self, start, size, index));
}

struct peek {
	struct monsync *obj;
	const char *at;
	char *copy;
	size_t size;
};

/* A signal does not interrupt a peek, so return -EINTR every 50 ms to let Python's handlers run. */
static int peek(void *args, uint64_t deadline)
{
	uint64_t soon = deadline ? monsync_after_ms(50) : deadline;
	const struct peek *p = args;
	int ret = monsync_peek(p->obj, p->at, p->copy, p->size, soon < deadline ? soon : deadline);

	return ret == -ETIMEDOUT && soon < deadline ? -EINTR : ret;
}

/* The caller has checked the range. Gives None if an owner has died. */
static PyObject *handle_peek(struct handle *self, PyObject *args)
{
	uint64_t start, size, timeout;
	PyObject *copy;
	int ret;

	if (!PyArg_ParseTuple(args, "O&O&O&", to_u64, &start, to_u64, &size, to_timeout, &timeout))
		return NULL;
	copy = PyBytes_FromStringAndSize(NULL, (Py_ssize_t)size);
	if (!copy)
		return NULL;
	ret = call_blocking(peek, &(struct peek){ self->obj, (char *)monsync_data(self->obj, NULL) + start,
						  PyBytes_AsString(copy), (size_t)size },
			    deadline_after(timeout));
	if (!ret)
		return copy;
	Py_DECREF(copy);
	return none_or_raise(ret);
}

static PyObject *handle_rollback_method(struct handle *self, PyObject *number)
{
	uint32_t index;

	return to_u32(number, &index) ? none_or_raise(handle_rollback(self, index)) : NULL;
}

static PyObject *handle_reduce(struct handle *self, PyObject *number)
{
	uint32_t n;

	return to_u32(number, &n) ? none_or_raise(monsync_sem_reduce(self->obj, n)) : NULL;
}

/* Only a Hoare signal can block, so only that releases the GIL. */
static int send_signal(struct handle *self, uint32_t cond)
{
	PyThreadState *thread = self->flags & MONSYNC_HOARE ? PyEval_SaveThread() : NULL;
	int ret = monsync_signal(self->obj, cond);

	if (thread)
		PyEval_RestoreThread(thread);
	return ret;
}

static PyObject *handle_signal(struct handle *self, PyObject *number)
{
	uint32_t cond;

	return to_u32(number, &cond) ? number_or_raise(send_signal(self, cond)) : NULL;
}

static PyObject *handle_broadcast(struct handle *self, PyObject *number)
{
	uint32_t cond;

	return to_u32(number, &cond) ? none_or_raise(monsync_broadcast(self->obj, cond)) : NULL;
}

PyObject *handle_wait_result(struct handle *self, uint32_t cond, int result)
{
	if (result == RAISED || PyErr_CheckSignals()) {
		/* An interrupted waiter will not act on its signal, so the next one gets it. */
		if (!result)
			send_signal(self, cond);
		return NULL;
	}
	return result == -ETIMEDOUT || result == -EINTR ? PyLong_FromLong(result) : number_or_raise(result);
}

/* Gives 0, MONSYNC_OWNER_DIED, -ETIMEDOUT or -EINTR. */
static PyObject *handle_wait(struct handle *self, PyObject *args)
{
	PyThreadState *thread;
	uint64_t timeout;
	uint32_t cond;
	int ret;

	if (!PyArg_ParseTuple(args, "O&O&", to_u32, &cond, to_timeout, &timeout))
		return NULL;
	thread = PyEval_SaveThread();
	ret = monsync_wait(self->obj, cond, deadline_after(timeout));
	PyEval_RestoreThread(thread);
	return handle_wait_result(self, cond, ret);
}

/* The index is for a set. Gives False if there are other readers. */
static PyObject *handle_try_upgrade(struct handle *self, PyObject *number)
{
	uint32_t index;
	int err;

	if (!to_u32(number, &index))
		return NULL;
	err = self->kind == MONSYNC_SET ? monsync_set_try_upgrade(self->obj, index) : monsync_try_upgrade(self->obj);
	return err && err != -ETIMEDOUT ? raise_result(err, NULL) : PyBool_FromLong(!err);
}

static PyObject *handle_downgrade(struct handle *self, PyObject *number)
{
	uint32_t index;

	if (!to_u32(number, &index))
		return NULL;
	return none_or_raise(self->kind == MONSYNC_SET ? monsync_set_downgrade(self->obj, index) :
							 monsync_downgrade(self->obj));
}

/* up_at(index, n, max) */
static PyObject *handle_up_at(struct handle *self, PyObject *args)
{
	uint32_t index, n, max;

	if (!PyArg_ParseTuple(args, "O&O&O&", to_u32, &index, to_u32, &n, to_u32, &max))
		return NULL;
	return none_or_raise(monsync_set_up(self->obj, index, n, max));
}

static PyObject *handle_value_at(struct handle *self, PyObject *number)
{
	uint32_t index;

	return to_u32(number, &index) ? number_or_raise(monsync_set_value(self->obj, index)) : NULL;
}

static PyObject *handle_disown(struct handle *self, PyObject *number)
{
	uint32_t index;

	return to_u32(number, &index) ? none_or_raise(monsync_set_disown(self->obj, index)) : NULL;
}

static PyObject *handle_request(struct handle *self, PyObject *args)
{
	uint32_t op, n;

	if (!PyArg_ParseTuple(args, "O&O&", to_u32, &op, to_u32, &n))
		return NULL;
	return number_or_raise(monsync_request_start(self->obj, op, n));
}

static PyMethodDef methods[] = {
	METHOD("open", handle_open, METH_CLASS | METH_VARARGS | METH_KEYWORDS, NULL),
	METHOD("from_fd", handle_from_fd, METH_CLASS | METH_O, NULL),
	METHOD("for_any_thread", handle_for_any_thread, METH_NOARGS, NULL),
	METHOD("fileno", handle_fileno, METH_NOARGS, NULL),
	METHOD("next_number", handle_next_number, METH_O, NULL),
	METHOD("repair", handle_repair, METH_VARARGS, NULL),
	METHOD("save", handle_save_method, METH_VARARGS, NULL),
	METHOD("peek", handle_peek, METH_VARARGS, NULL),
	METHOD("rollback", handle_rollback_method, METH_O, NULL),
	METHOD("reduce", handle_reduce, METH_O, NULL),
	METHOD("signal", handle_signal, METH_O, NULL),
	METHOD("broadcast", handle_broadcast, METH_O, NULL),
	METHOD("wait", handle_wait, METH_VARARGS, NULL),
	METHOD("try_upgrade", handle_try_upgrade, METH_O, NULL),
	METHOD("downgrade", handle_downgrade, METH_O, NULL),
	METHOD("up_at", handle_up_at, METH_VARARGS, NULL),
	METHOD("value_at", handle_value_at, METH_O, NULL),
	METHOD("disown", handle_disown, METH_O, NULL),
	METHOD("request", handle_request, METH_VARARGS, NULL),
	METHOD("inspect", handle_inspect, METH_NOARGS, NULL),
	METHOD("last_deadlock", handle_last_deadlock, METH_NOARGS, NULL),
	METHOD("inconsistent", handle_inconsistent, METH_NOARGS, NULL),
	METHOD("members", handle_members, METH_NOARGS, NULL),
	METHOD("lost", handle_lost, METH_NOARGS, NULL),
	METHOD("enroll", handle_enroll, METH_O, NULL),
	METHOD("resign", handle_resign, METH_NOARGS, NULL),
	METHOD("forget", handle_forget, METH_O, NULL),
	METHOD("barrier_wait", handle_barrier_wait, METH_O, NULL),
	METHOD("barrier_reset", handle_barrier_reset, METH_NOARGS, NULL),
	METHOD("put", handle_put, METH_VARARGS, NULL),
	METHOD("get", handle_get, METH_O, NULL),
	METHOD("watch", handle_watch, METH_O, NULL),
	METHOD("fill", handle_fill, METH_NOARGS, NULL),
	METHOD("slots", handle_slots, METH_NOARGS, NULL),
	METHOD("shutdown", handle_shutdown, METH_NOARGS, NULL),
	METHOD("is_shut_down", handle_is_shut_down, METH_NOARGS, NULL),
	METHOD("send", handle_send, METH_FASTCALL, NULL),
	METHOD("receive", handle_receive, METH_FASTCALL, NULL),
	METHOD("watch_send", handle_watch_send, METH_O, NULL),
	METHOD("nr_messages", handle_nr_messages, METH_NOARGS, NULL),
	METHOD("nr_delivered", handle_nr_delivered, METH_NOARGS, NULL),
	{}
};

static PyMemberDef members[] = {
	{ "kind", T_UINT, offsetof(struct handle, kind), READONLY, NULL },
	{ "flags", T_UINT, offsetof(struct handle, flags), READONLY, NULL },
	{ "count", T_UINT, offsetof(struct handle, count), READONLY, NULL },
	{ "changes", T_OBJECT, offsetof(struct handle, changes), READONLY, NULL },
	{ "changes_by_lock", T_OBJECT, offsetof(struct handle, changes_by_lock), READONLY, NULL },
	{ "has_log", T_BOOL, offsetof(struct handle, has_log), READONLY, NULL },
	{}
};

static PyObject *handle_new(PyTypeObject *type, PyObject *args, PyObject *keywords)
{
	return PyErr_Format(PyExc_TypeError, "a handle comes from open() or from_fd()");
}

static PyType_Slot slots[] = {
	{ Py_tp_new, handle_new },
	{ Py_tp_dealloc, handle_dealloc },
	{ Py_tp_methods, methods },
	{ Py_tp_members, members },
	{ Py_bf_getbuffer, handle_get_buffer },
	{}
};

PyType_Spec handle_spec = {
	.name = "monsync._core.Handle",
	.basicsize = sizeof(struct handle),
	.flags = Py_TPFLAGS_DEFAULT | Py_TPFLAGS_BASETYPE,
	.slots = slots,
};
