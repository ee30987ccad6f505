// SPDX-License-Identifier: MIT
/* Scope: the base of everything that `with` can hold. */
#include "binding.h"

unsigned long scope_forks;

void scope_forget_parent(struct scope *self)
{
	self->forks = scope_forks;
	self->inherited += self->held + self->depth;
	self->held = 0;
	mutex_forget(self);
}

static void close_if_idle(struct scope *self)
{
	if (self->closed && !self->calls && !self->held)
		Py_CLEAR(self->handle);
}

static int refuse_closed(void)
{
	PyErr_SetString(PyExc_ValueError, "the object is closed");
	return RAISED;
}

int scope_pin(struct scope *self)
{
	if (self->closed || !self->handle)
		return refuse_closed();
	self->used = true;
	self->calls++;
	return 0;
}

void scope_unpin(struct scope *self)
{
	self->calls--;
	close_if_idle(self);
}

static int acquire_item(void *scope, uint64_t deadline)
{
	const struct monsync_item item = scope_item(scope);

	return monsync_acquire(&item, deadline);
}

static int release_item(struct scope *self)
{
	const struct monsync_item item = scope_item(self);

	return monsync_release(&item);
}

/*
 * The range of a change() stays on record, to be saved again after a commit inside its block. In a
 * recursive monitor every other block records an empty range, so that the outermost block can be
 * recognized.
 */
static bool is_recorded(const struct scope *self)
{
	return self->save_size || (self->handle->has_log && self->handle->flags & MONSYNC_RECURSIVE);
}

static bool is_in_set(const struct scope *self)
{
	return self->handle->kind == MONSYNC_SET;
}

/* Records the @range of a change() on a lock of a set, or with NULL, drops the record. */
static int record_by_lock(struct scope *self, PyObject *range)
{
	PyObject *changes = self->handle->changes_by_lock, *index = PyLong_FromUnsignedLong(self->n);
	int err = !index ? -1 : range ? PyDict_SetItem(changes, index, range) : PyDict_DelItem(changes, index);

	Py_XDECREF(index);
	return err;
}

static int begin_change(struct scope *self)
{
	int err = self->save_size ? handle_save(self->handle, self->save_start, self->save_size, self->n) : 0;
	PyObject *range = err ? NULL : Py_BuildValue("KKii", self->save_start, self->save_size, 0, 0);

	if (!err && (!range || (is_in_set(self) ? record_by_lock(self, range) : PyList_Append(self->handle->changes, range))))
		err = RAISED;
	Py_XDECREF(range);
	return err;
}

static Py_ssize_t open_changes(const struct scope *self)
{
	return self->handle && is_recorded(self) ? PyList_Size(self->handle->changes) : 0;
}

static void end_change(struct scope *self)
{
	Py_ssize_t open = open_changes(self);
	PyObject *type, *value, *traceback;

	if (open)
		PyList_SetSlice(self->handle->changes, open - 1, open, NULL);
	if (!self->save_size || !self->handle || !is_in_set(self))
		return;
	PyErr_Fetch(&type, &value, &traceback);
	record_by_lock(self, NULL);
	PyErr_Restore(type, value, traceback);
}

static void count_release(struct scope *self)
{
	end_change(self);
	if (self->held)
		self->held--;
}

void scope_abandon(struct scope *self, bool finished)
{
	release_item(self);
	if (is_mutex(self))
		mutex_forget(self);
	else if (finished)
		count_release(self);
}

static PyObject *owner_of(struct scope *self)
{
	return self->owner ?: (PyObject *)self;
}

static int outcome(PyObject *result)
{
	Py_XDECREF(result);
	return result ? 0 : RAISED;
}

int scope_repair_as_writer(struct scope *self, uint64_t deadline)
{
	return outcome(PyObject_CallMethod(owner_of(self), "_repair_as_writer", "OId", self->handle,
					   self->n, seconds_until(deadline)));
}

int scope_finish_acquire(struct scope *self, int result)
{
	scope_notice_fork(self);
	if (is_mutex(self))
		mutex_taken(self); /* first, since a repair function may take an RLock again */
	if (result == MONSYNC_OWNER_DIED && self->op == MONSYNC_READ)
		result = NEEDS_WRITER;
	else if (result == MONSYNC_OWNER_DIED)
		result = outcome(PyObject_CallMethod(owner_of(self), "_repair", "OI", self->handle,
						     self->n));
	if (!result && is_recorded(self))
		result = begin_change(self);
	if (result) {
		scope_abandon(self, false);
		return result;
	}
	scope_notice_fork(self);
	self->held++;
	return 0;
}

