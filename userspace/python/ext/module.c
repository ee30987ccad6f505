// SPDX-License-Identifier: MIT
/* The extension's entry point. monsync/_core.pyi lists what it has. */
#include "binding.h"

#include <pthread.h>
#include <sys/syscall.h>
#include <unistd.h>

struct types types;

static PyObject *core_unlink(PyObject *module, PyObject *args)
{
	const char *name;
	int if_idle, err;

	if (!PyArg_ParseTuple(args, "yp", &name, &if_idle))
		return NULL;
	err = if_idle ? monsync_unlink_idle(name) : monsync_unlink(name);
	return err ? raise_result(err, name) : Py_NewRef(Py_None);
}

/* share(request, action) */
static PyObject *core_share(PyObject *module, PyObject *args)
{
	struct monsync_wakeups wakeups;
	int request, action, err;

	if (!PyArg_ParseTuple(args, "ii", &request, &action))
		return NULL;
	err = monsync_request_share(request, action, &wakeups);
	return err ? raise_result(err, NULL) :
		     Py_BuildValue("Iii", wakeups.signals, wakeups.broadcast,
				   wakeups.member_lost ? -ECONNRESET : wakeups.owner_died);
}

/* finish(request): the result of a wait at a barrier, or None if it has not ended. */
static PyObject *core_finish(PyObject *module, PyObject *request)
{
	int fd = PyObject_AsFileDescriptor(request);
	int ret = fd < 0 ? RAISED : monsync_request_finish(fd);

	return ret == -EAGAIN ? Py_NewRef(Py_None) : number_or_raise(ret);
}

/* withdraw(request): False if the barrier's round has ended first. */
static PyObject *core_withdraw(PyObject *module, PyObject *request)
{
	int fd = PyObject_AsFileDescriptor(request);
	int err = fd < 0 ? RAISED : monsync_request_cancel(fd);

	return err && err != -EBUSY ? raise_result(err, NULL) : PyBool_FromLong(!err);
}

static PyObject *core_switch_task(PyObject *module, PyObject *number)
{
	uint64_t task;

	return to_u64(number, &task) ? PyLong_FromUnsignedLongLong(monsync_queue_switch_task(task)) : NULL;
}

/* Some builds of Python, such as conda-forge's, lack os.pidfd_open(). */
static PyObject *core_pidfd_open(PyObject *module, PyObject *number)
{
	uint32_t pid;
	long fd;

	if (!to_u32(number, &pid))
		return NULL;
	fd = syscall(SYS_pidfd_open, pid, 0);
	return fd < 0 ? PyErr_SetFromErrno(PyExc_OSError) : PyLong_FromLong(fd);
}

/* Decrements a receipt's count. It is atomic, because a consumer may be incrementing the count meanwhile. */
static PyObject *core_count_down(PyObject *module, PyObject *word)
{
	Py_buffer view;

	if (PyObject_GetBuffer(word, &view, PyBUF_WRITABLE))
		return NULL;
	if (view.len == sizeof(int64_t))
		__atomic_sub_fetch((int64_t *)view.buf, 1, __ATOMIC_SEQ_CST);
	PyBuffer_Release(&view);
	return Py_NewRef(Py_None);
}

/* Tells a child from its parent, as the process's id would, but with no system call. */
static PyObject *core_forks(PyObject *module, PyObject *unused)
{
	return PyLong_FromUnsignedLong(scope_forks);
}

static PyMethodDef functions[] = {
	METHOD("forks", core_forks, METH_NOARGS, NULL),
	METHOD("pidfd_open", core_pidfd_open, METH_O, NULL),
	METHOD("count_down", core_count_down, METH_O, NULL),
	METHOD("unlink", core_unlink, METH_VARARGS, NULL),
	METHOD("switch_task", core_switch_task, METH_O, NULL),
	METHOD("finish", core_finish, METH_O, NULL),
	METHOD("withdraw", core_withdraw, METH_O, NULL),
	METHOD("share", core_share, METH_VARARGS, NULL),
	METHOD("take_kept_locks", mutex_take_kept, METH_NOARGS, NULL),
	{}
};

#define CONSTANT(name) { #name, MONSYNC_##name }

static const struct {
	const char *name;
	long value;
} constants[] = {
	CONSTANT(CREATE), CONSTANT(EXCL), CONSTANT(TEMPORARY), CONSTANT(FIFO), CONSTANT(HOARE),
	CONSTANT(RECURSIVE), CONSTANT(PREFER_READERS), CONSTANT(PREFER_WRITERS),
	CONSTANT(READ_ONLY), CONSTANT(PRIORITY), CONSTANT(ANY_THREAD), CONSTANT(QUEUE),
	CONSTANT(PEEKABLE), CONSTANT(POPULATE), CONSTANT(MONITORS), CONSTANT(SEMAPHORES), CONSTANT(UNBOUNDED),
	CONSTANT(MONITOR), CONSTANT(SEM), CONSTANT(RWLOCK), CONSTANT(SET), CONSTANT(SLOTS),
	CONSTANT(BARRIER), CONSTANT(PRODUCER), CONSTANT(CONSUMER), CONSTANT(MAX_MEMBERS),
	CONSTANT(ENTER), CONSTANT(DOWN), CONSTANT(BORROW), CONSTANT(READ), CONSTANT(WRITE),
	CONSTANT(WAIT), CONSTANT(OWNER_DIED), { "NEEDS_WRITER", NEEDS_WRITER },
	{ "TRUNCATED_SIZE", TRUNCATED_SIZE },
	CONSTANT(LOOK), CONSTANT(ADD_WAITER), CONSTANT(DROP_WAITER), CONSTANT(USE_SIGNAL), CONSTANT(PASS_SIGNAL),
	{ "LOCK", LOCK }, { "RLOCK", RLOCK }, { "SEMAPHORE", SEMAPHORE }, {}
};

static int add_type(PyObject *module, PyType_Spec *spec, PyTypeObject **keep)
{
	PyTypeObject *type = (PyTypeObject *)PyType_FromSpec(spec);
	int err = type ? PyModule_AddType(module, type) : -1;

	if (keep)
		*keep = type;
	else
		Py_XDECREF((PyObject *)type);
	return err;
}

static int populate(PyObject *module)
{
	for (size_t i = 0; constants[i].name; i++)
		if (PyModule_AddIntConstant(module, constants[i].name, constants[i].value))
			return -1;
	types.end_of_stream = PyErr_NewExceptionWithDoc("monsync.EndOfStream",
							"The queue is shut down, and has no more for the caller.",
							PyExc_BrokenPipeError, NULL);
	return PyModule_AddObjectRef(module, "EndOfStream", types.end_of_stream) ||
	       PyModule_AddStringConstant(module, "VERSION", MONSYNC_VERSION) ||
	       add_type(module, &handle_spec, &types.handle) ||
	       add_type(module, &scope_spec, &types.scope) ||
	       add_type(module, &group_spec, NULL) || add_type(module, &message_spec, NULL);
}

static void after_fork(void)
{
	scope_forks++;
	mutex_after_fork();
}

PyMODINIT_FUNC PyInit__core(void)
{
	static PyModuleDef definition = {
		PyModuleDef_HEAD_INIT,
		.m_name = "monsync._core",
		.m_size = -1,
		.m_methods = functions,
	};
	PyObject *module;

	if (pthread_atfork(NULL, NULL, after_fork))
		return PyErr_NoMemory();
	module = PyModule_Create(&definition);
	if (module && populate(module))
		Py_CLEAR(module);
	return module;
}
