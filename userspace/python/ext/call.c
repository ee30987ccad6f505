// SPDX-License-Identifier: MIT
/* Between Python and the library: arguments, results and waiting. */
#include "binding.h"

#include <math.h>
#include <time.h>

PyObject *raise_result(int result, const char *name)
{
	const char *text = monsync_explain(result);
	PyObject *error;

	if (result == RAISED)
		return NULL;
	if (result == -ENODEV)
		text = "the monsync module is not loaded: install it, and run 'modprobe monsync'";
	if (name && *name)
		error = PyObject_CallFunction(PyExc_OSError, "isN", -result, text,
					      PyUnicode_DecodeFSDefault(name));
	else
		error = PyObject_CallFunction(PyExc_OSError, "is", -result, text);
	if (error)
		PyErr_SetObject((PyObject *)Py_TYPE(error), error);
	Py_XDECREF(error);
	return NULL;
}

/* The end of a stream has its own class, or it could not be told from a job's own broken pipe. */
PyObject *raise_for_consumer(int result)
{
	PyObject *args = result == -EPIPE ?
			 Py_BuildValue("is", EPIPE, "the queue has been shut down and is empty") : NULL;

	if (!args)
		return PyErr_Occurred() ? NULL : raise_result(result, NULL);
	PyErr_SetObject(types.end_of_stream, args);
	Py_DECREF(args);
	return NULL;
}

PyObject *none_or_raise(int result)
{
	return result < 0 ? raise_result(result, NULL) : Py_NewRef(Py_None);
}

PyObject *number_or_raise(int result)
{
	return result < 0 ? raise_result(result, NULL) : PyLong_FromLong(result);
}

static bool to_unsigned(PyObject *number, uint64_t most, uint64_t *out)
{
	PyObject *index = PyNumber_Index(number);

	if (!index)
		return false;
	*out = PyLong_AsUnsignedLongLong(index);
	Py_DECREF(index);
	if (!PyErr_Occurred() && *out <= most)
		return true;
	PyErr_Clear();
	PyErr_Format(PyExc_ValueError, "%R is out of range", number);
	return false;
}

int to_u64(PyObject *number, void *out)
{
	return to_unsigned(number, UINT64_MAX, out);
}

int to_u32(PyObject *number, void *out)
{
	uint64_t wide;

	if (!to_unsigned(number, UINT32_MAX, &wide))
		return false;
	*(uint32_t *)out = (uint32_t)wide;
	return true;
}

int to_timeout(PyObject *seconds, void *out)
{
	double ns = seconds == Py_None ? INFINITY : PyFloat_AsDouble(seconds) * 1e9;
	uint64_t *timeout = out;

	if (isnan(ns))
		PyErr_SetString(PyExc_ValueError, "a timeout cannot be NaN");
	if (PyErr_Occurred())
		return false;
	if (ns <= 0)
		*timeout = MONSYNC_NOWAIT;
	else
		*timeout = ns < (double)INT64_MAX ? (uint64_t)ns + 1 : MONSYNC_FOREVER;
	return true;
}

double seconds_until(uint64_t deadline)
{
	return ((double)deadline - (double)monsync_after_ms(0)) / 1e9;
}

int call_without_gil(blocking_fn *call, void *args, uint64_t deadline)
{
	PyThreadState *thread;
	int ret;

	do {
		if (PyErr_CheckSignals())
			return RAISED;
		thread = PyEval_SaveThread();
		ret = call(args, deadline);
		PyEval_RestoreThread(thread);
	} while (ret == -EINTR);
	return ret;
}

void warn_unused(void)
{
	const char *text = "nothing was acquired: this call's result belongs in a `with` statement";
	PyObject *type, *value, *traceback;

	PyErr_Fetch(&type, &value, &traceback);
	if (PyErr_WarnEx(PyExc_RuntimeWarning, text, 1))
		PyErr_WriteUnraisable(NULL);
	PyErr_Restore(type, value, traceback);
}

void free_instance(void *self)
{
	PyTypeObject *type = Py_TYPE((PyObject *)self);

	((freefunc)PyType_GetSlot(type, Py_tp_free))(self);
	Py_DECREF(type);
}