static int acquire_pinned(struct scope *self, uint64_t deadline)
{
	int ret;

	do {
		ret = call_blocking(acquire_item, self, deadline);
		if (ret >= 0)
			ret = scope_finish_acquire(self, ret);
		if (ret != NEEDS_WRITER)
			return ret;
		ret = scope_repair_as_writer(self, deadline);
	} while (!ret);
	return ret;
}

static int acquire(struct scope *self, uint64_t timeout)
{
	int err;

	scope_notice_fork(self);
	if (self->style == RLOCK && mutex_is_mine(self)) {
		self->depth++;
		return 0;
	}
	err = scope_pin(self);
	if (err)
		return err;
	err = acquire_pinned(self, deadline_after(timeout));
	scope_unpin(self);
	return err;
}

static int released(struct scope *self, int err)
{
	if (err)
		return outcome(PyObject_CallMethod((PyObject *)self, "_not_released", "i", err));
	if (!is_mutex(self))
		count_release(self);
	close_if_idle(self);
	return 0;
}

static int release(struct scope *self)
{
	if (!self->handle)
		return refuse_closed();
	if (self->style == SEMAPHORE && !self->held)
		return released(self, monsync_set_up(self->handle->obj, self->n, 1, self->max));
	return released(self, is_mutex(self) ? mutex_release(self) : release_item(self));
}

/*
 * A rollback also marks the object consistent, which a failed block must not do. So a save of zero
 * bytes first tests whether the object is consistent. In a recursive monitor, the rollback undoes
 * the outer blocks too.
 */
static int roll_back(struct scope *self)
{
	if (handle_save(self->handle, 0, 0, self->n) == -EOWNERDEAD || handle_rollback(self->handle, self->n) ||
	    PyList_Size(self->handle->changes) < 2)
		return 0;
	return outcome(PyObject_CallMethod((PyObject *)self->handle, "undo_outer_changes", NULL));
}

/* The fields of an entry are those of _handle.Change. */
static bool was_undone(const struct scope *self)
{
	Py_ssize_t open = open_changes(self);

	return open && PyObject_IsTrue(PyTuple_GetItem(PyList_GetItem(self->handle->changes, open - 1), 3));
}

int scope_leave(struct scope *self, bool failed)
{
	bool undone;
	int err;

	scope_notice_fork(self);
	if (!self->held && !self->depth && self->inherited) {
		self->inherited--;
		end_change(self);
		return 0;
	}
	if (self->op == MONSYNC_DOWN)
		return released(self, 0);
	undone = !failed && was_undone(self);
	if ((failed || undone) && self->handle && (self->rolls_back || open_changes(self) == 1) && roll_back(self))
		PyErr_WriteUnraisable((PyObject *)self);
	err = release(self);
	if (err || !undone)
		return err;
	PyErr_SetString(PyExc_RuntimeError, "a failed change() inside this one has rolled this one back too");
	return RAISED;
}

/*
 * __enter__ and __exit__ inline everything that they call in this file, to keep an uncontended
 * `with` cheap.
 */
static __attribute__((flatten)) PyObject *scope_enter(struct scope *self, PyObject *unused)
{
	int err = acquire(self, self->timeout);

	return err ? raise_result(err, NULL) : Py_NewRef(self->yields ?: (PyObject *)self);
}

static __attribute__((flatten)) PyObject *scope_exit(struct scope *self, PyObject *const *args, Py_ssize_t count)
{
	return none_or_raise(scope_leave(self, count && args[0] != Py_None));
}

static int down(void *item, uint64_t deadline)
{
	return monsync_acquire(item, deadline);
}

/* Takes tokens for good, so that another process can release them. In a set, @n is the index. */
static int take_tokens(struct scope *self, uint32_t n, uint64_t timeout)
{
	int err = scope_pin(self);

	if (err)
		return err;
	err = call_blocking(down, &(struct monsync_item){ self->handle->obj, MONSYNC_DOWN, n }, deadline_after(timeout));
	scope_unpin(self);
	return err;
}

static PyObject *scope_down(struct scope *self, PyObject *args, PyObject *keywords)
{
	static const char * const names[] = { "n", "timeout", NULL };
	uint64_t timeout = MONSYNC_FOREVER;
	uint32_t n = 1;

	if ((keywords || PyTuple_Size(args)) &&
	    !PyArg_ParseTupleAndKeywords(args, keywords, "|O&O&:down", (char **)names, to_u32, &n, to_timeout, &timeout))
		return NULL;
	return none_or_raise(take_tokens(self, n, timeout));
}

