/* SPDX-License-Identifier: MIT */
/*
 * A scope guard for libmonsync. It needs GCC or Clang.
 *
 *	monsync_scoped(guard, err, monsync_guard_enter(monitor, deadline, repair, arg)) {
 *		...
 *	}
 *
 * The block runs only while the object is held and consistent. Every way out of
 * it releases the object, but for longjmp(). It is a loop that runs once, so
 * break and continue leave the block, not a loop around it.
 *
 * @err is set before the block: to 0, to MONSYNC_OWNER_DIED if the data has just
 * been repaired, or to a negative errno if the block is skipped. That errno is
 * -EOWNERDEAD if an owner died and the repair failed, or there is none. With a
 * NULL @repair, an object that has an undo log is repaired by a rollback.
 *
 * monsync_atomically() is the same, and makes a change all or nothing:
 *
 *	monsync_atomically(guard, err, monsync_guard_enter(bank, deadline, NULL, NULL)) {
 *		err = monsync_save(bank, accounts, sizeof(*accounts));
 *		if (err)
 *			break;
 *		...
 *	}
 *
 * The end of the block commits, as does continue. Any other way out (break,
 * return, goto) rolls back all that was saved since the last commit. @err is
 * -EINVAL if the object has no log, and -EPERM for a read lock.
 *
 * A child that is forked inside a block holds nothing, so its way out of the
 * block releases nothing and rolls nothing back.
 */
#ifndef MONSYNC_GUARD_H
#define MONSYNC_GUARD_H

#include <errno.h>
#include <monsync.h>
#include <stdbool.h>

#define monsync_scoped(guard, err, acquisition) \
	monsync_block_(guard, err, acquisition, monsync_guard_release)

#define monsync_atomically(guard, err, acquisition) \
	monsync_block_(guard, err, monsync_guard_begin_(acquisition), monsync_guard_end_)

#define monsync_block_(guard, err, acquisition, end)					\
	for (struct monsync_guard guard __attribute__((cleanup(end))) = (acquisition);	\
	     guard.first && ((err) = guard.result) >= 0; guard.first = false)

#define MONSYNC_MUST_CHECK __attribute__((warn_unused_result))

/*
 * Runs with the object held exclusively, and returns true once the data is
 * sound. After a wait, another process may already have made it so.
 */
typedef bool monsync_repair_fn(void *arg);

/* The fields are private. */
struct monsync_guard {
	struct monsync *obj;
	enum monsync_op op;
	uint32_t n;
	monsync_repair_fn *repair;
	void *arg;
	int result;
	bool held, first, in_set;
};

/* Releases before the end of the block, and so commits. A second call does nothing. */
static inline void monsync_guard_release(struct monsync_guard *guard)
{
	if (!guard->held)
		return;
	guard->held = false;
	if (guard->in_set)
		monsync_set_unlock(guard->obj, guard->n);
	else if (guard->op == MONSYNC_ENTER)
		monsync_leave(guard->obj);
	else if (guard->op == MONSYNC_BORROW)
		monsync_give_back(guard->obj, guard->n);
	else
		monsync_unlock(guard->obj);
}

/* Private: the result of a call, after any repair. A reader may not repair. */
static inline int monsync_guard_mend_(const struct monsync_guard *guard, int result)
{
	if (result != MONSYNC_OWNER_DIED)
		return result;
	if (guard->op == MONSYNC_READ)
		return -EOWNERDEAD;
	if (!guard->repair)
		return monsync_rollback(guard->obj) ? -EOWNERDEAD : result;
	if (!guard->repair(guard->arg))
		return -EOWNERDEAD;
	if (guard->in_set)
		monsync_set_mark_consistent(guard->obj, guard->n);
	else
		monsync_mark_consistent(guard->obj);
	return result;
}

/* Private: the guard for an acquisition that had this @result. */
static inline struct monsync_guard monsync_guard_new_(struct monsync *obj, enum monsync_op op,
						      bool in_set, uint32_t n,
						      monsync_repair_fn *repair, void *arg,
						      int result)
{
	struct monsync_guard guard = { obj, op, n, repair, arg, result, result >= 0, true, in_set };

	guard.result = monsync_guard_mend_(&guard, result);
	if (guard.result < 0)
		monsync_guard_release(&guard);
	return guard;
}

