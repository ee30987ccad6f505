/* SPDX-License-Identifier: MIT */
/*
 * monsync._core: the part of the Python package that is written in C.
 *
 * Python runs signal handlers between bytecodes, so an __enter__ or __exit__ that is written in
 * Python can be cut short by Ctrl-C with the object held. A method that is written in C cannot.
 */
#ifndef MONSYNC_BINDING_H
#define MONSYNC_BINDING_H

/*
 * One build serves every Python from 3.11, whichever version's headers it was compiled with. So the
 * code uses no format with a '#', and no Py_RETURN_NONE: later headers expand those into code that
 * works only on their own version.
 */
#include <pyconfig.h>
#ifdef Py_GIL_DISABLED
#error "monsync does not support a free-threaded Python: use one with the GIL"
#endif

#define Py_LIMITED_API 0x030b0000
#include <Python.h>
#include <errno.h>
#include <monsync.h>
#include <stdbool.h>
#include <stdlib.h>
#include <structmember.h>

/* A result beside the library's own, which means that a Python exception has been set. */
#define RAISED INT_MIN

/* A PyMethodDef entry. The cast is needed because @flags decides the function's real signature. */
#define METHOD(name, function, flags, doc) \
	{ name, (PyCFunction)(void (*)(void))(function), flags, doc }

/* module.c */

extern struct types {
	PyTypeObject *handle, *scope;
	PyObject *end_of_stream;
} types;

/* call.c */

/* Raises the OSError for a negative @result, unless that is RAISED. Returns NULL. */
PyObject *raise_result(int result, const char *name);
PyObject *raise_for_consumer(int result);
PyObject *none_or_raise(int result);
PyObject *number_or_raise(int result);

/* Converters for "O&". A timeout becomes nanoseconds, MONSYNC_NOWAIT or MONSYNC_FOREVER. */
int to_u32(PyObject *number, void *out);
int to_u64(PyObject *number, void *out);
int to_timeout(PyObject *seconds, void *out);

static inline uint64_t deadline_after(uint64_t timeout)
{
	return timeout == MONSYNC_NOWAIT || timeout == MONSYNC_FOREVER ? timeout : monsync_after_ms(0) + timeout;
}

double seconds_until(uint64_t deadline);

typedef int blocking_fn(void *args, uint64_t deadline);
/* Releases the GIL around @call. After -EINTR, it runs Python's signal handlers and retries. */
int call_without_gil(blocking_fn *call, void *args, uint64_t deadline);

/* Tries @call, and releases the GIL only if it must wait. */
static inline int call_blocking(blocking_fn *call, void *args, uint64_t deadline)
{
	int ret = call(args, MONSYNC_NOWAIT);

	return ret != -ETIMEDOUT || deadline == MONSYNC_NOWAIT ? ret : call_without_gil(call, args, deadline);
}

/* Warns that a context manager was dropped without having been entered. */
void warn_unused(void);

/* Frees an instance of one of the types below. */
void free_instance(void *self);

/* handle.c */

struct handle {
	PyObject ob_base;
	struct monsync *obj;
	struct monsync_queue *queue;	/* NULL unless the object is a queue; owns @obj */
	uint32_t kind, flags, count;
	bool has_log;
	PyObject *changes;		/* with an undo log: the range of each open change() */
	PyObject *changes_by_lock;	/* the same for a set: a dict whose keys are the indexes */
};

extern PyType_Spec handle_spec;

/* The @index is for a set, and is otherwise ignored. */
int handle_save(struct handle *self, uint64_t start, uint64_t size, uint32_t index);
int handle_rollback(struct handle *self, uint32_t index);

/* Finishes a condition wait: runs signal handlers, and then returns @result as a number, or raises. */
PyObject *handle_wait_result(struct handle *self, uint32_t cond, int result);

/* inspect.c, members.c, queue.c and unbounded.c: more of the handle's methods */

/* How many bytes receive() returns of a message that does not fit in memory, if it may truncate. */
#define TRUNCATED_SIZE 4096