static PyObject *scope_up(struct scope *self, PyObject *args, PyObject *keywords)
{
	static const char * const names[] = { "n", NULL };
	uint32_t n = 1;

	if ((keywords || PyTuple_Size(args)) &&
	    !PyArg_ParseTupleAndKeywords(args, keywords, "|O&:up", (char **)names, to_u32, &n))
		return NULL;
	return none_or_raise(self->handle && !self->closed ? monsync_up(self->handle->obj, n) : refuse_closed());
}

static PyObject *scope_value(struct scope *self, PyObject *unused)
{
	if (!self->handle || self->closed)
		return raise_result(refuse_closed(), NULL);
	return number_or_raise(self->handle->kind == MONSYNC_SET ? monsync_set_value(self->handle->obj, self->n) :
								   monsync_sem_value(self->handle->obj));
}

static PyObject *scope_acquire(struct scope *self, PyObject *args, PyObject *keywords)
{
	static const char * const names[] = { "block", "timeout", NULL };
	Py_ssize_t nr_args = PyTuple_Size(args);
	uint64_t timeout = self->timeout;
	int block = true, err;

	/* Parsing would take longer than the two commonest calls do. */
	if (!keywords && nr_args == 1 && PyTuple_GetItem(args, 0) == Py_False)
		block = false;
	else if ((keywords || nr_args) &&
		 !PyArg_ParseTupleAndKeywords(args, keywords, "|pO&:acquire", (char **)names, &block, to_timeout, &timeout))
		return NULL;
	if (!block)
		timeout = MONSYNC_NOWAIT;
	err = self->style == SEMAPHORE ? take_tokens(self, self->n, timeout) : acquire(self, timeout);
	if (!err && is_mutex(self))
		mutex_keep(self);
	return err && err != -ETIMEDOUT ? raise_result(err, NULL) : PyBool_FromLong(!err);
}

static PyObject *scope_release(struct scope *self, PyObject *unused)
{
	scope_notice_fork(self);
	return none_or_raise(release(self));
}

static PyObject *scope_signal_leave(struct scope *self, PyObject *number)
{
	uint32_t cond;

	scope_notice_fork(self);
	if (!to_u32(number, &cond))
		return NULL;
	return none_or_raise(self->handle ? released(self, monsync_signal_leave(self->handle->obj, cond)) :
					    refuse_closed());
}

static PyObject *scope_not_released(struct scope *self, PyObject *args)
{
	int err;

	return PyArg_ParseTuple(args, "i", &err) ? raise_result(err, NULL) : NULL;
}

/*
 * For an event loop: acquires without blocking, or finishes a request. Returns 0, NEEDS_WRITER or
 * -ETIMEDOUT.
 */
static PyObject *scope_attempt(struct scope *self, PyObject *args)
{
	int request = -1, ret;

	if (!PyArg_ParseTuple(args, "|i", &request) || scope_pin(self))
		return NULL;
	ret = request < 0 ? acquire_item(self, MONSYNC_NOWAIT) : monsync_request_finish(request);
	if (ret >= 0)
		ret = scope_finish_acquire(self, ret);
	scope_unpin(self);
	if (ret == -ETIMEDOUT || ret == -EAGAIN)
		return PyLong_FromLong(-ETIMEDOUT);
	return number_or_raise(ret);
}

static PyObject *scope_holds(struct scope *self, PyObject *unused)
{
	scope_notice_fork(self);
	return PyLong_FromUnsignedLong(self->held + self->depth);
}

static PyObject *scope_is_mine(struct scope *self, PyObject *unused)
{
	scope_notice_fork(self);
	return PyBool_FromLong(mutex_is_mine(self));
}

static PyObject *scope_close(struct scope *self, PyObject *unused)
{
	scope_notice_fork(self);
	self->closed = true;
	close_if_idle(self);
	return Py_NewRef(Py_None);
}

/* A scope with an owner is a Hold. It is made for one `with` statement, and its __enter__ returns None. */
static int scope_init(struct scope *self, PyObject *args, PyObject *keywords)
{
	PyObject *owner = NULL;
	struct handle *handle;

	if (self->handle || self->closed) {
		PyErr_SetString(PyExc_RuntimeError, "the object is already initialised");
		return -1;
	}
	self->n = 1;
	self->timeout = MONSYNC_FOREVER;
	if (!PyArg_ParseTuple(args, "O!O&|O&O&O", types.handle, &handle, to_u32, &self->op,
			      to_u32, &self->n, to_timeout, &self->timeout, &owner))
		return -1;
	self->handle = (struct handle *)Py_NewRef((PyObject *)handle);
	self->owner = Py_XNewRef(owner);
	self->yields = owner ? Py_NewRef(Py_None) : NULL;
	/*
	 * A nested block must not undo the changes of the blocks around it, so a recursive monitor
	 * is excluded. A read lock is included, because the reader may upgrade.
	 */
	self->rolls_back = handle->has_log && !(handle->flags & MONSYNC_RECURSIVE);
	return 0;
}

