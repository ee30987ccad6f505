// SPDX-License-Identifier: MIT
/*
 * What multiprocessing's Lock and RLock add to a monitor of a set.
 *
 * The standard library's locks stay locked when their holder exits or drops them, and a program may
 * rely on that. So a lock that acquire() has taken is kept on a list. When its process exits
 * cleanly or drops it, the lock is disowned: it stays locked, with no owner whose death could free
 * it. A lock that a `with` block holds is not on the list, since the block is unfinished.
 */
#include "binding.h"

#include <sys/syscall.h>
#include <unistd.h>

static struct scope *first_kept;

/*
 * The kernel's thread id. pthread_self() would not do, because a new thread reuses that of an ended
 * one at once.
 */
#ifdef __GLIBC__
__attribute__((tls_model("initial-exec")))
#endif
static __thread int thread_id;

static int current_thread(void)
{
	if (!thread_id)
		thread_id = (int)syscall(SYS_gettid);
	return thread_id;
}

void mutex_after_fork(void)
{
	thread_id = 0;
}

bool mutex_is_mine(const struct scope *self)
{
	return self->thread == current_thread();
}

static void stop_keeping(struct scope *self)
{
	if (!self->kept_at)
		return;
	*self->kept_at = self->next_kept;
	if (self->next_kept)
		self->next_kept->kept_at = self->kept_at;
	self->kept_at = NULL;
}

void mutex_keep(struct scope *self)
{
	if (self->depth || self->kept_at)
		return;
	self->next_kept = first_kept;
	if (first_kept)
		first_kept->kept_at = &self->next_kept;
	first_kept = self;
	self->kept_at = &first_kept;
}

void mutex_forget(struct scope *self)
{
	self->thread = 0;
	self->depth = 0;
	self->held = 0;
	stop_keeping(self);
}

/* Resets the old state first: another process may have released the lock since this process last held it. */
void mutex_taken(struct scope *self)
{
	mutex_forget(self);
	self->thread = current_thread();
}

int mutex_release(struct scope *self)
{
	const struct monsync_item item = scope_item(self);
	int err;

	if (self->style == RLOCK && !mutex_is_mine(self))
		return -EPERM;
	if (self->depth) {
		self->depth--;
		return 0;
	}
	err = monsync_release(&item);
	if (err == -EPERM && self->style == LOCK)
		err = monsync_set_force_unlock(item.obj, item.n);
	mutex_forget(self);
	return err < 0 ? err : 0;
}

/* For a scope that is being freed. */
void mutex_drop(struct scope *self)
{
	if (self->kept_at && self->handle)
		monsync_set_disown(self->handle->obj, self->n);
	stop_keeping(self);
}

/* Empties the list, and returns the locks that were on it. */
PyObject *mutex_take_kept(PyObject *module, PyObject *unused)
{
	PyObject *locks = PyList_New(0);

	for (; locks && first_kept; stop_keeping(first_kept))
		if (Py_REFCNT((PyObject *)first_kept) && PyList_Append(locks, (PyObject *)first_kept))
			Py_CLEAR(locks);
	return locks;
}

/* Runs signal handlers with the lock released, as the standard Condition does. Returns the wait's result. */
static int run_handlers_unlocked(const struct monsync_item *item, bool *is_inside)
{
	PyThreadState *thread;
	int raised, ret;

	monsync_release(item);
	raised = PyErr_CheckSignals();
	thread = PyEval_SaveThread();
	do {
		ret = monsync_acquire(item, MONSYNC_FOREVER);
	} while (ret == -EINTR);
	PyEval_RestoreThread(thread);
	*is_inside = ret >= 0;
	return raised ? RAISED : ret ?: -EINTR;
}

/* _suspend_mutex(cond, timeout): as Handle.wait(), but it gives up every level of an RLock. */
PyObject *mutex_wait(struct scope *self, PyObject *args)
{
	unsigned long depth, held;
	struct monsync_item item;
	PyThreadState *thread;
	PyObject *result;
	uint64_t timeout;
	uint32_t cond;
	bool was_kept, is_inside;
	int ret;

	if (!PyArg_ParseTuple(args, "O&O&", to_u32, &cond, to_timeout, &timeout))
		return NULL;
	scope_notice_fork(self);
	if (!self->handle || !mutex_is_mine(self))
		return raise_result(-EPERM, NULL);
	if (scope_pin(self))
		return NULL;
	item = scope_item(self);
	depth = self->depth;
	held = self->held;
	was_kept = self->kept_at;
	mutex_forget(self);

	thread = PyEval_SaveThread();
	ret = monsync_wait(item.obj, cond, deadline_after(timeout));
	PyEval_RestoreThread(thread);
	is_inside = ret != -EPERM && ret != -EDEADLK;
	if (ret == -EINTR)
		ret = run_handlers_unlocked(&item, &is_inside);

	if (is_inside) {
		mutex_taken(self);
		if (was_kept)
			mutex_keep(self);
		self->depth = depth;
		self->held = held;
	} else {
		self->inherited += held + depth; /* so that the blocks release nothing as they end */
	}
	result = handle_wait_result(self->handle, cond, ret);
	scope_unpin(self);
	return result;
}