/* Private: fails @guard unless it could be rolled back. */
static inline struct monsync_guard monsync_guard_begin_(struct monsync_guard guard)
{
	int err = guard.held ? monsync_save(guard.obj, monsync_data(guard.obj, NULL), 0) : 0;

	if (err) {
		monsync_guard_release(&guard);
		guard.result = err;
	}
	return guard;
}

/* Private: @first is still set if the block did not reach its end. */
static inline void monsync_guard_end_(struct monsync_guard *guard)
{
	if (guard->held && guard->first)
		monsync_rollback(guard->obj);
	monsync_guard_release(guard);
}

static inline bool monsync_guard_has_log_(struct monsync *obj)
{
	struct monsync_info info;

	return !monsync_inspect(obj, &info, NULL, 0) && info.undo_size;
}

/* The acquisitions, for monsync_scoped() and monsync_atomically() */

static inline MONSYNC_MUST_CHECK struct monsync_guard
monsync_guard_enter(struct monsync *monitor, uint64_t deadline, monsync_repair_fn *repair,
		    void *arg)
{
	return monsync_guard_new_(monitor, MONSYNC_ENTER, false, 1, repair, arg,
				  monsync_enter(monitor, deadline));
}

static inline MONSYNC_MUST_CHECK struct monsync_guard
monsync_guard_borrow(struct monsync *sem, uint32_t n, uint64_t deadline)
{
	return monsync_guard_new_(sem, MONSYNC_BORROW, false, n, NULL, NULL,
				  monsync_borrow(sem, n, deadline));
}

static inline MONSYNC_MUST_CHECK struct monsync_guard
monsync_guard_write(struct monsync *rwlock, uint64_t deadline, monsync_repair_fn *repair,
		    void *arg)
{
	return monsync_guard_new_(rwlock, MONSYNC_WRITE, false, 1, repair, arg,
				  monsync_write_lock(rwlock, deadline));
}

/* A reader repairs as a writer, and then downgrades. */
static inline MONSYNC_MUST_CHECK struct monsync_guard
monsync_guard_read(struct monsync *rwlock, uint64_t deadline, monsync_repair_fn *repair,
		   void *arg)
{
	struct monsync_guard guard = monsync_guard_new_(rwlock, MONSYNC_READ, false, 1, NULL, NULL,
							monsync_read_lock(rwlock, deadline));

	if (guard.result != -EOWNERDEAD || !(repair || monsync_guard_has_log_(rwlock)))
		return guard;
	guard = monsync_guard_write(rwlock, deadline, repair, arg);
	if (guard.held)
		monsync_downgrade(rwlock);
	return guard;
}

static inline MONSYNC_MUST_CHECK struct monsync_guard
monsync_guard_set_write(struct monsync *set, uint32_t index, uint64_t deadline,
			monsync_repair_fn *repair, void *arg)
{
	return monsync_guard_new_(set, MONSYNC_WRITE, true, index, repair, arg,
				  monsync_set_write_lock(set, index, deadline));
}

static inline MONSYNC_MUST_CHECK struct monsync_guard
monsync_guard_set_read(struct monsync *set, uint32_t index, uint64_t deadline,
		       monsync_repair_fn *repair, void *arg)
{
	int result = monsync_set_read_lock(set, index, deadline);
	struct monsync_guard guard = monsync_guard_new_(set, MONSYNC_READ, true, index, NULL, NULL,
							result);

	if (guard.result != -EOWNERDEAD || !repair)
		return guard;
	guard = monsync_guard_set_write(set, index, deadline, repair, arg);
	if (guard.held)
		monsync_set_downgrade(set, index);
	return guard;
}

/*
 * An owner can also die during a wait or a Hoare signal. These repair after it,
 * or return -EOWNERDEAD, still inside the monitor.
 */

static inline MONSYNC_MUST_CHECK int
monsync_guard_wait(struct monsync_guard *guard, unsigned int cond, uint64_t deadline)
{
	return monsync_guard_mend_(guard, monsync_wait(guard->obj, cond, deadline));
}

static inline MONSYNC_MUST_CHECK int
monsync_guard_signal(struct monsync_guard *guard, unsigned int cond)
{
	return monsync_guard_mend_(guard, monsync_signal(guard->obj, cond));
}

/* The rest of the block runs outside the monitor. */
static inline int monsync_guard_signal_leave(struct monsync_guard *guard, unsigned int cond)
{
	int err = monsync_signal_leave(guard->obj, cond);

	if (!err)
		guard->held = false;
	return err;
}

#endif /* MONSYNC_GUARD_H */