PyObject *handle_inspect(struct handle *self, PyObject *unused);
PyObject *handle_last_deadlock(struct handle *self, PyObject *unused);
PyObject *handle_inconsistent(struct handle *self, PyObject *unused);
PyObject *handle_members(struct handle *self, PyObject *unused);
PyObject *handle_lost(struct handle *self, PyObject *unused);
PyObject *handle_enroll(struct handle *self, PyObject *role);
PyObject *handle_resign(struct handle *self, PyObject *unused);
PyObject *handle_forget(struct handle *self, PyObject *number);
PyObject *handle_barrier_wait(struct handle *self, PyObject *seconds);
PyObject *handle_barrier_reset(struct handle *self, PyObject *unused);
PyObject *handle_put(struct handle *self, PyObject *args);
PyObject *handle_get(struct handle *self, PyObject *timeout);
PyObject *handle_watch(struct handle *self, PyObject *size);
PyObject *handle_fill(struct handle *self, PyObject *unused);
PyObject *handle_slots(struct handle *self, PyObject *unused);
PyObject *handle_shutdown(struct handle *self, PyObject *unused);
PyObject *handle_is_shut_down(struct handle *self, PyObject *unused);
PyObject *handle_send(struct handle *self, PyObject *const *args, Py_ssize_t count);
PyObject *handle_receive(struct handle *self, PyObject *const *args, Py_ssize_t count);
PyObject *handle_watch_send(struct handle *self, PyObject *limit);
PyObject *handle_nr_messages(struct handle *self, PyObject *unused);
PyObject *handle_nr_delivered(struct handle *self, PyObject *unused);

/* scope.c */

/* One way of holding one object, for any number of `with` blocks. */
struct scope {
	PyObject ob_base;
	struct handle *handle;
	PyObject *owner;		/* has the methods that repair; NULL for the scope itself */
	PyObject *yields;		/* what `with` gives; NULL for the scope itself */
	uint32_t op, n;
	uint64_t timeout;
	unsigned long long save_start, save_size;
	unsigned long calls;		/* acquisitions under way */
	unsigned long held;		/* holds that this process has */
	unsigned long inherited;	/* blocks that a parent was in when it forked */
	unsigned long forks;		/* scope_forks when @held and @inherited were last updated */
	char rolls_back;		/* an exception undoes what was saved */
	bool used, closed;

	/* For multiprocessing's classes, each of which is number @n of a set. */
	int style;
	uint32_t max;			/* a semaphore's maximum */
	int thread;			/* the id of the thread that holds the lock, or 0 */
	unsigned long depth;		/* an RLock's levels beyond the first */
	struct scope *next_kept, **kept_at;	/* see mutex.c */
};

/* A Lock can be released by anybody, an RLock nests, and only `with` borrows from a Semaphore. */
enum { NATIVE, LOCK, RLOCK, SEMAPHORE };

static inline bool is_mutex(const struct scope *self)
{
	return self->style == LOCK || self->style == RLOCK;
}

/*
 * A result of scope_finish_acquire(): a reader found that an owner had died, and has unlocked. The
 * caller takes the write lock itself, because monsync_recover() would block for it, which an
 * asyncio task or a group must not do.
 */
#define NEEDS_WRITER 2

extern PyType_Spec scope_spec;

extern unsigned long scope_forks;

/* A child holds nothing, but is still inside its parent's blocks. */
void scope_forget_parent(struct scope *self);

static inline void scope_notice_fork(struct scope *self)
{
	if (self->forks != scope_forks)
		scope_forget_parent(self);
}

static inline struct monsync_item scope_item(const struct scope *self)
{
	return (struct monsync_item){ self->handle->obj, self->op, self->n };
}

/* The handle stays open from scope_pin() until scope_unpin(). */
int scope_pin(struct scope *self);
void scope_unpin(struct scope *self);

/*
 * Completes an acquisition that returned @result: repairs if an owner died, saves the range of a
 * change(), and counts the hold. Unless this returns 0, it has released the object.
 */
int scope_finish_acquire(struct scope *self, int result);
int scope_repair_as_writer(struct scope *self, uint64_t deadline);

/* Undoes an acquisition. @finished says whether scope_finish_acquire() has succeeded for it. */
void scope_abandon(struct scope *self, bool finished);

/* Ends a `with` block. @failed is true if an exception ended it. */
int scope_leave(struct scope *self, bool failed);

/* mutex.c. The caller must have called scope_notice_fork(). */

void mutex_after_fork(void);
bool mutex_is_mine(const struct scope *self);
void mutex_taken(struct scope *self);
void mutex_keep(struct scope *self);
void mutex_forget(struct scope *self);
int mutex_release(struct scope *self);
void mutex_drop(struct scope *self);
PyObject *mutex_wait(struct scope *self, PyObject *args);
PyObject *mutex_take_kept(PyObject *module, PyObject *unused);

/* group.c and message.c */

extern PyType_Spec group_spec, message_spec;

#endif /* MONSYNC_BINDING_H */