static void scope_finalize(struct scope *self)
{
	if (self->owner && !self->used)
		warn_unused();
}

static int scope_traverse(struct scope *self, visitproc visit, void *arg)
{
	Py_VISIT(Py_TYPE((PyObject *)self));
	Py_VISIT(self->owner);
	Py_VISIT(self->yields);
	return 0;
}

static int scope_clear(struct scope *self)
{
	Py_CLEAR(self->owner);
	Py_CLEAR(self->yields);
	return 0;
}

static void scope_dealloc(struct scope *self)
{
	PyObject_GC_UnTrack(self);
	scope_notice_fork(self);
	mutex_drop(self);
	scope_clear(self);
	Py_CLEAR(self->handle);
	free_instance(self);
}

static PyMethodDef methods[] = {
	METHOD("__enter__", scope_enter, METH_NOARGS, NULL),
	METHOD("__exit__", scope_exit, METH_FASTCALL, NULL),
	METHOD("acquire", scope_acquire, METH_VARARGS | METH_KEYWORDS,
	       "acquire($self, /, block=True, timeout=None)\n--\n\nTake it, and say if that worked."),
	METHOD("release", scope_release, METH_NOARGS, "release($self, /)\n--\n\nUndo an acquire()."),
	METHOD("_down", scope_down, METH_VARARGS | METH_KEYWORDS,
	       "_down($self, /, n=1, timeout=None)\n--\n\nTake tokens for good, or else none and raise TimeoutError."),
	METHOD("_up", scope_up, METH_VARARGS | METH_KEYWORDS, "_up($self, /, n=1)\n--\n\nAdd tokens."),
	METHOD("_value", scope_value, METH_NOARGS, "_value($self, /)\n--\n\nThe free tokens."),
	METHOD("_signal_leave", scope_signal_leave, METH_O, NULL),
	METHOD("_not_released", scope_not_released, METH_VARARGS, NULL),
	METHOD("_attempt", scope_attempt, METH_VARARGS, NULL),
	METHOD("_holds", scope_holds, METH_NOARGS, NULL),
	METHOD("_is_mine", scope_is_mine, METH_NOARGS, NULL),
	METHOD("_suspend_mutex", mutex_wait, METH_VARARGS, NULL),
	METHOD("_close", scope_close, METH_NOARGS, NULL),
	{}
};

#define MEMBER(name, type, flags) { "_" #name, type, offsetof(struct scope, name), flags, NULL }

static PyMemberDef members[] = {
	{ "_through", T_OBJECT_EX, offsetof(struct scope, handle), READONLY, NULL },
	MEMBER(owner, T_OBJECT, READONLY),
	MEMBER(op, T_UINT, READONLY),
	MEMBER(n, T_UINT, READONLY),
	MEMBER(timeout, T_ULONGLONG, READONLY),
	MEMBER(yields, T_OBJECT, 0),
	MEMBER(save_start, T_ULONGLONG, 0),
	MEMBER(save_size, T_ULONGLONG, 0),
	MEMBER(rolls_back, T_BOOL, 0),
	MEMBER(style, T_INT, 0),
	MEMBER(max, T_UINT, 0),
	MEMBER(thread, T_INT, READONLY),
	MEMBER(used, T_BOOL, 0),
	{}
};

static PyType_Slot slots[] = {
	{ Py_tp_new, PyType_GenericNew },
	{ Py_tp_init, scope_init },
	{ Py_tp_finalize, scope_finalize },
	{ Py_tp_traverse, scope_traverse },
	{ Py_tp_clear, scope_clear },
	{ Py_tp_dealloc, scope_dealloc },
	{ Py_tp_methods, methods },
	{ Py_tp_members, members },
	{}
};

PyType_Spec scope_spec = {
	.name = "monsync._core.Scope",
	.basicsize = sizeof(struct scope),
	.flags = Py_TPFLAGS_DEFAULT | Py_TPFLAGS_BASETYPE | Py_TPFLAGS_HAVE_GC,
	.slots = slots,
};
